//! Asks the nodes which of some blobs they have, and adds the answers up.

use std::collections::{BTreeMap, HashMap};

use futures_util::future::try_join_all;
use penncloud_common::Result;
use penncloud_common::commands::{Lacks, MAX_NAMED_BLOBS};
use penncloud_common::ids::{BlobId, ServerNumber};

use super::plan::{Condition, Copy, Standing, Task};
use crate::Master;
use crate::blobs::Blob;
use crate::servers::{NodeState, Presence, Roster};

/// How each blob stands, in the same order. Fails if a node that counts as up does not answer.
pub async fn examine(master: &Master, roster: &Roster, blobs: Vec<(BlobId, Blob)>) -> Result<Vec<Standing>> {
    let named_on = |node: &NodeState| {
        blobs.iter().filter(|(_, blob)| blob.nodes.contains(&node.node.number)).map(|(id, _)| *id).collect()
    };
    let answers = ask_all(master, roster, named_on).await?;
    let copy_on = |id: BlobId, number: ServerNumber| match roster.get(number).map(|node| node.presence) {
        Some(Presence::Up) => answers.get(&(id, number)).copied().unwrap_or(Copy::Missing),
        Some(Presence::Away) => Copy::Away,
        Some(Presence::Gone) => Copy::Gone,
        None => Copy::Missing,
    };
    let mut standings: Vec<_> = (blobs.iter())
        .map(|(id, blob)| Standing {
            id: *id,
            len: blob.len,
            crc: blob.crc,
            named: blob.nodes.iter().map(|&number| (number, copy_on(*id, number))).collect(),
            unnamed: Vec::new(),
        })
        .collect();

    // A copy that the table has forgotten, after a recovery or on a node that came back, may be the last.
    let unnamed_on = |node: &NodeState| {
        let wanted =
            standings.iter().filter(|blob| blob.good() == 0 && blob.copy_on(node.node.number).is_none());
        wanted.map(|blob| blob.id).collect()
    };
    let answers = ask_all(master, roster, unnamed_on).await?;
    for blob in standings.iter_mut().filter(|blob| blob.good() == 0) {
        let has_it = |number: &_| answers.get(&(blob.id, *number)).is_some_and(|copy| copy.has_bytes());
        blob.unnamed = roster.0.keys().copied().filter(has_it).collect();
    }
    Ok(standings)
}

async fn ask_all(
    master: &Master,
    roster: &Roster,
    blobs_for: impl Fn(&NodeState) -> Vec<BlobId>,
) -> Result<HashMap<(BlobId, ServerNumber), Copy>> {
    let asking: Vec<_> = roster.up().map(|node| ask(master, node, blobs_for(node))).collect();
    Ok(try_join_all(asking).await?.into_iter().flatten().collect())
}

async fn ask(
    master: &Master,
    NodeState { node, .. }: &NodeState,
    blobs: Vec<BlobId>,
) -> Result<HashMap<(BlobId, ServerNumber), Copy>> {
    let mut copies = HashMap::with_capacity(blobs.len());
    for some in blobs.chunks(MAX_NAMED_BLOBS) {
        let lacking = master.client.call(&node.url, &Lacks::new(node.number, some.to_vec())).await?;
        for (ids, copy) in
            [(some, Copy::Good), (&lacking.missing, Copy::Missing), (&lacking.damaged, Copy::Damaged)]
        {
            copies.extend(ids.iter().map(|&id| ((id, node.number), copy)));
        }
    }
    Ok(copies)
}

#[derive(Clone, Copy, Default)]
pub struct Amount {
    pub blobs: u64,
    pub bytes: u64,
}

impl Amount {
    pub fn add(&mut self, bytes: u64) {
        (self.blobs, self.bytes) = (self.blobs + 1, self.bytes + bytes);
    }

    pub fn remove(&mut self, bytes: u64) {
        (self.blobs, self.bytes) = (self.blobs.saturating_sub(1), self.bytes.saturating_sub(bytes));
    }
}

/// The sum of one survey of the whole table.
#[derive(Clone, Default)]
pub struct Census {
    pub all: Amount,
    pub conditions: BTreeMap<Condition, u64>,
    /// What the table names on each node.
    pub named: BTreeMap<ServerNumber, Amount>,
    /// What there is to do, the most urgent first.
    pub tasks: BTreeMap<Task, Amount>,
    /// Rows that could not be read, so that their blobs are in none of these figures.
    pub unreadable_rows: u64,
}

impl Census {
    pub fn count(&mut self, blob: &Standing, roster: &Roster, copies: usize) {
        self.all.add(blob.len);
        *self.conditions.entry(blob.condition(copies)).or_default() += 1;
        for (number, _) in &blob.named {
            self.named.entry(*number).or_default().add(blob.len);
        }
        if let Some(task) = blob.task(roster, copies) {
            self.tasks.entry(task).or_default().add(blob.len);
        }
    }

    /// Takes back [`Census::count`], for a blob that is about to be counted as it has become.
    pub fn uncount(&mut self, blob: &Standing, roster: &Roster, copies: usize) {
        self.all.remove(blob.len);
        self.conditions.entry(blob.condition(copies)).and_modify(|count| *count = count.saturating_sub(1));
        for (number, _) in &blob.named {
            self.named.entry(*number).or_default().remove(blob.len);
        }
        if let Some(task) = blob.task(roster, copies) {
            self.tasks.entry(task).or_default().remove(blob.len);
        }
    }

    pub fn blobs_that_are(&self, condition: Condition) -> u64 {
        self.conditions.get(&condition).copied().unwrap_or(0)
    }

    pub fn named_on(&self, number: ServerNumber) -> Amount {
        self.named.get(&number).copied().unwrap_or_default()
    }
}
