//! All that the clients did and saw, and the faults, by one clock. Each entry is a line of JSON in a file at once.

use std::cell::{Ref, RefCell};
use std::fs::File;
use std::io::Write;
use std::path::Path;
use std::time::Instant;

use serde::Serialize;

use super::schedule::{Manner, Target};

/// Since the run began.
pub type Micros = i64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Verb {
    Write,
    Read,
    Delete,
    /// Gives the keeper blobs to collect.
    EmptyTrash,
    /// By SMTP.
    Deliver,
    /// By the API, from another user. It arrives later, through the outbox.
    Send,
    Open,
    Expunge,
    ListNewest,
    /// The whole inbox, once the outbox is empty.
    ListAll,
    /// A page, with a session's cookie.
    Visit,
}

impl Verb {
    pub fn is_change(self) -> bool {
        !matches!(self, Self::Read | Self::Open | Self::ListNewest | Self::ListAll | Self::Visit)
    }
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Action {
    pub verb: Verb,
    /// The number of the file or the message, if the verb has one.
    pub item: u64,
    /// What is written. No two writes have the same, and a message's is its number.
    pub version: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Done,
    /// Every byte of this version.
    Saw(u64),
    Listed(Vec<u64>),
    Missing,
    /// No connection was made.
    NotSent(String),
    /// No answer, or a temporary failure. A change may apply at any later time.
    Unknown(String),
    /// An answer that no fault excuses, such as bytes that nobody wrote.
    Wrong(String),
}

impl Outcome {
    pub fn is_answer(&self) -> bool {
        !matches!(self, Self::NotSent(_) | Self::Unknown(_) | Self::Wrong(_))
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct Op {
    pub client: usize,
    /// The server of its door.
    pub via: String,
    pub start: Micros,
    pub end: Micros,
    #[serde(flatten)]
    pub action: Action,
    pub outcome: Outcome,
}

/// A fault as it happened.
#[derive(Clone, Debug, Serialize)]
pub struct Episode {
    pub target: Target,
    pub manner: Manner,
    pub victims: Vec<String>,
    pub struck: Micros,
    pub lifted: Micros,
    pub healed: Micros,
}

pub struct History {
    began: Instant,
    file: File,
    ops: RefCell<Vec<Op>>,
}

impl History {
    pub fn create(path: &Path) -> Self {
        let history =
            Self { began: Instant::now(), file: File::create(path).unwrap(), ops: RefCell::default() };
        // For laying it beside the servers' logs.
        history.note(&serde_json::json!({ "began": jiff::Timestamp::now() }));
        history
    }

    pub fn now(&self) -> Micros {
        self.began.elapsed().as_micros().try_into().unwrap()
    }

    pub fn record(&self, op: Op) {
        self.note(&op);
        self.ops.borrow_mut().push(op);
    }

    /// Only writes it to the file.
    pub fn note(&self, entry: &impl Serialize) {
        (&self.file).write_all((serde_json::to_string(entry).unwrap() + "\n").as_bytes()).unwrap();
    }

    /// In the order of their ends.
    pub fn ops(&self) -> Ref<'_, Vec<Op>> {
        self.ops.borrow()
    }
}
