//! What the faults cost the clients, as Markdown.
//!
//! A stall lasts from the start of a request until its client has an answer, to that request or to a later try. It
//! belongs to the fault in which it ends. Requests sent straight to a victim are left out, since nothing could
//! answer them.

use std::collections::BTreeMap;

use super::history::{Episode, Micros, Op, Outcome, Verb};
use super::schedule::{Target, name};

const SECOND: Micros = 1_000_000;
const UNNOTICED_STALL: Micros = 3 * SECOND;
const FAILOVER_STALL: Micros = 30 * SECOND;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Cost {
    pub faults: usize,
    pub requests: usize,
    pub failed: usize,
    pub stall: Micros,
    pub write_stall: Micros,
}

impl Cost {
    pub fn of(episode: &Episode, ops: &[Op]) -> Self {
        let (mut cost, mut waiting_since) = (Self { faults: 1, ..Self::default() }, BTreeMap::new());
        for op in during(episode, ops).iter().filter(|op| !episode.victims.contains(&op.via)) {
            let stall = op.end - *waiting_since.entry(op.client).or_insert(op.start);
            if op.outcome.is_answer() {
                waiting_since.remove(&op.client);
            }
            let (failed, write_stall) =
                (usize::from(!op.outcome.is_answer()), if op.action.verb.is_change() { stall } else { 0 });
            cost = cost.and(Self { faults: 0, requests: 1, failed, stall, write_stall });
        }
        cost
    }

    fn and(self, other: Self) -> Self {
        Self {
            faults: self.faults + other.faults,
            requests: self.requests + other.requests,
            failed: self.failed + other.failed,
            stall: self.stall.max(other.stall),
            write_stall: self.write_stall.max(other.write_stall),
        }
    }
}

fn during<'a>(episode: &Episode, ops: &'a [Op]) -> &'a [Op] {
    let [first, last] = [episode.struck, episode.healed].map(|time| ops.partition_point(|op| op.end <= time));
    &ops[first..last]
}

pub fn seconds(time: Micros) -> String {
    format!("{:.1} s", time as f64 / SECOND as f64)
}

pub fn figures(episodes: &[Episode], ops: &[Op]) -> String {
    let mut costs = BTreeMap::<_, Cost>::new();
    for episode in episodes {
        let cost = costs.entry((episode.target, episode.manner)).or_default();
        *cost = cost.and(Cost::of(episode, ops));
    }
    let answered = ops.iter().filter(|op| op.outcome.is_answer()).count();
    let is_in_doubt = |op: &&Op| op.action.verb.is_change() && matches!(op.outcome, Outcome::Unknown(_));
    let mut text = format!(
        "{} faults in {}. Of {} requests, {answered} were answered; {} changes were left in doubt.\n\n",
        episodes.len(),
        seconds(episodes.last().map_or(0, |last| last.healed - episodes[0].struck)),
        ops.len(),
        ops.iter().filter(is_in_doubt).count(),
    );

    text += "| Target | Fault | Times | Requests | Failed | Longest stall | Of a write |\n|---|---|--:|--:|--:|--:|--:|\n";
    for ((target, manner), Cost { faults, requests, failed, stall, write_stall }) in &costs {
        let (target, manner, stall, write_stall) =
            (name(*target), name(*manner), seconds(*stall), seconds(*write_stall));
        text += &format!(
            "| {target} | {manner} | {faults} | {requests} | {failed} | {stall} | {write_stall} |\n"
        );
    }

    text += "\n| Goal | Measured | Holds |\n|---|---|---|\n";
    let mut judge = |goal: &str, measured: String, holds| {
        text += &format!("| {goal} | {measured} | {} |\n", if holds { "yes" } else { "**no**" });
    };
    let total =
        |target| costs.iter().filter(|(kind, _)| kind.0 == target).map(|(_, &cost)| cost).reduce(Cost::and);
    for (target, what) in [(Target::Storage, "a storage node"), (Target::Master, "a master")] {
        if let Some(Cost { stall, failed, .. }) = total(target) {
            let goal = format!("Losing {what} stalls requests for under 3 s and fails none");
            judge(
                &goal,
                format!("{}; {failed} failed", seconds(stall)),
                stall < UNNOTICED_STALL && failed == 0,
            );
        }
    }
    if let Some(Cost { write_stall, .. }) = total(Target::Primary) {
        let goal = "Losing the primary stalls writes for under 30 s";
        judge(goal, seconds(write_stall), write_stall < FAILOVER_STALL);
    }
    if let Some(Cost { faults, .. }) = total(Target::Frontend) {
        let losses = episodes.iter().filter(|episode| episode.target == Target::Frontend);
        let survived = losses.filter(|episode| keeps_browsing(episode, ops)).count();
        let goal = "A signed-in browser survives the loss of a frontend";
        judge(goal, format!("{survived} of {faults} times"), survived == faults);
    }
    text
}

/// The last page that it asked for while the victim was away came, and none sent it to sign in.
fn keeps_browsing(episode: &Episode, ops: &[Op]) -> bool {
    let visits = || during(episode, ops).iter().filter(|op| op.action.verb == Verb::Visit);
    let last = visits().rfind(|op| op.start > episode.struck && op.end <= episode.lifted);
    last.is_some_and(|op| op.outcome == Outcome::Done)
        && !visits().any(|op| matches!(op.outcome, Outcome::Wrong(_)))
}
