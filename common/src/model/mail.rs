//! Mailboxes, messages and outgoing mail.

use std::ops::BitOr;

use serde::{Deserialize, Serialize};

use super::Extent;
use crate::ids::OutgoingId;
use crate::names::{Path, UserName};
use crate::time::Time;

/// The mailboxes that every account has. Their names are read in any letter case.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum SpecialUse {
    Inbox,
    Drafts,
    Sent,
    Archive,
    Junk,
    Trash,
}

crate::word_field!(SpecialUse, "a standard mailbox" {
    Inbox = "Inbox", Drafts = "Drafts", Sent = "Sent", Archive = "Archive", Junk = "Junk", Trash = "Trash",
});

impl SpecialUse {
    pub const ALL: [Self; 6] =
        [Self::Inbox, Self::Drafts, Self::Sent, Self::Archive, Self::Junk, Self::Trash];

    /// Whether its mail stays out of conversations and searches that do not start from it.
    pub fn is_set_apart(self) -> bool {
        matches!(self, Self::Junk | Self::Trash)
    }

    pub fn path(self) -> Path {
        self.to_string().parse().expect("the standard names are plain words")
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Mailbox {
    /// Stays when the mailbox is renamed.
    pub id: u64,
    pub path: Path,
    pub special_use: Option<SpecialUse>,
    /// While this stays the same, a UID never means another message (RFC 3501, section 2.3.1.1).
    pub uid_validity: u32,
    /// The highest that it has given, or 0.
    pub last_uid: u32,
    pub messages: u64,
    pub unread: u64,
    /// Whether mail apps show it.
    pub is_subscribed: bool,
}

/// A set of the system flags of RFC 3501, section 2.3.2, and of the account's keywords.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Flags(u64);

/// How many different keywords one account can use.
pub const MAX_KEYWORDS: usize = 56;

impl Flags {
    pub const SEEN: Self = Self(1);
    pub const ANSWERED: Self = Self(2);
    pub const FLAGGED: Self = Self(4);
    pub const DELETED: Self = Self(8);
    pub const DRAFT: Self = Self(16);
    /// IMAP's `$Forwarded` keyword.
    pub const FORWARDED: Self = Self(32);
    pub const ALL: Self = Self(u64::MAX);

    /// The keyword at this place in the account's list, which only grows.
    pub fn keyword(place: usize) -> Self {
        Self(if place < MAX_KEYWORDS { 256 << place } else { 0 })
    }

    pub fn contains(self, flags: Self) -> bool {
        self.0 & flags.0 == flags.0
    }

    pub fn without(self, flags: Self) -> Self {
        Self(self.0 & !flags.0)
    }
}

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Correspondent {
    /// May be empty.
    pub name: String,
    pub address: String,
}

/// What a mail list shows, so that it reads no blob. It travels in a request line and is stored in the
/// table: keep it within a few KiB, and add fields only at the end, with `#[serde(default)]`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Summary {
    pub subject: String,
    pub from: Correspondent,
    /// The first few recipients.
    pub to: Vec<Correspondent>,
    /// The start of the readable text.
    pub preview: String,
    pub has_attachments: bool,
    /// A hash of its `Message-ID`, and of those that its `References` and `In-Reply-To` name. Messages
    /// that have any of these in common are one conversation.
    pub key: Option<u64>,
    pub ancestors: Vec<u64>,
    /// The same for two copies of one message, so that an import can tell what the account has already.
    pub digest: u64,
    /// How many of its lines end in LF alone. IMAP gives each a CR, and must say the size beforehand.
    #[serde(default)]
    pub bare_line_ends: u64,
}

/// How many of a summary's `ancestors` count.
pub const MAX_ANCESTORS: usize = 12;

/// Names a message for as long as it exists, wherever it is moved. It is never used again in its account.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct MessageId(pub u64);

impl std::fmt::Display for MessageId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct MessageInfo {
    pub id: MessageId,
    /// Changes when a later message joins two conversations into one.
    pub conversation: u64,
    /// `mailbox/name`.
    pub path: Path,
    pub uid: u32,
    pub size: u64,
    pub received: Time,
    pub flags: Flags,
    /// Missing for a message that was stored by a plain `PUT`, until a frontend fills it in.
    pub summary: Option<Summary>,
}

/// A conversation as one mailbox's list shows it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Conversation {
    /// Its newest message in this mailbox.
    pub latest: MessageInfo,
    /// All its messages in this mailbox, oldest first.
    pub ids: Vec<MessageId>,
    /// Whether one of those is unread.
    pub is_unread: bool,
    /// The rest is of all that opening it shows, which takes in other mailboxes.
    pub count: usize,
    /// Who began it and who wrote last, each once.
    pub senders: Vec<Correspondent>,
    pub is_starred: bool,
    pub has_attachments: bool,
    pub has_draft: bool,
}

/// What can change about a message, as the change log gives it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct MessageState {
    pub id: MessageId,
    /// The id of its mailbox.
    pub mailbox: u64,
    pub uid: u32,
    /// The number of its last change, which is IMAP's MODSEQ.
    pub changed: u64,
    pub flags: Flags,
    pub received: Time,
    /// Part of its summary's digest, or 0 without one. Copies of one message have the same, and the same time.
    pub likeness: u32,
}

/// Where `REFILE` has put a message, or its copy.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Filed {
    pub id: MessageId,
    pub old_uid: u32,
    pub uid: u32,
    pub was_junk: bool,
}

/// The mail domain of a cluster whose operator has set none. Such a cluster asks no DNS server.
pub const DEFAULT_DOMAIN: &str = "penncloud.com";

/// A record that the operator is to publish, and what DNS has now.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct DnsRecord {
    pub name: String,
    pub kind: String,
    pub value: String,
    pub purpose: String,
    pub state: DnsState,
    /// What was found in its place, or why nothing could be.
    pub found: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum DnsState {
    Published,
    Missing,
    Different,
    /// DNS did not answer.
    Unknown,
}

/// Who a message is from and for, as SMTP sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Envelope {
    pub from: String,
    pub recipients: Vec<String>,
}

/// A message in the outbox.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Outgoing {
    pub id: OutgoingId,
    pub sender: UserName,
    /// Where its copy was filed when it was sent. The outbox keeps the bytes even if that copy goes.
    pub path: Path,
    pub subject: String,
    pub from: String,
    /// Those who have neither got it nor been given up.
    pub waiting: Vec<Waiting>,
    pub queued: Time,
    pub attempts: u32,
    pub next_attempt: Time,
    /// Only in the reply to `CLAIM`.
    pub extents: Vec<Extent>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Waiting {
    pub address: String,
    /// Why the last attempt failed; empty before the first.
    pub reason: String,
}

/// Whether an address belongs to one of the cluster's domains.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    Local,
    Remote,
}

crate::word_field!(Reach, "a reach" { Local = "LOCAL", Remote = "REMOTE" });
crate::json_field!(Flags, Summary, MessageId, MessageInfo, Envelope);
