//! What a server tells of its own work: operations, background jobs and log lines; and the mail that waits.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Waiting;
use crate::ids::OutgoingId;
use crate::names::UserName;
use crate::time::Time;
use crate::trace::TraceId;

/// The upper bounds of [`OperationCounts::latencies`], in microseconds.
pub const LATENCY_BOUNDS: [u64; 12] =
    [250, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 1_000_000, 2_500_000, 10_000_000];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    /// Pages, and whatever else on the web port is neither of the next two.
    Http,
    Api,
    Webdav,
    Smtp,
    Imap,
    Wire,
    Fastdfs,
    Tracker,
    Xml,
    SmallFiles,
}

crate::word_field!(Protocol, "a protocol" {
    Http = "http", Api = "api", Webdav = "webdav", Smtp = "smtp", Imap = "imap", Wire = "wire",
    Fastdfs = "fastdfs", Tracker = "tracker", Xml = "xml", SmallFiles = "small_files",
});

/// One verb or method at one server.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Operation {
    pub protocol: Protocol,
    pub name: String,
    /// Whether it goes on while nobody uses the cluster, as heartbeats do.
    pub is_routine: bool,
    pub counts: OperationCounts,
}

/// Since the server started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct OperationCounts {
    pub done: u64,
    /// The right answer was no, as to a read of a missing file.
    pub refused: u64,
    /// The server could not give the right answer.
    pub failed: u64,
    /// Of all of them together, each until its answer began.
    pub microseconds: u64,
    /// How many fell under each bound and not under the one before. Slower ones are in none.
    pub latencies: [u64; LATENCY_BOUNDS.len()],
    /// Bytes of content.
    pub received: u64,
    pub sent: u64,
}

impl OperationCounts {
    pub fn tried(&self) -> u64 {
        self.succeeded() + self.failed
    }

    /// Those that got the right answer, be it a refusal.
    pub fn succeeded(&self) -> u64 {
        self.done + self.refused
    }

    pub fn mean_time(&self) -> Duration {
        Duration::from_micros(self.microseconds / self.tried().max(1))
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum JobState {
    #[default]
    Running,
    Waiting,
    /// Its last step failed.
    Failing,
}

crate::word_field!(JobState, "a job's state" { Running = "running", Waiting = "waiting", Failing = "failing" });

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct JobStatus {
    pub name: String,
    pub state: JobState,
    pub report: String,
    /// Steps that have ended, failed ones included.
    pub runs: u64,
    pub errors: u64,
    pub last_error: Option<(Time, String)>,
    pub last_run: Option<Time>,
    /// Unless it is woken sooner.
    pub next_run: Option<Time>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LogLine {
    /// Since 1970. Each line of a server has a later time than the one before.
    pub microseconds: u64,
    /// `ERROR`, `WARN`, `INFO` or `DEBUG`.
    pub level: String,
    pub server: String,
    pub trace: Option<TraceId>,
    pub message: String,
}

impl LogLine {
    pub fn time(&self) -> Time {
        Time((self.microseconds / 1000) as i64)
    }
}

impl fmt::Display for LogLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.3} {:5} {}: ", self.time().timestamp(), self.level, self.server)?;
        if let Some(trace) = self.trace {
            write!(f, "[{trace}] ")?;
        }
        f.write_str(&self.message)
    }
}

/// A message in somebody's outbox, as the operator may see it: without its subject.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct QueuedMail {
    pub id: OutgoingId,
    pub sender: UserName,
    pub waiting: Vec<Waiting>,
    pub queued: Time,
    pub attempts: u32,
    pub next_attempt: Time,
    pub state: QueueState,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum QueueState {
    /// A frontend is delivering it.
    Sending,
    /// The next frontend that asks will get it.
    Due,
    /// An attempt has failed, and it is not yet time for the next.
    Deferred,
    /// No node that has its bytes is up.
    Unreadable,
}

crate::word_field!(QueueState, "a message's state" {
    Sending = "sending", Due = "due", Deferred = "deferred", Unreadable = "unreadable",
});
