//! The storage nodes as a backup needs them: collecting nothing, and giving out blobs.

use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use bytes::Bytes;
use parking_lot::Mutex;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{Get, Keep, State};
use penncloud_common::model::{MAX_BLOB_BYTES, Node, Role};
use penncloud_common::names::{Kind, Path, Url, UserName};
use penncloud_common::wire::{Body, MAX_SHARED_BODY_BYTES};
use penncloud_master::backup::NamedBlob;

const HOLD_TIME: Duration = Duration::from_mins(1);
const RENEWAL_INTERVAL: Duration = Duration::from_secs(5);

#[derive(Clone)]
pub struct Nodes {
    cluster: Cluster,
    up: Arc<Mutex<Vec<Node>>>,
}

impl Nodes {
    pub fn new(cluster: Cluster) -> Self {
        Self { cluster, up: Arc::default() }
    }

    /// Holds collection off for a while, and learns which nodes are up.
    pub async fn renew(&self) -> Result<()> {
        let hold = Keep { hold: Some(HOLD_TIME.as_secs()), ..Keep::new() };
        self.cluster.ask(&hold).await.context("cannot hold collection off")?;
        let servers = self.cluster.ask(&State { detail: true }).await?.servers;
        let up = servers.into_iter().filter(|server| server.role == Role::Storage && server.is_up);
        *self.up.lock() = up.map(|server| Node { number: server.number, url: server.url }).collect();
        Ok(())
    }

    pub async fn keep_renewing(self) {
        loop {
            tokio::time::sleep(RENEWAL_INTERVAL).await;
            // If the hold lapses and a blob goes, its account is taken again.
            self.renew().await.ok();
        }
    }

    pub fn are_all_down(&self) -> bool {
        self.up.lock().is_empty()
    }

    /// `None` if no node has a copy that agrees with the table.
    pub async fn read(&self, user: UserName, blob: &NamedBlob) -> Option<Bytes> {
        if blob.len == 0 {
            return Some(Bytes::new());
        }
        // The keeper may have moved it since its row was read, so the other nodes are asked too.
        let mut nodes = self.up.lock().clone();
        fastrand::shuffle(&mut nodes);
        nodes.sort_by_key(|node| !blob.nodes.contains(&node.number));
        let get = Get { blob: Some(blob.id), len: blob.len, ..Get::new(user, Path::root(), Kind::Drive) };
        for node in nodes {
            match self.read_from(&node.url, &get).await {
                Ok(bytes) if (bytes.len() as u64, crc32c::crc32c(&bytes)) == (blob.len, blob.crc) => {
                    return Some(bytes);
                }
                Ok(_) => tracing::info!("node {} has other bytes for blob {}", node.number, blob.id),
                Err(error) => tracing::info!("node {} does not give blob {}: {error}", node.number, blob.id),
            }
        }
        None
    }

    async fn read_from(&self, node: &Url, get: &Get) -> penncloud_common::Result<Bytes> {
        let client = self.cluster.client();
        if get.len <= MAX_SHARED_BODY_BYTES {
            return Ok(client.exchange(node, get, Body::default()).await?.1);
        }
        client.stream(node, get, Body::default()).await?.1.collect(MAX_BLOB_BYTES).await
    }
}
