//! The run's stage for tests: a process for each role, on loopback. They can be killed and paused, and not cut off.

use anyhow::{Context, Result, bail, ensure};
use rustix::process::Signal;
use serde_json::Value;

use super::relay::{self, Bug};
use super::run::schedule::{Fault, Manner, Target};
use super::run::stage::{Door, Stage, ensure_all_up};
use crate::harness::Cluster;

pub const NODES: usize = 3;
pub const FRONTENDS: usize = 2;

pub struct Processes {
    cluster: Cluster,
    doors: Vec<Door>,
}

impl Processes {
    /// The doors are each frontend, and a relay before the first.
    pub async fn new(cluster: Cluster, bug: Option<Bug>) -> Self {
        let endpoints = std::fs::read(cluster.data().join("endpoints.json")).unwrap();
        let endpoints: Value = serde_json::from_slice(&endpoints).unwrap();
        let door = |number| {
            let address = |service| endpoints["listeners"][format!("{service}-{number}")].as_str().unwrap();
            Door {
                server: format!("frontend-{number}"),
                web: format!("http://{}", address("web")),
                smtp: address("smtp").to_owned(),
                smtp_preface: String::new(),
                http: Door::http_client().build().unwrap(),
            }
        };
        let mut doors: Vec<_> = (1..=FRONTENDS).map(door).collect();
        doors.push(relay::in_front_of(doors[0].clone(), bug).await);
        Self { cluster, doors }
    }

    fn names(&self, target: Target) -> Vec<String> {
        let numbered =
            |role, numbers: std::ops::RangeInclusive<usize>| numbers.map(move |n| format!("{role}-{n}"));
        match target {
            Target::Storage => numbered("storage", 1..=NODES).collect(),
            Target::Frontend => numbered("frontend", 1..=FRONTENDS).collect(),
            Target::Master => {
                let others = numbered("master", 2..=self.cluster.endpoints().master.len());
                others.chain(["master".to_owned()]).collect()
            }
            _ => Vec::new(),
        }
    }
}

impl Stage for Processes {
    fn doors(&self) -> Vec<Door> {
        self.doors.clone()
    }

    fn has_spare(&self, target: Target) -> bool {
        self.names(target).len() != 1
    }

    async fn victims(&self, fault: Fault) -> Result<Vec<String>> {
        // In the order in which they can start.
        let roles = match fault.target {
            Target::Host => vec![Target::Master, Target::Storage, Target::Frontend],
            role => vec![role],
        };
        roles.into_iter().map(|role| fault.choose(self.names(role)).context("no such process")).collect()
    }

    async fn strike(&mut self, manner: Manner, victims: &[String]) -> Result<()> {
        for victim in victims {
            match manner {
                Manner::Kill => self.cluster.kill(victim),
                Manner::Pause => self.cluster.process(victim).signal(Signal::STOP),
                Manner::Cut => bail!("a process has no network of its own"),
            }
        }
        Ok(())
    }

    async fn lift(&mut self, manner: Manner, victims: &[String]) -> Result<()> {
        for victim in victims {
            match manner {
                Manner::Kill => self.cluster.start(victim).await,
                _ => self.cluster.process(victim).signal(Signal::CONT),
            }
        }
        Ok(())
    }

    async fn ensure_healed(&self) -> Result<()> {
        for master in self.cluster.endpoints().master {
            ensure_all_up(&self.admin(&["--masters", &master, "state", "--json"]).await?)?;
        }
        Ok(())
    }

    async fn admin(&self, arguments: &[&str]) -> Result<String> {
        let finished = self.cluster.admin(arguments).await;
        ensure!(finished.status.success(), "admin {arguments:?}: {}", finished.output);
        Ok(finished.output)
    }
}
