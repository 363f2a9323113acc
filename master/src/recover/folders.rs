//! The folders of one cluster's nodes, taken together.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use penncloud_common::ids::{AccountId, BlobId, ClusterId, ServerNumber};
use penncloud_common::model::{CopyHeader, LastChange, Snapshot};
use penncloud_common::model::{Facts, Remains};

use crate::journal::Record;

pub struct Folders {
    pub cluster: ClusterId,
    nodes: Vec<Box<dyn Remains>>,
    /// Every copy of every record, by account and then version: its version, its node and its index there.
    records: BTreeMap<AccountId, Vec<(u64, usize, usize)>>,
    /// Whether the blobs of every node that the table names could be listed.
    is_complete: bool,
}

fn listed_number(facts: &Facts) -> Option<ServerNumber> {
    facts.blobs.and(facts.node.as_ref()).map(|node| node.number)
}

impl Folders {
    pub fn new(cluster: ClusterId, nodes: Vec<Box<dyn Remains>>) -> Self {
        let mut records = BTreeMap::<_, Vec<_>>::new();
        for (node, remains) in nodes.iter().enumerate() {
            for (index, change) in remains.facts().changes.iter().enumerate() {
                records.entry(change.account).or_default().push((change.version, node, index));
            }
        }
        records.values_mut().for_each(|copies| copies.sort_unstable());
        Self { cluster, nodes, records, is_complete: false }
    }

    pub fn facts(&self) -> impl Iterator<Item = &Facts> {
        self.nodes.iter().map(|node| node.facts())
    }

    /// Says which nodes the cluster has. Returns those of them that have no folder here.
    pub fn expect(&mut self, enrolled: &BTreeSet<ServerNumber>) -> Vec<ServerNumber> {
        let listed: BTreeSet<_> = self.facts().filter_map(listed_number).collect();
        self.is_complete = enrolled.is_subset(&listed) && self.facts().all(|facts| facts.blobs.is_some());
        let present = self.facts().filter_map(|facts| Some(facts.node.as_ref()?.number)).collect();
        enrolled.difference(&present).copied().collect()
    }

    pub fn lease(&self) -> u64 {
        self.facts().map(|facts| facts.lease).max().unwrap_or(0)
    }

    /// The number of the snapshot that journals were last trimmed behind.
    pub fn behind(&self) -> u64 {
        self.facts().map(|facts| facts.behind).max().unwrap_or(0)
    }

    /// The highest number of a snapshot that any node has heard of.
    pub fn last_snapshot(&self) -> u64 {
        self.snapshots().first().map_or(0, |(snapshot, _)| snapshot.number).max(self.behind())
    }

    /// Every copy, newest first.
    pub fn snapshots(&self) -> Vec<(&Snapshot, &dyn Remains)> {
        let mut copies = Vec::new();
        for node in &self.nodes {
            copies.extend(node.facts().snapshots.iter().map(|snapshot| (snapshot, &**node)));
        }
        copies.sort_by_key(|(snapshot, _)| Reverse(snapshot.number));
        copies
    }

    /// The highest version of each row that any node has seen.
    pub fn versions(&self) -> BTreeMap<AccountId, u64> {
        let mut highest = BTreeMap::<_, u64>::new();
        let changes = self.facts().flat_map(|facts| facts.changes.iter().chain(&facts.last_change));
        for &LastChange { account, version } in changes {
            highest.entry(account).and_modify(|known| *known = version.max(*known)).or_insert(version);
        }
        highest
    }

    /// An account's records beyond a version, in order; `None` for a version of which no copy can be read.
    /// A version has several records if a retry has journaled an earlier change's cells again.
    pub fn records(&self, account: AccountId, beyond: u64) -> impl Iterator<Item = (u64, Option<Record>)> {
        let copies = self.records.get(&account).map_or(&[][..], Vec::as_slice);
        let copies = &copies[copies.partition_point(|(version, ..)| *version <= beyond)..];
        copies.chunk_by(|one, other| one.0 == other.0).flat_map(|same| {
            let distinct: BTreeSet<_> = same
                .iter()
                .filter_map(|&(_, node, index)| self.nodes[node].read_change(index).ok())
                .collect();
            let mut records: Vec<_> = distinct.iter().map(|bytes| Record::decode(bytes)).collect();
            if records.is_empty() {
                records.push(None);
            }
            records.into_iter().map(|record| (same[0].0, record))
        })
    }

    pub fn is_nowhere(&self, blob: BlobId) -> bool {
        self.is_complete && !self.nodes.iter().any(|node| node.holds(blob))
    }

    pub fn holders(&self, blob: BlobId) -> impl Iterator<Item = ServerNumber> {
        let holding = self.nodes.iter().filter(|node| node.holds(blob));
        holding
            .filter_map(|node| Some(node.facts().node.as_ref()?.number))
            .collect::<BTreeSet<_>>()
            .into_iter()
    }

    pub fn header(&self, blob: BlobId) -> Option<CopyHeader> {
        self.nodes.iter().find_map(|node| node.header(blob))
    }

    /// The nodes that a blob's cell names, where each that has lost its copy gives way to one that has gained one.
    pub fn correct(&self, blob: BlobId, named: &[ServerNumber]) -> Vec<ServerNumber> {
        let holders: Vec<_> = self.holders(blob).collect();
        let mut gained = holders.iter().filter(|number| !named.contains(number));
        let has_lost = |number: &ServerNumber| {
            !holders.contains(number) && self.facts().any(|facts| listed_number(facts) == Some(*number))
        };
        named
            .iter()
            .map(|number| *if has_lost(number) { gained.next().unwrap_or(number) } else { number })
            .collect()
    }
}
