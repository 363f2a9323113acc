//! The `#`-delimited protocol of `docs/protocol.md`: one codec, a client and a server loop.

mod body;
mod client;
mod connection;
mod entrance;
mod field;
mod frame;
mod liveness;
mod message;
mod multiplex;
mod peer;
mod request;
mod response;
mod router;
mod server;
mod tls;

pub use body::{Body, Chunks};
pub use client::Client;
pub use connection::Connection;
pub(crate) use connection::REPLY_TIME;
pub use field::{Field, Line};
#[doc(hidden)]
pub use field::{parse_json, parse_text, write_json};
#[doc(hidden)]
pub use message::parse_next;
pub use message::{Command, Message};
pub use response::Response;
pub use router::Router;
pub use server::{accept_loop, serve};
pub use tls::crypto_provider;

use crate::units::{KIB, MIB};

/// The longest request line.
pub const MAX_REQUEST_BYTES: usize = 64 * KIB;
/// The most of one reply that a client holds in memory.
pub const MAX_REPLY_BYTES: usize = 32 * MIB;
/// A longer body gets a connection of its own, so that a slow one stalls nobody.
pub const MAX_SHARED_BODY_BYTES: u64 = 64 * KIB as u64;
/// A server reads no further on a connection that has this many tagged requests running.
const MAX_IN_FLIGHT_PER_CONNECTION: usize = 1024;
/// The verb that every server answers at once.
const PING: &str = "PING";
