//! `MOVETABLE`: moves the embedded table into PostgreSQL while the master serves. No blob is touched.
//!
//! 1. The database is marked as incomplete, so that no master starts on it.
//! 2. Every row is copied, and then the cells that were written meanwhile, until few are left.
//! 3. Commits halt for those few. A note in the master's folder then decides the move, and they go on in
//!    the database. After a failure or a crash before that note, nothing has changed but the database.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use parking_lot::Mutex;
use penncloud_common::commands::{MoveTable, TableMove};
use penncloud_common::{Error, Result};

use crate::Master;
use crate::engine::{Direction, Engine, KeyBytes, PostgresEngine, TableUrl, Written, all_keys, successor};
use crate::home::{self, Arriving};
use crate::table::{Key, RowId, Table, damaged, dump};

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// The longest that commits wait. Clients retry for longer.
const MAX_HALT: Duration = Duration::from_secs(5);
/// With no more than this many cells written during a pass, the next is the last.
const FEW_CELLS: usize = 2000;
const MAX_PASSES: usize = 8;
const CELLS_PER_COMMIT: usize = 1024;
const ROWS_AT_ONCE: usize = 4;
const ROWS_PER_PAGE: usize = 256;

/// The move that is under way, or the last one.
#[derive(Default)]
pub struct Relocation(Mutex<Option<Result<TableMove>>>);

impl Relocation {
    fn update(&self, change: impl FnOnce(&mut TableMove)) {
        if let Some(Ok(progress)) = self.0.lock().as_mut() {
            change(progress);
        }
    }
}

pub async fn serve(master: Arc<Master>, MoveTable { to }: MoveTable) -> Result<TableMove> {
    let mut last = master.relocation.0.lock();
    let Some(to) = to else {
        return last.clone().unwrap_or_else(|| Err(Error::conflict("the table is not being moved")));
    };
    if master.table.is_shared() {
        return Err(Error::conflict("the table is in PostgreSQL already"));
    }
    if matches!(*last, Some(Ok(_))) {
        return Err(Error::conflict("the table is being moved already"));
    }
    let url: TableUrl = to.expose().parse().map_err(Error::BadRequest)?;
    master.restore.check_open().map_err(|_| Error::conflict("a restore is under way"))?;
    crate::backup::check_is_current(&master)?;
    let moving = master.clone();
    master.scope.spawn(async move {
        let outcome = relocate(&moving, &url).await;
        moving.table.engine().forget_writes();
        if let Err(error) = outcome {
            let cause = match error {
                Error::Conflict(cause) | Error::Unavailable(cause) => cause,
                other => other.to_string(),
            };
            tracing::warn!("the table was not moved to {url}: {cause}");
            *moving.relocation.0.lock() = Some(Err(Error::Conflict(cause)));
        }
    });
    last.insert(Ok(TableMove::new())).clone()
}

async fn relocate(master: &Master, url: &TableUrl) -> Result<()> {
    let copying = master.scope.until_stop(Copier::copy_nearly_all(master, url)).await;
    let (copier, source) =
        (copying.ok_or_else(|| Error::conflict("the master is stopping"))??, master.table.engine());

    // A stop waits for this part. Given up between the note and the switch, it would let commits into the old table.
    let (began, halt) = (Instant::now(), source.halt().await);
    let last_pass = tokio::time::timeout(MAX_HALT, copier.copy_written(source.take_written()?)).await;
    last_pass.map_err(|_| Error::conflict("the table changes faster than it can be copied"))??;
    let (folder, to) = (master.folder.clone(), url.clone());
    let noted = master.scope.spawn_blocking(move || home::note_move(folder.path(), &to)).await;
    noted
        .map_err(Error::conflict)?
        .map_err(|cause| Error::conflict(format!("the master's disk failed: {cause}")))?;
    halt.switch_to(copier.target.engine().current());
    let halted = began.elapsed();
    tracing::info!("the table has moved to {url}; commits waited for {halted:.1?}");

    // The move stands, so this cannot be allowed to fail.
    while let Err(error) = Arriving::end(&master.table).await {
        tracing::warn!("other masters cannot start yet: {error}");
        tokio::time::sleep(Duration::from_secs(1)).await;
    }
    master.relocation.update(|progress| (progress.done, progress.halted) = (true, halted.as_millis() as u64));
    Ok(())
}

struct Copier<'a> {
    master: &'a Master,
    target: Table,
}

impl<'a> Copier<'a> {
    async fn copy_nearly_all(master: &'a Master, url: &TableUrl) -> Result<Self> {
        let engine = PostgresEngine::connect(url);
        engine.ready(CONNECT_TIME).await?;
        let (copier, source) =
            (Self { master, target: Table::new(&master.scope, engine) }, master.table.engine());
        copier.prepare().await?;
        source.halt().await.note_writes();
        copier.copy_all().await?;
        for _ in 0..MAX_PASSES {
            let written = source.take_written()?;
            let is_few = written.count <= FEW_CELLS;
            copier.copy_written(written).await?;
            if is_few {
                break;
            }
        }
        Ok(copier)
    }

    /// Refuses a database that has anything but an unfinished move of this table, and empties it of that.
    async fn prepare(&self) -> Result<()> {
        let (target, cluster) = (self.target.engine(), self.master.servers.cluster());
        if Arriving::of(&self.target).await?.is_none_or(|Arriving(of)| of != cluster) {
            if !dump::rows(target, None, 1).await?.is_empty() {
                return Err(Error::conflict(
                    "that database has a table already; name another, or another schema",
                ));
            }
            return self.target.set(RowId::Arrival, Key::new(), Some(Arriving(cluster))).await;
        }
        let mut rows = dump::Rows::new(target);
        while let Some(row) = rows.next().await? {
            if row != RowId::Arrival {
                dump::clear(target, &row).await?;
            }
        }
        Ok(())
    }

    async fn copy_all(&self) -> Result<()> {
        let mut after = None;
        loop {
            let page = dump::rows(self.master.table.engine(), after.as_ref(), ROWS_PER_PAGE).await?;
            let Some(last) = page.last() else { return Ok(()) };
            after = Some(last.clone());
            stream::iter(page)
                .map(Ok)
                .try_for_each_concurrent(ROWS_AT_ONCE, |row| self.copy_row(row))
                .await?;
        }
    }

    async fn copy_row(&self, row: RowId) -> Result<()> {
        let (view, mut range) = (self.master.table.engine().view(&row.bytes()).await?, all_keys());
        loop {
            let page = view.scan(range.clone(), Direction::Ascending, CELLS_PER_COMMIT).await?;
            let (count, next) = (page.len(), page.get(CELLS_PER_COMMIT - 1).map(|(key, _)| successor(key)));
            let cells = page.into_iter().map(|(key, value)| (key, Some(value))).collect();
            dump::write(self.target.engine(), &row, cells, view.version()).await?;
            self.master.relocation.update(|progress| {
                progress.cells += count as u64;
                progress.rows += u64::from(next.is_none());
            });
            let Some(next) = next else { return Ok(()) };
            range.start = next;
        }
    }

    async fn copy_written(&self, written: Written) -> Result<()> {
        let rows = stream::iter(written.rows).map(Ok);
        rows.try_for_each_concurrent(ROWS_AT_ONCE, |(row, keys)| self.copy_cells(row, keys)).await
    }

    async fn copy_cells(&self, row: KeyBytes, keys: BTreeSet<KeyBytes>) -> Result<()> {
        let view = self.master.table.engine().view(&row).await?;
        let row = RowId::from_bytes(&row).ok_or_else(|| damaged("a row is of no known kind"))?;
        let mut keys = keys.into_iter();
        loop {
            let mut cells = Vec::new();
            for key in keys.by_ref().take(CELLS_PER_COMMIT) {
                let value = view.get(&key).await?;
                cells.push((key, value));
            }
            dump::write(self.target.engine(), &row, cells, view.version()).await?;
            if keys.len() == 0 {
                return Ok(());
            }
        }
    }
}
