//! One row as a change sees it: the last commit, under the writes of the changes decided since.

use std::collections::BTreeMap;
use std::ops::Range;

use bytes::Bytes;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};

use super::{Cell, Key, RowId, Tag};
use crate::engine::{Commit, Direction, KeyBytes, RowView};

/// An id is a version of the row followed by this many bits that count within the change.
const ID_BITS: u32 = 16;
const USUAL_CELL_BYTES: usize = 256;

pub struct Row {
    id: RowId,
    view: Box<dyn RowView>,
    writes: BTreeMap<KeyBytes, Option<Bytes>>,
    /// For each key that the present change has written, what `writes` held before.
    undo: BTreeMap<KeyBytes, Option<Option<Bytes>>>,
    /// Counts the changes decided so far.
    version: u64,
    ids_used: u64,
    now: Time,
}

/// Which of the cells under a key to read.
pub struct Scan<C> {
    range: Range<KeyBytes>,
    direction: Direction,
    limit: usize,
    cell: std::marker::PhantomData<fn() -> C>,
}

impl<C> Key<C> {
    /// The first `limit` cells whose keys start with this one.
    pub fn first(&self, limit: usize) -> Scan<C> {
        Scan { range: self.range(), direction: Direction::Ascending, limit, cell: std::marker::PhantomData }
    }

    /// The last `limit` of them, last first.
    pub fn last(&self, limit: usize) -> Scan<C> {
        Scan { direction: Direction::Descending, ..self.first(limit) }
    }
}

impl<C> Scan<C> {
    /// Goes on from a key that an earlier scan gave. Any other key can only narrow the scan.
    pub fn after(mut self, key: Option<&Key<C>>) -> Self {
        match (key, self.direction) {
            (None, _) => {}
            (Some(key), Direction::Ascending) => {
                self.range.start = self.range.start.max([key.bytes(), &[0]].concat())
            }
            (Some(key), Direction::Descending) => self.range.end = self.range.end.min(key.bytes().to_vec()),
        }
        self
    }
}

impl Row {
    pub(super) fn new(id: RowId, view: Box<dyn RowView>) -> Self {
        let (version, now) = (view.version(), view.now());
        Self { id, view, writes: BTreeMap::new(), undo: BTreeMap::new(), version, ids_used: 0, now }
    }

    pub fn id(&self) -> &RowId {
        &self.id
    }

    /// The version that the present change will give the row.
    pub fn version(&self) -> u64 {
        self.version + 1
    }

    /// Gives the present change this version, if that is later.
    pub fn leap_to(&mut self, version: u64) {
        self.version = self.version.max(version.saturating_sub(1));
    }

    pub fn is_new(&self) -> bool {
        self.version == 0
    }

    pub fn now(&self) -> Time {
        self.now
    }

    #[cfg(test)]
    pub fn pass_time(&mut self, time: std::time::Duration) {
        self.now = self.now + time;
    }

    /// Greater than every id that this row has given before.
    pub fn new_id(&mut self) -> Result<u64> {
        self.ids_used += 1;
        if self.ids_used >> ID_BITS > 0 {
            return Err(Error::too_large("one change cannot make so many things"));
        }
        Ok(self.version() << ID_BITS | self.ids_used)
    }

    pub async fn get<C: Cell>(&self, key: &Key<C>) -> Result<Option<C>> {
        self.get_bytes(key.bytes()).await?.map(|bytes| decode(&bytes)).transpose()
    }

    pub async fn get_bytes(&self, key: &[u8]) -> Result<Option<Bytes>> {
        match self.writes.get(key) {
            Some(written) => Ok(written.clone()),
            None => self.view.get(key).await,
        }
    }

    pub async fn scan<C: Cell>(&self, scan: Scan<C>) -> Result<Vec<(Key<C>, C)>> {
        let cells = self.scan_bytes(scan.range, scan.direction, scan.limit).await?;
        cells.into_iter().map(|(key, bytes)| Ok((Key::from_bytes(key), decode(&bytes)?))).collect()
    }

    pub async fn scan_bytes(
        &self,
        range: Range<KeyBytes>,
        direction: Direction,
        limit: usize,
    ) -> Result<Vec<(KeyBytes, Bytes)>> {
        if range.is_empty() {
            return Ok(Vec::new());
        }
        let written: Vec<_> = self.writes.range(range.clone()).collect();
        // Each write can hide one stored cell, so that many more are read.
        let stored = self.view.scan(range, direction, limit.saturating_add(written.len())).await?;
        if written.is_empty() {
            return Ok(stored);
        }
        let mut merged: BTreeMap<_, _> = stored.into_iter().collect();
        for (key, value) in written {
            match value {
                Some(value) => merged.insert(key.clone(), value.clone()),
                None => merged.remove(key),
            };
        }
        Ok(match direction {
            Direction::Ascending => merged.into_iter().take(limit).collect(),
            Direction::Descending => merged.into_iter().rev().take(limit).collect(),
        })
    }

    pub fn put<C: Cell>(&mut self, key: &Key<C>, cell: &C) {
        let mut bytes = Vec::with_capacity(USUAL_CELL_BYTES);
        rmp_serde::encode::write(&mut bytes, cell).expect("cells are plain data");
        self.write(key.bytes(), Some(bytes.into()));
    }

    pub fn remove<C>(&mut self, key: &Key<C>) {
        self.write(key.bytes(), None);
    }

    /// `None` removes the cell.
    pub fn write(&mut self, key: &[u8], value: Option<Bytes>) {
        let before = match self.writes.get_mut(key) {
            Some(written) => Some(std::mem::replace(written, value)),
            None => self.writes.insert(key.to_vec(), value),
        };
        self.undo.entry(key.to_vec()).or_insert(before);
    }

    /// The keys that the present change has written.
    pub fn written_keys(&self) -> impl Iterator<Item = &KeyBytes> {
        self.undo.keys()
    }

    /// Whether a change of this batch has written the one cell with this tag.
    pub(super) fn has_written(&self, tag: Tag) -> bool {
        self.writes.contains_key(&[tag as u8][..])
    }

    pub(super) fn keep_change(&mut self) {
        self.version += u64::from(!self.undo.is_empty());
        self.undo.clear();
        self.ids_used = 0;
    }

    pub(super) fn undo_change(&mut self) {
        for (key, before) in std::mem::take(&mut self.undo) {
            match before {
                Some(value) => self.writes.insert(key, value),
                None => self.writes.remove(&key),
            };
        }
        self.ids_used = 0;
    }

    pub(super) fn into_commit(self) -> Option<Commit> {
        let versions = self.view.version()..self.version;
        (!versions.is_empty()).then(|| Commit {
            row: self.id.bytes(),
            versions,
            cells: self.writes.into_iter().collect(),
        })
    }
}

pub fn decode<C: Cell>(bytes: &[u8]) -> Result<C> {
    rmp_serde::from_slice(bytes)
        .map_err(|error| damaged(format!("a cell with tag {} ({error})", C::TAG as u8)))
}

/// For a cell that cannot be read, or that another cell promised and is missing.
pub fn damaged(what: impl std::fmt::Display) -> Error {
    tracing::error!("the table is damaged: {what}");
    Error::unavailable("the table is damaged; the master's log has more")
}
