//! Messages by id, their conversations, and the log of their changes, at a master.

use crate::ids::{AccountId, RunId};
use crate::message;
use crate::model::{Flags, Mailbox, MessageId, MessageInfo, MessageState, Summary};
use crate::names::{Path, UserName};

/// The most ids in one command.
pub const MAX_MESSAGE_IDS: usize = 500;

message! {
    /// Describes these messages, in the order given. Those that are gone are passed over.
    Messages = "MESSAGES" -> Described {
        fixed { user: UserName, ids: Vec<MessageId> }
    }

    /// What opening this message shows of its conversation, oldest first.
    Thread = "THREAD" -> Described {
        fixed { user: UserName, id: MessageId }
    }

    Described {
        fixed { messages: Vec<MessageInfo> }
    }

    /// Changes flags. Messages that are gone are passed over.
    Flag = "FLAG" -> Flagged {
        fixed { user: UserName, ids: Vec<MessageId> }
        options {
            add: Flags,
            remove: Flags,
            /// Leaves alone those whose last change has a higher number.
            unchanged_since: Option<u64>,
        }
    }

    Flagged {
        options { left_alone: Vec<MessageId> }
    }

    /// The account's keywords, after adding those that are new, as far as there is room.
    Keywords = "KEYWORDS" -> KeywordList {
        fixed { user: UserName, add: Vec<String> }
    }

    KeywordList {
        fixed { names: Vec<String> }
    }

    /// Says whether mail apps are to show a mailbox.
    Subscribe = "SUBSCRIBE" -> () {
        fixed { user: UserName, mailbox: Path, is_subscribed: bool }
    }

    /// Fills in a summary that is missing.
    Summarize = "SUMMARIZE" -> () {
        fixed { user: UserName, id: MessageId, summary: Summary }
    }

    /// The messages whose last change came after `since`, in the order of those changes. From 0, that is all.
    Changes = "CHANGES" -> Changed {
        fixed { user: UserName, since: u64 }
        options { limit: Option<usize> }
    }

    Changed {
        fixed {
            account: AccountId,
            /// The next request's `since`.
            reached: u64,
            /// The account's latest change, which `reached` is on the last page.
            head: u64,
            /// Deletions up to here have been forgotten. If it has risen since a reader's last page, and
            /// past its `since`, that reader must start again from 0.
            floor: u64,
        }
        options {
            present: Vec<MessageState>,
            gone: Vec<MessageId>,
            /// A message in any other mailbox is gone too.
            mailboxes: Vec<Mailbox>,
            keywords: Vec<String>,
        }
    }

    /// Waits a few seconds at most for any user's mail to change at this master. The options are those of
    /// the reply before.
    Watch = "WATCH" -> Watched {
        options { run: Option<RunId>, cursor: u64 }
    }

    Watched {
        fixed { run: RunId, cursor: u64 }
        options {
            users: Vec<UserName>,
            /// The watcher is new or has fallen behind, so anybody's mail may have changed.
            all: bool,
        }
    }
}
