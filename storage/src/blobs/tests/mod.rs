//! Blobs on a disk that fails, and through restarts.

mod compacting;
mod power;
mod recovery;
mod upkeep;
mod writing;

use std::time::{Duration, Instant};

use bytes::Bytes;
use penncloud_common::ids::{AccountId, BlobId};
use penncloud_common::model::Owner;

use super::*;
use crate::space::Space;
use crate::testing::{Rig, edit, noise};

const LARGE: usize = MAX_PACKED_BYTES + 1;

struct Running {
    blobs: Arc<Blobs>,
    scope: Scope,
    /// How many places of damage its start reported.
    damage: usize,
}

#[derive(Clone)]
struct Sample {
    blob: NewBlob,
    content: Bytes,
}

fn sample(content: Vec<u8>) -> Sample {
    let (len, crc) = (content.len() as u64, crc32c::crc32c(&content));
    let owner = Owner { account: AccountId(7), epoch: 3 };
    Sample {
        blob: NewBlob { id: BlobId::generate(), owner, len, crc, nodes: Vec::new() },
        content: content.into(),
    }
}

fn samples(lengths: impl IntoIterator<Item = usize>) -> Vec<Sample> {
    lengths.into_iter().map(|len| sample(noise(len))).collect()
}

fn lose_indexes(rig: &Rig) {
    rig.files("volumes", ".idx").iter().for_each(|file| std::fs::remove_file(file).unwrap());
}

/// A time at which compaction waits for nothing.
fn later() -> Instant {
    static LATER: std::sync::LazyLock<Instant> =
        std::sync::LazyLock::new(|| Instant::now() + Duration::from_hours(24));
    *LATER
}

async fn until(is_so: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !is_so() {
        assert!(Instant::now() < deadline, "it never happened");
        tokio::time::sleep(Duration::from_millis(1)).await;
    }
}

impl Rig {
    fn start(&self) -> Running {
        self.start_with(None, VOLUME_BYTES)
    }

    fn start_with(&self, limit: Option<u64>, volume_bytes: u64) -> Running {
        Running::start(&self.root, self.cluster, limit, volume_bytes)
    }
}

impl Running {
    fn start(root: &Folder, cluster: ClusterId, limit: Option<u64>, volume_bytes: u64) -> Self {
        let mut recovery = Recovery { space: Space::new(limit), cluster: Some(cluster), damage: 0 };
        let (recovered, scope) = (RecoveredBlobs::recover(root, &mut recovery).unwrap(), Scope::new("test"));
        recovery.space.measure(root).unwrap();
        let blobs = RecoveredBlobs { volume_bytes, ..recovered }.start(&scope, cluster, ());
        Self { blobs, scope, damage: recovery.damage }
    }

    async fn store(&self, sample: &Sample) -> Result<()> {
        self.blobs.store(&sample.blob, sample.content.clone().into()).await
    }

    async fn store_noise(&self, lengths: &[usize]) -> Vec<Sample> {
        let samples = samples(lengths.iter().copied());
        for sample in &samples {
            self.store(sample).await.unwrap();
        }
        samples
    }

    async fn read(&self, sample: &Sample, offset: u64, len: u64) -> Result<Bytes> {
        self.blobs.read(sample.blob.id, offset, len).await?.collect(MAX_BLOB_BYTES).await
    }

    /// Which of them can be read. Wrong bytes fail the test.
    async fn serves(&self, samples: &[Sample]) -> Vec<bool> {
        let mut served = Vec::new();
        for sample in samples {
            let read = self.read(sample, 0, sample.blob.len).await;
            assert!(read.iter().all(|bytes| *bytes == sample.content), "wrong bytes");
            served.push(read.is_ok());
        }
        served
    }

    async fn serves_all(&self, samples: &[Sample]) -> bool {
        !self.serves(samples).await.contains(&false)
    }

    /// The copy's id and content. It waits for no thread, which keeps thousands of starts quick.
    fn read_directly(&self, id: BlobId) -> Option<(u64, Vec<u8>)> {
        let (copy, mut content) = (self.blobs.open(self.blobs.shelf.find(id)?, false).ok()?, Vec::new());
        copy.read_all(|block| content.extend_from_slice(block)).ok()?;
        Some((self.blobs.examine(id, false).ok()??.copy.copy, content))
    }

    fn copy_id(&self, sample: &Sample) -> u64 {
        self.blobs.examine(sample.blob.id, false).unwrap().unwrap().copy.copy
    }

    fn damaged_ids(&self) -> Vec<BlobId> {
        self.blobs.inventory(None, true, usize::MAX).iter().map(|held| held.id).collect()
    }

    fn used(&self) -> u64 {
        self.blobs.shelf.space.used()
    }

    async fn discard(&self, samples: impl IntoIterator<Item = &Sample>) {
        let copies = samples.into_iter().map(|sample| (sample.blob.id, self.copy_id(sample)));
        self.blobs.discard(copies.collect()).await.unwrap();
    }

    fn compaction(&self, batch_bytes: u64) -> Compaction {
        let mut compaction = Compaction::new(self.blobs.clone());
        compaction.batch_bytes = batch_bytes;
        compaction
    }

    async fn compact(&self) {
        let mut compaction = Compaction::new(self.blobs.clone());
        while compaction.advance(later()).await.unwrap() {}
    }

    async fn stop(self) {
        drop(self.blobs);
        self.scope.stop();
        self.scope.finished().await;
    }
}
