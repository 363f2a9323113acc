//! Where a master's table is: in its folder, or in PostgreSQL.
//!
//! A folder that has been used with PostgreSQL says so, or a start without `--table` would serve an empty or
//! outdated table.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use penncloud_common::folder::{ServerFolder, StartError, replace_file};
use penncloud_common::ids::ClusterId;
use penncloud_common::scope::Scope;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::engine::{FjallEngine, PostgresEngine, TABLE_FOLDER, TableUrl};
use crate::table::{Key, RowId, Table, cells};

/// After `move-table` it holds the URL, so that the master starts as it always has. Otherwise it is empty.
const NOTE_FILE: &str = "table-in-postgresql";
const REMINDER_INTERVAL: Duration = Duration::from_secs(5);
const MAX_START_ATTEMPTS: usize = 60;

/// In a database for as long as its copy of this cluster's table is incomplete.
#[derive(Serialize, Deserialize)]
pub struct Arriving(pub ClusterId);

cells!(Arriving = Arriving);

impl Arriving {
    pub async fn of(table: &Table) -> Result<Option<Self>> {
        table.read(RowId::Arrival).await?.get(&Key::new()).await
    }

    pub async fn end(table: &Table) -> Result<()> {
        table.set(RowId::Arrival, Key::<Self>::new(), None).await
    }
}

pub enum Home {
    Folder,
    /// `was_moved` says that this master has finished a move to this very URL.
    Database {
        url: TableUrl,
        was_moved: bool,
    },
}

impl Home {
    /// `given` is the setting.
    pub fn of(folder: &Path, given: Option<&TableUrl>) -> Result<Self, StartError> {
        let (path, name) = (folder.join(NOTE_FILE), folder.display());
        let note = match std::fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            note => Some(note.map_err(|cause| StartError::unusable(&path, cause))?),
        };
        match (given, note) {
            (None, None) => Ok(Self::Folder),
            (Some(_), None) if folder.join(TABLE_FOLDER).exists() => Err(StartError::Table(format!(
                "{name} has a table of its own; start without --table, and run `penncloud move-table`"
            ))),
            (Some(url), note) => Ok(Self::Database {
                url: url.clone(),
                was_moved: note.as_deref() == Some(url.text().expose()),
            }),
            (None, Some(url)) if !url.is_empty() => {
                let url = url.parse().map_err(|cause| StartError::unusable(&path, cause))?;
                Ok(Self::Database { url, was_moved: true })
            }
            (None, Some(_)) => {
                Err(StartError::Table(format!("the table of {name} is in PostgreSQL; name it with --table")))
            }
        }
    }
}

/// From here on, the table is in that database.
pub fn note_move(folder: &Path, url: &TableUrl) -> io::Result<()> {
    let path = folder.join(NOTE_FILE);
    replace_file(&path, url.text().expose().as_bytes()).inspect_err(|_| drop(std::fs::remove_file(&path)))
}

pub async fn open(
    scope: &Scope,
    folder: &Arc<ServerFolder>,
    given: Option<&TableUrl>,
) -> Result<Table, StartError> {
    let Home::Database { url, was_moved } = Home::of(folder.path(), given)? else {
        return Ok(Table::new(scope, FjallEngine::open(folder.clone()).await?));
    };
    let table = connect(scope, &url).await?;
    if patiently(scope, &table, || Arriving::of(&table)).await?.is_some() {
        if !was_moved {
            return Err(StartError::Table(format!(
                "a table is half moved into {url}; finish `penncloud move-table`"
            )));
        }
        // This master stopped between the last two steps of the move.
        patiently(scope, &table, || Arriving::end(&table)).await?;
    }
    let note = folder.path().join(NOTE_FILE);
    if !note.exists() {
        replace_file(&note, b"").map_err(|cause| StartError::unusable(&note, cause))?;
    }
    Ok(table)
}

/// Waits for as long as it takes, since servers start in any order.
pub async fn connect(scope: &Scope, url: &TableUrl) -> Result<Table, StartError> {
    let engine = PostgresEngine::connect(url);
    loop {
        match scope.until_stop(engine.ready(REMINDER_INTERVAL)).await.ok_or(StartError::Stopped)? {
            Ok(()) => return Ok(Table::new(scope, engine)),
            Err(Error::Conflict(cause)) => {
                return Err(StartError::Table(format!("PostgreSQL refused: {cause}")));
            }
            Err(error) => tracing::warn!("waiting for PostgreSQL: {error}"),
        }
    }
}

/// Repeats a step of the start while a database fails over. Each failure takes a second or more.
pub async fn patiently<T, F>(scope: &Scope, table: &Table, step: impl Fn() -> F) -> Result<T, StartError>
where
    F: Future<Output = Result<T>>,
{
    for _ in 1..MAX_START_ATTEMPTS {
        match scope.until_stop(step()).await.ok_or(StartError::Stopped)? {
            Err(error) if error.is_temporary() && table.is_shared() => tracing::warn!("waiting: {error}"),
            done => return Ok(done?),
        }
    }
    Ok(step().await?)
}
