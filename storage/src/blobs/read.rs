//! Reads a range of a blob. No byte is handed out before its block's checksum has been checked, and a read
//! follows a blob that is moved under it.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::stream;
use penncloud_common::ids::BlobId;
use penncloud_common::wire::Body;
use penncloud_common::{Error, Result};

use super::Blobs;
use super::copy::Copy;
use crate::records::{BLOCK_BYTES, Header};

const BLOCKS_PER_READ: u64 = 4;

impl Blobs {
    /// Fails at once if the first block is damaged. A later one ends the body with an error.
    pub async fn read(self: &Arc<Self>, id: BlobId, offset: u64, len: u64) -> Result<Body> {
        let reading = Reading::new(self, id, offset, len)?;
        if let Some(content) = self.read_cached(id).filter(|content| offset + len <= content.len() as u64) {
            return Ok(content.slice(offset as usize..(offset + len) as usize).into());
        }
        let start = (self.readers.run(move || reading.filled()).await?, self.clone());
        let chunks = stream::try_unfold(start, |(mut reading, blobs)| async move {
            if reading.checked.is_empty() && reading.fill_from_cache().is_none() {
                reading = blobs.readers.run(move || reading.filled()).await?;
            }
            Ok(reading.checked.pop_front().map(|chunk| (chunk, (reading, blobs))))
        });
        Ok(Body::arriving(len, chunks))
    }

    /// A small blob that is in the system's cache needs no other thread. Whatever is amiss is left to [`Reading`].
    fn read_cached(&self, id: BlobId) -> Option<Bytes> {
        let (place, file, stamp) = {
            let catalog = self.shelf.catalog.read();
            let place = catalog.find(id)?.place;
            let volume = catalog.volumes.get(&place.volume()?)?;
            (place, volume.file.clone()?, volume.name.stamp)
        };
        if !(1..=BLOCK_BYTES).contains(&place.len.into()) {
            return None;
        }
        let record = Bytes::from(file.read_cached(place.offset.into(), place.bytes() as usize)?);
        let header = Header::decode(&record, stamp, place.offset.into())?;
        (header.blob() == Some(id) && header.len == place.len).then(|| header.only_block(&record))?
    }

    /// The range of the blob with this checksum, as far as it is intact. Fails if its first block is not.
    pub async fn read_intact(self: &Arc<Self>, id: BlobId, crc: u32, offset: u64, len: u64) -> Result<Body> {
        let reading = Reading { crc: Some(crc), ..Reading::new(self, id, offset, len)? };
        let read = move || {
            let mut reading = reading.filled()?;
            while !reading.range.is_empty() && reading.fill().is_ok() {}
            Ok(reading.checked)
        };
        let chunks = self.readers.run(read).await?;
        let len = chunks.iter().map(|chunk| chunk.len() as u64).sum();
        Ok(Body::arriving(len, stream::iter(chunks.into_iter().map(Ok))))
    }
}

struct Reading {
    blobs: Arc<Blobs>,
    id: BlobId,
    /// Of the whole content, once it is known.
    crc: Option<u32>,
    copy: Option<Copy>,
    /// What is still to be read from the disk.
    range: Range<u64>,
    checked: VecDeque<Bytes>,
}

impl Reading {
    fn new(blobs: &Arc<Blobs>, id: BlobId, offset: u64, len: u64) -> Result<Self> {
        let entry = blobs.shelf.find(id).ok_or(Error::NoSuchFile)?;
        let end = offset.checked_add(len).filter(|&end| end <= entry.place.len.into());
        let range = offset..end.ok_or_else(|| Error::bad_request("the range passes the blob's end"))?;
        Ok(Self { blobs: blobs.clone(), id, crc: None, copy: None, range, checked: VecDeque::new() })
    }

    fn filled(mut self) -> Result<Self> {
        self.fill().map(|()| self)
    }

    fn next_blocks(&self) -> Range<u64> {
        let first = self.range.start / BLOCK_BYTES;
        first..self.range.end.div_ceil(BLOCK_BYTES).min(first + BLOCKS_PER_READ)
    }

    /// It needs no other thread. Whatever is amiss is left to [`Reading::fill`].
    fn fill_from_cache(&mut self) -> Option<()> {
        let blocks =
            self.copy.as_ref().filter(|_| !self.range.is_empty())?.read_cached(self.next_blocks())?;
        self.take(blocks);
        Some(())
    }

    /// `blocks` are the next ones, and have been checked.
    fn take(&mut self, blocks: Bytes) {
        let skipped = (self.range.start % BLOCK_BYTES) as usize;
        let len = (blocks.len() - skipped).min((self.range.end - self.range.start) as usize);
        self.checked.push_back(blocks.slice(skipped..skipped + len));
        self.range.start += len as u64;
    }

    /// Checks at least one more block, unless none is left.
    fn fill(&mut self) -> Result<()> {
        let blocks = self.next_blocks();
        let intact = loop {
            let copy = self.copy.take().map_or_else(|| self.open(), Ok)?;
            match if self.range.is_empty() { Ok(Vec::new()) } else { copy.read_blocks(blocks.clone()) } {
                Ok(intact) => {
                    self.copy = Some(copy);
                    break intact;
                }
                Err(cause) => self.blobs.blame(copy.site.entry, &cause)?,
            }
        };
        intact.into_iter().for_each(|block| self.take(block));
        Ok(())
    }

    fn open(&mut self) -> Result<Copy> {
        let copy = loop {
            let entry = self.blobs.shelf.find(self.id).ok_or(Error::NoSuchFile)?;
            let cause = match self.blobs.open(entry, false) {
                Ok(copy) => break copy,
                Err(cause) => cause,
            };
            if let Err(error) = self.blobs.blame(entry, &cause) {
                let salvaged =
                    self.crc.and_then(|crc| Some(self.blobs.locate(entry, false).ok()?.salvage(crc)));
                break salvaged.ok_or(error)?;
            }
        };
        if *self.crc.get_or_insert(copy.header.crc) != copy.header.crc
            || self.range.end > copy.header.len.into()
        {
            return Err(Error::conflict("another blob has this id"));
        }
        Ok(copy)
    }
}
