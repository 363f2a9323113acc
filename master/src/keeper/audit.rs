//! Reads each node's list of blobs, and notes the copies that the table does not name: those of uploads that
//! failed, and of what was deleted while the node was away.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::commands::{Inventory, MAX_NAMED_BLOBS};
use penncloud_common::ids::{AccountId, BlobId, ServerNumber};
use penncloud_common::jobs::{Job, Next};

use crate::Master;
use crate::blobs::{Stray, blob_key, stray_key};
use crate::table::{Row, RowId};

/// A node that stays up is audited once in this many grace periods, which by default is daily.
const GRACES_PER_AUDIT: u32 = 96;
const WATCH_INTERVAL: Duration = Duration::from_secs(1);
/// Nothing here is urgent, so each page is followed by a pause of this many times its length.
const PAUSE_FACTOR: u32 = 4;

pub struct Audit {
    master: Arc<Master>,
    nodes: BTreeMap<ServerNumber, NodeAudit>,
    found: u64,
}

struct NodeAudit {
    spell: u64,
    after: Option<BlobId>,
    due: Instant,
}

impl Audit {
    pub fn new(master: Arc<Master>) -> Self {
        Self { master, nodes: BTreeMap::new(), found: 0 }
    }
}

impl Job for Audit {
    const NAME: &'static str = "audit";

    async fn step(&mut self) -> Result<Next> {
        let (master, roster, began) = (&self.master, self.master.roster(), Instant::now());
        self.nodes.retain(|&number, audit| {
            roster.get(number).is_some_and(|node| node.is_up() && node.spell == audit.spell)
        });
        for node in roster.up() {
            self.nodes.entry(node.node.number).or_insert(NodeAudit {
                spell: node.spell,
                after: None,
                due: began,
            });
        }
        let next =
            self.nodes.iter_mut().filter(|(_, audit)| audit.due <= began).min_by_key(|(_, audit)| audit.due);
        let next = next.and_then(|(&number, audit)| Some((&roster.get(number)?.node, audit)));
        let Some((node, audit)) = next.filter(|_| master.may_collect()) else {
            return Ok(Next::After(WATCH_INTERVAL));
        };
        // The nodes take turns, also when this page fails.
        audit.due = began;
        let inventory = Inventory { after: audit.after, ..Inventory::new(node.number, MAX_NAMED_BLOBS) };
        let page = master.client.call(&node.url, &inventory).await?.blobs;
        audit.after = page.last().filter(|_| page.len() == MAX_NAMED_BLOBS).map(|held| held.id);
        if audit.after.is_none() {
            audit.due = began + WATCH_INTERVAL.max(master.config.upkeep.collect_delay * GRACES_PER_AUDIT);
        }
        let mut by_account = BTreeMap::<_, Vec<_>>::new();
        page.iter().for_each(|held| by_account.entry(held.account).or_default().push(held.id));
        for (account, blobs) in by_account {
            self.found += note_strays(master, account, node.number, &blobs).await?;
        }
        Ok(Next::After(began.elapsed() * PAUSE_FACTOR))
    }

    fn report(&self) -> String {
        format!("{} stray copies found", self.found)
    }
}

async fn note_strays(
    master: &Master,
    account: AccountId,
    node: ServerNumber,
    blobs: &[BlobId],
) -> Result<u64> {
    async fn note(row: &mut Row, node: ServerNumber, blobs: &[BlobId]) -> Result<u64> {
        let strays = unknown_to(row, node, blobs).await?;
        for &id in &strays {
            Stray::note(row, id, &[node]).await?;
        }
        Ok(strays.len() as u64)
    }
    // Looked for outside the row's queue first, since there usually are none.
    let id = RowId::Account(account);
    let strays = unknown_to(&master.table.read(id.clone()).await?, node, blobs).await?;
    if strays.is_empty() {
        return Ok(0);
    }
    master.table.change(id, (node, strays), |row, (node, strays)| note(row, *node, strays).boxed()).await
}

/// Those of a node's blobs that the row has neither named there nor noted as strays.
async fn unknown_to(row: &Row, node: ServerNumber, blobs: &[BlobId]) -> Result<Vec<BlobId>> {
    let mut unknown = Vec::new();
    for &id in blobs {
        if !row.get(&blob_key(id)).await?.is_some_and(|blob| blob.nodes.contains(&node))
            && !row.get(&stray_key(id)).await?.is_some_and(|stray| stray.nodes.contains(&node))
        {
            unknown.push(id);
        }
        tokio::task::coop::consume_budget().await;
    }
    Ok(unknown)
}
