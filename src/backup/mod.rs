//! `penncloud backup` and `penncloud restore`.
//!
//! A backup is a folder: see [`store`]. Nothing in it gets its name before it has been synced and read back,
//! and nothing named is changed, so a kill at any moment leaves every earlier generation whole.
//!
//! The commands do their own disk I/O on the main thread, where it holds up no task, and leave the network
//! to tasks: see [`window`].

mod files;
mod generation;
mod loader;
mod nodes;
mod pack;
mod prune;
mod reach;
mod report;
mod restore;
mod shelf;
mod store;
mod take;
mod verify;
mod window;

use std::io::ErrorKind;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, anyhow};
use clap::Args;

pub use self::reach::{IfNew, with_cluster};
pub use self::restore::Restore;
use self::store::{Access, Store};
use crate::settings::Settings;

#[derive(Args)]
pub struct Backup {
    /// The backup's folder. Each run adds a generation to it, and copies only what is new
    #[arg(value_name = "DEST")]
    folder: PathBuf,
    /// After a backup without faults, remove all but the newest N generations
    #[arg(long, value_name = "N", conflicts_with_all = ["list", "verify"])]
    keep: Option<NonZeroUsize>,
    /// Only list the generations
    #[arg(long, group = "instead")]
    list: bool,
    /// Only read the whole backup against its checksums. The next backup mends what this finds
    #[arg(long, group = "instead")]
    verify: bool,
    /// Only remove the generations beyond --keep
    #[arg(long, group = "instead", requires = "keep")]
    prune: bool,
}

impl Backup {
    pub async fn run(self, settings: Settings) -> Result<()> {
        self.act(settings).await.map_err(|error| {
            let kind = error.downcast_ref().map(std::io::Error::kind);
            if !matches!(kind, Some(ErrorKind::StorageFull | ErrorKind::QuotaExceeded)) {
                return error;
            }
            anyhow!(
                "the disk of {} is full. Its generations are whole; make room, for one with --prune --keep N, \
                 and run it again to copy the rest",
                self.folder.display()
            )
        })
    }

    async fn act(&self, settings: Settings) -> Result<()> {
        if self.list {
            return report::list(&Store::open(&self.folder, Access::Glance)?);
        }
        if self.verify {
            return verify::run(&Store::open(&self.folder, Access::Read)?).await;
        }
        let store = if self.prune {
            Store::open(&self.folder, Access::Write)?
        } else {
            with_cluster(settings, IfNew::Refuse, async |cluster| take::run(cluster, &self.folder).await)
                .await?
        };
        self.keep.map_or(Ok(()), |keep| prune::run(&store, keep))
    }
}
