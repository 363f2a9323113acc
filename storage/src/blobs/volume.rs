//! What the node knows of a volume, and the rule for when one is worth compacting.

use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::disk::File;
use crate::records::{FileName, LABEL_BYTES};

pub const EXTENSION: &str = "vol";
/// Deletions come in runs. Waiting for the end of one saves moving blobs that are about to go.
const QUIET_TIME: Duration = Duration::from_secs(1);
const MAX_WAIT: Duration = Duration::from_secs(30);
/// The share of garbage that is worth rewriting the rest, in percent.
const MIN_GARBAGE: u64 = 20;
const MIN_GARBAGE_WHEN_SHORT: u64 = 1;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Condition {
    Sound,
    /// It takes no more records, and is compacted however little that gains.
    Damaged,
    /// The disk refused part of it at the start. That part may hide good records, so it is left alone.
    Unread,
}

pub struct Volume {
    pub name: FileName,
    pub condition: Condition,
    /// Every record before this is synced, and is either listed or garbage.
    pub end: u64,
    /// What it adds to the node's used bytes.
    pub occupied: u64,
    /// The bytes of its listed records.
    pub live: u64,
    /// The `end` of its index file; `None` if that lists garbage.
    pub indexed: Option<u64>,
    /// Whether the packer is adding to it.
    pub is_open: bool,
    pub file: Option<Arc<dyn File>>,
    /// When compaction may look at it, and how far that may be put off. `None` while there is nothing new to gain.
    due: Option<(Instant, Instant)>,
}

impl Volume {
    pub fn new(name: FileName) -> Self {
        let now = Instant::now();
        Self {
            name,
            condition: Condition::Sound,
            end: LABEL_BYTES,
            occupied: 0,
            live: 0,
            indexed: Some(LABEL_BYTES),
            is_open: false,
            file: None,
            due: Some((now + QUIET_TIME, now + MAX_WAIT)),
        }
    }

    pub fn note_garbage(&mut self) {
        let now = Instant::now();
        let latest = self.due.map(|(_, latest)| latest).filter(|&latest| latest + QUIET_TIME > now);
        let latest = latest.unwrap_or(now + MAX_WAIT);
        self.due = Some((latest.min(now + QUIET_TIME), latest));
        self.indexed = None;
    }

    pub fn note_damage(&mut self) {
        if self.condition == Condition::Sound {
            self.condition = Condition::Damaged;
            self.note_garbage();
        }
    }

    /// Compaction has done what it can until `retry`, or until more of the volume is garbage.
    pub fn settle(&mut self, retry: Option<Instant>) {
        self.due = retry.map(|retry| (retry, retry));
    }

    pub fn garbage(&self) -> u64 {
        self.occupied.saturating_sub(self.live)
    }

    /// In percent.
    pub fn garbage_share(&self) -> u64 {
        if self.live == 0 { 100 } else { 100 * self.garbage() / self.occupied.max(1) }
    }

    pub fn is_worth_compacting(&self, now: Instant, is_space_short: bool) -> bool {
        let least = match self.condition {
            Condition::Unread => return false,
            Condition::Damaged => 0,
            Condition::Sound if self.is_open && self.occupied == 0 => return false,
            Condition::Sound if is_space_short => MIN_GARBAGE_WHEN_SHORT,
            Condition::Sound => MIN_GARBAGE,
        };
        self.due.is_some_and(|(due, _)| due <= now) && self.garbage_share() >= least
    }
}
