//! Changes to what files and messages exist. Each makes three hops:
//!
//! 1. [`Ask`]`<C>` at a master, which answers with a [`Route`];
//! 2. `C` at that storage node;
//! 3. [`Report`]`<C>` from the node to a master, which commits and answers with the journal record.

use crate::ids::{AccountId, RequestId, ServerNumber, UploadId};
use crate::model::{
    Clash, Condition, Entry, Envelope, Filed, Flags, Labels, MessageId, MessageInfo, NewBlob, Node, Owner,
    Resumable, Splice, Summary, UploadState, Via,
};
use crate::names::{Kind, Path, Url, UserName};
use crate::time::Time;
use crate::wire::{Command, Line, Message, parse_next};
use crate::{Result, message};

pub trait Change: Command<Reply = Outcome> + Clone {
    /// The verb that commits it.
    const REPORT: &'static str;

    /// Whose row it changes.
    fn user(&self) -> &UserName;
    fn terms(&self) -> &Terms;
    fn terms_mut(&mut self) -> &mut Terms;
}

macro_rules! changes {
    ($($name:ident = $verb:literal $({ $($overrides:item)* })?;)*) => {$(
        impl Command for $name {
            const VERB: &'static str = $verb;
            $($($overrides)*)?
            type Reply = Outcome;
        }

        impl Change for $name {
            const REPORT: &'static str = concat!("S", $verb);

            fn user(&self) -> &UserName {
                &self.user
            }

            fn terms(&self) -> &Terms {
                &self.terms
            }

            fn terms_mut(&mut self) -> &mut Terms {
                &mut self.terms
            }
        }
    )*};
}

changes! {
    Put = "PUT" { const HAS_CONTENT: bool = true; };
    Del = "DEL";
    Move = "MOVE";
    Dir = "DIR" { const LAST_FIELD_DEFAULT: Option<&'static str> = Some("FOLDER"); };
    Duplicate = "COPY";
    Restore = "RESTORE";
    Purge = "PURGE";
    Revert = "REVERT";
    Prune = "PRUNE";
    Unshare = "UNSHARE";
    Refile = "REFILE";
    Expunge = "EXPUNGE";
    Unreg = "UNREG";
}

message! {
    /// The conditions of a change, which the master checks in the commit.
    Terms {
        options {
            request: Option<RequestId>,
            /// Refuse if the name is taken, where the plain form would replace it or do nothing.
            exclusive: bool,
            /// Refuse if something is missing: the parent folder, or what is to be deleted.
            strict: bool,
            /// Refuse unless the file or folder has one of these ETags; `*` is any.
            if_match: Vec<String>,
            /// Refuse if it has one of these.
            if_none_match: Vec<String>,
            /// Refuse if it was modified in a later second.
            unmodified_since: Option<Time>,
            /// WebDAV's `If`: refuse unless every condition of one list holds. Naming a lock's token in
            /// any of them lets the change past that lock.
            if_any: Vec<Vec<Condition>>,
            /// If the name is taken, take the next free one.
            keep_both: bool,
            /// For `MOVE` and `COPY`: even a folder in the way, or a file in a folder's way, goes to the trash.
            overwrite: bool,
            /// For `PUT` and `DEL`: what is replaced or deleted is no version, and does not go to the trash.
            permanent: bool,
            via: Option<Via>,
        }
    }

    /// Without `blob`, the node cuts the content into blobs and places them itself.
    Put {
        fixed { user: UserName, path: Path, kind: Kind }
        options {
            blob: Option<NewBlob>,
            /// The upload that this blob continues, at `offset`.
            upload: Option<UploadId>,
            offset: u64,
            /// The upload goes on after this blob, so the file gets no name yet.
            more: bool,
            /// A file's modification time, or when a message was received.
            modified: Option<Time>,
            /// Keeps some of the file's old bytes.
            splice: Option<Splice>,
            /// For a new file.
            labels: Labels,
            flags: Flags,
            summary: Option<Summary>,
            /// Also puts the message in the outbox, in the same commit.
            send: Option<Envelope>,
            /// With `send`: how many recipients count toward the sender's hourly limit.
            outside: u32,
            /// Remembers the request id for longer than the outbox retries, so that it is delivered once.
            delivery: bool,
            /// It is what the outbox hands back to a sender, which a full account takes too.
            returned: bool,
            /// With `send`: it goes to the outbox only, and no mailbox keeps it.
            unfiled: bool,
            /// With `send`: it is an automatic reply, and is dropped if its recipient has had one this week.
            automatic: bool,
            /// The same commit deletes this message, which was the draft of the new one.
            draft: Option<Path>,
        }
        groups { terms: Terms }
    }

    /// A file or folder goes to the trash. A message or mailbox is gone for good.
    Del {
        fixed { user: UserName, path: Path, kind: Kind }
        options {
            /// Refuse a mailbox that has others beneath it.
            childless: bool,
            /// Take a folder for missing.
            only_file: bool,
        }
        groups { terms: Terms }
    }

    Move {
        fixed { user: UserName, old: Path, new: Path, kind: Kind }
        options { drop_labels: bool }
        groups { terms: Terms }
    }

    Dir {
        fixed { user: UserName, path: Path, kind: Kind }
        groups { terms: Terms }
    }

    /// Copies a file, sharing its blobs, or makes an empty copy of a folder. Dead properties go along.
    Duplicate {
        fixed { user: UserName, old: Path, new: Path }
        groups { terms: Terms }
    }

    /// Puts the entry with this id back from the trash. If its name has been taken, it gets the next free one.
    Restore {
        fixed { user: UserName, id: u64 }
        groups { terms: Terms }
    }

    /// Deletes the entry with this id from the trash for good. Without one it takes the oldest thousand.
    /// The outcome's entry is the trash, whose `children` are what is left.
    Purge {
        fixed { user: UserName }
        options { id: Option<u64> }
        groups { terms: Terms }
    }

    /// Makes an earlier version the file's content, and keeps the present one as a version.
    Revert {
        fixed { user: UserName, path: Path, version: u64 }
        groups { terms: Terms }
    }

    /// Deletes an earlier version for good.
    Prune {
        fixed { user: UserName, path: Path, version: u64 }
        groups { terms: Terms }
    }

    /// Ends a share or a link.
    Unshare {
        fixed { user: UserName, grant: u64 }
        groups { terms: Terms }
    }

    /// Moves messages to a mailbox that exists. Those that are gone, or are there already, are passed over.
    Refile {
        fixed { user: UserName, ids: Vec<MessageId>, mailbox: Path }
        options {
            /// Files copies, which share the blobs, also of those that are there already.
            copy: bool,
            /// Only those that are still in the mailbox with this id.
            source: Option<u64>,
        }
        groups { terms: Terms }
    }

    /// Deletes for good those of these messages that are in the mailbox.
    Expunge {
        fixed { user: UserName, ids: Vec<MessageId>, mailbox: Path }
        options {
            /// Only those that still have these flags.
            flagged: Flags,
        }
        groups { terms: Terms }
    }

    /// Deletes an account and all that it holds.
    Unreg {
        fixed { user: UserName }
        groups { terms: Terms }
    }

    /// What a change did.
    Outcome {
        options {
            /// The file or folder as it is now. Whoever may only drop files is not told.
            entry: Option<Entry>,
            /// Where `RESTORE` put it.
            path: Option<Path>,
            message: Option<MessageInfo>,
            /// Whether something had the name before.
            replaced: bool,
            /// How many messages `REFILE` moved or `EXPUNGE` deleted; after a splice, the file's extents.
            count: usize,
            filed: Vec<Filed>,
        }
    }

    /// What the asker knows that bears on the choice of nodes.
    Wishes {
        options {
            /// The whole content's length, if known, so that a hopeless upload is refused at once.
            size: u64,
            avoid: Vec<ServerNumber>,
            first: Option<ServerNumber>,
        }
    }

    Route {
        fixed { url: Url }
        options {
            /// The node at `url`, and for `PUT` the others that are to hold a copy.
            nodes: Vec<Node>,
            /// For `PUT`.
            owner: Option<Owner>,
        }
    }

    /// The reply to a report. If the change wrote anything, its content is the record for the journals.
    Committed {
        options {
            account: Option<AccountId>,
            /// The row's version after the change.
            version: u64,
            /// Other live nodes, in the order in which to offer them the record.
            peers: Vec<Node>,
        }
        groups { outcome: Outcome }
    }

    /// At a master: from now on, the change with this request id applies only if it has already.
    Abandon = "ABANDON" -> Abandoned {
        fixed { user: UserName, request: RequestId }
    }

    Abandoned {
        fixed { has_applied: bool }
    }

    /// Reads a long upload at a master, after beginning or cancelling it if the options say so.
    Upload = "UPLOAD" -> Uploading {
        fixed { user: UserName, id: UploadId }
        options {
            /// Begins it, for this path.
            begin: Option<Path>,
            size: Option<u64>,
            resumable: Option<Resumable>,
            cancel: bool,
            via: Option<Via>,
        }
    }

    Uploading {
        options { upload: Option<UploadState> }
    }
}

impl Terms {
    /// For the later steps of one request: they get past the same locks, and their conditions always hold.
    pub fn naming_locks(if_any: &[Vec<Condition>]) -> Self {
        // An empty list holds whatever the others say.
        let if_any = if if_any.is_empty() { Vec::new() } else { [&[Vec::new()], if_any].concat() };
        Self { if_any, ..Self::new() }
    }

    pub fn on_clash(clash: Clash) -> Self {
        Self { exclusive: clash == Clash::Refuse, keep_both: clash == Clash::KeepBoth, ..Self::new() }
    }
}

/// Asks a master where to send a change.
pub struct Ask<C> {
    pub change: C,
    pub wishes: Wishes,
}

impl<C: Change> Message for Ask<C> {
    const FIXED: usize = C::FIXED;

    fn write(&self, line: &mut Line) {
        self.change.write(line);
        self.wishes.write(line);
    }

    fn from_fixed(fields: &mut std::slice::Iter<'_, String>) -> Result<Self> {
        Ok(Self { change: C::from_fixed(fields)?, wishes: Wishes::new() })
    }

    fn set_option(&mut self, key: &str, value: &str) -> Result<bool> {
        Ok(self.change.set_option(key, value)? || self.wishes.set_option(key, value)?)
    }

    fn subject(&self) -> Option<&UserName> {
        self.change.subject()
    }
}

impl<C: Change> Command for Ask<C> {
    const VERB: &'static str = C::VERB;
    type Reply = Route;
}

/// Tells a master to commit a change: `SPUT`, `SDEL`, `SMOVE`, `SDIR` and their like.
pub struct Report<C> {
    pub change: C,
    /// The reporting node's address. Any other text is an `unknown server`.
    pub url: String,
}

impl<C: Change> Message for Report<C> {
    const FIXED: usize = C::FIXED + 1;

    fn write(&self, line: &mut Line) {
        self.change.write(line);
        line.fixed(&self.url);
    }

    fn from_fixed(fields: &mut std::slice::Iter<'_, String>) -> Result<Self> {
        Ok(Self { change: C::from_fixed(fields)?, url: parse_next(fields, "url")? })
    }

    fn set_option(&mut self, key: &str, value: &str) -> Result<bool> {
        self.change.set_option(key, value)
    }

    fn subject(&self) -> Option<&UserName> {
        self.change.subject()
    }
}

impl<C: Change> Command for Report<C> {
    const VERB: &'static str = C::REPORT;
    const COMMITS_A_CHANGE: bool = true;
    type Reply = Committed;
}
