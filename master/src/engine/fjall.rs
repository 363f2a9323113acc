//! The embedded engine, for one master.
//!
//! One keyspace holds `0 | row` → version and `1 | length of row | row | key` → cell. One thread commits:
//! whatever is waiting, from any rows, goes into one batch and shares one sync. fjall syncs a batch before
//! it makes it visible, so no reader sees what a power cut could take back.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;
use std::thread::JoinHandle;

use async_trait::async_trait;
use bytes::Bytes;
use fjall::{Database, Guard, Keyspace, KeyspaceCreateOptions, PersistMode, Readable, Snapshot};
use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};
use tokio::sync::{mpsc, oneshot};

use super::memo::{Memo, Memos};
use super::{Commit, CommitOutcome, Direction, Engine, KeyBytes, RowView, row_prefix};

/// Within the master's.
pub const TABLE_FOLDER: &str = "table";
const CACHE_BYTES: u64 = 64 * MIB as u64;
const MEMTABLE_BYTES: u64 = 16 * MIB as u64;
/// fjall's least. A start replays the journal, so a short one starts sooner.
const JOURNAL_BYTES: u64 = 64 * MIB as u64;
const MAX_COMMITS_PER_SYNC: usize = 1024;

type Waiting = (Commit, oneshot::Sender<Result<CommitOutcome>>);

pub struct FjallEngine {
    store: Store,
    commits: Option<mpsc::Sender<Waiting>>,
    committer: Option<JoinHandle<()>>,
    _folder: Arc<ServerFolder>,
}

#[derive(Clone)]
struct Store {
    cells: Keyspace,
    database: Database,
    memos: Arc<Memos>,
}

impl FjallEngine {
    pub async fn open(folder: impl Into<Arc<ServerFolder>>) -> Result<Self, StartError> {
        let folder = folder.into();
        let path = folder.path().join(TABLE_FOLDER);
        let opening = path.clone();
        let store = tokio::task::spawn_blocking(move || Store::open(&opening))
            .await
            .map_err(|cause| StartError::unusable(&path, cause))?
            .map_err(|cause| StartError::unusable(&path, cause))?;
        let (commits, waiting) = mpsc::channel(MAX_COMMITS_PER_SYNC);
        let committing = store.clone();
        let committer = std::thread::Builder::new()
            .name("table-commits".into())
            .spawn(move || committing.commit_until_closed(waiting))
            .map_err(|cause| StartError::unusable(&path, cause))?;
        Ok(Self { store, commits: Some(commits), committer: Some(committer), _folder: folder })
    }
}

impl Drop for FjallEngine {
    /// The folder stays locked until the last commit has ended.
    fn drop(&mut self) {
        self.commits.take();
        self.committer.take().map(JoinHandle::join);
    }
}

impl Store {
    fn open(path: &std::path::Path) -> fjall::Result<Self> {
        let database = Database::builder(path)
            .cache_size(CACHE_BYTES)
            .max_journaling_size(JOURNAL_BYTES)
            .worker_threads(2)
            .open()?;
        let cells = database
            .keyspace("cells", || KeyspaceCreateOptions::default().max_memtable_size(MEMTABLE_BYTES))?;
        // A killed process may have left a batch that was written and not yet synced.
        database.persist(PersistMode::SyncAll)?;
        Ok(Self { cells, database, memos: Arc::default() })
    }

    fn commit_until_closed(self, mut queue: mpsc::Receiver<Waiting>) {
        let mut waiting = Vec::new();
        while queue.blocking_recv_many(&mut waiting, MAX_COMMITS_PER_SYNC) > 0 {
            let (commits, answers): (Vec<_>, Vec<_>) = waiting.drain(..).unzip();
            let outcomes = self.commit_together(commits).map_err(failed);
            for (index, answer) in answers.into_iter().enumerate() {
                answer.send(outcomes.as_ref().map(|outcomes| outcomes[index]).map_err(Error::clone)).ok();
            }
        }
    }

    fn commit_together(&self, commits: Vec<Commit>) -> fjall::Result<Vec<CommitOutcome>> {
        let mut batch = self.database.batch().durability(Some(PersistMode::SyncData));
        let mut rows = HashSet::new();
        let mut outcomes = Vec::new();
        for Commit { row, versions, cells } in &commits {
            let is_current = decode_version(self.cells.get(version_key(row))?) == versions.start;
            if !is_current || !rows.insert(row) {
                outcomes.push(CommitOutcome::VersionMoved);
                continue;
            }
            batch.insert(&self.cells, version_key(row), versions.end.to_be_bytes());
            let prefix = cell_prefix(row);
            for (key, value) in cells {
                let key = [prefix.as_slice(), key].concat();
                match value {
                    Some(value) => batch.insert(&self.cells, key, &**value),
                    None => batch.remove(&self.cells, key),
                }
            }
            outcomes.push(CommitOutcome::Durable);
        }
        batch.commit()?;
        for (commit, _) in
            commits.into_iter().zip(&outcomes).filter(|(_, outcome)| **outcome == CommitOutcome::Durable)
        {
            self.memos.follow(commit);
        }
        Ok(outcomes)
    }
}

#[async_trait]
impl Engine for FjallEngine {
    async fn view(&self, row: &[u8]) -> Result<Box<dyn RowView>> {
        let (snapshot, cells) = (self.store.database.snapshot(), self.store.cells.clone());
        let version = decode_version(snapshot.get(&cells, version_key(row)).map_err(failed)?);
        Ok(Box::new(View {
            snapshot,
            cells,
            prefix: cell_prefix(row),
            version,
            memo: self.store.memos.of(row, version),
        }))
    }

    async fn commit(&self, commit: Commit) -> Result<CommitOutcome> {
        let closed = || Error::unavailable("the table is closed");
        let (answer, outcome) = oneshot::channel();
        self.commits.as_ref().ok_or_else(closed)?.send((commit, answer)).await.map_err(|_| closed())?;
        outcome.await.map_err(|_| closed())?
    }

    async fn rows(&self, range: Range<KeyBytes>, limit: usize) -> Result<Vec<KeyBytes>> {
        let rows = self.store.cells.range(version_key(&range.start)..version_key(&range.end)).take(limit);
        rows.map(|row| Ok(row.key().map_err(failed)?[1..].to_vec())).collect()
    }
}

struct View {
    snapshot: Snapshot,
    cells: Keyspace,
    prefix: KeyBytes,
    version: u64,
    memo: Memo,
}

impl View {
    fn full_key(&self, key: &[u8]) -> KeyBytes {
        [&self.prefix, key].concat()
    }
}

#[async_trait]
impl RowView for View {
    fn version(&self) -> u64 {
        self.version
    }

    async fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        if let Some(value) = self.memo.cell(key) {
            return Ok(value);
        }
        let value = self.snapshot.get(&self.cells, self.full_key(key)).map_err(failed)?;
        let value = value.map(|value| Bytes::copy_from_slice(&value));
        self.memo.note_cell(key, value.clone());
        Ok(value)
    }

    async fn scan(
        &self,
        range: Range<KeyBytes>,
        direction: Direction,
        limit: usize,
    ) -> Result<Vec<(KeyBytes, Bytes)>> {
        if self.memo.is_empty(&range) {
            return Ok(Vec::new());
        }
        let cells = self.snapshot.range(&self.cells, self.full_key(&range.start)..self.full_key(&range.end));
        let read = |cell: Guard| {
            let (key, value) = cell.into_inner().map_err(failed)?;
            Ok((key[self.prefix.len()..].to_vec(), Bytes::copy_from_slice(&value)))
        };
        let found: Vec<_> = match direction {
            Direction::Ascending => cells.take(limit).map(read).collect::<Result<_>>()?,
            Direction::Descending => cells.rev().take(limit).map(read).collect::<Result<_>>()?,
        };
        if found.is_empty() && limit > 0 {
            self.memo.note_empty(range);
        }
        Ok(found)
    }
}

fn version_key(row: &[u8]) -> KeyBytes {
    [&[0], row].concat()
}

fn cell_prefix(row: &[u8]) -> KeyBytes {
    [&[1], row_prefix(row).as_slice()].concat()
}

fn decode_version(value: Option<fjall::Slice>) -> u64 {
    value.map_or(0, |bytes| bytes.iter().fold(0, |version, &byte| version << 8 | u64::from(byte)))
}

fn failed(error: fjall::Error) -> Error {
    tracing::error!("the table's disk failed: {error}");
    Error::unavailable("the table's disk failed; the master's log has more")
}
