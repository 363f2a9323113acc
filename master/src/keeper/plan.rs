//! What is to be done for one blob. These are plain functions of what the table and the nodes have said.
//!
//! The table goes on naming a copy on a node that is down, however long: it may yet be the last one. If the
//! node returns, the blob has a copy too many, and one is dropped then.

use penncloud_common::ids::{BlobId, ServerNumber};

use super::balance::Shares;
use crate::servers::{Candidate, NodeState, Roster, place_beside};

/// A named copy.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Copy {
    Good,
    Damaged,
    /// Its node is up and does not have it, or has been removed.
    Missing,
    Away,
    Gone,
}

impl Copy {
    pub fn has_bytes(self) -> bool {
        matches!(self, Self::Good | Self::Damaged)
    }

    fn is_bad(self) -> bool {
        matches!(self, Self::Damaged | Self::Missing)
    }
}

#[derive(Clone, Debug)]
pub struct Standing {
    pub id: BlobId,
    pub len: u64,
    pub crc: u32,
    pub named: Vec<(ServerNumber, Copy)>,
    /// Nodes that have it although the table does not say so. Looked for only if no named copy is good.
    pub unnamed: Vec<ServerNumber>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Condition {
    Whole,
    Degraded,
    Unreachable,
    Lost,
}

/// The most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Task {
    /// Make a copy of a blob that has this many good ones.
    Repair(usize),
    Drain,
    /// Drop copies that are not needed from the table.
    Trim,
    /// Move a copy that shares its host with another to a host that has none.
    Spread,
    Balance,
}

/// One change to where a blob is. A copy that is dropped stays on its node until it is collected.
#[derive(Clone, Debug, PartialEq)]
pub struct Step {
    pub add: Option<ServerNumber>,
    pub drop: Vec<ServerNumber>,
}

impl Standing {
    pub fn copy_on(&self, node: ServerNumber) -> Option<Copy> {
        self.named.iter().find(|(number, _)| *number == node).map(|(_, copy)| *copy)
    }

    fn nodes(&self, with: impl Fn(Copy) -> bool) -> impl Iterator<Item = ServerNumber> {
        self.named.iter().filter(move |(_, copy)| with(*copy)).map(|(number, _)| *number)
    }

    pub fn good(&self) -> usize {
        self.nodes(|copy| copy == Copy::Good).count()
    }

    /// The nodes with a good copy that can be relied on to keep it.
    pub fn keepers(&self, roster: &Roster) -> Vec<ServerNumber> {
        self.nodes(|copy| copy == Copy::Good).filter(|&number| !is_leaving(roster, number)).collect()
    }

    /// Where to copy it from, the likeliest first.
    pub fn sources(&self) -> Vec<ServerNumber> {
        let mut sources: Vec<_> = self.nodes(|copy| copy == Copy::Good).collect();
        fastrand::shuffle(&mut sources);
        sources.extend(self.unnamed.iter().copied().chain(self.nodes(|copy| copy == Copy::Damaged)));
        sources
    }

    pub fn condition(&self, copies: usize) -> Condition {
        match self.good() {
            0 if self.nodes(|copy| matches!(copy, Copy::Away | Copy::Gone)).count() > 0 => {
                Condition::Unreachable
            }
            0 if self.unnamed.is_empty() => Condition::Lost,
            0 => Condition::Unreachable,
            good if good < copies => Condition::Degraded,
            _ => Condition::Whole,
        }
    }

    /// Named copies that are of no use in the long run.
    fn unwanted(&self, roster: &Roster) -> Vec<ServerNumber> {
        let unwanted =
            self.named.iter().filter(|&&(number, copy)| copy.is_bad() || is_leaving(roster, number));
        unwanted.map(|(number, _)| *number).collect()
    }

    pub fn task(&self, roster: &Roster, copies: usize) -> Option<Task> {
        let (kept, has_unwanted) = (self.keepers(roster).len(), !self.unwanted(roster).is_empty());
        if kept == copies && !has_unwanted {
            return self.can_spread(roster).then_some(Task::Spread);
        }
        if kept >= copies {
            return Some(Task::Trim);
        }
        let is_awaited = kept + self.nodes(|copy| copy == Copy::Away).count() >= copies && !has_unwanted;
        if is_awaited || self.sources().is_empty() {
            return None;
        }
        Some(if self.good() < copies { Task::Repair(self.good()) } else { Task::Drain })
    }

    /// Copies come to share a host when they are written or repaired while the other hosts are down or full.
    fn can_spread(&self, roster: &Roster) -> bool {
        let keepers: Vec<_> =
            self.keepers(roster).into_iter().filter_map(|number| roster.get(number)).collect();
        let mut elsewhere = roster.up().filter(|node| keepers.iter().all(|keeper| keeper.host != node.host));
        hosts(&keepers) < keepers.len()
            && elsewhere.any(|node| node.free > self.len && node.as_candidate().is_some())
    }

    /// As it will be after a step that has succeeded.
    pub fn after(&self, step: &Step) -> Self {
        let mut named = self.named.clone();
        named.retain(|(number, _)| !step.drop.contains(number) && step.add != Some(*number));
        named.extend(step.add.map(|number| (number, Copy::Good)));
        Self { named, unnamed: Vec::new(), ..*self }
    }
}

fn is_leaving(roster: &Roster, number: ServerNumber) -> bool {
    roster.get(number).is_none_or(|node| node.is_leaving())
}

/// Decides the steps of one batch, each seeing the room that those before it take.
pub struct Planner<'a> {
    pub roster: &'a Roster,
    pub copies: usize,
    pub receivers: Vec<Candidate>,
    pub shares: Shares,
    pub random: fastrand::Rng,
}

impl<'a> Planner<'a> {
    /// `None` if there is nothing to do, or nowhere to put a copy.
    pub fn plan(&mut self, blob: &Standing, task: Task) -> Option<Step> {
        let step = match task {
            Task::Repair(_) | Task::Drain => self.add_copy(blob)?,
            Task::Trim => self.trim(blob),
            Task::Spread => self.spread(blob)?,
            Task::Balance => self.even_out(blob)?,
        };
        if let Some(receiver) =
            self.receivers.iter_mut().find(|receiver| Some(receiver.node.number) == step.add)
        {
            receiver.free -= blob.len;
        }
        self.shares.follow(blob, &step);
        Some(step)
    }

    fn nodes(&self, numbers: &[ServerNumber]) -> Vec<&'a NodeState> {
        numbers.iter().filter_map(|&number| self.roster.get(number)).collect()
    }

    fn add_copy(&mut self, blob: &Standing) -> Option<Step> {
        let keepers = self.nodes(&blob.keepers(self.roster));
        // In place first, which keeps the nodes as even as they were.
        let mut in_place = self.receivers.clone();
        in_place.retain(|receiver| blob.copy_on(receiver.node.number).is_some_and(Copy::is_bad));
        let target = place_beside(in_place, &keepers, blob.len, &mut self.random)
            .or_else(|| place_beside(self.receivers.clone(), &keepers, blob.len, &mut self.random))?;
        let mut drop = if keepers.len() + 1 >= self.copies { blob.unwanted(self.roster) } else { Vec::new() };
        drop.retain(|&number| number != target.node.number);
        Some(Step { add: Some(target.node.number), drop })
    }

    fn trim(&self, blob: &Standing) -> Step {
        let (mut keepers, mut drop) = (self.nodes(&blob.keepers(self.roster)), blob.unwanted(self.roster));
        while keepers.len() > self.copies {
            drop.push(self.take_spare(&mut keepers));
        }
        Step { add: None, drop }
    }

    /// Takes out the one whose copy is worth least.
    fn take_spare(&self, keepers: &mut Vec<&NodeState>) -> ServerNumber {
        let rank = |keeper: &NodeState| {
            let on_its_host = keepers.iter().filter(|other| other.host == keeper.host).count();
            (on_its_host, !keeper.mode.reads(), self.shares.excess(keeper.node.number))
        };
        let spare = (0..keepers.len()).max_by_key(|&index| rank(keepers[index])).unwrap_or(0);
        keepers.swap_remove(spare).node.number
    }

    fn spread(&mut self, blob: &Standing) -> Option<Step> {
        let mut keepers = self.nodes(&blob.keepers(self.roster));
        let target = place_beside(self.receivers.clone(), &keepers, blob.len, &mut self.random)
            .filter(|target| keepers.iter().all(|keeper| keeper.host != target.host))?;
        Some(Step { add: Some(target.node.number), drop: vec![self.take_spare(&mut keepers)] })
    }

    fn even_out(&mut self, blob: &Standing) -> Option<Step> {
        let mut keepers = self.nodes(&blob.keepers(self.roster));
        if keepers.len() != self.copies || blob.len == 0 {
            return None;
        }
        let (hosts_before, half) = (hosts(&keepers), i128::from(blob.len.div_ceil(2)));
        keepers.sort_by_key(|keeper| self.shares.excess(keeper.node.number));
        let giver = keepers.pop().filter(|giver| self.shares.excess(giver.node.number) >= half)?;
        let mut receivers = self.receivers.clone();
        receivers.retain(|receiver| self.shares.excess(receiver.node.number) <= -half);
        let target = place_beside(receivers, &keepers, blob.len, &mut self.random)?.node.number;
        keepers.push(self.roster.get(target)?);
        (hosts(&keepers) >= hosts_before).then(|| Step { add: Some(target), drop: vec![giver.node.number] })
    }
}

fn hosts(nodes: &[&NodeState]) -> usize {
    nodes.iter().map(|node| &node.host).collect::<std::collections::BTreeSet<_>>().len()
}

#[cfg(test)]
mod tests {
    use penncloud_common::model::{Duty, Mode};

    use super::Copy::*;
    use super::*;
    use crate::keeper::census::{Amount, Census};
    use crate::servers::Presence;

    fn blob(named: &[(u32, Copy)]) -> Standing {
        let named = named.iter().map(|&(number, copy)| (ServerNumber(number), copy)).collect();
        Standing { id: BlobId::generate(), len: 10, crc: 0, named, unnamed: Vec::new() }
    }

    fn planner<'a>(roster: &'a Roster, copies: usize, loads: &[u64]) -> Planner<'a> {
        let named =
            (1..).zip(loads).map(|(number, &bytes)| (ServerNumber(number), Amount { blobs: 1, bytes }));
        let shares = Shares::new(roster, &Census { named: named.collect(), ..Census::default() });
        let receivers = roster.0.values().filter_map(NodeState::as_candidate).collect();
        Planner { roster, copies, receivers, shares, random: fastrand::Rng::with_seed(1) }
    }

    /// The task, the node that gets a copy, and those that lose theirs.
    fn decide(roster: &Roster, copies: usize, blob: &Standing) -> Option<(Task, Option<u32>, Vec<u32>)> {
        let task = blob.task(roster, copies)?;
        let step = planner(roster, copies, &[]).plan(blob, task)?;
        Some((task, step.add.map(|number| number.0), step.drop.iter().map(|number| number.0).collect()))
    }

    fn three() -> Roster {
        Roster::of(&[("a", 1000), ("a", 1000), ("a", 1000)])
    }

    #[test]
    fn a_node_that_is_down_is_waited_for_and_then_replaced_but_never_forgotten() {
        let mut roster = three();
        roster.edit(2).presence = Presence::Away;
        assert_eq!(decide(&roster, 2, &blob(&[(1, Good), (2, Away)])), None);
        roster.edit(2).presence = Presence::Gone;
        assert_eq!(
            decide(&roster, 2, &blob(&[(1, Good), (2, Gone)])),
            Some((Task::Repair(1), Some(3), vec![]))
        );
        assert_eq!(decide(&roster, 2, &blob(&[(1, Good), (2, Gone), (3, Good)])), None);
    }

    #[test]
    fn a_bad_copy_is_mended_in_place_unless_its_node_takes_no_writes() {
        let (mut roster, damaged) = (three(), blob(&[(1, Good), (2, Damaged)]));
        assert_eq!(decide(&roster, 2, &damaged), Some((Task::Repair(1), Some(2), vec![])));
        roster.edit(2).mode = Mode::ReadOnly;
        assert_eq!(decide(&roster, 2, &damaged), Some((Task::Repair(1), Some(3), vec![2])));
        roster.edit(3).free = 10;
        assert_eq!(decide(&roster, 2, &damaged), None);
    }

    #[test]
    fn the_fewer_good_copies_the_more_urgent() {
        let task = |named| blob(named).task(&three(), 3).unwrap();
        let order = [
            task(&[(1, Damaged), (2, Damaged), (3, Missing)]),
            task(&[(1, Good), (2, Missing), (3, Missing)]),
            task(&[(1, Good), (2, Good), (3, Missing)]),
            Task::Drain,
        ];
        assert!(order.is_sorted_by(|one, next| one < next), "{order:?}");
    }

    #[test]
    fn nothing_is_dropped_from_a_blob_without_a_good_copy() {
        let mut lost = blob(&[(1, Missing), (9, Missing)]);
        assert_eq!((lost.condition(2), decide(&three(), 2, &lost)), (Condition::Lost, None));
        lost.unnamed.push(ServerNumber(3));
        assert_eq!(decide(&three(), 2, &lost), Some((Task::Repair(0), Some(1), vec![])));
    }

    #[test]
    fn a_draining_node_loses_its_copy_only_with_enough_others() {
        let mut roster = Roster::of(&[("a", 1000), ("a", 1000), ("a", 1000), ("a", 0)]);
        roster.edit(1).duty = Duty::Draining;
        assert_eq!(decide(&roster, 2, &blob(&[(1, Good), (2, Good)])), Some((Task::Drain, Some(3), vec![1])));
        assert_eq!(
            decide(&roster, 2, &blob(&[(1, Good), (2, Missing)])),
            Some((Task::Repair(1), Some(2), vec![]))
        );
        let enough = blob(&[(1, Good), (2, Good), (3, Good)]);
        assert_eq!(decide(&roster, 2, &enough), Some((Task::Trim, None, vec![1])));
    }

    #[test]
    fn repair_and_trimming_keep_copies_on_different_hosts() {
        let roster = Roster::of(&[("a", 1000), ("a", 900_000), ("b", 20)]);
        assert_eq!(decide(&roster, 2, &blob(&[(1, Good)])), Some((Task::Repair(1), Some(3), vec![])));
        let (_, _, dropped) = decide(&roster, 2, &blob(&[(1, Good), (2, Good), (3, Good)])).unwrap();
        assert!(dropped == [1] || dropped == [2], "{dropped:?}");
    }

    #[test]
    fn copies_on_one_host_are_spread_once_another_has_room() {
        let mut roster = Roster::of(&[("a", 1000), ("a", 1000), ("b", 1000), ("b", 1000), ("c", 1000)]);
        let crowded = blob(&[(1, Good), (2, Good), (3, Good)]);
        let (task, added, dropped) = decide(&roster, 3, &crowded).unwrap();
        assert!(
            (task, added) == (Task::Spread, Some(5)) && (dropped == [1] || dropped == [2]),
            "{dropped:?}"
        );
        assert_eq!(blob(&[(1, Good), (3, Good)]).task(&roster, 2), None);
        roster.edit(5).free = 10;
        assert_eq!(crowded.task(&roster, 3), None);
    }

    #[test]
    fn balancing_fills_a_new_node_to_its_share_and_stops() {
        let roster = Roster::of(&[("a", 700), ("a", 700), ("a", 1000)]);
        let mut planner = planner(&roster, 2, &[300, 300, 0]);
        let steps = (0..30).filter_map(|_| planner.plan(&blob(&[(1, Good), (2, Good)]), Task::Balance));
        let givers: Vec<_> = steps.map(|step| (step.drop[0].0, step.add.unwrap().0)).collect();
        let from = |giver| givers.iter().filter(|&&step| step == (giver, 3)).count();
        assert_eq!((from(1), from(2), givers.len()), (10, 10, 20));
    }

    #[test]
    fn balancing_never_brings_two_copies_onto_one_host() {
        let roster = Roster::of(&[("a", 700), ("b", 600), ("a", 1000)]);
        let step = planner(&roster, 2, &[300, 400, 0]).plan(&blob(&[(1, Good), (2, Good)]), Task::Balance);
        assert!(step.as_ref().is_none_or(|step| step.drop == [ServerNumber(1)]), "{step:?}");
    }
}
