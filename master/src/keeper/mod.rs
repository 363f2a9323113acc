//! The keeper compares the table with the nodes and mends the difference. It is four jobs:
//!
//! | Job | Does |
//! |---|---|
//! | [`housework`] | Takes what has expired or been deleted out of the table |
//! | [`repair`] | Makes missing copies, empties draining nodes, fills new ones, and drops surplus copies from the table |
//! | [`audit`] | Finds copies on the nodes that the table does not name |
//! | [`collection`] | Has the nodes discard such copies, which is the one step that can destroy data |

mod audit;
mod balance;
mod census;
mod collection;
pub mod custody;
mod health;
mod housework;
mod orders;
mod pace;
mod plan;
mod repair;
mod rest;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penncloud_common::commands::{Keep, Kept};
use penncloud_common::ids::ServerNumber;
use penncloud_common::jobs::{self, Waker};
use penncloud_common::scope::Scope;
use penncloud_common::{Error, Result};

use self::custody::Custody;
use self::health::Findings;
pub use self::housework::tidy_account;
pub use self::orders::{inspect, is_intact};
use crate::Master;
use crate::servers::Roster;

pub const MAX_COPIES: usize = 8;
const MAX_HOLD: Duration = Duration::from_mins(10);

/// The operator's settings for the keeper.
pub struct Upkeep {
    /// How long a node may be down before its copies are made again.
    pub repair_delay: Duration,
    /// The most bytes to copy in a second while users are reading or writing.
    pub repair_rate: u64,
    /// How long a copy stays after the table has stopped naming it.
    pub collect_delay: Duration,
}

pub struct Keeper {
    custody: Mutex<Custody>,
    default_copies: usize,
    held_until: Mutex<Instant>,
    /// Held by repair from a `FETCH` to its commit, and by collection from its look at a copy to the `DISCARD`.
    /// So collection never takes a new copy, which is about to be named, for a stray one.
    turn: tokio::sync::Mutex<()>,
    /// Counts the operator's changes, each of which outdates a survey.
    orders: AtomicU64,
    findings: Mutex<Findings>,
    housework: Waker,
    repair: Waker,
}

impl Keeper {
    pub fn new(custody: Custody, default_copies: usize) -> Self {
        Self {
            custody: Mutex::new(custody),
            default_copies,
            held_until: Mutex::new(Instant::now()),
            turn: ().into(),
            orders: 0.into(),
            findings: Mutex::default(),
            housework: Waker::default(),
            repair: Waker::default(),
        }
    }

    /// How many nodes must have synced a blob before it is committed, and are to hold it afterwards.
    pub fn copies(&self) -> usize {
        self.custody.lock().copies.unwrap_or(self.default_copies)
    }

    pub fn lease(&self) -> u64 {
        self.custody.lock().lease
    }

    pub fn tidy_now(&self) {
        self.housework.wake();
    }

    pub fn survey_now(&self) {
        self.orders.fetch_add(1, SeqCst);
        self.repair.wake();
    }

    /// For each node, as of the last survey and the copies made since.
    pub fn named_bytes(&self) -> BTreeMap<ServerNumber, u64> {
        self.findings.lock().census.named.iter().map(|(&number, named)| (number, named.bytes)).collect()
    }

    /// Why nothing is to be collected now.
    fn pause(&self) -> Option<String> {
        let is_held = Instant::now() < *self.held_until.lock();
        self.custody
            .lock()
            .pause
            .clone()
            .or_else(|| is_held.then(|| "a backup or restore is running".to_owned()))
    }
}

impl Master {
    pub fn roster(&self) -> Roster {
        self.servers.roster(self.config.upkeep.repair_delay)
    }

    fn may_collect(&self) -> bool {
        self.keeper.pause().is_none() && !self.servers.is_outdated() && !self.restore.is_under_way()
    }
}

pub fn spawn(scope: &Scope, master: &Arc<Master>) {
    jobs::spawn(scope, housework::Housework::new(master.clone()), master.keeper.housework.clone());
    jobs::spawn(scope, repair::Repair::new(master.clone()), master.keeper.repair.clone());
    jobs::spawn(scope, audit::Audit::new(master.clone()), Waker::default());
    jobs::spawn(scope, collection::Collection::new(master.clone()), Waker::default());
}

pub async fn keep(master: Arc<Master>, Keep { copies, collect, hold, repair }: Keep) -> Result<Kept> {
    master.servers.warm_up().await;
    let keeper = &master.keeper;
    if let Some(copies) = copies {
        set_copies(&master, copies).await?;
    }
    if let Some(collects) = collect {
        let pause = (!collects).then(|| "the operator has paused it".to_owned());
        custody::edit(&master, move |custody| custody.pause = pause.clone()).await?;
        tracing::info!("collection is {}", if collects { "resumed" } else { "paused" });
    }
    if let Some(seconds) = hold {
        let mut held_until = keeper.held_until.lock();
        *held_until = (Instant::now() + MAX_HOLD.min(Duration::from_secs(seconds))).max(*held_until);
    }
    if repair {
        master.servers.give_up_absent();
        keeper.survey_now();
    }
    Ok(Kept::new(health::describe(&master)))
}

async fn set_copies(master: &Master, copies: usize) -> Result<()> {
    if !(1..=MAX_COPIES).contains(&copies) {
        return Err(Error::bad_request(format!("the number of copies is 1 to {MAX_COPIES}")));
    }
    let nodes = master.roster().0.values().filter(|node| !node.is_leaving()).count();
    if copies > nodes.max(master.keeper.copies()) {
        return Err(Error::conflict(format!(
            "{copies} copies need {copies} storage nodes, and there are {nodes}"
        )));
    }
    custody::edit(master, move |custody| custody.copies = Some(copies)).await?;
    tracing::info!("everything is to have {copies} copies");
    master.keeper.survey_now();
    Ok(())
}
