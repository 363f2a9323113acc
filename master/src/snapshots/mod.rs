//! Snapshots of the table, stored on the nodes, and trimming the nodes' journals behind them.
//!
//! - A round seals the journals, then reads the table, and trims to the seals once the snapshot is synced.
//!   Whatever a sealed segment has was committed before the reading began, so no clock is involved.
//! - A table that is older than the nodes' data, or another cluster's, stores nothing and trims nothing.
//! - The snapshot before the newest stays too. The journals between the two are gone, so it is a last resort.
//! - PostgreSQL keeps its own copies, so with it a round stores nothing and trims everything.

pub mod file;
mod schedule;
mod standing;
mod store;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use penncloud_common::commands::{Seal, Sealed, Snapshotted, TakeSnapshot, Trim};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::model::{Node, Snapshot};
use penncloud_common::units::{MIB, Size};
use penncloud_common::{Error, Result};
use tokio::sync::Mutex;

use self::schedule::Schedule;
use self::standing::Standing;
pub use self::store::SnapshotCount;
use crate::Master;

const LOOK_INTERVAL: Duration = Duration::from_millis(250);
const SHED_INTERVAL: Duration = Duration::from_secs(2);
/// A snapshot or a journal of up to this size costs nothing worth saving.
const SMALL_BYTES: u64 = MIB as u64;

/// Locked for the whole of a round.
pub struct Snapshots(Mutex<Schedule>);

impl Snapshots {
    pub fn new(interval: Duration) -> Self {
        Self(Mutex::new(Schedule::new(interval, Instant::now())))
    }
}

/// For when the last snapshot is no longer enough.
pub async fn renew(master: &Master) -> Result<()> {
    if master.table.is_shared() { Ok(()) } else { take(master).await.map(drop) }
}

/// Stores a new snapshot, on no node that is draining, and trims the journals of the nodes that answer.
async fn take(master: &Master) -> Result<Snapshotted> {
    let mut schedule = master.snapshots.0.lock().await;
    let round = Round::begin(master).await?;
    let stored = store::store(master, &round.standing).await?;
    if let Err(error) = round.finish(master, &mut schedule, stored.snapshot).await {
        tracing::warn!("a journal was not trimmed: {error}");
    }
    Ok(stored)
}

pub async fn serve(master: Arc<Master>, _: TakeSnapshot) -> Result<Snapshotted> {
    if master.table.is_shared() {
        return Err(Error::conflict(
            "a table in PostgreSQL has no snapshots; the database keeps its own copies",
        ));
    }
    master.servers.warm_up().await;
    take(&master).await
}

fn check_table(master: &Master) -> Result<()> {
    if master.servers.is_outdated() {
        return Err(Error::conflict("the table is older than the nodes' data; see `penncloud recover`"));
    }
    master.restore.check_open()
}

struct Round {
    /// With the deposits of the nodes that were sealed, as of then.
    standing: Standing,
    seals: Vec<(Node, u64)>,
    /// Why a node that seemed to be up was not sealed.
    failure: Option<Error>,
}

impl Round {
    async fn begin(master: &Master) -> Result<Self> {
        check_table(master)?;
        let standing = Standing { deposits: BTreeMap::new(), ..Standing::heard(master) };
        let nodes: Vec<_> = standing.roster.up().map(|state| state.node.clone()).collect();
        let replies = join_all(nodes.into_iter().map(|node| async move {
            (master.client.call(&node.url, &Seal::new(master.servers.cluster(), node.number)).await, node)
        }));
        let mut round = Self { standing, seals: Vec::new(), failure: None };
        for (reply, node) in replies.await {
            match reply {
                Ok(Sealed { seal, deposits }) => {
                    round.standing.deposits.insert(node.number, deposits);
                    round.seals.push((node, seal));
                }
                Err(error) => round.failure = Some(error),
            }
        }
        Ok(round)
    }

    async fn finish(self, master: &Master, schedule: &mut Schedule, newest: Snapshot) -> Result<()> {
        check_table(master)?;
        schedule.note_round(&self.standing, Instant::now());
        // One that is far larger is of a table that has shrunk since, and would hold its space.
        let earlier = self.standing.snapshots().filter(|other| other.number < newest.number);
        let keep = (earlier.max_by_key(|other| other.number))
            .filter(|before| before.bytes <= SMALL_BYTES.max(2 * newest.bytes))
            .map(|before| before.number);
        self.trim(master, newest.number, keep).await
    }

    async fn trim(self, master: &Master, behind: u64, keep: Option<u64>) -> Result<()> {
        let trims = self.seals.into_iter().map(|(node, seal)| async move {
            let trim = Trim::new(master.servers.cluster(), node.number, seal, behind);
            master.client.call(&node.url, &Trim { keep, ..trim }).await
        });
        join_all(trims).await.into_iter().chain(self.failure.map(Err)).collect()
    }
}

/// Has the nodes drop what an embedded table left with them, and the versions that they have noted since.
async fn shed(master: &Master) -> Result<()> {
    let heard = Standing::heard(master);
    let has_much =
        heard.newest().is_some() || heard.journal_bytes() > SMALL_BYTES * heard.deposits.len() as u64;
    if !has_much || master.keeper.held_lease().is_none() || check_table(master).is_err() {
        return Ok(());
    }
    let round = Round::begin(master).await?;
    round.trim(master, SnapshotCount::next(&master.table).await?, None).await
}

pub struct Snapshotting(pub Arc<Master>);

impl Job for Snapshotting {
    const NAME: &'static str = "snapshots";

    async fn step(&mut self) -> Result<Next> {
        let (master, next) = (&*self.0, Ok(Next::After(LOOK_INTERVAL)));
        let mut schedule = master.snapshots.0.lock().await;
        if master.table.is_shared() {
            return shed(master).await.and(Ok(Next::After(SHED_INTERVAL)));
        }
        let heard = Standing::heard(master);
        schedule.observe(&heard, Instant::now());
        if check_table(master).is_err() || !schedule.is_due(&heard, Instant::now()) {
            return next;
        }
        // Heartbeats may be from before the last round, so the answers to the seals decide.
        let round = Round::begin(master).await?;
        if !schedule.is_due(&round.standing, Instant::now()) {
            return round.failure.map_or(next, Err);
        }
        let fingerprint = store::fingerprint(master).await?;
        let newest = match round.standing.newest() {
            Some(newest) if newest.fingerprint == fingerprint && round.standing.is_fully_copied() => newest,
            _ => store::store(master, &round.standing).await?.snapshot,
        };
        round.finish(master, &mut schedule, newest).await.and(next)
    }

    fn report(&self) -> String {
        if self.0.table.is_shared() {
            return "none are needed with PostgreSQL".to_owned();
        }
        if let Err(error) = check_table(&self.0) {
            return format!("none are taken: {error}");
        }
        let standing = Standing::heard(&self.0);
        let journals = Size(standing.journal_bytes());
        match standing.newest() {
            Some(Snapshot { number, taken, bytes, .. }) => {
                let taken = taken.timestamp().strftime("%-d %b at %H:%M UTC");
                format!("number {number}, taken {taken}, {}; journals {journals}", Size(bytes))
            }
            None => format!("none yet; journals {journals}"),
        }
    }
}
