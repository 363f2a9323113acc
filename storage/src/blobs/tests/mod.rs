//! Blobs on a disk that fails, and through restarts.

mod recovery;
mod writing;

use bytes::Bytes;
use penncloud_common::ids::{AccountId, BlobId};
use penncloud_common::model::Owner;

use super::*;
use crate::testing::{Rig, edit, noise};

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

impl Rig {
    fn start(&self) -> Running {
        self.start_with(None, VOLUME_BYTES)
    }

    fn start_with(&self, limit: Option<u64>, volume_bytes: u64) -> Running {
        let (mut recovery, scope) = (self.recovery(limit), Scope::new("test"));
        let recovered = RecoveredBlobs::recover(&self.root, &mut recovery).unwrap();
        recovery.space.measure(&self.root).unwrap();
        let blobs = RecoveredBlobs { volume_bytes, ..recovered }.start(&scope, self.cluster, ());
        Running { blobs, scope, damage: recovery.damage }
    }
}

impl Running {
    async fn store(&self, sample: &Sample) -> Result<()> {
        self.blobs.store(&sample.blob, sample.content.clone().into()).await
    }

    async fn store_noise(&self, lengths: &[usize]) -> Vec<Sample> {
        let samples: Vec<_> = lengths.iter().map(|&len| sample(noise(len))).collect();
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

    async fn stop(self) {
        drop(self.blobs);
        self.scope.stop();
        self.scope.finished().await;
    }
}
