//! The mail that waits in all the users' outboxes.

use penncloud_common::Result;
use penncloud_common::commands::{Queue, QueuePage, Retry};
use penncloud_common::ids::OutgoingId;
use penncloud_common::model::{QueueState, QueuedMail};
use penncloud_common::units::count;

use crate::console::Console;
use crate::words::until;

impl Console {
    pub async fn outbox(&self, after: Option<OutgoingId>, limit: usize) -> Result<QueuePage> {
        Ok(self.0.ask_once(&Queue { limit: Some(limit), after }).await?.0)
    }

    /// One message, or all. Returns how many were brought forward.
    pub async fn retry(&self, id: Option<OutgoingId>) -> Result<u64> {
        Ok(self.0.ask(&Retry { id }).await?.count)
    }
}

pub fn retry_receipt(retried: u64) -> String {
    match retried {
        0 => "No message was waiting for a later attempt.".to_owned(),
        _ => format!("Trying {} again now.", count(retried, "message")),
    }
}

/// What happens to it next.
pub fn prospect(mail: &QueuedMail) -> String {
    match mail.state {
        QueueState::Sending => "being delivered".to_owned(),
        QueueState::Due => "waiting for a frontend to take it".to_owned(),
        QueueState::Deferred => format!("next attempt {}", until(&mail.next_attempt)),
        QueueState::Unreadable => "waiting for a storage node that has it".to_owned(),
    }
}
