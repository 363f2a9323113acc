//! What a storage node and a frontend do alike: join, send heartbeats, answer the console, leave.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::future::join_all;
use futures_util::stream::FuturesUnordered;
use parking_lot::RwLock;

use crate::cluster::Cluster;
use crate::commands::{GetStats, Heartbeat, Log, LogLines, ServerStats, Shutdown, Welcome};
use crate::folder::{ServerFolder, StartError};
use crate::ids::{RunId, ServerNumber};
use crate::jobs::{self, Job, Next, Waker};
use crate::model::{Role, Vitals};
use crate::names::Url;
use crate::scope::Scope;
use crate::wire::{Response, Router};
use crate::{Error, Result, log};

pub const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
/// A master that misses the farewell notices the silence soon enough.
const LEAVE_TIME: Duration = Duration::from_secs(2);

/// How a server presents itself.
pub struct Applicant {
    pub role: Role,
    /// The number that it would like if it is new.
    pub number: ServerNumber,
    pub url: Url,
    /// The machine that it is on, if that is not the host in `url`.
    pub host: Option<String>,
    pub vitals: Box<dyn Fn() -> Vitals + Send + Sync>,
}

pub struct Membership {
    cluster: Cluster,
    scope: Scope,
    heartbeat: Heartbeat,
    vitals: Box<dyn Fn() -> Vitals + Send + Sync>,
    latest: RwLock<Latest>,
}

/// The newest that any master has said.
struct Latest {
    welcome: Welcome,
    master: Url,
}

impl Latest {
    /// A master may take back its own word, as after a recovery, but not another's that is newer.
    fn hear(&mut self, master: &Url, welcome: Welcome) {
        let is_same_cluster = welcome.cluster == self.welcome.cluster;
        let lease = welcome.lease.max(if is_same_cluster { self.welcome.lease } else { 0 });
        if !is_same_cluster || *master == self.master || welcome.version > self.welcome.version {
            *self = Self { welcome, master: master.clone() };
        } else if welcome.version == self.welcome.version {
            // Not its master too, or this one's next, older word would count as a correction.
            self.welcome = welcome;
        }
        self.welcome.lease = lease;
    }
}

impl Membership {
    /// Waits for a master for as long as it takes, since servers start in any order. Then it sends
    /// heartbeats until the scope stops, and says farewell.
    pub async fn join(
        scope: &Scope,
        cluster: &Cluster,
        folder: &mut ServerFolder,
        Applicant { role, number, url, host, vitals }: Applicant,
    ) -> Result<Arc<Self>, StartError> {
        let mut heartbeat = Heartbeat::new(role, url, folder.server(), RunId::generate());
        (heartbeat.number, heartbeat.cluster, heartbeat.vitals) = (Some(number), folder.cluster(), vitals());
        heartbeat.host = host;
        let latest = scope.until_stop(apply(cluster, &heartbeat)).await.ok_or(StartError::Stopped)??;
        let welcome = &latest.welcome;
        // A frontend keeps nothing of the cluster's, so it may serve any.
        if role == Role::Storage {
            folder.join(welcome.cluster)?;
            heartbeat.cluster = Some(welcome.cluster);
        }
        tracing::info!("serving as {role} {} at {}", welcome.number, heartbeat.url);

        let (cluster, latest) = (cluster.clone(), RwLock::new(latest));
        let member = Arc::new(Self { cluster, scope: scope.clone(), heartbeat, vitals, latest });
        for master in member.cluster.masters() {
            let beating = Beating { member: member.clone(), master: master.clone(), is_heard: true };
            jobs::spawn(scope, beating, Waker::default());
        }
        let leaving = member.clone();
        scope.spawn(async move {
            leaving.scope.stopping().await;
            leaving.say_farewell().await;
        });
        Ok(member)
    }

    pub fn number(&self) -> ServerNumber {
        self.latest.read().welcome.number
    }

    pub fn url(&self) -> &Url {
        &self.heartbeat.url
    }

    pub fn run(&self) -> RunId {
        self.heartbeat.run
    }

    /// The cluster's mail domains; users' addresses are in the first.
    pub fn domains(&self) -> Vec<String> {
        self.latest.read().welcome.domains.clone()
    }

    /// The newest that any master has said.
    pub fn welcome(&self) -> Welcome {
        self.latest.read().welcome.clone()
    }

    /// Adds `LOG`, `STATS` and `SHUTDOWN` to a server's verbs.
    pub fn console_routes<S: Send + Sync + 'static>(self: &Arc<Self>, router: Router<S>) -> Router<S> {
        let member = self.clone();
        log_route(&self.scope, router).on(move |_, _: Shutdown| {
            let member = member.clone();
            async move {
                tracing::info!("told to shut down");
                // Before the reply, so that `STATE` already agrees with it.
                member.say_farewell().await;
                member.scope.stop();
                Ok(())
            }
        })
    }

    async fn say_farewell(&self) {
        let farewell = Heartbeat { leaving: true, ..self.current_heartbeat() };
        let client = self.cluster.client().wary();
        let calls = self.cluster.masters().iter().map(|master| client.call(master, &farewell));
        tokio::time::timeout(LEAVE_TIME, join_all(calls)).await.ok();
    }

    fn current_heartbeat(&self) -> Heartbeat {
        Heartbeat { vitals: (self.vitals)(), ..self.heartbeat.clone() }
    }
}

/// Asks all the masters at once, so that a dead one delays nothing.
async fn apply(cluster: &Cluster, heartbeat: &Heartbeat) -> Result<Latest> {
    let mut answers: FuturesUnordered<_> =
        cluster.masters().iter().map(|master| apply_at(cluster, master, heartbeat)).collect();
    loop {
        match answers.next().await.expect("the last answer ends the loop") {
            Err(error @ Error::WrongKey(_)) if !answers.is_empty() => tracing::warn!("{error}"),
            answer => return answer,
        }
    }
}

async fn apply_at(cluster: &Cluster, master: &Url, heartbeat: &Heartbeat) -> Result<Latest> {
    let cluster = cluster.pinned(master);
    loop {
        match cluster.ask(heartbeat).await {
            Err(error) if error.is_temporary() && !matches!(error, Error::WrongKey(_)) => {
                tracing::warn!("waiting for a master: {error}");
            }
            welcome => return Ok(Latest { welcome: welcome?, master: master.clone() }),
        }
    }
}

/// Adds `LOG` and `STATS` to a server's verbs.
pub fn log_route<S: Send + Sync + 'static>(scope: &Scope, router: Router<S>) -> Router<S> {
    let (name, scope) = (scope.name().to_owned(), scope.clone());
    let router = router.on_content(move |_, asked: Log, _| {
        let lines = log::recent(&name, &asked);
        std::future::ready(Ok(if asked.detail {
            Response::new(&LogLines { lines })
        } else {
            let text: String = lines.iter().map(|line| format!("{line}\n")).collect();
            Response::with_content(&(), Bytes::from(text))
        }))
    });
    router.on(move |_, _: GetStats| {
        let stats = scope.stats();
        let reply = ServerStats::new(stats.started, stats.operations(), stats.load(), scope.jobs().list());
        std::future::ready(Ok(reply))
    })
}

struct Beating {
    member: Arc<Membership>,
    master: Url,
    is_heard: bool,
}

impl Job for Beating {
    const NAME: &'static str = "heartbeat";

    /// Never fails, because backing off would slow the return of a restarted master.
    async fn step(&mut self) -> Result<Next> {
        // Wary, so that a master's loss is known before a request needs it.
        let client = self.member.cluster.client().wary();
        let reply = client.call(&self.master, &self.member.current_heartbeat()).await;
        match (&reply, self.is_heard) {
            (Ok(_), false) => tracing::info!("the master at {} answers again", self.master),
            (Err(error), true) => {
                tracing::warn!("no heartbeat reaches the master at {}: {error}", self.master)
            }
            _ => {}
        }
        self.is_heard = reply.is_ok();
        if let Ok(welcome) = reply {
            self.member.latest.write().hear(&self.master, welcome);
        }
        Ok(Next::After(HEARTBEAT_INTERVAL))
    }

    fn report(&self) -> String {
        format!("the master at {} {}", self.master, if self.is_heard { "answers" } else { "does not answer" })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::ClusterId;
    use crate::model::Mode;

    #[test]
    fn a_master_that_lags_undoes_nothing() {
        let (cluster, [one, two]) =
            (ClusterId::generate(), ["a:1", "b:1"].map(|url| url.parse::<Url>().unwrap()));
        let welcome =
            |version, mode, lease| Welcome { version, mode, lease, ..Welcome::new(ServerNumber(1), cluster) };
        let mut latest = Latest { welcome: welcome(4, Mode::ReadWrite, 2), master: one.clone() };
        latest.hear(&two, welcome(5, Mode::ReadOnly, 1));
        assert_eq!(latest.welcome, welcome(5, Mode::ReadOnly, 2));
        latest.hear(&one, welcome(4, Mode::ReadWrite, 3));
        assert_eq!(latest.welcome, welcome(5, Mode::ReadOnly, 3));
        // Its table was rebuilt.
        latest.hear(&two, welcome(1, Mode::ReadWrite, 9));
        assert_eq!(latest.welcome, welcome(1, Mode::ReadWrite, 9));
    }
}
