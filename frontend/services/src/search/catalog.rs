//! Where each of an account's messages is and how it is marked, in memory, following the change log.
//!
//! Comparing it with the index says what to add and what to delete there. So the index keeps no position of
//! its own, and one that is empty, old or half written comes right in the same way.

use std::collections::HashSet;

use penncloud_common::commands::Changed;
use penncloud_common::ids::AccountId;
use penncloud_common::model::{Mailbox, MessageId, MessageState};
use penncloud_common::time::Time;

/// Where a message stands among an account's, which never changes. The greater is the newer.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place {
    pub received: Time,
    pub id: MessageId,
}

impl Place {
    fn of(state: &MessageState) -> Self {
        Self { received: state.received, id: state.id }
    }
}

pub struct Entry {
    pub state: MessageState,
    /// As of the snapshot that was last attached.
    pub is_indexed: bool,
}

impl Entry {
    pub fn place(&self) -> Place {
        Place::of(&self.state)
    }
}

#[derive(Default)]
pub struct Catalog {
    pub account: Option<AccountId>,
    pub since: u64,
    floor: u64,
    /// Oldest first, up to `sorted`; the rest have come in pages since.
    entries: Vec<Entry>,
    sorted: usize,
    pub mailboxes: Vec<Mailbox>,
    keywords: Vec<String>,
    /// How many entries the index lacks.
    pub unindexed: usize,
    /// What the index has that is gone.
    pub stale: Vec<MessageId>,
}

#[derive(PartialEq)]
pub enum Progress {
    CaughtUp,
    Behind,
    /// It has emptied itself, so no index is attached any more.
    StartedAgain,
}

impl Catalog {
    pub fn follow(&mut self, page: Changed) -> Progress {
        let has_missed_some = page.floor != self.floor && page.floor > self.since || page.head < self.since;
        if self.account != Some(page.account) || has_missed_some {
            let has_read_some = self.since > 0;
            *self = Self { account: Some(page.account), floor: page.floor, ..Self::default() };
            if has_read_some {
                return Progress::StartedAgain;
            }
        }
        (self.since, self.floor, self.mailboxes) = (page.reached, page.floor, page.mailboxes);
        self.keywords = page.keywords;
        for state in page.present {
            match self.entries[..self.sorted].binary_search_by_key(&Place::of(&state), Entry::place) {
                Ok(known) => self.entries[known].state = state,
                Err(_) => self.entries.push(Entry { state, is_indexed: false }),
            }
        }
        let is_last = page.reached == page.head;
        if !page.gone.is_empty() || is_last && self.sorted < self.entries.len() {
            self.settle(&HashSet::from_iter(page.gone));
        }
        if is_last { Progress::CaughtUp } else { Progress::Behind }
    }

    fn settle(&mut self, gone: &HashSet<MessageId>) {
        // The sort is stable, so of two states of one message the later comes second.
        self.entries.sort_by_key(Entry::place);
        self.entries.dedup_by(|later, earlier| {
            let is_same = later.state.id == earlier.state.id;
            if is_same {
                earlier.state = later.state;
            }
            is_same
        });
        let removed = self.entries.extract_if(.., |entry| gone.contains(&entry.state.id));
        self.stale.extend(removed.map(|entry| entry.state.id));
        self.sorted = self.entries.len();
        self.unindexed = self.missing().count();
    }

    /// Takes what a new snapshot of the index has.
    pub fn attach(&mut self, mut indexed: Vec<Place>) {
        self.settle(&HashSet::new());
        indexed.sort();
        let (mut indexed, mut stale) = (indexed.into_iter().peekable(), Vec::new());
        for entry in &mut self.entries {
            stale.extend(std::iter::from_fn(|| indexed.next_if(|place| *place < entry.place())));
            entry.is_indexed = false;
            while indexed.next_if_eq(&entry.place()).is_some() {
                entry.is_indexed = true;
            }
        }
        self.stale = stale.into_iter().chain(indexed).map(|place| place.id).collect();
        self.unindexed = self.missing().count();
    }

    /// Oldest first, once it has caught up.
    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    /// One mailbox, as if it were the whole log on one page.
    pub fn page_of(&self, mailbox: u64) -> Option<Changed> {
        Some(Changed {
            present: self
                .entries
                .iter()
                .map(|entry| entry.state)
                .filter(|state| state.mailbox == mailbox)
                .collect(),
            mailboxes: self.mailboxes.clone(),
            keywords: self.keywords.clone(),
            ..Changed::new(self.account?, self.since, self.since, self.floor)
        })
    }

    /// What the index lacks, newest first.
    pub fn missing(&self) -> impl Iterator<Item = Place> {
        self.entries.iter().rev().filter(|entry| !entry.is_indexed).map(Entry::place)
    }

    pub fn len(&self) -> usize {
        self.entries.len()
    }
}
