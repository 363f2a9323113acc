//! Snapshots of the table, as the storage nodes keep them.

use serde::{Deserialize, Serialize};

use crate::time::Time;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Snapshot {
    /// A later one has a higher number.
    pub number: u64,
    pub taken: Time,
    /// Of its file.
    pub bytes: u64,
    pub crc: u32,
    /// The table has the same one for as long as it does not change.
    pub fingerprint: u64,
}

/// What a node keeps against the loss of the table.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Deposits {
    /// Oldest first.
    pub snapshots: Vec<Snapshot>,
    pub journal_bytes: u64,
    /// The number of the snapshot that its journal was last trimmed behind.
    pub behind: u64,
}

impl Deposits {
    /// Of any snapshot that the node has, or has been trimmed behind.
    pub fn highest_number(&self) -> u64 {
        self.snapshots.iter().map(|snapshot| snapshot.number).fold(self.behind, u64::max)
    }
}

crate::json_field!(Snapshot, Deposits);
