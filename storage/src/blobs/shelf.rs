//! The catalog with the files that it describes: what readers, the packer and the jobs share. All of it blocks.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;

use parking_lot::{Mutex, MutexGuard, RwLock};
use penncloud_common::ids::BlobId;
use uuid::Uuid;

use super::catalog::{Catalog, Entry};
use super::index::VolumeIndex;
use super::volume::{self, Condition, Volume};
use crate::disk::{File, Folder};
use crate::space::Space;

/// The ids of the copies that are marked as damaged.
const MARKS_FILE: &str = "damaged";
const MAX_OPEN_VOLUMES: usize = 64;
/// How many blobs are looked at before writers get their turn at the catalog.
const ENTRIES_PER_LOCK: usize = 4096;
/// Their entries are in memory together.
const INDEXES_PER_SEARCH: usize = 32;

pub struct Shelf {
    pub root: Folder,
    pub volumes: Folder,
    pub large: Folder,
    pub space: Arc<Space>,
    pub catalog: RwLock<Catalog>,
    pub last_large: AtomicU32,
    /// Held while index files are written or removed.
    pub indexing: Mutex<()>,
    large_names: [Mutex<()>; 64],
}

impl Shelf {
    pub fn new(root: Folder, volumes: Folder, large: Folder, space: Arc<Space>, catalog: Catalog) -> Self {
        let (catalog, large_names) = (RwLock::new(catalog), std::array::from_fn(|_| Mutex::default()));
        Self {
            root,
            volumes,
            large,
            space,
            catalog,
            last_large: 0.into(),
            indexing: Mutex::default(),
            large_names,
        }
    }

    pub fn find(&self, id: BlobId) -> Option<Entry> {
        self.catalog.read().find(id)
    }

    /// All copies of a large blob have one file name. Whoever replaces or removes that file holds this.
    pub fn lock_large(&self, id: BlobId) -> MutexGuard<'_, ()> {
        self.large_names[id.0.as_u128() as usize % self.large_names.len()].lock()
    }

    /// Does nothing if the volume is gone.
    pub fn update_volume<T>(&self, number: u32, change: impl FnOnce(&mut Volume) -> T) -> Option<T> {
        self.catalog.write().volumes.get_mut(&number).map(change)
    }

    /// The volume's file and its stamp. Only opening it `afresh` shows that it has been taken from the folder.
    pub fn open_volume(&self, number: u32, afresh: bool) -> io::Result<(Arc<dyn File>, u64)> {
        let known = self.catalog.read().volumes.get(&number).map(|volume| (volume.name, volume.file.clone()));
        let (name, cached) = known.ok_or(io::ErrorKind::NotFound)?;
        if let Some(file) = cached.filter(|_| !afresh) {
            return Ok((file, name.stamp));
        }
        let file = self.volumes.open(&name.with(volume::EXTENSION))?;
        if !afresh {
            let mut catalog = self.catalog.write();
            let older = catalog.volumes.values_mut().rev().filter(|volume| volume.file.is_some());
            older.skip(MAX_OPEN_VOLUMES - 1).for_each(|volume| volume.file = None);
            catalog.volumes.entry(number).and_modify(|volume| volume.file = Some(file.clone()));
        }
        Ok((file, name.stamp))
    }

    /// What these volumes hold, by offset. No list is kept for each, which would double the memory.
    pub fn entries_of(&self, volumes: impl Iterator<Item = u32>) -> BTreeMap<u32, Vec<Entry>> {
        let mut found: BTreeMap<_, _> = volumes.map(|number| (number, Vec::new())).collect();
        let mut after = None;
        loop {
            let catalog = self.catalog.read();
            let page = catalog.after(after).take(ENTRIES_PER_LOCK).inspect(|&entry| {
                if let Some(entries) = entry.place.volume().and_then(|number| found.get_mut(&number)) {
                    entries.push(entry);
                }
            });
            let Some(last) = page.last() else { break };
            after = Some(last.id);
        }
        found.values_mut().for_each(|entries| entries.sort_unstable_by_key(|entry| entry.place));
        found
    }

    /// Brings the indexes of the `chosen` volumes up to date. A failure is no more than logged: it costs time at
    /// the next start, and brings back discarded copies for the keeper to find again.
    pub fn save_indexes(&self, chosen: impl Fn(&Volume) -> bool) {
        let _indexing = self.indexing.lock();
        if self.space.check_writable().is_err() {
            return;
        }
        let mut stale = Vec::new();
        for volume in self.catalog.write().volumes.values_mut() {
            if volume.indexed != Some(volume.end) && volume.condition != Condition::Unread && chosen(volume) {
                // Set first, so that a discard during the search makes it stale again.
                volume.indexed = Some(volume.end);
                stale.push((volume.name, volume.end, volume.condition == Condition::Damaged));
            }
        }
        for group in stale.chunks(INDEXES_PER_SEARCH) {
            let mut found = self.entries_of(group.iter().map(|(name, ..)| name.number));
            for &(name, end, is_damaged) in group {
                let mut entries = found.remove(&name.number).unwrap_or_default();
                entries.retain(|entry| u64::from(entry.place.offset) < end);
                if let Err(cause) = (VolumeIndex { end, is_damaged, entries }).save(&self.volumes, name) {
                    tracing::warn!("cannot write the index of volume {}: {cause}", name.number);
                    self.update_volume(name.number, |volume| volume.indexed = None);
                }
            }
        }
    }

    pub fn save_marks(&self) {
        let _indexing = self.indexing.lock();
        if !std::mem::take(&mut self.catalog.write().has_unsaved_marks) {
            return;
        }
        let ids = self.catalog.read().damaged_after(None).flat_map(|entry| entry.id.0.into_bytes()).collect();
        if let Err(cause) = self.root.save(MARKS_FILE, ids) {
            tracing::warn!("cannot write the list of damaged copies: {cause}");
            self.catalog.write().has_unsaved_marks = true;
        }
    }

    pub fn load_marks(&self) {
        let (ids, mut catalog) = (self.root.load(MARKS_FILE).unwrap_or_default(), self.catalog.write());
        for &id in ids.as_chunks().0 {
            if let Some(entry) = catalog.find(BlobId(Uuid::from_bytes(id))) {
                catalog.mark(entry);
            }
        }
    }
}
