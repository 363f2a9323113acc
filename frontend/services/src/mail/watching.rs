//! Learning that a user's mail has changed, through whichever frontend.
//!
//! One request at a time waits at each master for all users, so a watcher costs nothing while it waits. A
//! wake is only a hint: it may come with no change, and the change log says what happened.

use std::sync::Arc;
use std::time::Duration;

use dashmap::DashMap;
use penncloud_common::Result;
use penncloud_common::commands::{Changed, Changes, Watch, Watched};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::membership::HEARTBEAT_INTERVAL;
use penncloud_common::names::{Url, UserName};
use tokio::sync::{broadcast, watch};

use super::Mail;
use crate::Services;

/// Lets a burst of changes gather into one reply.
const PAUSE: Duration = Duration::from_millis(50);
const MAX_UNHEARD_NAMES: usize = 4096;

pub(crate) struct Watchers {
    by_user: Arc<DashMap<UserName, watch::Sender<()>>>,
    everybody: broadcast::Sender<UserName>,
}

impl Default for Watchers {
    fn default() -> Self {
        Self { by_user: Arc::default(), everybody: broadcast::Sender::new(MAX_UNHEARD_NAMES) }
    }
}

/// Watches one user's mail from the moment that it is made.
pub struct Watcher {
    /// How many were watching this user's mail at this frontend already.
    pub ahead: usize,
    user: UserName,
    woken: watch::Receiver<()>,
    by_user: Arc<DashMap<UserName, watch::Sender<()>>>,
}

impl Watcher {
    pub async fn woken(&mut self) {
        self.woken.changed().await.expect("the sender stays while it has a receiver");
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.by_user.remove_if(&self.user, |_, sender| sender.receiver_count() == 1);
    }
}

impl Mail<'_> {
    pub fn watch(&self, user: &UserName) -> Watcher {
        let by_user = self.shared.mail.watchers.by_user.clone();
        let sender = by_user.entry(user.clone()).or_default();
        let (ahead, woken) = (sender.receiver_count(), sender.subscribe());
        drop(sender);
        Watcher { ahead, user: user.clone(), woken, by_user }
    }

    /// The names of users whose mail changes, for background work that can bear to miss some.
    pub fn watch_everybody(&self) -> broadcast::Receiver<UserName> {
        self.shared.mail.watchers.everybody.subscribe()
    }

    /// The number of the latest change, and the mailboxes as of then.
    pub async fn latest(&self, user: &UserName) -> Result<Changed> {
        self.changes(user, u64::MAX, 1).await
    }

    /// A page of the change log.
    pub async fn changes(&self, user: &UserName, since: u64, limit: usize) -> Result<Changed> {
        self.shared.cluster.ask(&Changes { limit: Some(limit), ..Changes::new(user.clone(), since) }).await
    }
}

pub(crate) struct Watching {
    services: Services,
    master: Url,
    next: Watch,
}

impl Watching {
    pub fn new(services: Services, master: Url) -> Self {
        Self { services, master, next: Watch::new() }
    }
}

impl Job for Watching {
    const NAME: &'static str = "watching for mail";

    /// Never fails, because backing off would slow the return of a restarted master.
    async fn step(&mut self) -> Result<Next> {
        let Watchers { by_user, everybody } = &self.services.0.mail.watchers;
        let wake_all = || by_user.iter().for_each(|sender| sender.send_replace(()));
        let Ok(Watched { run, cursor, users, all }) =
            self.services.0.cluster.client().call(&self.master, &self.next).await
        else {
            // It may have died between a commit and telling of it.
            self.next.run.take().inspect(|_| wake_all());
            return Ok(Next::After(HEARTBEAT_INTERVAL));
        };
        self.next = Watch { run: Some(run), cursor };
        if all {
            wake_all();
        }
        for user in users {
            by_user.get(&user).inspect(|sender| sender.send_replace(()));
            everybody.send(user).ok();
        }
        Ok(Next::After(PAUSE))
    }

    fn report(&self) -> String {
        format!("at {}{}", self.master, if self.next.run.is_some() { "" } else { ", which does not answer" })
    }
}
