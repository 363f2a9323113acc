//! The cells that were read last, so that a row's account and folders are not searched for by every request.
//!
//! A row's memo is true of one version of it, and only a view of that version uses it or adds to it. Every commit
//! raises the version, so a memo is never stale.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use penncloud_common::units::KIB;

use super::{Commit, KeyBytes};

const MAX_ROWS: usize = 256;
const MAX_ROW_BYTES: usize = 96 * KIB;
/// What a cell takes besides its key and value.
const OVERHEAD_BYTES: usize = 96;
const MAX_EMPTY_RANGES: usize = 8;

#[derive(Default)]
pub struct Memos {
    rows: Mutex<HashMap<KeyBytes, Arc<Mutex<Known>>>>,
}

#[derive(Default)]
struct Known {
    version: u64,
    /// `None` for a cell that is not there.
    cells: HashMap<KeyBytes, Option<Bytes>>,
    bytes: usize,
    empty_ranges: Vec<Range<KeyBytes>>,
}

/// One view's use of its row's memo.
pub struct Memo {
    version: u64,
    known: Arc<Mutex<Known>>,
}

impl Memos {
    pub fn of(&self, row: &[u8], version: u64) -> Memo {
        let mut rows = self.rows.lock();
        let known = match rows.get(row) {
            Some(known) => known.clone(),
            None => {
                if rows.len() == MAX_ROWS {
                    rows.clear();
                }
                rows.entry(row.to_vec()).or_default().clone()
            }
        };
        drop(rows);
        let mut held = known.lock();
        if held.version < version {
            *held = Known { version, ..Known::default() };
        }
        drop(held);
        Memo { version, known }
    }

    /// Brings a memo up to a commit that has applied.
    pub fn follow(&self, Commit { row, versions, cells }: Commit) {
        let Some(known) = self.rows.lock().get(&row).cloned() else { return };
        let mut known = known.lock();
        if known.version != versions.start {
            return;
        }
        known.version = versions.end;
        for (key, value) in cells {
            known.empty_ranges.retain(|range| !range.contains(&key));
            // What was missing is new, and unlikely to be asked for soon.
            if let Some(Some(_)) = known.cells.remove(&key) {
                known.note(key, value);
            }
        }
    }
}

impl Known {
    fn note(&mut self, key: KeyBytes, value: Option<Bytes>) {
        let bytes = key.len() + value.as_ref().map_or(0, Bytes::len) + OVERHEAD_BYTES;
        if bytes > MAX_ROW_BYTES / 16 {
            return;
        }
        if self.bytes + bytes > MAX_ROW_BYTES {
            self.cells.clear();
            self.bytes = 0;
        }
        self.bytes += bytes;
        self.cells.insert(key, value);
    }
}

impl Memo {
    fn with<T>(&self, access: impl FnOnce(&mut Known) -> T) -> Option<T> {
        let mut known = self.known.lock();
        (known.version == self.version).then(|| access(&mut known))
    }

    /// The outer `None` means that it does not know.
    pub fn cell(&self, key: &[u8]) -> Option<Option<Bytes>> {
        self.with(|known| known.cells.get(key).cloned())?
    }

    pub fn note_cell(&self, key: &[u8], value: Option<Bytes>) {
        self.with(|known| known.note(key.to_vec(), value));
    }

    pub fn is_empty(&self, range: &Range<KeyBytes>) -> bool {
        self.with(|known| known.empty_ranges.contains(range)) == Some(true)
    }

    pub fn note_empty(&self, range: Range<KeyBytes>) {
        self.with(|known| {
            known.empty_ranges.truncate(MAX_EMPTY_RANGES - 1);
            known.empty_ranges.insert(0, range);
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commit(memos: &Memos, versions: Range<u64>, key: &str, value: &'static str) {
        let commit = Commit { row: b"row".into(), versions, cells: vec![(key.into(), Some(value.into()))] };
        memos.follow(commit);
    }

    #[test]
    fn a_view_learns_nothing_of_another_version() {
        let (memos, range) = (Memos::default(), b"b".to_vec()..b"c".to_vec());
        let old = memos.of(b"row", 1);
        old.note_cell(b"a", Some("1".into()));
        old.note_empty(range.clone());
        commit(&memos, 1..2, "a", "2");
        old.note_cell(b"a", Some("1".into()));
        let new = memos.of(b"row", 2);
        assert_eq!(
            (old.cell(b"a"), new.cell(b"a"), new.is_empty(&range)),
            (None, Some(Some("2".into())), true)
        );
        commit(&memos, 2..3, "bb", "3");
        assert!(!memos.of(b"row", 3).is_empty(&range));
        assert_eq!(memos.of(b"row", 4).cell(b"a"), None);
    }
}
