//! Snapshots of the table, and trimming the journals behind them: `SEAL`, then `STASH`, then `TRIM`.
//!
//! A node refuses an order that names another `cluster` or `node`.

use crate::ids::{ClusterId, ServerNumber};
use crate::message;
use crate::model::{Deposits, Snapshot};
use crate::wire::Command;

message! {
    /// At a master: stores a snapshot now, and trims the journals behind it.
    TakeSnapshot = "SNAPSHOT" -> Snapshotted {}

    Snapshotted {
        fixed { snapshot: Snapshot, nodes: Vec<ServerNumber> }
    }

    /// At a node: closes the journal's open segment. A snapshot that begins later has all that came before.
    Seal = "SEAL" -> Sealed {
        fixed { cluster: ClusterId, node: ServerNumber }
    }

    Sealed {
        fixed { seal: u64, deposits: Deposits }
    }

    /// At a node: a part of the snapshot with this number. The reply comes once it is synced.
    Stash {
        fixed { cluster: ClusterId, node: ServerNumber, number: u64, offset: u64 }
        options {
            /// With the last part: what the whole must be.
            whole: Option<Snapshot>,
        }
    }

    /// At a node: removes the journal up to the last seal, and the snapshots older than `behind`.
    Trim = "TRIM" -> () {
        fixed { cluster: ClusterId, node: ServerNumber, seal: u64, behind: u64 }
        options {
            /// An older snapshot that stays.
            keep: Option<u64>,
        }
    }
}

impl Command for Stash {
    const VERB: &'static str = "STASH";
    const HAS_CONTENT: bool = true;
    type Reply = ();
}
