//! One authenticated connection, used for one request at a time.

use std::time::Duration;

use futures_util::stream;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::field::split_fields;
use super::frame::{self, ReadLine, Reader, Writer, literal_length, split_head};
use super::message::{UnknownOptions, decode};
use super::{Body, MAX_REPLY_BYTES, Message, tls};
use crate::lanes::Lane;
use crate::names::{Secret, Url};
use crate::{Error, Result};

const CONNECT_TIME: Duration = Duration::from_secs(3);
/// How long a server may take to answer a request that it has in full.
pub(crate) const REPLY_TIME: Duration = Duration::from_secs(15);

pub struct Connection {
    pub(super) reader: Reader,
    pub(super) writer: Writer,
}

/// A reply as it came.
pub(super) struct RawReply {
    /// Without its line end.
    pub line: Vec<u8>,
    /// The length of the literal that follows it.
    pub literal: Option<u64>,
}

impl Connection {
    /// The host is looked up afresh each time, since a container's address can change.
    pub async fn open(url: &Url, key: &Secret) -> Result<Self> {
        Self::open_for(None, url, key).await
    }

    /// A server in this process serves it in that lane.
    pub(super) async fn open_for(lane: Option<Lane>, url: &Url, key: &Secret) -> Result<Self> {
        let unreachable =
            |cause: &dyn std::fmt::Display| Error::unavailable(format!("cannot reach {url}: {cause}"));
        let open = async {
            let socket = TcpStream::connect(url.as_str()).await.map_err(|cause| unreachable(&cause))?;
            let _call = lane.and_then(|lane| lane.announce(&socket));
            let mut connection = match Self::over(socket, url, key).await {
                Err(cause) if tls::is_other_key(&cause) => return Err(Error::WrongKey(url.clone())),
                connection => connection.map_err(|cause| unreachable(&cause))?,
            };
            let hello = format!("AUTH {}\r\n", key.expose());
            match connection.exchange(hello.as_bytes(), Body::default()).await?.decode::<()>() {
                Ok(()) => Ok(connection),
                Err(Error::NotAuthenticated) => Err(Error::WrongKey(url.clone())),
                Err(refusal) => Err(unreachable(&refusal)),
            }
        };
        timeout(CONNECT_TIME, Box::pin(open)).await.map_err(|_| unreachable(&"no answer"))?
    }

    /// A name gets TLS wherever it leads, so that the key's safety does not rest on the resolver.
    async fn over(socket: TcpStream, url: &Url, key: &Secret) -> std::io::Result<Self> {
        frame::tune(&socket);
        let (reader, writer) = match url.ip() {
            Some(ip) if ip.is_loopback() => frame::split(socket),
            _ => frame::split_tls(tls::connect(socket, key).await?.into()),
        };
        Ok(Self { reader, writer })
    }

    /// Sends a line, which has its line end, and its literal. The reply's own literal is left unread.
    pub(super) async fn exchange(&mut self, line: &[u8], literal: Body) -> Result<RawReply> {
        self.writer.write(line).await?;
        self.writer.body(literal).await?;
        self.writer.flush().await?;
        timeout(REPLY_TIME, RawReply::read(&mut self.reader)).await.map_err(|_| no_reply())?
    }

    /// What `nc` does: sends `input`, and copies the replies to `output` until the server has answered it all.
    pub async fn pipe(
        self,
        mut input: impl AsyncRead + Unpin,
        mut output: impl AsyncWrite + Unpin,
    ) -> std::io::Result<()> {
        let (mut replies, mut requests) = (self.reader.into_inner(), self.writer.into_inner());
        let send = async {
            tokio::io::copy(&mut input, &mut requests).await?;
            requests.shutdown().await?;
            std::future::pending().await
        };
        tokio::select! {
            received = tokio::io::copy(&mut replies, &mut output) => received.and(Ok(())),
            failed = send => failed,
        }
    }

    /// Streams a literal, and then hands the connection to `done`.
    pub(super) fn into_body(self, length: u64, done: impl FnOnce(Self) + Send + 'static) -> Body {
        if length == 0 {
            done(self);
            return Body::default();
        }
        let chunks = stream::try_unfold(Some((self, length, done)), |reading| async move {
            let Some((mut connection, remaining, done)) = reading else { return Ok(None) };
            let chunk = connection.reader.chunk(remaining).await?;
            let remaining = remaining - chunk.len() as u64;
            if remaining > 0 {
                return Ok(Some((chunk, Some((connection, remaining, done)))));
            }
            done(connection);
            Ok(Some((chunk, None)))
        });
        Body::arriving(length, chunks)
    }
}

impl RawReply {
    pub(super) async fn read(reader: &mut Reader) -> Result<Self> {
        let line = match reader.line(MAX_REPLY_BYTES).await.map_err(Error::unavailable)? {
            ReadLine::Whole(line) => line,
            ReadLine::TooLong(_) => {
                return Err(Error::too_large("the reply is too long; ask for it page by page"));
            }
            ReadLine::Closed => return Err(connection_lost()),
        };
        let first_field = Some(split_head(&line).1).filter(|text| text.starts_with(b"{"));
        let first_field = first_field.and_then(|text| text.split(|&byte| byte == b'#').next());
        Ok(Self { literal: first_field.and_then(literal_length), line })
    }

    /// A server puts the tag last.
    pub(super) fn tag(&self) -> Option<u64> {
        let last_field = split_head(&self.line).1.rsplit(|&byte| byte == b'#').next()?;
        str::from_utf8(last_field.strip_prefix(b"tag=")?).ok()?.parse().ok()
    }

    pub(super) fn decode<M: Message>(&self) -> Result<M> {
        let (status, text) = split_head(&self.line);
        let fields = split_fields(text)?;
        match (status, fields.as_slice()) {
            (b"+OK", fields) => {
                decode(&fields[usize::from(self.literal.is_some())..], UnknownOptions::Ignore)
                    .map_err(|error| Error::unavailable(format!("cannot read the reply ({error})")))
            }
            (b"-ERR", [reason, options @ ..]) => Err(Error::from_wire(reason, options)),
            _ => Err(Error::unavailable("the other side is not a PennCloud server")),
        }
    }
}

pub(super) fn no_reply() -> Error {
    Error::unavailable("the server did not answer in time")
}

pub(super) fn connection_lost() -> Error {
    Error::unavailable("the connection was lost")
}
