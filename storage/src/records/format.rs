//! The bytes of a record file: a label, then records. Numbers are little-endian.
//!
//! ```text
//! label   "PCLDFILE" | format u32 | cluster 16 | crc u32
//! record  header | block | crc u32 | block | crc u32 …
//! header  "PCRD" | format u16 | kind u16 | stamp u64 | len u32 | content crc u32 | subject 36 | crc u32
//! blob    id 16 | account u64 | epoch u32 | copy u64        (kind 1)
//! change  account u64 | version u64 | zeros                 (kind 2)
//! ```
//!
//! - A block's checksum is the CRC-32C of the content up to the block's end. So one pass gives them all, a
//!   block is checked from the four bytes before it, and the last must equal the header's.
//! - A header holds its file's random stamp, and its checksum covers its offset. So content that looks like
//!   records, even a copy of this very file, is never taken for them.

use std::io;
use std::ops::Range;

use bytes::{Buf, BufMut, Bytes};
use crc32c::{crc32c, crc32c_append};
use penncloud_common::ids::{AccountId, BlobId, ClusterId};
use penncloud_common::model::Owner;
use penncloud_common::units::KIB;
use uuid::Uuid;

use crate::disk::File;

/// The newest layout of a node's folder, and of every file in it.
pub const FORMAT: u32 = 1;
pub const LABEL_BYTES: u64 = 32;
pub const HEADER_BYTES: usize = 64;
pub const BLOCK_BYTES: u64 = 64 * KIB as u64;
pub const RECORD_MAGIC: [u8; 4] = *b"PCRD";

const LABEL_MAGIC: [u8; 8] = *b"PCLDFILE";
const CRC_BYTES: usize = 4;
const KIND_BLOB: u16 = 1;
const KIND_CHANGE: u16 = 2;

pub struct Label {
    pub format: u32,
    pub cluster: ClusterId,
}

impl Label {
    pub fn encode(cluster: ClusterId) -> Vec<u8> {
        let mut bytes = LABEL_MAGIC.to_vec();
        bytes.put_u32_le(FORMAT);
        bytes.put_slice(cluster.0.as_bytes());
        bytes.put_u32_le(crc32c(&bytes));
        bytes
    }

    /// `None` if it is damaged.
    pub fn read(file: &dyn File) -> Option<Self> {
        let bytes = file.read(0, LABEL_BYTES as usize).ok()?;
        let mut fields = checked(0, &bytes)?.strip_prefix(&LABEL_MAGIC)?;
        Some(Self { format: fields.get_u32_le(), cluster: ClusterId(Uuid::from_u128(fields.get_u128())) })
    }
}

/// What a record's content is.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Subject {
    /// `copy` is random, and tells this copy from any earlier or later one of the same blob.
    Blob {
        id: BlobId,
        owner: Owner,
        copy: u64,
    },
    Change {
        account: AccountId,
        version: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Header {
    pub subject: Subject,
    pub len: u32,
    pub crc: u32,
}

impl Header {
    pub fn encode(&self, stamp: u64, offset: u64) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(HEADER_BYTES);
        bytes.put_slice(&RECORD_MAGIC);
        bytes.put_u16_le(FORMAT as u16);
        bytes.put_u16_le(if matches!(self.subject, Subject::Blob { .. }) { KIND_BLOB } else { KIND_CHANGE });
        bytes.put_u64_le(stamp);
        bytes.put_u32_le(self.len);
        bytes.put_u32_le(self.crc);
        match self.subject {
            Subject::Blob { id, owner, copy } => {
                bytes.put_slice(id.0.as_bytes());
                bytes.put_u64_le(owner.account.0);
                bytes.put_u32_le(owner.epoch);
                bytes.put_u64_le(copy);
            }
            Subject::Change { account, version } => {
                bytes.put_u64_le(account.0);
                bytes.put_u64_le(version);
            }
        }
        bytes.resize(HEADER_BYTES - CRC_BYTES, 0);
        bytes.put_u32_le(crc32c_append(crc32c(&offset.to_le_bytes()), &bytes));
        bytes
    }

    /// The header that `bytes` begin with, if it was written at `offset` of the file with this stamp.
    pub fn decode(bytes: &[u8], stamp: u64, offset: u64) -> Option<Self> {
        let fields = checked(crc32c(&offset.to_le_bytes()), bytes.get(..HEADER_BYTES)?)?;
        let mut fields = fields.strip_prefix(&RECORD_MAGIC)?;
        let (format, kind) = (fields.get_u16_le(), fields.get_u16_le());
        if u32::from(format) != FORMAT || fields.get_u64_le() != stamp {
            return None;
        }
        let (len, crc) = (fields.get_u32_le(), fields.get_u32_le());
        let subject = match kind {
            KIND_BLOB => Subject::Blob {
                id: BlobId(Uuid::from_u128(fields.get_u128())),
                owner: Owner { account: AccountId(fields.get_u64_le()), epoch: fields.get_u32_le() },
                copy: fields.get_u64_le(),
            },
            KIND_CHANGE => {
                Subject::Change { account: AccountId(fields.get_u64_le()), version: fields.get_u64_le() }
            }
            _ => return None,
        };
        Some(Self { subject, len, crc })
    }

    pub fn blob(&self) -> Option<BlobId> {
        match self.subject {
            Subject::Blob { id, .. } => Some(id),
            Subject::Change { .. } => None,
        }
    }

    pub fn blocks(&self) -> u64 {
        u64::from(self.len).div_ceil(BLOCK_BYTES)
    }

    /// Reads some blocks of the record at `offset`, and returns those before the first damaged one.
    pub fn read_blocks(&self, file: &dyn File, offset: u64, blocks: Range<u64>) -> io::Result<Vec<Bytes>> {
        let (start, len) = self.span(&blocks);
        Ok(self.intact(file.read(offset + start, len)?.into(), blocks).collect())
    }

    /// The content of those blocks in one piece, if they are all in the system's cache, and intact.
    pub fn read_cached(&self, file: &dyn File, offset: u64, blocks: Range<u64>) -> Option<Bytes> {
        let (start, len) = self.span(&blocks);
        let bytes = Bytes::from(file.read_cached(offset + start, len)?);
        let lengths: Vec<_> = self.intact(bytes.clone(), blocks.clone()).map(|block| block.len()).collect();
        let (mut bytes, mut end) = (bytes.try_into_mut().ok()?, CRC_BYTES);
        for (place, length) in lengths.iter().enumerate() {
            let from = end + place * CRC_BYTES;
            bytes.copy_within(from..from + length, end);
            end += length;
        }
        (lengths.len() == blocks.count()).then(|| bytes.freeze().slice(CRC_BYTES..end))
    }

    /// Where in the record the checksum before these blocks is, and how far it is from there to their end.
    fn span(&self, blocks: &Range<u64>) -> (u64, usize) {
        let start = record_bytes(blocks.start * BLOCK_BYTES) - CRC_BYTES as u64;
        (start, (record_bytes(u64::from(self.len).min(blocks.end * BLOCK_BYTES)) - start) as usize)
    }

    /// The content of a whole record of one block, if it is intact.
    pub fn only_block(&self, record: &Bytes) -> Option<Bytes> {
        self.intact(record.slice(HEADER_BYTES - CRC_BYTES..), 0..1).next()
    }

    /// `bytes` begin with the checksum before the first of the blocks.
    fn intact(&self, mut bytes: Bytes, blocks: Range<u64>) -> impl Iterator<Item = Bytes> {
        let (len, before) = (u64::from(self.len), bytes.get_u32_le());
        let mut crc = if blocks.start == 0 { 0 } else { before };
        blocks.map_while(move |number| {
            let block = bytes.split_to(BLOCK_BYTES.min(len - number * BLOCK_BYTES) as usize);
            crc = crc32c_append(crc, &block);
            (bytes.get_u32_le() == crc && (number + 1 < self.blocks() || crc == self.crc)).then_some(block)
        })
    }
}

/// The size on disk of a record with `len` bytes of content.
pub fn record_bytes(len: u64) -> u64 {
    HEADER_BYTES as u64 + len + len.div_ceil(BLOCK_BYTES) * CRC_BYTES as u64
}

/// `bytes` without the checksum that they end in, if it is right.
pub fn checked(seed: u32, bytes: &[u8]) -> Option<&[u8]> {
    let (fields, crc) = bytes.split_last_chunk::<CRC_BYTES>()?;
    (crc32c_append(seed, fields) == u32::from_le_bytes(*crc)).then_some(fields)
}

/// Turns content of a known length, in chunks of any size, into blocks with their checksums.
pub struct Framer {
    len: u64,
    seen: u64,
    crc: u32,
}

impl Framer {
    pub fn new(len: u64) -> Self {
        Self { len, seen: 0, crc: 0 }
    }

    pub fn push(&mut self, mut chunk: &[u8], framed: &mut Vec<u8>) {
        while !chunk.is_empty() {
            let room = (BLOCK_BYTES - self.seen % BLOCK_BYTES) as usize;
            let (part, rest) = chunk.split_at(room.min(chunk.len()));
            framed.put_slice(part);
            self.crc = crc32c_append(self.crc, part);
            self.seen += part.len() as u64;
            if part.len() == room || self.seen == self.len {
                framed.put_u32_le(self.crc);
            }
            chunk = rest;
        }
    }

    /// Of all the content so far.
    pub fn crc(&self) -> u32 {
        self.crc
    }
}

/// A whole record in memory, yet to be given its place.
pub struct Record {
    pub header: Header,
    pub framed: Vec<u8>,
}

impl Record {
    pub fn new(subject: Subject, content: &[u8]) -> Self {
        let len = content.len() as u64;
        let (mut framer, mut framed) = (Framer::new(len), Vec::with_capacity(record_bytes(len) as usize));
        framer.push(content, &mut framed);
        Self { header: Header { subject, len: len as u32, crc: framer.crc() }, framed }
    }
}
