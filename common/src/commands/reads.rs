//! Reading and listing.

use crate::ids::BlobId;
use crate::message;
use crate::model::{
    Conversation, Entry, Extent, FileVersion, Labels, Lock, Mailbox, MessageId, MessageInfo, Order, Placed,
    Right, Via,
};
use crate::names::{Kind, Path, Url, UserName};

/// The most entries or messages in one page.
pub const MAX_PAGE: usize = 5000;

message! {
    /// `GET` at a master.
    Locate = "GET" -> Located {
        fixed { user: UserName, path: Path, kind: Kind }
        options {
            /// An earlier version, whose size, time and ETag the reply's entry then has.
            version: Option<u64>,
            /// A message, in place of the path.
            id: Option<MessageId>,
            labels: bool,
            via: Option<Via>,
        }
    }

    Located {
        fixed { url: Url }
        options { extents: Vec<Extent> }
        groups { item: Item }
    }

    /// `GET` at a storage node; the reply is content. Without `blob`, the node asks the master and
    /// sends the whole file, wherever its blobs are.
    Get = "GET" -> () {
        fixed { user: UserName, path: Path, kind: Kind }
        options {
            blob: Option<BlobId>,
            /// With `len`, the part of the blob to send.
            offset: u64,
            len: u64,
        }
    }

    /// Describes a file, folder or message, at a master.
    Stat = "STAT" -> Item {
        fixed { user: UserName, path: Path, kind: Kind }
        options {
            /// Also give dead properties and locks.
            dav: bool,
            labels: bool,
            via: Option<Via>,
        }
    }

    Item {
        options {
            entry: Option<Entry>,
            message: Option<MessageInfo>,
            /// The locks that cover it.
            locks: Vec<Lock>,
            labels: Labels,
        }
    }

    /// With `folder`, one page of that folder or mailbox; without, the plain list of everything.
    /// For mail, the root as `folder` lists the mailboxes alone. Messages come newest first.
    View = "VIEW" -> Listing {
        fixed { user: UserName, kind: Kind }
        options {
            folder: Option<Path>,
            order: Order,
            descending: bool,
            /// List a mailbox's conversations instead of its messages.
            conversations: bool,
            offset: u64,
            /// The `next` of the page before. Unlike `offset`, it skips nothing when entries come and go.
            after: Option<String>,
            limit: Option<usize>,
            /// Also give dead properties and locks.
            dav: bool,
            via: Option<Via>,
        }
    }

    Listing {
        options {
            /// The drive folder itself.
            folder: Option<Entry>,
            entries: Vec<Entry>,
            /// All the user's mailboxes, the standard ones first.
            mailboxes: Vec<Mailbox>,
            messages: Vec<MessageInfo>,
            conversations: Vec<Conversation>,
            /// How many there are on all pages.
            total: u64,
            /// Set if more follow.
            next: Option<String>,
            /// The locks that cover the folder or any of its entries.
            locks: Vec<Lock>,
            /// What a caller who is not the owner may do there.
            right: Option<Right>,
        }
    }

    /// Files and folders of the whole drive whose names have every word of `text`, ignoring case and accents.
    Find = "FIND" -> Found {
        fixed { user: UserName, text: String }
        options { after: Option<String>, limit: Option<usize> }
    }

    /// What is in the trash, the last deleted first.
    Trash = "TRASH" -> Found {
        fixed { user: UserName }
        options { after: Option<String>, limit: Option<usize> }
    }

    Found {
        fixed { entries: Vec<Placed> }
        options { next: Option<String> }
    }

    /// A file's earlier versions, newest first. Of those who are not the owner, only writers see them.
    Versions = "VERSIONS" -> History {
        fixed { user: UserName, path: Path }
        options { via: Option<Via> }
    }

    History {
        fixed { entry: Entry, versions: Vec<FileVersion> }
    }

    /// Counts the blobs that a user's row names, and their references.
    CountBlobs = "BLOBS" -> BlobCount {
        fixed { user: UserName }
    }

    BlobCount {
        fixed { blobs: u64, references: u64 }
    }
}
