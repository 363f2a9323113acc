//! Builds the catalog from the folder, after a stop of any kind.
//!
//! The disk may hold several records of one blob: replaced, moved or discarded ones. The last one written
//! counts, unless it is flawed and an earlier one is not, since a power cut may have torn it on its way.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use penncloud_common::folder::StartError;

use super::catalog::{Catalog, Entry, Place};
use super::index::{self, VolumeIndex};
use super::large;
use super::shelf::Shelf;
use super::volume::{self, Condition, Volume};
use crate::disk::Folder;
use crate::records::{Appender, FileName, LABEL_BYTES, Recovery, Subject};

#[derive(Default)]
struct Found {
    volumes: BTreeMap<u32, Volume>,
    entries: Vec<Entry>,
    flawed: BTreeSet<Place>,
}

/// Also returns the newest volume, if it can take more records.
pub fn recover(root: &Folder, recovery: &mut Recovery) -> Result<(Shelf, Option<Appender>), StartError> {
    let unusable = |cause| StartError::unusable(&root.path, cause);
    let (volumes, large) = (root.child("volumes").map_err(unusable)?, root.child("large").map_err(unusable)?);
    volumes.remove_drafts().and_then(|()| large.remove_drafts()).map_err(unusable)?;
    let files = volumes.list().map_err(unusable)?;
    let present = FileName::series(&files, volume::EXTENSION);
    let series: BTreeSet<_> =
        present.iter().copied().chain(FileName::series(&files, index::EXTENSION)).collect();

    let (mut found, mut newest) = (Found::default(), None);
    for &name in &series {
        if found.volumes.contains_key(&name.number) {
            let path = volumes.path.join(name.with(volume::EXTENSION));
            return Err(StartError::unusable(&path, "another volume has the same number"));
        }
        newest = match present.binary_search(&name) {
            Ok(_) => found.add_volume(&volumes, name, series.last() == Some(&name), recovery)?,
            Err(_) => {
                found.add_missing_volume(&volumes, name, recovery);
                None
            }
        };
    }
    for entry in large::recover(&large, recovery)? {
        recovery.space.count(entry.place.bytes());
        found.entries.push(entry);
    }
    // What a killed process renamed or removed may not have reached the disk yet.
    if let Err(cause) = volumes.sync().and_then(|()| large.sync()) {
        recovery.space.write_failed(cause);
    }

    let shelf = Shelf::new(root.clone(), volumes, large, recovery.space.clone(), found.into_catalog());
    if let Some(appender) = &newest {
        shelf.update_volume(appender.name().number, |volume| volume.is_open = true);
    }
    shelf.load_marks();
    shelf.save_indexes(|_| true);
    Ok((shelf, newest))
}

impl Found {
    fn add_volume(
        &mut self,
        folder: &Folder,
        name: FileName,
        is_newest: bool,
        recovery: &mut Recovery,
    ) -> Result<Option<Appender>, StartError> {
        let index = VolumeIndex::load(folder, name).unwrap_or_else(|| {
            tracing::info!("volume {} has no usable index, so it is read whole", name.number);
            VolumeIndex::empty()
        });
        let damage_before = recovery.damage;
        let file = recovery.open(folder, (name, volume::EXTENSION), index.end, is_newest)?;
        if index.is_damaged && recovery.damage == damage_before {
            recovery.report(folder, &name.with(volume::EXTENSION), "an earlier run found it so");
        }

        let mut volume = Volume::new(name);
        (volume.end, volume.indexed) = (file.size.max(index.end), Some(index.end));
        volume.occupied = file.size.saturating_sub(LABEL_BYTES);
        recovery.space.count(volume.occupied);
        if file.has_unread {
            volume.condition = Condition::Unread;
        } else if recovery.damage > damage_before {
            volume.note_damage();
        }
        self.flawed
            .extend(index.entries.iter().map(|entry| entry.place).filter(|place| place.end() > file.size));
        self.entries.extend(index.entries);
        for (offset, header) in file.records {
            let (Subject::Blob { id, owner, .. }, Ok(start)) = (header.subject, offset.try_into()) else {
                continue;
            };
            let place = Place::packed(name.number, start, header.len);
            self.entries.push(Entry { id, account: owner.account, place });
            self.flawed.extend(file.flawed.binary_search(&offset).is_ok().then_some(place));
        }
        let appender = file.appender.filter(|_| volume.condition == Condition::Sound);
        self.volumes.insert(name.number, volume);
        Ok(appender)
    }

    /// Its blobs stay listed as damaged, so that the keeper mends them. Compaction then removes the index.
    fn add_missing_volume(&mut self, folder: &Folder, name: FileName, recovery: &mut Recovery) {
        let index = VolumeIndex::load(folder, name);
        // An empty index is what a compaction leaves that was stopped at its last step.
        if index.as_ref().is_none_or(|index| !index.entries.is_empty()) {
            recovery.report(folder, &name.with(volume::EXTENSION), "it is missing");
        }
        let (index, mut volume) = (index.unwrap_or_else(VolumeIndex::empty), Volume::new(name));
        (volume.condition, volume.end, volume.indexed) = (Condition::Damaged, index.end, Some(index.end));
        self.flawed.extend(index.entries.iter().map(|entry| entry.place));
        self.entries.extend(index.entries);
        self.volumes.insert(name.number, volume);
    }

    fn into_catalog(self) -> Catalog {
        let Self { mut volumes, mut entries, flawed } = self;
        let rank = |entry: &Entry| (flawed.contains(&entry.place), Reverse(entry.place));
        entries
            .sort_unstable_by(|one, other| one.id.cmp(&other.id).then_with(|| rank(one).cmp(&rank(other))));
        entries.dedup_by(|beaten, best| {
            let is_beaten = beaten.id == best.id;
            if is_beaten
                && let Some(volume) = beaten.place.volume().and_then(|number| volumes.get_mut(&number))
            {
                volume.note_garbage();
            }
            is_beaten
        });
        let damaged: Vec<_> = entries.iter().filter(|entry| flawed.contains(&entry.place)).copied().collect();
        let mut catalog = Catalog::new(volumes, entries);
        for entry in damaged {
            catalog.mark(entry);
        }
        catalog
    }
}
