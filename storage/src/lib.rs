//! A storage node: it keeps blobs, passes copies on, reports changes to the master and journals them.
//! `docs/storage.md` has the formats and what each failure leads to.
//!
//! Disk I/O never runs on the async runtime. Once the scope has finished, everything is synced, the node's
//! threads have ended and its folder is unlocked.

mod blobs;
mod disk;
mod journal;
mod node;
mod records;
mod space;
#[cfg(test)]
mod testing;
mod workers;

use std::path::PathBuf;
use std::sync::Arc;

use penncloud_common::cluster::Cluster;
use penncloud_common::folder::{ServerFolder, StartError};
use penncloud_common::ids::ServerNumber;
use penncloud_common::jobs::{self, Waker};
use penncloud_common::membership::{Applicant, Membership};
use penncloud_common::model::{Node, Role, Vitals};
use penncloud_common::names::Url;
use penncloud_common::scope::Scope;
use penncloud_common::transfer::Uploader;
use penncloud_common::wire;
use tokio::net::TcpListener;

use crate::blobs::RecoveredBlobs;
use crate::disk::{Folder, RealDisk};
use crate::journal::JournalWriter;
use crate::node::{Reads, StorageNode};
use crate::records::{FORMAT, Recovery};
use crate::space::{Measuring, Space};
use crate::workers::Workers;

pub struct Config {
    pub folder: PathBuf,
    /// The number that the node would like if it is new.
    pub number: ServerNumber,
    /// Where others reach it.
    pub url: Url,
    /// The most bytes of blobs that it may hold.
    pub limit: Option<u64>,
}

/// Recovers the folder, joins the cluster, and returns once the node serves.
pub async fn start(
    scope: &Scope,
    cluster: Cluster,
    listener: TcpListener,
    config: Config,
) -> Result<(), StartError> {
    let Config { folder: path, number, url, limit } = config;
    let (root, space) = (Folder { disk: Arc::new(RealDisk), path: path.clone() }, Space::new(limit));
    let recovering = scope.spawn_blocking({
        let (root, space) = (root.clone(), space.clone());
        move || recover(&root, space)
    });
    let (mut folder, blobs, journal) =
        recovering.await.map_err(|cause| StartError::unusable(&path, cause))??;

    let reads = Reads::start(scope, cluster.clone(), &url);
    let vitals = Box::new({
        let (space, reads) = (space.clone(), reads.clone());
        move || Vitals {
            free: space.free(),
            used: space.used(),
            reads: reads.in_progress(),
            ..Vitals::default()
        }
    });
    let applicant = Applicant { role: Role::Storage, number, url: url.clone(), vitals };
    let member = Membership::join(scope, &cluster, &mut folder, applicant).await?;
    let cluster_id = folder.cluster().expect("a storage node that has joined knows its cluster");

    jobs::spawn(scope, Measuring { space, folder: root, workers: Workers::new(scope) }, Waker::default());
    let (lock, key) = (Arc::new(folder), cluster.client().key().clone());
    let node = StorageNode {
        me: Node { number: member.number(), url },
        blobs: blobs.start(scope, cluster_id, lock.clone()),
        journal: journal.start(scope, cluster_id, lock),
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
) -> Result<(ServerFolder, RecoveredBlobs, JournalWriter), StartError> {
    let path = &root.path;
    let mut folder = ServerFolder::open(path, FORMAT)?;
    let mut recovery = Recovery { space, cluster: folder.cluster(), damage: 0 };
    let blobs = RecoveredBlobs::recover(root, &mut recovery)?;
    let journal = JournalWriter::recover(root, &mut recovery)?;
    recovery.space.measure(root).map_err(|cause| StartError::unusable(path, cause))?;
    // Files that have outlived the folder's identity must not end up in another cluster.
    if let Some(cluster) = recovery.cluster {
        folder.join(cluster)?;
    }
    Ok((folder, blobs, journal))
}
