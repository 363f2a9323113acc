//! Shares, links and groups.

use serde::{Deserialize, Serialize};

use super::Entry;
use crate::names::{Secret, UserName};
use crate::time::Time;

pub const MAX_GROUP_NAME_BYTES: usize = 100;

/// How somebody other than the owner reaches a drive. Paths are then relative to the shared file or
/// folder, which is the empty path, so none can lead out of it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Via {
    /// `root` is the id of the shared entry.
    Share { actor: UserName, root: u64 },
    /// `pass` is what `LINK` gave for the link's password.
    Link { token: Secret, pass: Option<Secret> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Right {
    /// Add files to a folder, and see nothing of it. For links.
    Drop,
    Read,
    /// For users and groups.
    Write,
}

crate::word_field!(Right, "a right" { Drop = "drop", Read = "read", Write = "write" });

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Grantee {
    User(UserName),
    Group(String),
    /// Whoever has the token.
    Link,
}

/// One share or link, as its owner sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Grant {
    pub id: u64,
    /// Where the shared entry is now.
    pub path: String,
    pub entry: Entry,
    pub to: Grantee,
    pub right: Right,
    pub created: Time,
    pub expires: Option<Time>,
    pub has_password: bool,
    /// A link's. It still works, but cannot be shown again, once the cluster key has changed.
    pub token: Option<Secret>,
}

/// Something of another user's that one may reach.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Shared {
    pub owner: UserName,
    pub entry: Entry,
    pub right: Right,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Group {
    pub name: String,
    pub members: Vec<UserName>,
}

crate::json_field!(Via, Grantee, Grant, Shared);
