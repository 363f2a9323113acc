//! Carries out a batch of steps for one account: the nodes first, and then one commit of what they managed.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use futures_util::FutureExt;
use futures_util::future::join_all;
use penncloud_common::Result;
use penncloud_common::commands::{Fetch, Inspect, MAX_ORDERED_BLOBS};
use penncloud_common::ids::{BlobId, ServerNumber};
use penncloud_common::model::{Node, Owner, StoredCopy, Wanted};

use super::plan::{Standing, Step};
use super::{custody, pace};
use crate::Master;
use crate::blobs::{Blob, Stray, blob_key};
use crate::servers::Roster;
use crate::table::{Row, RowId};

pub struct Batch<'a> {
    pub master: &'a Master,
    pub lease: u64,
    pub roster: &'a Roster,
    pub owner: Owner,
    pub steps: Vec<(Standing, Step)>,
    /// In bytes a second, for all of it.
    pub rate: Option<u64>,
}

#[derive(Default)]
pub struct Done {
    pub steps: Vec<(Standing, Step)>,
    /// Nodes that did not store what they were told to.
    pub refusing: BTreeSet<ServerNumber>,
}

impl Batch<'_> {
    pub fn cost(&self) -> u64 {
        self.steps.iter().map(|(blob, _)| pace::cost(blob.len)).sum()
    }

    /// The caller has held the keeper's turn since it examined these blobs.
    pub async fn carry_out(self) -> Result<Done> {
        let ((stored, refusing), doubtful) = tokio::join!(self.fetch(), self.doubt_keepers());
        let Self { master, lease, owner, mut steps, .. } = self;
        steps.retain(|(blob, step)| match step.add {
            Some(_) => stored.contains(&blob.id),
            None => !doubtful.contains(&blob.id),
        });
        if !steps.is_empty() {
            let (id, input) = (RowId::Account(owner.account), (lease, steps.clone()));
            master.table.change(id, input, |row, (lease, moves)| record(row, *lease, moves).boxed()).await?;
        }
        Ok(Done { steps, refusing })
    }

    /// Returns the blobs that have their new copy, and the nodes that failed.
    async fn fetch(&self) -> (HashSet<BlobId>, BTreeSet<ServerNumber>) {
        let mut by_target = BTreeMap::<_, Vec<_>>::new();
        for (blob @ &Standing { id, len, crc, .. }, step) in
            self.steps.iter().map(|(blob, step)| (blob, step))
        {
            let wanted = Wanted { id, owner: self.owner, len, crc, from: blob.sources() };
            by_target.entry(step.add).or_default().push(wanted);
        }
        let orders = (by_target.iter())
            .filter_map(|(target, blobs)| Some((&self.roster.get((*target)?)?.node, blobs)))
            .flat_map(|(node, blobs)| {
                blobs.chunks(MAX_ORDERED_BLOBS).map(move |blobs| self.order(node, blobs))
            });
        let (mut stored, mut refusing) = (HashSet::new(), BTreeSet::new());
        for (blobs, refused_by) in join_all(orders.collect::<Vec<_>>()).await {
            stored.extend(blobs);
            refusing.extend(refused_by);
        }
        (stored, refusing)
    }

    async fn order(&self, node: &Node, blobs: &[Wanted]) -> (Vec<BlobId>, Option<ServerNumber>) {
        let numbers: BTreeSet<_> = blobs.iter().flat_map(|blob| &blob.from).collect();
        let sources = numbers.into_iter().filter_map(|&number| Some(self.roster.get(number)?.node.clone()));
        let mut fetch = Fetch::new(node.number, self.lease, blobs.to_vec(), sources.collect());
        // Every order is spread over the whole batch's time.
        let bytes: u64 = blobs.iter().map(|blob| blob.len).sum();
        fetch.rate = self.rate.map(|rate| ((rate as f64 * bytes as f64 / self.cost() as f64) as u64).max(1));
        match self.master.client.call(&node.url, &fetch).await {
            Ok(fetched) => {
                let has_refused = fetched.stored.len() + fetched.unreadable.len() < blobs.len();
                (fetched.stored, has_refused.then_some(node.number))
            }
            Err(error) => {
                tracing::warn!("node {} did not make its copies: {error}", node.number);
                (Vec::new(), Some(node.number))
            }
        }
    }

    /// A step that only drops copies relies on the others, so they are read first. Returns the blobs that failed.
    async fn doubt_keepers(&self) -> HashSet<BlobId> {
        let doubts = self.roster.up().map(async |state| {
            let number = state.node.number;
            let relies = |(blob, step): &&(Standing, Step)| {
                step.add.is_none() && !step.drop.contains(&number) && blob.copy_on(number).is_some()
            };
            let blobs: Vec<_> = self.steps.iter().filter(relies).map(|(blob, _)| blob).collect();
            let ids: Vec<_> = blobs.iter().map(|blob| blob.id).collect();
            let copies = inspect(self.master, &state.node, ids, true).await.unwrap_or_default();
            let fails = |blob: &&Standing| {
                !copies.get(&blob.id).is_some_and(|copy| is_intact(copy, blob.len, blob.crc))
            };
            blobs.into_iter().filter(fails).map(|blob| blob.id).collect::<Vec<_>>()
        });
        join_all(doubts.collect::<Vec<_>>()).await.into_iter().flatten().collect()
    }
}

/// A node's copies of some blobs. With `whole`, it reads every byte of them.
pub async fn inspect(
    master: &Master,
    node: &Node,
    blobs: Vec<BlobId>,
    whole: bool,
) -> Result<BTreeMap<BlobId, StoredCopy>> {
    let mut copies = BTreeMap::new();
    for some in blobs.chunks(MAX_ORDERED_BLOBS) {
        let inspect = Inspect { whole, ..Inspect::new(node.number, some.to_vec()) };
        copies.extend(
            master.client.call(&node.url, &inspect).await?.copies.into_iter().map(|copy| (copy.id, copy)),
        );
    }
    Ok(copies)
}

/// Whether a copy that was read whole is the blob that the table describes.
pub fn is_intact(copy: &StoredCopy, len: u64, crc: u32) -> bool {
    !copy.is_damaged && copy.header.is_some_and(|header| (header.len, header.crc) == (len, crc))
}

async fn record(row: &mut Row, lease: u64, moves: &[(Standing, Step)]) -> Result<()> {
    custody::fence(row, lease).await?;
    for (Standing { id, named, .. }, step) in moves {
        let is_as_seen = |blob: &Blob| blob.nodes.iter().eq(named.iter().map(|(node, _)| node));
        let Some(mut blob) = row.get(&blob_key(*id)).await?.filter(is_as_seen) else {
            // It was deleted meanwhile, or an old keeper moved it. Two plans together might drop every copy.
            Stray::note(row, *id, step.add.as_slice()).await?;
            continue;
        };
        blob.nodes.retain(|number| !step.drop.contains(number) && step.add != Some(*number));
        blob.nodes.extend(step.add);
        row.put(&blob_key(*id), &blob);
        Stray::note(row, *id, &step.drop).await?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use penncloud_common::ids::AccountId;

    use super::super::plan::Copy;
    use super::*;
    use crate::table::testing::TestTable;

    #[tokio::test]
    async fn two_keepers_that_each_drop_a_spare_copy_leave_one() {
        let test = TestTable::new().await;
        let mut row = test.table.read(RowId::Account(AccountId(1))).await.unwrap();
        let (id, nodes) = (BlobId::generate(), [1, 2].map(ServerNumber));
        row.put(&blob_key(id), &Blob { references: 1, len: 5, crc: 0, nodes: nodes.into() });
        let seen = Standing {
            id,
            len: 5,
            crc: 0,
            named: nodes.map(|node| (node, Copy::Good)).into(),
            unnamed: vec![],
        };
        for (lease, node) in (1..).zip(nodes) {
            record(&mut row, lease, &[(seen.clone(), Step { add: None, drop: vec![node] })]).await.unwrap();
        }
        assert_eq!(row.get(&blob_key(id)).await.unwrap().unwrap().nodes, [nodes[1]]);
    }
}
