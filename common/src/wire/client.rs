//! Typed requests to any server, over connections that stay open.
//!
//! Small requests to one server share a connection; a large body borrows one of its own. A lost
//! connection fails the requests on it as `unavailable`, and the next request opens another. Nothing is
//! retried here: see [`crate::cluster::Cluster`].

use std::pin::pin;
use std::sync::Arc;

use bytes::Bytes;
use dashmap::DashMap;
use futures_util::stream::{self, FuturesUnordered, StreamExt};
use tokio::time::timeout;

use super::liveness::PING_INTERVAL;
use super::peer::Peer;
use super::{Body, Command, Line, MAX_REPLY_BYTES, MAX_REQUEST_BYTES, MAX_SHARED_BODY_BYTES};
use crate::names::{Secret, Url};
use crate::{Error, Result, trace};

#[derive(Clone)]
pub struct Client {
    shared: Arc<Shared>,
    is_wary: bool,
}

struct Shared {
    key: Secret,
    peers: DashMap<Url, Arc<Peer>>,
}

impl Client {
    /// One that waits for a silent server as long as for a slow one.
    pub fn new(key: Secret) -> Self {
        Self { shared: Arc::new(Shared { key, peers: DashMap::new() }), is_wary: false }
    }

    /// For a caller who has somewhere else to go. Over the same connections, its requests fail with
    /// [`Error::Silent`] as soon as their server is suspect.
    pub fn wary(&self) -> Self {
        Self { shared: self.shared.clone(), is_wary: true }
    }

    pub fn key(&self) -> &Secret {
        &self.shared.key
    }

    /// Whether this server has fallen silent on a wary request, and has not answered a ping since.
    pub fn suspects(&self, url: &Url) -> bool {
        self.peer(url).is_suspect()
    }

    /// Runs `work`, which needs all these servers, and is wary of each.
    pub async fn needing<T>(&self, urls: &[&Url], work: impl Future<Output = Result<T>>) -> Result<T> {
        if let Some(&suspect) = urls.iter().find(|url| self.suspects(url)) {
            return Err(Error::Silent(suspect.clone()));
        }
        let mut work = pin!(work);
        if let Ok(outcome) = timeout(PING_INTERVAL, &mut work).await {
            return outcome;
        }
        let mut silences: FuturesUnordered<_> = urls.iter().map(|url| self.peer(url).silence()).collect();
        tokio::select! {
            biased;
            outcome = work => outcome,
            Some(error) = silences.next() => Err(error),
        }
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
            let (reply, content) = Box::pin(self.stream(url, command, content)).await?;
            return Ok((reply, content.collect(MAX_REPLY_BYTES).await?));
        }
        let peer = self.peer(url);
        let tag = peer.next_tag();
        let line = encode(command, &content, tag)?;
        let literal = content.collect(MAX_SHARED_BODY_BYTES as usize).await?;
        let exchange = pin!(async { peer.shared().await?.exchange(tag, line, literal).await });
        let (reply, content) = self.wait_for(&peer, exchange).await?;
        Ok((reply.decode()?, content))
    }

    /// Like [`Client::exchange`], on a connection of its own, with the reply's content streamed.
    pub async fn stream<C: Command>(
        &self,
        url: &Url,
        command: &C,
        content: Body,
    ) -> Result<(C::Reply, Body)> {
        let peer = self.peer(url);
        let line = encode(command, &content, peer.next_tag())?;
        let exchange = Box::pin(async {
            let mut connection = peer.borrow().await?;
            Ok((connection.exchange(line.as_bytes(), content).await?, connection))
        });
        let ((reply, connection), lender) = (self.wait_for(&peer, exchange).await?, peer.clone());
        let content =
            connection.into_body(reply.literal.unwrap_or(0), move |connection| lender.give_back(connection));
        Ok((reply.decode()?, if self.is_wary { read_warily(peer, content) } else { content }))
    }

    async fn wait_for<T>(&self, peer: &Arc<Peer>, request: impl Future<Output = Result<T>>) -> Result<T> {
        if !self.is_wary {
            request.await
        } else if peer.is_suspect() {
            Err(Error::Silent(peer.url.clone()))
        } else {
            peer.unless_silent(request).await
        }
    }

    fn peer(&self, url: &Url) -> Arc<Peer> {
        let Shared { key, peers } = &*self.shared;
        let known = peers.get(url).map(|peer| peer.clone());
        let new = || Arc::new(Peer::new(url.clone(), key.clone()));
        known.unwrap_or_else(|| peers.entry(url.clone()).or_insert_with(new).clone())
    }
}

fn encode<C: Command>(command: &C, content: &Body, tag: u64) -> Result<String> {
    assert!(C::HAS_CONTENT || content.is_empty(), "{} takes no content", C::VERB);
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
    Ok(line)
}

fn read_warily(peer: Arc<Peer>, content: Body) -> Body {
    let length = content.len();
    let chunks = stream::try_unfold((peer, content), |(peer, mut content)| async move {
        let chunk = peer.unless_silent(content.next_chunk()).await?;
        Ok(chunk.map(|chunk| (chunk, (peer, content))))
    });
    Body::arriving(length, chunks)
}
