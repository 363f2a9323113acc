//! A storage node: it keeps blobs, passes copies on, reports changes to the master and journals them.
//! `docs/storage.md` has the formats and what each failure leads to.
//!
//! Disk I/O never runs on the async runtime. Once the scope has finished, everything is synced, the node's
//! threads have ended and its folder is unlocked.

mod blobs;
mod disk;
mod journal;
mod lease;
mod node;
mod records;
mod remains;
mod snapshots;
mod space;
#[cfg(test)]
mod testing;
mod workers;

use std::fs::File;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use penncloud_common::cluster::Cluster;
use penncloud_common::folder::{IDENTITY_FILE, ServerFolder, StartError};
use penncloud_common::ids::ServerNumber;
use penncloud_common::jobs::{self, Waker};
use penncloud_common::membership::{Applicant, Membership};
use penncloud_common::model::{Node, Role, Vitals};
use penncloud_common::names::Url;
use penncloud_common::scope::Scope;
use penncloud_common::transfer::Uploader;
use penncloud_common::wire;
use tokio::net::TcpListener;
use tokio::sync::Semaphore;

use crate::blobs::{Compaction, RecoveredBlobs, Scrub};
use crate::disk::{Folder, RealDisk};
use crate::journal::JournalWriter;
pub use crate::lease::highest_lease;
use crate::lease::{Following, Lease};
use crate::node::{MAX_FETCHES, Reads, Safekeeping, StorageNode, deposits};
use crate::records::{FORMAT, Recovery};
pub use crate::remains::read_remains;
use crate::snapshots::{Proofreading, Snapshots};
use crate::space::{Measuring, Space};
use crate::workers::Workers;

pub struct Config {
    pub folder: PathBuf,
    /// The number that the node would like if it is new.
    pub number: ServerNumber,
    /// Where others reach it.
    pub url: Url,
    /// The machine that it is on, if that is not the host in `url`.
    pub host: Option<String>,
    /// The most bytes of blobs that it may hold.
    pub limit: Option<u64>,
    /// How often it reads every copy.
    pub scrub_interval: Duration,
}

/// Recovers the folder, joins the cluster, and returns once the node serves.
pub async fn start(
    scope: &Scope,
    cluster: Cluster,
    listener: TcpListener,
    config: Config,
) -> Result<(), StartError> {
    let Config { folder: path, number, url, host, limit, scrub_interval } = config;
    let (root, space) = (Folder { disk: Arc::new(RealDisk), path: path.clone() }, Space::new(limit));
    let recovering = scope.spawn_blocking({
        let (root, space) = (root.clone(), space.clone());
        move || recover(&root, space)
    });
    let (mut folder, blobs, journal, snapshots) =
        recovering.await.map_err(|cause| StartError::unusable(&path, cause))??;

    let lease = Lease::load(root.clone(), Workers::new(scope)).await;
    let lease = lease.map_err(|cause| StartError::unusable(&path, cause))?;
    let reads = Reads::start(scope, cluster.clone(), &url);
    let vitals = Box::new({
        let (space, reads, lease, damaged) =
            (space.clone(), reads.clone(), lease.clone(), blobs.damage_gauge());
        let (journal, snapshots) = (journal.status(), snapshots.clone());
        let disk_size = disk::total_bytes(&path);
        move || Vitals {
            free: space.free(),
            used: space.used(),
            capacity: space.limit().unwrap_or(disk_size),
            reads: reads.in_progress(),
            damaged: damaged(),
            has_failed: space.check_writable().is_err(),
            lease: lease.highest(),
            last_change: journal().last_change,
            deposits: deposits(&snapshots, journal()),
            ..Vitals::default()
        }
    });
    let applicant = Applicant { role: Role::Storage, number, url: url.clone(), host, vitals };
    let member = Membership::join(scope, &cluster, &mut folder, applicant).await?;
    let cluster_id = folder.cluster().expect("a storage node that has joined knows its cluster");

    space.set_limit(member.welcome().limit);
    let following = Following { member: member.clone(), lease: lease.clone(), space: space.clone() };
    jobs::spawn(scope, following, Waker::default());
    let identity =
        File::open(path.join(IDENTITY_FILE)).map_err(|cause| StartError::unusable(&path, cause))?.into();
    let measuring =
        Measuring { space, folder: root, workers: Workers::new(scope), identity, scope: scope.clone() };
    jobs::spawn(scope, measuring, Waker::default());
    let (lock, key) = (Arc::new(folder), cluster.client().key().clone());
    let blobs = blobs.start(scope, cluster_id, lock.clone());
    jobs::spawn(scope, Compaction::new(blobs.clone()), Waker::default());
    jobs::spawn(scope, Scrub::new(blobs.clone(), scrub_interval), Waker::default());
    let (me, workers) = (Node { number: member.number(), url }, Workers::new(scope));
    jobs::spawn(
        scope,
        Proofreading { snapshots: snapshots.clone(), workers: workers.clone() },
        Waker::default(),
    );
    let node = StorageNode {
        me: me.clone(),
        member: member.clone(),
        blobs,
        lease,
        fetches: Semaphore::new(MAX_FETCHES),
        journal: journal.start(scope, cluster_id, me, lock),
        safekeeping: Safekeeping { cluster: cluster_id, snapshots, workers },
        uploader: Uploader::new(cluster.clone(), Some(member.number())),
        reads,
        cluster,
    };
    wire::serve(scope, listener, key, member.console_routes(node.into_router()));
    Ok(())
}

fn recover(
    root: &Folder,
    space: Arc<Space>,
) -> Result<(ServerFolder, RecoveredBlobs, JournalWriter, Arc<Snapshots>), StartError> {
    let path = &root.path;
    let mut folder = ServerFolder::open(path, FORMAT)?;
    let mut recovery = Recovery { space, cluster: folder.cluster(), damage: 0 };
    let blobs = RecoveredBlobs::recover(root, &mut recovery)?;
    let journal = JournalWriter::recover(root, &mut recovery)?;
    let snapshots = Snapshots::recover(root, recovery.space.clone());
    let snapshots = snapshots.map_err(|cause| StartError::unusable(path, cause))?;
    recovery.space.measure(root).map_err(|cause| StartError::unusable(path, cause))?;
    // Files that have outlived the folder's identity must not end up in another cluster.
    if let Some(cluster) = recovery.cluster {
        folder.join(cluster)?;
    }
    Ok((folder, blobs, journal, snapshots))
}
