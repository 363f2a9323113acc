//! Lines and message data over any byte stream, each bounded in size and in time.
//!
//! smtp-proto's reader of `DATA` is not used: it has no size limit, and misreads a dot on the first line.

use std::io;
use std::time::Duration;

use penncloud_common::units::KIB;
use penncloud_services::mail::{MAX_MESSAGE_BYTES, Spool, Spooled};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::timeout;

use super::reply::{Answer, Reply};
use crate::door::{Door, Socket};

/// Enough for `AUTH` with the longest password. The lines of a message may have any length.
const MAX_COMMAND_BYTES: u64 = 4 * KIB as u64;
const BUFFER_BYTES: usize = 64 * KIB;
/// RFC 5321, section 4.5.3.2.7.
const IDLE_TIME: Duration = Duration::from_secs(5 * 60);
/// For a whole message, so that a trickle cannot keep a connection for ever.
const DATA_TIME: Duration = Duration::from_secs(30 * 60);

/// An `io::Error` from any method ends the conversation.
pub struct Stream(BufReader<Socket>);

impl Stream {
    pub fn new(socket: Socket) -> Self {
        Self(BufReader::with_capacity(BUFFER_BYTES, socket))
    }

    pub async fn start_tls(&mut self, door: &Door) -> io::Result<()> {
        let plain = std::mem::replace(self, Self::new(Box::new(tokio::io::empty())));
        *self = Self::new(door.secure(plain.0.into_inner()).await.map_err(io::Error::other)?);
        Ok(())
    }

    pub async fn hang_up(mut self, door: &Door) {
        door.hang_up(&mut self.0).await;
    }

    pub async fn send(&mut self, reply: &Reply) -> io::Result<()> {
        timeout(IDLE_TIME, self.0.write_all(reply.to_string().as_bytes())).await??;
        timeout(IDLE_TIME, self.0.flush()).await?
    }

    /// The next line, with its end. One that is too long is read to its end and refused.
    pub async fn line(&mut self) -> io::Result<Answer<Vec<u8>>> {
        let read = async {
            let mut line = Vec::new();
            self.piece(MAX_COMMAND_BYTES, &mut line).await?;
            if line.ends_with(b"\n") {
                return Ok(Ok(line));
            }
            while !line.ends_with(b"\n") {
                self.piece(MAX_COMMAND_BYTES, &mut line).await?;
            }
            Ok(Err(Reply::new(500, "5.5.2 The line is too long")))
        };
        timeout(IDLE_TIME, read).await?
    }

    /// A message, up to the dot that ends it (section 4.5.2). Only CRLF ends a line (section 2.3.8), so a
    /// dot beside a bare CR or LF cannot end one message and smuggle in another.
    pub async fn data(&mut self) -> io::Result<Answer<Spooled>> {
        timeout(DATA_TIME, self.data_to_its_end()).await?
    }

    async fn data_to_its_end(&mut self) -> io::Result<Answer<Spooled>> {
        let mut spool = Ok(Spool::default());
        let (mut piece, mut starts_line, mut follows_cr) = (Vec::new(), true, false);
        loop {
            timeout(IDLE_TIME, self.piece(BUFFER_BYTES as u64, &mut piece)).await??;
            let content = match &piece[..] {
                b".\r\n" if starts_line => return Ok(spool.map(Spool::finish)),
                [b'.', content @ ..] if starts_line => content,
                content => content,
            };
            // After a refusal the rest is still read, or it would be taken for commands.
            if let Ok(open) = &mut spool {
                if open.size() as usize + content.len() > MAX_MESSAGE_BYTES {
                    spool = Err(Reply::too_large());
                } else if let Err(error) = open.write(content).await {
                    spool = Err(error.into());
                }
            }
            starts_line = piece.ends_with(b"\r\n") || follows_cr && piece == b"\n";
            follows_cr = piece.ends_with(b"\r");
        }
    }

    /// Reads up to the next LF, or `limit` bytes.
    async fn piece(&mut self, limit: u64, piece: &mut Vec<u8>) -> io::Result<()> {
        piece.clear();
        match (&mut self.0).take(limit).read_until(b'\n', piece).await? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn data(sent: &str) -> Option<String> {
        let spooled =
            Stream::new(Box::new(io::Cursor::new(sent.as_bytes().to_vec()))).data().await.ok()?.unwrap();
        Some(String::from_utf8(spooled.body().collect(usize::MAX).await.unwrap().into()).unwrap())
    }

    #[tokio::test]
    async fn dots_are_unstuffed_from_the_first_line_on() {
        assert_eq!(data(".\r\n").await.unwrap(), "");
        assert_eq!(data("..a\r\n..\r\n.\r\nQUIT\r\n").await.unwrap(), ".a\r\n.\r\n");
    }

    #[tokio::test]
    async fn only_a_dot_between_two_crlf_ends_the_data() {
        for ending in ["\n.\n", "\n.\r\n", "\r\n.\n", "\r.\r\n", "\r\n.\r\r\n", "\r\n."] {
            assert_eq!(data(&format!("a{ending}")).await, None, "{ending:?}");
        }
    }

    #[tokio::test]
    async fn a_line_may_be_cut_anywhere_by_the_buffer() {
        for length in BUFFER_BYTES - 2..=BUFFER_BYTES {
            let line = "x".repeat(length);
            assert!(data(&format!("{line}\r\n.\r\n")).await.unwrap() == format!("{line}\r\n"));
            assert_eq!(data(&format!("{line}.\r\n")).await, None);
        }
    }
}
