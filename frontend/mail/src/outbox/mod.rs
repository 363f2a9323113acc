//! Delivers the outbox, recipient by recipient.
//!
//! - A recipient leaves the outbox only when it has the message, or the sender has its bounce.
//!   Only an automatic reply is given up in silence.
//! - Local deliveries and bounces apply once, however often they are repeated. Another server gets a second
//!   copy only if this frontend dies or falls silent before it has recorded the `250`.
//! - Local recipients come first, and never wait for another server. Nor does one domain wait for another.

mod attempt;
mod bounce;
mod courier;
mod exchangers;
mod failure;
mod lanes;
mod transaction;

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::Duration;

use penncloud_common::Result;
use penncloud_common::commands::MAX_IN_HAND;
use penncloud_common::ids::OutgoingId;
use penncloud_common::jobs::{self, Job, Next};
use penncloud_common::scope::Scope;
use penncloud_services::Services;
use tokio::sync::Semaphore;

use crate::Outside;
use attempt::Attempt;
use courier::Courier;

/// Messages whose local recipients are being served.
const MAX_LOCAL_AT_ONCE: usize = 16;
/// A send wakes the job; this finds retries, and mail that another frontend has left.
const POLL_INTERVAL: Duration = Duration::from_secs(1);

struct Outbox {
    scope: Scope,
    services: Services,
    courier: Arc<Courier>,
    slots: Arc<Semaphore>,
    attempts: BTreeMap<OutgoingId, Weak<Attempt>>,
}

pub fn spawn(scope: &Scope, outside: Arc<Outside>) {
    let services = outside.services.clone();
    let waker = services.mail().outbox_waker();
    let courier = Arc::new(Courier::new(scope.clone(), outside));
    let slots = Arc::new(Semaphore::new(MAX_LOCAL_AT_ONCE));
    jobs::spawn(
        scope,
        Outbox { scope: scope.clone(), services, courier, slots, attempts: BTreeMap::new() },
        waker,
    );
}

impl Job for Outbox {
    const NAME: &'static str = "outbox";

    async fn step(&mut self) -> Result<Next> {
        let slot = async || self.slots.clone().acquire_owned().await.expect("the slots are never closed");
        drop(slot().await);
        let limit = self.slots.available_permits();
        self.attempts.retain(|_, attempt| attempt.strong_count() > 0);
        let in_hand = self.attempts.keys().rev().take(MAX_IN_HAND).copied().collect();
        let claimed = self.services.mail().claim(limit, in_hand).await?;
        let next = if claimed.len() < limit { Next::After(POLL_INTERVAL) } else { Next::Now };
        for outgoing in claimed {
            let id = outgoing.id;
            let attempt = Arc::new(Attempt::new(self.scope.clone(), self.services.clone(), outgoing));
            self.attempts.insert(id, Arc::downgrade(&attempt));
            self.scope.spawn(attempt.run(slot().await, self.courier.clone()));
        }
        Ok(next)
    }
}
