//! Gives back the space of discarded and replaced copies, one volume at a time.
//!
//! The volume's blobs go to the packer in batches, keeping their copies' ids. Once a batch is synced, a hole is
//! punched where it was, so the work needs room for one batch only. The emptied volume is removed. A damaged
//! blob stays where it is, and keeps its volume until it has been mended or discarded.

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};

use penncloud_common::jobs::{Job, Next};
use penncloud_common::model::MAX_BLOB_BYTES;
use penncloud_common::units::{KIB, MIB, Size};
use penncloud_common::{Error, Result};

use super::catalog::Entry;
use super::packer::Packing;
use super::volume::{self, Volume};
use super::{Blobs, index};
use crate::records::{LABEL_BYTES, Record};

const LOOK_INTERVAL: Duration = Duration::from_millis(500);
/// How long a discard may stay out of the index files, and so come back after a crash.
const SAVE_INTERVAL: Duration = Duration::from_secs(5);
/// How long a volume waits whose blobs found no room.
const RETRY_TIME: Duration = Duration::from_secs(5);
/// Users' blobs share the packer's syncs with a batch, so it is small.
const BATCH_BYTES: u64 = MIB as u64;
/// Holes keep to whole blocks of the file system, so that making one rewrites no byte of a neighbour.
const HOLE_BYTES: u64 = 4 * KIB as u64;

pub struct Compaction {
    blobs: Arc<Blobs>,
    pass: Option<Pass>,
    saved: Instant,
    /// Since the start.
    freed: u64,
    pub(super) batch_bytes: u64,
}

/// The work on one volume. Both lists are by offset, and all else in the volume is garbage.
struct Pass {
    volume: u32,
    kept: Vec<Entry>,
    pending: VecDeque<Entry>,
    batch_bytes: u64,
    /// Whether the disk has been full, so that all the garbage was punched out at once.
    is_hollow: bool,
    freed: u64,
}

impl Job for Compaction {
    const NAME: &'static str = "compaction";

    async fn step(&mut self) -> Result<Next> {
        if self.saved.elapsed() >= SAVE_INTERVAL {
            self.save().await?;
        }
        Ok(if self.advance(Instant::now()).await? { Next::Now } else { Next::After(LOOK_INTERVAL) })
    }

    fn report(&self) -> String {
        match &self.pass {
            Some(pass) => format!("volume {}: {} blobs to move", pass.volume, pass.pending.len()),
            None if self.freed > 0 => format!("{} freed since the start", Size(self.freed)),
            None => "nothing to free".into(),
        }
    }
}

impl Compaction {
    pub fn new(blobs: Arc<Blobs>) -> Self {
        Self { blobs, pass: None, saved: Instant::now(), freed: 0, batch_bytes: BATCH_BYTES }
    }

    pub(super) async fn save(&mut self) -> Result<()> {
        self.saved = Instant::now();
        let save = |blobs: &Blobs| {
            blobs.shelf.save_indexes(|volume| !volume.is_open || volume.indexed.is_none());
            blobs.shelf.save_marks();
            Ok(())
        };
        self.blobs.blocking(save).await
    }

    /// Does one step, and returns whether there was any to do. After an error, the volume is begun anew.
    pub(super) async fn advance(&mut self, now: Instant) -> Result<bool> {
        let Some(pass) = self.pass.take() else {
            let Some(volume) = self.blobs.choose_volume(now) else { return Ok(false) };
            let batch_bytes = self.batch_bytes;
            self.pass =
                Some(self.blobs.blocking(move |blobs| Pass::begin(blobs, volume, batch_bytes)).await?);
            return Ok(true);
        };
        if pass.pending.is_empty() {
            self.freed += self.blobs.blocking(move |blobs| pass.finish(blobs)).await?;
        } else {
            self.pass = self.move_batch(pass, now).await?;
        }
        Ok(true)
    }

    async fn move_batch(&self, mut pass: Pass, now: Instant) -> Result<Option<Pass>> {
        let read = move |blobs: &Blobs| pass.read_batch(blobs).map(|batch| (pass, batch));
        let (mut pass, batch) = self.blobs.blocking(read).await?;
        let (count, bytes) = (batch.len(), batch.iter().map(Packing::bytes).sum());
        let moving: Vec<_> = batch.iter().filter_map(|packing| packing.moved).collect();
        match self.blobs.pack(batch, self.blobs.shelf.space.overdraw(bytes)?).await {
            Ok(()) => {}
            Err(Error::NoSpace) if pass.is_hollow && count == 1 => {
                self.blobs.shelf.update_volume(pass.volume, |volume| volume.settle(Some(now + RETRY_TIME)));
                return Ok(None);
            }
            Err(Error::NoSpace) => {
                moving.into_iter().rev().for_each(|entry| pass.pending.push_front(entry));
                (pass.is_hollow, pass.batch_bytes) = (true, if pass.is_hollow { bytes / 4 } else { bytes });
                return self.blobs.blocking(move |blobs| pass.punch(blobs, usize::MAX)).await.map(Some);
            }
            Err(error) => return Err(error),
        }
        pass.batch_bytes = self.batch_bytes.min(pass.batch_bytes.max(bytes) * 2);
        self.blobs.blocking(move |blobs| pass.punch(blobs, 1)).await.map(Some)
    }
}

impl Blobs {
    fn choose_volume(&self, now: Instant) -> Option<u32> {
        self.shelf.space.check_writable().ok()?;
        let catalog = self.shelf.catalog.read();
        let garbage: u64 = catalog.volumes.values().map(Volume::garbage).sum();
        let is_space_short = self.shelf.space.free() < garbage + MAX_BLOB_BYTES as u64;
        let worthy =
            catalog.volumes.values().filter(|volume| volume.is_worth_compacting(now, is_space_short));
        worthy.max_by_key(|volume| volume.garbage_share()).map(|volume| volume.name.number)
    }
}

impl Pass {
    fn begin(blobs: &Blobs, volume: u32, batch_bytes: u64) -> Result<Self> {
        blobs.packer.seal(volume)?;
        // Or a start after a crash would list the garbage again, and find holes in its place.
        blobs.shelf.save_indexes(|other| other.name.number == volume);
        let pending = blobs.shelf.entries_of([volume].into_iter()).into_values().flatten().collect();
        Ok(Self { volume, kept: Vec::new(), pending, batch_bytes, is_hollow: false, freed: 0 })
    }

    /// Takes the next blobs off `pending`. A damaged one is taken only at the front, which keeps the lists in order.
    fn read_batch(&mut self, blobs: &Blobs) -> Result<Vec<Packing>> {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while let Some(&entry) = self.pending.front()
            && (batch.is_empty() || bytes + entry.place.bytes() <= self.batch_bytes)
        {
            match read_record(blobs, entry)? {
                Some(record) => {
                    bytes += entry.place.bytes();
                    batch.push(Packing { record, moved: Some(entry) });
                }
                None if !blobs.shelf.catalog.read().is_current(entry) => {}
                None if batch.is_empty() => self.kept.push(entry),
                None => break,
            }
            self.pending.pop_front();
        }
        Ok(batch)
    }

    /// Frees the garbage before the first `ahead` pending blobs, or before the volume's end if there are fewer.
    fn punch(mut self, blobs: &Blobs, ahead: usize) -> Result<Self> {
        let Some(end) = blobs.shelf.update_volume(self.volume, |volume| volume.end) else { return Ok(self) };
        let Ok((file, _)) = blobs.shelf.open_volume(self.volume, false) else { return Ok(self) };
        let records = self.kept.iter().chain(self.pending.iter().take(ahead));
        let bounds = records.map(|entry| (u64::from(entry.place.offset), entry.place.end()));
        let (mut gap_start, mut punched) = (LABEL_BYTES, 0);
        for (gap_end, next_start) in bounds.chain((self.pending.len() < ahead).then_some((end, end))) {
            let hole = gap_start.next_multiple_of(HOLE_BYTES)..gap_end / HOLE_BYTES * HOLE_BYTES;
            // Where the file system makes no holes, the space comes back with the volume's removal.
            if !hole.is_empty() && file.punch(hole.clone()).is_ok() {
                punched += hole.end - hole.start;
            }
            gap_start = next_start;
        }
        self.shrink(blobs, (end - LABEL_BYTES).saturating_sub(punched));
        Ok(self)
    }

    fn shrink(&mut self, blobs: &Blobs, occupied: u64) {
        blobs.shelf.update_volume(self.volume, |volume| {
            let freed = volume.occupied.saturating_sub(occupied);
            volume.occupied -= freed;
            self.freed += freed;
            blobs.shelf.space.release(freed);
        });
    }

    /// Returns how many bytes the pass has freed.
    fn finish(mut self, blobs: &Blobs) -> Result<u64> {
        let shelf = &blobs.shelf;
        let emptied = shelf.update_volume(self.volume, |volume| {
            if volume.live > 0 {
                volume.settle(None);
            }
            (volume.live == 0).then_some(volume.name)
        });
        let Some(name) = emptied.flatten() else { return Ok(self.freed) };
        // An empty index outlasts the volume, so that no crash makes either of them look damaged.
        shelf.save_indexes(|volume| volume.name == name);
        let _indexing = shelf.indexing.lock();
        let remove = |extension| match shelf.volumes.remove(&name.with(extension)) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => Err(cause),
            _ => shelf.volumes.sync(),
        };
        remove(volume::EXTENSION)
            .and_then(|()| remove(index::EXTENSION))
            .map_err(|cause| shelf.space.write_failed(cause))?;
        self.shrink(blobs, 0);
        // Closing the file frees its blocks, which is too slow for the catalog's lock.
        let _removed = shelf.catalog.write().volumes.remove(&self.volume);
        Ok(self.freed)
    }
}

/// `None` if the copy is damaged, or is no longer the blob's.
fn read_record(blobs: &Blobs, entry: Entry) -> Result<Option<Record>> {
    let is_marked = || blobs.shelf.catalog.read().mark_of(entry).is_some();
    if is_marked() || !blobs.shelf.catalog.read().is_current(entry) {
        return Ok(None);
    }
    let read = || -> io::Result<Record> {
        let (copy, mut content) = (blobs.open(entry, false)?, Vec::with_capacity(entry.place.len as usize));
        copy.read_all(|block| content.extend_from_slice(block))?;
        Ok(Record::new(copy.header.subject, &content))
    };
    read().map(Some).or_else(|cause| match blobs.blame(entry, &cause) {
        Err(error) if !is_marked() => Err(error),
        _ => Ok(None),
    })
}
