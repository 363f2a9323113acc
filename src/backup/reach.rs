//! Reaching the cluster of a data folder. If it is stopped, its master and storage nodes run inside the
//! command, on ports that nobody is told. No frontend does, so no mail comes or goes meanwhile.

use anyhow::{Context, Result, ensure};
use futures_util::future::join_all;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::State;
use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Role;
use penncloud_common::scope::Scope;

use crate::data::{MASTER, server_name};
use crate::endpoints::Endpoints;
use crate::ports::{Binder, Port, Service};
use crate::roles::{self, DEFAULT_COPIES, Member};
use crate::running_cluster;
use crate::settings::Settings;
use crate::up::DEFAULT_NODES;

/// What becomes of a data folder in which nothing has run yet.
#[derive(PartialEq)]
pub enum IfNew {
    Create,
    Refuse,
}

pub async fn with_cluster<T>(
    settings: Settings,
    if_new: IfNew,
    work: impl AsyncFnOnce(Cluster) -> Result<T>,
) -> Result<T> {
    let data = settings.data.path();
    let has_master = data.join(MASTER).is_dir();
    let is_elsewhere = settings.masters.as_ref().is_some_and(|masters| !masters.0.is_empty())
        || !has_master && !Endpoints::read(&settings.data).of(Service::Master).is_empty();
    if !is_elsewhere {
        ensure!(
            has_master || if_new == IfNew::Create,
            "{} holds no cluster; name its data folder with --data, or its master with --masters",
            data.display()
        );
        match roles::open_master_folder(&settings, MASTER) {
            Err(error) if matches!(error.downcast_ref(), Some(StartError::InUse(_))) => {}
            folder => return run_privately(&settings.privately(), folder?, if_new, work).await,
        }
    }
    let cluster = running_cluster(&settings)?;
    cluster.ask(&State { detail: true }).await.context("is PennCloud running?")?;
    work(cluster).await
}

async fn run_privately<T>(
    settings: &Settings,
    folder: ServerFolder,
    if_new: IfNew,
    work: impl AsyncFnOnce(Cluster) -> Result<T>,
) -> Result<T> {
    let (master, numbers) = (Scope::new(MASTER), node_numbers(settings, if_new));
    let nodes: Vec<_> =
        numbers.into_iter().map(|number| (number, Scope::new(&server_name(Role::Storage, number)))).collect();
    let outcome = async { work(start(settings, folder, &master, &nodes).await?).await }.await;
    master.stop_jobs();
    join_all(nodes.iter().map(|(_, scope)| scope).inspect(|scope| scope.stop()).map(Scope::finished)).await;
    master.stop();
    master.finished().await;
    outcome
}

/// Those that have folders, and for a restore as many more as `up` would make.
fn node_numbers(settings: &Settings, if_new: IfNew) -> Vec<ServerNumber> {
    let last = settings.data.last_storage_node();
    let wanted = match if_new {
        IfNew::Create => settings.nodes.unwrap_or(if last == 0 { DEFAULT_NODES } else { last }),
        IfNew::Refuse => last,
    };
    let has_folder = |number| settings.data.path().join(server_name(Role::Storage, number)).exists();
    (1..=wanted.max(last)).map(ServerNumber).filter(|&number| number.0 > last || has_folder(number)).collect()
}

async fn start(
    settings: &Settings,
    folder: ServerFolder,
    master: &Scope,
    nodes: &[(ServerNumber, Scope)],
) -> Result<Cluster> {
    let (count, data) = (nodes.len() as u32, settings.data.path().display());
    ensure!(count > 0, "the cluster is stopped, and its storage nodes are not in {data}; start it");
    let copies = settings.copies.unwrap_or(DEFAULT_COPIES.min(count));
    ensure!(copies <= count, "{copies} copies need at least {copies} storage nodes");

    let mut binder = Binder::new(settings, true);
    let listener = binder.bind(Port::MASTER)?;
    let url = listener.local_addr()?.into();
    let removed = roles::start_master(master, settings, folder, listener, copies, None).await?.removed;
    let (cluster, mut starting) = (Cluster::new(settings.data.key()?, vec![url]), Vec::new());
    for (number, scope) in nodes.iter().filter(|(number, _)| !removed.contains(number)) {
        let member = Member::bind(&mut binder, Role::Storage, *number)?;
        starting.push(member.start(scope, settings, cluster.clone()));
    }
    for started in join_all(starting).await {
        match started {
            // One dead disk is what the other copies are for.
            Err(error @ StartError::Unusable { .. }) if count > 1 => {
                tracing::error!("going on without a storage node: {error}");
            }
            started => started?,
        }
    }
    Ok(cluster)
}
