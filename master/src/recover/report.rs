//! What a recovery has done.

use std::path::PathBuf;

use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Snapshot;
use penncloud_common::names::UserName;

#[derive(Default)]
pub struct Report {
    /// The one that was used, and its node's folder.
    pub snapshot: Option<(Snapshot, PathBuf)>,
    /// Whether journals have been trimmed behind a later one, so that the changes between the two are lost.
    pub has_gap: bool,
    pub accounts: u64,
    pub locked: Vec<UserName>,
    pub tally: Tally,
    /// Nodes of the cluster whose folders were not among those read.
    pub missing_nodes: Vec<ServerNumber>,
    /// Folders of another cluster, each with how many blobs it holds if that is known.
    pub foreign: Vec<(PathBuf, Option<usize>)>,
    /// What could not be read.
    pub flaws: Vec<String>,
    /// Where the table that was in the way is now, and what was wrong with it, as in "was damaged".
    pub replaced: Option<(PathBuf, Option<&'static str>)>,
}

#[derive(Default)]
pub struct Tally {
    /// The trash aside.
    pub files: u64,
    pub messages: u64,
    /// Messages that are still to be sent.
    pub outgoing: u64,
    /// Records of the journals.
    pub replayed: u64,
    /// Those of which no copy is intact.
    pub unreadable: u64,
    /// Files, folders, mailboxes and messages that got another name, because a record is missing.
    pub displaced: u64,
    /// Accounts of which nothing but the id is left.
    pub nameless: u64,
    /// Blobs that something needs and no node has.
    pub lost_blobs: u64,
}
