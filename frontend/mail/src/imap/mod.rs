//! The IMAP server (RFC 3501). `docs/imap.md` lists its extensions and limits.
//!
//! - A session keeps only its view of the selected mailbox, which follows the account's change log. So any
//!   frontend serves any user, and sees what the others do.
//! - imap-next reads commands and keeps the flow. Messages go around it, in and out, because it would hold
//!   each whole in memory.

mod answer;
mod connection;
mod edits;
mod entity;
mod envelope;
mod fetch;
mod flags;
mod mailboxes;
mod names;
mod parameters;
mod search;
mod section;
mod selected;
mod session;
mod sign_in;
mod structure;
mod syntax;
mod tokens;

use penncloud_services::Services;
use penncloud_services::search::Search;
use tokio::net::TcpListener;

use crate::door::{Capacity, Door, Start};

const CAPACITY: Capacity =
    Capacity { total: 10_000, per_client: 200, refusal: "* BYE [UNAVAILABLE] Too many connections\r\n" };

#[derive(Clone)]
pub struct Server {
    pub door: Door,
    pub services: Services,
    pub search: Search,
}

impl Server {
    pub fn serve(&self, listener: TcpListener, start: Start) {
        let server = self.clone();
        self.door
            .open(listener, start, CAPACITY, move |socket, peer| session::run(server.clone(), socket, peer));
    }
}
