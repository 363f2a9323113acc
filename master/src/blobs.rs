//! Content as runs of blobs, and for each blob, who refers to it and which nodes hold it.
//!
//! A blob's cell goes with its last reference, and leaves a [`Stray`] for the keeper to collect.

use std::collections::BTreeSet;
use std::sync::Arc;

use penncloud_common::commands::{BlobCount, CountBlobs};
use penncloud_common::ids::{BlobId, ServerNumber};
use penncloud_common::model::NewBlob;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::Master;
use crate::quota::Ledger;
use crate::table::{Key, Row, cells, damaged};

const CELLS_PER_SCAN: usize = 4096;

#[derive(Clone, Serialize, Deserialize)]
pub struct Span {
    pub blob: BlobId,
    pub offset: u64,
    pub len: u64,
}

/// Whoever stores one holds a reference to each of its blobs.
#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Content(pub Vec<Span>);

#[derive(Clone, Serialize, Deserialize)]
pub struct Blob {
    pub references: u64,
    pub len: u64,
    /// CRC-32C of all its bytes.
    pub crc: u32,
    pub nodes: Vec<ServerNumber>,
}

/// Copies of a blob that the row does not name.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Stray {
    /// When the last of them was noticed.
    pub since: Time,
    pub nodes: BTreeSet<ServerNumber>,
}

cells!(Blob = Blob, Stray = Stray);

pub fn blob_key(id: BlobId) -> Key<Blob> {
    Key::new().uuid(id.0)
}

pub fn stray_key(id: BlobId) -> Key<Stray> {
    Key::new().uuid(id.0)
}

impl Stray {
    pub async fn note(row: &mut Row, id: BlobId, nodes: &[ServerNumber]) -> Result<()> {
        if !nodes.is_empty() {
            let mut all = row.get(&stray_key(id)).await?.map(|stray| stray.nodes).unwrap_or_default();
            all.extend(nodes);
            row.put(&stray_key(id), &Self { since: row.now(), nodes: all });
        }
        Ok(())
    }
}

impl Blob {
    /// Takes it out of the row, whatever refers to it.
    pub async fn forget(&self, row: &mut Row, id: BlobId) -> Result<()> {
        row.remove(&blob_key(id));
        Stray::note(row, id, &self.nodes).await
    }

    pub async fn named_by(row: &Row, span: &Span) -> Result<Self> {
        row.get(&blob_key(span.blob)).await?.ok_or_else(|| damaged(format!("blob {} has no cell", span.blob)))
    }
}

/// Enters a blob that the nodes have synced, with one reference: the returned span's.
pub async fn record(row: &mut Row, blob: &NewBlob) -> Result<Span> {
    if blob.owner.account != row.account_id() {
        return Err(Error::conflict("the blob belongs to another account"));
    }
    if blob.owner.epoch < Ledger::of(row).await?.epoch {
        return Err(Error::unavailable("the blob was placed too long ago; send it again"));
    }
    if row.get(&blob_key(blob.id)).await?.is_some() {
        return Err(Error::conflict("the blob has been committed before"));
    }
    let nodes = blob.nodes.iter().map(|node| node.number).collect();
    row.put(&blob_key(blob.id), &Blob { references: 1, len: blob.len, crc: blob.crc, nodes });
    Ok(Span { blob: blob.id, offset: 0, len: blob.len })
}

impl Content {
    pub fn size(&self) -> u64 {
        self.0.iter().map(|span| span.len).sum()
    }

    /// The same bytes for a second holder.
    pub async fn share(&self, row: &mut Row) -> Result<Self> {
        for span in &self.0 {
            let blob = Blob::named_by(row, span).await?;
            row.put(&blob_key(span.blob), &Blob { references: blob.references + 1, ..blob });
        }
        Ok(self.clone())
    }

    pub async fn release(&self, row: &mut Row) -> Result<()> {
        for span in &self.0 {
            match Blob::named_by(row, span).await? {
                blob @ Blob { references: ..=1, .. } => blob.forget(row, span.blob).await?,
                blob => row.put(&blob_key(span.blob), &Blob { references: blob.references - 1, ..blob }),
            }
        }
        Ok(())
    }

    /// The nodes that hold any of it.
    pub async fn nodes(&self, row: &Row) -> Result<BTreeSet<ServerNumber>> {
        let mut nodes = BTreeSet::new();
        for span in &self.0 {
            nodes.extend(Blob::named_by(row, span).await?.nodes);
        }
        Ok(nodes)
    }
}

pub async fn count(master: Arc<Master>, CountBlobs { user }: CountBlobs) -> Result<BlobCount> {
    let (row, mut count, mut after) = (master.read_user(&user).await?, BlobCount::new(0, 0), None);
    loop {
        let mut blobs = row.scan(Key::<Blob>::new().first(CELLS_PER_SCAN).after(after.as_ref())).await?;
        count.blobs += blobs.len() as u64;
        count.references += blobs.iter().map(|(_, blob)| blob.references).sum::<u64>();
        let Some((last, _)) = blobs.pop() else { return Ok(count) };
        after = Some(last);
        tokio::task::yield_now().await;
    }
}
