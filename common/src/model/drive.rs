//! Files and folders.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Property;
use crate::ids::UploadId;
use crate::names::Path;
use crate::time::Time;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// Unique in its owner's drive, and kept through moves and new content.
    pub id: u64,
    pub name: String,
    pub is_folder: bool,
    /// Of a folder: the bytes of all the files beneath it.
    pub size: u64,
    /// Of a folder: how many entries are directly in it.
    pub children: u64,
    pub created: Time,
    pub modified: Time,
    /// The row's version when the content last changed; of a folder, when anything beneath it did.
    pub version: u64,
    /// Whether it has shares or links of its own.
    #[serde(default)]
    pub is_shared: bool,
    /// Its dead properties, where they were asked for.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub properties: Vec<Property>,
}

impl Entry {
    /// Without quotes. No other content of this drive ever has the same one.
    pub fn etag(&self) -> String {
        format!("{:x}-{:x}", self.id, self.version)
    }
}

/// How a folder is sorted. Folders always come before files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Order {
    /// Ignoring case and accents, with numbers by their value.
    #[default]
    Name,
    Size,
    Modified,
}

crate::word_field!(Order, "an order" { Name = "name", Size = "size", Modified = "modified" });

/// An entry that was not asked for by its path.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Placed {
    /// The folder that it is in, or was deleted from.
    pub folder: String,
    pub entry: Entry,
    /// For what is in the trash.
    pub deleted: Option<Time>,
}

/// How long the trash and earlier versions are kept.
pub const RETENTION_DAYS: u64 = 30;
/// How many earlier versions a file keeps.
pub const MAX_VERSIONS: usize = 20;

/// An earlier content of a file.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FileVersion {
    pub id: u64,
    pub size: u64,
    pub modified: Time,
    pub replaced: Time,
}

/// What to do when the name is taken.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Clash {
    /// A file replaces a file, whose content is kept as a version. A folder in the way is an error.
    #[default]
    Replace,
    Refuse,
    /// Take the next free name, as in `report (2).pdf`.
    KeepBoth,
}

crate::word_field!(Clash, "a way with clashes" { Replace = "replace", Refuse = "refuse", KeepBoth = "keep_both" });

/// What a program keeps with a file. Pages and WebDAV do not show it.
pub type Labels = BTreeMap<String, String>;

/// Where new content goes among a file's old bytes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Splice {
    /// It follows so many of them, or all if there are fewer, and ends the file.
    After(u64),
    /// It covers those from this offset, which is at most the file's size. The rest stay.
    Over(u64),
}

impl Splice {
    pub const APPEND: Self = Self::After(u64::MAX);
}

/// What a resumable upload is to do at its end, kept so that any frontend can finish it.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Resumable {
    pub clash: Clash,
    pub modified: Option<Time>,
    /// The client's own notes, given back as they are.
    pub metadata: String,
}

/// A long or resumable upload.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct UploadState {
    pub id: UploadId,
    pub path: Path,
    pub received: u64,
    pub size: Option<u64>,
    pub expires: Time,
    pub resumable: Option<Resumable>,
    /// A resumable upload is remembered after its end, for a client that lost the last reply.
    pub is_finished: bool,
}

crate::json_field!(Entry, Labels, Splice, Resumable, UploadState);
