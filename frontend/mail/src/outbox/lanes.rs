//! Turns for connections to other servers. Each destination has a lane of its own, so a slow one fills only that.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const CONNECTIONS_PER_LANE: usize = 4;
const MAX_CONNECTIONS: usize = 512;
/// Messages that wait for a connection. Further ones go back to the outbox for later.
const QUEUED_PER_LANE: usize = 256;
const MAX_QUEUED: usize = 8192;

struct Lane {
    queue: Arc<Semaphore>,
    connections: Arc<Semaphore>,
}

pub struct Lanes {
    all: Lane,
    by_destination: Mutex<HashMap<String, Weak<Lane>>>,
}

pub struct Turn {
    _lane: Arc<Lane>,
    _permits: [OwnedSemaphorePermit; 4],
}

impl Lane {
    fn new(queue: usize, connections: usize) -> Self {
        Self { queue: Arc::new(Semaphore::new(queue)), connections: Arc::new(Semaphore::new(connections)) }
    }
}

impl Lanes {
    pub fn new() -> Self {
        Self { all: Lane::new(MAX_QUEUED, MAX_CONNECTIONS), by_destination: Mutex::default() }
    }

    /// `None` if too many wait already.
    pub async fn turn(&self, destination: &str) -> Option<Turn> {
        let lane = self.lane(destination);
        let permits = [
            lane.queue.clone().try_acquire_owned().ok()?,
            self.all.queue.clone().try_acquire_owned().ok()?,
            lane.connections.clone().acquire_owned().await.ok()?,
            self.all.connections.clone().acquire_owned().await.ok()?,
        ];
        Some(Turn { _lane: lane, _permits: permits })
    }

    fn lane(&self, destination: &str) -> Arc<Lane> {
        let mut lanes = self.by_destination.lock();
        lanes.get(destination).and_then(Weak::upgrade).unwrap_or_else(|| {
            let lane = Arc::new(Lane::new(QUEUED_PER_LANE, CONNECTIONS_PER_LANE));
            lanes.retain(|_, lane| lane.strong_count() > 0);
            lanes.insert(destination.to_owned(), Arc::downgrade(&lane));
            lane
        })
    }
}
