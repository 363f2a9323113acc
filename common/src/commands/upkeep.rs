//! The keeper's orders to the storage nodes, and the operator's to the keeper.
//!
//! An order that changes a node carries the keeper's lease. A node remembers the highest that it has seen,
//! and refuses a lower one as a conflict. It also refuses an order that is meant for another `node`.

use crate::ids::{BlobId, ServerNumber};
use crate::message;
use crate::model::{DataHealth, Fault, Held, Mode, Node, StoredCopy, Wanted};
use crate::names::UserName;

/// The most blobs in one order, so that it fits a request line.
pub const MAX_ORDERED_BLOBS: usize = 256;
/// Likewise where only their ids are given.
pub const MAX_NAMED_BLOBS: usize = 1024;

message! {
    /// At a node: its blobs in the order of their ids, from memory. Fewer than `limit` is the end.
    Inventory = "INVENTORY" -> InventoryPage {
        fixed { node: ServerNumber, limit: usize }
        options {
            after: Option<BlobId>,
            /// Only those whose copy is known to be damaged.
            damaged: bool,
        }
    }

    InventoryPage {
        options { blobs: Vec<Held> }
    }

    /// At a node: of which of these it has no good copy, as far as it knows without reading.
    Lacks = "LACKS" -> Lacking {
        fixed { node: ServerNumber, blobs: Vec<BlobId> }
    }

    Lacking {
        options { missing: Vec<BlobId>, damaged: Vec<BlobId> }
    }

    /// At a node: reads the headers of its copies. Blobs that it does not have are left out.
    Inspect = "INSPECT" -> Inspected {
        fixed { node: ServerNumber, blobs: Vec<BlobId> }
        options {
            /// Read and check every block too.
            whole: bool,
        }
    }

    Inspected {
        options { copies: Vec<StoredCopy> }
    }

    /// At a node: make a new copy of each blob, also of one that it has. It tries a blob's `from` and then
    /// the rest of `sources`, and takes each block from whichever has it intact. The reply comes once they are synced.
    Fetch = "FETCH" -> Fetched {
        fixed { node: ServerNumber, lease: u64, blobs: Vec<Wanted>, sources: Vec<Node> }
        options {
            /// The most bytes to copy in a second, evenly.
            rate: Option<u64>,
        }
    }

    Fetched {
        options {
            stored: Vec<BlobId>,
            /// No source could give these. What is in neither list, this node could not store.
            unreadable: Vec<BlobId>,
        }
    }

    /// At a node: give up these very copies, each a blob and its `copy`. Any other copy of them stays.
    Discard = "DISCARD" -> () {
        fixed { node: ServerNumber, lease: u64, copies: Vec<(BlobId, u64)> }
    }

    /// At a master: the state of the data, after the changes that the options ask for.
    Keep = "KEEPER" -> Kept {
        options {
            /// How many copies everything is to have, old and new.
            copies: Option<usize>,
            /// Resumes or pauses collection.
            collect: Option<bool>,
            /// Collect nothing for this many seconds from now, at most ten minutes. A backup renews it.
            hold: Option<u64>,
            /// Compare the table with the nodes at once, and do not wait for those that are down.
            repair: bool,
            /// From a master to the one that has the keeper's lease, which passes it on no further.
            forwarded: bool,
        }
    }

    Kept {
        fixed { health: DataHealth }
    }

    /// At a master: changes how a storage node is used.
    SetNode = "NODE" -> () {
        fixed { number: ServerNumber }
        options {
            mode: Option<Mode>,
            /// The most bytes that it may hold; 0 leaves that to its own setting.
            limit: Option<u64>,
            /// Begins or cancels moving everything off it.
            drain: Option<bool>,
            /// Takes it out of the cluster. It must be drained, unless `force` is given.
            remove: bool,
            force: bool,
        }
    }

    /// At a master: reads every copy of some blobs against the table. Go on from `next` until there is none.
    Check = "CHECK" -> Checked {
        options { user: Option<UserName>, after: Option<String> }
    }

    Checked {
        options {
            blobs: u64,
            /// Of all the copies that were read.
            bytes: u64,
            faults: Vec<Fault>,
            next: Option<String>,
        }
    }
}
