//! Routing mail, the outbox, and what mail needs in order to be trusted.

use crate::ids::{OutgoingId, RunId};
use crate::message;
use crate::model::{DnsRecord, Outgoing, Reach, Waiting};
use crate::names::{Secret, Url, UserName};
use crate::time::Time;

message! {
    SendMail = "SEND" -> Destination {
        fixed { user: UserName, address: String }
    }

    Destination {
        fixed { reach: Reach, url: Url }
        options {
            /// The account behind a local address.
            receiver: Option<UserName>,
        }
    }

    /// `SEND` for mail that has no local sender: whose address is this?
    Resolve = "RESOLVE" -> Resolved {
        fixed { address: String }
        options {
            /// Also say what a delivery needs to know.
            inbox: bool,
        }
    }

    Resolved {
        fixed { reach: Reach }
        options {
            receiver: Option<UserName>,
            /// The bytes left of their quota, if they have one.
            room: Option<u64>,
            /// They have neither rules nor a vacation reply.
            plain: bool,
        }
    }

    /// Takes outgoing mail that is due. It is this frontend's until `SETTLE` releases it, the frontend
    /// stops or falls silent, or [`CLAIM_TIME`] passes.
    Claim = "CLAIM" -> OutgoingMail {
        fixed { holder: RunId, limit: usize }
        options {
            /// What the holder is delivering: all of it, or the newest [`MAX_IN_HAND`]. Its other claims were
            /// lost on their way to it, and it gets them again.
            in_hand: Vec<OutgoingId>,
        }
    }

    /// Records how delivery went. The message leaves the outbox with its last recipient.
    Settle = "SETTLE" -> () {
        fixed { user: UserName, id: OutgoingId }
        options {
            /// Recipients that have got it, or whose bounce has been delivered.
            finished: Vec<String>,
            deferred: Vec<Waiting>,
            /// Ends this attempt, releases the claim, and sets the time of the next.
            retry: Option<Time>,
        }
    }

    /// What a user has sent that is still waiting, oldest first.
    Outbox = "OUTBOX" -> OutgoingMail {
        fixed { user: UserName }
    }

    OutgoingMail {
        fixed { mail: Vec<Outgoing> }
    }

    /// Reads a secret that all frontends share, after setting it if it still is `old`.
    Vault = "VAULT" -> Vaulted {
        fixed { name: String }
        options { old: Option<Secret>, new: Option<Secret> }
    }

    Vaulted {
        options { value: Option<Secret> }
    }

    /// At a frontend: the records that the cluster's mail needs, checked against DNS.
    Dns = "DNS" -> DnsRecords {}

    DnsRecords {
        fixed { records: Vec<DnsRecord> }
    }
}

/// So many ids fit a request line.
pub const MAX_IN_HAND: usize = 1024;
pub const CLAIM_TIME: std::time::Duration = std::time::Duration::from_secs(30 * 60);
