//! The selected mailbox: as it is, and as much of that as the client has been told.
//!
//! A sequence number is a place among the slots. A message that is gone keeps its slot until the client may
//! hear of it (RFC 3501, section 7.4.1), and a new one cannot be named until the client has.

use std::collections::{HashMap, HashSet};

use imap_next::imap_types::sequence::{SeqOrUid, Sequence, SequenceSet};
use penncloud_common::commands::Changed;
use penncloud_common::model::{Flags, Mailbox, MessageId, MessageState};
use penncloud_common::names::UserName;

use super::Server;
use super::answer::{Answer, Failure};
use super::flags::Keywords;

/// A session that has missed more takes the mailbox afresh.
const MAX_CHANGES: usize = 1000;

pub struct Selected {
    pub mailbox: Mailbox,
    pub is_read_only: bool,
    pub keywords: Keywords,
    /// The number of the last change that it has followed.
    pub since: u64,
    floor: u64,
    /// By UID.
    pub slots: Vec<Slot>,
    /// How many of the slots and of the keywords the client knows.
    told: usize,
    told_keywords: Option<usize>,
    /// Whether a slot may be gone or outdated.
    has_news: bool,
}

pub struct Slot {
    pub state: MessageState,
    pub is_gone: bool,
    /// The client has yet to hear of its last change.
    pub is_outdated: bool,
}

/// What the numbers in a command mean.
#[derive(Clone, Copy, PartialEq)]
pub enum Numbers {
    Sequence,
    Uid,
}

impl Numbers {
    pub fn of(uid: bool) -> Self {
        if uid { Self::Uid } else { Self::Sequence }
    }
}

impl Selected {
    pub async fn open(
        server: &Server,
        user: &UserName,
        mailbox: Mailbox,
        is_read_only: bool,
    ) -> Answer<Self> {
        let whole = server.search.mailbox(user, mailbox.id).await?;
        let mut selected = Self {
            mailbox,
            is_read_only,
            keywords: Keywords::default(),
            since: 0,
            floor: 0,
            slots: Vec::new(),
            told: 0,
            told_keywords: None,
            has_news: false,
        };
        selected.apply(whole, true).map_err(|_| Failure::no_mailbox())?;
        Ok(selected)
    }

    /// Follows the change log, and tells the client nothing.
    pub async fn catch_up(&mut self, server: &Server, user: &UserName) -> Answer<()> {
        let page = server.services.mail().changes(user, self.since, MAX_CHANGES).await?;
        let has_missed_some = page.floor != self.floor && page.floor > self.since || page.head < self.since;
        // Only the last page is consistent: a message with a lower UID may come on a later one.
        if has_missed_some || page.reached < page.head {
            self.apply(server.search.mailbox(user, self.mailbox.id).await?, true)
        } else {
            self.apply(page, false)
        }
    }

    /// If the page `is_whole`, what it lacks is gone.
    fn apply(&mut self, page: Changed, is_whole: bool) -> Answer<()> {
        let Mailbox { id, uid_validity, .. } = self.mailbox;
        let same = page.mailboxes.into_iter().find(|now| (now.id, now.uid_validity) == (id, uid_validity));
        self.mailbox = same.ok_or(Failure::Bye("The selected mailbox is gone"))?;
        (self.since, self.floor, self.keywords) = (page.reached, page.floor, Keywords(page.keywords));
        if !is_whole && page.present.is_empty() && page.gone.is_empty() {
            return Ok(());
        }
        let known = page.present.iter().filter(|_| !self.slots.is_empty());
        let present: HashMap<_, _> = known.map(|state| (state.id, *state)).collect();
        let gone: HashSet<_> = page.gone.into_iter().collect();
        for slot in self.slots.iter_mut().filter(|slot| !slot.is_gone) {
            match present.get(&slot.state.id) {
                Some(now) if (now.mailbox, now.uid) == (id, slot.state.uid) => {
                    slot.is_outdated |= now.changed != slot.state.changed;
                    slot.state = *now;
                }
                Some(_) => slot.is_gone = true,
                None => slot.is_gone = is_whole || gone.contains(&slot.state.id),
            }
        }
        let last = self.slots.last().map_or(0, |slot| slot.state.uid);
        let mut new: Vec<_> =
            page.present.into_iter().filter(|state| state.mailbox == id && state.uid > last).collect();
        new.sort_unstable_by_key(|state| state.uid);
        self.slots.extend(new.into_iter().map(|state| Slot { state, is_gone: false, is_outdated: false }));
        self.has_news = true;
        Ok(())
    }

    /// The responses that tell of new keywords and messages, which may be sent at any time.
    pub fn arrivals(&mut self) -> Vec<String> {
        let mut lines = Vec::new();
        let is_first = self.told_keywords.is_none();
        if self.told_keywords.replace(self.keywords.0.len()) != Some(self.keywords.0.len()) {
            let permanent = if self.is_read_only { String::new() } else { self.keywords.permanent() };
            lines.push(format!("FLAGS ({})", self.keywords.write(Flags::ALL)));
            lines.push(format!("OK [PERMANENTFLAGS ({permanent})] These are kept"));
        }
        let mut new = self.slots.split_off(self.told);
        new.retain(|slot| !slot.is_gone);
        if is_first || !new.is_empty() {
            self.slots.extend(new.into_iter().map(|slot| Slot { is_outdated: false, ..slot }));
            self.told = self.slots.len();
            lines.push(format!("{} EXISTS", self.told));
        }
        lines
    }

    /// The responses that tell of all that has changed.
    pub fn news(&mut self, may_expunge: bool, with_modseq: bool) -> Vec<String> {
        let mut lines = Vec::new();
        if self.has_news && may_expunge {
            let gone = self.slots[..self.told].iter().enumerate().rev().filter(|(_, slot)| slot.is_gone);
            lines.extend(gone.map(|(place, _)| format!("{} EXPUNGE", place + 1)));
            self.told -= lines.len();
            self.slots.retain(|slot| !slot.is_gone);
        }
        lines.extend(self.arrivals());
        if self.has_news {
            let outdated = |place: &usize| self.slots[*place].is_outdated && !self.slots[*place].is_gone;
            for place in (0..self.told).filter(outdated).collect::<Vec<_>>() {
                lines.push(format!("{} FETCH ({})", place + 1, self.tell_flags(place, with_modseq)));
            }
        }
        self.has_news &= !may_expunge;
        lines
    }

    /// The items of a `FETCH` response that bring the client up to date.
    pub fn tell_flags(&mut self, place: usize, with_modseq: bool) -> String {
        self.slots[place].is_outdated = false;
        let MessageState { uid, flags, changed, .. } = self.slots[place].state;
        let modseq = if with_modseq { format!(" MODSEQ ({changed})") } else { String::new() };
        format!("UID {uid} FLAGS ({}){modseq}", self.keywords.write(flags))
    }

    /// The places that a set names, in order and each once. Numbers that name nothing are passed over.
    pub fn places(&self, set: &SequenceSet, numbers: Numbers) -> Vec<usize> {
        let known = &self.slots[..self.told];
        let highest = match numbers {
            Numbers::Sequence => known.len() as u32,
            Numbers::Uid => known.iter().rfind(|slot| !slot.is_gone).map_or(0, |slot| slot.state.uid),
        };
        let count_up_to = |number: u32| match numbers {
            Numbers::Sequence => known.len().min(number as usize),
            Numbers::Uid => known.partition_point(|slot| slot.state.uid <= number),
        };
        let value = |end: SeqOrUid| if let SeqOrUid::Value(number) = end { number.get() } else { highest };
        let mut ranges: Vec<_> = (ends(set).map(|ends| ends.map(value)))
            .map(|[one, other]| count_up_to(one.min(other).saturating_sub(1))..count_up_to(one.max(other)))
            .collect();
        ranges.sort_unstable_by_key(|range| range.start);
        let mut places = Vec::new();
        for range in ranges {
            places.extend(places.last().map_or(range.start, |last| range.start.max(last + 1))..range.end);
        }
        places
    }

    /// Like [`Selected::places`], for a command that must not be given a sequence number beyond the last.
    pub fn targets(&self, set: &SequenceSet, numbers: Numbers) -> Answer<Vec<usize>> {
        let is_beyond =
            |end: &SeqOrUid| matches!(end, SeqOrUid::Value(number) if number.get() as usize > self.told);
        if numbers == Numbers::Sequence && ends(set).any(|ends| ends.iter().all(is_beyond)) {
            return Err(Failure::bad("There is no message with that number"));
        }
        Ok(self.places(set, numbers))
    }

    pub fn all_places(&self) -> Vec<usize> {
        (0..self.told).filter(|&place| !self.slots[place].is_gone).collect()
    }

    /// Of those that are not gone.
    pub fn ids(&self, places: &[usize]) -> Vec<MessageId> {
        places
            .iter()
            .map(|&place| &self.slots[place])
            .filter(|slot| !slot.is_gone)
            .map(|slot| slot.state.id)
            .collect()
    }

    pub fn number(&self, place: usize, numbers: Numbers) -> u32 {
        if numbers == Numbers::Uid { self.slots[place].state.uid } else { place as u32 + 1 }
    }

    pub fn check_writable(&self) -> Answer<()> {
        if self.is_read_only {
            Err(Failure::no("[READ-ONLY] The mailbox was opened by EXAMINE"))
        } else {
            Ok(())
        }
    }
}

fn ends(set: &SequenceSet) -> impl Iterator<Item = [SeqOrUid; 2]> {
    set.0.as_ref().iter().map(|sequence| match *sequence {
        Sequence::Single(only) => [only, only],
        Sequence::Range(one, other) => [one, other],
    })
}

pub fn is_open_ended(set: &SequenceSet) -> bool {
    ends(set).flatten().any(|end| end == SeqOrUid::Asterisk)
}
