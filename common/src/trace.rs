//! The id that follows one request of a user through every server.
//!
//! It belongs to the running task: the wire client sends it along, and the log puts it on each line. Work
//! that a request hands to another task takes it there with [`carry`].

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::Error;

const DIGITS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct TraceId(u64);

impl TraceId {
    /// It is no secret, so a fast generator does.
    pub fn generate() -> Self {
        Self(fastrand::u64(..))
    }
}

impl fmt::Display for TraceId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:0DIGITS$x}", self.0)
    }
}

impl FromStr for TraceId {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let id = u64::from_str_radix(text, 16).ok().filter(|_| text.len() == DIGITS);
        id.map(Self).ok_or_else(|| Error::bad_request(format!("a request id is {DIGITS} hexadecimal digits")))
    }
}

impl From<TraceId> for String {
    fn from(id: TraceId) -> Self {
        id.to_string()
    }
}

impl TryFrom<String> for TraceId {
    type Error = Error;

    fn try_from(text: String) -> Result<Self, Error> {
        text.parse()
    }
}

crate::text_field!(TraceId);

tokio::task_local! {
    static CURRENT: Option<TraceId>;
}

pub fn current() -> Option<TraceId> {
    CURRENT.try_with(|id| *id).ok().flatten()
}

pub fn within<F: Future>(id: Option<TraceId>, work: F) -> impl Future<Output = F::Output> {
    CURRENT.scope(id, work)
}

pub fn within_call<T>(id: Option<TraceId>, work: impl FnOnce() -> T) -> T {
    CURRENT.sync_scope(id, work)
}

/// Keeps `work` in the current request, whichever task runs it.
pub fn carry<F: Future>(work: F) -> impl Future<Output = F::Output> {
    within(current(), work)
}
