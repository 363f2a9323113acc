//! Rounds over the table's blobs. A round begins with a survey, which only counts, and then makes one pass for
//! each task that it found, the most urgent first. When the nodes change, the round starts again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use penncloud_common::Result;
use penncloud_common::commands::{Inventory, MAX_NAMED_BLOBS, MAX_ORDERED_BLOBS};
use penncloud_common::ids::{AccountId, BlobId, ServerNumber};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::model::{Duty, Owner};
use penncloud_common::units::Size;

use super::balance::Shares;
use super::census::{self, Census};
use super::health::{Basis, Findings};
use super::orders::Batch;
use super::pace::{self, Pace};
use super::plan::{Planner, Standing, Task};
use super::rest::Rest;
use crate::Master;
use crate::blobs::{Blob, blob_key};
use crate::following::MAX_LAG;
use crate::quota::Ledger;
use crate::servers::{self, NodeState, Roster};
use crate::table::{Key, Row, RowId};

const WATCH_INTERVAL: Duration = Duration::from_millis(250);

pub struct Repair {
    master: Arc<Master>,
    lease: u64,
    round: Option<Round>,
    /// How the last round ended.
    rest: Option<Rest>,
    pace: Pace,
    /// The draining nodes on which the last survey found nothing, and since when that has been so.
    emptied: BTreeMap<ServerNumber, Instant>,
}

struct Round {
    basis: Basis,
    /// `None` during the survey.
    task: Option<Task>,
    walk: Walk,
    survey: Census,
    /// What the survey itself took, pauses aside.
    survey_time: Duration,
    refusing: BTreeSet<ServerNumber>,
    has_changed_any: bool,
}

/// A place in the table's blobs.
#[derive(Default)]
struct Walk {
    account: Option<AccountId>,
    /// `None` once that account is done.
    after: Option<BlobId>,
}

impl Repair {
    pub fn new(master: Arc<Master>, lease: u64) -> Self {
        Self { master, lease, round: None, rest: None, pace: Pace::new(), emptied: BTreeMap::new() }
    }
}

impl Job for Repair {
    const NAME: &'static str = "repair";

    async fn step(&mut self) -> Result<Next> {
        self.master.servers.warm_up().await;
        let now = Basis::of(&self.master);
        if self.round.is_none() && self.rest.as_ref().is_some_and(|rest| !rest.is_over(&now, Instant::now()))
        {
            return Ok(Next::After(WATCH_INTERVAL));
        }
        self.go_on(&now).await.or_else(|error| {
            // A node that has just died counts as up for a few seconds, so only a second failure is news.
            let is_repeat = self.rest.as_ref().is_some_and(|rest| rest.is_after_failure_with(&now));
            self.rest = Some(Rest::after_failure(now));
            if is_repeat { Err(error) } else { Ok(Next::After(WATCH_INTERVAL)) }
        })
    }

    fn report(&self) -> String {
        let findings = self.master.keeper.findings.lock();
        match (&findings.progress, &self.round) {
            (Some(progress), _) => {
                format!("{}: {} of {}", progress.task, Size(progress.done_bytes), Size(progress.total_bytes))
            }
            (None, Some(round)) => format!("surveying: {} blobs so far", round.survey.all.blobs),
            (None, None) => format!("{} blobs surveyed", findings.census.all.blobs),
        }
    }
}

impl Repair {
    async fn go_on(&mut self, now: &Basis) -> Result<Next> {
        let Some(mut round) = self.round.take().filter(|round| now.is_like(&round.basis)) else {
            return self.begin(now.clone()).await.and(Ok(Next::Now));
        };
        let began = Instant::now();
        let is_going_on =
            self.advance(&mut round, &now.roster).await? || self.end_pass(&mut round, &now.roster).await?;
        // Copying has its own pace. A survey gives users three quarters of the time.
        let gives_way = round.task.is_none() && self.master.servers.is_in_use();
        self.round = is_going_on.then_some(round);
        Ok(if gives_way { Next::After(began.elapsed() * 3) } else { Next::Now })
    }

    async fn begin(&mut self, basis: Basis) -> Result<()> {
        let mut round = Round {
            basis,
            task: None,
            walk: Walk::default(),
            survey: Census::default(),
            survey_time: Duration::ZERO,
            refusing: BTreeSet::new(),
            has_changed_any: false,
        };
        self.master.keeper.findings.lock().progress = None;
        self.mend_damage(&mut round).await?;
        self.round = Some(round);
        Ok(())
    }

    /// A few damaged copies are mended at once, however long a survey of the table would take.
    async fn mend_damage(&mut self, round: &mut Round) -> Result<()> {
        let (master, roster) = (self.master.clone(), round.basis.roster.clone());
        let mut damaged = BTreeMap::<_, BTreeSet<_>>::new();
        for NodeState { node, .. } in
            roster.up().filter(|node| (1..=MAX_ORDERED_BLOBS as u64).contains(&node.damaged))
        {
            let inventory = Inventory { damaged: true, ..Inventory::new(node.number, MAX_ORDERED_BLOBS) };
            for held in master.client.call(&node.url, &inventory).await?.blobs {
                damaged.entry(held.account).or_default().insert(held.id);
            }
        }
        for (account, ids) in damaged {
            let _turn = master.keeper.turn.lock().await;
            let (row, mut blobs) = (master.table.read(RowId::Account(account)).await?, Vec::new());
            for id in ids {
                blobs.extend(row.get(&blob_key(id)).await?.map(|blob| (id, blob)));
            }
            let blobs = census::examine(&master, &roster, blobs).await?;
            self.work(round, &roster, &row, blobs, Task::Drain).await?;
        }
        Ok(())
    }

    /// Takes the present pass through one page of blobs; false if it has ended.
    async fn advance(&mut self, round: &mut Round, roster: &Roster) -> Result<bool> {
        let (master, began) = (self.master.clone(), Instant::now());
        if round.walk.after.is_none() {
            round.walk.account = master.table.accounts(round.walk.account, 1).await?.pop();
        }
        let Some(account) = round.walk.account else { return Ok(false) };
        let _turn = if round.task.is_some() { Some(master.keeper.turn.lock().await) } else { None };
        let row = master.table.read(RowId::Account(account)).await?;
        let after = round.walk.after.take().map(blob_key);
        // One damaged row must not hold up the others.
        let Ok(cells) = row.scan(Key::<Blob>::new().first(MAX_NAMED_BLOBS).after(after.as_ref())).await
        else {
            round.survey.unreadable_rows += 1;
            return Ok(true);
        };
        let blobs: Vec<_> = cells.into_iter().map(|(key, blob)| (BlobId(key.last_uuid()), blob)).collect();
        round.walk.after = blobs.last().filter(|_| blobs.len() == MAX_NAMED_BLOBS).map(|(id, _)| *id);
        let blobs = census::examine(&master, roster, blobs).await?;
        if let Some(task) = round.task {
            let stopped_at = self.work(round, roster, &row, blobs, task).await?;
            round.walk.after = stopped_at.or(round.walk.after);
        } else {
            blobs.iter().for_each(|blob| round.survey.count(blob, roster, round.basis.copies));
            round.survey_time += began.elapsed();
        }
        Ok(true)
    }

    /// Does one batch of what these blobs need, as far as `pass` in urgency. Returns the last blob that it
    /// took, if the batch was full before the end.
    async fn work(
        &mut self,
        round: &mut Round,
        roster: &Roster,
        row: &Row,
        blobs: Vec<Standing>,
        pass: Task,
    ) -> Result<Option<BlobId>> {
        let (master, copies) = (&self.master, round.basis.copies);
        let mut receivers = master.servers.writers();
        receivers.retain(|receiver| !round.refusing.contains(&receiver.node.number));
        let shares = Shares::new(roster, &master.keeper.findings.lock().census);
        let mut planner = Planner { roster, copies, receivers, shares, random: fastrand::Rng::new() };
        let rate = master.servers.is_in_use().then_some(master.config.upkeep.repair_rate);
        let owner = Owner { account: row.account_id(), epoch: Ledger::of(row).await?.epoch };

        let mut batch = Batch { master, lease: self.lease, roster, owner, steps: Vec::new(), rate };
        let (mut cost, mut stopped_at) = (0, None);
        for blob in blobs {
            let (id, task) = (blob.id, blob.task(roster, copies).unwrap_or(Task::Balance));
            if let Some(step) = (task <= pass).then(|| planner.plan(&blob, task)).flatten() {
                cost += pace::cost(blob.len);
                batch.steps.push((blob, step));
            }
            if cost >= self.pace.budget(rate).max(1) {
                stopped_at = Some(id);
                break;
            }
        }
        if batch.steps.is_empty() {
            return Ok(stopped_at);
        }
        let began = Instant::now();
        let done = batch.carry_out().await?;
        round.has_changed_any |= !done.steps.is_empty();
        round.refusing.extend(done.refusing);
        master.keeper.findings.lock().follow(&done.steps, roster, copies);
        match rate {
            // Also for what the nodes do not pace themselves, such as reading the copies that are kept.
            Some(rate) => {
                tokio::time::sleep_until((began + Duration::from_secs_f64(cost as f64 / rate as f64)).into())
                    .await
            }
            None => self.pace.learn(cost, began.elapsed()),
        }
        Ok(stopped_at)
    }

    /// Goes on to the next pass; false if there is none.
    async fn end_pass(&mut self, round: &mut Round, roster: &Roster) -> Result<bool> {
        let master = self.master.clone();
        match round.task {
            None => {
                *master.keeper.findings.lock() = Findings::new(round.survey.clone(), round.basis.clone());
                self.review_drains(&round.survey, roster).await?;
            }
            Some(Task::Balance) if round.refusing.is_empty() => {
                for node in
                    roster.up().filter(|node| node.duty == Duty::Filling && node.as_candidate().is_some())
                {
                    servers::advance_duty(&master, node.node.number, Duty::Filling, Duty::Serving).await?;
                    tracing::info!("storage {} has its share of the data", node.node.number);
                }
            }
            Some(_) => {}
        }
        let mut findings = master.keeper.findings.lock();
        round.task = findings.next_task(round.task, roster);
        if round.task.is_none() {
            findings.is_stuck = findings.has_work() && !round.has_changed_any;
            let is_waiting = findings.has_work() || roster.0.values().any(|node| node.duty == Duty::Draining);
            // After any change, the next round at once finds what is left.
            let rest =
                Rest::after_round(round.basis.clone(), round.survey_time, is_waiting, self.rest.take());
            self.rest = (!round.has_changed_any).then_some(rest);
        }
        Ok(round.task.is_some())
    }

    /// A node is drained when two surveys in a row have found nothing on it, since a blob that was placed
    /// just before the drain began may have been committed behind the first. Other masters learn of the drain late.
    async fn review_drains(&mut self, survey: &Census, roster: &Roster) -> Result<()> {
        let lag = if self.master.table.is_shared() { 2 * MAX_LAG } else { Duration::ZERO };
        let emptied_before = std::mem::take(&mut self.emptied);
        for (&number, node) in roster.0.iter().filter(|(_, node)| node.is_leaving()) {
            if survey.named_on(number).blobs > 0 || survey.unreadable_rows > 0 {
                if node.duty == Duty::Drained {
                    servers::advance_duty(&self.master, number, Duty::Drained, Duty::Draining).await?;
                }
                continue;
            }
            let since = emptied_before.get(&number).copied();
            self.emptied.insert(number, since.unwrap_or_else(Instant::now));
            if node.duty == Duty::Draining && since.is_some_and(|since| since.elapsed() >= lag) {
                // It may hold a copy of the last snapshot, and of records since.
                crate::snapshots::renew(&self.master).await?;
                servers::advance_duty(&self.master, number, Duty::Draining, Duty::Drained).await?;
                tracing::info!("storage {number} is drained, and may go");
            }
        }
        Ok(())
    }
}
