//! The storage nodes and what they keep of snapshots and journals, at one moment.

use std::collections::BTreeMap;

use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{Deposits, Snapshot};

use crate::Master;
use crate::servers::{NodeState, Roster};

const LEAST_COPIES: usize = 2;

pub struct Standing {
    pub roster: Roster,
    /// Of the nodes that are up, and no others.
    pub deposits: BTreeMap<ServerNumber, Deposits>,
    /// Of every blob.
    pub copies: usize,
}

impl Standing {
    /// As the last heartbeats have it.
    pub fn heard(master: &Master) -> Self {
        Self { roster: master.roster(), deposits: master.servers.deposits(), copies: master.keeper.copies() }
    }

    pub fn up(&self) -> impl Iterator<Item = (&NodeState, &Deposits)> {
        self.roster.up().filter_map(|state| Some((state, self.deposits.get(&state.node.number)?)))
    }

    /// The nodes that a snapshot may go to.
    pub fn receivers(&self) -> impl Iterator<Item = (&NodeState, &Deposits)> {
        self.up().filter(|(state, _)| state.as_candidate().is_some())
    }

    pub fn wanted_copies(&self) -> usize {
        self.copies.max(LEAST_COPIES).min(self.receivers().count())
    }

    pub fn snapshots(&self) -> impl Iterator<Item = Snapshot> {
        self.deposits.values().flat_map(|deposits| deposits.snapshots.iter().copied())
    }

    pub fn highest_number(&self) -> u64 {
        self.deposits.values().map(Deposits::highest_number).max().unwrap_or(0)
    }

    /// `None` also if the newest is on no node that is up.
    pub fn newest(&self) -> Option<Snapshot> {
        let number = self.highest_number();
        self.snapshots().find(|snapshot| snapshot.number == number)
    }

    pub fn is_fully_copied(&self) -> bool {
        self.newest().is_some_and(|newest| {
            let holders = self.receivers().filter(|(_, deposits)| deposits.snapshots.contains(&newest));
            holders.count() >= self.wanted_copies()
        })
    }

    pub fn journal_bytes(&self) -> u64 {
        self.deposits.values().map(|deposits| deposits.journal_bytes).sum()
    }

    pub fn used_bytes(&self) -> u64 {
        self.roster.up().map(|state| state.used).sum()
    }
}
