//! The journal: committed changes, kept so that a lost table can be rebuilt. The node never looks inside them.
//!
//! - A record is written before `append` returns and synced within a second.
//! - Segments are record files; a start reads only the newest.
//! - Trimming removes whole segments, those closed by a seal, so it needs no room.

mod note;
#[cfg(test)]
mod tests;
mod writer;

use std::sync::{Arc, mpsc};

use parking_lot::Mutex;
use penncloud_common::ids::AccountId;
use penncloud_common::model::LastChange;
use penncloud_common::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

pub use self::note::Note;
pub use self::writer::JournalWriter;
use crate::records::{Record, Subject};

pub const FOLDER: &str = "journal";
pub const EXTENSION: &str = "log";

pub struct Journal {
    queue: mpsc::SyncSender<Waiting>,
    /// One for each place in the queue, so that sending never blocks.
    slots: Arc<Semaphore>,
    status: Arc<Mutex<Status>>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Status {
    pub last_change: Option<LastChange>,
    pub bytes: u64,
    /// The number of the snapshot that it was last trimmed behind.
    pub behind: u64,
}

enum Order {
    Append(Record),
    Seal(u64),
    Trim { seal: u64, behind: u64 },
}

struct Waiting {
    order: Order,
    done: oneshot::Sender<Result<()>>,
    _slot: OwnedSemaphorePermit,
}

impl Waiting {
    fn record(&self) -> Option<&Record> {
        if let Order::Append(record) = &self.order { Some(record) } else { None }
    }
}

impl Journal {
    pub async fn append(&self, account: AccountId, version: u64, change: &[u8]) -> Result<()> {
        self.order(|| Order::Append(Record::new(Subject::Change { account, version }, change))).await
    }

    /// Later records go to a new segment. The result names this point, until the next seal or start.
    pub async fn seal(&self) -> Result<u64> {
        let seal = u64::from_le_bytes(penncloud_common::ids::random_bytes());
        self.order(|| Order::Seal(seal)).await.and(Ok(seal))
    }

    /// Removes what came before the seal, all of which is in the snapshot numbered `behind`.
    pub async fn trim(&self, seal: u64, behind: u64) -> Result<()> {
        self.order(|| Order::Trim { seal, behind }).await
    }

    pub fn status(&self) -> Status {
        *self.status.lock()
    }

    async fn order(&self, order: impl FnOnce() -> Order) -> Result<()> {
        let stopped = || Error::unavailable("the node's journal has stopped");
        let _slot = self.slots.clone().acquire_owned().await.map_err(|_| stopped())?;
        let (done, outcome) = oneshot::channel();
        self.queue.try_send(Waiting { order: order(), done, _slot }).map_err(|_| stopped())?;
        outcome.await.map_err(|_| stopped())?
    }
}

impl Subject {
    pub fn change(self) -> Option<LastChange> {
        match self {
            Self::Change { account, version } => Some(LastChange { account, version }),
            _ => None,
        }
    }
}
