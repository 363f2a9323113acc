//! The bigtable: rows of typed cells over an engine.
//!
//! - A change touches one row, and is all or nothing.
//! - The changes waiting on a row are decided in order, each seeing those before it, and committed together.
//! - No answer, a refusal included, is given before the batch that it was decided in is durable.
//! - A decision may run more than once, so it has no effect outside its [`Row`].

pub mod dump;
mod keys;
mod news;
mod rewrite;
mod row;
#[cfg(test)]
pub mod testing;

use std::collections::VecDeque;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use async_trait::async_trait;
use dashmap::{DashMap, Entry};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use penncloud_common::ids::AccountId;
use penncloud_common::names::UserName;
use penncloud_common::scope::Scope;
use penncloud_common::trace::{self, TraceId};
use penncloud_common::{Error, Result};
use tokio::sync::oneshot;

pub(crate) use self::keys::cells;
pub use self::keys::{Cell, Key, RowId, Tag};
use self::news::News;
pub use self::rewrite::Rewrite;
pub use self::row::{Row, damaged, decode};
use crate::engine::{CommitOutcome, Engine, KeyBytes, MAX_KEY_BYTES, Movable};

const MAX_WAITING_PER_ROW: usize = 8192;
const MAX_CHANGES_PER_COMMIT: usize = 256;
/// How often a batch is decided again when another master has moved the row.
const MAX_COMMIT_ATTEMPTS: usize = 8;

#[derive(Clone)]
pub struct Table(Arc<Shared>);

struct Shared {
    /// A row is here for as long as a task is committing its changes.
    waiting: DashMap<RowId, VecDeque<Box<dyn Pending>>>,
    scope: Scope,
    engine: Movable,
    news: News,
}

impl Table {
    pub fn new(scope: &Scope, engine: impl Engine + 'static) -> Self {
        let (scope, engine) = (scope.clone(), Movable::new(engine));
        Self(Arc::new(Shared { waiting: DashMap::new(), scope, engine, news: News::default() }))
    }

    /// For [`dump`], which moves cells without knowing them.
    pub fn engine(&self) -> &Movable {
        &self.0.engine
    }

    /// Whether it is in a database that other masters may use too, and that keeps its own copies.
    pub fn is_shared(&self) -> bool {
        self.0.engine.is_shared()
    }

    pub fn news(&self) -> &News {
        &self.0.news
    }

    /// The row as of its last commit. Writes to it go nowhere, so it also serves to try a change out.
    pub async fn read(&self, id: RowId) -> Result<Row> {
        let view = self.0.engine.view(&id.bytes()).await?;
        Ok(Row::new(id, view))
    }

    /// Runs `decide` in its turn and commits what it wrote, or nothing if it fails.
    pub async fn change<I, T, F>(&self, id: RowId, input: I, decide: F) -> Result<T>
    where
        I: Send + Sync + 'static,
        T: Send + Sync + 'static,
        F: for<'a> Fn(&'a mut Row, &'a I) -> BoxFuture<'a, Result<T>> + Send + Sync + 'static,
    {
        let (answer, answered) = oneshot::channel();
        self.enqueue(id, Box::new(Change { input, decide, trace: trace::current(), decided: None, answer }))?;
        answered.await.map_err(|_| Error::unavailable("the master is stopping"))?
    }

    /// Sets or, with `None`, removes one cell, whatever it held.
    pub async fn set<C: Cell + 'static>(&self, id: RowId, key: Key<C>, cell: Option<C>) -> Result<()> {
        self.change(id, (key, cell), |row, (key, cell)| {
            match cell {
                Some(cell) => row.put(key, cell),
                None => row.remove(key),
            }
            std::future::ready(Ok(())).boxed()
        })
        .await
    }

    /// The ids of accounts, deleted ones included, in order.
    pub async fn accounts(&self, after: Option<AccountId>, limit: usize) -> Result<Vec<AccountId>> {
        let rows = self.rows(keys::ACCOUNT_ROWS, after.map(RowId::Account), limit).await?;
        Ok(rows.iter().filter_map(|row| Some(AccountId(u64::from_be_bytes(*row.last_chunk()?)))).collect())
    }

    /// The names that have ever been claimed, in order.
    pub async fn names(&self, after: Option<UserName>, limit: usize) -> Result<Vec<UserName>> {
        let rows = self.rows(keys::NAME_ROWS, after.map(RowId::Name), limit).await?;
        Ok(rows.iter().filter_map(|row| str::from_utf8(&row[1..]).ok()?.parse().ok()).collect())
    }

    async fn rows(&self, kind: u8, after: Option<RowId>, limit: usize) -> Result<Vec<KeyBytes>> {
        let start = after.map_or(vec![kind], |row| [row.bytes(), vec![0]].concat());
        self.0.engine.rows(start..vec![kind + 1], limit).await
    }

    fn enqueue(&self, id: RowId, change: Box<dyn Pending>) -> Result<()> {
        match self.0.waiting.entry(id.clone()) {
            Entry::Occupied(waiting) if waiting.get().len() >= MAX_WAITING_PER_ROW => {
                return Err(Error::unavailable("too many changes are waiting"));
            }
            Entry::Occupied(mut waiting) => waiting.get_mut().push_back(change),
            Entry::Vacant(idle) => {
                drop(idle.insert(VecDeque::from([change])));
                self.0.scope.spawn(self.clone().commit_waiting(id));
            }
        }
        Ok(())
    }

    async fn commit_waiting(self, id: RowId) {
        while let Some(mut batch) = self.next_batch(&id) {
            let committed = self.commit_batch(&id, &mut batch).await;
            for change in batch {
                change.answer(&committed);
            }
        }
    }

    fn next_batch(&self, id: &RowId) -> Option<Vec<Box<dyn Pending>>> {
        let Entry::Occupied(mut waiting) = self.0.waiting.entry(id.clone()) else { return None };
        let taken = waiting.get().len().min(MAX_CHANGES_PER_COMMIT);
        if taken == 0 {
            waiting.remove();
            return None;
        }
        Some(waiting.get_mut().drain(..taken).collect())
    }

    async fn commit_batch(&self, id: &RowId, batch: &mut [Box<dyn Pending>]) -> Result<()> {
        // The first try is on the row as it was last seen. The commit's check of the version makes that safe.
        let mut unconfirmed = self.0.engine.last_seen(&id.bytes()).map(|view| Row::new(id.clone(), view));
        let mut fresh = None;
        for _ in 0..MAX_COMMIT_ATTEMPTS {
            let is_confirmed = unconfirmed.is_none();
            let mut row = match unconfirmed.take().or(fresh.take()) {
                Some(row) => row,
                None => self.read(id.clone()).await?,
            };
            let version = row.version();
            for change in batch.iter_mut() {
                if change.decide(&mut row).await { row.keep_change() } else { row.undo_change() }
            }
            let is_news = row.has_written(Tag::LogEnds);
            let Some(commit) = row.into_commit() else {
                if !is_confirmed {
                    fresh = Some(self.read(id.clone()).await?).filter(|row| row.version() != version);
                }
                if fresh.is_none() {
                    return Ok(());
                }
                continue;
            };
            let outcome = self.0.engine.commit(commit).await;
            if outcome != Ok(CommitOutcome::VersionMoved) {
                // Also after an error, which may hide a commit.
                if let (true, RowId::Account(account)) = (is_news, id) {
                    self.0.news.publish(*account);
                }
                return outcome.map(drop);
            }
        }
        Err(Error::unavailable("the row keeps changing at other masters"))
    }
}

#[async_trait]
trait Pending: Send + Sync {
    /// Returns whether its writes are to be kept.
    async fn decide(&mut self, row: &mut Row) -> bool;
    fn answer(self: Box<Self>, committed: &Result<()>);
}

struct Change<I, T, F> {
    input: I,
    decide: F,
    trace: Option<TraceId>,
    decided: Option<Result<T>>,
    answer: oneshot::Sender<Result<T>>,
}

#[async_trait]
impl<I, T, F> Pending for Change<I, T, F>
where
    I: Send + Sync,
    T: Send + Sync,
    F: for<'a> Fn(&'a mut Row, &'a I) -> BoxFuture<'a, Result<T>> + Send + Sync,
{
    async fn decide(&mut self, row: &mut Row) -> bool {
        // A bug in one change must not wedge its row.
        let deciding = trace::within(self.trace, (self.decide)(row, &self.input));
        let decided = AssertUnwindSafe(deciding).catch_unwind().await;
        let mut decided = decided.unwrap_or_else(|_| Err(damaged("a change panicked")));
        if row.written_keys().any(|key| key.len() > MAX_KEY_BYTES) {
            decided = decided.and(Err(Error::too_large("the name is too long")));
        }
        self.decided.insert(decided).is_ok()
    }

    fn answer(self: Box<Self>, committed: &Result<()>) {
        let answer = match (committed, self.decided) {
            (Ok(()), Some(decided)) => decided,
            (committed, _) => Err(committed.clone().expect_err("a committed batch has been decided")),
        };
        self.answer.send(answer).ok();
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use futures_util::future::join_all;

    use super::testing::TestTable;
    use super::*;

    #[derive(serde::Serialize, serde::Deserialize)]
    struct Counter(u64);
    cells!(Counter = Ledger);

    /// Adds one, and then fails if told to.
    async fn count(table: &Table, fails: bool) -> Result<u64> {
        async fn decide(row: &mut Row, fails: bool) -> Result<u64> {
            let count = row.get(&Key::<Counter>::new()).await?.map_or(0, |counter| counter.0) + 1;
            row.put(&Key::new(), &Counter(count));
            if fails { Err(Error::NoSpace) } else { Ok(count) }
        }
        table.change(RowId::Servers, fails, |row, fails| decide(row, *fails).boxed()).await
    }

    #[tokio::test]
    async fn waiting_changes_share_a_commit_and_a_failed_one_leaves_no_trace() {
        let test = TestTable::new().await;
        let answers = join_all((0..64).map(|turn| count(&test.table, turn % 2 == 1))).await;
        let counts: Vec<_> = answers.into_iter().flatten().collect();
        assert_eq!(counts, (1..=32).collect::<Vec<_>>());
        assert_eq!(test.commits.load(Relaxed), 1);
        assert_eq!(test.table.read(RowId::Servers).await.unwrap().version(), 33);
    }

    #[tokio::test]
    async fn two_masters_on_one_engine_lose_no_change() {
        let test = TestTable::new().await;
        let other = test.second_master();
        for round in 1..=20 {
            let (one, two) = tokio::join!(count(&test.table, false), count(&other, false));
            assert_eq!(one.unwrap() + two.unwrap(), 4 * round - 1);
        }
    }

    #[tokio::test]
    async fn a_scan_sees_the_writes_of_its_own_change() {
        let test = TestTable::new().await;
        let key = |number| Key::<Counter>::new().number(number);
        for number in 1..=5 {
            test.table.set(RowId::Servers, key(number), Some(Counter(number))).await.unwrap();
        }
        let mut row = test.table.read(RowId::Servers).await.unwrap();
        row.remove(&key(1));
        row.remove(&key(2));
        row.put(&key(9), &Counter(9));
        let values = async |scan| -> Vec<_> {
            row.scan::<Counter>(scan).await.unwrap().iter().map(|cell| cell.1.0).collect()
        };
        assert_eq!(values(Key::new().first(2)).await, [3, 4]);
        assert_eq!(values(Key::new().last(2)).await, [9, 5]);
        assert_eq!(values(Key::new().last(9).after(Some(&key(5)))).await, [4, 3]);
    }
}
