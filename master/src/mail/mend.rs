//! Builds whole mailboxes from a snapshot's cells and the journal's, which may have gaps between them.
//!
//! Mailboxes and messages are followed by their ids. Each message is then filed again, under the UID that
//! it had, and that makes its indexes, its conversation, its entry in the log and the counts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, HashMap, HashSet};

use penncloud_common::Result;
use penncloud_common::model::{MessageId, SpecialUse};
use penncloud_common::names::{Path, comparable, numbered_name};
use uuid::Uuid;

use super::log::Deletion;
use super::mailboxes::{DeadMailbox, MailboxCell, create_standard_mailboxes};
use super::messages::MessageCell;
use crate::quota::Ledger;
use crate::recover::{Census, Tally};
use crate::table::{Key, Rewrite, Tag, damaged, decode};

/// The cells that filing the messages makes.
pub const INDEXES: [Tag; 9] = [
    Tag::MessageByName,
    Tag::MessageByDate,
    Tag::MessageById,
    Tag::Conversation,
    Tag::ConversationByKey,
    Tag::ConversationByDate,
    Tag::ConversationCount,
    Tag::LogEnds,
    Tag::LoggedState,
];
/// For messages whose mailbox no record names.
const UNKNOWN_MAILBOX: &str = "Recovered";

#[derive(Default)]
pub struct Mending {
    /// Each with the version of the record that last had it; 0 for the snapshot.
    mailboxes: HashMap<u64, (u64, MailboxCell)>,
    /// Likewise, by the message's key.
    versions: HashMap<Vec<u8>, u64>,
}

/// Where a message was last seen.
struct Seen {
    version: u64,
    key: Key<MessageCell>,
    mailbox: u64,
    name: String,
}

impl Mending {
    /// Looks at a cell of a record, and returns whether it has taken it. Records come in order.
    pub fn replay(&mut self, version: u64, key: &[u8], value: Option<&[u8]>) -> Result<bool> {
        if Tag::Message.begins(key) {
            self.versions.insert(key.to_vec(), version);
        } else if let Some(value) = value.filter(|_| Tag::Mailbox.begins(key)) {
            let mailbox: MailboxCell = decode(value)?;
            self.mailboxes.insert(mailbox.id, (version, mailbox));
        }
        Ok(Tag::Mailbox.begins(key))
    }

    pub async fn finish(
        mut self,
        draft: &mut Rewrite,
        census: &mut Census<'_>,
        tally: &mut Tally,
    ) -> Result<()> {
        let mut stored = draft.cells::<MailboxCell>().await?;
        while let Some((_, mailbox)) = stored.next().await? {
            self.mailboxes.entry(mailbox.id).or_insert((0, mailbox));
        }
        let messages = self.sift(draft).await?;
        draft.clear(&INDEXES).await?;
        draft.clear(&[Tag::Mailbox, Tag::DeadMailbox, Tag::LoggedDeletion]).await?;
        Ledger::update(&mut draft.row, |ledger| ledger.mail = 0).await?;
        let mut mailboxes = self.name_mailboxes(draft, &messages, tally).await?;

        // UIDs rise, so the highest came to the name last.
        let mut holders = HashMap::<_, u64>::new();
        for Seen { key, mailbox, name, .. } in messages.values() {
            let holder = holders.entry((*mailbox, name.as_str())).or_default();
            *holder = key.last_number().max(*holder);
        }
        for Seen { key, mailbox, name, .. } in messages.values() {
            let (row, uid) = (&mut draft.row, key.last_number());
            let is_displaced = holders[&(*mailbox, name.as_str())] != uid;
            let mailbox = mailboxes.get_mut(mailbox).ok_or_else(|| damaged("a mailbox has gone"))?;
            let mut message = row.get(key).await?.ok_or_else(|| damaged("a message has gone"))?;
            let may_be_deleted = is_displaced || mailbox.special_use().is_some_and(SpecialUse::is_set_apart);
            if may_be_deleted && census.is_collected(&message.content) {
                row.remove(key);
                continue;
            }
            let name = if is_displaced { Uuid::now_v7().to_string() } else { message.name.clone() };
            let last_uid = std::mem::replace(&mut mailbox.last_uid, (uid as u32).saturating_sub(1));
            message.conversation = 0;
            message.file_in(row, mailbox, name).await?;
            mailbox.last_uid = mailbox.last_uid.max(last_uid);
            census.count(&message.content);
            tally.messages += 1;
            tally.displaced += u64::from(is_displaced);
            draft.step().await?;
        }
        mailboxes.values().for_each(|mailbox| mailbox.save(&mut draft.row));
        Ok(())
    }

    /// Removes what has been deleted, and all but the last cell of each message. Returns those, oldest first.
    async fn sift(&mut self, draft: &mut Rewrite) -> Result<BTreeMap<MessageId, Seen>> {
        let (mut dead, mut cells) = (HashSet::new(), draft.cells::<DeadMailbox>().await?);
        while let Some((key, _)) = cells.next().await? {
            dead.insert(key.last_number());
        }
        self.mailboxes.retain(|id, _| !dead.contains(id));
        let (mut expunged, mut cells) = (HashSet::new(), draft.cells::<Deletion>().await?);
        while let Some((_, deletion)) = cells.next().await? {
            expunged.insert(deletion.0);
        }

        let (mut messages, mut cells) = (BTreeMap::<_, Seen>::new(), draft.cells::<MessageCell>().await?);
        while let Some((key, MessageCell { id, mailbox, name, .. })) = cells.next().await? {
            let version = self.versions.get(key.bytes()).copied().unwrap_or(0);
            let seen = Seen { version, key, mailbox, name: comparable(&name).into_owned() };
            let is_outdated = messages.get(&id).is_some_and(|other| other.version > version);
            if let Some(earlier) = if is_outdated { Some(seen) } else { messages.insert(id, seen) } {
                draft.row.remove(&earlier.key);
                draft.step().await?;
            }
        }
        for (_, deleted) in
            messages.extract_if(.., |id, seen| expunged.contains(id) || dead.contains(&seen.mailbox))
        {
            draft.row.remove(&deleted.key);
            draft.step().await?;
        }
        Ok(messages)
    }

    /// Stores every mailbox, empty and under a path of its own.
    async fn name_mailboxes(
        mut self,
        draft: &mut Rewrite,
        messages: &BTreeMap<MessageId, Seen>,
        tally: &mut Tally,
    ) -> Result<HashMap<u64, MailboxCell>> {
        let (row, path): (_, Path) = (&mut draft.row, UNKNOWN_MAILBOX.parse()?);
        for &Seen { mailbox: id, .. } in messages.values() {
            let unknown = || MailboxCell { id, path: path.clone(), ..MailboxCell::default() };
            self.mailboxes.entry(id).or_insert_with(|| (0, unknown()));
        }
        let mut waiting: Vec<_> = self.mailboxes.into_values().collect();
        waiting.sort_by_key(|(version, mailbox)| (Reverse(*version), mailbox.id));
        let mut waiting: Vec<_> = waiting.into_iter().map(|(_, mailbox)| mailbox).collect();
        let mut named = HashMap::new();
        // Round by round, so that every name goes to its holder before any numbered one is chosen.
        for copy in 1.. {
            for mailbox in std::mem::take(&mut waiting) {
                let path = mailbox.path.parent().child(&numbered_name(mailbox.path.name(), true, copy))?;
                if MailboxCell::find(row, &path).await?.is_some() {
                    waiting.push(mailbox);
                    continue;
                }
                let mailbox = MailboxCell { path, messages: 0, unread: 0, bytes: 0, ..mailbox };
                mailbox.save(row);
                named.insert(mailbox.id, mailbox);
                tally.displaced += u64::from(copy > 1);
            }
            if waiting.is_empty() {
                break;
            }
        }
        create_standard_mailboxes(row).await?;
        for parent in named.values().map(|mailbox| mailbox.path.parent()).filter(|parent| !parent.is_root()) {
            MailboxCell::find_or_make(row, &parent, false).await?;
        }
        Ok(named)
    }
}
