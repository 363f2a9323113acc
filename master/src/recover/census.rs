//! Counts the references to an account's blobs afresh, and holds their cells against what the nodes have.

use std::collections::HashMap;

use penncloud_common::Result;
use penncloud_common::ids::BlobId;

use super::Tally;
use super::folders::Folders;
use crate::blobs::{Blob, Content, blob_key};
use crate::table::Rewrite;

pub struct Census<'a> {
    folders: &'a Folders,
    uses: HashMap<BlobId, Use>,
}

#[derive(Default)]
struct Use {
    references: u64,
    /// The least that the blob's length can be.
    end: u64,
}

impl<'a> Census<'a> {
    pub fn new(folders: &'a Folders) -> Self {
        Self { folders, uses: HashMap::new() }
    }

    /// Whether some of it is surely on no node.
    pub fn is_collected(&self, content: &Content) -> bool {
        content.0.iter().any(|span| self.folders.is_nowhere(span.blob))
    }

    pub fn count(&mut self, content: &Content) {
        for span in &content.0 {
            let Use { references, end } = self.uses.entry(span.blob).or_default();
            (*references, *end) = (*references + 1, (*end).max(span.offset + span.len));
        }
    }

    /// Leaves a cell for each blob that was counted, and no other. The keeper finds the copies of the others.
    pub async fn finish(mut self, draft: &mut Rewrite, tally: &mut Tally) -> Result<()> {
        tally.lost_blobs += self.uses.keys().filter(|id| self.folders.is_nowhere(**id)).count() as u64;
        let mut cells = draft.cells::<Blob>().await?;
        while let Some((key, blob)) = cells.next().await? {
            let id = BlobId(key.last_uuid());
            match self.uses.remove(&id) {
                Some(Use { references, .. }) => {
                    let nodes = self.folders.correct(id, &blob.nodes);
                    if (references, &nodes) != (blob.references, &blob.nodes) {
                        draft.row.put(&key, &Blob { references, nodes, ..blob });
                    }
                }
                None => draft.row.remove(&key),
            }
            draft.step().await?;
        }
        // The records that made these are lost, and later ones name them.
        for (id, Use { references, end }) in self.uses {
            let (len, crc) = self.folders.header(id).map_or((end, 0), |header| (header.len, header.crc));
            draft.row.put(
                &blob_key(id),
                &Blob { references, len, crc, nodes: self.folders.holders(id).collect() },
            );
            draft.step().await?;
        }
        Ok(())
    }
}
