//! When a round is due. A round that finds the table unchanged and the snapshot fully copied only trims.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use penncloud_common::ids::ServerNumber;
use penncloud_common::units::MIB;

use super::SMALL_BYTES;
use super::standing::Standing;
use crate::servers::Presence;

/// How long the first round waits for nodes that are not up. Any of them may show the table to be outdated.
const GATHERING_TIME: Duration = Duration::from_secs(5);
/// After so long without a new record, a round takes no time from any user.
const QUIET_TIME: Duration = Duration::from_secs(2);
/// While changes go on, journals grow to this, or to so many times the snapshot if that is more.
const BUSY_JOURNAL_BYTES: u64 = 32 * MIB as u64;
const BUSY_JOURNAL_FACTOR: u64 = 8;

pub struct Schedule {
    interval: Duration,
    started: Instant,
    last_round: Option<Instant>,
    /// The nodes that have been up since the last round, and so may hold its snapshot or later records.
    holders: BTreeSet<ServerNumber>,
    /// The journals' size, and since when they have had it.
    journals: (u64, Instant),
    /// What the nodes held at the last round.
    used_bytes: u64,
}

impl Schedule {
    pub fn new(interval: Duration, now: Instant) -> Self {
        let holders = BTreeSet::new();
        Self { interval, started: now, last_round: None, holders, journals: (0, now), used_bytes: 0 }
    }

    pub fn observe(&mut self, standing: &Standing, now: Instant) {
        self.holders.extend(standing.deposits.keys());
        if self.journals.0 != standing.journal_bytes() {
            self.journals = (standing.journal_bytes(), now);
        }
    }

    pub fn note_round(&mut self, standing: &Standing, now: Instant) {
        (self.last_round, self.used_bytes) = (Some(now), standing.used_bytes());
        self.holders = standing.deposits.keys().copied().collect();
    }

    pub fn is_due(&self, standing: &Standing, now: Instant) -> bool {
        if standing.wanted_copies() == 0 {
            return false;
        }
        let Some(last_round) = self.last_round else {
            return standing.roster.0.values().all(|state| state.is_up())
                || now >= self.started + GATHERING_TIME;
        };
        now.duration_since(last_round) >= self.interval
            || self.has_lost_copies(standing)
            || self.wastes_space(standing, now)
    }

    fn has_holder(&self, standing: &Standing, wanted: Presence) -> bool {
        let presence = |number: &ServerNumber| standing.roster.get(*number).map(|state| state.presence);
        self.holders.iter().any(|number| presence(number).unwrap_or(Presence::Gone) == wanted)
    }

    fn has_lost_copies(&self, standing: &Standing) -> bool {
        let newest = standing.highest_number();
        // Such a node is new, has been wiped, or has missed a round.
        standing.up().any(|(state, deposits)| deposits.behind < newest && !state.has_failed)
            || self.has_holder(standing, Presence::Gone)
            || !standing.is_fully_copied() && !self.has_holder(standing, Presence::Away)
    }

    fn wastes_space(&self, standing: &Standing, now: Instant) -> bool {
        let (journals, snapshot) =
            (standing.journal_bytes(), standing.newest().map_or(0, |newest| newest.bytes));
        if now.duration_since(self.journals.1) < QUIET_TIME {
            return journals > BUSY_JOURNAL_BYTES.max(BUSY_JOURNAL_FACTOR * snapshot);
        }
        // Emptying the trash shrinks the table and journals next to nothing.
        let has_shrunk = snapshot > SMALL_BYTES && standing.used_bytes() < self.used_bytes / 2;
        journals > snapshot.max(SMALL_BYTES) || has_shrunk
    }
}

#[cfg(test)]
mod tests {
    use penncloud_common::model::{Deposits, Duty, Snapshot};
    use penncloud_common::time::Time;

    use super::*;
    use crate::servers::Roster;

    const MINUTE: Duration = Duration::from_mins(1);
    const SNAPSHOT: Snapshot =
        Snapshot { number: 7, taken: Time(0), bytes: 10 << 20, crc: 0, fingerprint: 0 };

    impl Standing {
        fn of(&mut self, node: u32) -> &mut Deposits {
            self.deposits.entry(ServerNumber(node)).or_default()
        }

        fn lose(&mut self, node: u32, presence: Presence) {
            self.roster.edit(node).presence = presence;
            self.deposits.remove(&ServerNumber(node));
        }
    }

    /// Nodes 1 and 2 of three get a snapshot, and then comes `change`. Returns the whole minutes until a round.
    fn minutes_until_due(change: impl FnOnce(&mut Standing)) -> u32 {
        let mut standing = Standing { roster: Roster::of(&[("a", 9); 3]), deposits: [].into(), copies: 1 };
        for node in 1..=3 {
            let snapshots = if node < 3 { vec![SNAPSHOT] } else { Vec::new() };
            *standing.of(node) = Deposits { snapshots, journal_bytes: 0, behind: SNAPSHOT.number };
            standing.roster.edit(node).used = 1000;
        }
        let start = Instant::now();
        let mut schedule = Schedule::new(60 * MINUTE, start - MINUTE);
        schedule.note_round(&standing, start);
        change(&mut standing);
        let is_due = |minutes: &u32| {
            schedule.observe(&standing, start + *minutes * MINUTE);
            schedule.is_due(&standing, start + *minutes * MINUTE)
        };
        (0..=60).find(is_due).unwrap()
    }

    #[test]
    fn a_node_that_is_away_is_waited_for_and_one_that_is_gone_or_wiped_is_not() {
        assert_eq!(minutes_until_due(|_| ()), 60);
        for node in 1..=3 {
            assert_eq!(minutes_until_due(|standing| standing.lose(node, Presence::Away)), 60);
            assert_eq!(minutes_until_due(|standing| standing.lose(node, Presence::Gone)), 0);
            assert_eq!(minutes_until_due(|standing| *standing.of(node) = Deposits::default()), 0);
        }
        assert_eq!(minutes_until_due(|standing| standing.of(1).snapshots.clear()), 0);
    }

    #[test]
    fn a_copy_on_a_node_that_is_leaving_does_not_count() {
        assert_eq!(minutes_until_due(|standing| standing.roster.edit(1).duty = Duty::Draining), 0);
        assert_eq!(minutes_until_due(|standing| standing.roster.edit(3).duty = Duty::Draining), 60);
    }

    #[test]
    fn journals_may_grow_larger_while_changes_go_on() {
        let with_journal = |mib: u64| minutes_until_due(|standing| standing.of(1).journal_bytes = mib << 20);
        assert_eq!([9, 11, 81].map(with_journal), [60, 1, 0]);
    }

    #[test]
    fn a_table_that_has_shrunk_gets_a_smaller_snapshot() {
        assert_eq!(
            minutes_until_due(|standing| (1..=2).for_each(|node| standing.roster.edit(node).used = 0)),
            0
        );
    }
}
