//! The table that is in the master's folder already, and what is wrong with it.

use std::collections::HashMap;

use penncloud_common::Result;
use penncloud_common::folder::ServerFolder;
use penncloud_common::ids::{AccountId, ClusterId};
use penncloud_common::scope::Scope;

use super::folders::Folders;
use crate::engine::{FjallEngine, TABLE_FOLDER};
use crate::keeper::custody::Custody;
use crate::servers;
use crate::snapshots::SnapshotCount;
use crate::table::dump::{Pieces, Rows};
use crate::table::{Key, RowId, Table};

pub enum Present {
    Damaged,
    Readable {
        cluster: Option<ClusterId>,
        custody: Custody,
        snapshots: u64,
        versions: HashMap<AccountId, u64>,
    },
}

impl Present {
    /// Reads every cell. `None` if the folder has no table.
    pub async fn examine(folder: ServerFolder) -> Option<Self> {
        folder.path().join(TABLE_FOLDER).symlink_metadata().ok()?;
        // A task of its own, in case the engine panics at what it finds.
        let reading = tokio::spawn(async {
            let engine = FjallEngine::open(folder).await.ok()?;
            Self::read(&Table::new(&Scope::new("recover"), engine)).await.ok()
        });
        Some(reading.await.ok().flatten().unwrap_or(Self::Damaged))
    }

    async fn read(table: &Table) -> Result<Self> {
        let (mut rows, mut versions) = (Rows::new(table.engine()), HashMap::new());
        while let Some(id) = rows.next().await? {
            let mut pieces = Pieces::open(table.engine(), &id).await?;
            while let Some(piece) = pieces.next().await? {
                if let RowId::Account(account) = id {
                    versions.insert(account, piece.version);
                }
            }
        }
        let row = table.read(RowId::Servers).await?;
        let (cluster, custody) =
            (servers::cluster_of(&row).await?, row.get(&Key::new()).await?.unwrap_or_default());
        Ok(Self::Readable { cluster, custody, snapshots: SnapshotCount::of(&row).await?, versions })
    }

    pub fn cluster(&self) -> Option<ClusterId> {
        match self {
            Self::Damaged => None,
            Self::Readable { cluster, .. } => *cluster,
        }
    }

    /// How the sentence "The table …" goes on, unless it is whole and current.
    pub fn fault(&self, folders: &Folders) -> Option<&'static str> {
        let Self::Readable { cluster, custody, snapshots, versions } = self else {
            return Some("was damaged");
        };
        if *cluster != Some(folders.cluster) {
            return Some("was empty, or another cluster's");
        }
        let lacks = |(account, seen)| versions.get(&account).is_none_or(|version| *version < seen);
        let is_older = custody.is_outdated
            || custody.lease < folders.lease()
            || *snapshots < folders.last_snapshot()
            || folders.versions().into_iter().any(lacks);
        is_older.then_some("was older than the nodes' data")
    }
}
