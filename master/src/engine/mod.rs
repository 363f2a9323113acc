//! What the table needs of a database. An engine knows only bytes, and never touches two rows at once.

mod fjall;
#[cfg(test)]
mod suite;

use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use penncloud_common::Result;

pub use self::fjall::{FjallEngine, TABLE_FOLDER};

pub type KeyBytes = Vec<u8>;

#[async_trait]
pub trait Engine: Send + Sync {
    /// The row as of its last commit. A row that was never written is empty, at version 0.
    async fn view(&self, row: &[u8]) -> Result<Box<dyn RowView>>;

    /// All or nothing, and durable on return. After an error it may or may not have applied.
    async fn commit(&self, commit: Commit) -> Result<CommitOutcome>;

    /// The keys of the rows that have been written, in order.
    async fn rows(&self, range: Range<KeyBytes>, limit: usize) -> Result<Vec<KeyBytes>>;
}

/// Unchanged by later commits, however long it is held.
#[async_trait]
pub trait RowView: Send + Sync {
    fn version(&self) -> u64;
    async fn get(&self, key: &[u8]) -> Result<Option<Bytes>>;
    async fn scan(
        &self,
        range: Range<KeyBytes>,
        direction: Direction,
        limit: usize,
    ) -> Result<Vec<(KeyBytes, Bytes)>>;
}

#[derive(Clone, Copy, PartialEq)]
pub enum Direction {
    Ascending,
    Descending,
}

pub struct Commit {
    pub row: KeyBytes,
    /// From the version that the changes were decided on, to the row's next.
    pub versions: Range<u64>,
    /// Each key at most once; `None` removes the cell.
    pub cells: Vec<(KeyBytes, Option<Bytes>)>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CommitOutcome {
    Durable,
    /// Another commit came first, and nothing of this one applied.
    VersionMoved,
}
