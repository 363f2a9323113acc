//! The keeper's housework in the table: what has expired or been deleted leaves it, in bounded commits
//! that take their turn among the users' own.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use penncloud_common::Result;
use penncloud_common::ids::{AccountId, BlobId};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::time::Time;

use crate::accounts::{Deleted, Lockout, Session};
use crate::blobs::Blob;
use crate::engine::Direction;
use crate::receipts::{Keep, Receipt};
use crate::table::{Cell, Key, Row, RowId, Table, Tag};
use crate::uploads::Upload;
use crate::{Master, drive, mail};

const ROUND_INTERVAL: Duration = Duration::from_mins(5);
const CELLS_PER_COMMIT: usize = 256;
/// An account that finds no room here waits for the next round.
const MAX_CHORES: usize = 4096;

/// What is to be done ahead of the next round.
#[derive(Default)]
pub struct Chores {
    accounts: BTreeSet<AccountId>,
    wants_round: bool,
}

impl Chores {
    pub fn add(&mut self, account: AccountId) {
        if self.accounts.len() < MAX_CHORES {
            self.accounts.insert(account);
        }
    }

    pub fn begin_round(&mut self) {
        self.wants_round = true;
    }
}

pub struct Housework {
    master: Arc<Master>,
    next_round: Instant,
    /// The last account of the present round.
    done: Option<AccountId>,
    /// The table's time when the last round ended, and when the one before did. Receipts expire by the
    /// earlier, so that a clock that leaps ahead cannot let a retry apply twice.
    round_ends: [Time; 2],
}

impl Housework {
    pub fn new(master: Arc<Master>) -> Self {
        Self { master, next_round: Instant::now(), done: None, round_ends: Default::default() }
    }
}

impl Job for Housework {
    const NAME: &'static str = "expiry";

    async fn step(&mut self) -> Result<Next> {
        let (table, keeper) = (&self.master.table, &self.master.keeper);
        let chore = {
            let mut chores = keeper.chores.lock();
            if self.done.is_none() && std::mem::take(&mut chores.wants_round) {
                self.next_round = Instant::now();
            }
            chores.accounts.pop_first()
        };
        let wait = self.next_round.saturating_duration_since(Instant::now());
        if chore.is_none() && (!wait.is_zero() || keeper.held_lease().is_none()) {
            return Ok(Next::After(if wait.is_zero() { ROUND_INTERVAL } else { wait }));
        }
        let Some(_open) = self.master.restore.keep_off(table).await? else {
            return Ok(Next::After(ROUND_INTERVAL));
        };
        if chore.is_none() {
            // Moved on first, so that one damaged row does not hold up the others.
            self.done = table.accounts(self.done, 1).await?.pop();
        }
        if let Some(account) = chore.or(self.done) {
            tidy_account(table, account, self.round_ends[1]).await?;
        } else {
            let mut lockouts = Tidying::begin(table, RowId::Lockouts).await?;
            lockouts.expire(Key::<Lockout>::new(), |lockout| lockout.expires).await?;
            self.round_ends = [lockouts.rehearsal.now(), self.round_ends[0]];
            self.next_round = Instant::now() + ROUND_INTERVAL;
        }
        Ok(Next::Now)
    }
}

/// Receipts go only if they had expired by `settled` too.
pub async fn tidy_account(table: &Table, account: AccountId, settled: Time) -> Result<()> {
    let mut row = Tidying::begin(table, RowId::Account(account)).await?;
    for keep in Keep::ALL {
        let expiry = move |receipt: &Receipt| {
            if receipt.expires <= settled { receipt.expires } else { Time(i64::MAX) }
        };
        row.expire(keep.receipts(), expiry).await?;
    }
    if row.rehearsal.get(&Key::<Deleted>::new()).await?.is_some() {
        return row.repeat(|row| empty_row(row).boxed()).await;
    }
    row.expire(Key::<Session>::new(), |session| session.expires).await?;
    row.expire(Key::<drive::LockCell>::new(), |lock| lock.expires).await?;
    row.expire(Key::<mail::AutoReply>::new(), |reply| reply.expires).await?;
    row.expire(Key::<mail::Recipient>::new(), |recipient| recipient.expires).await?;
    row.sweep(|row, after| expire_uploads(row, after).boxed()).await?;
    row.sweep(|row, after| drive::expire_versions(row, after, CELLS_PER_COMMIT).boxed()).await?;
    row.repeat(|row| drive::expire_trash(row, CELLS_PER_COMMIT).boxed()).await?;
    row.repeat(|row| drive::purge(row, CELLS_PER_COMMIT).boxed()).await?;
    row.repeat(|row| mail::trim_log(row, CELLS_PER_COMMIT).boxed()).await?;
    row.repeat(|row| mail::purge(row, CELLS_PER_COMMIT).boxed()).await?;
    // In case a clock that leapt has let the hint go too soon.
    mail::announce_waiting(table, &row.rehearsal).await
}

/// Each step is tried on a view first, so a row that needs nothing costs one read and no turn in its queue.
struct Tidying<'a> {
    table: &'a Table,
    rehearsal: Row,
}

impl<'a> Tidying<'a> {
    async fn begin(table: &'a Table, id: RowId) -> Result<Self> {
        Ok(Self { table, rehearsal: table.read(id).await? })
    }

    /// Commits `step` until it says that there is no more.
    async fn repeat(&mut self, step: fn(&mut Row) -> BoxFuture<'_, Result<bool>>) -> Result<()> {
        let again = |has_more: bool| has_more.then(|| Key::<()>::from_bytes(Vec::new()));
        self.sweep(move |row, _| step(row).map(move |has_more| has_more.map(again)).boxed()).await
    }

    /// Commits `step`, each time from the key where it stopped, until it returns none.
    async fn sweep<C: 'static, F>(&mut self, step: F) -> Result<()>
    where
        F: for<'r> Fn(&'r mut Row, Option<&'r Key<C>>) -> BoxFuture<'r, Result<Option<Key<C>>>>
            + Clone
            + Send
            + Sync
            + 'static,
    {
        let (id, mut after) = (self.rehearsal.id().clone(), None);
        loop {
            let mut next = step(&mut self.rehearsal, after.as_ref()).await?;
            if self.rehearsal.written_keys().next().is_some() {
                let input = (step.clone(), after);
                next = self
                    .table
                    .change(id.clone(), input, |row, (step, after)| step(row, after.as_ref()))
                    .await?;
                self.rehearsal = self.table.read(id.clone()).await?;
            }
            after = next;
            if after.is_none() {
                return Ok(());
            }
            tokio::task::yield_now().await;
        }
    }

    async fn expire<C: Cell + 'static>(
        &mut self,
        cells: Key<C>,
        expiry: impl Fn(&C) -> Time + Copy + Send + Sync + 'static,
    ) -> Result<()> {
        self.sweep(move |row, after| {
            let scan = cells.first(CELLS_PER_COMMIT).after(after);
            Box::pin(async move {
                let (mut found, now) = (row.scan(scan).await?, row.now());
                found.iter().filter(|(_, cell)| expiry(cell) <= now).for_each(|(key, _)| row.remove(key));
                Ok(found.pop().map(|(key, _)| key))
            })
        })
        .await
    }
}

async fn expire_uploads(row: &mut Row, after: Option<&Key<Upload>>) -> Result<Option<Key<Upload>>> {
    // One at a time, since each may have many parts.
    let Some((key, upload)) = row.scan(Key::<Upload>::new().first(1).after(after)).await?.pop() else {
        return Ok(None);
    };
    if upload.expires <= row.now() {
        upload.cancel(row).await?;
    }
    Ok(Some(key))
}

/// Leaves the mark of deletion, the receipt of it, which a retry may still ask for, and what collection needs.
async fn empty_row(row: &mut Row) -> Result<bool> {
    for (key, blob) in row.scan(Key::<Blob>::new().first(CELLS_PER_COMMIT)).await? {
        blob.forget(row, BlobId(key.last_uuid())).await?;
    }
    let spared =
        [Tag::Deleted, Tag::Ledger, Tag::Receipt, Tag::Blob, Tag::Stray, Tag::Fence].map(|tag| tag as u8);
    let starts = spared.iter().map(|tag| vec![tag + 1]);
    for (start, &end) in starts.zip(spared[1..].iter().chain([&u8::MAX])) {
        for (key, _) in row.scan_bytes(start..vec![end], Direction::Ascending, CELLS_PER_COMMIT).await? {
            row.remove(&Key::<()>::from_bytes(key));
        }
    }
    Ok(row.written_keys().next().is_some())
}
