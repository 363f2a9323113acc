//! Transfers that run side by side, within a bound on memory, and end in the order that they began.

use std::collections::VecDeque;

use penncloud_common::units::MIB;
use tokio::task::JoinHandle;

/// Enough for many small blobs to share each of a node's syncs.
const MAX_TRANSFERS: usize = 128;
const MAX_BYTES: u64 = 48 * MIB as u64;

pub struct Window<T> {
    running: VecDeque<(u64, JoinHandle<T>)>,
    bytes: u64,
}

impl<T: Send + 'static> Window<T> {
    pub fn new() -> Self {
        Self { running: VecDeque::new(), bytes: 0 }
    }

    pub fn start(&mut self, bytes: u64, transfer: impl Future<Output = T> + Send + 'static) {
        self.bytes += bytes;
        self.running.push_back((bytes, tokio::spawn(transfer)));
    }

    /// Waits for the oldest, if there is no room for another.
    pub async fn overflow(&mut self) -> Option<T> {
        if self.running.len() >= MAX_TRANSFERS || self.bytes >= MAX_BYTES { self.next().await } else { None }
    }

    pub async fn next(&mut self) -> Option<T> {
        let (bytes, transfer) = self.running.pop_front()?;
        self.bytes -= bytes;
        Some(transfer.await.unwrap_or_else(|failed| std::panic::resume_unwind(failed.into_panic())))
    }
}

impl<T> Drop for Window<T> {
    fn drop(&mut self) {
        self.running.iter().for_each(|(_, transfer)| transfer.abort());
    }
}
