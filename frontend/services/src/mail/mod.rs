//! Mail as Rust calls: mailboxes, reading, writing, delivery and the outbox.
//!
//! - A message is kept byte for byte, and any bytes can be listed and read as one.
//! - Whole messages are in memory only within one [`Budget`]; what waits on a slow peer is in a [`Spool`].
//! - Parsing and building run off the async threads.

mod addresses;
pub mod archive;
mod arrival;
mod budget;
pub mod compose;
pub mod contacts;
mod delivery;
mod junk;
mod mailboxes;
mod messages;
mod mime;
mod reading;
mod rules;
mod sending;
mod serving;
mod settings;
mod showing;
mod spool;
mod syncing;
mod vacation;
mod watching;

use std::panic::{AssertUnwindSafe, catch_unwind};

use bytes::Bytes;
use penncloud_common::jobs::Waker;
use penncloud_common::units::KIB;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};
use tokio::sync::Notify;

pub use addresses::format_addresses;
pub use arrival::Arrival;
pub use budget::Budget;
pub use delivery::{Receiver, derived_id};
pub use junk::Lesson;
pub use mime::view::{CleanHtml, Fate, Nesting, Passage, Pictures, Purpose, Sheet};
pub use mime::{Attachment, Headers, Letter, MAX_HEADER_BYTES, eml_name};
pub use reading::Stored;
pub use sending::{MAX_RECIPIENTS, SendError};
pub use serving::{Portion, served_size};
pub use showing::Saved;
pub use spool::{Spool, Spooled};
pub use syncing::Refiling;
pub use vacation::is_away;
pub use watching::Watcher;
pub(crate) use watching::Watching;

use crate::Shared;

/// The largest message that is taken or sent.
pub const MAX_MESSAGE_BYTES: usize = 64 * MIB;
const BUDGET_BYTES: usize = 2 * MAX_MESSAGE_BYTES;

#[derive(Clone, Copy)]
pub struct Mail<'a> {
    pub(crate) shared: &'a Shared,
}

/// What the mail calls of one frontend share.
pub(crate) struct MailState {
    budget: Budget,
    outbox: Waker,
    /// Tells senders that a delivery has been recorded.
    settled: Notify,
    watchers: watching::Watchers,
    lessons: junk::Lessons,
}

impl Default for MailState {
    fn default() -> Self {
        Self {
            budget: Budget::new(BUDGET_BYTES),
            outbox: Waker::default(),
            settled: Notify::new(),
            watchers: Default::default(),
            lessons: Default::default(),
        }
    }
}

impl Mail<'_> {
    /// The domain of users' addresses.
    pub fn domain(&self) -> String {
        self.shared.domains().into_iter().next().unwrap_or_default()
    }
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(|_| unprocessed())
}

/// Like [`off_thread`], but a few KiB are parsed sooner than another thread wakes.
async fn parsing<T: Send + 'static>(
    raw: Bytes,
    parse: impl FnOnce(Bytes) -> T + Send + 'static,
) -> Result<T> {
    const QUICK_BYTES: usize = 8 * KIB;
    if raw.len() > QUICK_BYTES {
        return off_thread(move || parse(raw)).await;
    }
    catch_unwind(AssertUnwindSafe(|| parse(raw))).map_err(|_| unprocessed())
}

fn unprocessed() -> Error {
    Error::unavailable("the message could not be processed")
}
