//! Lines and literals on a socket, with a bound on every read and write.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use bytes::{BufMut, Bytes, BytesMut};
use futures_util::FutureExt;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader, BufWriter};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::task::coop::unconstrained;
use tokio::time::timeout;
use tokio_rustls::TlsStream;
use tokio_util::io::InspectReader;

use super::Body;
use super::body::cut_short;
use crate::units::KIB;
use crate::{Error, Result};

const SOCKET_BUFFER_BYTES: usize = 64 * KIB;
const CHUNK_BYTES: u64 = 256 * KIB as u64;
/// How long a literal may make no progress.
const STALL_TIME: Duration = Duration::from_secs(30);

type Incoming = BufReader<Box<dyn AsyncRead + Send + Sync + Unpin>>;
type Outgoing = BufWriter<Box<dyn AsyncWrite + Send + Sync + Unpin>>;

pub(super) fn tune(socket: &TcpStream) {
    // Writes are coalesced here, so the kernel has nothing to wait for.
    socket.set_nodelay(true).ok();
}

pub(super) fn split(socket: TcpStream) -> (Reader, Writer) {
    let (read, write) = socket.into_split();
    (Reader::new(read), Writer::new(write))
}

pub(super) fn split_tls(stream: TlsStream<TcpStream>) -> (Reader, Writer) {
    let (read, write) = tokio::io::split(stream);
    (Reader::new(read), Writer::new(write))
}

pub(super) enum ReadLine {
    /// Without its line end.
    Whole(Vec<u8>),
    /// The start of a line that passed the limit; the rest is unread.
    TooLong(Vec<u8>),
    /// An unfinished last line is dropped: it may be an inline `PUT` that was cut short.
    Closed,
}

pub(super) struct Reader {
    incoming: Incoming,
    /// Counts the bytes that have arrived.
    pub received: Arc<AtomicU64>,
}

impl Reader {
    fn new(read: impl AsyncRead + Send + Sync + Unpin + 'static) -> Self {
        let received = Arc::new(AtomicU64::new(0));
        let count = received.clone();
        let counted = InspectReader::new(read, move |bytes| {
            count.fetch_add(bytes.len() as u64, Relaxed);
        });
        Self { incoming: BufReader::with_capacity(SOCKET_BUFFER_BYTES, Box::new(counted)), received }
    }

    pub fn into_inner(self) -> Incoming {
        self.incoming
    }

    /// Whether a whole line has arrived, so that reading it cannot wait.
    pub fn has_line(&self) -> bool {
        memchr::memchr(b'\n', self.incoming.buffer()).is_some()
    }

    /// `limit` does not count the line end.
    pub async fn line(&mut self, limit: usize) -> io::Result<ReadLine> {
        let mut line = Vec::new();
        let most = limit + "\r\n".len();
        match (&mut self.incoming).take(most as u64).read_until(b'\n', &mut line).await {
            // How TLS reports a peer that has closed without a farewell.
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(ReadLine::Closed),
            read => read?,
        };
        if line.pop_if(|last| *last == b'\n').is_none() {
            return Ok(if line.len() == most { ReadLine::TooLong(line) } else { ReadLine::Closed });
        }
        if line.len() > limit && !line.ends_with(b"\r") {
            line.push(b'\n');
            return Ok(ReadLine::TooLong(line));
        }
        line.pop_if(|last| *last == b'\r');
        Ok(ReadLine::Whole(line))
    }

    /// The next part of a literal that has `remaining` bytes to come.
    pub async fn chunk(&mut self, remaining: u64) -> Result<Bytes> {
        let most = remaining.min(CHUNK_BYTES) as usize;
        let mut chunk = BytesMut::with_capacity(most).limit(most);
        match timeout(STALL_TIME, self.incoming.read_buf(&mut chunk)).await {
            Ok(Ok(1..)) => Ok(chunk.into_inner().freeze()),
            _ => Err(cut_short()),
        }
    }

    /// A whole literal, whose length the caller has checked.
    pub async fn literal(&mut self, length: usize) -> Result<Bytes> {
        if let Some(content) = self.incoming.buffer().get(..length).map(Bytes::copy_from_slice) {
            self.incoming.consume(length);
            return Ok(content);
        }
        let mut content = vec![0; length];
        match timeout(STALL_TIME, self.incoming.read_exact(&mut content)).await {
            Ok(Ok(_)) => Ok(content.into()),
            _ => Err(cut_short()),
        }
    }

    /// Whether the peer has neither closed nor said anything unasked.
    pub fn is_quiet(&mut self) -> bool {
        unconstrained(self.incoming.fill_buf()).now_or_never().is_none()
    }
}

pub(super) struct Writer(Outgoing);

impl Writer {
    fn new(write: impl AsyncWrite + Send + Sync + Unpin + 'static) -> Self {
        Self(BufWriter::with_capacity(SOCKET_BUFFER_BYTES, Box::new(write)))
    }

    pub fn into_inner(self) -> Outgoing {
        self.0
    }

    pub async fn write(&mut self, bytes: &[u8]) -> Result<()> {
        for part in bytes.chunks(CHUNK_BYTES as usize) {
            in_time(self.0.write_all(part)).await?;
        }
        Ok(())
    }

    pub async fn body(&mut self, mut body: Body) -> Result<()> {
        while let Some(chunk) = body.next_chunk().await? {
            self.write(&chunk).await?;
        }
        Ok(())
    }

    pub async fn flush(&mut self) -> Result<()> {
        in_time(self.0.flush()).await
    }

    /// Flushes unless more is queued, once the tasks that are ready have had their turn to add some. A write to
    /// a socket costs more than most requests do.
    pub async fn flush_unless_more<T>(&mut self, queue: &mpsc::Receiver<T>) -> Result<()> {
        if queue.is_empty() {
            tokio::task::yield_now().await;
        }
        if queue.is_empty() { self.flush().await } else { Ok(()) }
    }

    /// Tells the peer that nothing was cut off.
    pub async fn close(mut self) {
        in_time(self.0.shutdown()).await.ok();
    }
}

async fn in_time(write: impl Future<Output = io::Result<()>>) -> Result<()> {
    // Most writes only fill the buffer, which costs less than a timer.
    let mut write = std::pin::pin!(write);
    if let Poll::Ready(written) = futures_util::poll!(&mut write) {
        return written.map_err(Error::unavailable);
    }
    match timeout(STALL_TIME, write).await {
        Ok(written) => written.map_err(Error::unavailable),
        Err(_) => Err(Error::unavailable("the other side stopped reading")),
    }
}

/// The `n` of a field that is `{n}`. A number too large to hold gives the largest.
pub(super) fn literal_length(field: &[u8]) -> Option<u64> {
    let digits = field.strip_prefix(b"{")?.strip_suffix(b"}")?;
    let is_number = !digits.is_empty() && digits.iter().all(u8::is_ascii_digit);
    is_number.then(|| str::from_utf8(digits).ok().and_then(|digits| digits.parse().ok()).unwrap_or(u64::MAX))
}

/// Splits a line into its verb or status, and the rest.
pub(super) fn split_head(line: &[u8]) -> (&[u8], &[u8]) {
    match line.iter().position(|&byte| byte == b' ') {
        Some(space) => (&line[..space], &line[space + 1..]),
        None => (line, &[]),
    }
}
