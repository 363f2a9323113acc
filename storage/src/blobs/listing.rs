//! Lists the blobs in a folder without changing it, for `recover`. It may list some that have been discarded.

use std::io;

use penncloud_common::ids::BlobId;

use super::catalog::Entry;
use super::index::VolumeIndex;
use super::{large, volume};
use crate::disk::Folder;
use crate::records::{FileName, HEADER_BYTES, Header, LABEL_BYTES, scan};

pub struct Listing {
    volumes: Folder,
    large: Folder,
    names: Vec<FileName>,
    /// By id: the volume's index in `names`, and the offset.
    packed: Vec<(BlobId, u32, u32)>,
    /// By id.
    whole: Vec<Entry>,
    /// False if a part of a volume could not be read, or compaction was at work meanwhile.
    pub is_complete: bool,
}

impl Listing {
    pub fn read(root: &Folder) -> io::Result<Self> {
        let (volumes, large) = (root.child("volumes")?, root.child("large")?);
        let series = || volumes.list().map(|files| FileName::series(&files, volume::EXTENSION));
        let (names, mut packed, mut is_complete) = (series()?, Vec::new(), true);
        // Oldest first, since compaction moves blobs to the newest.
        for (&name, place) in names.iter().zip(0..) {
            let index = VolumeIndex::load(&volumes, name).unwrap_or_else(VolumeIndex::empty);
            packed.extend(index.entries.iter().map(|entry| (entry.id, place, entry.place.offset)));
            let Ok((file, size)) =
                volumes.open(&name.with(volume::EXTENSION)).and_then(|file| Ok((file.clone(), file.size()?)))
            else {
                is_complete = false;
                continue;
            };
            let rest = scan(&*file, name.stamp, index.end..size);
            is_complete &= !rest.has_unread;
            let blobs = rest.records.iter().filter_map(|(offset, header)| Some((header.blob()?, *offset)));
            packed.extend(blobs.map(|(id, offset)| (id, place, offset as u32)));
        }
        is_complete &= series()? == names;
        let mut whole: Vec<_> = large.list()?.iter().filter_map(|name| large::parse_name(name)).collect();
        packed.sort_unstable();
        whole.sort_unstable_by_key(|entry| entry.id);
        Ok(Self { volumes, large, names, packed, whole, is_complete })
    }

    pub fn count(&self) -> usize {
        self.packed.len() + self.whole.len()
    }

    pub fn has(&self, id: BlobId) -> bool {
        self.packed_copies(id).next().is_some() || self.large_copy(id).is_some()
    }

    pub fn header(&self, id: BlobId) -> Option<Header> {
        let read = |folder: &Folder, file: &str, stamp, offset| {
            Header::decode(&folder.open(file).ok()?.read(offset, HEADER_BYTES).ok()?, stamp, offset)
        };
        let packed = self.packed_copies(id).find_map(|(name, offset)| {
            read(&self.volumes, &name.with(volume::EXTENSION), name.stamp, offset.into())
        });
        packed
            .or_else(|| read(&self.large, &large::file_name(self.large_copy(id)?), large::STAMP, LABEL_BYTES))
    }

    fn packed_copies(&self, id: BlobId) -> impl Iterator<Item = (FileName, u32)> {
        let rest = self.packed[self.packed.partition_point(|copy| copy.0 < id)..].iter();
        rest.take_while(move |copy| copy.0 == id)
            .map(|&(_, volume, offset)| (self.names[volume as usize], offset))
    }

    fn large_copy(&self, id: BlobId) -> Option<Entry> {
        self.whole.binary_search_by_key(&id, |entry| entry.id).ok().map(|index| self.whole[index])
    }
}
