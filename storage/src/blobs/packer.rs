//! The one thread that writes volumes. All the blobs that wait while it syncs share its next sync.
//!
//! A start takes a blob's last record for its copy. So a moved record is never written after a newer copy.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;
use penncloud_common::Result;
use penncloud_common::ids::ClusterId;
use penncloud_common::units::{KIB, MIB};
use tokio::sync::{mpsc, oneshot};

use super::catalog::{Entry, Place};
use super::shelf::Shelf;
use super::volume::{self, Condition, Volume};
use crate::records::{Appender, FileName, Record, Subject, record_bytes};
use crate::space::Claim;

/// A volume that has reached this takes no further batch. It bounds what a start after a crash must read.
pub const VOLUME_BYTES: u64 = 128 * MIB as u64;
const BATCH_BYTES: u64 = 4 * MIB as u64;
/// After a larger batch, writing zeros ahead would cost more than it saves.
const SMALL_BATCH_BYTES: u64 = 256 * KIB as u64;

const _: () = assert!(VOLUME_BYTES + 2 * BATCH_BYTES < u32::MAX as u64, "offsets are kept in 32 bits");

/// Records that are written together, or not at all.
pub struct Waiting {
    pub records: Vec<Packing>,
    pub claim: Claim,
    pub synced: oneshot::Sender<Result<()>>,
}

pub struct Packing {
    pub record: Record,
    /// Set if this is no new copy, but that one on its way out of its volume.
    pub moved: Option<Entry>,
}

impl Packing {
    pub fn bytes(&self) -> u64 {
        record_bytes(self.record.header.len.into())
    }
}

struct Output {
    volume: Option<Appender>,
    last_number: u32,
}

pub struct Packer {
    shelf: Arc<Shelf>,
    cluster: ClusterId,
    volume_bytes: u64,
    output: Mutex<Output>,
}

impl Packer {
    pub fn new(shelf: Arc<Shelf>, cluster: ClusterId, volume: Option<Appender>, volume_bytes: u64) -> Self {
        let last_number = shelf.catalog.read().volumes.keys().last().copied().unwrap_or(0);
        Self { shelf, cluster, volume_bytes, output: Mutex::new(Output { volume, last_number }) }
    }

    /// Blocks until the queue has closed and everything is saved.
    pub fn run(&self, mut queue: mpsc::Receiver<Waiting>) {
        while let Some(first) = queue.blocking_recv() {
            let size = |waiting: &Waiting| waiting.records.iter().map(Packing::bytes).sum::<u64>();
            let (mut bytes, mut batch) = (size(&first), vec![first]);
            while bytes < BATCH_BYTES
                && let Ok(next) = queue.try_recv()
            {
                bytes += size(&next);
                batch.push(next);
            }
            let written = self.with_output(|output| self.write(output, &batch, bytes));
            for Waiting { claim, synced, .. } in batch {
                if written.is_ok() {
                    claim.keep()
                } else {
                    drop(claim)
                }
                synced.send(written.clone()).ok();
            }
        }
        self.with_output(|output| self.close_volume(output)).ok();
        self.shelf.save_indexes(|_| true);
        self.shelf.save_marks();
    }

    /// Makes sure that this volume gets no further record.
    pub fn seal(&self, number: u32) -> Result<()> {
        self.with_output(|output| match &output.volume {
            Some(volume) if volume.name().number == number => self.close_volume(output),
            _ => Ok(()),
        })
    }

    fn with_output(&self, write: impl FnOnce(&mut Output) -> io::Result<()>) -> Result<()> {
        let mut output = self.output.lock();
        self.shelf.space.check_writable()?;
        write(&mut output).map_err(|cause| self.shelf.space.write_failed(cause))
    }

    fn write(&self, output: &mut Output, batch: &[Waiting], bytes: u64) -> io::Result<()> {
        let records = self.without_outdated_moves(batch);
        let skipped = bytes - records.iter().map(|packing| packing.bytes()).sum::<u64>();
        if !records.is_empty() {
            self.append(output, records, bytes)?;
        }
        self.shelf.space.release(skipped);
        Ok(())
    }

    fn append(&self, output: &mut Output, records: Vec<&Packing>, bytes: u64) -> io::Result<()> {
        let appender = self.volume_with_room(output)?;
        let offsets = appender.append(records.iter().map(|packing| &packing.record))?;
        if bytes <= SMALL_BATCH_BYTES {
            appender.preallocate()?;
        }
        appender.sync()?;

        let (number, mut catalog) = (appender.name().number, self.shelf.catalog.write());
        let mut has_garbage = false;
        for (Packing { record, moved }, offset) in records.into_iter().zip(offsets) {
            let Subject::Blob { id, owner, .. } = record.header.subject else {
                unreachable!("only blobs are packed")
            };
            // It may have been discarded during the sync.
            if moved.is_none_or(|moved| catalog.is_current(moved)) {
                let place = Place::packed(number, offset as u32, record.header.len);
                catalog.insert(Entry { id, account: owner.account, place });
            } else {
                has_garbage = true;
            }
        }
        let volume = catalog.volumes.get_mut(&number).expect("an open volume is not removed");
        let added = appender.end() - volume.end;
        (volume.end, volume.occupied) = (appender.end(), volume.occupied + added);
        if has_garbage {
            volume.note_garbage();
        }
        Ok(())
    }

    fn without_outdated_moves<'a>(&self, batch: &'a [Waiting]) -> Vec<&'a Packing> {
        let all = batch.iter().flat_map(|waiting| &waiting.records);
        if all.clone().all(|packing| packing.moved.is_none()) {
            return all.collect();
        }
        let new = all.clone().filter(|packing| packing.moved.is_none());
        let replaced: HashSet<_> = new.filter_map(|packing| packing.record.header.blob()).collect();
        let catalog = self.shelf.catalog.read();
        let is_wanted = |moved: Entry| catalog.is_current(moved) && !replaced.contains(&moved.id);
        all.filter(|packing| packing.moved.is_none_or(is_wanted)).collect()
    }

    fn volume_with_room<'a>(&self, output: &'a mut Output) -> io::Result<&'a mut Appender> {
        if let Some(appender) = &output.volume {
            let condition = self.shelf.catalog.read().volumes[&appender.name().number].condition;
            if appender.end() >= self.volume_bytes || condition != Condition::Sound {
                self.close_volume(output)?;
            }
        }
        match &mut output.volume {
            Some(appender) => Ok(appender),
            none => {
                let name = FileName::generate(output.last_number + 1);
                output.last_number = name.number;
                let appender = Appender::create(&self.shelf.volumes, name, volume::EXTENSION, self.cluster)?;
                let mut volume = Volume::new(name);
                volume.is_open = true;
                self.shelf.catalog.write().volumes.insert(name.number, volume);
                Ok(none.insert(appender))
            }
        }
    }

    fn close_volume(&self, output: &mut Output) -> io::Result<()> {
        if let Some(mut appender) = output.volume.take() {
            self.shelf.update_volume(appender.name().number, |volume| volume.is_open = false);
            appender.trim()?;
        }
        Ok(())
    }
}
