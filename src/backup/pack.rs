//! A file of one account's blobs, in the order of their ids. It never changes once it has its name.
//!
//! ```text
//! (entry | bytes)*  entry*  count of entries | CRC-32C of the entries        entry = id | length | CRC-32C
//! ```
//!
//! Numbers have four bytes, big end first. The entries at the end save reading the whole file; if they are
//! damaged, those before each blob serve instead. The name is `<first id>-<last id>-<random>.pack`.

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use bytes::{Buf, Bytes};
use penncloud_common::folder::{create_folder, sync_folder};
use penncloud_common::ids::{BlobId, random_bytes};
use penncloud_common::model::MAX_BLOB_BYTES;
use penncloud_common::units::MIB;

use super::files::{self, Unfinished, name_of, unless_damaged};

/// A pack ends with the blob that takes it past this. A killed run has to copy no more than that again.
const PACK_BYTES: u64 = 32 * MIB as u64;
const MAX_BLOBS: usize = 1 << 16;
const ENTRY_BYTES: usize = 24;
const END_BYTES: usize = 8;
pub const UNFINISHED: &str = "unfinished";

#[derive(Clone, Copy)]
pub struct Entry {
    pub id: BlobId,
    pub len: u32,
    pub crc: u32,
    /// Of the blob's bytes.
    offset: u64,
}

impl Entry {
    fn encode(&self) -> Vec<u8> {
        [&self.id.0.as_bytes()[..], &self.len.to_be_bytes(), &self.crc.to_be_bytes()].concat()
    }

    /// `at` is where the entry that comes before the blob lies.
    fn decode(mut bytes: &[u8], at: u64) -> Self {
        let id = BlobId(uuid::Uuid::from_u128(bytes.get_u128()));
        Self { id, len: bytes.get_u32(), crc: bytes.get_u32(), offset: at + ENTRY_BYTES as u64 }
    }

    fn end(&self) -> u64 {
        self.offset + u64::from(self.len)
    }

    /// What it takes of the file.
    pub fn weight(&self) -> u64 {
        u64::from(self.len) + 2 * ENTRY_BYTES as u64
    }
}

/// The first and last ids in the pack that has this name.
pub fn range_of(path: &Path) -> Option<(BlobId, BlobId)> {
    let mut parts = name_of(path).strip_suffix(".pack")?.split('-');
    Some((parts.next()?.parse().ok()?, parts.next()?.parse().ok()?))
}

pub struct Pack {
    path: PathBuf,
    pub entries: Vec<Entry>,
    /// If not, some blobs may have no entry.
    pub has_index: bool,
}

impl Pack {
    pub fn open(path: &Path) -> Result<Self> {
        let read = || {
            let file = File::open(path)?;
            let index = unless_damaged(read_index(&file))?.flatten();
            let has_index = index.is_some();
            let entries = index.map_or_else(|| scan(&file), Ok)?;
            io::Result::Ok(Self { path: path.to_owned(), entries, has_index })
        };
        read().with_context(|| format!("cannot read {}", path.display()))
    }

    /// Whether the entry before the blob is whole, which matters only once the index is not.
    pub fn has_spare(&self, entry: &Entry) -> bool {
        let read = |file| read_at(&file, entry.offset - ENTRY_BYTES as u64, ENTRY_BYTES);
        File::open(&self.path).and_then(read).is_ok_and(|spare| spare == entry.encode())
    }

    /// `None` if the blob is damaged.
    pub fn read(&self, entry: &Entry) -> Result<Option<Bytes>> {
        // Opened anew, since any number of packs may be in use at once.
        let bytes = File::open(&self.path).and_then(|file| read_at(&file, entry.offset, entry.len as usize));
        let bytes = unless_damaged(bytes).with_context(|| format!("cannot read {}", self.path.display()))?;
        Ok(bytes.filter(|bytes| crc32c::crc32c(bytes) == entry.crc).map(Bytes::from))
    }
}

fn read_at(file: &File, offset: u64, len: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    file.read_exact_at(&mut bytes, offset).and(Ok(bytes))
}

fn read_index(file: &File) -> io::Result<Option<Vec<Entry>>> {
    let Some(end) = file.metadata()?.len().checked_sub(END_BYTES as u64) else { return Ok(None) };
    let mut tail = Bytes::from(read_at(file, end, END_BYTES)?);
    let (count, crc) = (tail.get_u32() as usize, tail.get_u32());
    let start = end.checked_sub((count * ENTRY_BYTES) as u64).filter(|_| (1..=MAX_BLOBS).contains(&count));
    let Some(start) = start else { return Ok(None) };
    let (index, mut at) = (read_at(file, start, count * ENTRY_BYTES)?, 0);
    let entries = index.chunks(ENTRY_BYTES).map(|bytes| {
        let entry = Entry::decode(bytes, at);
        at = entry.end();
        entry
    });
    let entries: Vec<_> = entries.collect();
    Ok((crc32c::crc32c(&index) == crc && at == start).then_some(entries))
}

/// The blobs up to the first entry that makes no sense.
fn scan(file: &File) -> io::Result<Vec<Entry>> {
    let (mut entries, len) = (Vec::<Entry>::new(), file.metadata()?.len());
    while entries.len() < MAX_BLOBS {
        let at = entries.last().map_or(0, Entry::end);
        let Some(bytes) = unless_damaged(read_at(file, at, ENTRY_BYTES))? else { break };
        let entry = Entry::decode(&bytes, at);
        let is_in_order = entries.last().is_none_or(|last| last.id < entry.id);
        if !is_in_order || entry.len as usize > MAX_BLOB_BYTES || entry.end() > len {
            break;
        }
        entries.push(entry);
    }
    Ok(entries)
}

/// Writes blobs, which come in the order of their ids, into as many packs as they need.
pub struct Packer {
    folder: PathBuf,
    open: Option<(BufWriter<File>, Unfinished)>,
    entries: Vec<Entry>,
}

impl Packer {
    pub fn new(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), open: None, entries: Vec::new() }
    }

    pub fn add(&mut self, id: BlobId, crc: u32, bytes: &[u8]) -> Result<()> {
        let (file, path) = match &mut self.open {
            Some(open) => open,
            closed => {
                create_folder(&self.folder)
                    .with_context(|| format!("cannot make {}", self.folder.display()))?;
                let path = self.folder.join(UNFINISHED);
                closed.insert((BufWriter::with_capacity(MIB, files::create(&path)?), Unfinished(path)))
            }
        };
        let offset = self.entries.last().map_or(0, Entry::end) + ENTRY_BYTES as u64;
        let entry = Entry { id, len: bytes.len() as u32, crc, offset };
        let written = file.write_all(&entry.encode()).and_then(|()| file.write_all(bytes));
        written.with_context(|| format!("cannot write {}", path.0.display()))?;
        self.entries.push(entry);
        if entry.end() >= PACK_BYTES || self.entries.len() == MAX_BLOBS { self.finish() } else { Ok(()) }
    }

    /// Returns once all that was added is synced, has been read back, and has its name.
    pub fn finish(&mut self) -> Result<()> {
        let entries = std::mem::take(&mut self.entries);
        let (Some((mut file, unfinished)), Some(first), Some(last)) =
            (self.open.take(), entries.first(), entries.last())
        else {
            return Ok(());
        };
        let (path, index) = (&unfinished.0, entries.iter().flat_map(Entry::encode).collect::<Vec<_>>());
        let end = [entries.len() as u32, crc32c::crc32c(&index)].map(u32::to_be_bytes).concat();
        let written = file.write_all(&[index, end].concat()).and_then(|()| file.flush());
        written
            .and_then(|()| files::settle(file.get_ref()))
            .with_context(|| format!("cannot write {}", path.display()))?;

        let pack = Pack::open(path)?;
        ensure!(pack.has_index, files::not_as_written(path));
        for entry in &pack.entries {
            ensure!(pack.read(entry)?.is_some(), files::not_as_written(path));
        }
        let name = format!("{}-{}-{:016x}.pack", first.id, last.id, u64::from_le_bytes(random_bytes()));
        let named = std::fs::rename(path, self.folder.join(name)).and_then(|()| sync_folder(&self.folder));
        named.with_context(|| format!("cannot name {}", path.display()))
    }
}
