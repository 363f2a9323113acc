//! One account's packs.
//!
//! Blobs are asked for in the order of their ids, and a pack's name says which ids it spans. So only the
//! indexes of the packs that span the present id are in memory, however many blobs there are.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use bytes::Bytes;
use penncloud_common::ids::BlobId;
use penncloud_master::backup::NamedBlob;

use super::files;
use super::pack::{self, Pack, Packer};

/// An empty file beside a pack in which damage has been found.
const SUSPECT: &str = "damaged";

pub struct Shelf {
    pub folder: PathBuf,
    /// In the order of their first ids.
    pub packs: Vec<PathBuf>,
    ranges: Vec<(BlobId, BlobId)>,
}

/// A blob's place on its shelf.
#[derive(Clone, Copy)]
pub struct Spot {
    pub pack: usize,
    pub entry: usize,
}

impl Shelf {
    pub fn open(folder: PathBuf) -> Result<Self> {
        let named =
            files::entries(&folder)?.into_iter().filter_map(|path| Some((pack::range_of(&path)?, path)));
        let (ranges, packs) = named.unzip();
        Ok(Self { folder, packs, ranges })
    }

    pub fn sweep(&self) -> Sweep<'_> {
        Sweep { shelf: self, reached: 0, open: Vec::new() }
    }

    /// Takes the damaged blobs out of the packs that were found to have some, so that they count as not
    /// copied. Returns how many packs that was.
    pub fn weed(&self) -> Result<usize> {
        files::remove(&self.folder.join(pack::UNFINISHED))?;
        let mut weeded = 0;
        for path in &self.packs {
            if path.with_extension(SUSPECT).exists() || !Pack::open(path)?.has_index {
                self.repack(path, |_| true)?;
                weeded += 1;
            }
        }
        Ok(weeded)
    }

    /// Replaces a pack by one of its good blobs that are `wanted`.
    pub fn repack(&self, path: &Path, wanted: impl Fn(usize) -> bool) -> Result<()> {
        let (pack, mut packer) = (Pack::open(path)?, Packer::new(&self.folder));
        for (_, entry) in pack.entries.iter().enumerate().filter(|(at, _)| wanted(*at)) {
            if let Some(bytes) = pack.read(entry)? {
                packer.add(entry.id, entry.crc, &bytes)?;
            }
        }
        packer.finish()?;
        remove(path)
    }
}

pub fn remove(pack: &Path) -> Result<()> {
    files::remove(pack)?;
    files::remove(&pack.with_extension(SUSPECT))
}

/// Leaves word for the next backup.
pub fn suspect(pack: &Path) -> Result<()> {
    files::create(&pack.with_extension(SUSPECT)).map(drop)
}

/// Finds blobs, in the order of their ids.
pub struct Sweep<'a> {
    shelf: &'a Shelf,
    /// How many packs have been opened or passed over.
    reached: usize,
    open: Vec<(usize, Pack)>,
}

impl Sweep<'_> {
    /// It has several only after a kill at the wrong moment.
    pub fn find(&mut self, blob: &NamedBlob) -> Result<Vec<Spot>> {
        let Shelf { packs, ranges, .. } = self.shelf;
        self.open.retain(|(pack, _)| ranges[*pack].1 >= blob.id);
        while let Some(&(_, last)) = ranges.get(self.reached).filter(|(first, _)| *first <= blob.id) {
            if last >= blob.id {
                self.open.push((self.reached, Pack::open(&packs[self.reached])?));
            }
            self.reached += 1;
        }
        let spots = self.open.iter().filter_map(|(pack, Pack { entries, .. })| {
            let entry = entries.binary_search_by_key(&blob.id, |entry| entry.id).ok()?;
            let is_same = (u64::from(entries[entry].len), entries[entry].crc) == (blob.len, blob.crc);
            is_same.then_some(Spot { pack: *pack, entry })
        });
        Ok(spots.collect())
    }

    /// The first good copy of a blob, if there is one.
    pub fn read(&mut self, blob: &NamedBlob) -> Result<Option<(Spot, Bytes)>> {
        for spot in self.find(blob)? {
            let (_, pack) =
                self.open.iter().find(|(pack, _)| *pack == spot.pack).context("a pack has closed")?;
            if let Some(bytes) = pack.read(&pack.entries[spot.entry])? {
                return Ok(Some((spot, bytes)));
            }
        }
        Ok(None)
    }
}
