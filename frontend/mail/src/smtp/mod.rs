//! The SMTP server (RFC 5321), for mail from other servers and, on its own port, from users (RFC 6409).
//!
//! - `250` after `DATA` means that the message is committed for every recipient.
//! - A fault of ours is a `4xx`, so the sender keeps the message and tries again.
//! - Mail for other domains is taken only from a user who has signed in.

mod auth;
mod incoming;
mod reply;
mod session;
mod stream;
mod submission;

use std::sync::Arc;

use penncloud_services::Services;
use tokio::net::TcpListener;

use crate::door::{Capacity, Door, Start};
use crate::screening::Screening;
use session::Session;

const CAPACITY: Capacity =
    Capacity { total: 512, per_client: 32, refusal: "421 4.3.2 Too many connections; try again later\r\n" };

#[derive(Clone, Copy, PartialEq)]
pub enum Port {
    Incoming,
    Submission,
}

#[derive(Clone)]
pub struct Server {
    pub door: Door,
    pub services: Services,
    pub screening: Arc<Screening>,
}

impl Server {
    pub fn serve(&self, listener: TcpListener, port: Port, start: Start) {
        let server = self.clone();
        self.door.open(listener, start, CAPACITY, move |socket, peer| {
            Session::new(server.clone(), port, socket, peer).run()
        });
    }
}
