//! How a command ends, with the response codes of RFC 5530.

use std::io;

use penncloud_common::stats::Ending;
use penncloud_common::{Error, trace};

use crate::printable;

const MAX_CAUSE_CHARS: usize = 200;

#[derive(Debug)]
pub enum Failure {
    /// The command is understood, and not done. The text may begin with a code.
    No(String),
    Bad(String),
    /// The session cannot go on.
    Bye(&'static str),
    /// Nor can anything more be said.
    Broken,
}

/// `Ok` has the text after `OK`.
pub type Answer<T = String> = Result<T, Failure>;

impl Failure {
    pub fn no(text: &str) -> Self {
        Self::No(text.to_owned())
    }

    pub fn bad(text: &str) -> Self {
        Self::Bad(text.to_owned())
    }

    pub fn no_mailbox() -> Self {
        Self::no("[NONEXISTENT] There is no such mailbox")
    }

    pub fn ending(&self) -> Ending {
        match self {
            Self::No(text) if text.starts_with("[UNAVAILABLE]") => Ending::Failed,
            _ => Ending::Refused,
        }
    }
}

pub fn done() -> Answer {
    Ok("Done".to_owned())
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::TimedOut { Self::Bye("Timed out") } else { Self::Broken }
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let coded = |code: &str, cause: &str| {
            let cause = printable(cause, MAX_CAUSE_CHARS).replace(|c: char| !c.is_ascii(), "?");
            Self::No(format!("[{code}] Not done: {cause}"))
        };
        match error {
            Error::UnknownUser => Self::Bye("The account is gone"),
            Error::FileNotFound | Error::NoSuchFile => Self::no_mailbox(),
            Error::ParentMissing => Self::no("[TRYCREATE] There is no such mailbox"),
            Error::DirectoryExists | Error::NameTaken => Self::no("[ALREADYEXISTS] That mailbox exists"),
            Error::QuotaExceeded { .. } => Self::no("[OVERQUOTA] The account is full"),
            Error::NoSpace => Self::no("[UNAVAILABLE] The server is out of storage space"),
            Error::TooLarge(cause) => coded("LIMIT", &cause),
            Error::Conflict(cause) | Error::BadRequest(cause) => coded("CANNOT", &cause),
            error => {
                tracing::warn!("cannot serve a mail app: {error}");
                let request = trace::current().map(|id| format!(" (request {id})")).unwrap_or_default();
                Self::No(format!("[UNAVAILABLE] The server cannot do this now; try again later{request}"))
            }
        }
    }
}
