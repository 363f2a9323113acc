//! Fills an empty table: the newest snapshot that can be read, then each account's records, then the rest.

use std::collections::BTreeMap;

use penncloud_common::ids::{AccountId, ClusterId};
use penncloud_common::model::Snapshot;
use penncloud_common::model::{Facts, Remains};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};

use super::Report;
use super::account::{self, Names};
use super::folders::Folders;
use crate::accounts::{self, Account};
use crate::keeper::{self, custody};
use crate::snapshots::SnapshotCount;
use crate::snapshots::file::Reader;
use crate::table::{Key, Rewrite, RowId, Table, dump};
use crate::{counters, incarnation, servers};

/// A node whose folder is missing may have seen a later snapshot, or lease, than any other.
const UNSEEN: u64 = 1000;
const PAUSE_REASON: &str = "the table has been recovered";

pub async fn build(table: &Table, folders: &mut Folders, report: &mut Report) -> Result<()> {
    let mut bases = BTreeMap::new();
    for (snapshot, node) in folders.snapshots() {
        match try_reading(folders.cluster, snapshot, node) {
            Ok(()) => {
                bases = load(table, folders.cluster, snapshot, node).await?;
                report.snapshot = Some((*snapshot, node.facts().path.clone()));
                break;
            }
            Err(cause) => {
                let (number, path) = (snapshot.number, node.facts().path.display());
                report.flaws.push(format!("{path}: snapshot {number} cannot be used: {cause}"));
            }
        }
    }
    report.has_gap = report.snapshot.as_ref().map_or(0, |(snapshot, _)| snapshot.number) < folders.behind();
    rebuild_servers(table, folders, report).await?;

    let (seen, mut names) = (folders.versions(), Names::new());
    for &account in seen.keys() {
        bases.entry(account).or_default();
    }
    for (&account, &base) in &bases {
        let versions = base..seen.get(&account).map_or(base, |&highest| highest.max(base));
        account::rebuild(table, folders, account, versions, &mut names, &mut report.tally).await?;
    }
    for ((_, account), name) in names {
        accounts::reinstate(table, &name, account).await?;
    }
    for &account in bases.keys() {
        finish_account(table, account, report).await?;
    }
    report.locked.sort();
    counters::begin_incarnation(table).await
}

/// So that no snapshot fails when half of it has been loaded.
fn try_reading(cluster: ClusterId, snapshot: &Snapshot, node: &dyn Remains) -> std::io::Result<()> {
    let mut reader = Reader::open(node.open_snapshot(snapshot)?, cluster)?;
    while reader.next()?.is_some() {}
    Ok(())
}

/// Returns the version of each account's row.
async fn load(
    table: &Table,
    cluster: ClusterId,
    snapshot: &Snapshot,
    node: &dyn Remains,
) -> Result<BTreeMap<AccountId, u64>> {
    let opened = node.open_snapshot(snapshot).and_then(|file| Reader::open(file, cluster));
    let (mut reader, mut versions) = (opened.map_err(Error::unavailable)?, BTreeMap::new());
    while let Some(piece) = reader.next().map_err(Error::unavailable)? {
        let version = piece.version;
        if let RowId::Account(account) = piece.row {
            versions.insert(account, version);
        }
        dump::load(table.engine(), piece, version).await?;
    }
    Ok(versions)
}

async fn rebuild_servers(table: &Table, folders: &mut Folders, report: &mut Report) -> Result<()> {
    let mut draft = Rewrite::begin(table, RowId::Servers).await?;
    // Of two folders that have had one number, the later counts.
    let mut nodes: Vec<&Facts> = folders.facts().collect();
    nodes.sort_by_key(|facts| (facts.lease, facts.behind));
    let nodes = nodes.into_iter().filter_map(|facts| Some((facts.node.clone()?, facts.server))).collect();
    let enrolled = servers::reinstate(&mut draft.row, folders.cluster, nodes).await?;
    let count = SnapshotCount::of(&draft.row).await?.max(folders.last_snapshot());
    draft.row.put(&Key::new(), &SnapshotCount(count + UNSEEN));
    custody::begin_incarnation(&mut draft.row, folders.lease() + UNSEEN, PAUSE_REASON).await?;
    draft.commit().await?;
    report.missing_nodes = folders.expect(&enrolled);
    Ok(())
}

async fn finish_account(table: &Table, id: AccountId, report: &mut Report) -> Result<()> {
    incarnation::begin(table, id).await?;
    // What has expired since may have been collected, and must be gone before anybody looks for it.
    keeper::tidy_account(table, id, Time::now()).await?;
    if let Some(account) =
        accounts::if_user_exists(Account::of(&table.read(RowId::Account(id)).await?).await)?
    {
        report.accounts += 1;
        report.locked.extend(account.is_locked().then_some(account.name));
    }
    Ok(())
}
