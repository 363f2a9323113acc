//! `penncloud recover` for a table in PostgreSQL, which has no snapshots or journals on the nodes.
//!
//! The database has been brought back from its own backup, or has lost commits in a failover. It is taken
//! as it is, in a new incarnation, and collection waits for the operator.

use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::scope::Scope;

use super::Refusal;
use crate::engine::TableUrl;
use crate::incarnation::{self, SHORT};
use crate::keeper::custody::{self, Custody};
use crate::snapshots::SnapshotCount;
use crate::table::{Key, Row, RowId, Table};
use crate::{home, servers};

const PAUSE_REASON: &str = "the cluster went back to an older table";
const ACCOUNTS_PER_PAGE: usize = 256;

/// Returns how many accounts it has, deleted ones included.
pub async fn accept(url: &TableUrl, force: bool) -> Result<usize, Refusal> {
    let table = home::connect(&Scope::new("recover"), url).await?;
    let row = table.read(RowId::Servers).await?;
    if servers::cluster_of(&row).await?.is_none() {
        return Err(Refusal::EmptyDatabase(url.to_string()));
    }
    if !force && !Custody::of(&row).await?.is_outdated {
        return Err(Refusal::HealthyDatabase(url.to_string()));
    }
    Ok(renew(&table).await?)
}

async fn renew(table: &Table) -> Result<usize> {
    let (mut after, mut count) = (None, 0);
    loop {
        let page = table.accounts(after, ACCOUNTS_PER_PAGE).await?;
        for &account in &page {
            incarnation::begin(table, account).await?;
        }
        (after, count) = (page.last().copied(), count + page.len());
        if after.is_none() {
            // Last, so that a recovery that is cut short is asked for again.
            return table.change(RowId::Servers, (), |row, ()| leap(row).boxed()).await.and(Ok(count));
        }
    }
}

/// Past whatever the nodes have seen.
async fn leap(row: &mut Row) -> Result<()> {
    let (now, snapshots) = (row.now(), SnapshotCount::of(row).await?);
    row.leap_to(incarnation::later_version(row.version()));
    row.put(&Key::new(), &SnapshotCount(SHORT.leap(snapshots, now)));
    let renewing = custody::update(row, |custody| {
        custody.begin_incarnation(SHORT.leap(custody.lease, now), PAUSE_REASON);
        (custody.holder, custody.has_lost_accounts) = (None, true);
    });
    renewing.await.map(drop)
}
