//! The node's verbs. It moves bytes and reports; the master decides everything else.

mod commit;
mod fetch;
mod get;
mod orders;
mod put;
mod safekeeping;

use std::sync::Arc;

use penncloud_common::cluster::Cluster;
use penncloud_common::commands;
use penncloud_common::commands::{
    Del, Dir, Duplicate, Expunge, Move, Prune, Purge, Refile, Restore, Revert, Unreg, Unshare,
};
use penncloud_common::membership::Membership;
use penncloud_common::model::{Mode, Node};
use penncloud_common::transfer::Uploader;
use penncloud_common::wire::Command;
use penncloud_common::wire::Router;
use penncloud_common::{Error, Result};
use tokio::sync::Semaphore;

pub use self::fetch::MAX_FETCHES;
pub use self::get::Reads;
pub use self::safekeeping::{Safekeeping, deposits};
use crate::blobs::Blobs;
use crate::journal::Journal;
use crate::lease::Lease;

pub struct StorageNode {
    pub me: Node,
    pub cluster: Cluster,
    pub member: Arc<Membership>,
    pub blobs: Arc<Blobs>,
    pub lease: Arc<Lease>,
    pub fetches: Semaphore,
    pub journal: Journal,
    pub safekeeping: Safekeeping,
    pub reads: Reads,
    pub uploader: Uploader,
}

impl StorageNode {
    pub fn into_router(self) -> Router<Self> {
        Router::new(Arc::new(self))
            .on_content(Self::get)
            .on_content(Self::put)
            .on_content(Self::replicate)
            .on_content(Self::keep_record)
            .on_content(Self::read_piece)
            .with_brief(&[
                commands::Get::VERB,
                commands::Put::VERB,
                commands::Replicate::VERB,
                commands::Journal::VERB,
            ])
            .on(Self::inventory)
            .on(Self::lacks)
            .on(Self::inspect)
            .on(Self::fetch)
            .on(Self::discard)
            .on(Self::seal)
            .on_content(Self::stash)
            .on(Self::trim)
            .on(Self::commit::<Del>)
            .on(Self::commit::<Move>)
            .on(Self::commit::<Dir>)
            .on(Self::commit::<Duplicate>)
            .on(Self::commit::<Restore>)
            .on(Self::commit::<Purge>)
            .on(Self::commit::<Revert>)
            .on(Self::commit::<Prune>)
            .on(Self::commit::<Unshare>)
            .on(Self::commit::<Refile>)
            .on(Self::commit::<Expunge>)
            .on(Self::commit::<Unreg>)
    }

    fn check_reads(&self) -> Result<()> {
        self.check_mode(Mode::reads)
    }

    fn check_writes(&self) -> Result<()> {
        self.check_mode(Mode::writes)
    }

    fn check_mode(&self, allows: fn(Mode) -> bool) -> Result<()> {
        let mode = self.member.welcome().mode;
        if allows(mode) {
            Ok(())
        } else {
            Err(Error::unavailable(format!("node {} is {mode}", self.me.number)))
        }
    }
}
