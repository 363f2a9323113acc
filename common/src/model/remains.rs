//! A storage node's folder as `penncloud recover` sees it. The node's crate reads it, and the master's
//! rebuilds the table from it.

use std::io::{self, Read};
use std::path::PathBuf;

use super::{CopyHeader, LastChange, Node, Snapshot};
use crate::ids::{BlobId, ClusterId, ServerId};

/// What a folder says of itself.
pub struct Facts {
    pub path: PathBuf,
    pub cluster: ClusterId,
    /// `None` where the file that has it is lost.
    pub server: Option<ServerId>,
    pub node: Option<Node>,
    /// The highest of a keeper that it has seen.
    pub lease: u64,
    pub last_change: Option<LastChange>,
    /// The number of the snapshot that its journal was last trimmed behind.
    pub behind: u64,
    pub snapshots: Vec<Snapshot>,
    /// The records of its journal.
    pub changes: Vec<LastChange>,
    /// How many blobs it holds; `None` if they cannot all be listed.
    pub blobs: Option<usize>,
    /// What could not be read, a sentence each.
    pub flaws: Vec<String>,
}

/// Every call blocks.
pub trait Remains {
    fn facts(&self) -> &Facts;
    /// The record at this index of [`Facts::changes`].
    fn read_change(&self, index: usize) -> io::Result<Vec<u8>>;
    /// Fails unless the whole file is intact.
    fn open_snapshot(&self, snapshot: &Snapshot) -> io::Result<Box<dyn Read>>;
    fn holds(&self, blob: BlobId) -> bool;
    fn header(&self, blob: BlobId) -> Option<CopyHeader>;
}
