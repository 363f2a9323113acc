//! The master: the bigtable of user → file → servers, and every rule that is decided at a commit.
//!
//! It keeps only soft state outside the table: which servers are alive, and how busy they are.

mod accounts;
pub mod backup;
mod blobs;
mod changes;
mod check;
mod counters;
mod decisions;
mod drive;
mod engine;
mod following;
mod holders;
mod home;
mod incarnation;
mod inventory;
mod journal;
mod keeper;
mod mail;
mod puts;
mod quota;
mod reads;
mod receipts;
pub mod recover;
mod relocation;
mod routes;
mod servers;
mod sharing;
mod snapshots;
mod table;
mod uploads;
mod vault;

use std::sync::Arc;
use std::time::Duration;

use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::ids::{RunId, ServerNumber};
use penncloud_common::jobs::{self, Waker};
use penncloud_common::membership::log_route;
use penncloud_common::names::{Secret, Url};
use penncloud_common::scope::Scope;
use penncloud_common::{Result, wire};
use tokio::net::TcpListener;

use crate::accounts::{KnownNames, Passwords};
use crate::backup::dumping::Views;
use crate::backup::loading::Restore;
pub use crate::engine::TableUrl;
use crate::following::{Followed, Following};
use crate::home::patiently;
use crate::keeper::Keeper;
pub use crate::keeper::{MAX_COPIES, Upkeep};
use crate::relocation::Relocation;
use crate::servers::Servers;
use crate::snapshots::{Snapshots, Snapshotting};
use crate::table::Table;

/// The layout of the master's folder and of the table's cells.
pub const FORMAT: u32 = 1;

pub struct Config {
    /// Where the other servers reach this master.
    pub url: Url,
    /// The table's database, unless it is embedded or the folder knows.
    pub table: Option<TableUrl>,
    /// How many copies everything is to have. The table remembers it for starts that do not say.
    pub copies: Option<usize>,
    /// For a table that has never been told.
    pub default_copies: usize,
    pub upkeep: Upkeep,
    /// How often the table is stored on the nodes, if it has changed.
    pub snapshot_interval: Duration,
    /// The cluster's mail domains, in lower case; users' addresses are in the first.
    pub domains: Vec<String>,
    /// In bytes, for accounts that have no quota of their own.
    pub default_quota: Option<u64>,
    /// To how many outside recipients an account may send in an hour.
    pub send_limit: u32,
    /// For `admin`, should the table not have that account yet.
    pub admin_password: Secret,
    pub supervisor: Option<Arc<dyn Supervisor>>,
}

/// Whoever runs the other servers, and so can start one again.
#[async_trait::async_trait]
pub trait Supervisor: Send + Sync {
    fn runs(&self, server: &Url) -> bool;
    /// Returns once the server is serving.
    async fn start(&self, server: &Url) -> Result<()>;
}

pub struct Started {
    /// Whether this start made `admin`, with [`Config::admin_password`].
    pub created_admin: bool,
    pub copies: usize,
    /// The storage nodes that the operator has taken out of the cluster.
    pub removed: Vec<ServerNumber>,
}

struct Master {
    table: Table,
    folder: Arc<ServerFolder>,
    followed: Followed,
    relocation: Relocation,
    servers: Servers,
    names: KnownNames,
    passwords: Passwords,
    views: Views,
    restore: Restore,
    keeper: Keeper,
    snapshots: Snapshots,
    /// For the storage nodes.
    client: wire::Client,
    /// Tells a watcher whether its cursor is of this start.
    run: RunId,
    scope: Scope,
    key: Secret,
    config: Config,
}

/// Opens the table and serves until the scope stops.
pub async fn start(
    scope: &Scope,
    folder: ServerFolder,
    listener: TcpListener,
    key: Secret,
    config: Config,
) -> Result<Started, StartError> {
    let folder = Arc::new(folder);
    let table = home::open(scope, &folder, config.table.as_ref()).await?;
    let me = keeper::tenure::Holder::new(folder.server(), config.url.clone());
    let custody = patiently(scope, &table, || keeper::tenure::arrive(&table, &me, config.copies)).await?;
    let servers = patiently(scope, &table, || Servers::load(&table, &custody)).await?;
    let restore = patiently(scope, &table, || Restore::load(&table)).await?;
    let master = Arc::new(Master {
        table,
        folder,
        followed: Followed::default(),
        relocation: Relocation::default(),
        servers,
        names: KnownNames::default(),
        passwords: Passwords::new(),
        views: Views::default(),
        restore,
        keeper: Keeper::new(me, custody, config.default_copies),
        snapshots: Snapshots::new(config.snapshot_interval),
        client: wire::Client::new(key.clone()),
        run: RunId::generate(),
        scope: scope.clone(),
        key: key.clone(),
        config,
    });
    let created_admin = !master.restore.is_under_way()
        && patiently(scope, &master.table, || accounts::ensure_admin(&master)).await?;
    let started = Started {
        created_admin,
        copies: master.keeper.copies(),
        removed: patiently(scope, &master.table, || servers::removed_nodes(&master)).await?,
    };
    keeper::spawn(scope, &master);
    jobs::spawn(scope, Following::new(master.clone()), Waker::default());
    jobs::spawn(scope, Snapshotting(master.clone()), Waker::default());
    if let Ok(address) = listener.local_addr() {
        tracing::info!("serving as master at {address}");
    }
    wire::serve(scope, listener, key, log_route(scope, routes::router(master)));
    Ok(started)
}
