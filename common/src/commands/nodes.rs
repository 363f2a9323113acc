//! What servers say to each other without a user asking.

use crate::ids::{AccountId, ClusterId, RunId, ServerId, ServerNumber};
use crate::message;
use crate::model::{Mode, NewBlob, Role, Vitals};
use crate::names::Url;
use crate::wire::Command;

message! {
    /// From every storage node and frontend to every master.
    Heartbeat = "HEARTBEAT" -> Welcome {
        fixed { role: Role, url: Url, server: ServerId, run: RunId }
        options {
            /// The number that it would like if it is new.
            number: Option<ServerNumber>,
            /// The cluster that its data belongs to. A master of another refuses it.
            cluster: Option<ClusterId>,
            /// The machine that it is on, if that is not the host in `url`.
            host: Option<String>,
            vitals: Vitals,
            /// This run is stopping.
            leaving: bool,
        }
    }

    Welcome {
        fixed { number: ServerNumber, cluster: ClusterId }
        options {
            /// The cluster's mail domains; users' addresses are in the first.
            domains: Vec<String>,
            /// Rises when the table's entry for this server changes, so that a master that lags can be told.
            version: u64,
            /// For a storage node, as is the rest.
            mode: Mode,
            /// The most bytes that it may hold, in place of its own setting.
            limit: Option<u64>,
            /// The keeper's.
            lease: u64,
        }
    }

    /// To a master: a read has ended on the node at `url`, and so many `more`.
    Finish = "FINISH" -> () {
        fixed { url: String }
        options { more: usize }
    }

    /// Node to node: keep a copy of this blob. The reply comes once it is synced.
    Replicate {
        fixed { blob: NewBlob }
    }

    /// Node to node: add this record to your journal.
    Journal {
        fixed { account: AccountId, version: u64 }
    }
}

impl Command for Replicate {
    const VERB: &'static str = "REPLICATE";
    const HAS_CONTENT: bool = true;
    type Reply = ();
}

impl Command for Journal {
    const VERB: &'static str = "JOURNAL";
    const HAS_CONTENT: bool = true;
    type Reply = ();
}
