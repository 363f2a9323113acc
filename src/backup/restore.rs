//! `penncloud restore`: choosing a generation, and bringing it into an empty cluster.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use clap::Args;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{BeginLoad, EndLoad, Load};
use penncloud_common::names::Secret;
use penncloud_common::units::{Size, count};

use super::generation::{AccountEntry, Generation, RowFile};
use super::loader::{Loader, explain};
use super::reach::{IfNew, with_cluster};
use super::report::{Report, when};
use super::store::{Access, Store};
use crate::process::announce;
use crate::settings::Settings;

#[derive(Args)]
pub struct Restore {
    /// The folder that `penncloud backup` wrote
    source: PathBuf,
    /// Which one, as `penncloud backup --list` numbers them [default: the newest]
    #[arg(long, value_name = "N")]
    generation: Option<u64>,
    /// Go on without the accounts whose part of the table is damaged in the backup
    #[arg(long)]
    skip_damaged: bool,
}

/// What of a generation is to be restored.
struct Plan<'a> {
    store: &'a Store,
    generation: &'a Generation,
    accounts: Vec<&'a AccountEntry>,
    shared: Option<RowFile>,
}

impl Restore {
    pub async fn run(self, settings: Settings) -> Result<()> {
        let store = Store::open(&self.source, Access::Read)?;
        let (numbers, shown) = (store.numbers()?, self.source.display());
        let newest = numbers.last().with_context(|| format!("no backup into {shown} has finished yet"))?;
        let number = self.generation.unwrap_or(*newest);
        ensure!(
            numbers.contains(&number),
            "{shown} has no generation {number}; see `penncloud backup --list`"
        );
        let generation = store.generation(number)?;
        let generation = generation
            .with_context(|| format!("generation {number} is damaged; choose another with --generation"))?;
        let plan = Plan::new(&store, &generation);
        ensure!(
            plan.is_whole() || self.skip_damaged,
            "generation {number} is damaged, and nothing was restored. Choose another with --generation, \
             or go on without the above with --skip-damaged"
        );
        with_cluster(settings, IfNew::Create, async |cluster| plan.carry_out(cluster).await).await
    }
}

impl<'a> Plan<'a> {
    fn new(store: &'a Store, generation: &'a Generation) -> Self {
        let report = Report::new();
        let is_readable = |what: &str, rows: &RowFile| {
            rows.check().inspect_err(|error| report.note(&format!("{what}: {error:#}"))).is_ok()
        };
        let accounts = (generation.manifest.accounts.iter())
            .filter(|account| {
                is_readable(&format!("the whole account of {}", account.user), &generation.rows_of(account))
            })
            .collect();
        let shared = Some(generation.shared_rows()).filter(|rows| is_readable("groups", rows));
        Self { store, generation, accounts, shared }
    }

    fn is_whole(&self) -> bool {
        self.shared.is_some() && self.accounts.len() == self.generation.manifest.accounts.len()
    }

    async fn carry_out(&self, cluster: Cluster) -> Result<()> {
        let (manifest, report) = (&self.generation.manifest, Report::new());
        let begun = cluster.ask(&BeginLoad::new(manifest.cluster, manifest.taken)).await.map_err(explain)?;
        if !begun.position.is_empty() {
            report.note("Going on with the restore that was interrupted.");
        }
        let load = Load { position: begun.position, ..Load::new(manifest.cluster, manifest.taken) };
        let mut loader = Loader { cluster, report, load };
        let lacking = self.load_all(&mut loader).await.context(
            "the restore is not finished, and the cluster stays closed until it is; run it again to go on",
        )?;

        let (users, seconds) = (count(self.accounts.len(), "user"), loader.report.finish());
        let (size, number, taken) = (Size(self.bytes()), self.generation.number, when(manifest.taken));
        announce(&format!(
            "Restored {users} ({size}) from generation {number}, of {taken}, in {seconds:.1} s."
        ));
        announce(if self.accounts.iter().any(|account| account.user.as_str() == "admin") {
            "Every password is as it was then, that of admin too. Everybody has to sign in again."
        } else {
            "The account admin is new; set its password with `penncloud admin user password admin`."
        });
        announce(
            "No space is given back until you have looked things over and run `penncloud admin collect resume`.",
        );
        if lacking > 0 || !self.is_whole() {
            bail!("what is named above could not be restored; all the rest was");
        }
        Ok(())
    }

    fn bytes(&self) -> u64 {
        self.accounts.iter().map(|account| account.bytes).sum()
    }

    /// Returns how many blobs are lacking.
    async fn load_all(&self, loader: &mut Loader) -> Result<usize> {
        loader.report.expect(self.bytes());
        let mut lacking = 0;
        for account in &self.accounts {
            let (rows, shelf) = (self.generation.rows_of(account), self.store.shelf(account.id)?);
            loader.report.turn_to(&account.user);
            let lacked = loader.load_file(&rows, Some(shelf.sweep())).await?;
            loader.report.name(&account.user, &rows, &lacked, "damaged or missing in the backup").await;
            lacking += lacked.count;
        }
        if let Some(shared) = &self.shared {
            loader.load_file(shared, None).await?;
        }
        let mut end = EndLoad::new(Secret::new(&self.generation.manifest.link_key));
        loop {
            end.after = loader.cluster.ask(&end).await.map_err(explain)?.next;
            if end.after.is_none() {
                return Ok(lacking);
            }
        }
    }
}
