//! A message's cell, and all that must change with it. Its key is (mailbox id, UID), with indexes by name,
//! date and id. Its bytes never change: moving it gives a new UID, and replacing it a new id too.

use penncloud_common::commands::{Outcome, Put, Terms};
use penncloud_common::model::{Flags, MessageId, MessageInfo, MessageState, Summary};
use penncloud_common::names::{Kind, Path, comparable};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::conversations::{self, Member};
use super::log;
use super::mailboxes::{DeadMailbox, MailboxCell};
use crate::blobs::{Content, Span};
use crate::holders::{Holds, Whereabouts};
use crate::quota::Ledger;
use crate::table::{Key, Row, cells, damaged};

#[derive(Default, Serialize, Deserialize)]
pub struct MessageCell {
    pub mailbox: u64,
    pub uid: u32,
    pub name: String,
    pub id: MessageId,
    /// 0 only until it has first been saved.
    pub conversation: u64,
    /// The number of its entry in the log.
    pub logged: u64,
    received: Time,
    pub flags: Flags,
    pub summary: Option<Summary>,
    pub content: Content,
}

#[derive(Serialize, Deserialize)]
struct ByName(u32);

#[derive(Serialize, Deserialize)]
pub struct ByDate(pub u32);

/// The mailbox and the UID.
#[derive(Serialize, Deserialize)]
struct ById(u64, u32);

cells!(MessageCell = Message, ByName = MessageByName, ByDate = MessageByDate, ById = MessageById);

impl Holds for MessageCell {
    fn spans(&self) -> &[Span] {
        &self.content.0
    }

    async fn whereabouts(&self, row: &Row, _: &Key<Self>) -> Result<Option<Whereabouts>> {
        let path = MailboxCell::by_id(row)
            .await?
            .get(&self.mailbox)
            .map(|mailbox| format!("{}/{}", mailbox.path, self.name));
        Ok(path.map(|path| Whereabouts { path, kind: Kind::Email, aside: None }))
    }
}

fn message_key(mailbox: u64, uid: u32) -> Key<MessageCell> {
    Key::new().number(mailbox).number(uid.into())
}

fn name_key(mailbox: u64, name: &str) -> Key<ByName> {
    Key::new().number(mailbox).text(&comparable(name))
}

fn id_key(id: MessageId) -> Key<ById> {
    Key::new().number(id.0)
}

impl MessageCell {
    /// It is in the table once it has been filed.
    pub fn new(row: &mut Row, put: &Put, content: Content) -> Result<Self> {
        let (id, received) = (MessageId(row.new_id()?), put.modified.unwrap_or(row.now()));
        Ok(Self { id, received, flags: put.flags, summary: put.summary.clone(), content, ..Self::default() })
    }

    /// Likewise. It shares the blobs.
    pub async fn copy(self, row: &mut Row) -> Result<Self> {
        let (id, content) = (MessageId(row.new_id()?), self.content.share(row).await?);
        Ok(Self { id, conversation: 0, logged: 0, content, ..self })
    }

    pub async fn with_uid(row: &Row, mailbox: u64, uid: u32) -> Result<Self> {
        row.get(&message_key(mailbox, uid))
            .await?
            .ok_or_else(|| damaged(format!("message {uid} is only in an index")))
    }

    /// It may be in a mailbox that has been deleted.
    pub async fn with_id(row: &Row, id: MessageId) -> Result<Option<Self>> {
        match row.get(&id_key(id)).await? {
            Some(ById(mailbox, uid)) => Self::with_uid(row, mailbox, uid).await.map(Some),
            None => Ok(None),
        }
    }

    pub async fn named(row: &Row, mailbox: &MailboxCell, name: &str) -> Result<Option<Self>> {
        match row.get(&name_key(mailbox.id, name)).await? {
            Some(ByName(uid)) => Self::with_uid(row, mailbox.id, uid).await.map(Some),
            None => Ok(None),
        }
    }

    pub async fn at(row: &Row, path: &Path) -> Result<Option<(MailboxCell, Self)>> {
        let Some(mailbox) = MailboxCell::find(row, &path.parent()).await? else { return Ok(None) };
        Ok(Self::named(row, &mailbox, path.name()).await?.map(|message| (mailbox, message)))
    }

    pub fn describe(&self, mailbox: &MailboxCell) -> Result<MessageInfo> {
        let Self { id, conversation, uid, received, flags, .. } = *self;
        let (path, size) = (mailbox.path.child(&self.name)?, self.content.size());
        Ok(MessageInfo { id, conversation, path, uid, size, received, flags, summary: self.summary.clone() })
    }

    fn date_key(&self) -> Key<ByDate> {
        Key::new().number(self.mailbox).time(self.received).number(self.id.0)
    }

    fn unread(&self) -> u64 {
        u64::from(!self.flags.contains(Flags::SEEN))
    }

    /// Writes the cell, its entry in the log, and its place in a conversation.
    async fn save(&mut self, row: &mut Row) -> Result<()> {
        let Self { id, mailbox, uid, flags, received, .. } = *self;
        let summary = self.summary.as_ref();
        let key = summary.and_then(|summary| summary.key);
        let has_attachments = summary.is_some_and(|summary| summary.has_attachments);
        let likeness = summary.map_or(0, |summary| summary.digest as u32);
        let member = Member { received, id, mailbox, uid, flags, key, has_attachments };
        if self.conversation == 0 {
            let joined = conversations::join(row, member, summary).await?;
            self.conversation = joined.conversation;
            for Member { mailbox, uid, .. } in joined.adopted {
                let adopted =
                    Self { conversation: self.conversation, ..Self::with_uid(row, mailbox, uid).await? };
                row.put(&message_key(mailbox, uid), &adopted);
            }
        } else {
            conversations::replace(row, self.conversation, id, Some(member)).await?;
        }
        if self.logged > 0 {
            log::withdraw(row, self.logged);
        }
        self.logged =
            log::record(row, MessageState { id, mailbox, uid, changed: 0, flags, received, likeness })
                .await?;
        row.put(&message_key(mailbox, uid), self);
        Ok(())
    }

    pub async fn set_flags(&mut self, row: &mut Row, mailbox: &mut MailboxCell, flags: Flags) -> Result<()> {
        if flags == self.flags {
            return Ok(());
        }
        mailbox.unread -= self.unread();
        self.flags = flags;
        mailbox.unread += self.unread();
        mailbox.save_counts(row);
        self.save(row).await
    }

    /// Only now can it find its conversation.
    pub async fn set_summary(&mut self, row: &mut Row, summary: Summary) -> Result<()> {
        conversations::replace(row, self.conversation, self.id, None).await?;
        (self.conversation, self.summary) = (0, Some(summary));
        self.save(row).await
    }

    fn unlist(&self, row: &mut Row) {
        row.remove(&message_key(self.mailbox, self.uid));
        row.remove(&name_key(self.mailbox, &self.name));
        row.remove(&self.date_key());
    }

    /// The first half of a move or a deletion.
    pub async fn take_from(&self, row: &mut Row, mailbox: &mut MailboxCell) -> Result<()> {
        self.unlist(row);
        mailbox.messages -= 1;
        mailbox.unread -= self.unread();
        mailbox.bytes -= self.content.size();
        mailbox.save_counts(row);
        Ledger::update(row, |ledger| ledger.mail -= self.content.size()).await
    }

    /// `name` is free in that mailbox.
    pub async fn file_in(&mut self, row: &mut Row, mailbox: &mut MailboxCell, name: String) -> Result<()> {
        mailbox.last_uid =
            mailbox.last_uid.checked_add(1).ok_or_else(|| Error::too_large("the mailbox has no UID left"))?;
        (self.mailbox, self.uid, self.name) = (mailbox.id, mailbox.last_uid, name);
        self.save(row).await?;
        row.put(&name_key(mailbox.id, &self.name), &ByName(self.uid));
        row.put(&self.date_key(), &ByDate(self.uid));
        row.put(&id_key(self.id), &ById(mailbox.id, self.uid));
        mailbox.messages += 1;
        mailbox.unread += self.unread();
        mailbox.bytes += self.content.size();
        mailbox.save_counts(row);
        Ledger::update(row, |ledger| ledger.mail += self.content.size()).await
    }

    /// Files it under `path`, in place of any message that has that name.
    pub async fn file_at(mut self, row: &mut Row, path: &Path, terms: &Terms) -> Result<Outcome> {
        let mut mailbox = MailboxCell::find_or_make(row, &path.parent(), terms.strict).await?;
        let existing = Self::named(row, &mailbox, path.name()).await?;
        let replaced = existing.is_some();
        if let Some(existing) = existing {
            if terms.exclusive {
                return Err(Error::NameTaken);
            }
            existing.expunge(row, &mut mailbox).await?;
        }
        self.file_in(row, &mut mailbox, path.name().to_owned()).await?;
        Ok(Outcome { message: Some(self.describe(&mailbox)?), replaced, ..Outcome::new() })
    }

    pub async fn expunge(self, row: &mut Row, mailbox: &mut MailboxCell) -> Result<()> {
        self.take_from(row, mailbox).await?;
        self.forget(row).await
    }

    async fn forget(self, row: &mut Row) -> Result<()> {
        row.remove(&id_key(self.id));
        conversations::replace(row, self.conversation, self.id, None).await?;
        log::withdraw(row, self.logged);
        log::record_deletion(row, self.id).await?;
        self.content.release(row).await
    }
}

/// Takes up to `limit` messages of a deleted mailbox out of the table, and returns whether there may be more.
pub async fn purge(row: &mut Row, limit: usize) -> Result<bool> {
    let Some((dead, DeadMailbox)) = row.scan(Key::new().first(1)).await?.pop() else { return Ok(false) };
    let messages = row.scan(Key::<MessageCell>::new().number(dead.last_number()).first(limit)).await?;
    if messages.len() < limit {
        row.remove(&dead);
    }
    for (_, message) in messages {
        message.unlist(row);
        message.forget(row).await?;
    }
    Ok(true)
}
