//! The blobs that a piece names, and the files and messages that they belong to.

use std::collections::HashSet;
use std::path::Path;

use bytes::Bytes;
use penncloud_common::Result;
use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::ids::{BlobId, ServerNumber};
use penncloud_common::names::Kind;
use penncloud_common::scope::Scope;
use uuid::Uuid;

use crate::blobs::Blob;
use crate::engine::FjallEngine;
use crate::holders::{Whereabouts, holders, whereabouts};
use crate::table::dump::{self, Piece};
use crate::table::{RowId, Table, Tag, damaged};

const HOLDERS_PER_SCAN: usize = 1024;

/// A blob as its cell has it. A row's blobs come in the order of their ids.
#[derive(Clone)]
pub struct NamedBlob {
    pub id: BlobId,
    pub len: u64,
    pub crc: u32,
    pub nodes: Vec<ServerNumber>,
}

fn decode(cell: &[u8]) -> Result<Blob> {
    rmp_serde::from_slice(cell).map_err(|error| damaged(format!("a blob's cell ({error})")))
}

impl NamedBlob {
    /// `None` for any other cell.
    pub fn in_cell((key, cell): &(Vec<u8>, Bytes)) -> Result<Option<Self>> {
        let Some(id) = key.strip_prefix(&[Tag::Blob as u8]) else { return Ok(None) };
        let id = Uuid::from_slice(id).map_err(|_| damaged("a blob's key"))?;
        let Blob { len, crc, nodes, .. } = decode(cell)?;
        Ok(Some(Self { id: BlobId(id), len, crc, nodes }))
    }

    /// A blob's cell with other nodes.
    pub fn relocate(cell: &[u8], nodes: Vec<ServerNumber>) -> Result<Bytes> {
        let mut blob = decode(cell)?;
        blob.nodes = nodes;
        Ok(rmp_serde::to_vec(&blob).expect("cells are plain data").into())
    }
}

/// A table of its own for pieces, so that a backup can be asked about without a cluster.
pub struct Scratch(Table);

impl Scratch {
    pub async fn open(folder: &Path) -> Result<Self, StartError> {
        let engine = FjallEngine::open(ServerFolder::open(folder, crate::FORMAT)?).await?;
        Ok(Self(Table::new(&Scope::new("scratch"), engine)))
    }

    pub async fn load(&self, piece: Piece) -> Result<()> {
        dump::load(self.0.engine(), piece, 0).await
    }

    /// Each file and message that has any of these blobs, described for the operator.
    pub async fn holders(&self, row: RowId, blobs: &HashSet<BlobId>) -> Result<Vec<String>> {
        let (row, mut named, mut after) = (self.0.read(row).await?, Vec::new(), None);
        loop {
            let page = holders(&row, after.as_ref(), HOLDERS_PER_SCAN).await?;
            for holder in
                page.iter().filter(|holder| holder.spans.iter().any(|span| blobs.contains(&span.blob)))
            {
                if let Some(Whereabouts { path, kind, aside }) = whereabouts(&row, &holder.key).await? {
                    let aside = aside.or((kind == Kind::Email).then_some("a message"));
                    named.push(aside.map_or_else(|| path.clone(), |aside| format!("{path} ({aside})")));
                }
            }
            let Some(last) = page.into_iter().next_back() else { return Ok(named) };
            after = Some(last.key);
        }
    }
}
