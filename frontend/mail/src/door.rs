//! What every mail port does before its protocol begins: learning who is there, counting connections, and TLS.

use std::collections::HashMap;
use std::io;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use penncloud_common::public::{Certificate, Peer, Proxies};
use penncloud_common::scope::Scope;
use penncloud_common::wire::accept_loop;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

const HANDSHAKE_TIME: Duration = Duration::from_secs(30);
/// How long what a peer still sends is read and dropped, since closing on it would lose our last words.
const LINGER_TIME: Duration = Duration::from_secs(2);
/// Connections that are being told that there is no room. Further ones wait to be accepted.
const MAX_REFUSALS_AT_ONCE: usize = 256;

pub trait Transport: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + Sync> Transport for S {}

pub type Socket = Box<dyn Transport>;

/// Of one port.
#[derive(Clone, Copy)]
pub struct Capacity {
    pub total: usize,
    /// For each IPv4 address or IPv6 network, but for this machine.
    pub per_client: usize,
    /// The protocol's greeting for one too many.
    pub refusal: &'static str,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    Plain,
    Tls,
}

#[derive(Clone)]
pub struct Door {
    pub scope: Scope,
    pub proxies: Proxies,
    pub certificate: Option<Certificate>,
}

#[derive(Default)]
struct Occupancy {
    total: usize,
    by_client: HashMap<IpAddr, usize>,
}

struct Seat {
    occupancy: Arc<Mutex<Occupancy>>,
    client: IpAddr,
}

impl Seat {
    fn take(occupancy: Arc<Mutex<Occupancy>>, capacity: Capacity, peer: Peer) -> Option<Self> {
        let client = match peer.address {
            IpAddr::V6(address) => Ipv6Addr::from_bits(address.to_bits() >> 64 << 64).into(),
            address => address,
        };
        let mut now = occupancy.lock();
        let own = now.by_client.get(&client).copied().unwrap_or(0);
        if now.total >= capacity.total || own >= capacity.per_client && !peer.is_loopback() {
            return None;
        }
        now.total += 1;
        now.by_client.insert(client, own + 1);
        drop(now);
        Some(Self { occupancy, client })
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        let mut now = self.occupancy.lock();
        now.total -= 1;
        if let Some(others @ 1..) = now.by_client.remove(&self.client).map(|own| own - 1) {
            now.by_client.insert(self.client, others);
        }
    }
}

impl Door {
    pub fn open<F: Future<Output = ()> + Send + 'static>(
        &self,
        listener: TcpListener,
        start: Start,
        capacity: Capacity,
        converse: impl Fn(Socket, Peer) -> F + Send + Sync + 'static,
    ) {
        let (door, converse, occupancy) = (self.clone(), Arc::new(converse), Arc::<Mutex<_>>::default());
        accept_loop(&self.scope, listener, capacity.total + MAX_REFUSALS_AT_ONCE, move |mut socket, from| {
            let (door, converse, occupancy) = (door.clone(), converse.clone(), occupancy.clone());
            async move {
                socket.set_nodelay(true).ok();
                let identifying = door.proxies.identify(&mut socket, from.ip());
                let Some(Some(peer)) = door.scope.until_stop(identifying).await else { return };
                let seat = Seat::take(occupancy, capacity, peer);
                let peer = Peer { has_tls: peer.has_tls || start == Start::Tls, ..peer };
                if seat.is_none() {
                    timeout(LINGER_TIME, Box::pin(door.refuse(socket, start, capacity.refusal))).await.ok();
                } else if let Ok(socket) = Box::pin(door.begin(socket, start)).await {
                    Box::pin(converse(socket, peer)).await;
                }
            }
        });
    }

    async fn begin(&self, socket: TcpStream, start: Start) -> io::Result<Socket> {
        match start {
            Start::Plain => Ok(Box::new(socket)),
            Start::Tls => self.secure(Box::new(socket)).await,
        }
    }

    async fn refuse(&self, socket: TcpStream, start: Start, refusal: &str) -> io::Result<()> {
        let mut socket = self.begin(socket, start).await?;
        socket.write_all(refusal.as_bytes()).await?;
        socket.shutdown().await
    }

    pub fn offers_tls(&self, peer: Peer) -> bool {
        self.certificate.is_some() && !peer.has_tls
    }

    /// The caller drops what it has buffered, or that would pass for having come by TLS.
    pub async fn secure(&self, socket: Socket) -> io::Result<Socket> {
        let certificate = self.certificate.as_ref().ok_or(io::ErrorKind::Unsupported)?;
        let handshake = self.scope.until_stop(timeout(HANDSHAKE_TIME, certificate.accept(socket))).await;
        Ok(Box::new(handshake.ok_or(io::ErrorKind::ConnectionAborted)???))
    }

    pub async fn hang_up(&self, socket: &mut impl Transport) {
        timeout(LINGER_TIME, socket.shutdown()).await.ok();
        self.scope.until_stop(timeout(LINGER_TIME, tokio::io::copy(socket, &mut tokio::io::sink()))).await;
    }
}
