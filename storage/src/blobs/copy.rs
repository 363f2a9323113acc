//! Opens a copy on the disk, and judges a failure to read it. All of it blocks.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use penncloud_common::model::Owner;
use penncloud_common::{Error, Result};

use super::catalog::Entry;
use super::volume::Volume;
use super::{Blobs, large};
use crate::disk::{File, is_shortage_of_files};
use crate::records::{HEADER_BYTES, Header, LABEL_BYTES, Label, Subject};

/// Where a record is, whatever state it is in.
pub struct Site {
    pub entry: Entry,
    file: Arc<dyn File>,
    stamp: u64,
    offset: u64,
}

/// A record whose length and checksum are known.
pub struct Copy {
    pub site: Site,
    pub header: Header,
}

impl Site {
    /// Has the next read come from the disk.
    pub fn uncache(&self) {
        self.file.uncache(self.offset..self.offset + self.entry.place.bytes());
    }

    /// For a copy whose header is lost: its blocks can still be checked by one who knows the content's checksum.
    pub fn salvage(self, crc: u32) -> Copy {
        let Entry { id, account, place } = self.entry;
        let subject = Subject::Blob { id, owner: Owner { account, epoch: 0 }, copy: 0 };
        Copy { site: self, header: Header { subject, len: place.len, crc } }
    }
}

impl Copy {
    /// Those before the first damaged block, which are at least one.
    pub fn read_blocks(&self, blocks: Range<u64>) -> io::Result<Vec<Bytes>> {
        let read = |blocks| self.header.read_blocks(&*self.site.file, self.site.offset, blocks);
        // The file may end, or have a bad sector, after the first.
        let intact = read(blocks.clone()).or_else(|_| read(blocks.start..blocks.start + 1))?;
        if intact.is_empty() {
            return Err(flaw(format!("block {} is damaged", blocks.start)));
        }
        Ok(intact)
    }

    /// In one piece, if they are all in the system's cache, and intact.
    pub fn read_cached(&self, blocks: Range<u64>) -> Option<Bytes> {
        self.header.read_cached(&*self.site.file, self.site.offset, blocks)
    }

    /// Passes each block on, in order.
    pub fn read_all(&self, mut take: impl FnMut(&[u8])) -> io::Result<()> {
        const BLOCKS_PER_READ: u64 = 16;
        let (mut next, end) = (0, self.header.blocks());
        while next < end {
            for block in self.read_blocks(next..end.min(next + BLOCKS_PER_READ))? {
                take(&block);
                next += 1;
            }
        }
        Ok(())
    }
}

impl Blobs {
    pub(super) fn locate(&self, entry: Entry, afresh: bool) -> io::Result<Site> {
        let ((file, stamp), offset) = match entry.place.volume() {
            Some(number) => (self.shelf.open_volume(number, afresh)?, entry.place.offset.into()),
            None => ((self.shelf.large.open(&large::file_name(entry))?, large::STAMP), LABEL_BYTES),
        };
        Ok(Site { entry, file, stamp, offset })
    }

    pub(super) fn open(&self, entry: Entry, afresh: bool) -> io::Result<Copy> {
        let site = self.locate(entry, afresh)?;
        let is_large = entry.place.volume().is_none();
        if is_large && Label::read(&*site.file).is_none_or(|label| label.cluster != self.cluster) {
            return Err(flaw("its label is damaged, or of another cluster"));
        }
        let header = Header::decode(&site.file.read(site.offset, HEADER_BYTES)?, site.stamp, site.offset)
            .filter(|header| header.blob() == Some(entry.id) && header.len == entry.place.len)
            .ok_or_else(|| flaw("its header is damaged"))?;
        Ok(Copy { site, header })
    }

    /// Takes note that a copy could not be read. That is no error if the blob has left that place meanwhile:
    /// the caller then looks for it again.
    pub(super) fn blame(&self, entry: Entry, cause: &io::Error) -> Result<()> {
        let text = format!("this node's copy of blob {} cannot be read: {cause}", entry.id);
        let mut catalog = self.shelf.catalog.write();
        if !catalog.is_current(entry) {
            return Ok(());
        }
        if !is_shortage_of_files(cause) && catalog.mark(entry) {
            // A volume that is gone, cut short or on bad sectors is no place for the rest of its blobs.
            if cause.kind() != io::ErrorKind::InvalidData {
                entry
                    .place
                    .volume()
                    .and_then(|number| catalog.volumes.get_mut(&number))
                    .map(Volume::note_damage);
            }
            drop(catalog);
            tracing::error!("{text}");
        }
        Err(if cause.kind() == io::ErrorKind::InvalidData {
            Error::Damaged(text)
        } else {
            Error::Unavailable(text)
        })
    }
}

/// The disk gave bytes, and they are wrong.
fn flaw(text: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, text.into())
}
