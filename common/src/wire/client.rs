//! Typed requests to any server, over connections that stay open.
//!
//! Small requests to one server share a connection; a large body borrows one of its own. A lost
//! connection fails the requests on it as `unavailable`, and the next request opens another. Nothing is
//! retried here: see [`crate::cluster::Cluster`].

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use bytes::Bytes;
use dashmap::DashMap;
use parking_lot::Mutex;

use super::multiplex::Multiplexed;
use super::{Body, Command, Connection, Line, MAX_REPLY_BYTES, MAX_REQUEST_BYTES, MAX_SHARED_BODY_BYTES};
use crate::names::{Secret, Url};
use crate::{Error, Result, trace};

const MAX_IDLE_CONNECTIONS_PER_SERVER: usize = 8;

#[derive(Clone)]
pub struct Client(Arc<Shared>);

struct Shared {
    key: Secret,
    peers: DashMap<Url, Arc<Peer>>,
    last_tag: AtomicU64,
}

#[derive(Default)]
struct Peer {
    shared: Mutex<Option<Arc<Multiplexed>>>,
    /// Held while connecting. It keeps the last failure, which also answers those who waited meanwhile.
    connecting: tokio::sync::Mutex<Option<(Instant, Error)>>,
    idle: Mutex<Vec<Connection>>,
}

impl Client {
    pub fn new(key: Secret) -> Self {
        Self(Arc::new(Shared { key, peers: DashMap::new(), last_tag: AtomicU64::new(0) }))
    }

    pub fn key(&self) -> &Secret {
        &self.0.key
    }

    pub async fn call<C: Command>(&self, url: &Url, command: &C) -> Result<C::Reply> {
        Ok(self.exchange(url, command, Body::default()).await?.0)
    }

    /// Sends `content` if the command takes any, and returns the reply with its content in memory.
    pub async fn exchange<C: Command>(
        &self,
        url: &Url,
        command: &C,
        content: Body,
    ) -> Result<(C::Reply, Bytes)> {
        if content.len() > MAX_SHARED_BODY_BYTES {
            let (reply, content) = self.stream(url, command, content).await?;
            return Ok((reply, content.collect(MAX_REPLY_BYTES).await?));
        }
        let (tag, line) = self.encode(command, &content)?;
        let literal = content.collect(MAX_SHARED_BODY_BYTES as usize).await?;
        let (reply, content) = self.multiplexed(url).await?.exchange(tag, line, literal).await?;
        Ok((reply.decode()?, content))
    }

    /// Like [`Client::exchange`], on a connection of its own, with the reply's content streamed.
    pub async fn stream<C: Command>(
        &self,
        url: &Url,
        command: &C,
        content: Body,
    ) -> Result<(C::Reply, Body)> {
        let (_, line) = self.encode(command, &content)?;
        let peer = self.peer(url);
        let mut connection = match peer.take_idle() {
            Some(connection) => connection,
            None => Connection::open(url, &self.0.key).await?,
        };
        let reply = connection.exchange(line.as_bytes(), content).await?;
        let content =
            connection.into_body(reply.literal.unwrap_or(0), move |connection| peer.keep_idle(connection));
        Ok((reply.decode()?, content))
    }

    fn encode<C: Command>(&self, command: &C, content: &Body) -> Result<(u64, String)> {
        assert!(C::HAS_CONTENT || content.is_empty(), "{} takes no content", C::VERB);
        let tag = self.0.last_tag.fetch_add(1, Relaxed) + 1;
        let mut line = Line::default();
        command.write(&mut line);
        if C::HAS_CONTENT {
            line.literal(content.len());
        }
        line.option("trace", &trace::current());
        line.option("tag", &tag);
        let line = line.finish(C::VERB);
        if line.len() > MAX_REQUEST_BYTES {
            return Err(Error::too_large(format!("a request is at most {MAX_REQUEST_BYTES} bytes")));
        }
        Ok((tag, line))
    }

    fn peer(&self, url: &Url) -> Arc<Peer> {
        let known = self.0.peers.get(url).map(|peer| peer.clone());
        known.unwrap_or_else(|| self.0.peers.entry(url.clone()).or_default().clone())
    }

    async fn multiplexed(&self, url: &Url) -> Result<Arc<Multiplexed>> {
        let peer = self.peer(url);
        if let Some(open) = peer.open_shared() {
            return Ok(open);
        }
        let asked = Instant::now();
        let mut last_failure = peer.connecting.lock().await;
        if let Some(open) = peer.open_shared() {
            return Ok(open);
        }
        if let Some((_, error)) = last_failure.as_ref().filter(|(failed, _)| *failed > asked) {
            return Err(error.clone());
        }
        let connection = Connection::open(url, &self.0.key).await;
        let connection =
            connection.inspect_err(|error| *last_failure = Some((Instant::now(), error.clone())))?;
        Ok(peer.shared.lock().insert(Arc::new(Multiplexed::new(connection))).clone())
    }
}

impl Peer {
    fn open_shared(&self) -> Option<Arc<Multiplexed>> {
        self.shared.lock().clone().filter(|shared| shared.is_open())
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock();
        std::iter::from_fn(|| idle.pop()).find(|connection| connection.reader.is_quiet())
    }

    fn keep_idle(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE_CONNECTIONS_PER_SERVER {
            idle.push(connection);
        }
    }
}
