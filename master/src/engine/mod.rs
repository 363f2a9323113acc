//! What the table needs of a database. An engine knows only bytes, and never touches two rows at once.

mod fjall;
mod memo;
mod movable;
mod postgres;
#[cfg(test)]
mod suite;

use std::ops::Range;

use async_trait::async_trait;
use bytes::Bytes;
use penncloud_common::Result;
use penncloud_common::time::Time;

pub use self::fjall::{FjallEngine, TABLE_FOLDER};
pub use self::movable::{Movable, Written};
pub use self::postgres::{PostgresEngine, TableUrl};

pub type KeyBytes = Vec<u8>;

/// With its row's key, a cell's must fit an entry of a PostgreSQL index, which has 2,704 bytes.
pub const MAX_KEY_BYTES: usize = 2560;
/// Every key of a row or of a cell is in this range.
pub fn all_keys() -> Range<KeyBytes> {
    Vec::new()..vec![u8::MAX]
}

/// The first key after `key`.
pub fn successor(key: &[u8]) -> KeyBytes {
    [key, &[0]].concat()
}

/// Begins the key of each of a row's cells, where all rows share one key space.
fn row_prefix(row: &[u8]) -> KeyBytes {
    [&[u8::try_from(row.len()).expect("a row's key is a letter and an id or a user name")], row].concat()
}

#[async_trait]
pub trait Engine: Send + Sync {
    /// The row as of its last commit. A row that was never written is empty, at version 0.
    async fn view(&self, row: &[u8]) -> Result<Box<dyn RowView>>;

    /// A view that costs nothing and may be out of date, to try a commit on. `None` if only `view` can say.
    fn last_seen(&self, _row: &[u8]) -> Option<Box<dyn RowView>> {
        None
    }

    /// Whether other masters may be using it, and it keeps its own copies.
    fn is_shared(&self) -> bool {
        false
    }

    /// All or nothing, and durable on return. After an error it may or may not have applied.
    async fn commit(&self, commit: Commit) -> Result<CommitOutcome>;

    /// The keys of the rows that have been written, in order.
    async fn rows(&self, range: Range<KeyBytes>, limit: usize) -> Result<Vec<KeyBytes>>;
}

/// Unchanged by later commits. One that is held for many minutes may fail instead.
#[async_trait]
pub trait RowView: Send + Sync {
    fn version(&self) -> u64;
    /// By the clock that all the engine's masters share.
    fn now(&self) -> Time {
        Time::now()
    }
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
    /// From the version that the changes were decided on, to a higher one.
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
