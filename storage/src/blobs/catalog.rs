//! Where each blob is, in memory. A blob is listed only once it is synced, and with one copy at most.
//!
//! A place is never used twice in one run. So whoever has looked at a copy passes its [`Entry`] back, and
//! nothing happens if the blob has been moved or replaced meanwhile.

use std::collections::{BTreeMap, HashMap};
use std::ops::Bound::{Excluded, Unbounded};

use penncloud_common::ids::{AccountId, BlobId, random_bytes};

use super::volume::Volume;
use crate::records::record_bytes;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    volume: u32,
    /// For a large blob, a number that tells its file from an earlier one of the same name.
    pub offset: u32,
    pub len: u32,
}

impl Place {
    const LARGE: u32 = u32::MAX;

    pub fn packed(volume: u32, offset: u32, len: u32) -> Self {
        Self { volume, offset, len }
    }

    pub fn large(serial: u32, len: u32) -> Self {
        Self { volume: Self::LARGE, offset: serial, len }
    }

    /// `None` for a large blob.
    pub fn volume(self) -> Option<u32> {
        (self.volume != Self::LARGE).then_some(self.volume)
    }

    /// What its record takes on the disk.
    pub fn bytes(self) -> u64 {
        record_bytes(self.len.into())
    }

    /// Where a packed record ends.
    pub fn end(self) -> u64 {
        u64::from(self.offset) + self.bytes()
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Entry {
    pub id: BlobId,
    pub account: AccountId,
    pub place: Place,
}

#[derive(Clone, Copy)]
struct Listed {
    place: Place,
    account: u32,
}

const _: () = assert!(size_of::<(BlobId, Listed)>() == 32, "a million blobs must fit a small process");

/// Gives each account a short number.
#[derive(Default)]
struct Accounts {
    ids: Vec<AccountId>,
    numbers: HashMap<AccountId, u32>,
}

impl Accounts {
    fn list(&mut self, entry: Entry) -> Listed {
        let account = *self.numbers.entry(entry.account).or_insert_with(|| {
            self.ids.push(entry.account);
            self.ids.len() as u32 - 1
        });
        Listed { place: entry.place, account }
    }
}

#[derive(Default)]
pub struct Catalog {
    blobs: BTreeMap<BlobId, Listed>,
    accounts: Accounts,
    /// Each mark is a random number, which stands in for the id of a copy whose header cannot be read.
    damaged: BTreeMap<BlobId, u64>,
    /// Whether `damaged` has changed since it was saved.
    pub has_unsaved_marks: bool,
    pub volumes: BTreeMap<u32, Volume>,
}

impl Catalog {
    /// `entries` are in the order of their ids, which lets the tree take half the memory.
    pub fn new(mut volumes: BTreeMap<u32, Volume>, entries: Vec<Entry>) -> Self {
        let mut accounts = Accounts::default();
        let blobs = entries.into_iter().map(|entry| {
            if let Some(volume) = volumes.get_mut(&entry.place.volume) {
                volume.live += entry.place.bytes();
            }
            (entry.id, accounts.list(entry))
        });
        Self { blobs: blobs.collect(), accounts, volumes, ..Self::default() }
    }

    pub fn find(&self, id: BlobId) -> Option<Entry> {
        self.blobs.get_key_value(&id).map(|listed| self.entry(listed))
    }

    pub fn is_current(&self, entry: Entry) -> bool {
        self.find(entry.id) == Some(entry)
    }

    /// In the order of their ids.
    pub fn after(&self, id: Option<BlobId>) -> impl Iterator<Item = Entry> {
        self.blobs.range((id.map_or(Unbounded, Excluded), Unbounded)).map(|listed| self.entry(listed))
    }

    pub fn damaged_after(&self, id: Option<BlobId>) -> impl Iterator<Item = Entry> {
        self.damaged.range((id.map_or(Unbounded, Excluded), Unbounded)).filter_map(|(&id, _)| self.find(id))
    }

    fn entry(&self, (&id, listed): (&BlobId, &Listed)) -> Entry {
        Entry { id, account: self.accounts.ids[listed.account as usize], place: listed.place }
    }

    /// Lists a whole copy, and returns the one that it replaces.
    pub fn insert(&mut self, entry: Entry) -> Option<Entry> {
        let replaced = self.find(entry.id).filter(|&held| self.retire(held));
        if let Some(volume) = self.volumes.get_mut(&entry.place.volume) {
            volume.live += entry.place.bytes();
        }
        self.blobs.insert(entry.id, self.accounts.list(entry));
        replaced
    }

    /// Returns whether it was still the blob's copy.
    pub fn remove(&mut self, entry: Entry) -> bool {
        self.retire(entry) && self.blobs.remove(&entry.id).is_some()
    }

    fn retire(&mut self, entry: Entry) -> bool {
        if !self.is_current(entry) {
            return false;
        }
        self.unmark(entry);
        if let Some(volume) = self.volumes.get_mut(&entry.place.volume) {
            volume.live -= entry.place.bytes();
            volume.note_garbage();
        }
        true
    }

    /// Marks the copy as damaged, and returns whether that is news.
    pub fn mark(&mut self, entry: Entry) -> bool {
        let is_news = self.is_current(entry) && !self.damaged.contains_key(&entry.id);
        if is_news {
            self.damaged.insert(entry.id, u64::from_le_bytes(random_bytes()));
            self.has_unsaved_marks = true;
        }
        is_news
    }

    pub fn unmark(&mut self, entry: Entry) {
        self.has_unsaved_marks |= self.is_current(entry) && self.damaged.remove(&entry.id).is_some();
    }

    /// Set if this is the blob's copy, and is damaged.
    pub fn mark_of(&self, entry: Entry) -> Option<u64> {
        self.damaged.get(&entry.id).copied().filter(|_| self.is_current(entry))
    }

    pub fn damaged(&self) -> usize {
        self.damaged.len()
    }
}
