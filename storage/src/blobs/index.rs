//! A volume's index file, which spares a start from reading the volume.
//!
//! `"PCLDINDX" | format u32 | stamp u64 | end u64 | damaged u8 | (id 16 | account u64 | offset u32 | len u32)… | crc u32`
//!
//! It lists the records before `end` that are not garbage, all of which were synced before it was written. It
//! is only a shortcut: one that is missing or damaged is rebuilt from the volume, garbage and all.

use std::io;

use bytes::{Buf, BufMut};
use penncloud_common::ids::{AccountId, BlobId};
use uuid::Uuid;

use super::catalog::{Entry, Place};
use crate::disk::Folder;
use crate::records::{FORMAT, FileName, LABEL_BYTES};

pub const EXTENSION: &str = "idx";
const MAGIC: [u8; 8] = *b"PCLDINDX";
const ENTRY_BYTES: usize = 32;

pub struct VolumeIndex {
    pub end: u64,
    pub is_damaged: bool,
    pub entries: Vec<Entry>,
}

impl VolumeIndex {
    pub fn empty() -> Self {
        Self { end: LABEL_BYTES, is_damaged: false, entries: Vec::new() }
    }

    pub fn load(folder: &Folder, volume: FileName) -> Option<Self> {
        let bytes = folder.load(&volume.with(EXTENSION))?;
        let mut fields = bytes.strip_prefix(prefix(volume).as_slice())?;
        let (end, is_damaged) = (fields.try_get_u64_le().ok()?, fields.try_get_u8().ok()? != 0);
        let entries = fields.chunks_exact(ENTRY_BYTES).map(|mut entry| Entry {
            id: BlobId(Uuid::from_u128(entry.get_u128())),
            account: AccountId(entry.get_u64_le()),
            place: Place::packed(volume.number, entry.get_u32_le(), entry.get_u32_le()),
        });
        Some(Self { end, is_damaged, entries: entries.collect() })
    }

    pub fn save(&self, folder: &Folder, volume: FileName) -> io::Result<()> {
        let mut bytes = prefix(volume);
        bytes.put_u64_le(self.end);
        bytes.put_u8(self.is_damaged.into());
        for entry in &self.entries {
            bytes.put_slice(entry.id.0.as_bytes());
            bytes.put_u64_le(entry.account.0);
            bytes.put_u32_le(entry.place.offset);
            bytes.put_u32_le(entry.place.len);
        }
        folder.save(&volume.with(EXTENSION), bytes)?;
        folder.sync()
    }
}

fn prefix(volume: FileName) -> Vec<u8> {
    [&MAGIC[..], &FORMAT.to_le_bytes(), &volume.stamp.to_le_bytes()].concat()
}
