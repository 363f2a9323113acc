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

use penncloud_common::public::Proxies;
use penncloud_common::scope::Scope;
use penncloud_common::wire::accept_loop;
use penncloud_services::Services;
use tokio::net::TcpListener;

use session::Session;

/// For each port. Further clients wait to be accepted.
const MAX_CONNECTIONS: usize = 128;

#[derive(Clone, Copy, PartialEq)]
pub enum Port {
    Incoming,
    Submission,
}

pub fn serve(scope: &Scope, services: Services, listener: TcpListener, port: Port, proxies: Proxies) {
    let server = scope.clone();
    accept_loop(scope, listener, MAX_CONNECTIONS, move |mut socket, from| {
        let (scope, services, proxies) = (server.clone(), services.clone(), proxies.clone());
        async move {
            socket.set_nodelay(true).ok();
            if let Some(Some(peer)) = scope.until_stop(proxies.identify(&mut socket, from.ip())).await {
                Session::new(scope, services, port, socket, peer).run().await;
            }
        }
    });
}
