//! A client's connection, with a bound on every wait.

use std::io::{self, ErrorKind};
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use penncloud_common::Error;
use penncloud_common::scope::Scope;
use penncloud_common::units::KIB;
use penncloud_common::wire::{Body, Chunks};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufStream};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::timeout;

/// How long a request or a reply may make no progress.
pub const STALL_TIME: Duration = Duration::from_secs(60);
/// How long what a peer still sends is read and dropped, since closing on it would lose our last reply.
const LINGER_TIME: Duration = Duration::from_secs(5);
const BUFFER_BYTES: usize = 16 * KIB;
const CHUNK_BYTES: usize = 128 * KIB;
const QUEUED_CHUNKS: usize = 4;

pub struct Link<S = TcpStream> {
    stream: BufStream<S>,
    scope: Scope,
}

/// Where the bytes of an upload go as they arrive. Dropping it early cuts the upload short.
pub struct Feed(mpsc::Sender<Result<Bytes, Error>>);

impl Feed {
    pub fn new() -> (Self, Chunks) {
        let (sender, mut arriving) = mpsc::channel(QUEUED_CHUNKS);
        (Self(sender), stream::poll_fn(move |context| arriving.poll_recv(context)).boxed())
    }

    /// For content of unknown length, whose reader could not tell an early end from the true one.
    pub async fn fail(self, error: Error) {
        self.0.send(Err(error)).await.ok();
    }
}

async fn in_time<T>(step: impl Future<Output = io::Result<T>>) -> io::Result<T> {
    timeout(STALL_TIME, step).await?
}

impl<S: AsyncRead + AsyncWrite + Unpin> Link<S> {
    pub fn new(scope: &Scope, stream: S) -> Self {
        Self { stream: BufStream::with_capacity(BUFFER_BYTES, BUFFER_BYTES, stream), scope: scope.clone() }
    }

    /// Whether another request begins. A stopping server takes none.
    pub async fn has_request(&mut self, idle_time: Duration) -> bool {
        let waiting = self.scope.until_stop(timeout(idle_time, self.stream.fill_buf())).await;
        matches!(waiting, Some(Ok(Ok([_, ..]))))
    }

    /// The next bytes, at least one. They come again until they are consumed.
    pub async fn peek(&mut self) -> io::Result<&[u8]> {
        match in_time(self.stream.fill_buf()).await? {
            [] => Err(ErrorKind::UnexpectedEof.into()),
            bytes => Ok(bytes),
        }
    }

    pub fn consume(&mut self, length: usize) {
        self.stream.consume(length);
    }

    /// The caller has checked `length`.
    pub async fn read(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        in_time(self.stream.read_exact(&mut bytes)).await?;
        Ok(bytes)
    }

    /// With its line end. `None` if that does not come within `limit` bytes.
    pub async fn line(&mut self, limit: usize) -> io::Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        in_time((&mut self.stream).take(limit as u64).read_until(b'\n', &mut line)).await?;
        match line.last() {
            Some(b'\n') => Ok(Some(line)),
            _ if line.len() == limit => Ok(None),
            _ => Err(ErrorKind::UnexpectedEof.into()),
        }
    }

    /// Reads `length` bytes, also when nobody wants them any more.
    pub async fn pour(&mut self, mut length: u64, feed: &Feed) -> io::Result<()> {
        while length > 0 {
            let mut chunk = Vec::with_capacity(length.min(CHUNK_BYTES as u64) as usize);
            if in_time((&mut self.stream).take(length).read_buf(&mut chunk)).await? == 0 {
                return Err(ErrorKind::UnexpectedEof.into());
            }
            length -= chunk.len() as u64;
            feed.0.send(Ok(chunk.into())).await.ok();
        }
        Ok(())
    }

    pub async fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        for part in bytes.chunks(CHUNK_BYTES) {
            in_time(self.stream.write_all(part)).await?;
        }
        Ok(())
    }

    pub async fn flush(&mut self) -> io::Result<()> {
        in_time(self.stream.flush()).await
    }

    /// After an error the connection must be closed, since the head has promised more.
    pub async fn send(&mut self, head: &[u8], mut body: Body) -> io::Result<()> {
        self.write(head).await?;
        let mut unsent = Vec::new();
        while let Some(chunk) = body.next_chunk().await.map_err(broke_off)? {
            unsent.extend_from_slice(&chunk);
            // A FastDFS client for Python loses count if a read of 1 KiB comes back short.
            let whole = unsent.len() - if body.is_empty() { 0 } else { unsent.len() % BUFFER_BYTES };
            self.write(unsent.drain(..whole).as_slice()).await?;
        }
        self.flush().await
    }

    pub async fn close(mut self) {
        timeout(LINGER_TIME, self.stream.shutdown()).await.ok();
        let mut nowhere = tokio::io::sink();
        self.scope
            .until_stop(timeout(LINGER_TIME, tokio::io::copy_buf(&mut self.stream, &mut nowhere)))
            .await;
    }
}

pub fn broke_off(error: Error) -> io::Error {
    tracing::warn!("a download broke off: {error}");
    io::Error::other(error)
}
