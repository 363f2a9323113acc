//! A client's connections to one server: one that the small requests of each lane share, and idle ones for large bodies.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use parking_lot::Mutex;

use super::Connection;
use super::liveness::Liveness;
use super::multiplex::Multiplexed;
use crate::lanes::{Lane, MAX_LANES};
use crate::names::{Secret, Url};
use crate::{Error, Result};

const MAX_IDLE_CONNECTIONS: usize = 8;

/// With a cache line to itself.
#[derive(Default)]
#[repr(align(64))]
struct Slot(Mutex<Option<Arc<Multiplexed>>>);

pub(super) struct Peer {
    pub url: Url,
    pub liveness: Liveness,
    key: Secret,
    last_tag: AtomicU64,
    /// One for each lane, and the last for the common runtime.
    shared: [Slot; MAX_LANES + 1],
    /// Held while connecting. It keeps the last failure, which also answers those who waited meanwhile.
    connecting: tokio::sync::Mutex<Option<(Instant, Error)>>,
    idle: Mutex<Vec<Connection>>,
}

impl Peer {
    pub fn new(url: Url, key: Secret) -> Self {
        Self {
            url,
            liveness: Liveness::default(),
            key,
            last_tag: AtomicU64::new(0),
            shared: std::array::from_fn(|_| Slot::default()),
            connecting: tokio::sync::Mutex::default(),
            idle: Mutex::default(),
        }
    }

    pub fn next_tag(&self) -> u64 {
        self.last_tag.fetch_add(1, Relaxed) + 1
    }

    fn slot(&self) -> &Mutex<Option<Arc<Multiplexed>>> {
        &self.shared[Lane::current().map_or(MAX_LANES, |lane| lane.0)].0
    }

    pub fn open_shared(&self) -> Option<Arc<Multiplexed>> {
        self.slot().lock().clone().filter(|shared| shared.is_open())
    }

    pub async fn shared(&self) -> Result<Arc<Multiplexed>> {
        if let Some(open) = self.open_shared() {
            return Ok(open);
        }
        // Boxed, so that each request's future need not have room for it.
        Box::pin(self.connect()).await
    }

    async fn connect(&self) -> Result<Arc<Multiplexed>> {
        let asked = Instant::now();
        let mut last_failure = self.connecting.lock().await;
        if let Some(open) = self.open_shared() {
            return Ok(open);
        }
        if let Some((_, error)) = last_failure.as_ref().filter(|(failed, _)| *failed > asked) {
            return Err(error.clone());
        }
        let connection = Connection::open_for(Lane::current(), &self.url, &self.key).await;
        let connection =
            connection.inspect_err(|error| *last_failure = Some((Instant::now(), error.clone())))?;
        self.idle.lock().clear();
        Ok(self.slot().lock().insert(Arc::new(Multiplexed::new(connection))).clone())
    }

    /// A connection for one request. It is never older than the shared one, so pings there speak for it too.
    pub async fn borrow(&self) -> Result<Connection> {
        self.shared().await?;
        match self.take_idle() {
            Some(connection) => Ok(connection),
            None => Connection::open(&self.url, &self.key).await,
        }
    }

    fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.lock();
        std::iter::from_fn(|| idle.pop())
            .find_map(|mut connection| connection.reader.is_quiet().then_some(connection))
    }

    pub fn give_back(&self, connection: Connection) {
        let mut idle = self.idle.lock();
        if idle.len() < MAX_IDLE_CONNECTIONS {
            idle.push(connection);
        }
    }

    /// Makes the next request connect afresh. Those that are waiting keep their connections.
    pub fn start_afresh(&self) {
        self.shared.iter().for_each(|slot| drop(slot.0.lock().take()));
    }
}
