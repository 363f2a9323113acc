//! The node's blobs: small ones packed into volumes, large ones in files of their own.
//!
//! - `store` returns only when the blob is synced, and a blob that fails leaves nothing.
//! - A blob never changes. Storing the same bytes again makes a new copy, which takes the old one's place.
//! - A copy has a random id, which it keeps when it is moved. Only a discard that names this id drops it.

mod catalog;
mod compaction;
mod copy;
mod index;
mod large;
mod listing;
mod packer;
mod read;
mod scrub;
mod shelf;
mod startup;
#[cfg(test)]
mod tests;
mod upkeep;
mod volume;

use std::sync::Arc;

use penncloud_common::folder::StartError;
use penncloud_common::ids::{ClusterId, random_bytes};
use penncloud_common::model::{MAX_BLOB_BYTES, NewBlob};
use penncloud_common::scope::Scope;
use penncloud_common::units::MIB;
use penncloud_common::wire::Body;
use penncloud_common::{Error, Result};
use tokio::sync::{mpsc, oneshot};

pub use self::compaction::Compaction;
pub use self::listing::Listing;
use self::packer::{Packer, Packing, VOLUME_BYTES, Waiting};
pub use self::scrub::Scrub;
use self::shelf::Shelf;
use crate::disk::Folder;
use crate::records::{Appender, Header, Record, Recovery, Subject, record_bytes};
use crate::space::Claim;
use crate::workers::Workers;

const MAX_PACKED_BYTES: usize = MIB;
const QUEUED_BLOBS: usize = 1024;

/// Blobs that have been recovered, and wait to be told their cluster.
pub struct RecoveredBlobs {
    shelf: Arc<Shelf>,
    volume: Option<Appender>,
    volume_bytes: u64,
}

impl RecoveredBlobs {
    pub fn recover(root: &Folder, recovery: &mut Recovery) -> Result<Self, StartError> {
        let (shelf, volume) = startup::recover(root, recovery)?;
        Ok(Self { shelf: Arc::new(shelf), volume, volume_bytes: VOLUME_BYTES })
    }

    /// Tells how many copies are known to be damaged, also after the start.
    pub fn damage_gauge(&self) -> impl Fn() -> u64 + Send + Sync + use<> {
        let shelf = self.shelf.clone();
        move || shelf.catalog.read().damaged() as u64
    }

    /// `lock` is held until the last write, which follows the drop of the result.
    pub fn start(self, scope: &Scope, cluster: ClusterId, lock: impl Send + 'static) -> Arc<Blobs> {
        let Self { shelf, volume, volume_bytes } = self;
        let packer = Arc::new(Packer::new(shelf.clone(), cluster, volume, volume_bytes));
        let ((queue, queued), running) = (mpsc::channel(QUEUED_BLOBS), packer.clone());
        scope.spawn_blocking(move || {
            running.run(queued);
            drop(lock);
        });
        let [readers, writers, upkeepers] = std::array::from_fn(|_| Workers::new(scope));
        Arc::new(Blobs { shelf, cluster, packer, queue, readers, writers, upkeepers })
    }
}

pub struct Blobs {
    shelf: Arc<Shelf>,
    cluster: ClusterId,
    packer: Arc<Packer>,
    queue: mpsc::Sender<Waiting>,
    /// Apart, so that neither slow syncs nor the keeper hold up a read.
    readers: Workers,
    writers: Workers,
    upkeepers: Workers,
}

impl Blobs {
    pub async fn store(self: &Arc<Self>, blob: &NewBlob, content: Body) -> Result<()> {
        self.write(blob, content, false).await
    }

    /// Like `store`, but a copy that replaces another may pass the limit, so that a full node can be mended.
    pub async fn mend(self: &Arc<Self>, blob: &NewBlob, content: Body) -> Result<()> {
        self.write(blob, content, self.shelf.find(blob.id).is_some()).await
    }

    async fn write(self: &Arc<Self>, blob: &NewBlob, content: Body, may_overdraw: bool) -> Result<()> {
        if blob.len > MAX_BLOB_BYTES as u64 {
            return Err(Error::too_large(format!("a blob is at most {MAX_BLOB_BYTES} bytes")));
        }
        if blob.len != content.len() {
            return Err(Error::bad_request("the content's length is not the blob's"));
        }
        let subject =
            Subject::Blob { id: blob.id, owner: blob.owner, copy: u64::from_le_bytes(random_bytes()) };
        let header = Header { subject, len: blob.len as u32, crc: blob.crc };
        self.check_id(blob).await?;
        let (space, bytes) = (&self.shelf.space, record_bytes(blob.len));
        let claim = if may_overdraw { space.overdraw(bytes) } else { space.claim(bytes) }?;
        if blob.len > MAX_PACKED_BYTES as u64 {
            return Box::pin(self.store_large(blob, header, claim, content)).await;
        }
        let record = Record::new(subject, &content.collect(MAX_PACKED_BYTES).await?);
        check_crc(&header, record.header.crc)?;
        self.pack(vec![Packing { record, moved: None }], claim).await
    }

    async fn check_id(self: &Arc<Self>, blob: &NewBlob) -> Result<()> {
        let Some(held) = self.shelf.find(blob.id) else { return Ok(()) };
        let crc =
            self.blocking(move |blobs| Ok(blobs.open(held, false).ok().map(|copy| copy.header.crc))).await?;
        if (held.account, held.place.len.into(), crc.unwrap_or(blob.crc))
            != (blob.owner.account, blob.len, blob.crc)
        {
            return Err(Error::conflict("another blob has this id"));
        }
        Ok(())
    }

    async fn pack(&self, records: Vec<Packing>, claim: Claim) -> Result<()> {
        let stopped = || Error::unavailable("the node's writer has stopped");
        let (synced, outcome) = oneshot::channel();
        self.queue.send(Waiting { records, claim, synced }).await.map_err(|_| stopped())?;
        outcome.await.map_err(|_| stopped())?
    }

    /// For disk work that no user waits for. The packer's last saves come after it.
    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let blobs = self.clone();
        self.upkeepers.run(move || work(&blobs)).await
    }

    fn damaged(&self) -> usize {
        self.shelf.catalog.read().damaged()
    }
}

/// Temporary, because the bytes changed on their way and the sender still has them.
fn check_crc(announced: &Header, arrived: u32) -> Result<()> {
    if announced.crc == arrived {
        Ok(())
    } else {
        Err(Error::unavailable("the content does not match its checksum"))
    }
}
