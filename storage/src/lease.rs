//! The highest lease of a keeper that the node has seen, so that it obeys no earlier keeper.
//!
//! It is kept as the name of an empty file, `lease-NUMBER`, because a full disk still allows a rename.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use penncloud_common::jobs::{Job, Next};
use penncloud_common::membership::{HEARTBEAT_INTERVAL, Membership};
use penncloud_common::{Error, Result};
use tokio::sync::{Mutex, OwnedMutexGuard};

use crate::disk::{Folder, RealDisk};
use crate::space::Space;
use crate::workers::Workers;

const PREFIX: &str = "lease-";

pub struct Lease {
    folder: Folder,
    workers: Workers,
    highest: AtomicU64,
    /// What the file's name says, if there is a file.
    saved: Arc<Mutex<Option<u64>>>,
}

/// While this is held, no higher lease is admitted.
pub struct Admitted(OwnedMutexGuard<Option<u64>>);

/// The highest lease that the node in this folder has seen.
pub fn highest_lease(folder: &Path) -> io::Result<u64> {
    Ok(read(&Folder { disk: Arc::new(RealDisk), path: folder.to_owned() })?.unwrap_or(0))
}

fn read(folder: &Folder) -> io::Result<Option<u64>> {
    Ok(folder.list()?.iter().filter_map(|name| name.strip_prefix(PREFIX)?.parse().ok()).max())
}

impl Lease {
    pub async fn load(folder: Folder, workers: Workers) -> Result<Arc<Self>> {
        let listed = folder.clone();
        let saved = workers.run(move || read(&listed).map_err(Error::unavailable)).await?;
        let highest = saved.unwrap_or(0).into();
        Ok(Arc::new(Self { folder, workers, highest, saved: Arc::new(Mutex::new(saved)) }))
    }

    pub fn highest(&self) -> u64 {
        self.highest.load(Relaxed)
    }

    /// Refuses a lease below the highest. One that cannot be saved holds all the same, since a node whose disk
    /// is full or has failed must still give up copies, and the master's welcome repeats it after a restart.
    pub async fn admit(&self, lease: u64) -> Result<Admitted> {
        let mut admitted = Admitted(self.saved.clone().lock_owned().await);
        let highest = self.highest.fetch_max(lease, Relaxed);
        if lease < highest {
            return Err(Error::conflict(format!("lease {lease} has been superseded by lease {highest}")));
        }
        if *admitted.0 == Some(lease) {
            return Ok(admitted);
        }
        let folder = self.folder.clone();
        let save = move || {
            let name = format!("{PREFIX}{lease}");
            let renamed =
                admitted.0.is_some_and(|old| folder.rename(&format!("{PREFIX}{old}"), &name).is_ok());
            let named = if renamed { Ok(()) } else { folder.create(&name).map(drop) };
            match named.and_then(|()| folder.sync()) {
                Ok(()) => *admitted.0 = Some(lease),
                Err(cause) => tracing::warn!("cannot save the keeper's lease: {cause}"),
            }
            Ok(admitted)
        };
        self.workers.run(save).await
    }
}

/// Takes the lease and the node's limit from the master's answers to heartbeats.
pub struct Following {
    pub member: Arc<Membership>,
    pub lease: Arc<Lease>,
    pub space: Arc<Space>,
}

impl Job for Following {
    const NAME: &'static str = "following the master";

    async fn step(&mut self) -> Result<Next> {
        let welcome = self.member.welcome();
        self.space.set_limit(welcome.limit);
        if welcome.lease > self.lease.highest() {
            // An order may bring a still higher one first.
            self.lease.admit(welcome.lease).await.ok();
        }
        Ok(Next::After(HEARTBEAT_INTERVAL / 2))
    }
}

#[cfg(test)]
mod tests {
    use penncloud_common::scope::Scope;

    use super::*;
    use crate::testing::{Luck, SimulatedDisk};

    #[tokio::test]
    async fn the_highest_lease_outlasts_a_power_cut_on_a_full_disk() {
        let (mut disk, workers) = (SimulatedDisk::default(), Workers::new(&Scope::new("test")));
        for number in [3, 4, 10] {
            disk.leave_free(0);
            Lease::load(disk.root(), workers.clone()).await.unwrap().admit(number).await.unwrap();
            let left =
                disk.0.lock().now.after_cut(Luck { data: 0.0, entries: 0.0 }, &mut fastrand::Rng::new());
            disk = SimulatedDisk::at(left);

            let lease = Lease::load(disk.root(), workers.clone()).await.unwrap();
            assert!(matches!(lease.admit(number - 1).await, Err(Error::Conflict(_))));
            assert!(lease.admit(number).await.is_ok());
            assert_eq!(disk.root().list().unwrap().len(), 1);
        }
    }
}
