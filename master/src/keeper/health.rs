//! "Is my data safe?": what repair has found, and how that is put to the operator.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use penncloud_common::model::{DataHealth, Duty, Mode, Progress, Safety};
use penncloud_common::time::Time;

use super::balance::Shares;
use super::census::Census;
use super::plan::{Condition, Standing, Step, Task};
use crate::Master;
use crate::servers::{NodeState, Presence, Roster};

/// What a survey takes as given.
#[derive(Clone)]
pub struct Basis {
    pub roster: Roster,
    pub copies: usize,
    orders: u64,
}

impl Basis {
    pub fn of(master: &Master) -> Self {
        let orders = master.keeper.orders.load(SeqCst);
        Self { roster: master.roster(), copies: master.keeper.copies(), orders }
    }

    pub fn is_like(&self, earlier: &Self) -> bool {
        (self.copies, self.orders) == (earlier.copies, earlier.orders) && self.roster.is_like(&earlier.roster)
    }
}

/// The last survey, less what has been mended since.
#[derive(Default)]
pub struct Findings {
    pub census: Census,
    surveyed: Option<(Basis, Time)>,
    pub progress: Option<Progress>,
    /// Whether the last round found work and could do none of it.
    pub is_stuck: bool,
}

impl Findings {
    pub fn new(census: Census, basis: Basis) -> Self {
        Self { census, surveyed: Some((basis, Time::now())), progress: None, is_stuck: false }
    }

    pub fn hold_for(&self, now: &Basis) -> bool {
        let then = self.surveyed.as_ref().map(|(basis, _)| basis);
        then.is_some_and(|then| now.is_like(then) && !now.roster.has_more_damage(&then.roster))
    }

    pub fn has_work(&self) -> bool {
        self.census.tasks.values().any(|amount| amount.blobs > 0)
    }

    pub fn follow(&mut self, steps: &[(Standing, Step)], roster: &Roster, copies: usize) {
        // Damage that is mended ahead of a survey has not been counted.
        let Some(progress) = &mut self.progress else { return };
        for (blob, step) in steps {
            self.census.uncount(blob, roster, copies);
            self.census.count(&blob.after(step), roster, copies);
            progress.done_bytes += blob.len;
        }
        progress.total_bytes = progress.total_bytes.max(progress.done_bytes);
    }

    /// The most urgent task after `done`, whose progress begins here.
    pub fn next_task(&mut self, done: Option<Task>, roster: &Roster) -> Option<Task> {
        let shares = Shares::new(roster, &self.census);
        let found = self.census.tasks.iter().filter(|(_, amount)| amount.blobs > 0);
        let balancing = shares.is_worth_moving().then(|| (Task::Balance, shares.bytes_to_move()));
        let mut tasks = found.map(|(&task, amount)| (task, amount.bytes)).chain(balancing);
        let next = tasks.find(|&(task, _)| Some(task) > done);
        self.progress = next.map(|(task, total_bytes)| {
            let task = match task {
                Task::Repair(_) => "Repairing",
                Task::Drain => "Draining",
                Task::Trim => "Dropping spare copies",
                Task::Spread => "Spreading copies over hosts",
                Task::Balance => "Evening out",
            };
            Progress { task: task.to_owned(), done_bytes: 0, total_bytes }
        });
        next.map(|(task, _)| task)
    }
}

pub fn describe(master: &Master) -> DataHealth {
    let (now, findings) = (Basis::of(master), master.keeper.findings.lock());
    let count = |condition| findings.census.blobs_that_are(condition);
    let mut health = DataHealth {
        copies: now.copies,
        blobs: findings.census.all.blobs,
        bytes: findings.census.all.bytes,
        degraded: count(Condition::Degraded),
        unreachable: count(Condition::Unreachable),
        lost: count(Condition::Lost),
        progress: findings.progress.clone().filter(|progress| progress.total_bytes > 0),
        collection_paused: master.keeper.pause(),
        checked: findings.surveyed.as_ref().map(|(_, time)| *time),
        ..DataHealth::default()
    };
    (health.safety, health.summary) = verdict(&health, &findings, &now);
    if master.servers.is_outdated() {
        health.safety = Safety::Unreachable;
        health.summary =
            "The table is older than the nodes' data. Stop the master and run `penncloud recover`.".into();
        return health;
    }
    if master.restore.is_under_way() && health.safety == Safety::Safe {
        health.safety = Safety::Checking;
        health.summary =
            "A restore is unfinished. If it was interrupted, run `penncloud restore` again.".into();
    }
    let nodes = now.roster.0.values();
    health.warnings =
        nodes.filter_map(|node| warn_of_node(node, master.config.upkeep.repair_delay)).collect();
    health.warnings.extend(warn_of_write_only(&now));
    health.warnings.extend(warn_of_room(&now, &findings));
    health
}

/// For a master that cannot reach the one that has the lease.
pub fn without_keeper(master: &Master) -> DataHealth {
    DataHealth {
        safety: Safety::Checking,
        summary: "The master that checks the data does not answer. Another takes over in a few seconds."
            .into(),
        copies: master.keeper.copies(),
        ..DataHealth::default()
    }
}

fn verdict(health: &DataHealth, findings: &Findings, now: &Basis) -> (Safety, String) {
    let of_all = |count: u64| {
        format!("{count} of {} pieces of data {}", health.blobs, if count == 1 { "has" } else { "have" })
    };
    let copies = health.copies;
    if !findings.hold_for(now) {
        (Safety::Checking, "Comparing the table with the storage nodes…".to_owned())
    } else if findings.census.unreadable_rows > 0 {
        (Safety::Lost, "Part of the table cannot be read. The master's log has more.".to_owned())
    } else if health.lost > 0 {
        (Safety::Lost, format!("{} no good copy. A check names the files.", of_all(health.lost)))
    } else if health.unreachable > 0 {
        (Safety::Unreachable, format!("{} no good copy on a node that is up.", of_all(health.unreachable)))
    } else if health.degraded > 0 {
        (
            Safety::Degraded,
            format!("Everything can be read, but {} fewer than {copies} copies.", of_all(health.degraded)),
        )
    } else if copies == 1 {
        (Safety::Safe, "Everything is whole, in its only copy. A failed disk would lose data.".to_owned())
    } else {
        (Safety::Safe, format!("Your data is safe: everything has {copies} copies."))
    }
}

fn warn_of_node(node: &NodeState, repair_delay: Duration) -> Option<String> {
    let absent = if node.mode == Mode::Off { "is switched off" } else { "is down" };
    let state = match (node.duty, node.presence) {
        (Duty::Drained, _) => "is drained, and may be removed".to_owned(),
        (_, Presence::Away) => {
            let minutes = repair_delay.saturating_sub(node.absence).as_secs().div_ceil(60).max(1);
            format!("{absent}. Its copies will be made again in {minutes} min unless it returns")
        }
        (_, Presence::Gone) => {
            format!("{absent}, and is no longer waited for. Bring it back, replace it or remove it")
        }
        _ if node.has_failed => {
            "is read-only after a disk failure. Replace the disk, or drain the node".to_owned()
        }
        _ if node.mode.writes() && node.free < (node.used + node.free) / 10 => {
            if node.free == 0 { "is full" } else { "is nearly full" }.to_owned()
        }
        _ => return None,
    };
    Some(format!("Storage {} {state}.", node.node.number))
}

/// Their copies count as good, but serve no user.
fn warn_of_write_only(now: &Basis) -> Option<String> {
    let nodes = || now.roster.0.values().filter(|node| node.duty != Duty::Drained);
    let write_only = nodes().filter(|node| node.is_up() && node.mode == Mode::WriteOnly);
    let numbers: Vec<_> = write_only.map(|node| node.node.number.to_string()).collect();
    let away = nodes().filter(|node| matches!(node.presence, Presence::Away)).count();
    (!numbers.is_empty() && numbers.len() + away >= now.copies).then(|| {
        format!(
            "Storage {} {} write-only. Files and mail with no copy on another node that is up cannot be read.",
            numbers.join(" and "),
            if numbers.len() == 1 { "is" } else { "are" }
        )
    })
}

fn warn_of_room(now: &Basis, findings: &Findings) -> Vec<String> {
    let writers =
        now.roster.0.values().filter_map(NodeState::as_candidate).filter(|node| node.free > 0).count();
    let refused = (writers < now.copies).then(|| {
        format!(
            "New files and mail are refused: they need {} storage nodes with room, and there are {writers}.",
            now.copies
        )
    });
    let stuck = (findings.is_stuck && findings.hold_for(now)).then(|| {
        "Some copies cannot be made, for want of a node with room or of a copy that can be read.".to_owned()
    });
    refused.into_iter().chain(stuck).collect()
}
