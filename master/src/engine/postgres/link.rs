//! Finding the primary among the hosts, at the start and after every failure.
//!
//! Each host is tried by a task of its own, so one that hangs holds up no other.

use std::sync::Arc;
use std::time::Duration;

use penncloud_common::{Error, Result};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;
use tracing::Instrument;

use super::primary::{Ending, Primary, Trouble};
use super::url::{Host, TableUrl};

const PROBE_INTERVAL: Duration = Duration::from_millis(400);
/// How long a request waits for a primary. It outlasts a new connection, and is no wait for a failover.
const REQUEST_PATIENCE: Duration = Duration::from_secs(1);

pub struct Link {
    state: watch::Sender<State>,
    _seekers: JoinSet<()>,
}

struct State {
    primary: Option<Arc<Primary>>,
    /// From then on a missing schema means the wrong database, and is not made.
    has_had_primary: bool,
    /// Each host's name, and why it was last passed over.
    hosts: Vec<(String, Option<Trouble>)>,
}

impl State {
    fn primary(&self) -> Option<Arc<Primary>> {
        self.primary.clone().filter(|primary| !primary.ending.has_come())
    }

    fn is_refused(&self) -> bool {
        self.hosts.iter().any(|(_, trouble)| trouble.as_ref().is_some_and(|trouble| trouble.is_refusal))
    }

    fn troubles(&self) -> String {
        let waiting = Trouble::passing("no answer yet; it may be waiting for a synchronous standby");
        let describe = |(name, trouble): &(String, Option<Trouble>)| {
            format!("{name}: {}", trouble.as_ref().unwrap_or(&waiting).cause)
        };
        self.hosts.iter().map(describe).collect::<Vec<_>>().join("; ")
    }
}

impl Link {
    pub fn new(url: &TableUrl) -> Self {
        let hosts = url.hosts.iter().map(|host| (host.name.clone(), None)).collect();
        let state = watch::Sender::new(State { primary: None, has_had_primary: false, hosts });
        let seekers = url.hosts.iter().cloned().enumerate();
        let seekers =
            seekers.map(|(place, host)| seek(host, place, state.clone()).in_current_span()).collect();
        Self { state, _seekers: seekers }
    }

    pub fn present(&self) -> Option<Arc<Primary>> {
        self.state.borrow().primary()
    }

    pub async fn primary(&self) -> Result<Arc<Primary>> {
        if self.present().is_none() {
            self.wait(REQUEST_PATIENCE, |state| state.primary().is_some()).await;
        }
        self.present().ok_or_else(|| Error::unavailable("the table's database has no primary just now"))
    }

    pub async fn first_primary(&self, patience: Duration) -> Result<()> {
        self.wait(patience, |state| state.has_had_primary || state.is_refused()).await;
        // One member that is set up wrongly must not keep the master from the others.
        self.wait(REQUEST_PATIENCE, |state| state.has_had_primary).await;
        let state = self.state.borrow();
        match (state.has_had_primary, state.is_refused()) {
            (true, _) => Ok(()),
            (false, true) => Err(Error::conflict(state.troubles())),
            (false, false) => Err(Error::unavailable(state.troubles())),
        }
    }

    async fn wait(&self, patience: Duration, until: impl FnMut(&State) -> bool) {
        let mut state = self.state.subscribe();
        timeout(patience, async { state.wait_for(until).await.is_ok() }).await.ok();
    }
}

/// Closes the connections of an attempt, however it ends.
struct Attempt(Ending);

impl Drop for Attempt {
    fn drop(&mut self) {
        self.0.end("it is no longer used");
    }
}

async fn seek(host: Host, place: usize, state: watch::Sender<State>) {
    let mut changes = state.subscribe();
    while changes.wait_for(|state| state.primary.is_none()).await.is_ok() {
        let began = tokio::time::Instant::now();
        attempt(&host, place, &state).await;
        tokio::time::sleep_until(began + PROBE_INTERVAL).await;
    }
}

/// If the host is the primary, this lasts for as long as it is used.
async fn attempt(host: &Host, place: usize, state: &watch::Sender<State>) {
    let (attempt, has_had_primary) = (Attempt(Ending::default()), state.borrow().has_had_primary);
    let primary = match Primary::reach(host, !has_had_primary, &attempt.0).await {
        Ok(primary) => primary,
        Err(trouble) => {
            return state.send_modify(|state| {
                let before = state.hosts[place].1.replace(trouble.clone());
                if has_had_primary && before.is_none_or(|before| before.cause != trouble.cause) {
                    tracing::warn!("PostgreSQL at {} is not the primary: {}", host.name, trouble.cause);
                }
            });
        }
    };
    let is_first = state.send_if_modified(|state| {
        let is_first = state.primary.is_none();
        state.primary.get_or_insert(primary);
        (state.has_had_primary, state.hosts[place].1) = (true, None);
        is_first
    });
    if is_first {
        tracing::info!("the table is in PostgreSQL at {}", host.name);
        let cause = attempt.0.comes().await;
        tracing::warn!("lost PostgreSQL at {}: {cause}", host.name);
        state.send_modify(|state| state.primary = None);
    }
}
