//! Mailboxes. A cell's key is the whole path, and messages are keyed by the mailbox's id, so renaming or
//! deleting a mailbox touches no message.

use std::collections::HashMap;
use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{Del, Dir, Move, Outcome, Subscribe};
use penncloud_common::model::{Mailbox, SpecialUse};
use penncloud_common::names::{Path, comparable};
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::log;
use crate::Master;
use crate::drive::sort_key;
use crate::incarnation::SHORT;
use crate::quota::Ledger;
use crate::table::{Cell, Key, Row, cells};

const MAX_MAILBOXES: usize = 5000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct MailboxCell {
    pub id: u64,
    pub path: Path,
    pub uid_validity: u32,
    pub last_uid: u32,
    pub messages: u64,
    pub unread: u64,
    pub bytes: u64,
    #[serde(default)]
    pub is_unsubscribed: bool,
}

/// Says that there is a mailbox with the same key. The list of mailboxes scans these, which seldom change: a
/// mailbox's own cell changes with each message, and a scan would step over every version that the engine still has.
#[derive(Serialize, Deserialize)]
struct MailboxName;

/// A deleted mailbox whose messages the keeper has yet to purge. Its key is the mailbox's id.
#[derive(Serialize, Deserialize)]
pub struct DeadMailbox;

/// The highest UIDVALIDITY that the account has given.
#[derive(Serialize, Deserialize)]
struct LastValidity(u32);

cells!(
    MailboxCell = Mailbox,
    MailboxName = MailboxName,
    DeadMailbox = DeadMailbox,
    LastValidity = UidValidity
);

/// It starts at the clock, so that a later account of the same name has others.
async fn last_validity(row: &Row) -> Result<u32> {
    let last = row.get(&Key::<LastValidity>::new()).await?;
    Ok(last.map_or_else(|| SHORT.clock(row.now()) as u32, |last| last.0))
}

async fn new_validity(row: &mut Row) -> Result<u32> {
    let validity = last_validity(row).await?.saturating_add(1);
    row.put(&Key::new(), &LastValidity(validity));
    Ok(validity)
}

/// Tells mail apps that the UIDs which they know may now mean other messages.
pub async fn renew_uid_validity(row: &mut Row) -> Result<()> {
    let leapt = SHORT.leap(last_validity(row).await?.into(), row.now());
    row.put(&Key::new(), &LastValidity(leapt as u32));
    for mailbox in MailboxCell::all(row).await? {
        MailboxCell { uid_validity: new_validity(row).await?, ..mailbox }.save(row);
    }
    Ok(())
}

/// With a standard mailbox's name in its own spelling.
fn canonical(path: &Path) -> Result<Path> {
    let (first, rest) = path.as_str().split_once('/').unwrap_or((path.as_str(), ""));
    match first.parse::<SpecialUse>() {
        Ok(standard) => format!("{standard}/{rest}").parse(),
        Err(_) => Ok(path.clone()),
    }
}

/// With a NUL after each name, so that it also starts the keys of the mailboxes beneath.
fn mailbox_key<C: Cell>(canonical: &Path) -> Key<C> {
    canonical.names().fold(Key::new(), |key, name| key.text(&comparable(name)))
}

impl MailboxCell {
    pub async fn find(row: &Row, path: &Path) -> Result<Option<Self>> {
        row.get(&mailbox_key(&canonical(path)?)).await
    }

    async fn all(row: &Row) -> Result<Vec<Self>> {
        let mut mailboxes = Vec::new();
        for (name, MailboxName) in row.scan(Key::new().first(MAX_MAILBOXES)).await? {
            mailboxes.extend(row.get(&Key::<Self>::new().raw(&name.bytes()[1..])).await?);
        }
        Ok(mailboxes)
    }

    pub async fn by_id(row: &Row) -> Result<HashMap<u64, Self>> {
        Ok(Self::all(row).await?.into_iter().map(|mailbox| (mailbox.id, mailbox)).collect())
    }

    /// The standard ones first; then the others by name, each before those beneath it.
    pub async fn describe_all(row: &Row) -> Result<Vec<Mailbox>> {
        let mut mailboxes: Vec<_> = Self::all(row).await?.iter().map(Self::describe).collect();
        mailboxes.sort_by_cached_key(|Mailbox { path, .. }| {
            let standard = path.names().next().and_then(|first| first.parse::<SpecialUse>().ok());
            let names: Vec<_> =
                path.names().map(|name| (sort_key(&comparable(name)), name.to_owned())).collect();
            (standard.is_none(), standard, names)
        });
        Ok(mailboxes)
    }

    /// Missing mailboxes along the path are made, unless `strict`.
    pub async fn find_or_make(row: &mut Row, path: &Path, strict: bool) -> Result<Self> {
        if let Some(mailbox) = Self::find(row, path).await? {
            return Ok(mailbox);
        }
        if strict {
            return Err(Error::ParentMissing);
        }
        log::advance(row).await?;
        let mut room = MAX_MAILBOXES - Self::all(row).await?.len();
        let mut parent: Option<Self> = None;
        for name in canonical(path)?.names() {
            let path = parent.map_or(Path::root(), |parent| parent.path).child(name)?;
            parent = Self::find(row, &path).await?;
            if parent.is_none() {
                room = (room.checked_sub(1)).ok_or_else(|| {
                    Error::too_large(format!("an account has at most {MAX_MAILBOXES} mailboxes"))
                })?;
                let (id, uid_validity) = (row.new_id()?, new_validity(row).await?);
                parent.insert(Self { id, path, uid_validity, ..Self::default() }).save(row);
            }
        }
        parent.ok_or_else(|| Error::bad_request("a message's path is mailbox/name"))
    }

    pub fn save(&self, row: &mut Row) {
        row.put(&mailbox_key(&self.path), &MailboxName);
        self.save_counts(row);
    }

    /// For one that is stored under its path already.
    pub fn save_counts(&self, row: &mut Row) {
        row.put(&mailbox_key(&self.path), self);
    }

    fn describe(&self) -> Mailbox {
        Mailbox {
            id: self.id,
            path: self.path.clone(),
            special_use: self.special_use(),
            uid_validity: self.uid_validity,
            last_uid: self.last_uid,
            messages: self.messages,
            unread: self.unread,
            is_subscribed: !self.is_unsubscribed,
        }
    }

    pub fn special_use(&self) -> Option<SpecialUse> {
        self.path.as_str().parse().ok()
    }

    /// Takes this mailbox and those beneath it out of the table.
    async fn take_family(&self, row: &mut Row) -> Result<Vec<Self>> {
        if self.special_use().is_some() {
            return Err(Error::conflict("a standard mailbox cannot be renamed or deleted"));
        }
        log::advance(row).await?;
        let family = row.scan(mailbox_key::<Self>(&self.path).first(MAX_MAILBOXES)).await?;
        for (key, mailbox) in &family {
            row.remove(key);
            row.remove(&mailbox_key::<MailboxName>(&mailbox.path));
        }
        Ok(family.into_iter().map(|(_, mailbox)| mailbox).collect())
    }
}

pub async fn create_standard_mailboxes(row: &mut Row) -> Result<()> {
    for standard in SpecialUse::ALL {
        MailboxCell::find_or_make(row, &standard.path(), false).await?;
    }
    Ok(())
}

pub async fn mailbox_exists(row: &Row, path: &Path) -> Result<bool> {
    Ok(MailboxCell::find(row, path).await?.is_some())
}

pub async fn unread_in_inbox(row: &Row) -> Result<u64> {
    Ok(MailboxCell::find(row, &SpecialUse::Inbox.path()).await?.map_or(0, |inbox| inbox.unread))
}

pub async fn make_mailbox(row: &mut Row, Dir { path, terms, .. }: &Dir) -> Result<Outcome> {
    let replaced = mailbox_exists(row, path).await?;
    if replaced && terms.exclusive {
        return Err(Error::DirectoryExists);
    }
    make_parent(row, path, terms.strict).await?;
    MailboxCell::find_or_make(row, path, false).await?;
    Ok(Outcome { replaced, ..Outcome::new() })
}

async fn make_parent(row: &mut Row, path: &Path, strict: bool) -> Result<()> {
    if path.is_root() {
        return Err(Error::bad_request("the path is empty"));
    }
    if !path.parent().is_root() {
        MailboxCell::find_or_make(row, &path.parent(), strict).await?;
    }
    Ok(())
}

pub async fn subscribe(master: Arc<Master>, command: Subscribe) -> Result<()> {
    async fn decide(row: &mut Row, Subscribe { mailbox, is_subscribed, .. }: &Subscribe) -> Result<()> {
        let mailbox = MailboxCell::find(row, mailbox).await?.ok_or(Error::FileNotFound)?;
        MailboxCell { is_unsubscribed: !is_subscribed, ..mailbox }.save_counts(row);
        Ok(())
    }
    master.change_user(&command.user.clone(), command, |row, command| decide(row, command).boxed()).await
}

pub async fn delete(row: &mut Row, Del { path, childless, terms, .. }: &Del) -> Result<bool> {
    let Some(mailbox) = MailboxCell::find(row, path).await? else { return Ok(false) };
    for dead in mailbox.take_family(row).await? {
        if *childless && dead.id != mailbox.id {
            return Err(Error::conflict("the mailbox has others beneath it; delete those first"));
        }
        if terms.exclusive && dead.messages > 0 {
            return Err(Error::conflict(format!("{} still has mail in it", dead.path)));
        }
        row.put(&Key::new().number(dead.id), &DeadMailbox);
        Ledger::update(row, |ledger| ledger.mail -= dead.bytes).await?;
    }
    Ok(true)
}

pub async fn rename(row: &mut Row, Move { old, new, terms, .. }: &Move) -> Result<Outcome> {
    let mailbox = MailboxCell::find(row, old).await?.ok_or(Error::NoSuchFile)?;
    let new = canonical(new)?;
    if mailbox_exists(row, &new).await? {
        return Err(Error::DirectoryExists);
    }
    if new.is_within(&mailbox.path) {
        return Err(Error::bad_request("a mailbox cannot be moved into itself"));
    }
    make_parent(row, &new, terms.strict).await?;
    for member in mailbox.take_family(row).await? {
        let path = new.join(&member.path.strip_prefix(&mailbox.path).unwrap_or_default())?;
        MailboxCell { path, ..member }.save(row);
    }
    Ok(Outcome::new())
}
