//! What every server says of its own work, gathered from all of them at once.

use std::time::Duration;

use futures_util::future::join_all;
use penncloud_common::commands::{GetStats, ServerStats};
use penncloud_common::model::{JobStatus, Operation, Role, ServerState};
use penncloud_common::names::Url;
use penncloud_common::wire::Command;
use penncloud_common::{Error, Result};

use crate::console::{Console, ServerName};

/// One server that hangs must not hold up the picture of the others.
const ANSWER_TIME: Duration = Duration::from_secs(3);
/// Load is the mean of this many seconds.
const LOAD_SECONDS: usize = 10;

pub struct Report {
    pub name: ServerName,
    pub url: Url,
    /// What the master knows of it, unless it is the master.
    pub state: Option<ServerState>,
    /// Unless it is down or does not answer.
    pub stats: Option<ServerStats>,
}

/// The operations of a server, routine aside.
#[derive(Default)]
pub struct Totals {
    pub tried: u64,
    pub succeeded: u64,
    pub failed: u64,
}

impl Report {
    pub fn is_up(&self) -> bool {
        self.state.as_ref().map_or(self.stats.is_some(), |state| state.is_up)
    }

    pub fn role(&self) -> Option<Role> {
        self.state.as_ref().map(|state| state.role)
    }

    /// Its state, if it is a storage node.
    pub fn node(&self) -> Option<&ServerState> {
        self.state.as_ref().filter(|state| state.role == Role::Storage)
    }

    pub fn operations(&self) -> &[Operation] {
        self.stats.as_ref().map_or(&[], |stats| &stats.operations)
    }

    pub fn jobs(&self) -> &[JobStatus] {
        self.stats.as_ref().map_or(&[], |stats| &stats.jobs)
    }

    pub fn totals(&self) -> Totals {
        let mut totals = Totals::default();
        for Operation { counts, .. } in self.operations().iter().filter(|operation| !operation.is_routine) {
            totals.tried += counts.tried();
            totals.succeeded += counts.succeeded();
            totals.failed += counts.failed;
        }
        totals
    }

    /// Operations a second, lately.
    pub fn load(&self) -> f64 {
        let seconds = self.stats.iter().flat_map(|stats| stats.load.iter().rev().take(LOAD_SECONDS));
        seconds.sum::<u64>() as f64 / LOAD_SECONDS as f64
    }
}

/// For those who watch: no retry, and no long wait.
pub async fn briefly<T>(asking: impl Future<Output = Result<T>>) -> Result<T> {
    let answer = tokio::time::timeout(ANSWER_TIME, asking).await;
    answer.unwrap_or_else(|_| Err(Error::unavailable("the server did not answer in time")))
}

impl Console {
    pub async fn ask_briefly<C: Command>(&self, url: &Url, command: &C) -> Result<C::Reply> {
        briefly(self.0.client().call(url, command)).await
    }

    /// The masters', and then those of `servers`.
    pub async fn reports_of(&self, servers: Vec<ServerState>) -> Vec<Report> {
        let masters = self.masters().map(|(name, url)| (name, url, None));
        let members =
            servers.into_iter().map(|state| (ServerName::of(&state), state.url.clone(), Some(state)));
        let servers: Vec<_> = masters.chain(members).collect();
        join_all(servers.into_iter().map(|(name, url, state)| self.report_of(name, url, state))).await
    }

    pub async fn reports(&self) -> Result<Vec<Report>> {
        Ok(self.reports_of(self.state().await?.servers).await)
    }

    pub async fn report(&self, server: &ServerName) -> Result<Report> {
        if server.is_master() {
            return Ok(self.report_of(server.clone(), self.url(server).await?, None).await);
        }
        let state = self.member(server).await?;
        Ok(self.report_of(ServerName::of(&state), state.url.clone(), Some(state)).await)
    }

    async fn report_of(&self, name: ServerName, url: Url, state: Option<ServerState>) -> Report {
        let may_answer = state.as_ref().is_none_or(|state| state.is_up);
        let stats = if may_answer { self.ask_briefly(&url, &GetStats::new()).await.ok() } else { None };
        Report { name, url, state, stats }
    }
}
