//! Replies, with the enhanced status codes of RFC 3463.

use std::fmt;

use penncloud_common::stats::Ending;
use penncloud_common::{Error, trace};
use penncloud_services::mail::{MAX_MESSAGE_BYTES, SendError};

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub code: u16,
    /// LF separates its lines.
    text: String,
}

/// A refusal is an `Err`, so that `?` ends a command.
pub type Answer<T = Reply> = Result<T, Reply>;

impl Reply {
    pub fn new(code: u16, text: impl Into<String>) -> Self {
        Self { code, text: text.into() }
    }

    pub fn ok() -> Self {
        Self::new(250, "2.0.0 OK")
    }

    pub fn too_large() -> Self {
        Self::new(552, format!("5.3.4 A message is at most {MAX_MESSAGE_BYTES} bytes"))
    }

    pub fn mailbox_full() -> Self {
        Self::new(552, "5.2.2 The mailbox is full")
    }

    pub fn bad_recipient() -> Self {
        Self::new(501, "5.1.3 The recipient's address is malformed")
    }

    pub fn out_of_order(advice: &str) -> Self {
        Self::new(503, format!("5.5.1 {advice}"))
    }

    /// So that the sender's log leads to ours.
    pub fn with_request_id(mut self) -> Self {
        self.text.extend(trace::current().map(|id| format!(" (request {id})")));
        self
    }

    /// A 452 is a limit, or a full disk, which the master counts.
    pub fn ending(&self) -> Ending {
        match self.code {
            ..400 => Ending::Done,
            452 | 500.. => Ending::Refused,
            _ => Ending::Failed,
        }
    }
}

impl fmt::Display for Reply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines = self.text.split('\n').peekable();
        while let Some(line) = lines.next() {
            write!(f, "{}{}{line}\r\n", self.code, if lines.peek().is_some() { '-' } else { ' ' })?;
        }
        Ok(())
    }
}

impl From<Error> for Reply {
    fn from(error: Error) -> Self {
        match error {
            Error::UnknownUser => Self::new(550, "5.1.1 No such user here"),
            Error::QuotaExceeded { .. } => Self::mailbox_full(),
            Error::SendLimit => {
                Self::new(451, "4.7.1 You have sent too much in the last hour; try again later")
            }
            Error::NoSpace => Self::new(452, "4.3.1 Out of storage space; try again later").with_request_id(),
            error => {
                tracing::warn!("cannot take mail: {error}");
                Self::new(451, "4.3.0 The server cannot do this now; try again later").with_request_id()
            }
        }
    }
}

impl From<SendError> for Reply {
    fn from(error: SendError) -> Self {
        match error {
            SendError::NoRecipient => Self::new(554, "5.5.1 No valid recipients"),
            SendError::TooManyRecipients => Self::new(452, "4.5.3 Too many recipients"),
            SendError::BadAddress(_) => Self::bad_recipient(),
            SendError::NotOwnAddress(_) => Self::new(550, "5.7.1 That address is not yours"),
            SendError::UnknownReceiver(_) => Error::UnknownUser.into(),
            SendError::NoRelay(_) => Self::new(550, "5.4.4 This server is not set up for outside addresses"),
            SendError::Cluster(error) => error.into(),
        }
    }
}

impl From<smtp_proto::Error> for Reply {
    fn from(error: smtp_proto::Error) -> Self {
        use smtp_proto::Error::*;
        match error {
            InvalidSenderAddress => Self::new(501, "5.1.7 The sender's address is malformed"),
            InvalidRecipientAddress => Self::bad_recipient(),
            SyntaxError { syntax } => Self::new(501, format!("5.5.2 Expected {syntax}")),
            InvalidParameter { param } => Self::new(501, format!("5.5.4 Invalid parameter {param}")),
            UnsupportedParameter { .. } => Self::new(555, "5.5.4 Unsupported parameter"),
            _ => Self::new(500, "5.5.1 Unknown command"),
        }
    }
}
