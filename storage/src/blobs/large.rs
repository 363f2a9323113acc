//! A large blob is a file of one record, named `ID-ACCOUNT-LENGTH.blob`, so that a start need only list the folder.
//!
//! It is written under a draft's name and renamed once it is synced, so a file with its name is whole.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use bytes::Bytes;
use penncloud_common::Result;
use penncloud_common::folder::StartError;
use penncloud_common::ids::random_bytes;
use penncloud_common::model::NewBlob;
use penncloud_common::units::MIB;
use penncloud_common::wire::Body;

use super::catalog::{Entry, Place};
use super::{Blobs, check_crc};
use crate::disk::{DRAFT_SUFFIX, File, Folder, PAGE_BYTES};
use crate::records::{BLOCK_BYTES, Framer, Header, LABEL_BYTES, Label, Recovery};
use crate::space::Claim;
use crate::workers::Workers;

/// The file is never searched for records, so it needs no stamp of its own.
pub const STAMP: u64 = 0;
const WRITE_BYTES: usize = MIB;

pub fn file_name(Entry { id, account, place }: Entry) -> String {
    format!("{id}-{account}-{}.blob", place.len)
}

pub fn recover(folder: &Folder, recovery: &mut Recovery) -> Result<Vec<Entry>, StartError> {
    let mut entries = Vec::new();
    for name in folder.list().map_err(|cause| StartError::unusable(&folder.path, cause))? {
        let Some(entry) = parse_name(&name) else { continue };
        if recovery.cluster.is_none()
            && let Ok(file) = folder.open(&name)
        {
            recovery.check_label(folder, &name, &*file)?;
        }
        entries.push(entry);
    }
    Ok(entries)
}

pub fn parse_name(name: &str) -> Option<Entry> {
    let (id, rest) = name.strip_suffix(".blob")?.split_once('-')?;
    let (account, len) = rest.split_once('-')?;
    Some(Entry {
        id: id.parse().ok()?,
        account: account.parse().ok()?,
        place: Place::large(0, len.parse().ok()?),
    })
}

impl Blobs {
    pub(super) async fn store_large(
        &self,
        blob: &NewBlob,
        header: Header,
        claim: Claim,
        mut content: Body,
    ) -> Result<()> {
        let mut draft = Draft::new(self.shelf.large.clone(), self.writers.clone());
        let (mut framer, mut filling, mut full) =
            (Framer::new(header.len.into()), Pages::new(), Pages::new());
        filling.buffer.extend([Label::encode(self.cluster), header.encode(STAMP, LABEL_BYTES)].concat());
        let mut unframed = Bytes::new();
        while !(content.is_empty() && unframed.is_empty()) {
            let space = self.shelf.space.clone();
            let write = move || {
                draft.write_pages(full.bytes()).map_err(|cause| space.write_failed(cause))?;
                Ok((draft, full))
            };
            let fill = async {
                while filling.bytes().len() < WRITE_BYTES && !(content.is_empty() && unframed.is_empty()) {
                    if unframed.is_empty() {
                        unframed = content.next_chunk().await?.unwrap_or_default();
                    }
                    framer.push(
                        &unframed.split_to(unframed.len().min(BLOCK_BYTES as usize)),
                        &mut filling.buffer,
                    );
                }
                Ok(())
            };
            // The disk takes one buffer while the next arrives.
            ((draft, full), ()) = tokio::try_join!(self.writers.run(write), fill)?;
            std::mem::swap(&mut filling, &mut full);
            full.move_part_page_to(&mut filling);
        }
        drop(content);
        check_crc(&header, framer.crc())?;

        let place = Place::large(self.shelf.last_large.fetch_add(1, Relaxed).wrapping_add(1), header.len);
        let (shelf, entry) = (self.shelf.clone(), Entry { id: blob.id, account: blob.owner.account, place });
        let finish = move || {
            let failed = |cause| shelf.space.write_failed(cause);
            shelf.space.check_writable()?;
            draft.write_pages(full.bytes()).and_then(|()| draft.finish(filling.bytes())).map_err(failed)?;
            let _name = shelf.lock_large(entry.id);
            draft.rename(&file_name(entry)).map_err(failed)?;
            claim.keep();
            let replaced = shelf.catalog.write().insert(entry);
            shelf.space.release(replaced.map_or(0, |replaced| replaced.place.bytes()));
            Ok(())
        };
        self.writers.run(finish).await
    }
}

/// Bytes that begin at a page of memory, as a write past the system's cache needs.
struct Pages {
    /// It never grows past its capacity, which would move it.
    buffer: Vec<u8>,
    start: usize,
}

impl Pages {
    fn new() -> Self {
        let mut buffer = Vec::<u8>::with_capacity(WRITE_BYTES + BLOCK_BYTES as usize + 2 * PAGE_BYTES);
        let start = buffer.as_ptr().addr().wrapping_neg() % PAGE_BYTES;
        buffer.resize(start, 0);
        Self { buffer, start }
    }

    fn bytes(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// Leaves whole pages here, and only the rest in `next`.
    fn move_part_page_to(&mut self, next: &mut Self) {
        let end = self.buffer.len() - self.bytes().len() % PAGE_BYTES;
        next.buffer.truncate(next.start);
        next.buffer.extend(self.buffer.drain(end..));
    }
}

/// Removed when dropped unfinished.
struct Draft {
    folder: Folder,
    name: String,
    file: Option<Arc<dyn File>>,
    size: u64,
    workers: Workers,
}

impl Draft {
    fn new(folder: Folder, workers: Workers) -> Self {
        let name = format!("{:032x}{DRAFT_SUFFIX}", u128::from_le_bytes(random_bytes()));
        Self { folder, name, file: None, size: 0, workers }
    }

    fn file(&mut self) -> io::Result<Arc<dyn File>> {
        match &self.file {
            Some(file) => Ok(file.clone()),
            None => Ok(self.file.insert(self.folder.create(&self.name)?).clone()),
        }
    }

    fn write_pages(&mut self, bytes: &[u8]) -> io::Result<()> {
        let file = self.file()?;
        if !bytes.is_empty() {
            file.write_pages(self.size, bytes)?;
        }
        self.size += bytes.len() as u64;
        Ok(())
    }

    fn finish(&mut self, rest: &[u8]) -> io::Result<()> {
        let file = self.file()?;
        file.write(self.size, rest)?;
        file.sync()
    }

    fn rename(mut self, name: &str) -> io::Result<()> {
        self.folder.rename(&self.name, name)?;
        self.file = None;
        self.folder.sync()
    }
}

impl Drop for Draft {
    fn drop(&mut self) {
        if let Some(file) = self.file.take() {
            let (folder, name) = (self.folder.clone(), std::mem::take(&mut self.name));
            self.workers.run_detached(move || {
                if let Err(cause) = folder.remove(&name) {
                    tracing::warn!("cannot remove the draft {name}: {cause}");
                }
                drop(file);
            });
        }
    }
}
