//! The log of changes to an account's mail, which IMAP, the search index and live pages follow.
//!
//! - It has one entry for each message, numbered by its last change, so reading it from 0 gives them all.
//! - A deletion stays for a week. The floor says up to where deletions have been forgotten.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use penncloud_common::Result;
use penncloud_common::commands::{Changed, Changes, Watch, Watched};
use penncloud_common::model::{MessageId, MessageState};
use penncloud_common::time::Time;
use serde::{Deserialize, Serialize};

use super::keywords;
use super::mailboxes::MailboxCell;
use crate::Master;
use crate::accounts::{Account, if_user_exists};
use crate::reads::page_size;
use crate::table::{Cell, Key, Row, RowId, cells};

const DELETION_LIFETIME: Duration = Duration::from_hours(7 * 24);
/// Well within a client's patience for a reply.
const WATCH_TIME: Duration = Duration::from_secs(5);

#[derive(Default, Serialize, Deserialize)]
struct Ends {
    floor: u64,
    head: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Deletion(pub MessageId, Time);

cells!(Ends = LogEnds, MessageState = LoggedState, Deletion = LoggedDeletion);

async fn ends(row: &Row) -> Result<Ends> {
    Ok(row.get(&Key::new()).await?.unwrap_or_default())
}

/// Numbers a change. By itself it tells watchers that the mailboxes have changed.
pub async fn advance(row: &mut Row) -> Result<u64> {
    let ends = Ends { head: row.new_id()?, ..ends(row).await? };
    row.put(&Key::new(), &ends);
    Ok(ends.head)
}

/// Makes every follower read afresh, whatever number it has reached.
pub async fn restart(row: &mut Row) -> Result<()> {
    let head = row.new_id()?;
    row.put(&Key::new(), &Ends { floor: head, head });
    Ok(())
}

/// Returns the entry's number, which the message keeps so that its next change can withdraw it.
pub async fn record(row: &mut Row, state: MessageState) -> Result<u64> {
    let changed = advance(row).await?;
    row.put(&Key::new().number(changed), &MessageState { changed, ..state });
    Ok(changed)
}

pub fn withdraw(row: &mut Row, number: u64) {
    row.remove(&Key::<MessageState>::new().number(number));
}

pub async fn record_deletion(row: &mut Row, id: MessageId) -> Result<()> {
    let key = Key::new().number(advance(row).await?);
    row.put(&key, &Deletion(id, row.now()));
    Ok(())
}

/// Forgets up to `limit` old deletions, and returns whether there may be more.
pub async fn trim(row: &mut Row, limit: usize) -> Result<bool> {
    let (oldest, now) = (row.scan(Key::new().first(limit)).await?, row.now());
    let expired: Vec<_> =
        oldest.iter().take_while(|(_, Deletion(_, at))| *at + DELETION_LIFETIME <= now).collect();
    let Some((last, _)) = expired.last() else { return Ok(false) };
    expired.iter().for_each(|(key, _)| row.remove(key));
    let Ends { floor, head } = ends(row).await?;
    row.put(&Key::new(), &Ends { floor: floor.max(last.last_number()), head });
    Ok(true)
}

pub async fn changes(master: Arc<Master>, Changes { user, since, limit }: Changes) -> Result<Changed> {
    read(&master.read_user(&user).await?, since, page_size(limit)).await
}

pub(super) async fn read(row: &Row, since: u64, limit: usize) -> Result<Changed> {
    let Ends { floor, head } = ends(row).await?;
    let present = entries::<MessageState>(row, since, limit).await?;
    let gone = entries::<Deletion>(row, since, limit).await?;
    let reached = full_until(&present, limit).min(full_until(&gone, limit)).min(head);
    Ok(Changed {
        present: until(present, reached).collect(),
        gone: until(gone, reached).map(|Deletion(id, _)| id).collect(),
        mailboxes: MailboxCell::describe_all(row).await?,
        keywords: keywords::all(row).await?,
        ..Changed::new(row.account_id(), reached, head, floor)
    })
}

async fn entries<C: Cell>(row: &Row, since: u64, limit: usize) -> Result<Vec<(Key<C>, C)>> {
    row.scan(Key::new().first(limit).after(Some(&Key::new().number(since)))).await
}

/// The number up to which a scan has missed nothing.
fn full_until<C>(entries: &[(Key<C>, C)], limit: usize) -> u64 {
    entries.get(limit - 1).map_or(u64::MAX, |(key, _)| key.last_number())
}

fn until<C>(entries: Vec<(Key<C>, C)>, number: u64) -> impl Iterator<Item = C> {
    entries.into_iter().take_while(move |(key, _)| key.last_number() <= number).map(|(_, entry)| entry)
}

pub async fn watch(master: Arc<Master>, Watch { run, cursor }: Watch) -> Result<Watched> {
    let (news, is_known) = (master.table.news(), run == Some(master.run));
    if is_known {
        master.scope.until_stop(tokio::time::timeout(WATCH_TIME, news.wait(cursor))).await;
    }
    let (cursor, accounts) = news.after(cursor);
    let mut watched = Watched::new(master.run, cursor);
    let Some(accounts) = accounts.filter(|_| is_known) else { return Ok(Watched { all: true, ..watched }) };
    for account in BTreeSet::from_iter(accounts) {
        let row = master.table.read(RowId::Account(account)).await?;
        watched.users.extend(if_user_exists(Account::of(&row).await)?.map(|account| account.name));
    }
    Ok(watched)
}
