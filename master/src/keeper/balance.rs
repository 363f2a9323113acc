//! Each node's fair share of the data: in proportion to what it can hold, so that all fill together.

use std::collections::BTreeMap;

use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Duty;

use super::census::Census;
use super::plan::{Standing, Step};
use crate::servers::{Presence, Roster};

/// A node with less than this part of its room left is crowded.
const CROWDED_PART: u64 = 10;

/// By how many bytes each node that takes writes is above its share.
pub struct Shares {
    excess: BTreeMap<ServerNumber, i128>,
    is_worth_moving: bool,
}

impl Shares {
    pub fn new(roster: &Roster, census: &Census) -> Self {
        let nodes: Vec<_> = (roster.up().filter(|node| node.as_candidate().is_some()))
            .map(|node| {
                let named = census.named_on(node.node.number).bytes;
                (node, i128::from(named), i128::from((named + node.free).min(node.limit.unwrap_or(u64::MAX))))
            })
            .collect();
        let all_named: i128 = nodes.iter().map(|(_, named, _)| named).sum();
        let all_room: i128 = nodes.iter().map(|(_, _, room)| room).sum();
        let (mut excess, mut is_uneven) = (BTreeMap::new(), false);
        for (node, named, room) in nodes {
            let share = all_named * room / all_room.max(1);
            let is_crowded = i128::from(node.free * CROWDED_PART) < room.max(named);
            // Placement keeps nodes roughly even by itself, so nothing else is worth the copying.
            is_uneven |= node.duty == Duty::Filling || is_crowded && named > share + share / 10;
            excess.insert(node.node.number, named - share);
        }
        // The shares would be wrong as soon as that node is back.
        let is_waiting = roster.0.values().any(|node| node.presence == Presence::Away);
        Self { excess, is_worth_moving: is_uneven && !is_waiting }
    }

    pub fn is_worth_moving(&self) -> bool {
        self.is_worth_moving
    }

    pub fn excess(&self, number: ServerNumber) -> i128 {
        self.excess.get(&number).copied().unwrap_or(0)
    }

    pub fn bytes_to_move(&self) -> u64 {
        self.excess.values().filter_map(|&excess| u64::try_from(excess).ok()).sum()
    }

    pub fn follow(&mut self, blob: &Standing, step: &Step) {
        let len = i128::from(blob.len);
        let added = step.add.filter(|&number| blob.copy_on(number).is_none()).map(|number| (number, len));
        for (number, change) in step.drop.iter().map(|&number| (number, -len)).chain(added) {
            self.excess.entry(number).and_modify(|excess| *excess += change);
        }
    }
}
