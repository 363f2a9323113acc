//! The framing that FastDFS and the tracker protocol share: `i64 length | command | status | body`, big end first.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use penncloud_common::wire::{Body, Chunks};

use crate::link::{Feed, Link};

const HEADER_BYTES: usize = 10;
/// Clients pool their connections.
const IDLE_TIME: Duration = Duration::from_mins(30);

/// One request, whose body is read as far as its command needs.
pub struct Frame<'a> {
    pub command: u8,
    pub status: u8,
    /// What is left of the body; `None` if its length was negative.
    unread: Option<u64>,
    link: &'a mut Link,
}

/// Why a part of a body could not be had.
pub enum Short {
    /// The body's length does not allow for it.
    Length,
    Disconnected,
}

impl<'a> Frame<'a> {
    /// `None` when the conversation is over.
    pub async fn next(link: &'a mut Link) -> Option<Self> {
        if !link.has_request(IDLE_TIME).await {
            return None;
        }
        let mut header = Fields(link.read(HEADER_BYTES).await.ok()?.into());
        let (unread, command, status) = (header.size().ok()?, header.byte().ok()?, header.byte().ok()?);
        Some(Self { command, status, unread, link })
    }

    pub fn unread(&self) -> Result<u64, Short> {
        self.unread.ok_or(Short::Length)
    }

    /// The next bytes of the body. The caller has bounded `length`.
    pub async fn take(&mut self, length: usize) -> Result<Fields, Short> {
        self.unread = Some(self.unread()?.checked_sub(length as u64).ok_or(Short::Length)?);
        Ok(Fields(self.link.read(length).await.map_err(|_| Short::Disconnected)?.into()))
    }

    /// The rest of the body, if it has one of these lengths.
    pub async fn rest(&mut self, lengths: std::ops::RangeInclusive<usize>) -> Result<Fields, Short> {
        let length = usize::try_from(self.unread()?).ok().filter(|length| lengths.contains(length));
        self.take(length.ok_or(Short::Length)?).await
    }

    pub async fn exactly(&mut self, length: usize) -> Result<Fields, Short> {
        self.rest(length..=length).await
    }

    /// Streams the rest of the body to `store`. What that leaves is read too, so that the client gets to the reply.
    pub async fn pass_on<T, F: Future<Output = T>>(
        &mut self,
        store: impl FnOnce(Chunks) -> F,
    ) -> Result<T, Short> {
        let ((feed, content), length) = (Feed::new(), self.unread()?);
        self.unread = Some(0);
        let link = &mut *self.link;
        let (poured, stored) = tokio::join!(async move { link.pour(length, &feed).await }, store(content));
        poured.map_err(|_| Short::Disconnected).and(Ok(stored))
    }

    /// Reads and drops the rest of the body, if it is at most `limit` bytes.
    pub async fn discard(&mut self, limit: u64) {
        if self.unread.is_some_and(|unread| unread <= limit) {
            self.pass_on(|unwanted| async move { drop(unwanted) }).await.ok();
        }
    }

    pub async fn reply(&mut self, command: u8, status: u8, body: Body) -> io::Result<()> {
        self.link.send(&[&body.len().to_be_bytes()[..], &[command, status]].concat(), body).await
    }
}

/// Bytes of a body, read from the front.
pub struct Fields(Bytes);

impl Fields {
    pub fn bytes(&mut self, length: usize) -> Result<Bytes, Short> {
        if length > self.0.len() { Err(Short::Length) } else { Ok(self.0.split_to(length)) }
    }

    pub fn byte(&mut self) -> Result<u8, Short> {
        Ok(self.bytes(1)?[0])
    }

    pub fn number(&mut self) -> Result<i64, Short> {
        Ok(i64::from_be_bytes(*self.bytes(8)?.first_chunk().ok_or(Short::Length)?))
    }

    /// A number, unless it is negative.
    pub fn size(&mut self) -> Result<Option<u64>, Short> {
        Ok(self.number()?.try_into().ok())
    }

    /// A field of this width, up to its first NUL.
    pub fn padded(&mut self, width: usize) -> Result<Bytes, Short> {
        let field = self.bytes(width)?;
        Ok(field.slice(..memchr::memchr(0, &field).unwrap_or(width)))
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn rest(self) -> Bytes {
        self.0
    }
}

/// Builds a reply's body.
#[derive(Default)]
pub struct Record(Vec<u8>);

impl Record {
    pub fn bytes(mut self, bytes: impl AsRef<[u8]>) -> Self {
        self.0.extend_from_slice(bytes.as_ref());
        self
    }

    /// Cut to `width`, or filled up with NULs.
    pub fn padded(self, text: &str, width: usize) -> Self {
        let end = self.0.len() + width;
        let mut record = self.bytes(text);
        record.0.resize(end, 0);
        record
    }

    pub fn numbers(mut self, numbers: impl IntoIterator<Item = u64>) -> Self {
        self.0.extend(numbers.into_iter().flat_map(u64::to_be_bytes));
        self
    }
}

impl From<Record> for Body {
    fn from(record: Record) -> Self {
        Bytes::from(record.0).into()
    }
}
