//! `admin outbox …`

use anyhow::{Context, Result};
use clap::Subcommand;
use penncloud_common::ids::OutgoingId;
use penncloud_common::model::{QueuedMail, Waiting};
use penncloud_common::units::count;
use serde_json::{Value, json};

use super::PAGE;
use super::output::{Output, timestamp};
use super::servers::IS_IT_RUNNING;
use crate::console::Console;
use crate::outbox::{prospect, retry_receipt};
use crate::terminal::printable;
use crate::words::ago;

#[derive(Subcommand)]
pub enum OutboxCommand {
    /// List the waiting messages, oldest first
    List,
    /// Try a message again now
    Retry {
        #[arg(required_unless_present = "all")]
        id: Option<OutgoingId>,
        /// Every message that waits for a later attempt
        #[arg(long, conflicts_with = "id")]
        all: bool,
    },
}

pub async fn manage(command: OutboxCommand, console: &Console, out: &mut Output) -> Result<()> {
    if let OutboxCommand::Retry { id, .. } = command {
        let retried = console.retry(id).await?;
        return out.answer(json!({ "retried": retried }), &retry_receipt(retried));
    }
    let mut page = console.outbox(None, PAGE).await.context(IS_IT_RUNNING)?;
    out.begin_list("messages", if page.total == 0 { "No mail is waiting." } else { "" })?;
    loop {
        page.mail.iter().try_for_each(|mail| out.item(mail_json(mail), &mail_text(mail)))?;
        match page.mail.last() {
            Some(last) if page.more => page = console.outbox(Some(last.id), PAGE).await?,
            _ => return out.end_list(&[]),
        }
    }
}

fn mail_text(mail: &QueuedMail) -> String {
    let (queued, attempts) = (ago(&mail.queued), count(mail.attempts, "attempt"));
    let mut text =
        format!("{}  from {}, sent {queued}, {attempts}, {}", mail.id, mail.sender, prospect(mail));
    for Waiting { address, reason } in &mail.waiting {
        let colon = if reason.is_empty() { "" } else { ": " };
        text += &format!("\n    to {}{colon}{}", printable(address), printable(reason));
    }
    text
}

fn mail_json(mail: &QueuedMail) -> Value {
    json!({
        "id": mail.id.to_string(),
        "sender": mail.sender,
        "state": mail.state,
        "queued": timestamp(mail.queued),
        "attempts": mail.attempts,
        "next_attempt": timestamp(mail.next_attempt),
        "recipients": mail.waiting,
    })
}
