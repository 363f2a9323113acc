//! What a storage node and a frontend do alike: join, send heartbeats, answer the console, leave.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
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
use crate::{Result, log};

pub const HEARTBEAT_INTERVAL: Duration = Duration::from_millis(500);
/// A master that misses the farewell notices the silence soon enough.
const LEAVE_TIME: Duration = Duration::from_secs(2);

/// How a server presents itself.
pub struct Applicant {
    pub role: Role,
    /// The number that it would like if it is new.
    pub number: ServerNumber,
    pub url: Url,
    pub vitals: Box<dyn Fn() -> Vitals + Send + Sync>,
}

pub struct Membership {
    cluster: Cluster,
    scope: Scope,
    heartbeat: Heartbeat,
    vitals: Box<dyn Fn() -> Vitals + Send + Sync>,
    welcome: RwLock<Welcome>,
}

impl Membership {
    /// Waits for a master for as long as it takes, since servers start in any order. Then it sends
    /// heartbeats until the scope stops, and says farewell.
    pub async fn join(
        scope: &Scope,
        cluster: &Cluster,
        folder: &mut ServerFolder,
        Applicant { role, number, url, vitals }: Applicant,
    ) -> Result<Arc<Self>, StartError> {
        let mut heartbeat = Heartbeat::new(role, url, folder.server(), RunId::generate());
        (heartbeat.number, heartbeat.cluster, heartbeat.vitals) = (Some(number), folder.cluster(), vitals());
        let welcome = loop {
            match scope.until_stop(cluster.ask(&heartbeat)).await.ok_or(StartError::Stopped)? {
                Err(error) if error.is_temporary() => tracing::warn!("waiting for a master: {error}"),
                welcome => break welcome?,
            }
        };
        // A frontend keeps nothing of the cluster's, so it may serve any.
        if role == Role::Storage {
            folder.join(welcome.cluster)?;
            heartbeat.cluster = Some(welcome.cluster);
        }
        tracing::info!("serving as {role} {} at {}", welcome.number, heartbeat.url);

        let (cluster, welcome) = (cluster.clone(), RwLock::new(welcome));
        let member = Arc::new(Self { cluster, scope: scope.clone(), heartbeat, vitals, welcome });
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
        self.welcome.read().number
    }

    pub fn url(&self) -> &Url {
        &self.heartbeat.url
    }

    pub fn run(&self) -> RunId {
        self.heartbeat.run
    }

    /// The cluster's mail domains; users' addresses are in the first.
    pub fn domains(&self) -> Vec<String> {
        self.welcome.read().domains.clone()
    }

    /// What a master last said.
    pub fn welcome(&self) -> Welcome {
        self.welcome.read().clone()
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
        let calls = self.cluster.masters().iter().map(|master| self.cluster.client().call(master, &farewell));
        tokio::time::timeout(LEAVE_TIME, join_all(calls)).await.ok();
    }

    fn current_heartbeat(&self) -> Heartbeat {
        Heartbeat { vitals: (self.vitals)(), ..self.heartbeat.clone() }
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
        let reply = self.member.cluster.client().call(&self.master, &self.member.current_heartbeat()).await;
        match (&reply, self.is_heard) {
            (Ok(_), false) => tracing::info!("the master at {} answers again", self.master),
            (Err(error), true) => {
                tracing::warn!("no heartbeat reaches the master at {}: {error}", self.master)
            }
            _ => {}
        }
        self.is_heard = reply.is_ok();
        if let Ok(welcome) = reply {
            *self.member.welcome.write() = welcome;
        }
        Ok(Next::After(HEARTBEAT_INTERVAL))
    }

    fn report(&self) -> String {
        format!("the master at {} {}", self.master, if self.is_heard { "answers" } else { "does not answer" })
    }
}
