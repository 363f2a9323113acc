//! Copies as the keeper and the nodes speak of them, and the state of the data as the operator sees it.

use serde::{Deserialize, Serialize};

use super::Owner;
use crate::ids::{AccountId, BlobId, ServerNumber};
use crate::names::{Kind, UserName};
use crate::time::Time;

/// A blob that a node lists.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Held {
    pub id: BlobId,
    pub account: AccountId,
}

/// One node's copy of a blob.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct StoredCopy {
    pub id: BlobId,
    /// Tells this copy from every earlier and later one of the blob on this node.
    pub copy: u64,
    /// `None` if the copy's header cannot be read.
    pub header: Option<CopyHeader>,
    pub is_damaged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct CopyHeader {
    pub epoch: u32,
    pub len: u64,
    pub crc: u32,
}

/// A blob that a node is to copy from another.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Wanted {
    pub id: BlobId,
    pub owner: Owner,
    pub len: u64,
    pub crc: u32,
    /// The nodes to try first, in order.
    pub from: Vec<ServerNumber>,
}

/// The last change that a node has journaled. A table that lacks it is older than the node's data.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LastChange {
    pub account: AccountId,
    pub version: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Safety {
    /// Everything has all its copies on nodes that are up.
    Safe,
    /// The keeper has not yet compared the table with the nodes as they are now.
    #[default]
    Checking,
    /// Everything can be read, and something has too few copies.
    Degraded,
    /// Something has no copy on a node that is up, and has one on a node that is down.
    Unreachable,
    /// Something has no good copy anywhere.
    Lost,
}

/// What the keeper found when it last compared the table with the nodes, less what it has mended since.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct DataHealth {
    pub safety: Safety,
    /// The answer to "is my data safe?", in one line.
    pub summary: String,
    /// What else the operator should know or do, a sentence each.
    pub warnings: Vec<String>,
    pub copies: usize,
    pub blobs: u64,
    /// Of one copy of each.
    pub bytes: u64,
    /// Blobs that can be read and have too few copies.
    pub degraded: u64,
    pub unreachable: u64,
    pub lost: u64,
    /// Set while copies are being made or moved.
    pub progress: Option<Progress>,
    /// Why nothing is collected, if that is so.
    pub collection_paused: Option<String>,
    pub checked: Option<Time>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Progress {
    /// As in "Repairing" or "Draining".
    pub task: String,
    pub done_bytes: u64,
    pub total_bytes: u64,
}

/// Something of a user's that is not whole and fully copied.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    pub user: UserName,
    pub path: String,
    pub kind: Kind,
    /// As in "in the trash" or "an earlier version", unless it is the file or message itself.
    pub aside: Option<String>,
    pub blob: BlobId,
    pub good_copies: usize,
    /// What is wrong on each node, as in "node 2: damaged; node 3: down".
    pub problem: String,
}

crate::json_field!(DataHealth, LastChange);
