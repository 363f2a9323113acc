//! When repair's next round begins. A change among the nodes, or new damage, begins one at once.

use std::time::{Duration, Instant};

use penncloud_common::model::MAX_BLOB_BYTES;

use super::health::Basis;
use crate::servers::NodeState;

/// With nothing to do, surveys take at most one part in this many of the time, and come no more often than this.
const ROUTINE: (u32, Duration) = (200, Duration::from_secs(10));
/// Likewise at first while there is work that could not be done, and on news that may let it go on.
const EAGER: (u32, Duration) = (10, Duration::from_secs(1));
/// Each round that can do nothing doubles the wait, up to this: it may be reading damaged copies in vain.
const MAX_DOUBLINGS: u32 = 9;
const AFTER_FAILURE: Duration = Duration::from_secs(5);

pub struct Rest {
    basis: Basis,
    earliest: Instant,
    latest: Instant,
    /// How many rounds in a row have left work waiting.
    waits: u32,
    has_failed: bool,
}

impl Rest {
    pub fn after_round(basis: Basis, survey_time: Duration, is_waiting: bool, before: Option<Self>) -> Self {
        let [eager, routine] = [EAGER, ROUTINE].map(|(parts, least)| least.max(survey_time * parts));
        let earlier = before.filter(|before| basis.is_like(&before.basis)).map_or(0, |before| before.waits);
        let (waits, longest) = if is_waiting {
            (earlier + 1, eager * 2u32.pow(earlier.min(MAX_DOUBLINGS)))
        } else {
            (0, routine)
        };
        Self {
            basis,
            earliest: Instant::now() + eager,
            latest: Instant::now() + longest,
            waits,
            has_failed: false,
        }
    }

    pub fn after_failure(basis: Basis) -> Self {
        let end = Instant::now() + AFTER_FAILURE;
        Self { basis, earliest: end, latest: end, waits: 0, has_failed: true }
    }

    pub fn is_after_failure_with(&self, basis: &Basis) -> bool {
        self.has_failed && basis.is_like(&self.basis)
    }

    pub fn is_over(&self, basis: &Basis, now: Instant) -> bool {
        let is_urgent = !basis.is_like(&self.basis) || basis.roster.has_more_damage(&self.basis.roster);
        let is_news = |node: &NodeState| {
            self.basis.roster.get(node.node.number).is_some_and(|then| {
                let has_more_room = then.free < MAX_BLOB_BYTES as u64 && node.free > then.free;
                node.damaged != then.damaged || self.waits > 0 && has_more_room
            })
        };
        is_urgent || now >= self.latest || now >= self.earliest && basis.roster.up().any(is_news)
    }
}
