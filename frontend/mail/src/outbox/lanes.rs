//! Turns for connections to other servers. Each destination has a lane of its own, so a slow one fills only that.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use penncloud_common::units::MIB;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const CONNECTIONS_PER_LANE: usize = 4;
const MAX_CONNECTIONS: usize = 512;
/// Messages that wait for a connection. Further ones go back to the outbox for later.
const QUEUED_PER_LANE: usize = 256;
const MAX_QUEUED: usize = 8192;
/// A lane's share of the memory for large messages. One that is larger still goes alone.
const BYTES_PER_LANE: usize = 32 * MIB;

struct Places {
    queue: Arc<Semaphore>,
    connections: Arc<Semaphore>,
}

struct Lane {
    places: Places,
    memory: Arc<Semaphore>,
}

pub struct Lanes {
    all: Places,
    by_destination: Mutex<HashMap<String, Weak<Lane>>>,
}

pub struct Turn {
    _lane: Arc<Lane>,
    _permits: [OwnedSemaphorePermit; 5],
}

impl Places {
    fn new(queue: usize, connections: usize) -> Self {
        Self { queue: Arc::new(Semaphore::new(queue)), connections: Arc::new(Semaphore::new(connections)) }
    }
}

impl Lanes {
    pub fn new() -> Self {
        Self { all: Places::new(MAX_QUEUED, MAX_CONNECTIONS), by_destination: Mutex::default() }
    }

    /// `None` if too many wait already. `bytes` is what the message counts toward the lane's share of memory.
    pub async fn turn(&self, destination: &str, bytes: u64) -> Option<Turn> {
        let lane = self.lane(destination);
        let permits = [
            lane.places.queue.clone().try_acquire_owned().ok()?,
            self.all.queue.clone().try_acquire_owned().ok()?,
            lane.memory.clone().acquire_many_owned(bytes.min(BYTES_PER_LANE as u64) as u32).await.ok()?,
            lane.places.connections.clone().acquire_owned().await.ok()?,
            self.all.connections.clone().acquire_owned().await.ok()?,
        ];
        Some(Turn { _lane: lane, _permits: permits })
    }

    fn lane(&self, destination: &str) -> Arc<Lane> {
        let mut lanes = self.by_destination.lock();
        lanes.get(destination).and_then(Weak::upgrade).unwrap_or_else(|| {
            let places = Places::new(QUEUED_PER_LANE, CONNECTIONS_PER_LANE);
            let lane = Arc::new(Lane { places, memory: Arc::new(Semaphore::new(BYTES_PER_LANE)) });
            lanes.retain(|_, lane| lane.strong_count() > 0);
            lanes.insert(destination.to_owned(), Arc::downgrade(&lane));
            lane
        })
    }
}
