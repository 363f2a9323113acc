//! Content of a known length, in memory or still arriving.

use bytes::{Bytes, BytesMut};
use futures_util::stream::{self, BoxStream};
use futures_util::{Stream, StreamExt};

use crate::{Error, Result};

pub type Chunks = BoxStream<'static, Result<Bytes>>;

/// Yields exactly [`Body::len`] bytes, or an error.
pub struct Body {
    remaining: u64,
    source: Source,
}

enum Source {
    Whole(Bytes),
    Arriving(Chunks),
}

impl Body {
    pub fn arriving(length: u64, chunks: impl Stream<Item = Result<Bytes>> + Send + 'static) -> Self {
        Self { remaining: length, source: Source::Arriving(chunks.boxed()) }
    }

    /// How many bytes are still to be read.
    pub fn len(&self) -> u64 {
        self.remaining
    }

    pub fn is_empty(&self) -> bool {
        self.remaining == 0
    }

    pub async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        if self.remaining == 0 {
            return Ok(None);
        }
        let chunk = match &mut self.source {
            Source::Whole(bytes) => std::mem::take(bytes),
            Source::Arriving(chunks) => chunks.next().await.ok_or_else(cut_short)??,
        };
        self.remaining = (self.remaining.checked_sub(chunk.len() as u64))
            .ok_or_else(|| Error::bad_request("the content is longer than announced"))?;
        Ok(Some(chunk))
    }

    /// Reads all of it into memory, if it is at most `limit` bytes.
    pub async fn collect(mut self, limit: usize) -> Result<Bytes> {
        if self.remaining > limit as u64 {
            return Err(Error::too_large(format!("this content is at most {limit} bytes")));
        }
        let first = self.next_chunk().await?.unwrap_or_default();
        if self.is_empty() {
            return Ok(first);
        }
        let mut whole = BytesMut::with_capacity(first.len() + self.remaining as usize);
        whole.extend_from_slice(&first);
        while let Some(chunk) = self.next_chunk().await? {
            whole.extend_from_slice(&chunk);
        }
        Ok(whole.freeze())
    }

    /// Waits for the first bytes, so that content which cannot be read at all gives an ordinary error.
    pub async fn begun(mut self) -> Result<Self> {
        let (length, first) = (self.remaining, self.next_chunk().await?.unwrap_or_default());
        if self.is_empty() {
            return Ok(first.into());
        }
        Ok(Self::arriving(length, stream::iter([Ok(first)]).chain(self.into_chunks())))
    }

    pub fn into_chunks(self) -> Chunks {
        stream::try_unfold(
            self,
            |mut body| async move { Ok(body.next_chunk().await?.map(|chunk| (chunk, body))) },
        )
        .boxed()
    }
}

impl From<Bytes> for Body {
    fn from(bytes: Bytes) -> Self {
        Self { remaining: bytes.len() as u64, source: Source::Whole(bytes) }
    }
}

impl Default for Body {
    fn default() -> Self {
        Bytes::new().into()
    }
}

/// Temporary, because the sender may have died: whoever holds the bytes can send them again.
pub(super) fn cut_short() -> Error {
    Error::unavailable("the content was cut short")
}
