//! Streams the table to the nodes.

use std::collections::HashSet;

use bytes::Bytes;
use futures_util::FutureExt;
use futures_util::future::join_all;
use penncloud_common::commands::{Snapshotted, Stash};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{Node, Snapshot};
use penncloud_common::time::Time;
use penncloud_common::units::Size;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::file::Writer;
use super::standing::Standing;
use crate::Master;
use crate::servers::NodeState;
use crate::table::dump::{Pieces, Rows};
use crate::table::{Key, Row, RowId, Table, cells};

/// The highest number that a snapshot has been given.
#[derive(Default, Serialize, Deserialize)]
pub struct SnapshotCount(pub u64);

cells!(SnapshotCount = SnapshotCount);

impl SnapshotCount {
    pub async fn of(row: &Row) -> Result<u64> {
        Ok(row.get(&Key::<Self>::new()).await?.unwrap_or_default().0)
    }

    pub async fn next(table: &Table) -> Result<u64> {
        async fn count(row: &mut Row) -> Result<u64> {
            let number = SnapshotCount::of(row).await? + 1;
            row.put(&Key::new(), &SnapshotCount(number));
            Ok(number)
        }
        table.change(RowId::Servers, (), |row, ()| count(row).boxed()).await
    }
}

/// Stays the same until something changes that a snapshot is to keep.
pub async fn fingerprint(master: &Master) -> Result<u64> {
    let (mut hash, mut rows) = (Sha256::new(), Rows::new(master.table.engine()));
    while let Some(id) = rows.next().await? {
        // Every start and every snapshot changes the servers' row, so only the operator's choices in it count.
        if !matches!(id, RowId::Servers | RowId::Lockouts | RowId::Outboxes) {
            hash.update(id.bytes());
            hash.update(master.table.read(id).await?.version().to_be_bytes());
        }
    }
    let roster = master.roster();
    let choices = |state: &NodeState| (state.node.number, state.mode, state.limit, state.is_leaving());
    let choices: Vec<_> = roster.0.values().map(choices).collect();
    hash.update(rmp_serde::to_vec(&(choices, master.keeper.copies())).expect("they are plain data"));
    Ok(hash.finalize().first_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes)))
}

/// Stores a snapshot on as many nodes as it should have, or on as many as will take it.
pub async fn store(master: &Master, standing: &Standing) -> Result<Snapshotted> {
    let mut candidates: Vec<_> = standing.receivers().map(|(state, _)| state).collect();
    let mut refusal = Error::unavailable("no storage node that is up can take a snapshot");
    while !candidates.is_empty() {
        let targets = choose(candidates.clone(), standing.wanted_copies());
        match Transfer::begin(master, &targets).await?.run().await {
            Ok(snapshot) => {
                let nodes: Vec<_> = targets.iter().map(|node| node.number).collect();
                let (number, size) = (snapshot.number, Size(snapshot.bytes));
                tracing::info!("stored snapshot {number}, of {size}, on {} nodes", nodes.len());
                return Ok(Snapshotted::new(snapshot, nodes));
            }
            Err(Failure::Table(error)) => return Err(error),
            Err(Failure::Node(number, error)) => {
                tracing::warn!("node {number} did not take a snapshot: {error}");
                candidates.retain(|state| state.node.number != number);
                refusal = error;
            }
        }
    }
    Err(refusal)
}

/// On different hosts where it can. A node without room for blobs comes last, since it keeps some for this.
fn choose(mut candidates: Vec<&NodeState>, copies: usize) -> Vec<Node> {
    fastrand::shuffle(&mut candidates);
    candidates.sort_by_key(|state| state.free == 0);
    let mut hosts = HashSet::new();
    let (first, further): (Vec<&NodeState>, _) =
        candidates.into_iter().partition(|state| hosts.insert(state.host.clone()));
    let mut chosen: Vec<_> =
        first.into_iter().chain(further).take(copies).map(|state| state.node.clone()).collect();
    chosen.sort_by_key(|node| node.number);
    chosen
}

enum Failure {
    Table(Error),
    Node(ServerNumber, Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::Table(error)
    }
}

struct Transfer<'a> {
    master: &'a Master,
    targets: &'a [Node],
    /// As far as it has been sent.
    snapshot: Snapshot,
}

impl<'a> Transfer<'a> {
    async fn begin(master: &'a Master, targets: &'a [Node]) -> Result<Self> {
        let number = SnapshotCount::next(&master.table).await?;
        // Before the rows are read, so that a change meanwhile makes the table differ from it.
        let fingerprint = fingerprint(master).await?;
        Ok(Self {
            master,
            targets,
            snapshot: Snapshot { number, taken: Time::now(), bytes: 0, crc: 0, fingerprint },
        })
    }

    async fn run(mut self) -> Result<Snapshot, Failure> {
        let engine = self.master.table.engine();
        let (mut writer, mut rows) = (Writer::new(self.master.servers.cluster()), Rows::new(engine));
        while let Some(id) = rows.next().await? {
            let mut pieces = Pieces::open(engine, &id).await?;
            while let Some(piece) = pieces.next().await? {
                if let Some(part) = writer.push(&piece) {
                    self.send(part, false).await?;
                }
            }
        }
        super::check_table(self.master)?;
        self.send(writer.finish(), true).await.and(Ok(self.snapshot))
    }

    async fn send(&mut self, part: Bytes, is_last: bool) -> Result<(), Failure> {
        let Snapshot { number, bytes: offset, crc, .. } = self.snapshot;
        (self.snapshot.bytes, self.snapshot.crc) =
            (offset + part.len() as u64, crc32c::crc32c_append(crc, &part));
        let (master, whole) = (self.master, is_last.then_some(self.snapshot));
        let mut sends = Vec::new();
        for node in self.targets {
            let (stash, part) =
                (Stash::new(master.servers.cluster(), node.number, number, offset), part.clone());
            sends.push(async move {
                let sent = master.client.exchange(&node.url, &Stash { whole, ..stash }, part.into()).await;
                sent.map(drop).map_err(|error| Failure::Node(node.number, error))
            });
        }
        join_all(sends).await.into_iter().collect()
    }
}
