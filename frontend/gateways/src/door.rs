//! What every gateway does around its protocol: admitting peers, and counting requests.

use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;

use penncloud_common::model::Protocol;
use penncloud_common::public::AddressRange;
use penncloud_common::scope::Scope;
use penncloud_common::stats::{Begun, Ending};
use penncloud_common::trace::{self, TraceId};
use penncloud_common::wire::accept_loop;
use tokio::net::{TcpListener, TcpStream};

/// Of one port. Further ones wait to be accepted.
const MAX_CONNECTIONS: usize = 2048;

/// Who may connect.
#[derive(Clone)]
pub enum Peers {
    Loopback,
    Listed(Arc<[AddressRange]>),
    Anybody,
}

impl Peers {
    fn admit(&self, address: IpAddr) -> bool {
        match self {
            Self::Loopback => address.is_loopback(),
            Self::Listed(ranges) => ranges.iter().any(|range| range.contains(address)),
            Self::Anybody => true,
        }
    }
}

/// Where clients are told to go, as `IP` or `IP:PORT`.
#[derive(Clone, Copy)]
pub struct Advertised {
    pub ip: IpAddr,
    pub port: Option<u16>,
}

impl FromStr for Advertised {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let with_port = text.parse().map(|both: SocketAddr| Self { ip: both.ip(), port: Some(both.port()) });
        with_port
            .or_else(|_| text.parse().map(|ip| Self { ip, port: None }))
            .map_err(|_| "write an address such as 10.0.0.5, or with a port, 10.0.0.5:23000")
    }
}

/// `local` stands in for what is not set.
pub fn advertised(set: Option<Advertised>, local: SocketAddr) -> SocketAddr {
    set.map_or(local, |set| SocketAddr::new(set.ip, set.port.unwrap_or(local.port())))
}

#[derive(Clone, Copy)]
pub struct Ends {
    pub local: SocketAddr,
    pub peer: IpAddr,
}

pub fn open<F: Future<Output = ()> + Send + 'static>(
    scope: &Scope,
    listener: TcpListener,
    peers: Peers,
    converse: impl Fn(TcpStream, Ends) -> F + Send + 'static,
) {
    accept_loop(scope, listener, MAX_CONNECTIONS, move |socket, from| {
        let peer = from.ip().to_canonical();
        let local = socket.local_addr().ok().filter(|_| peers.admit(peer));
        socket.set_nodelay(true).ok();
        let conversation = local.map(|local| {
            converse(socket, Ends { local: SocketAddr::new(local.ip().to_canonical(), local.port()), peer })
        });
        async move {
            match conversation {
                Some(conversation) => conversation.await,
                None => tracing::debug!("{peer} is not among a gateway's allowed peers"),
            }
        }
    });
}

/// A protocol's way of saying no.
pub trait Refusal {
    /// Whether the gateway could not give the right answer.
    fn is_fault(&self) -> bool;
}

/// Gives a request its id, and counts it.
pub async fn observe<T, E: Refusal>(
    scope: &Scope,
    protocol: Protocol,
    name: &'static str,
    answering: impl Future<Output = Result<T, E>>,
) -> Result<T, E> {
    let begun = Begun::now(protocol, name);
    let counted = async {
        let answer = answering.await;
        let (ending, word) = match &answer {
            Ok(_) => (Ending::Done, "done"),
            Err(refusal) if refusal.is_fault() => (Ending::Failed, "failed"),
            Err(_) => (Ending::Refused, "refused"),
        };
        scope.stats().record(begun, ending, word);
        answer
    };
    trace::within(Some(TraceId::generate()), counted).await
}
