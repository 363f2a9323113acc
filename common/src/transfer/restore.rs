//! Sends what a backup holds to a cluster that is being restored.

use bytes::Bytes;
use futures_util::future::join_all;

use crate::cluster::{Cluster, Retries};
use crate::commands::{Load, Place, Placement, Replicate};
use crate::ids::{BlobId, ServerNumber};
use crate::model::NewBlob;
use crate::{Error, Result};

impl Cluster {
    /// Stores a blob of this row where the master says. Returns the nodes once they all have synced it.
    pub async fn restore_blob(
        &self,
        row: String,
        id: BlobId,
        crc: u32,
        bytes: Bytes,
    ) -> Result<Vec<ServerNumber>> {
        let (mut place, mut retries) = (Place::new(row, bytes.len() as u64), Retries::new());
        loop {
            let Placement { owner, nodes } = match self.ask_once(&place).await {
                Ok((placement, _)) => placement,
                Err(error) => {
                    // Too few nodes may be left without the avoided ones, and they may be back by now.
                    place.avoid.clear();
                    retries.pause(error).await?;
                    continue;
                }
            };
            let copy = Replicate::new(NewBlob { id, owner, len: place.len, crc, nodes });
            let (nodes, client) = (&copy.blob.nodes, self.client().wary());
            let sent =
                join_all(nodes.iter().map(|node| client.exchange(&node.url, &copy, bytes.clone().into())));
            let failed =
                nodes.iter().zip(sent.await).find_map(|(node, sent)| Some((node.number, sent.err()?)));
            let Some((node, error)) = failed else {
                return Ok(nodes.iter().map(|node| node.number).collect());
            };
            place.avoid.push(node);
            // Another node may have room; the master says so if none has.
            if error != Error::NoSpace || !retries.may_go_on() {
                retries.pause(error).await?;
            }
        }
    }

    pub async fn load_piece(&self, load: &Load, piece: Bytes) -> Result<()> {
        let mut retries = Retries::new();
        loop {
            match self.send_once(load, piece.clone()).await {
                Ok(_) => return Ok(()),
                Err(error) => retries.pause(error).await?,
            }
        }
    }
}
