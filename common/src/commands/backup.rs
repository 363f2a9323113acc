//! Reading the table whole, for a backup, and loading it into an empty cluster.
//!
//! A row is named by its key in hex. Its cells travel as the content of requests and replies, in pieces.

use crate::ids::{ClusterId, RequestId, ServerNumber};
use crate::message;
use crate::model::{Node, Owner};
use crate::names::{Secret, UserName};
use crate::time::Time;
use crate::wire::Command;

message! {
    /// At a master: a page of the rows that a backup holds. Go on from `next` until there is none.
    Rows = "ROWS" -> RowPage {
        options { after: Option<String> }
    }

    RowPage {
        fixed {
            cluster: ClusterId,
            /// What the tokens of links are made from. It does not give the cluster key away.
            link_key: Secret,
        }
        options { rows: Vec<String>, next: Option<String> }
    }

    /// At a master: a piece of a row, as content. All the pieces of one `view` are of the same moment.
    /// A view is given up a minute after it was last read, and asking for it then is a conflict.
    Dump = "DUMP" -> Dumped {
        fixed {
            row: String,
            /// Made up by the caller.
            view: RequestId,
            /// Counts from 0, which opens the view.
            piece: u64,
        }
    }

    Dumped {
        options {
            /// With the first piece of an account's row, unless the account has been deleted.
            user: Option<UserName>,
        }
    }

    /// At a master: closes an empty cluster to users, for restoring the backup of `source` made at `taken`.
    /// If that restore has begun already, it says how far it has come.
    BeginLoad = "LOADBEGIN" -> Loading {
        fixed { source: ClusterId, taken: Time }
    }

    Loading {
        options {
            /// That of the last `LOAD`.
            position: String,
        }
    }

    /// At a master: the nodes that are to hold a restored blob of this row, each by `REPLICATE`.
    Place = "PLACE" -> Placement {
        fixed { row: String, len: u64 }
        options { avoid: Vec<ServerNumber> }
    }

    Placement {
        fixed { owner: Owner, nodes: Vec<Node> }
    }

    /// At a master: adds the piece in the content to its row. Every blob that it names has been synced.
    Load {
        fixed { source: ClusterId, taken: Time }
        options {
            /// The caller's note of how far the restore has then come.
            position: String,
            /// The `position` before, so that a late or second caller changes nothing.
            after: String,
            /// The row's first piece, which replaces whatever the row held.
            first: bool,
        }
    }

    /// At a master: makes a page of the loaded accounts ready for use. Go on from `next` until there is
    /// none, and the cluster is open again.
    EndLoad = "LOADEND" -> LoadEnded {
        fixed { link_key: Secret }
        options { after: Option<String> }
    }

    LoadEnded {
        options { next: Option<String> }
    }
}

impl Command for Load {
    const VERB: &'static str = "LOAD";
    const HAS_CONTENT: bool = true;
    type Reply = ();
}
