//! Reading a whole backup against its checksums, with no cluster.

use std::collections::{BTreeSet, HashSet};

use anyhow::{Result, bail, ensure};
use penncloud_common::ids::AccountId;
use penncloud_common::units::{Size, count};

use super::generation::{Generation, RowFile};
use super::pack::Pack;
use super::report::{Lacking, Report};
use super::shelf::{self, Shelf};
use super::store::{LABEL, Store};
use crate::process::announce;

/// For each pack of a shelf, its entries whose blobs are damaged.
type Damage = Vec<HashSet<usize>>;

struct Verifying {
    report: Report,
    blobs: usize,
    bytes: u64,
    /// The generations that would not come back whole.
    spoiled: BTreeSet<u64>,
    /// Set by any damage, also where it costs no generation anything.
    has_flaws: bool,
}

pub async fn run(store: &Store) -> Result<()> {
    let mut verifying =
        Verifying { report: Report::new(), blobs: 0, bytes: 0, spoiled: BTreeSet::new(), has_flaws: false };
    let (numbers, mut generations) = (store.numbers()?, Vec::new());
    ensure!(!numbers.is_empty(), "no backup into {} has finished yet", store.path().display());
    if !store.has_label() {
        verifying.flaw(&format!("{LABEL} is damaged"));
    }
    for &number in &numbers {
        match store.generation(number)? {
            Some(generation) => generations.push(generation),
            None => verifying.spoil(number, "its manifest is damaged"),
        }
    }
    for generation in &generations {
        if let Err(error) = generation.shared_rows().check() {
            verifying.spoil(generation.number, &format!("groups and aliases: {error:#}"));
        }
    }

    let named =
        generations.iter().flat_map(|generation| &generation.manifest.accounts).map(|account| account.id);
    let accounts: BTreeSet<_> = named.chain(store.accounts()?).collect();
    for &account in &accounts {
        let packs = store.shelf(account)?.packs;
        verifying
            .report
            .expect(packs.iter().filter_map(|pack| pack.metadata().ok()).map(|file| file.len()).sum());
    }
    for account in accounts {
        let shelf = store.shelf(account)?;
        let damage = verifying.read_packs(&shelf)?;
        for generation in &generations {
            verifying.check_account(generation, account, &shelf, &damage).await;
        }
    }
    verifying.conclude(&numbers)
}

impl Verifying {
    fn flaw(&mut self, what: &str) {
        self.has_flaws = true;
        self.report.note(what);
    }

    fn spoil(&mut self, number: u64, what: &str) {
        self.spoiled.insert(number);
        self.flaw(&format!("generation {number}: {what}"));
    }

    fn read_packs(&mut self, shelf: &Shelf) -> Result<Damage> {
        let mut damage = Damage::new();
        for path in &shelf.packs {
            let (pack, mut damaged) = (Pack::open(path)?, HashSet::new());
            for (at, entry) in pack.entries.iter().enumerate() {
                damaged.extend(pack.read(entry)?.is_none().then_some(at));
                (self.blobs, self.bytes) = (self.blobs + 1, self.bytes + u64::from(entry.len));
                self.report.advance(entry.weight());
            }
            if !pack.has_index
                || !damaged.is_empty()
                || !pack.entries.iter().all(|entry| pack.has_spare(entry))
            {
                self.flaw(&format!("{} is damaged", path.display()));
                if let Err(error) = shelf::suspect(path) {
                    self.report.note(&format!("the next backup will not know to mend it: {error:#}"));
                }
            }
            damage.push(damaged);
        }
        Ok(damage)
    }

    async fn check_account(
        &mut self,
        generation: &Generation,
        account: AccountId,
        shelf: &Shelf,
        damage: &Damage,
    ) {
        let (Some(account), number) = (generation.account(account), generation.number) else { return };
        let rows = generation.rows_of(account);
        match lacking(&rows, shelf, damage) {
            Ok(lacking) if lacking.count == 0 => {}
            Ok(lacking) => {
                self.spoiled.insert(number);
                let trouble = format!("damaged or missing in generation {number}");
                self.report.name(&account.user, &rows, &lacking, &trouble).await;
            }
            Err(error) => self.spoil(number, &format!("the whole account of {}: {error:#}", account.user)),
        }
    }

    fn conclude(self, numbers: &[u64]) -> Result<()> {
        let Self { report, blobs, bytes, spoiled, has_flaws } = self;
        let (generations, seconds) = (count(numbers.len(), "generation"), report.finish());
        announce(&format!(
            "Read {generations} and {} ({}) in {seconds:.1} s.",
            count(blobs, "blob"),
            Size(bytes)
        ));
        if spoiled.is_empty() && !has_flaws {
            announce("The backup is whole.");
            return Ok(());
        }
        let whole: Vec<_> =
            numbers.iter().filter(|number| !spoiled.contains(number)).map(u64::to_string).collect();
        bail!(
            "the backup is damaged (whole generations: {}). The next backup mends what the cluster still has",
            if whole.is_empty() { "none".to_owned() } else { whole.join(", ") }
        )
    }
}

fn lacking(rows: &RowFile, shelf: &Shelf, damage: &Damage) -> Result<Lacking> {
    let (mut sweep, mut lacking) = (shelf.sweep(), Lacking::default());
    for blob in rows.blobs() {
        let blob = blob?;
        if sweep.find(&blob)?.iter().all(|spot| damage[spot.pack].contains(&spot.entry)) {
            lacking.add(blob.id);
        }
    }
    Ok(lacking)
}
