//! The keeper compares the table with the nodes and mends the difference. It is four jobs:
//!
//! | Job | Does |
//! |---|---|
//! | [`housework`] | Takes what has expired or been deleted out of the table |
//! | [`repair`] | Makes missing copies, empties draining nodes, fills new ones, and drops surplus copies from the table |
//! | [`audit`] | Finds copies on the nodes that the table does not name |
//! | [`collection`] | Has the nodes discard such copies, which is the one step that can destroy data |
//!
//! Of several masters, the one that has the lease runs them: see [`tenure`].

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
pub mod tenure;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penncloud_common::commands::{Keep, Kept};
use penncloud_common::ids::{AccountId, ServerNumber};
use penncloud_common::jobs::{self, Waker};
use penncloud_common::scope::Scope;
use penncloud_common::{Error, Result};
use tokio::sync::watch;

use self::custody::Custody;
use self::health::Findings;
pub use self::housework::tidy_account;
pub use self::orders::{inspect, is_intact};
use self::tenure::{Holder, Leased};
use crate::Master;
use crate::servers::Roster;

pub const MAX_COPIES: usize = 8;
const MAX_HOLD: Duration = Duration::from_mins(10);
/// How long another master waits for the keeper's answer. The console waits a little longer.
const FORWARD_TIME: Duration = Duration::from_secs(2);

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
    me: Holder,
    custody: Mutex<Custody>,
    /// The lease that this master has, as far as it knows.
    held: watch::Sender<Option<u64>>,
    default_copies: usize,
    held_until: Mutex<Instant>,
    /// Held by repair from a `FETCH` to its commit, and by collection from its look at a copy to the `DISCARD`.
    /// So collection never takes a new copy, which is about to be named, for a stray one.
    turn: tokio::sync::Mutex<()>,
    /// Counts the operator's changes, each of which outdates a survey.
    orders: AtomicU64,
    findings: Mutex<Findings>,
    chores: Mutex<housework::Chores>,
    housework: Waker,
    repair: Waker,
}

impl Keeper {
    pub fn new(me: Holder, custody: Custody, default_copies: usize) -> Self {
        Self {
            held: watch::Sender::new(me.holds(&custody).then_some(custody.lease)),
            me,
            custody: Mutex::new(custody),
            default_copies,
            held_until: Mutex::new(Instant::now()),
            turn: ().into(),
            orders: 0.into(),
            findings: Mutex::default(),
            chores: Mutex::default(),
            housework: Waker::default(),
            repair: Waker::default(),
        }
    }

    /// How many nodes must have synced a blob before it is committed, and are to hold it afterwards.
    pub fn copies(&self) -> usize {
        self.custody.lock().copies.unwrap_or(self.default_copies)
    }

    pub fn custody(&self) -> Custody {
        self.custody.lock().clone()
    }

    /// The latest that this master knows of, whoever has it.
    pub fn lease(&self) -> u64 {
        self.custody.lock().lease
    }

    pub fn held_lease(&self) -> Option<u64> {
        *self.held.borrow()
    }

    /// Takes in what a commit has left, unless a later one has come first.
    pub fn adopt(&self, custody: Custody) {
        let mut known = self.custody.lock();
        if custody.version() > known.version() {
            if self.held.send_if_modified(|held| held.take_if(|held| *held != custody.lease).is_some()) {
                tracing::info!("this master is no longer the keeper");
            }
            *known = custody;
        }
    }

    fn begin_tenure(&self, lease: u64) {
        *self.findings.lock() = Findings::default();
        let known = self.custody.lock();
        self.held.send_replace(Some(lease).filter(|&lease| lease == known.lease));
        drop(known);
        self.tidy_all();
    }

    /// Says where the keeper is, unless it is here.
    pub fn elsewhere(&self) -> Option<String> {
        self.held_lease().is_none().then(|| match self.custody().holder {
            Some(holder) => format!("the keeper is the master at {}", holder.url),
            None => "no master is the keeper just now".to_owned(),
        })
    }

    /// Any master may do this, since it only commits.
    pub fn tidy(&self, account: AccountId) {
        self.chores.lock().add(account);
        self.housework.wake();
    }

    pub fn tidy_all(&self) {
        self.chores.lock().begin_round();
        self.housework.wake();
    }

    fn hold(&self, time: Duration) {
        let mut held_until = self.held_until.lock();
        *held_until = (Instant::now() + MAX_HOLD.min(time)).max(*held_until);
    }

    pub fn survey_now(&self) {
        self.orders.fetch_add(1, SeqCst);
        self.repair.wake();
    }

    /// For each node, as of the last survey and the copies made since.
    pub fn named_bytes(&self) -> BTreeMap<ServerNumber, u64> {
        if self.held_lease().is_none() {
            return self.custody().holder.map(|holder| holder.named_bytes).unwrap_or_default();
        }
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
    jobs::spawn(scope, Leased::new(master, repair::Repair::new), master.keeper.repair.clone());
    jobs::spawn(scope, Leased::new(master, |master, _| audit::Audit::new(master)), Waker::default());
    jobs::spawn(scope, Leased::new(master, collection::Collection::new), Waker::default());
    let leaving = master.clone();
    scope.spawn(async move {
        leaving.scope.stopping().await;
        tenure::resign(&leaving).await;
    });
}

pub async fn keep(master: Arc<Master>, command: Keep) -> Result<Kept> {
    if master.keeper.held_lease().is_none() && !master.servers.is_outdated() {
        return forward(&master, command).await;
    }
    let Keep { copies, collect, hold, repair, .. } = command;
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
        keeper.hold(Duration::from_secs(seconds));
    }
    if repair {
        master.servers.give_up_absent();
        keeper.survey_now();
    }
    Ok(Kept::new(health::describe(&master)))
}

async fn forward(master: &Master, command: Keep) -> Result<Kept> {
    if let Some(holder) = master.keeper.custody().holder.filter(|_| !command.forwarded) {
        let command = Keep { forwarded: true, ..command.clone() };
        match tokio::time::timeout(FORWARD_TIME, master.client.call(&holder.url, &command)).await {
            Ok(answer) if !answer.as_ref().is_err_and(Error::is_temporary) => return answer,
            _ => {}
        }
    }
    if command == Keep::new() {
        return Ok(Kept::new(health::without_keeper(master)));
    }
    Err(Error::unavailable("the master that is the keeper does not answer; another will take over"))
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
