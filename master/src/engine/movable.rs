//! The engine that a table is on, which can give way to another while the master runs.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use async_trait::async_trait;
use parking_lot::{Mutex, RwLock};
use penncloud_common::{Error, Result};
use tokio::sync::RwLockWriteGuard;

use super::{Commit, CommitOutcome, Engine, KeyBytes, RowView};

const MAX_NOTED_KEYS: usize = 4_000_000;

pub struct Movable {
    engine: RwLock<Arc<dyn Engine>>,
    /// Each commit holds it for reading.
    gate: tokio::sync::RwLock<()>,
    /// `None` while nobody asks, and once there is too much.
    written: Mutex<Option<Written>>,
}

/// The keys that commits have written, by row.
#[derive(Default)]
pub struct Written {
    pub rows: BTreeMap<KeyBytes, BTreeSet<KeyBytes>>,
    pub count: usize,
}

/// No commit runs while this is held.
pub struct Halt<'a> {
    table: &'a Movable,
    _gate: RwLockWriteGuard<'a, ()>,
}

impl Movable {
    pub fn new(engine: impl Engine + 'static) -> Self {
        Self { engine: RwLock::new(Arc::new(engine)), gate: ().into(), written: Mutex::default() }
    }

    pub async fn halt(&self) -> Halt<'_> {
        Halt { table: self, _gate: self.gate.write().await }
    }

    /// What has been committed since [`Halt::note_writes`], or since the last call.
    pub fn take_written(&self) -> Result<Written> {
        let written = self.written.lock().as_mut().map(std::mem::take);
        written.ok_or_else(|| Error::conflict("the table changes faster than it can be copied"))
    }

    pub fn forget_writes(&self) {
        self.written.lock().take();
    }

    pub fn current(&self) -> Arc<dyn Engine> {
        self.engine.read().clone()
    }

    fn note(&self, row: KeyBytes, keys: Vec<KeyBytes>) {
        let mut written = self.written.lock();
        if let Some(Written { rows, count }) = written.as_mut() {
            *count += 1 + keys.len();
            rows.entry(row).or_default().extend(keys);
        }
        written.take_if(|written| written.count > MAX_NOTED_KEYS);
    }
}

impl Halt<'_> {
    pub fn note_writes(self) {
        *self.table.written.lock() = Some(Written::default());
    }

    /// `engine` has every cell, and each row at the same version or a later one.
    pub fn switch_to(self, engine: Arc<dyn Engine>) {
        let old = std::mem::replace(&mut *self.table.engine.write(), engine);
        // Closing it waits for its disk.
        tokio::task::spawn_blocking(|| drop(old));
    }
}

#[async_trait]
impl Engine for Movable {
    async fn view(&self, row: &[u8]) -> Result<Box<dyn RowView>> {
        self.current().view(row).await
    }

    fn last_seen(&self, row: &[u8]) -> Option<Box<dyn RowView>> {
        self.engine.read().last_seen(row)
    }

    fn is_shared(&self) -> bool {
        self.engine.read().is_shared()
    }

    async fn commit(&self, commit: Commit) -> Result<CommitOutcome> {
        let _open = self.gate.read().await;
        let is_noting = self.written.lock().is_some();
        let keys = is_noting
            .then(|| (commit.row.clone(), commit.cells.iter().map(|(key, _)| key.clone()).collect()));
        let outcome = self.current().commit(commit).await;
        // Only now, so that whoever takes the note finds the cells.
        if let Some((row, keys)) = keys {
            self.note(row, keys);
        }
        outcome
    }

    async fn rows(&self, range: Range<KeyBytes>, limit: usize) -> Result<Vec<KeyBytes>> {
        self.current().rows(range, limit).await
    }
}
