//! `QUEUE` and `RETRY`: all the outboxes as one, for the operator.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{Queue, QueuePage, Retried, Retry};
use penncloud_common::ids::{AccountId, OutgoingId};
use penncloud_common::model::{QueueState, QueuedMail};
use penncloud_common::names::UserName;
use penncloud_common::{Error, Result};

use super::{HINTS_PER_SCAN, Hint, OutgoingCell, outgoing_key, waiting_mail};
use crate::accounts::{Account, if_user_exists};
use crate::table::{Key, Row, RowId};
use crate::{Master, reads};

/// With the most recipients and the longest reasons, this many still fit a reply.
const MAX_PAGE: usize = 200;

/// The accounts that may have mail waiting.
async fn senders(master: &Master) -> Result<Vec<AccountId>> {
    let (hints, mut senders, mut after) = (master.table.read(RowId::Outboxes).await?, Vec::new(), None);
    loop {
        let page = hints.scan(Key::<Hint>::new().first(HINTS_PER_SCAN).after(after.as_ref())).await?;
        senders.extend(page.iter().map(|(key, _)| AccountId(key.last_number())));
        after = page.into_iter().next_back().map(|(key, _)| key);
        if after.is_none() {
            return Ok(senders);
        }
    }
}

/// `None` if the account is deleted.
async fn read_outbox(
    master: &Master,
    account: AccountId,
) -> Result<Option<(Row, UserName, Vec<OutgoingCell>)>> {
    let row = master.table.read(RowId::Account(account)).await?;
    let Some(sender) = if_user_exists(Account::of(&row).await)? else { return Ok(None) };
    let waiting = waiting_mail(&row).await?;
    Ok(Some((row, sender.name, waiting)))
}

pub async fn list(master: Arc<Master>, Queue { limit, after }: Queue) -> Result<QueuePage> {
    let limit = limit.unwrap_or(MAX_PAGE).clamp(1, MAX_PAGE);
    // Ids begin with the time, so the lowest are the oldest.
    let (mut oldest, mut total, mut more) = (BTreeMap::new(), 0, false);
    for account in senders(&master).await? {
        let Some((row, sender, waiting)) = read_outbox(&master, account).await? else { continue };
        total += waiting.len() as u64;
        let unseen = waiting.into_iter().filter(|mail| Some(mail.id) > after);
        for mail in unseen.take(limit + 1) {
            let state = state_of(&master, &row, &mail).await;
            let OutgoingCell { id, waiting, queued, attempts, next_attempt, .. } = mail;
            let sender = sender.clone();
            oldest.insert(id, QueuedMail { id, sender, waiting, queued, attempts, next_attempt, state });
            if oldest.len() > limit {
                oldest.pop_last();
                more = true;
            }
        }
    }
    Ok(QueuePage { total, mail: oldest.into_values().collect(), more })
}

async fn state_of(master: &Master, row: &Row, mail: &OutgoingCell) -> QueueState {
    if mail.is_claimed(master, row.now()) {
        QueueState::Sending
    } else if mail.next_attempt > row.now() {
        QueueState::Deferred
    } else if reads::extents(master, row, &mail.content).await.is_err() {
        QueueState::Unreadable
    } else {
        QueueState::Due
    }
}

pub async fn retry(master: Arc<Master>, Retry { id }: Retry) -> Result<Retried> {
    let (mut count, mut is_found) = (0, id.is_none());
    for account in senders(&master).await? {
        let Some((row, _, waiting)) = read_outbox(&master, account).await? else { continue };
        let ids: Vec<_> =
            waiting.iter().map(|mail| mail.id).filter(|&each| id.is_none_or(|id| id == each)).collect();
        if !ids.is_empty() {
            is_found = true;
            count +=
                master.table.change(row.id().clone(), ids, |row, ids| make_due(row, ids).boxed()).await?;
        }
    }
    if !is_found {
        return Err(Error::conflict("that message is not in the outbox; it may have been delivered"));
    }
    Ok(Retried { count })
}

/// Returns how many were not due yet.
async fn make_due(row: &mut Row, ids: &[OutgoingId]) -> Result<u64> {
    let (now, mut count) = (row.now(), 0);
    for key in ids.iter().copied().map(outgoing_key) {
        if let Some(mail) = row.get(&key).await?.filter(|mail| mail.next_attempt > now) {
            row.put(&key, &OutgoingCell { next_attempt: now, ..mail });
            count += 1;
        }
    }
    Ok(count)
}
