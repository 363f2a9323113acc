//! Runs a query. Its terms go back through the catalog together, from the newest message until the page is
//! full, and each passes over what another has ruled out.

use std::collections::HashMap;

use penncloud_common::model::{Flags, Mailbox, MessageId, MessageState, SpecialUse};
use penncloud_common::spelling::fold;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};

use super::catalog::{Catalog, Entry};
use super::index::{Matches, Snapshot};
use super::query::{Query, Term, Test};
use super::unusable;

pub struct Hit {
    pub id: MessageId,
    /// Those of the same message that match too, if the query joins them.
    pub copies: Vec<MessageId>,
}

enum Check<'a> {
    Text(Matches<'a>),
    /// Sorted ids of mailboxes.
    In(Vec<u64>),
    Flagged(Flags),
    Before(Time),
}

impl Check<'_> {
    fn mailboxes<'a>(mailboxes: impl Iterator<Item = &'a Mailbox>) -> Self {
        let mut ids: Vec<_> = mailboxes.map(|mailbox| mailbox.id).collect();
        ids.sort_unstable();
        Self::In(ids)
    }
}

/// One term on its way back.
struct Cursor<'a> {
    check: Check<'a>,
    is_negated: bool,
    /// Its last answer, which stands until the entries are fewer.
    end: usize,
}

impl<'a> Cursor<'a> {
    fn new(check: Check<'a>, is_negated: bool) -> Self {
        Self { check, is_negated, end: usize::MAX }
    }

    /// How many of the entries there are up to the last for which the term holds.
    fn seek(&mut self, entries: &[Entry]) -> tantivy::Result<usize> {
        if self.end <= entries.len() {
            return Ok(self.end);
        }
        let is_negated = self.is_negated;
        self.end = match &mut self.check {
            Check::Text(matches) if is_negated => until_last_without(matches, entries)?,
            Check::Text(matches) => until_last_with(matches, entries)?,
            Check::In(ids) => {
                until_last(entries, |state| ids.binary_search(&state.mailbox).is_ok() != is_negated)
            }
            Check::Flagged(flags) => until_last(entries, |state| state.flags.contains(*flags) != is_negated),
            Check::Before(time) if is_negated => {
                entries.last().filter(|last| last.state.received >= *time).map_or(0, |_| entries.len())
            }
            Check::Before(time) => entries.partition_point(|entry| entry.state.received < *time),
        };
        Ok(self.end)
    }
}

fn until_last(entries: &[Entry], holds: impl Fn(&MessageState) -> bool) -> usize {
    entries.iter().rposition(|entry| holds(&entry.state)).map_or(0, |last| last + 1)
}

fn until_last_with(matches: &mut Matches, mut entries: &[Entry]) -> tantivy::Result<usize> {
    while let Some(last) = entries.last()
        && let Some(found) = matches.newest_until(last.place())?
    {
        if found == last.place() {
            return Ok(entries.len());
        }
        entries = &entries[..entries.partition_point(|entry| entry.place() <= found)];
    }
    Ok(0)
}

fn until_last_without(matches: &mut Matches, mut entries: &[Entry]) -> tantivy::Result<usize> {
    // Of a message that is not indexed yet, it cannot be said.
    while let Some((last, earlier)) = entries.split_last()
        && (!last.is_indexed || matches.newest_until(last.place())? == Some(last.place()))
    {
        entries = earlier;
    }
    Ok(entries.len())
}

/// Takes the newest entry for which a term of each group holds, and drops those after it.
fn next_match<'a>(
    groups: &mut [Vec<Cursor>],
    entries: &mut &'a [Entry],
) -> tantivy::Result<Option<&'a Entry>> {
    loop {
        let before = entries.len();
        for group in &mut *groups {
            let mut end = 0;
            for cursor in group {
                end = end.max(cursor.seek(entries)?);
            }
            *entries = &entries[..end];
        }
        if entries.len() == before {
            return Ok(entries.split_off_last());
        }
    }
}

fn cursors<'a>(
    query: &Query,
    mailboxes: &[Mailbox],
    index: Option<&'a Snapshot>,
) -> Result<Vec<Vec<Cursor<'a>>>> {
    let prepare = |Term { test, is_negated }: &Term| {
        let check = match test {
            Test::Text(phrase) => {
                Check::Text(index.ok_or_else(|| unusable("it is closed"))?.find(phrase).map_err(unusable)?)
            }
            Test::In(name) => Check::mailboxes(named(mailboxes, name)?.into_iter()),
            Test::Flagged(flags) => Check::Flagged(*flags),
            Test::Before(time) => Check::Before(*time),
        };
        Ok(Cursor::new(check, *is_negated))
    };
    let groups = query.groups.iter().map(|group| group.iter().map(prepare).collect());
    let mut groups: Vec<Vec<_>> = groups.collect::<Result<_>>()?;
    let searched = mailboxes.iter().filter(|mailbox| query.is_anywhere || !is_apart(mailbox));
    groups.push(vec![Cursor::new(Check::mailboxes(searched), false)]);
    Ok(groups)
}

fn is_apart(mailbox: &Mailbox) -> bool {
    mailbox.special_use.is_some_and(SpecialUse::is_set_apart)
}

/// Newest first. `index` is there if the query needs it.
pub fn run(
    query: &Query,
    catalog: &Catalog,
    index: Option<&Snapshot>,
    skip: usize,
    take: usize,
) -> Result<Vec<Hit>> {
    let (mut groups, mut entries) = (cursors(query, &catalog.mailboxes, index)?, catalog.entries());
    let (mut found, mut by_likeness) = (Vec::<Vec<MessageState>>::new(), HashMap::<_, usize>::new());
    while let Some(&Entry { state, .. }) = next_match(&mut groups, &mut entries).map_err(unusable)? {
        let likeness =
            Some((state.received, state.likeness)).filter(|_| query.joins_copies && state.likeness != 0);
        if let Some(known) = likeness.and_then(|likeness| by_likeness.get(&likeness).copied()) {
            found[known].push(state);
        } else if found.len() < skip.saturating_add(take) {
            by_likeness.extend(likeness.map(|likeness| (likeness, found.len())));
            found.push(vec![state]);
        } else if !query.joins_copies || found.last().is_none_or(|last| last[0].received != state.received) {
            break;
        }
    }
    Ok(found.into_iter().skip(skip).map(|copies| hit(copies, &catalog.mailboxes)).collect())
}

/// The copy that is shown is in the first mailbox of the sidebar, with Trash and Junk last.
fn hit(mut copies: Vec<MessageState>, mailboxes: &[Mailbox]) -> Hit {
    copies.sort_by_cached_key(|copy| {
        mailboxes
            .iter()
            .position(|mailbox| mailbox.id == copy.mailbox)
            .map(|at| (is_apart(&mailboxes[at]), at))
    });
    Hit { id: copies[0].id, copies: copies[1..].iter().map(|copy| copy.id).collect() }
}

/// The mailbox with exactly this path, or failing that, those that a person could mean by it.
fn named<'a>(mailboxes: &'a [Mailbox], name: &str) -> Result<Vec<&'a Mailbox>> {
    let folded = fold(name);
    let readings: [&dyn Fn(&Mailbox) -> bool; 4] = [
        &|mailbox| mailbox.path.as_str() == name,
        &|mailbox| fold(mailbox.path.as_str()) == folded,
        &|mailbox| fold(mailbox.path.name()) == folded,
        &|mailbox| mailbox.special_use == Some(SpecialUse::Junk) && folded == "spam",
    ];
    let mut found =
        readings.iter().map(|is_meant| mailboxes.iter().filter(|one| is_meant(one)).collect::<Vec<_>>());
    found
        .find(|found| !found.is_empty())
        .ok_or_else(|| Error::bad_request(format!("no folder is named '{name:.80}'")))
}

#[cfg(test)]
mod tests;
