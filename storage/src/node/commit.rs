//! Has the master commit a change, and journals it here and on one other node before replying.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use penncloud_common::commands::{Change, Journal, Outcome, Report};
use penncloud_common::ids::RequestId;
use penncloud_common::model::Node;
use penncloud_common::wire::{Body, MAX_REPLY_BYTES, Response};
use penncloud_common::{Error, Result};
use tokio::time::timeout;

use super::StorageNode;

/// How long one peer may take over a record. With the next bound, it lets a reply pass a silent peer in time.
const OFFER_TIME: Duration = Duration::from_secs(3);
const MAX_OFFERS: usize = 3;
/// How long a peer has before the next is asked as well. The request may have met a silent node once already.
const HEAD_START: Duration = Duration::from_millis(500);

impl StorageNode {
    pub(super) async fn commit<C: Change>(self: Arc<Self>, mut change: C) -> Result<Outcome> {
        // Whoever gave the change its id does the retrying.
        let is_plain = change.terms().request.is_none();
        change.terms_mut().request.get_or_insert_with(RequestId::generate);
        let report = Report { change, url: self.me.url.to_string() };
        let (committed, record) = if is_plain {
            Box::pin(self.cluster.ask_with_content(&report)).await?
        } else {
            self.cluster.ask_once(&report).await?
        };
        if let Some(account) = committed.account.filter(|_| !record.is_empty()) {
            let (version, entry) = (committed.version, Journal::new(account, committed.version));
            let (here, there) = tokio::join!(
                self.journal.append(account, version, &record),
                self.offer(&entry, &record, &committed.peers)
            );
            // The change is committed, and deletes must go on in a degraded cluster or on a full disk.
            for (place, written) in [("this node's", here), ("another node's", there)] {
                if let Err(error) = written {
                    tracing::warn!("version {version} of row {account} is not in {place} journal: {error}");
                }
            }
        }
        Ok(committed.outcome)
    }

    /// Gives the record to the first peer that takes it.
    async fn offer(&self, entry: &Journal, record: &Bytes, peers: &[Node]) -> Result<()> {
        let client =
            if peers.len() > 1 { self.cluster.client().wary() } else { self.cluster.client().clone() };
        let (mut unasked, mut offers, mut outcome) =
            (peers.iter().take(MAX_OFFERS), FuturesUnordered::new(), Ok(()));
        loop {
            if let Some(peer) = unasked.next() {
                offers.push(timeout(OFFER_TIME, client.exchange(&peer.url, entry, record.clone().into())));
            }
            match timeout(HEAD_START, offers.next()).await {
                Ok(Some(Ok(Ok(_)))) => return Ok(()),
                Ok(Some(Ok(Err(error)))) => outcome = Err(error),
                Ok(Some(Err(_))) => outcome = Err(Error::unavailable("a node did not answer in time")),
                Ok(None) => return outcome,
                Err(_) => {}
            }
        }
    }

    pub(super) async fn keep_record(self: Arc<Self>, entry: Journal, record: Body) -> Result<Response> {
        self.journal.append(entry.account, entry.version, &record.collect(MAX_REPLY_BYTES).await?).await?;
        Ok(Response::new(&()))
    }
}
