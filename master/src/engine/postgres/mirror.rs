//! What a master remembers of one row: some runs of its cells, as of one version. There is no I/O here.
//!
//! - The version moves only by commits that a standby is known to have, one after another.
//! - A view that is older reads through a [`Past`], which gathers what those commits replaced.

use std::collections::BTreeMap;
use std::ops::{Bound, Range};
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard};
use penncloud_common::units::MIB;

use crate::engine::{Direction, KeyBytes, all_keys, successor};

/// Past this, a mirror forgets its cells and begins again.
const MAX_BYTES: usize = 24 * MIB;
/// What a map spends on an entry, and a mirror on itself.
const ENTRY_BYTES: usize = 128;
const EMPTY_BYTES: usize = 1024;

type Cells = BTreeMap<KeyBytes, Option<Bytes>>;

/// One commit, as the undo log has it.
pub struct Change {
    pub since: u64,
    pub until: u64,
    /// `None` is a cell that did not exist.
    pub before: Vec<(KeyBytes, Option<Bytes>)>,
}

/// Cells to fetch: within `range`, the last `below` before `pivot` and the first `above` from it on.
pub struct Wanted {
    pub range: Range<KeyBytes>,
    pub pivot: KeyBytes,
    pub below: usize,
    pub above: usize,
}

impl Wanted {
    /// The next `count` cells of a scan.
    pub fn along(range: Range<KeyBytes>, direction: Direction, count: usize) -> Self {
        match direction {
            Direction::Ascending => Self { pivot: range.start.clone(), range, below: 0, above: count },
            Direction::Descending => Self { pivot: range.end.clone(), range, below: count, above: 0 },
        }
    }
}

/// Every cell in a range.
pub struct Window {
    range: Range<KeyBytes>,
    cells: BTreeMap<KeyBytes, Bytes>,
}

impl Window {
    /// What the answer to `wanted` shows in full, as it was before `changes`.
    pub fn new(wanted: Wanted, mut cells: BTreeMap<KeyBytes, Bytes>, changes: &[Change]) -> Self {
        let Wanted { mut range, pivot, below, above } = wanted;
        let found_below = cells.keys().take_while(|&key| *key < pivot).count();
        if found_below == below {
            range.start = cells.keys().next().filter(|_| below > 0).unwrap_or(&pivot).clone();
        }
        if cells.len() - found_below == above {
            range.end = cells.keys().next_back().filter(|_| above > 0).map_or(pivot, |last| successor(last));
        }
        let replaced = changes.iter().rev().flat_map(|change| &change.before);
        for (key, before) in replaced.filter(|(key, _)| range.contains(key)) {
            match before {
                Some(value) => cells.insert(key.clone(), value.clone()),
                None => cells.remove(key),
            };
        }
        Self { range, cells }
    }
}

pub struct Past {
    pub version: u64,
    /// The cells that have changed since, as they were.
    cells: Mutex<Cells>,
}

pub struct Mirror {
    version: u64,
    /// `None` is a cell that another master has changed, or removed.
    cells: Cells,
    /// The runs of keys in which a cell that is not in `cells` does not exist, by start and end. No two touch.
    runs: BTreeMap<KeyBytes, KeyBytes>,
    pasts: Vec<Weak<Past>>,
    bytes: usize,
}

#[derive(Clone)]
pub struct SharedMirror(Arc<Mutex<Mirror>>);

/// A mirror, and the version at which it is read.
#[derive(Clone)]
pub struct Pinned {
    pub mirror: SharedMirror,
    pub past: Arc<Past>,
}

impl SharedMirror {
    pub fn new(version: u64) -> Self {
        let Range { start, end } = all_keys();
        let runs = (version == 0).then_some((start, end)).into_iter().collect();
        let mirror = Mirror { version, cells: Cells::new(), runs, pasts: Vec::new(), bytes: EMPTY_BYTES };
        Self(Arc::new(Mutex::new(mirror)))
    }

    pub fn lock(&self) -> MutexGuard<'_, Mirror> {
        self.0.lock()
    }

    pub fn pin(&self) -> Pinned {
        Pinned { mirror: self.clone(), past: self.lock().pin() }
    }
}

/// The methods that add to it return by how many bytes it has grown.
impl Mirror {
    pub fn version(&self) -> u64 {
        self.version
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn pin(&mut self) -> Arc<Past> {
        self.pasts.retain(|past| past.strong_count() > 0);
        let latest = self.pasts.last().and_then(Weak::upgrade).filter(|past| past.version == self.version);
        latest.unwrap_or_else(|| {
            let past = Arc::new(Past { version: self.version, cells: Mutex::default() });
            self.pasts.push(Arc::downgrade(&past));
            past
        })
    }

    /// Moves on by those of `changes` that come next.
    pub fn follow(&mut self, changes: &[Change]) -> usize {
        let size = self.make_room();
        for Change { since, until, before } in changes {
            if *since != self.version {
                continue;
            }
            self.version = *until;
            for past in self.pasts.iter().filter_map(Weak::upgrade) {
                let mut kept = past.cells.lock();
                for (key, value) in before {
                    kept.entry(key.clone()).or_insert_with(|| value.clone());
                }
            }
            before.iter().for_each(|(key, _)| self.put(key.clone(), None));
        }
        self.bytes.saturating_sub(size)
    }

    /// Likewise for a commit of this master's, which knows what it `wrote`.
    pub fn follow_own(&mut self, change: &Change, wrote: Vec<(KeyBytes, Option<Bytes>)>) -> usize {
        let grown = self.follow(std::slice::from_ref(change));
        let size = self.bytes;
        if self.version == change.until {
            for (key, value) in wrote {
                if value.is_some() { self.put(key, value) } else { self.remove(&key) }
            }
        }
        (grown + self.bytes).saturating_sub(size)
    }

    /// Takes in cells as they were at `then`.
    pub fn install(&mut self, then: &Past, Window { range, cells }: Window) -> usize {
        let (size, changed) = (self.make_room(), then.cells.lock());
        let outdated = self.cells.range(range.clone()).filter(|(_, value)| value.is_none());
        for key in outdated.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.remove(&key);
        }
        for (key, value) in cells.into_iter().filter(|(key, _)| !changed.contains_key(key)) {
            self.put(key, Some(value));
        }
        for (key, _) in changed.range(range.clone()) {
            if !self.cells.contains_key(key) {
                self.put(key.clone(), None);
            }
        }
        self.add_run(range);
        self.bytes.saturating_sub(size)
    }

    /// `None` if the database must be asked.
    pub fn get(&self, past: &Past, key: &[u8]) -> Option<Option<Bytes>> {
        if let Some(then) = past.cells.lock().get(key) {
            return Some(then.clone());
        }
        match self.cells.get(key) {
            Some(value) => value.clone().map(Some),
            None => self.run_from(Bound::Included(key)).filter(|(_, end)| key < end.as_slice()).map(|_| None),
        }
    }

    /// Adds cells from one end of `range` to `found`, and leaves the range at what it has not got to.
    pub fn scan(
        &self,
        past: &Past,
        range: &mut Range<KeyBytes>,
        direction: Direction,
        limit: usize,
        found: &mut Vec<(KeyBytes, Bytes)>,
    ) {
        let is_ascending = direction == Direction::Ascending;
        let edge =
            if is_ascending { Bound::Included(&range.start[..]) } else { Bound::Excluded(&range.end[..]) };
        let Some((start, end)) = self.run_from(edge) else { return };
        let known = start.max(&range.start).clone()..end.min(&range.end).clone();
        if known.is_empty() || !is_ascending && known.end < range.end {
            return;
        }
        let changed = past.cells.lock();
        let (mut then, mut now) =
            (walk(&changed, &known, direction).peekable(), walk(&self.cells, &known, direction).peekable());
        let stopped_at = loop {
            let heads = [then.peek(), now.peek()].into_iter().flatten().map(|&(key, _)| key);
            let Some(key) = (if is_ascending { heads.min() } else { heads.max() }) else { break None };
            match (then.next_if(|(next, _)| *next == key), now.next_if(|(next, _)| *next == key)) {
                _ if found.len() == limit => break Some(key),
                (Some((_, None)), _) => {}
                (Some((_, Some(value))), _) | (None, Some((_, Some(value)))) => {
                    found.push((key.clone(), value.clone()));
                }
                (None, _) => break Some(key),
            }
        };
        if is_ascending {
            range.start = stopped_at.unwrap_or(&known.end).clone();
        } else {
            range.end = stopped_at.map_or(known.start.clone(), |key| successor(key));
        }
    }

    /// The last run that starts by `edge`.
    fn run_from(&self, edge: Bound<&[u8]>) -> Option<(&KeyBytes, &KeyBytes)> {
        self.runs.range::<[u8], _>((Bound::Unbounded, edge)).next_back()
    }

    fn add_run(&mut self, Range { mut start, mut end }: Range<KeyBytes>) {
        self.bytes += ENTRY_BYTES + start.len() + end.len();
        while let Some((other, other_end)) =
            self.run_from(Bound::Included(&end)).filter(|(_, end)| **end >= start)
        {
            let (other, other_end) = (other.clone(), other_end.clone());
            self.runs.remove(&other);
            (start, end) = (start.min(other), end.max(other_end));
        }
        self.runs.insert(start, end);
    }

    fn put(&mut self, key: KeyBytes, value: Option<Bytes>) {
        self.remove(&key);
        self.bytes += weight(&key, value.as_ref());
        self.cells.insert(key, value);
    }

    fn remove(&mut self, key: &[u8]) {
        self.bytes -= self.cells.remove(key).map_or(0, |value| weight(key, value.as_ref()));
    }

    /// Returns its size afterwards.
    fn make_room(&mut self) -> usize {
        if self.bytes > MAX_BYTES {
            self.forget();
        }
        self.bytes
    }

    fn forget(&mut self) {
        (self.cells, self.runs, self.bytes) = (Cells::new(), BTreeMap::new(), EMPTY_BYTES);
    }
}

fn weight(key: &[u8], value: Option<&Bytes>) -> usize {
    ENTRY_BYTES + key.len() + value.map_or(0, Bytes::len)
}

fn walk<'a>(
    cells: &'a Cells,
    range: &Range<KeyBytes>,
    direction: Direction,
) -> impl Iterator<Item = (&'a KeyBytes, &'a Option<Bytes>)> + use<'a> {
    let mut cells = cells.range(range.clone());
    std::iter::from_fn(
        move || if direction == Direction::Ascending { cells.next() } else { cells.next_back() },
    )
}

#[cfg(test)]
mod tests;
