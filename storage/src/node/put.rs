//! `PUT` and `REPLICATE`. A blob is reported only when every one of its nodes has synced it.
//!
//! A copy that was synced stays, whatever fails afterwards: the commit may have happened all the same.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::try_join_all;
use futures_util::stream;
use penncloud_common::commands::{Put, Replicate};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{NewBlob, Node};
use penncloud_common::wire::{Body, Response};
use penncloud_common::{Error, Result};
use tokio::sync::{mpsc, oneshot};

use super::StorageNode;

const QUEUED_CHUNKS: usize = 4;
/// How long a peer may take over a chunk, or over its sync. It is less than the sender waits for this node,
/// so that the sender learns which node to avoid.
const COPY_TIME: Duration = Duration::from_secs(10);

impl StorageNode {
    pub(super) async fn put(self: Arc<Self>, put: Put, content: Body) -> Result<Response> {
        if put.blob.is_some() || !content.is_empty() {
            self.check_writes()?;
        }
        let outcome = match &put.blob {
            None => Box::pin(self.uploader.store(put, Some(content.len()), content.into_chunks())).await?,
            Some(blob) => {
                self.store_everywhere(blob, content).await?;
                self.commit(put).await?
            }
        };
        Ok(Response::new(&outcome))
    }

    pub(super) async fn replicate(self: Arc<Self>, copy: Replicate, content: Body) -> Result<Response> {
        self.check_writes()?;
        self.check_nodes(&copy.blob)?;
        self.blobs.store(&copy.blob, content).await?;
        Ok(Response::new(&()))
    }

    /// The table will name the blob's nodes by number, so another node at a stale address must not stand in.
    fn check_nodes(&self, blob: &NewBlob) -> Result<()> {
        let mut numbers: Vec<_> = blob.nodes.iter().map(|node| node.number).collect();
        numbers.sort();
        if numbers.windows(2).any(|pair| pair[0] == pair[1]) {
            return Err(Error::bad_request("the blob names a node twice"));
        }
        if !numbers.contains(&self.me.number) {
            return Err(Error::unavailable(format!(
                "this is node {}, which the blob does not name",
                self.me.number
            )));
        }
        Ok(())
    }

    async fn store_everywhere(&self, blob: &NewBlob, content: Body) -> Result<()> {
        self.check_nodes(blob)?;
        if blob.nodes.len() == 1 {
            return self.blobs.store(blob, content).await;
        }
        Box::pin(self.store_with_peers(blob, content)).await
    }

    async fn store_with_peers(&self, blob: &NewBlob, content: Body) -> Result<()> {
        let (len, command) = (content.len(), Replicate::new(blob.clone()));
        let peers = blob.nodes.iter().filter(|node| node.number != self.me.number);
        let (feeds, copies): (Vec<_>, Vec<_>) = peers.map(|peer| self.copy_to(peer, &command, len)).unzip();
        let passing = stream::try_unfold((content, feeds), |(mut content, feeds)| async move {
            let Some(chunk) = content.next_chunk().await? else { return Ok(None) };
            for feed in &feeds {
                let sent = feed.chunks.send_timeout(Ok(chunk.clone()), COPY_TIME).await;
                sent.map_err(|cause| copy_failed(feed.node, cause))?;
            }
            Ok(Some((chunk, (content, feeds))))
        });
        // This node goes first, so that bad content is not blamed on a peer.
        tokio::try_join!(biased; self.blobs.store(blob, Body::arriving(len, passing)), try_join_all(copies))?;
        Ok(())
    }

    fn copy_to(
        &self,
        peer: &Node,
        command: &Replicate,
        len: u64,
    ) -> (Feed, impl Future<Output = Result<()>>) {
        let ((chunks, mut arriving), (_open, closed)) = (mpsc::channel(QUEUED_CHUNKS), oneshot::channel());
        let content = Body::arriving(len, stream::poll_fn(move |context| arriving.poll_recv(context)));
        let overdue = async {
            closed.await.ok();
            tokio::time::sleep(COPY_TIME).await;
        };
        let copy = async move {
            let client = self.cluster.client().wary();
            tokio::select! {
                reply = client.exchange(&peer.url, command, content) => {
                    reply.map(drop).map_err(|cause| copy_failed(peer.number, cause))
                }
                () = overdue => Err(copy_failed(peer.number, "it did not answer in time")),
            }
        };
        (Feed { node: peer.number, chunks, _open }, copy)
    }
}

/// Passes content on to one peer.
struct Feed {
    node: ServerNumber,
    chunks: mpsc::Sender<Result<Bytes>>,
    /// Dropped after the last chunk, which starts the peer's time to answer.
    _open: oneshot::Sender<()>,
}

fn copy_failed(node: ServerNumber, cause: impl std::fmt::Display) -> Error {
    tracing::warn!("node {node} did not take its copy: {cause}");
    Error::CopyFailed { node }
}
