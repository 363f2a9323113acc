//! Reading a row from its mirror, and fetching what that lacks.

use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use async_trait::async_trait;
use bytes::Bytes;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};

use super::mirror::{Change, Mirror, Past, Pinned, Wanted, Window};
use super::primary::Primary;
use super::session::Sighting;
use crate::engine::{Direction, KeyBytes, RowView, all_keys};

/// Fetched on each side of a cell, since its neighbours tend to be wanted next.
const NEIGHBOURS: usize = 32;
const CELLS_PER_FETCH: RangeInclusive<usize> = 32..=2048;

pub struct View {
    primary: Arc<Primary>,
    row: KeyBytes,
    pinned: Pinned,
}

impl View {
    pub fn new(primary: Arc<Primary>, row: &[u8], pinned: Pinned) -> Self {
        Self { primary, row: row.to_vec(), pinned }
    }

    /// Fetches what `attempt` asks for until it has its answer.
    async fn read<T>(
        &self,
        mut attempt: impl FnMut(&Mirror, &Past) -> Result<T, Wanted> + Send,
    ) -> Result<T> {
        let mut fetched = None::<(Arc<Past>, Window)>;
        loop {
            let (grown, missing) = {
                // Under one lock, so that the window is still there when it is read.
                let mut mirror = self.pinned.mirror.lock();
                let grown = fetched.take().map(|(then, window)| mirror.install(&then, window));
                (grown, attempt(&mirror, &self.pinned.past).map_err(|wanted| (wanted, mirror.pin())))
            };
            grown.inspect(|&bytes| self.primary.mirrors.count(bytes));
            match missing {
                Ok(answer) => return Ok(answer),
                Err((wanted, then)) => {
                    fetched = self.fetch(wanted, &then).await?.map(|window| (then, window))
                }
            }
        }
    }

    /// The cells as of `then`. `None` if the row had changed too often since; the mirror is then less far behind.
    async fn fetch(&self, wanted: Wanted, then: &Past) -> Result<Option<Window>> {
        let primary = &self.primary;
        let (Sighting { version, changes }, cells) =
            primary.run(primary.session().await?.fetch(&self.row, then.version, &wanted)).await?;
        let unbroken = |at, change: &Change| (change.since == at).then_some(change.until);
        let reached = changes.iter().try_fold(then.version, unbroken);
        // A commit is built only on one that a standby has, so only the last of them is in doubt.
        let settled = &changes[..changes.len().saturating_sub(1)];
        let grown = self.pinned.mirror.lock().follow(settled);
        primary.mirrors.count(grown);
        match reached {
            Some(reached) if reached == version => Ok(Some(Window::new(wanted, cells, &changes))),
            Some(_) if !settled.is_empty() => Ok(None),
            _ => Err(Error::unavailable("the row was being read for too long")),
        }
    }
}

#[async_trait]
impl RowView for View {
    fn version(&self) -> u64 {
        self.pinned.past.version
    }

    fn now(&self) -> Time {
        self.primary.now()
    }

    async fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        if key >= all_keys().end.as_slice() {
            return Ok(None);
        }
        let around =
            || Wanted { range: all_keys(), pivot: key.to_vec(), below: NEIGHBOURS, above: NEIGHBOURS };
        self.read(|mirror, past| mirror.get(past, key).ok_or_else(around)).await
    }

    async fn scan(
        &self,
        mut range: Range<KeyBytes>,
        direction: Direction,
        limit: usize,
    ) -> Result<Vec<(KeyBytes, Bytes)>> {
        let mut found = Vec::new();
        self.read(|mirror, past| {
            mirror.scan(past, &mut range, direction, limit, &mut found);
            if found.len() == limit || range.is_empty() {
                return Ok(());
            }
            let count = (limit - found.len()).clamp(*CELLS_PER_FETCH.start(), *CELLS_PER_FETCH.end());
            Err(Wanted::along(range.clone(), direction, count))
        })
        .await?;
        Ok(found)
    }
}
