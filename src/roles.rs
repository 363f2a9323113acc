//! Starting each role, and the commands that run one role in a process.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use penncloud_common::cluster::Cluster;
use penncloud_common::folder::{IDENTITY_FILE, ServerFolder, StartError};
use penncloud_common::ids::ServerNumber;
use penncloud_common::membership::Applicant;
use penncloud_common::model::Role;
use penncloud_common::names::{Secret, Url};
use penncloud_common::scope::Scope;
use penncloud_master::{Started, Supervisor};
use tokio::net::TcpListener;
use tracing::Instrument;

use crate::data::{master_name, server_name};
use crate::frontend::Frontend;
use crate::ports::{Binder, Port, Service};
use crate::process::{announce, stop_signal};
use crate::settings::Settings;

pub const DEFAULT_COPIES: u32 = 2;
/// How long a server waits for a master that is starting in the same data folder to write its files.
const MASTER_FILES_TIME: Duration = Duration::from_secs(5);
const MASTER_FILES_POLL: Duration = Duration::from_millis(50);

pub async fn run_master(settings: &Settings) -> Result<()> {
    let (mut binder, number) = (Binder::new(settings, false), settings.number());
    if number != Port::MASTER.server {
        ensure!(
            settings.table_url()?.is_some(),
            "several masters need a table in PostgreSQL; name it with --table"
        );
        // A key of its own would shut it out of the cluster.
        settings.data.key()?;
    }
    let (scope, listener) =
        (Scope::new(&master_name(number)), binder.bind(Port { server: number, ..Port::MASTER })?);
    run_alone(&scope, async {
        let folder = open_master_folder(settings, scope.name())?;
        start_master(&scope, settings, folder, listener, DEFAULT_COPIES, None).await?;
        binder.bound.publish(&settings.data)
    })
    .await
}

pub async fn run_storage(settings: &Settings) -> Result<()> {
    run_member(settings, Role::Storage).await?;
    // A service manager starts it again only after a failure.
    let folder = settings.data.path().join(server_name(Role::Storage, settings.number()));
    ensure!(
        folder.join(IDENTITY_FILE).exists(),
        "{} was wiped; start the node again to fill it",
        folder.display()
    );
    Ok(())
}

pub async fn run_frontend(settings: &Settings) -> Result<()> {
    run_member(settings, Role::Frontend).await
}

async fn run_member(settings: &Settings, role: Role) -> Result<()> {
    let mut binder = Binder::new(settings, false);
    let member = Member::bind(&mut binder, role, settings.number())?;
    let scope = Scope::new(&member.name());
    run_alone(&scope, async {
        member.start(&scope, settings, await_cluster(settings).await?).await?;
        binder.bound.publish(&settings.data)
    })
    .await
}

/// Runs one server until a signal or `SHUTDOWN` stops it.
async fn run_alone(scope: &Scope, start: impl Future<Output = Result<()>>) -> Result<()> {
    let (signal, stopping) = (stop_signal()?, scope.clone());
    tokio::spawn(async move {
        signal.await;
        stopping.stop();
    });
    let started = start.await;
    if started.is_err() {
        scope.stop();
    }
    scope.finished().await;
    started.or_else(|error| {
        if matches!(error.downcast_ref(), Some(StartError::Stopped)) { Ok(()) } else { Err(error) }
    })
}

async fn await_cluster(settings: &Settings) -> Result<Cluster> {
    let deadline = Instant::now() + MASTER_FILES_TIME;
    loop {
        match crate::running_cluster(settings) {
            Err(_) if Instant::now() < deadline => tokio::time::sleep(MASTER_FILES_POLL).await,
            found => return found,
        }
    }
}

pub fn open_master_folder(settings: &Settings, name: &str) -> Result<ServerFolder> {
    Ok(ServerFolder::open(&settings.data.path().join(name), penncloud_master::FORMAT)?)
}

pub async fn start_master(
    scope: &Scope,
    settings: &Settings,
    folder: ServerFolder,
    listener: TcpListener,
    default_copies: u32,
    supervisor: Option<Arc<dyn Supervisor>>,
) -> Result<Started> {
    let generated = Secret::generate_password();
    let config = penncloud_master::Config {
        url: settings.advertised_url(&listener)?,
        table: settings.table_url()?,
        copies: settings.copies.map(|copies| copies as usize),
        default_copies: default_copies as usize,
        upkeep: settings.upkeep(),
        snapshot_interval: settings.snapshot_interval(),
        domains: settings.domains(),
        default_quota: settings.quota.map(|quota| quota.0),
        send_limit: settings.hourly_recipients(),
        admin_password: settings.admin_password.clone().unwrap_or_else(|| generated.clone()),
        supervisor,
    };
    let starting = penncloud_master::start(scope, folder, listener, settings.data.key_or_create()?, config);
    let started = starting.instrument(scope.span().clone()).await?;
    if started.created_admin && settings.admin_password.is_none() {
        announce(&format!(
            "Created the account admin. Its password is shown only this once: {}\n",
            generated.expose()
        ));
    }
    Ok(started)
}

/// A storage node or a frontend whose ports are open.
pub struct Member {
    pub number: ServerNumber,
    pub url: Url,
    control: TcpListener,
    public: Option<Frontend>,
}

impl Member {
    pub fn bind(binder: &mut Binder, role: Role, number: ServerNumber) -> Result<Self> {
        let port = |service| Port { service, server: number };
        let (control, url) = binder.bind_advertised(port(match role {
            Role::Storage => Service::Storage,
            Role::Frontend => Service::Frontend,
        }))?;
        let public = match role {
            Role::Storage => None,
            Role::Frontend => Some(Frontend::bind(binder, number, &url)?),
        };
        Ok(Self { number, url, control, public })
    }

    pub fn role(&self) -> Role {
        if self.public.is_some() { Role::Frontend } else { Role::Storage }
    }

    pub fn name(&self) -> String {
        server_name(self.role(), self.number)
    }

    pub async fn start(self, scope: &Scope, settings: &Settings, cluster: Cluster) -> Result<(), StartError> {
        self.serve(scope, settings, cluster).instrument(scope.span().clone()).await
    }

    async fn serve(self, scope: &Scope, settings: &Settings, cluster: Cluster) -> Result<(), StartError> {
        let folder = settings.data.path().join(self.name());
        let Self { number, url, control, public } = self;
        let host = settings.host.as_ref().map(ToString::to_string);
        let Some(frontend) = public else {
            let config = penncloud_storage::Config {
                folder,
                number,
                url,
                host,
                limit: settings.disk_limit.map(|limit| limit.0),
                scrub_interval: settings.scrub_interval(),
            };
            return penncloud_storage::start(scope, cluster, control, config).await;
        };

        let vitals = frontend.vitals();
        let applicant =
            Applicant { role: Role::Frontend, number, url, host, vitals: Box::new(move || vitals.clone()) };
        frontend.serve(scope, settings, cluster, &folder, applicant, control).await
    }
}
