//! `SEAL`, `STASH` and `TRIM`: the master's orders about snapshots and the journal.

use std::sync::Arc;

use penncloud_common::commands::{Seal, Sealed, Stash, Trim};
use penncloud_common::ids::{ClusterId, ServerNumber};
use penncloud_common::model::Deposits;
use penncloud_common::wire::{Body, MAX_REPLY_BYTES, Response};
use penncloud_common::{Error, Result};

use super::StorageNode;
use crate::journal::Status;
use crate::snapshots::Snapshots;
use crate::workers::Workers;

pub struct Safekeeping {
    pub cluster: ClusterId,
    pub snapshots: Arc<Snapshots>,
    pub workers: Workers,
}

pub fn deposits(snapshots: &Snapshots, journal: Status) -> Deposits {
    Deposits { snapshots: snapshots.held(), journal_bytes: journal.bytes, behind: journal.behind }
}

impl StorageNode {
    pub(super) async fn seal(self: Arc<Self>, Seal { cluster, node }: Seal) -> Result<Sealed> {
        self.check_cluster_and_node(cluster, node)?;
        let seal = self.journal.seal().await?;
        Ok(Sealed::new(seal, deposits(&self.safekeeping.snapshots, self.journal.status())))
    }

    pub(super) async fn stash(self: Arc<Self>, order: Stash, part: Body) -> Result<Response> {
        let Stash { cluster, node, number, offset, whole } = order;
        self.check_cluster_and_node(cluster, node)?;
        let (snapshots, part) = (self.safekeeping.snapshots.clone(), part.collect(MAX_REPLY_BYTES).await?);
        self.safekeeping.workers.run(move || snapshots.stash(number, offset, &part, whole)).await?;
        Ok(Response::new(&()))
    }

    pub(super) async fn trim(
        self: Arc<Self>,
        Trim { cluster, node, seal, behind, keep }: Trim,
    ) -> Result<()> {
        self.check_cluster_and_node(cluster, node)?;
        self.journal.trim(seal, behind).await?;
        let snapshots = self.safekeeping.snapshots.clone();
        self.safekeeping.workers.run(move || snapshots.rotate(behind, keep)).await
    }

    fn check_cluster_and_node(&self, cluster: ClusterId, node: ServerNumber) -> Result<()> {
        if (cluster, node) == (self.safekeeping.cluster, self.me.number) {
            Ok(())
        } else {
            Err(Error::conflict("the order is meant for another node"))
        }
    }
}
