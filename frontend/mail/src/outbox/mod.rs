//! Delivers the outbox, recipient by recipient.
//!
//! - A recipient leaves the outbox only when it has the message, or the sender has its bounce.
//!   Only an automatic reply is given up in silence.
//! - Local deliveries and bounces apply once, however often they are repeated. Another server gets a second
//!   copy only if this frontend dies between its `250` and the record of it.
//! - Local recipients come first, and never wait for another server. Nor does one domain wait for another.

mod attempt;
mod bounce;
mod courier;
mod exchangers;
mod failure;
mod lanes;
mod transaction;

use std::sync::Arc;
use std::time::Duration;

use penncloud_common::Result;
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
}

pub fn spawn(scope: &Scope, outside: Arc<Outside>) {
    let services = outside.services.clone();
    let waker = services.mail().outbox_waker();
    let courier = Arc::new(Courier::new(scope.clone(), outside));
    let slots = Arc::new(Semaphore::new(MAX_LOCAL_AT_ONCE));
    jobs::spawn(scope, Outbox { scope: scope.clone(), services, courier, slots }, waker);
}

impl Job for Outbox {
    const NAME: &'static str = "outbox";

    async fn step(&mut self) -> Result<Next> {
        let slot = async || self.slots.clone().acquire_owned().await.expect("the slots are never closed");
        drop(slot().await);
        let limit = self.slots.available_permits();
        let claimed = self.services.mail().claim(limit).await?;
        let next = if claimed.len() < limit { Next::After(POLL_INTERVAL) } else { Next::Now };
        for outgoing in claimed {
            let attempt = Attempt::new(self.scope.clone(), self.services.clone(), outgoing);
            self.scope.spawn(attempt.run(slot().await, self.courier.clone()));
        }
        Ok(next)
    }
}
