//! Mailboxes, messages and conversations; addresses, settings and contacts; the outbox.

mod addresses;
mod completion;
mod contacts;
mod conversations;
mod edits;
mod keywords;
mod listing;
mod log;
mod mailboxes;
mod mend;
mod messages;
mod outbox;
mod send_limit;
mod settings;
#[cfg(test)]
mod tests;
mod threads;

pub use self::addresses::{resolve, send};
pub use self::completion::{Recipient, complete};
pub use self::contacts::{contacts, edit_contacts};
pub use self::edits::{delete, expunge, flag, put_message, refile, rename, summarize};
pub use self::keywords::keywords;
pub use self::listing::{describe, find_message, find_message_by_id, holdings, list};
pub use self::log::{changes, restart as restart_log, trim as trim_log, watch};
pub use self::mailboxes::{
    create_standard_mailboxes, mailbox_exists, make_mailbox, renew_uid_validity, subscribe, unread_in_inbox,
};
pub use self::mend::{INDEXES, Mending};
pub use self::messages::{MessageCell, purge};
pub use self::outbox::{
    OutgoingCell, announce_outgoing, announce_waiting, claim, keep_outgoing, outbox, queue, settle,
};
pub use self::send_limit::count_sending;
pub use self::settings::{AutoReply, settings};
pub use self::threads::thread;
