//! How much is copied at once, and how fast.

use std::time::Duration;

use penncloud_common::units::{KIB, MIB};

/// A batch should take about this long: repair notices users between batches, and a node must answer in time.
const BATCH_TIME: Duration = Duration::from_millis(500);
const FIRST_BATCH_BYTES: u64 = 16 * MIB as u64;
const MAX_BATCH_BYTES: u64 = 64 * MIB as u64;
/// A small blob costs a node about as much as this many bytes of a large one.
const LEAST_BLOB_BYTES: u64 = 32 * KIB as u64;

pub struct Pace {
    /// What the nodes managed in a batch's time when they last went flat out.
    batch_bytes: u64,
}

/// What a blob counts for in a batch.
pub fn cost(len: u64) -> u64 {
    len.max(LEAST_BLOB_BYTES)
}

impl Pace {
    pub fn new() -> Self {
        Self { batch_bytes: FIRST_BATCH_BYTES }
    }

    /// The cost after which a batch takes no further blob.
    pub fn budget(&self, rate: Option<u64>) -> u64 {
        rate.map_or(self.batch_bytes, |rate| self.batch_bytes.min(per_batch(rate as f64)))
    }

    pub fn learn(&mut self, cost: u64, took: Duration) {
        let managed = per_batch(cost as f64 / took.as_secs_f64());
        // A short batch that was quick says nothing against a longer one.
        let least = if took < BATCH_TIME { self.batch_bytes } else { 1 };
        self.batch_bytes = managed.clamp(least, MAX_BATCH_BYTES);
    }
}

fn per_batch(rate: f64) -> u64 {
    (rate * BATCH_TIME.as_secs_f64()) as u64
}
