//! The keys of rows and cells. These bytes are on disk: a tag is never renumbered or used again.

use std::marker::PhantomData;
use std::ops::Range;

use penncloud_common::ids::AccountId;
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use serde::Serialize;
use serde::de::DeserializeOwned;
use uuid::Uuid;

use crate::engine::KeyBytes;

pub const ACCOUNT_ROWS: u8 = b'a';
pub const NAME_ROWS: u8 = b'n';

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum RowId {
    /// Everything of one user's.
    Account(AccountId),
    /// Says which account has this name.
    Name(UserName),
    Servers,
    Groups,
    /// What has been shared with the group with this id.
    Group(u64),
    /// Which accounts may have mail waiting.
    Outboxes,
    Lockouts,
    /// How far an unfinished restore has come.
    Restore,
    /// Says that the table is still being moved into this database.
    Arrival,
    /// Secrets that the frontends share.
    Vault,
    Counters,
}

impl RowId {
    pub fn bytes(&self) -> KeyBytes {
        match self {
            Self::Account(account) => [&[ACCOUNT_ROWS], &account.0.to_be_bytes()[..]].concat(),
            Self::Name(name) => [&[NAME_ROWS], name.as_str().as_bytes()].concat(),
            Self::Servers => b"s-servers".into(),
            Self::Groups => b"s-groups".into(),
            Self::Group(group) => [b"g", &group.to_be_bytes()[..]].concat(),
            Self::Outboxes => b"s-outboxes".into(),
            Self::Lockouts => b"s-lockouts".into(),
            Self::Restore => b"s-restore".into(),
            Self::Arrival => b"s-arrival".into(),
            Self::Vault => b"s-vault".into(),
            Self::Counters => b"s-counters".into(),
        }
    }
}

/// The first byte of a cell's key.
#[derive(Clone, Copy)]
pub enum Tag {
    // In an account's row.
    Account = 1,
    Deleted = 2,
    Ledger = 3,
    Session = 4,
    Receipt = 5,
    Blob = 6,
    Upload = 7,
    UploadPart = 8,
    Stray = 9,
    Fence = 10,
    Entry = 16,
    Place = 17,
    Version = 18,
    Properties = 19,
    Lock = 20,
    Grant = 21,
    GrantPointer = 22,
    SharedHint = 23,
    Mailbox = 32,
    DeadMailbox = 33,
    Message = 34,
    MessageByName = 35,
    MessageByDate = 36,
    Outgoing = 37,
    MessageById = 38,
    Conversation = 39,
    ConversationByKey = 40,
    ConversationByDate = 41,
    ConversationCount = 42,
    LogEnds = 43,
    LoggedState = 44,
    LoggedDeletion = 45,
    MailSettings = 46,
    Alias = 47,
    AutoReply = 48,
    Contact = 49,
    ContactCount = 50,
    Recipient = 51,
    UidValidity = 52,
    MailboxName = 56,
    Keywords = 57,
    SendTally = 58,
    // In the other rows.
    NameClaim = 64,
    Cluster = 65,
    Server = 66,
    Member = 67,
    OutboxHint = 68,
    Lockout = 69,
    Group = 70,
    GroupMember = 71,
    Custody = 72,
    RemovedServer = 73,
    SnapshotCount = 74,
    Secret = 75,
    Counter = 76,
    Restoring = 80,
    Arriving = 81,
}

impl Tag {
    pub fn begins(self, key: &[u8]) -> bool {
        key.first() == Some(&(self as u8))
    }
}

/// A value in the table, stored as a MessagePack array. New fields go last, with `#[serde(default)]`.
pub trait Cell: Serialize + DeserializeOwned + Send + Sync {
    const TAG: Tag;
}

macro_rules! cells {
    ($($cell:ty = $tag:ident),* $(,)?) => {$(
        impl $crate::table::Cell for $cell {
            const TAG: $crate::table::Tag = $crate::table::Tag::$tag;
        }
    )*};
}
pub(crate) use cells;

/// The key of a cell of type `C`, or the start that several such keys share. Keys sort part by part.
pub struct Key<C> {
    bytes: KeyBytes,
    cell: PhantomData<fn() -> C>,
}

impl<C: Cell> Key<C> {
    pub fn new() -> Self {
        let mut bytes = Vec::with_capacity(64);
        bytes.push(C::TAG as u8);
        Self::from_bytes(bytes)
    }

    pub fn byte(self, byte: u8) -> Self {
        self.raw(&[byte])
    }

    pub fn number(self, number: u64) -> Self {
        self.raw(&number.to_be_bytes())
    }

    pub fn time(self, time: Time) -> Self {
        // With the sign bit flipped, times before 1970 sort first.
        self.number(time.0.cast_unsigned() ^ 1 << 63)
    }

    pub fn uuid(self, id: Uuid) -> Self {
        self.raw(id.as_bytes())
    }

    /// `text` has no NUL, which ends it.
    pub fn text(self, text: &str) -> Self {
        self.raw(text.as_bytes()).byte(0)
    }

    pub fn raw(mut self, bytes: &[u8]) -> Self {
        self.bytes.extend_from_slice(bytes);
        self
    }
}

impl<C> Key<C> {
    pub fn from_bytes(bytes: KeyBytes) -> Self {
        Self { bytes, cell: PhantomData }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// The last part, which was added by [`Key::number`].
    pub fn last_number(&self) -> u64 {
        self.bytes.last_chunk().map_or(0, |bytes| u64::from_be_bytes(*bytes))
    }

    /// The last part, which was added by [`Key::uuid`].
    pub fn last_uuid(&self) -> Uuid {
        self.bytes.last_chunk().map_or(Uuid::nil(), |bytes| Uuid::from_bytes(*bytes))
    }

    /// Every key that starts with this one.
    pub fn range(&self) -> Range<KeyBytes> {
        let mut end = self.bytes.clone();
        while end.pop_if(|last| *last == u8::MAX).is_some() {}
        *end.last_mut().expect("no tag is 255") += 1;
        self.bytes.clone()..end
    }
}

impl<C> Clone for Key<C> {
    fn clone(&self) -> Self {
        Self::from_bytes(self.bytes.clone())
    }
}

impl<C> PartialEq for Key<C> {
    fn eq(&self, other: &Self) -> bool {
        self.bytes == other.bytes
    }
}
