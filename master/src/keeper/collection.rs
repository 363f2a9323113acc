//! Has the nodes discard copies that the table does not name. A copy goes only when all of this holds:
//!
//! - It has been a stray for the grace period, which lets reads in progress end. Nothing else trusts a clock.
//! - No `SPUT` that names it can still succeed: the row's write epoch has first been committed above the copy's.
//! - If its blob is still in use, that has all its copies elsewhere, on nodes that are up.
//! - It is the very copy that was looked at before that commit. Repair only ever names a new one.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::{join_all, try_join_all};
use penncloud_common::Result;
use penncloud_common::commands::{Discard, MAX_ORDERED_BLOBS};
use penncloud_common::ids::{AccountId, BlobId, ServerNumber};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::model::StoredCopy;

use super::{census, custody, orders};
use crate::Master;
use crate::blobs::{Stray, blob_key, stray_key};
use crate::quota::Ledger;
use crate::servers::Roster;
use crate::table::{Key, Row, RowId};

const ROUND_INTERVALS: std::ops::RangeInclusive<Duration> =
    Duration::from_millis(500)..=Duration::from_mins(5);

pub struct Collection {
    master: Arc<Master>,
    lease: u64,
    account: Option<AccountId>,
    /// `None` once that account is done.
    after: Option<Key<Stray>>,
    discarded: u64,
}

/// A stray whose grace has passed, and what was seen of it.
#[derive(Clone)]
struct Due {
    id: BlobId,
    stray: Stray,
    /// The blob's nodes, if the row had it.
    named: Option<Vec<ServerNumber>>,
    copies: Vec<(ServerNumber, StoredCopy)>,
}

impl Due {
    fn is_stray_on(&self, node: ServerNumber) -> bool {
        self.stray.nodes.contains(&node) && !self.named.as_ref().is_some_and(|named| named.contains(&node))
    }
}

impl Collection {
    pub fn new(master: Arc<Master>, lease: u64) -> Self {
        Self { master, lease, account: None, after: None, discarded: 0 }
    }
}

impl Job for Collection {
    const NAME: &'static str = "collection";

    async fn step(&mut self) -> Result<Next> {
        let (master, grace) = (self.master.clone(), self.master.config.upkeep.collect_delay);
        master.servers.warm_up().await;
        if !master.may_collect() {
            return Ok(Next::After(*ROUND_INTERVALS.start()));
        }
        if self.after.is_none() {
            self.account = master.table.accounts(self.account, 1).await?.pop();
        }
        let Some(account) = self.account else {
            return Ok(Next::After((grace / 4).clamp(*ROUND_INTERVALS.start(), *ROUND_INTERVALS.end())));
        };
        let row = master.table.read(RowId::Account(account)).await?;
        // Moved on first, so that one damaged row does not hold up the others.
        let mut strays =
            row.scan(Key::new().first(MAX_ORDERED_BLOBS).after(self.after.take().as_ref())).await?;
        self.after = strays.last().filter(|_| strays.len() == MAX_ORDERED_BLOBS).map(|(key, _)| key.clone());
        strays.retain(|(_, stray)| stray.since + grace <= row.now());
        if !strays.is_empty() {
            self.discarded += collect(&master, self.lease, account, strays).await?;
        }
        Ok(Next::Now)
    }

    fn report(&self) -> String {
        match self.master.keeper.pause() {
            Some(reason) => format!("paused: {reason}"),
            None => format!("{} copies discarded", self.discarded),
        }
    }
}

/// Returns how many copies were discarded.
async fn collect(
    master: &Master,
    lease: u64,
    account: AccountId,
    strays: Vec<(Key<Stray>, Stray)>,
) -> Result<u64> {
    let _turn = master.keeper.turn.lock().await;
    let (id, roster) = (RowId::Account(account), master.roster());
    let mut due = spare(master, &roster, &master.table.read(id.clone()).await?, strays).await?;
    look_at_copies(master, &roster, &mut due).await?;
    if !master.may_collect() {
        return Ok(0);
    }
    let condemned =
        master.table.change(id, (lease, due), |row, (lease, due)| condemn(row, *lease, due).boxed()).await?;

    // What a failure leaves on a node, its next audit finds.
    let discarding = condemned.into_iter().filter_map(|(number, copies)| {
        let (url, count) = (&roster.get(number)?.node.url, copies.len() as u64);
        Some(
            async move { master.client.call(url, &Discard::new(number, lease, copies)).await.and(Ok(count)) },
        )
    });
    join_all(discarding.collect::<Vec<_>>()).await.into_iter().sum()
}

/// Leaves out the strays of blobs that are short of copies, since repair may need them.
async fn spare(
    master: &Master,
    roster: &Roster,
    row: &Row,
    strays: Vec<(Key<Stray>, Stray)>,
) -> Result<Vec<Due>> {
    let (mut due, mut in_use) = (Vec::new(), Vec::new());
    for (key, stray) in strays {
        let id = BlobId(key.last_uuid());
        let blob = row.get(&blob_key(id)).await?;
        due.push(Due { id, stray, named: blob.as_ref().map(|blob| blob.nodes.clone()), copies: Vec::new() });
        in_use.extend(blob.map(|blob| (id, blob)));
    }
    for blob in census::examine(master, roster, in_use).await? {
        if blob.keepers(roster).len() < master.keeper.copies() {
            due.retain(|due| due.id != blob.id);
        }
    }
    Ok(due)
}

/// A node that is down is passed over: the audit at its return finds its copies again.
async fn look_at_copies(master: &Master, roster: &Roster, due: &mut [Due]) -> Result<()> {
    let looking = roster.up().map(|state| {
        let number = state.node.number;
        let blobs = due.iter().filter(|due| due.is_stray_on(number)).map(|due| due.id).collect();
        orders::inspect(master, &state.node, blobs, false)
            .map(move |copies| copies.map(|copies| (number, copies)))
    });
    for (number, mut copies) in try_join_all(looking.collect::<Vec<_>>()).await? {
        due.iter_mut().for_each(|due| due.copies.extend(copies.remove(&due.id).map(|copy| (number, copy))));
    }
    Ok(())
}

/// Commits that these copies will never be named, and returns them by node.
async fn condemn(
    row: &mut Row,
    lease: u64,
    due: &[Due],
) -> Result<BTreeMap<ServerNumber, Vec<(BlobId, u64)>>> {
    custody::fence(row, lease).await?;
    let (epoch, mut condemned) = (Ledger::of(row).await?.epoch, BTreeMap::<_, Vec<_>>::new());
    let mut floor = epoch;
    for Due { id, stray, named, copies } in due {
        let is_unchanged = row.get(&stray_key(*id)).await?.as_ref() == Some(stray)
            && row.get(&blob_key(*id)).await?.map(|blob| blob.nodes) == *named;
        if !is_unchanged {
            continue;
        }
        row.remove(&stray_key(*id));
        for (number, copy) in copies {
            floor = floor.max(copy.header.map_or(epoch, |header| header.epoch).saturating_add(1));
            condemned.entry(*number).or_default().push((*id, copy.copy));
        }
    }
    if floor > epoch {
        Ledger::update(row, |ledger| ledger.epoch = floor).await?;
    }
    Ok(condemned)
}

#[cfg(test)]
mod tests {
    use penncloud_common::Error;
    use penncloud_common::model::{CopyHeader, NewBlob, Node, Owner};

    use super::*;
    use crate::blobs;
    use crate::table::testing::TestTable;

    const NODE: ServerNumber = ServerNumber(1);

    /// A blob that a node has synced and not reported, which an audit has noted and collection has looked at.
    async fn unreported(test: &TestTable) -> (Row, NewBlob, Vec<Due>) {
        let (id, account) = (BlobId::generate(), AccountId(1));
        let mut row = test.table.read(RowId::Account(account)).await.unwrap();
        let nodes = vec![Node { number: NODE, url: "a:1".parse().unwrap() }];
        Stray::note(&mut row, id, &[NODE]).await.unwrap();
        let stray = row.get(&stray_key(id)).await.unwrap().unwrap();
        let copy = StoredCopy {
            id,
            copy: 7,
            header: Some(CopyHeader { epoch: 0, len: 5, crc: 0 }),
            is_damaged: false,
        };
        let blob = NewBlob { id, owner: Owner { account, epoch: 0 }, len: 5, crc: 0, nodes };
        (row, blob, vec![Due { id, stray, named: None, copies: vec![(NODE, copy)] }])
    }

    #[tokio::test]
    async fn a_report_that_comes_after_the_condemnation_is_refused() {
        let (mut row, blob, due) = unreported(&TestTable::new().await).await;
        assert_eq!(condemn(&mut row, 1, &due).await.unwrap()[&NODE], [(blob.id, 7)]);
        assert!(blobs::record(&mut row, &blob).await.is_err_and(|error| error.is_temporary()));
    }

    #[tokio::test]
    async fn a_report_that_comes_first_saves_the_blob() {
        let (mut row, blob, due) = unreported(&TestTable::new().await).await;
        blobs::record(&mut row, &blob).await.unwrap();
        assert!(condemn(&mut row, 1, &due).await.unwrap().is_empty());
    }

    #[tokio::test]
    async fn a_keeper_that_has_been_succeeded_condemns_nothing() {
        let (mut row, _, due) = unreported(&TestTable::new().await).await;
        custody::fence(&mut row, 2).await.unwrap();
        assert!(matches!(condemn(&mut row, 1, &due).await, Err(Error::Conflict(_))));
    }
}
