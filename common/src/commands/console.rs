//! The operator's commands.

use crate::ids::{OutgoingId, ServerNumber};
use crate::message;
use crate::model::{JobStatus, LogLine, Operation, QueuedMail, Role, ServerState, TableEntry};
use crate::names::{Secret, UserName};
use crate::time::Time;
use crate::trace::TraceId;

message! {
    /// At a master. Without `detail`, the plain list of ones and zeros.
    State = "STATE" -> ClusterState {
        options { detail: bool }
    }

    ClusterState {
        options {
            /// Storage nodes by number, then frontends.
            servers: Vec<ServerState>,
            /// How many copies a write needs.
            copies: usize,
        }
    }

    /// At a master. With `limit`, one page; without, the plain list of everything.
    Table = "TABLE" -> TablePage {
        options {
            limit: Option<usize>,
            user: Option<UserName>,
            /// Only paths that contain this, in any letter case.
            contains: Option<String>,
            /// The `next` of the page before.
            after: Option<String>,
        }
    }

    TablePage {
        options {
            /// May be short, or empty, when a filter passed over many entries.
            entries: Vec<TableEntry>,
            next: Option<String>,
        }
    }

    /// At any server: its last log lines. Without `detail`, they are the reply's content.
    Log = "LOG" -> LogLines {
        options {
            detail: bool,
            limit: Option<usize>,
            /// Only what this request caused.
            request: Option<TraceId>,
            /// Only lines with later `microseconds`.
            after: u64,
        }
    }

    LogLines {
        options { lines: Vec<LogLine> }
    }

    /// At any server: what it has done since it started.
    GetStats = "STATS" -> ServerStats {}

    ServerStats {
        fixed {
            started: Time,
            operations: Vec<Operation>,
            /// The operations, routine aside, in each second of the last minute, oldest first.
            load: Vec<u64>,
            jobs: Vec<JobStatus>,
        }
    }

    /// At a master: what waits in all the outboxes, oldest first.
    Queue = "QUEUE" -> QueuePage {
        options { limit: Option<usize>, after: Option<OutgoingId> }
    }

    QueuePage {
        fixed {
            /// Of all pages.
            total: u64,
            mail: Vec<QueuedMail>,
        }
        options { more: bool }
    }

    /// At a master: makes a waiting message due now, or without `id` all of them.
    Retry = "RETRY" -> Retried {
        options { id: Option<OutgoingId> }
    }

    Retried {
        fixed { count: u64 }
    }

    /// At a master: begins to move its embedded table into PostgreSQL. Without `to`, says how far that is.
    MoveTable = "MOVETABLE" -> TableMove {
        options { to: Option<Secret> }
    }

    TableMove {
        options {
            rows: u64,
            cells: u64,
            done: bool,
            /// For how many milliseconds commits had to wait.
            halted: u64,
        }
    }

    /// At a storage node or a frontend.
    Shutdown = "SHUTDOWN" -> () {}

    /// At the master of `penncloud up`: starts a stopped server again.
    Start = "START" -> () {
        fixed { role: Role, number: ServerNumber }
    }
}
