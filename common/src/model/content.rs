//! Where the bytes of a file or a message are.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use super::Node;
use crate::ids::{AccountId, BlobId};
use crate::units::MIB;

pub const MAX_BLOB_BYTES: usize = 8 * MIB;
/// The list of such a file's blobs still fits one reply.
pub const MAX_FILE_BYTES: u64 = 1 << 40;

/// The row that a blob belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owner {
    pub account: AccountId,
    /// The row's write epoch when the blob was placed. `SPUT` refuses an older one, which is what lets
    /// an unnamed blob be collected without trusting any clock.
    pub epoch: u32,
}

/// A blob on its way to the nodes.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NewBlob {
    pub id: BlobId,
    pub owner: Owner,
    pub len: u64,
    /// CRC-32C of all its bytes, as the sender saw them.
    pub crc: u32,
    /// Every node that is to hold it. In `SPUT`, they all have synced it.
    pub nodes: Vec<Node>,
}

/// A run of bytes within one blob.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    pub blob: BlobId,
    pub offset: u64,
    pub len: u64,
    /// Live nodes first, and among them the least busy.
    pub nodes: Vec<Node>,
}

/// Which of the `len` bytes at `position` lie in `range`, counted from their first. Moves `position` past them.
pub fn overlap(position: &mut u64, len: u64, range: &Range<u64>) -> Option<Range<u64>> {
    let begins = *position;
    *position += len;
    let (start, end) = (range.start.max(begins), range.end.min(*position));
    (start < end).then(|| start - begins..end - begins)
}

crate::json_field!(Owner, NewBlob);
