//! What the journal must know when its segments are gone, and what `recover` must know of the node.
//!
//! `"PCLDNOTE" | format u32 | node u32 | behind u64 | account u64 | version u64 | address | crc u32`
//!
//! A version of 0 stands for no change yet.

use std::io;

use bytes::{Buf, BufMut};
use penncloud_common::ids::{AccountId, ServerNumber};
use penncloud_common::model::{LastChange, Node};

use crate::disk::Folder;
use crate::records::FORMAT;

const NAME: &str = "note";
const MAGIC: [u8; 8] = *b"PCLDNOTE";

pub struct Note {
    pub node: Node,
    pub behind: u64,
    pub last_change: Option<LastChange>,
}

impl Note {
    /// `None` if it is missing or damaged.
    pub fn load(folder: &Folder) -> Option<Self> {
        let bytes = folder.load(NAME)?;
        let mut fields = bytes.strip_prefix(&MAGIC)?.strip_prefix(&FORMAT.to_le_bytes())?;
        let (number, behind) = (ServerNumber(fields.try_get_u32_le().ok()?), fields.try_get_u64_le().ok()?);
        let (account, version) = (AccountId(fields.try_get_u64_le().ok()?), fields.try_get_u64_le().ok()?);
        let node = Node { number, url: str::from_utf8(fields).ok()?.parse().ok()? };
        Some(Self { node, behind, last_change: (version > 0).then_some(LastChange { account, version }) })
    }

    pub(super) fn save(&self, folder: &Folder) -> io::Result<()> {
        let mut bytes = [&MAGIC[..], &FORMAT.to_le_bytes()].concat();
        bytes.put_u32_le(self.node.number.0);
        bytes.put_u64_le(self.behind);
        bytes.put_u64_le(self.last_change.map_or(0, |change| change.account.0));
        bytes.put_u64_le(self.last_change.map_or(0, |change| change.version));
        bytes.put_slice(self.node.url.as_str().as_bytes());
        folder.save(NAME, bytes)?;
        folder.sync()
    }
}
