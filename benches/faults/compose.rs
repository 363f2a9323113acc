//! The run's stage in containers. Clients reach each by its own address.

use std::process::Command;

use anyhow::{Context, Result, ensure};
use futures_util::future::try_join_all;
use reqwest::header::{HeaderMap, HeaderValue};

use crate::patroni::{self, Roles};
use crate::project::{Container, Project, docker, output};
use crate::run::schedule::{Fault, Manner, Target};
use crate::run::stage::{CONNECT_TIME, Door, Stage, ensure_all_up};
use crate::run::until;
use crate::tunnel;

const PROXY: &str = "proxy";
const HTTP_PORT: u16 = 8080;
const HTTPS_PORT: u16 = 8443;
const SMTP_PORT: u16 = 2525;
const MASTER_PORT: u16 = 7100;
/// The frontends, as haproxy.cfg names them.
const PROXY_SERVERS: [&str; 4] = ["web/a", "web/b", "ready/a", "ready/b"];
const CUT_TABLE: &str = "inet cut";

pub struct Compose {
    project: Project,
    doors: Vec<Door>,
    http: reqwest::Client,
    /// The last fault's.
    victims: Vec<String>,
}

impl Compose {
    pub async fn start(project: Project) -> Result<Self> {
        let http = Door::http_client().timeout(CONNECT_TIME).build()?;
        let mut stage = Self { project, doors: Vec::new(), http, victims: Vec::new() };

        let vouching =
            HeaderMap::from_iter([("x-forwarded-proto".parse()?, HeaderValue::from_static("https"))]);
        for server in stage.services("frontend") {
            let (address, gateway) = (stage.container(&server).address, stage.project.gateway);
            stage.doors.push(Door {
                server,
                web: format!("http://{address}:{HTTP_PORT}"),
                smtp: format!("{address}:{SMTP_PORT}"),
                smtp_preface: format!("PROXY TCP4 {gateway} {address} 1 {SMTP_PORT}\r\n"),
                http: Door::http_client().default_headers(vouching.clone()).build()?,
            });
        }
        let address = stage.container(PROXY).address;
        let tunnel = tunnel::open((address, HTTPS_PORT).into(), &stage.project.certificate().await?).await?;
        stage.doors.push(Door {
            server: PROXY.to_owned(),
            web: format!("http://{tunnel}"),
            smtp: format!("{address}:{SMTP_PORT}"),
            smtp_preface: String::new(),
            http: Door::http_client().build()?,
        });

        until("PostgreSQL has started", async || stage.database().await).await?;
        until("the cluster has started", async || stage.ensure_healed().await).await?;
        Ok(stage)
    }

    fn container(&self, service: &str) -> &Container {
        &self.project.containers[service]
    }

    fn services(&self, kind: &str) -> Vec<String> {
        self.project.containers.keys().filter(|service| service.starts_with(kind)).cloned().collect()
    }

    fn on_host_of(&self, service: &str) -> Vec<String> {
        let host = &self.container(service).host;
        let neighbours = self.project.containers.iter().filter(|(_, container)| container.host == *host);
        neighbours.map(|(service, _)| service.clone()).collect()
    }

    async fn database(&self) -> Result<Roles> {
        let with_address = |member: String| {
            let address = self.container(&member).address;
            (member, address)
        };
        let members: Vec<_> = self.services("postgres").into_iter().map(with_address).collect();
        patroni::roles(&self.http, &members).await
    }

    /// One command for all, so that they go at once.
    async fn docker_all(&self, verb: &str, services: &[String]) -> Result<()> {
        let ids = services.iter().map(|service| self.container(service).id.as_str());
        docker(&[verb].into_iter().chain(ids).collect::<Vec<_>>()).await.map(drop)
    }

    /// Runs `nft` in the network namespace of each.
    async fn nft(&self, script: &str, services: &[String]) -> Result<()> {
        let run = async |service: &String| {
            let pid = docker(&["inspect", "--format", "{{.State.Pid}}", &self.container(service).id]).await?;
            ensure!(pid.trim() != "0", "{service} is not running");
            let mut command = Command::new("nsenter");
            command.args(["--target", pid.trim(), "--net", "nft", script]);
            output(command).await
        };
        try_join_all(services.iter().map(run)).await.map(drop)
    }

    /// Rules that drop, without a word, all that passes between a victim and any other container.
    fn cut(&self, victims: &[String]) -> String {
        let others = self.project.containers.iter().filter(|(service, _)| !victims.contains(service));
        let others = others.map(|(_, other)| other.address.to_string()).collect::<Vec<_>>().join(", ");
        let chains = [("input", "saddr"), ("output", "daddr")].map(|(hook, side)| {
            format!("chain {hook} {{ type filter hook {hook} priority 0; ip {side} {{ {others} }} drop; }};")
        });
        format!("table {CUT_TABLE} {{ {} }}", chains.join(" "))
    }

    /// HAProxy tells that only to its log.
    async fn ensure_proxy_uses_both_frontends(&self) -> Result<()> {
        let log = docker(&["logs", "--tail", "200", &self.container(PROXY).id]).await?;
        for server in PROXY_SERVERS.map(|server| format!("Server {server} ")) {
            let is_verdict =
                |line: &&str| line.contains(&server) && (line.contains("DOWN") || line.contains(" UP"));
            let verdict = log.lines().rfind(is_verdict).unwrap_or_default();
            ensure!(!verdict.contains("DOWN"), "{verdict}");
        }
        Ok(())
    }
}

impl Stage for Compose {
    fn doors(&self) -> Vec<Door> {
        self.doors.clone()
    }

    async fn victims(&self, fault: Fault) -> Result<Vec<String>> {
        let Roles { primary, sync_standby, standby } = self.database().await?;
        let candidates = match fault.target {
            Target::Storage => self.services("storage"),
            Target::Master => self.services("master"),
            Target::Frontend => self.services("frontend"),
            Target::Proxy => self.services(PROXY),
            Target::Etcd => self.services("etcd"),
            Target::Standby => vec![standby],
            Target::SyncStandby => vec![sync_standby],
            Target::Host => vec![standby, sync_standby],
            Target::Primary | Target::PrimaryHost => vec![primary],
        };
        let victim = fault.choose(candidates).context("no such container")?;
        Ok(if matches!(fault.target, Target::Host | Target::PrimaryHost) {
            self.on_host_of(&victim)
        } else {
            vec![victim]
        })
    }

    async fn strike(&mut self, manner: Manner, victims: &[String]) -> Result<()> {
        self.victims = victims.to_vec();
        match manner {
            Manner::Kill => self.docker_all("kill", victims).await,
            Manner::Pause => self.docker_all("pause", victims).await,
            Manner::Cut => self.nft(&self.cut(victims), victims).await,
        }
    }

    async fn lift(&mut self, manner: Manner, victims: &[String]) -> Result<()> {
        match manner {
            Manner::Kill => self.docker_all("start", victims).await,
            Manner::Pause => self.docker_all("unpause", victims).await,
            // This fails if the victim has crashed and been restarted meanwhile, as it should.
            Manner::Cut => self.nft(&format!("delete table {CUT_TABLE}"), victims).await,
        }
    }

    /// The cheapest questions come first.
    async fn ensure_healed(&self) -> Result<()> {
        for door in self.doors.iter().filter(|door| door.server != PROXY) {
            self.http.get(format!("{}/readyz", door.web)).send().await?.error_for_status()?;
        }
        self.database().await?;
        self.ensure_proxy_uses_both_frontends().await?;
        for etcd in self.victims.iter().filter(|victim| victim.starts_with("etcd")) {
            docker(&["exec", &self.container(etcd).id, "curl", "-fsS", "http://127.0.0.1:2381/health"])
                .await?;
        }
        let sees_all = async |master: String| {
            ensure_all_up(
                &self.admin(&["--masters", &format!("{master}:{MASTER_PORT}"), "state", "--json"]).await?,
            )
        };
        try_join_all(self.services("master").into_iter().map(sees_all)).await.map(drop)
    }

    async fn admin(&self, arguments: &[&str]) -> Result<String> {
        docker(&[&["exec", &self.container("storage-1").id, "penncloud", "admin"], arguments].concat()).await
    }
}
