//! `penncloud up`: a whole cluster in one process. Its servers still talk over the wire protocol.

use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::future::join_all;
use parking_lot::Mutex;
use penncloud_common::Error;
use penncloud_common::cluster::Cluster;
use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Role;
use penncloud_common::names::Url;
use penncloud_common::scope::Scope;
use penncloud_master::{Started, Supervisor};
use tokio::net::TcpListener;
use tokio::sync::mpsc;

use crate::data::MASTER;
use crate::endpoints::{Endpoints, from_here};
use crate::ports::{Binder, Port, Service};
use crate::process::{announce, stop_signal};
use crate::roles::{self, DEFAULT_COPIES, Member};
use crate::settings::Settings;

pub const DEFAULT_NODES: u32 = 3;

struct Up {
    settings: Settings,
    master: Scope,
    master_url: Url,
    members: Mutex<Vec<Running>>,
    /// Held while a server is being started again.
    restarting: tokio::sync::Mutex<()>,
    /// Is told of each server that has stopped.
    ended: mpsc::Sender<Running>,
}

#[derive(Clone)]
struct Running {
    role: Role,
    number: ServerNumber,
    url: Url,
    scope: Scope,
}

/// Everything that can be refused before any data is touched.
struct Plan {
    master: TcpListener,
    members: Vec<Member>,
    endpoints: Endpoints,
    nodes: u32,
    copies: u32,
}

pub async fn run(settings: Settings) -> Result<()> {
    let signal = stop_signal()?;
    let plan = Plan::new(&settings)?;
    let folder = roles::open_master_folder(&settings, MASTER)?;
    Endpoints::remove(&settings.data);

    let master_url = from_here(plan.master.local_addr()?).into();
    let (ended, mut endings) = mpsc::channel(1);
    let up = Arc::new(Up {
        settings,
        master: Scope::new(MASTER),
        master_url,
        members: Mutex::default(),
        restarting: ().into(),
        ended,
    });
    let started = up.start_all(folder, plan).await;
    if started.is_ok() {
        tokio::pin!(signal);
        loop {
            tokio::select! {
                biased;
                _ = &mut signal => break,
                Some(member) = endings.recv() => up.replace_if_wiped(&member).await,
            }
        }
        announce("Stopping…");
    }
    Endpoints::remove(&up.settings.data);
    up.stop_all().await;
    started
}

impl Plan {
    fn new(settings: &Settings) -> Result<Self> {
        let existing = settings.data.last_storage_node();
        let nodes = settings.nodes.unwrap_or(DEFAULT_NODES.max(existing));
        let folder = settings.data.path().display();
        ensure!(
            nodes >= existing,
            "{folder} has {existing} storage nodes, and --nodes {nodes} would leave files out of reach"
        );
        let copies = settings.copies.unwrap_or(DEFAULT_COPIES.min(nodes));
        ensure!(copies <= nodes, "{copies} copies need at least {copies} storage nodes");

        let mut binder = Binder::new(settings, true);
        let master = binder.bind(Port::MASTER)?;
        let members = (1..=nodes).map(|number| (Role::Storage, number)).chain([(Role::Frontend, 1)]);
        let members = members
            .map(|(role, number)| Member::bind(&mut binder, role, ServerNumber(number)))
            .collect::<Result<_>>()?;
        Ok(Self { master, members, endpoints: binder.bound, nodes, copies })
    }
}

impl Up {
    async fn start_all(self: &Arc<Self>, folder: ServerFolder, plan: Plan) -> Result<()> {
        let Plan { master, mut members, mut endpoints, mut nodes, copies } = plan;
        let Started { copies, removed, .. } =
            roles::start_master(&self.master, &self.settings, folder, master, copies, Some(self.clone()))
                .await?;
        let stays_out = |member: &mut Member| {
            member.role() == Role::Storage
                && removed.contains(&member.number)
                && !self.settings.data.has_empty_folder(&member.name())
        };
        for member in members.extract_if(.., stays_out) {
            endpoints.forget(Port { service: Service::Storage, server: member.number });
            nodes -= 1;
        }
        for started in
            join_all(members.into_iter().map(|member| async { (member.role(), self.launch(member).await) }))
                .await
        {
            match started {
                // One dead disk is what the other copies are for.
                (Role::Storage, Err(error))
                    if nodes > 1 && matches!(error.downcast_ref(), Some(StartError::Unusable { .. })) =>
                {
                    tracing::error!("going on without a storage node: {error}");
                }
                (_, started) => started?,
            }
        }
        let banner = self.banner(&endpoints, nodes, copies);
        endpoints.publish(&self.settings.data)?;
        announce(&banner);
        Ok(())
    }

    async fn launch(&self, member: Member) -> Result<()> {
        let scope = Scope::new(&member.name());
        let running = Running {
            role: member.role(),
            number: member.number,
            url: member.url.clone(),
            scope: scope.clone(),
        };
        {
            let mut members = self.members.lock();
            members.retain(|other| (other.role, other.number) != (running.role, running.number));
            members.push(running.clone());
        }
        // Connections of its own, as it would have in a process of its own.
        let cluster = Cluster::new(self.settings.data.key()?, vec![self.master_url.clone()]);
        member.start(&scope, &self.settings, cluster).await.inspect_err(|_| scope.stop())?;
        let ended = self.ended.clone();
        tokio::spawn(async move {
            scope.finished().await;
            ended.send(running).await.ok();
        });
        Ok(())
    }

    /// A storage node stops when its folder is wiped. On an empty one it starts as a new disk would.
    async fn replace_if_wiped(&self, member: &Running) {
        if member.role == Role::Storage
            && self.settings.data.has_empty_folder(member.scope.name())
            && let Err(error) = self.restart(&member.url).await
        {
            tracing::error!("{} did not start on its empty folder: {error:#}", member.scope.name());
        }
    }

    /// From the outside in, so that each server can finish its requests with the help of the next.
    async fn stop_all(&self) {
        let _no_restart = self.restarting.lock().await;
        self.master.stop_jobs();
        let members = self.members.lock().clone();
        for role in [Role::Frontend, Role::Storage] {
            let scopes = members.iter().filter(|member| member.role == role).map(|member| &member.scope);
            join_all(scopes.inspect(|scope| scope.stop()).map(Scope::finished)).await;
        }
        self.master.stop();
        self.master.finished().await;
    }

    async fn restart(&self, url: &Url) -> Result<()> {
        let _turn =
            self.restarting.try_lock().map_err(|_| anyhow::anyhow!("a server is starting or stopping"))?;
        let Some(stopped) = self.member_at(url).filter(|member| member.scope.is_stopping()) else {
            return Ok(());
        };
        stopped.scope.finished().await;
        let mut binder = Binder::new(&self.settings, true);
        self.launch(Member::bind(&mut binder, stopped.role, stopped.number)?).await?;
        binder.bound.publish(&self.settings.data)
    }

    fn member_at(&self, url: &Url) -> Option<Running> {
        self.members.lock().iter().find(|member| member.url == *url).cloned()
    }

    fn banner(&self, endpoints: &Endpoints, nodes: u32, copies: usize) -> String {
        let [smtp, imap] = [Service::Smtp, Service::Imap]
            .map(|service| endpoints.of(service).first().map(ToString::to_string).unwrap_or_default());
        let storage = match (nodes, copies) {
            (1, _) => "1 storage node, one copy of everything".to_owned(),
            (_, 1) => format!("{nodes} storage nodes, one copy of everything"),
            _ => format!("{nodes} storage nodes, {copies} copies of everything"),
        };
        let gateways = [Service::Fastdfs, Service::Tracker, Service::Xml, Service::SmallFiles]
            .into_iter()
            .filter_map(|service| {
                Some(format!("\n         the {service} gateway at {}", endpoints.of(service).first()?))
            });
        let gateways = gateways.collect::<String>().replacen("       ", "  Also ", 1);
        let lines = [
            format!("PennCloud is running. Open {}\n", endpoints.web().unwrap_or_default()),
            format!(
                "  Mail   for @{}, by SMTP at {smtp} and IMAP at {imap}{gateways}",
                self.settings.domains().join(", @")
            ),
            format!("  Data   {} ({storage})\n", self.settings.data.path().display()),
            "Press Ctrl-C to stop.".to_owned(),
        ];
        lines.join("\n")
    }
}

#[async_trait::async_trait]
impl Supervisor for Up {
    fn runs(&self, server: &Url) -> bool {
        self.member_at(server).is_some()
    }

    async fn start(&self, server: &Url) -> penncloud_common::Result<()> {
        self.restart(server).await.map_err(|error| Error::conflict(format!("it did not start: {error:#}")))
    }
}
