//! One attempt at one claimed message.

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use penncloud_common::commands::{CLAIM_TIME, Settle};
use penncloud_common::model::{Outgoing, Waiting};
use penncloud_common::names::UserName;
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use penncloud_services::Services;
use penncloud_services::mail::{Arrival, Spooled, derived_id};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::bounce;
use super::courier::Courier;
use super::failure::{Failure, Verdict, next_attempt};

const SETTLE_PAUSE: Duration = Duration::from_secs(1);
/// Recipients in one `SETTLE`, so that the longest addresses and reasons fit a request line.
const SETTLE_BATCH: usize = 16;

pub struct Attempt {
    scope: Scope,
    services: Services,
    outgoing: Outgoing,
    claim_ends: Instant,
}

impl Attempt {
    pub fn new(scope: Scope, services: Services, outgoing: Outgoing) -> Self {
        Self { scope, services, outgoing, claim_ends: Instant::now() + CLAIM_TIME }
    }

    pub async fn run(self: Arc<Self>, local_slot: OwnedSemaphorePermit, courier: Arc<Courier>) {
        let (local, remote) = self.deliver_locally().await;
        self.record(local, remote.is_empty()).await;
        drop(local_slot);
        let parcels = courier.sort(remote).into_iter();
        let mut sending: FuturesUnordered<_> =
            parcels.map(|parcel| courier.send(&self.outgoing, parcel)).collect();
        while let Some(verdicts) = sending.next().await {
            self.record(verdicts, sending.is_empty()).await;
        }
    }

    /// Returns how it went for the local recipients, and who is left for other servers.
    async fn deliver_locally(&self) -> (Vec<(String, Verdict)>, Vec<String>) {
        let (mut local, mut remote, mut content) = (Vec::new(), Vec::new(), None);
        for Waiting { address, .. } in self.outgoing.waiting.clone() {
            match self.services.mail().resolve(&address).await {
                Ok(None) => remote.push(address),
                Ok(Some(receiver)) => {
                    let delivered = self.deliver(&receiver, &address, &mut content).await;
                    local.push((address, delivered.map_err(Failure::from)));
                }
                Err(Error::BadRequest(_)) => {
                    local.push((address, Err(Failure::new("5.1.3", "The address is malformed."))));
                }
                Err(error) => local.push((address, Err(error.into()))),
            }
        }
        (local, remote)
    }

    async fn deliver(&self, receiver: &UserName, address: &str, loaded: &mut Option<Spooled>) -> Result<()> {
        let (mail, outgoing) = (self.services.mail(), &self.outgoing);
        let content = match loaded {
            Some(content) => content,
            None => loaded.insert(mail.outgoing_content(outgoing, mail.budget()).await?.into()),
        };
        let arrival = Arrival { receiver, from: &outgoing.from, to: &[address.to_owned()], content };
        mail.receive_once(&arrival, derived_id(outgoing.id.0, receiver.as_str())).await
    }

    /// Bounces what has failed for good, and tells the master. The last record releases the claim.
    async fn record(&self, verdicts: Vec<(String, Verdict)>, is_last: bool) {
        let Outgoing { sender, id, queued, .. } = &self.outgoing;
        let mut settle = Settle::new(sender.clone(), *id);
        for (address, verdict) in verdicts {
            if settle.finished.len() + settle.deferred.len() == SETTLE_BATCH {
                self.settle(&std::mem::replace(&mut settle, Settle::new(sender.clone(), *id))).await;
            }
            match verdict {
                Ok(()) => settle.finished.push(address),
                Err(failure) if self.give_up(&address, &failure).await => settle.finished.push(address),
                Err(failure) => settle.deferred.push(Waiting { address, reason: failure.reason }),
            }
        }
        settle.retry = is_last.then(|| next_attempt(*queued, Time::now()));
        if is_last || !settle.finished.is_empty() || !settle.deferred.is_empty() {
            self.settle(&settle).await;
        }
    }

    /// Whether the failure is final and the sender has its bounce. Until then the outbox shows the reason.
    async fn give_up(&self, address: &str, failure: &Failure) -> bool {
        let (mail, outgoing) = (self.services.mail(), &self.outgoing);
        if !failure.is_final(outgoing.queued, Time::now()) {
            return false;
        }
        // RFC 5321, section 6.1: what has no sender is never bounced.
        if outgoing.from.is_empty() {
            return true;
        }
        if outgoing.path.parent().is_root() && self.keep_unforwarded().await.is_err() {
            return false;
        }
        let id = derived_id(outgoing.id.0, &format!("bounce {address}"));
        // A message that can no longer be read must bounce all the same.
        let original = mail.outgoing_content(outgoing, mail.budget()).await.unwrap_or_default();
        let report = bounce::report(outgoing, &original, address, failure, &mail.domain(), id);
        drop(original);
        mail.return_once(&outgoing.sender, &report.into(), id).await.is_ok()
    }

    /// The outbox has the only copy of what a rule forwards and discards.
    async fn keep_unforwarded(&self) -> Result<()> {
        let (mail, outgoing) = (self.services.mail(), &self.outgoing);
        let content = Spooled::from(mail.outgoing_content(outgoing, mail.budget()).await?);
        mail.return_once(&outgoing.sender, &content, derived_id(outgoing.id.0, "not forwarded")).await
    }

    /// Outlasts a master's absence, because an unrecorded success would be sent again.
    async fn settle(&self, settle: &Settle) {
        while let Err(error) = self.services.mail().settle(settle).await {
            tracing::warn!("cannot record the delivery of {}: {error}", settle.id);
            if !error.is_temporary() || self.scope.is_stopping() || Instant::now() >= self.claim_ends {
                return;
            }
            tokio::time::sleep(SETTLE_PAUSE).await;
        }
    }
}
