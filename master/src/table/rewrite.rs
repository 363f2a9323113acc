//! Work of any size on a row that nobody else changes, in bounded commits.

use std::collections::VecDeque;

use penncloud_common::{Error, Result};

use super::{Cell, Key, Row, RowId, Table, Tag};
use crate::engine::{CommitOutcome, Direction, Engine};

const STEPS_PER_COMMIT: usize = 2048;
const CELLS_PER_SCAN: usize = 1024;

pub struct Rewrite {
    table: Table,
    pub row: Row,
    steps: usize,
}

impl Rewrite {
    pub async fn begin(table: &Table, id: RowId) -> Result<Self> {
        Ok(Self { table: table.clone(), row: table.read(id).await?, steps: 0 })
    }

    /// Follows each small piece of work, and commits now and then.
    pub async fn step(&mut self) -> Result<()> {
        self.steps += 1;
        if self.steps == STEPS_PER_COMMIT { self.commit().await } else { Ok(()) }
    }

    pub async fn commit(&mut self) -> Result<()> {
        let id = self.row.id().clone();
        let mut written = std::mem::replace(&mut self.row, self.table.read(id.clone()).await?);
        written.keep_change();
        if let Some(commit) = written.into_commit()
            && self.table.engine().commit(commit).await? != CommitOutcome::Durable
        {
            return Err(Error::conflict("the row changed while it was being rewritten"));
        }
        (self.row, self.steps) = (self.table.read(id).await?, 0);
        Ok(())
    }

    /// Removes every cell with one of these tags.
    pub async fn clear(&mut self, tags: &[Tag]) -> Result<()> {
        let before = self.view().await?;
        for &tag in tags {
            let mut range = vec![tag as u8]..vec![tag as u8 + 1];
            loop {
                let page = before.scan_bytes(range.clone(), Direction::Ascending, CELLS_PER_SCAN).await?;
                let Some((last, _)) = page.last() else { break };
                range.start = [last, &[0][..]].concat();
                for (key, _) in page {
                    self.row.remove(&Key::<()>::from_bytes(key));
                    self.step().await?;
                }
            }
        }
        Ok(())
    }

    /// All the cells of one kind as they are now, whatever is written while they are read.
    pub async fn cells<C: Cell>(&mut self) -> Result<Cells<C>> {
        Ok(Cells { row: self.view().await?, page: VecDeque::new(), after: None })
    }

    async fn view(&mut self) -> Result<Row> {
        self.commit().await?;
        self.table.read(self.row.id().clone()).await
    }
}

pub struct Cells<C> {
    row: Row,
    page: VecDeque<(Key<C>, C)>,
    after: Option<Key<C>>,
}

impl<C: Cell> Cells<C> {
    pub async fn next(&mut self) -> Result<Option<(Key<C>, C)>> {
        if self.page.is_empty() {
            self.page =
                self.row.scan(Key::new().first(CELLS_PER_SCAN).after(self.after.as_ref())).await?.into();
            self.after = self.page.back().map(|(key, _)| key.clone()).or(self.after.take());
        }
        Ok(self.page.pop_front())
    }
}
