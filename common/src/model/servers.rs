//! The cluster's servers, and the table as the console sees it.

use serde::{Deserialize, Serialize};

use super::{Deposits, LastChange};
use crate::ids::ServerNumber;
use crate::names::{Kind, Url, UserName};

/// The servers that send heartbeats.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    Storage,
    Frontend,
}

crate::word_field!(Role, "a role" { Storage = "storage", Frontend = "frontend" });

/// A storage node, and where it listens now.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Node {
    pub number: ServerNumber,
    pub url: Url,
}

/// What the operator lets a storage node do with blobs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Mode {
    #[default]
    ReadWrite,
    ReadOnly,
    WriteOnly,
    /// It counts as down.
    Off,
}

crate::word_field!(Mode, "a mode" {
    ReadWrite = "read-write", ReadOnly = "read-only", WriteOnly = "write-only", Off = "off",
});

impl Mode {
    pub fn reads(self) -> bool {
        matches!(self, Self::ReadWrite | Self::ReadOnly)
    }

    pub fn writes(self) -> bool {
        matches!(self, Self::ReadWrite | Self::WriteOnly)
    }
}

/// Where a storage node is in its life.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Duty {
    #[default]
    Serving,
    /// It is new, and data is moving onto it.
    Filling,
    Draining,
    /// Nothing needs it any more, so it may go.
    Drained,
}

/// What a server says of itself in each heartbeat. A frontend leaves the storage figures at zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Vitals {
    /// Bytes that it can still take; zero while it is read-only.
    pub free: u64,
    pub used: u64,
    /// Its limit, or else the size of its disk.
    pub capacity: u64,
    /// Reads in progress.
    pub reads: u64,
    /// How many of its copies are known to be damaged.
    pub damaged: u64,
    /// Whether a failed write or sync has made it read-only.
    pub has_failed: bool,
    /// The highest lease of a keeper that it has seen.
    pub lease: u64,
    pub last_change: Option<LastChange>,
    pub deposits: Deposits,
    /// A frontend's submission port.
    pub submission: Option<Url>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ServerState {
    pub role: Role,
    pub number: ServerNumber,
    pub url: Url,
    /// The machine that it is on.
    pub host: String,
    pub is_up: bool,
    /// Whether `START` can bring it back, which it can under `penncloud up`.
    pub can_start: bool,
    pub vitals: Vitals,
    pub mode: Mode,
    pub duty: Duty,
    /// The limit that the operator has given a storage node in the table.
    pub limit: Option<u64>,
    /// The bytes of the blobs that the table names on it, as the keeper last counted them.
    pub named_bytes: u64,
}

/// One line of user → file → servers.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TableEntry {
    pub user: UserName,
    pub path: String,
    pub kind: Kind,
    pub size: u64,
    pub servers: Vec<Url>,
}

crate::json_field!(Node, Vitals);
