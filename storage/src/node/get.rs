//! `GET`, and the `FINISH` that follows it off the reply's path.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::StreamExt;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{Finish, Get, Locate};
use penncloud_common::names::Url;
use penncloud_common::scope::Scope;
use penncloud_common::trace::{self, TraceId};
use penncloud_common::transfer::download;
use penncloud_common::wire::{Body, MAX_SHARED_BODY_BYTES, Response};
use penncloud_common::{Error, Result};
use tokio::sync::mpsc;

use super::StorageNode;

/// Beyond this a `FINISH` is dropped; the next heartbeat carries the true count.
const QUEUED_FINISHES: usize = 4096;
/// The reads that end meanwhile share the next `FINISH`.
const FINISH_INTERVAL: Duration = Duration::from_millis(5);

impl StorageNode {
    pub(super) async fn get(self: Arc<Self>, get: Get, _: Body) -> Result<Response> {
        let read = self.reads.begin();
        self.check_reads()?;
        let content = match get.blob {
            Some(blob) => self.blobs.read(blob, get.offset, get.len).await?,
            None => Box::pin(self.whole_file(get)).await?,
        };
        // Its connection may be shared, and a body that fails midway would close it.
        if content.len() <= MAX_SHARED_BODY_BYTES {
            return Ok(Response::with_content(&(), content.collect(MAX_SHARED_BODY_BYTES as usize).await?));
        }
        let len = content.len();
        let chunks = content.begun().await?.into_chunks().inspect(move |_| {
            let _in_progress = &read;
        });
        Ok(Response::with_content(&(), Body::arriving(len, chunks)))
    }

    async fn whole_file(&self, get: Get) -> Result<Body> {
        if (get.offset, get.len) != (0, 0) {
            return Err(Error::bad_request("offset and len need a blob"));
        }
        let source = Locate::new(get.user, get.path, get.kind);
        let located = self.cluster.ask(&source).await;
        let mut extents =
            located.map_err(|error| if error.is_missing() { Error::NoSuchFile } else { error })?.extents;
        for extent in &mut extents {
            extent.nodes.sort_by_key(|node| node.number != self.me.number);
        }
        Ok(download(self.cluster.client(), source, extents, 0..u64::MAX))
    }
}

/// Counts the reads in progress, and tells the master of each that ends.
#[derive(Clone)]
pub struct Reads {
    count: Arc<AtomicU64>,
    ended: mpsc::Sender<Option<TraceId>>,
}

struct Read(Reads, Option<TraceId>);

impl Reads {
    pub fn start(scope: &Scope, cluster: Cluster, url: &Url) -> Self {
        let (ended, mut queued) = mpsc::channel(QUEUED_FINISHES);
        let (server, finish) = (scope.clone(), Finish::new(url.to_string()));
        let telling = async move {
            let mut requests = Vec::new();
            while let Some(more) = queued.recv_many(&mut requests, QUEUED_FINISHES).await.checked_sub(1) {
                trace::within(requests[0], cluster.ask_once(&Finish { more, ..finish.clone() })).await.ok();
                requests.clear();
                tokio::time::sleep(FINISH_INTERVAL).await;
            }
        };
        scope.spawn(async move {
            server.until_stop(telling).await;
        });
        Self { count: Arc::default(), ended }
    }

    pub fn in_progress(&self) -> u64 {
        self.count.load(Relaxed)
    }

    fn begin(&self) -> Read {
        self.count.fetch_add(1, Relaxed);
        Read(self.clone(), trace::current())
    }
}

impl Drop for Read {
    fn drop(&mut self) {
        self.0.count.fetch_sub(1, Relaxed);
        self.0.ended.try_send(self.1).ok();
    }
}
