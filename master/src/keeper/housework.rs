//! The keeper's housework in the table: what has expired or been deleted leaves it, in bounded commits
//! that take their turn among the users' own.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use penncloud_common::Result;
use penncloud_common::ids::{AccountId, BlobId};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::time::Time;

use crate::accounts::{Deleted, Lockout, Session};
use crate::blobs::Blob;
use crate::engine::Direction;
use crate::receipts::Keep;
use crate::table::{Cell, Key, Row, RowId, Table, Tag};
use crate::uploads::Upload;
use crate::{Master, drive, mail};

const ROUND_INTERVAL: Duration = Duration::from_mins(5);
const CELLS_PER_COMMIT: usize = 256;

pub struct Housework {
    master: Arc<Master>,
    /// The last account of the present round.
    done: Option<AccountId>,
}

impl Housework {
    pub fn new(master: Arc<Master>) -> Self {
        Self { master, done: None }
    }
}

impl Job for Housework {
    const NAME: &'static str = "expiry";

    async fn step(&mut self) -> Result<Next> {
        let Some(_open) = self.master.restore.keep_off().await else {
            return Ok(Next::After(ROUND_INTERVAL));
        };
        let table = &self.master.table;
        // Moved on first, so that one damaged row does not hold up the others.
        self.done = table.accounts(self.done, 1).await?.pop();
        match self.done {
            Some(account) => tidy_account(table, account).await.and(Ok(Next::Now)),
            None => {
                expire(table, &RowId::Lockouts, Key::<Lockout>::new(), |lockout| lockout.expires).await?;
                Ok(Next::After(ROUND_INTERVAL))
            }
        }
    }
}

pub async fn tidy_account(table: &Table, account: AccountId) -> Result<()> {
    let id = &RowId::Account(account);
    for keep in Keep::ALL {
        expire(table, id, keep.receipts(), |receipt| receipt.expires).await?;
    }
    if table.read(id.clone()).await?.get(&Key::<Deleted>::new()).await?.is_some() {
        return repeat(table, id, |row| empty_row(row).boxed()).await;
    }
    expire(table, id, Key::<Session>::new(), |session| session.expires).await?;
    expire(table, id, Key::<drive::LockCell>::new(), |lock| lock.expires).await?;
    expire(table, id, Key::<mail::AutoReply>::new(), |reply| reply.expires).await?;
    expire(table, id, Key::<mail::Recipient>::new(), |recipient| recipient.expires).await?;
    sweep(table, id, |row, after| expire_uploads(row, after).boxed()).await?;
    sweep(table, id, |row, after| drive::expire_versions(row, after, CELLS_PER_COMMIT).boxed()).await?;
    repeat(table, id, |row| drive::expire_trash(row, CELLS_PER_COMMIT).boxed()).await?;
    repeat(table, id, |row| drive::purge(row, CELLS_PER_COMMIT).boxed()).await?;
    repeat(table, id, |row| mail::trim_log(row, CELLS_PER_COMMIT).boxed()).await?;
    repeat(table, id, |row| mail::purge(row, CELLS_PER_COMMIT).boxed()).await
}

/// Commits `step` until it says that there is no more.
async fn repeat(table: &Table, id: &RowId, step: fn(&mut Row) -> BoxFuture<'_, Result<bool>>) -> Result<()> {
    while table.change(id.clone(), step, |row, step| step(row)).await? {}
    Ok(())
}

/// Commits `step`, each time from the key where it stopped, until it returns none.
async fn sweep<C: 'static, F>(table: &Table, id: &RowId, step: F) -> Result<()>
where
    F: for<'a> Fn(&'a mut Row, Option<&'a Key<C>>) -> BoxFuture<'a, Result<Option<Key<C>>>>
        + Clone
        + Send
        + Sync
        + 'static,
{
    let mut after = None;
    loop {
        after = table
            .change(id.clone(), (step.clone(), after), |row, (step, after)| step(row, after.as_ref()))
            .await?;
        if after.is_none() {
            return Ok(());
        }
    }
}

async fn expire<C: Cell + 'static>(
    table: &Table,
    id: &RowId,
    cells: Key<C>,
    expiry: fn(&C) -> Time,
) -> Result<()> {
    sweep(table, id, move |row, after| {
        let scan = cells.first(CELLS_PER_COMMIT).after(after);
        Box::pin(async move {
            let (mut found, now) = (row.scan(scan).await?, row.now());
            found.iter().filter(|(_, cell)| expiry(cell) <= now).for_each(|(key, _)| row.remove(key));
            Ok(found.pop().map(|(key, _)| key))
        })
    })
    .await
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
