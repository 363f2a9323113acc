//! The commands that store, mark, move and delete messages.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{
    Del, Expunge, Flag, Flagged, MAX_MESSAGE_IDS, Move, Outcome, Put, Refile, Summarize,
};
use penncloud_common::model::{Filed, MessageId, SpecialUse};
use penncloud_common::names::Path;
use penncloud_common::{Error, Result};
use uuid::Uuid;

use super::mailboxes::{self, MailboxCell};
use super::messages::MessageCell;
use super::{completion, outbox, settings};
use crate::Master;
use crate::blobs::Content;
use crate::table::Row;

pub fn bounded(ids: &[MessageId]) -> Result<&[MessageId]> {
    if ids.len() > MAX_MESSAGE_IDS {
        return Err(Error::too_large(format!("a command names at most {MAX_MESSAGE_IDS} messages")));
    }
    Ok(ids)
}

pub async fn put_message(row: &mut Row, put: &Put, content: Content) -> Result<Outcome> {
    if let Some(draft) = &put.draft {
        expunge_at(row, draft).await?;
    }
    match &put.send {
        Some(envelope) if put.automatic && !settings::begin_auto_reply(row, envelope).await? => {}
        Some(envelope) => outbox::enqueue(row, put, envelope, &content).await?,
        None if put.unfiled => return Err(Error::bad_request("a message that is not filed must be sent")),
        None => {}
    }
    if put.unfiled {
        return content.release(row).await.and(Ok(Outcome::new()));
    }
    if put.path.parent().as_str().parse() == Ok(SpecialUse::Sent) {
        completion::remember_recipients(row, put).await?;
    }
    MessageCell::new(row, put, content)?.file_at(row, &put.path, &put.terms).await
}

async fn expunge_at(row: &mut Row, path: &Path) -> Result<bool> {
    let Some((mut mailbox, message)) = MessageCell::at(row, path).await? else { return Ok(false) };
    message.expunge(row, &mut mailbox).await.and(Ok(true))
}

/// Deletes the message with this path, or else the mailbox. Returns whether there was either.
pub async fn delete(row: &mut Row, command: &Del) -> Result<bool> {
    Ok(expunge_at(row, &command.path).await? || mailboxes::delete(row, command).await?)
}

/// Moves the message with the old path, or else the mailbox.
pub async fn rename(row: &mut Row, command: &Move) -> Result<Outcome> {
    let Some((mut mailbox, message)) = MessageCell::at(row, &command.old).await? else {
        return mailboxes::rename(row, command).await;
    };
    message.take_from(row, &mut mailbox).await?;
    message.file_at(row, &command.new, &command.terms).await
}

pub async fn refile(
    row: &mut Row,
    Refile { ids, mailbox, copy, source: only, .. }: &Refile,
) -> Result<Outcome> {
    let mut target = MailboxCell::find(row, mailbox).await?.ok_or(Error::ParentMissing)?;
    let (mut sources, mut filed) = (MailboxCell::by_id(row).await?, Vec::new());
    sources.retain(|&id, _| (*copy || id != target.id) && only.is_none_or(|only| only == id));
    for id in bounded(ids)? {
        let Some(mut message) = MessageCell::with_id(row, *id).await? else { continue };
        let Some(source) = sources.get_mut(&message.mailbox) else { continue };
        let (old_uid, was_junk) = (message.uid, source.special_use() == Some(SpecialUse::Junk));
        if *copy {
            message = message.copy(row).await?;
        } else {
            message.take_from(row, source).await?;
        }
        let is_taken = MessageCell::named(row, &target, &message.name).await?.is_some();
        let name = if is_taken { Uuid::now_v7().to_string() } else { message.name.clone() };
        message.file_in(row, &mut target, name).await?;
        filed.push(Filed { id: message.id, old_uid, uid: message.uid, was_junk });
    }
    Ok(Outcome { count: filed.len(), filed, ..Outcome::new() })
}

pub async fn expunge(row: &mut Row, Expunge { ids, mailbox, flagged, .. }: &Expunge) -> Result<Outcome> {
    let (mut mailbox, mut count) = (MailboxCell::find(row, mailbox).await?.ok_or(Error::FileNotFound)?, 0);
    for id in bounded(ids)? {
        if let Some(message) = MessageCell::with_id(row, *id)
            .await?
            .filter(|found| found.mailbox == mailbox.id && found.flags.contains(*flagged))
        {
            message.expunge(row, &mut mailbox).await?;
            count += 1;
        }
    }
    Ok(Outcome { count, ..Outcome::new() })
}

pub async fn flag(master: Arc<Master>, flag: Flag) -> Result<Flagged> {
    master.change_user(&flag.user.clone(), flag, |row, flag| set_flags(row, flag).boxed()).await
}

pub(super) async fn set_flags(row: &mut Row, flag: &Flag) -> Result<Flagged> {
    let (mut mailboxes, mut left_alone) = (MailboxCell::by_id(row).await?, Vec::new());
    for id in bounded(&flag.ids)? {
        let Some(mut message) = MessageCell::with_id(row, *id).await? else { continue };
        let Some(mailbox) = mailboxes.get_mut(&message.mailbox) else { continue };
        if flag.unchanged_since.is_some_and(|since| message.logged > since) {
            left_alone.push(*id);
            continue;
        }
        message.set_flags(row, mailbox, (message.flags | flag.add).without(flag.remove)).await?;
    }
    Ok(Flagged { left_alone })
}

pub async fn summarize(master: Arc<Master>, command: Summarize) -> Result<()> {
    master.change_user(&command.user.clone(), command, |row, command| set_summary(row, command).boxed()).await
}

async fn set_summary(row: &mut Row, command: &Summarize) -> Result<()> {
    match MessageCell::with_id(row, command.id).await? {
        Some(mut message) if message.summary.is_none() => {
            message.set_summary(row, command.summary.clone()).await
        }
        _ => Ok(()),
    }
}
