//! Accounts as frontends and the console see them.

use serde::{Deserialize, Serialize};

use crate::ids::AccountId;
use crate::names::{Path, UserName};
use crate::time::Time;

/// The lengths that a password may have, in characters.
pub const PASSWORD_CHARS: std::ops::RangeInclusive<usize> = 8..=256;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Profile {
    pub account: AccountId,
    pub name: UserName,
    /// The user's mail address.
    pub address: String,
    pub is_admin: bool,
    pub created: Time,
    pub usage: Usage,
    /// In bytes; `None` is no limit.
    pub quota: Option<u64>,
    /// Unread messages in the inbox.
    pub unread: u64,
    /// Changes with the password, so that a frontend can tell when a remembered one has gone stale.
    pub password_stamp: u64,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub folder_quotas: Vec<FolderQuota>,
}

/// The bytes that count toward the quota.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Usage {
    pub files: u64,
    pub versions: u64,
    pub trash: u64,
    pub mail: u64,
    /// The finished parts of unfinished uploads.
    pub uploads: u64,
}

impl Usage {
    pub fn total(&self) -> u64 {
        self.files + self.versions + self.trash + self.mail + self.uploads
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Quota {
    /// Whatever the master's settings say.
    Default,
    Unlimited,
    Bytes(u64),
}

/// A limit on the files beneath whichever folder has this path, beside the account's own.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FolderQuota {
    pub path: Path,
    /// In a change, `None` lifts it.
    pub bytes: Option<u64>,
}

crate::json_field!(Profile, Quota, FolderQuota);
