//! Mail on its way out. A cell in the sender's row holds the bytes and the recipients still waiting;
//! a frontend claims it, delivers, and settles.
//!
//! A hint in a shared row says which accounts to look at. It is written before the mail is committed, and
//! removed only when the outbox is empty and no commit that it announced can still be on its way.

pub mod queue;

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::commands::{CLAIM_TIME, Claim, MAX_IN_HAND, Outbox, OutgoingMail, Put, Settle};
use penncloud_common::ids::{AccountId, OutgoingId, RunId};
use penncloud_common::model::{Envelope, Outgoing, Waiting};
use penncloud_common::names::{Kind, Path, UserName};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::accounts::{Account, if_user_exists};
use crate::blobs::{Content, Span};
use crate::engine::Direction;
use crate::holders::{Holds, Whereabouts};
use crate::journal::Unsent;
use crate::recover::Census;
use crate::table::{Key, Row, RowId, Table, cells};
use crate::{Master, reads};

const MAX_WAITING_MESSAGES: usize = 1000;
const MAX_REASON_BYTES: usize = 500;
const HINTS_PER_SCAN: usize = 256;
/// A hint younger than this is not written again.
const HINT_FRESH_TIME: Duration = Duration::from_mins(5);
const HINT_LIFETIME: Duration = Duration::from_mins(20);

#[derive(Clone, Serialize, Deserialize)]
pub struct OutgoingCell {
    id: OutgoingId,
    path: Path,
    subject: String,
    from: String,
    waiting: Vec<Waiting>,
    queued: Time,
    attempts: u32,
    next_attempt: Time,
    /// Who is delivering it, and until when.
    claim: Option<(RunId, Time)>,
    content: Content,
}

/// When an account last announced mail.
#[derive(Serialize, Deserialize)]
struct Hint(Time);

cells!(OutgoingCell = Outgoing, Hint = OutboxHint);

impl Holds for OutgoingCell {
    fn spans(&self) -> &[Span] {
        &self.content.0
    }

    async fn whereabouts(&self, _: &Row, _: &Key<Self>) -> Result<Option<Whereabouts>> {
        Ok(Some(Whereabouts { path: self.path.to_string(), kind: Kind::Email, aside: Some("in the outbox") }))
    }
}

fn outgoing_key(id: OutgoingId) -> Key<OutgoingCell> {
    Key::new().uuid(id.0)
}

async fn waiting_mail(row: &Row) -> Result<Vec<OutgoingCell>> {
    Ok(row.scan(Key::new().first(MAX_WAITING_MESSAGES)).await?.into_iter().map(|(_, mail)| mail).collect())
}

impl OutgoingCell {
    fn is_claimed(&self, master: &Master, now: Time) -> bool {
        self.claim.is_some_and(|(run, until)| until > now && master.servers.may_be_running(run))
    }

    fn is_free_for(&self, Claim { holder, in_hand, .. }: &Claim, master: &Master, now: Time) -> bool {
        // A full list says nothing about older mail.
        let would_be_listed = || in_hand.len() < MAX_IN_HAND || in_hand.iter().any(|&id| id < self.id);
        let is_lost = self.claim.is_some_and(|(run, _)| run == *holder) && would_be_listed();
        (is_lost || !self.is_claimed(master, now)) && !in_hand.contains(&self.id)
    }

    fn describe(self, sender: UserName) -> Outgoing {
        let Self { id, path, subject, from, waiting, queued, attempts, next_attempt, .. } = self;
        Outgoing {
            id,
            sender,
            path,
            subject,
            from,
            waiting,
            queued,
            attempts,
            next_attempt,
            extents: Vec::new(),
        }
    }
}

pub async fn announce_outgoing(master: &Master, user: &UserName) -> Result<()> {
    let key = Key::new().number(master.account_id(user).await?.0);
    let hints = master.table.read(RowId::Outboxes).await?;
    match hints.get(&key).await? {
        Some(Hint(announced)) if announced + HINT_FRESH_TIME > hints.now() => Ok(()),
        _ => master.table.set(RowId::Outboxes, key, Some(Hint(hints.now()))).await,
    }
}

/// Writes the hint of an account that has mail waiting, as after a restore: a backup has no hints.
pub async fn announce_waiting(table: &Table, row: &Row) -> Result<()> {
    if waiting_mail(row).await?.is_empty() {
        return Ok(());
    }
    table.set(RowId::Outboxes, Key::new().number(row.account_id().0), Some(Hint(row.now()))).await
}

pub async fn enqueue(row: &mut Row, put: &Put, envelope: &Envelope, content: &Content) -> Result<()> {
    if envelope.recipients.is_empty() {
        return Err(Error::bad_request("a message needs a recipient"));
    }
    let all = Key::<OutgoingCell>::new().range();
    if row.scan_bytes(all, Direction::Ascending, MAX_WAITING_MESSAGES).await?.len() == MAX_WAITING_MESSAGES {
        return Err(Error::too_large(format!(
            "at most {MAX_WAITING_MESSAGES} messages can wait in an outbox"
        )));
    }
    let waiting =
        envelope.recipients.iter().map(|address| Waiting { address: address.clone(), reason: String::new() });
    let mail = OutgoingCell {
        id: OutgoingId::generate(),
        path: put.path.clone(),
        subject: put.summary.as_ref().map(|summary| summary.subject.clone()).unwrap_or_default(),
        from: envelope.from.clone(),
        waiting: waiting.collect(),
        queued: row.now(),
        attempts: 0,
        next_attempt: row.now(),
        claim: None,
        content: content.share(row).await?,
    };
    row.put(&outgoing_key(mail.id), &mail);
    Ok(())
}

pub async fn outbox(master: Arc<Master>, Outbox { user }: Outbox) -> Result<OutgoingMail> {
    let mail = waiting_mail(&master.read_user(&user).await?).await?;
    Ok(OutgoingMail::new(mail.into_iter().map(|mail| mail.describe(user.clone())).collect()))
}

pub async fn claim(master: Arc<Master>, claim: Claim) -> Result<OutgoingMail> {
    let mut claimed = Vec::new();
    match claim_due(&master, &claim, &mut claimed).await {
        Err(error) if claimed.is_empty() => Err(error),
        // What is claimed must go out. A lasting fault shows in a later reply.
        _ => Ok(OutgoingMail::new(claimed)),
    }
}

async fn claim_due(master: &Master, claim: &Claim, claimed: &mut Vec<Outgoing>) -> Result<()> {
    if master.restore.is_under_way() {
        return Ok(());
    }
    let hints = master.table.read(RowId::Outboxes).await?;
    let mut after = None;
    loop {
        let page = hints.scan(Key::<Hint>::new().first(HINTS_PER_SCAN).after(after.as_ref())).await?;
        for (key, Hint(announced)) in &page {
            let row = master.table.read(RowId::Account(AccountId(key.last_number()))).await?;
            let sender = if_user_exists(Account::of(&row).await)?;
            let waiting = if sender.is_some() { waiting_mail(&row).await? } else { Vec::new() };
            if waiting.is_empty() && *announced + HINT_LIFETIME < hints.now() {
                let stale = (key.clone(), *announced);
                master
                    .table
                    .change(RowId::Outboxes, stale, |row, (key, seen)| drop_hint(row, key, *seen).boxed())
                    .await?;
            }
            if let Some(sender) = sender {
                claim_from(master, &row, sender.name, waiting, claim, claimed).await?;
            }
        }
        after = page.into_iter().next_back().map(|(key, _)| key);
        if after.is_none() || claimed.len() >= claim.limit {
            return Ok(());
        }
    }
}

async fn drop_hint(row: &mut Row, key: &Key<Hint>, seen: Time) -> Result<()> {
    if row.get(key).await?.is_some_and(|Hint(announced)| announced == seen) {
        row.remove(key);
    }
    Ok(())
}

async fn claim_from(
    master: &Master,
    row: &Row,
    sender: UserName,
    waiting: Vec<OutgoingCell>,
    claim: &Claim,
    claimed: &mut Vec<Outgoing>,
) -> Result<()> {
    let due = waiting
        .into_iter()
        .filter(|mail| mail.next_attempt <= row.now() && mail.is_free_for(claim, master, row.now()));
    for mail in due {
        if claimed.len() == claim.limit {
            break;
        }
        // Mail whose nodes are down waits for them, unclaimed.
        let Ok(extents) = reads::extents(master, row, &mail.content).await else { continue };
        let taking = (mail.clone(), claim.holder);
        if master
            .table
            .change(row.id().clone(), taking, |row, (seen, holder)| take(row, seen, *holder).boxed())
            .await?
        {
            claimed.push(Outgoing { extents, ..mail.describe(sender.clone()) });
        }
    }
    Ok(())
}

/// Claims the mail unless somebody has touched it since it was `seen`.
async fn take(row: &mut Row, seen: &OutgoingCell, holder: RunId) -> Result<bool> {
    let is_as_seen = |mail: &OutgoingCell| {
        (mail.claim, mail.attempts, &mail.waiting) == (seen.claim, seen.attempts, &seen.waiting)
    };
    let Some(mail) = row.get(&outgoing_key(seen.id)).await?.filter(is_as_seen) else { return Ok(false) };
    row.put(&outgoing_key(seen.id), &OutgoingCell { claim: Some((holder, row.now() + CLAIM_TIME)), ..mail });
    Ok(true)
}

pub async fn settle(master: Arc<Master>, settle: Settle) -> Result<()> {
    async fn decide(row: &mut Row, settle: &Settle) -> Result<Unsent> {
        record_attempt(row, settle).await?;
        Unsent::of(row, &settle.user).await
    }
    let record =
        master.change_user(&settle.user.clone(), settle, |row, settle| decide(row, settle).boxed()).await?;
    // Or a recovery would send the mail again.
    record.send(&master).await;
    Ok(())
}

/// For `recover`: drops the mail whose bytes have been collected, since it was sent. Returns how much is left.
pub async fn keep_outgoing(row: &mut Row, census: &mut Census<'_>) -> Result<u64> {
    let mut kept = 0;
    for (key, mail) in row.scan(Key::<OutgoingCell>::new().first(usize::MAX)).await? {
        if census.is_collected(&mail.content) {
            row.remove(&key);
        } else {
            census.count(&mail.content);
            kept += 1;
        }
    }
    Ok(kept)
}

async fn record_attempt(row: &mut Row, settle: &Settle) -> Result<()> {
    let key = outgoing_key(settle.id);
    let Some(mut mail) = row.get(&key).await? else { return Ok(()) };
    mail.waiting.retain(|waiting| !settle.finished.contains(&waiting.address));
    if mail.waiting.is_empty() {
        row.remove(&key);
        return mail.content.release(row).await;
    }
    for waiting in &mut mail.waiting {
        if let Some(Waiting { reason, .. }) =
            settle.deferred.iter().find(|deferred| deferred.address == waiting.address)
        {
            waiting.reason = reason[..reason.floor_char_boundary(MAX_REASON_BYTES)].to_owned();
        }
    }
    if let Some(retry) = settle.retry {
        mail.attempts += u32::from(mail.claim.take().is_some());
        mail.next_attempt = retry;
    }
    row.put(&key, &mail);
    Ok(())
}
