//! A bound on the memory that whole messages take together.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use penncloud_common::wire::Body;
use penncloud_common::{Error, Result};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

const MAX_WAIT: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Budget {
    free: Arc<Semaphore>,
    bytes: usize,
}

/// Part of a budget. Take all that a task needs at once: waiting for more while holding some can deadlock.
pub(super) struct Share {
    _permit: OwnedSemaphorePermit,
}

struct Held {
    bytes: Bytes,
    _share: Share,
}

impl Budget {
    pub fn new(bytes: usize) -> Self {
        Self { free: Arc::new(Semaphore::new(bytes)), bytes }
    }

    /// Reads all of it into memory, which counts until the last piece is dropped.
    pub async fn load(&self, content: Body) -> Result<Bytes> {
        Ok(self.take(content.len()).await?.cover(content.collect(usize::MAX).await?))
    }

    /// Whoever needs more than there is gets all of it, and so runs alone.
    pub(super) async fn take(&self, bytes: u64) -> Result<Share> {
        let wanted = self.free.clone().acquire_many_owned(bytes.min(self.bytes as u64) as u32);
        match tokio::time::timeout(MAX_WAIT, wanted).await {
            Ok(Ok(permit)) => Ok(Share { _permit: permit }),
            _ => Err(Error::unavailable("too many large messages at once")),
        }
    }
}

impl Share {
    /// Gives the share back when the last piece of `bytes` is dropped.
    pub(super) fn cover(self, bytes: impl Into<Bytes>) -> Bytes {
        Bytes::from_owner(Held { bytes: bytes.into(), _share: self })
    }
}

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
