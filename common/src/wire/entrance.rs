//! The start of a connection at a server: TLS from anywhere, or plain text from loopback.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;
use tokio::sync::Semaphore;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::frame::{self, Reader, Writer};
use super::tls;
use crate::names::Secret;

const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
const MAX_HANDSHAKES: usize = 256;
const PLAIN_REFUSAL: &[u8] = b"-ERR bad request: plain text is taken from loopback only; \
    from here use `penncloud admin raw` with a host name, which speaks TLS\r\n";

pub(super) struct Entrance {
    tls: TlsAcceptor,
    handshakes: Semaphore,
}

impl Entrance {
    pub fn new(key: &Secret) -> Self {
        Self { tls: tls::acceptor(key), handshakes: Semaphore::new(MAX_HANDSHAKES) }
    }

    /// The caller bounds the wait for a first byte from loopback, where a person may be typing.
    pub async fn admit(&self, socket: TcpStream, peer: SocketAddr) -> io::Result<(Reader, Writer)> {
        frame::tune(&socket);
        if peer.ip().to_canonical().is_loopback() && !begins_with_tls(&socket).await? {
            return Ok(frame::split(socket));
        }
        timeout(HANDSHAKE_TIME, Box::pin(self.shake_hands(socket))).await?
    }

    async fn shake_hands(&self, mut socket: TcpStream) -> io::Result<(Reader, Writer)> {
        if !begins_with_tls(&socket).await? {
            socket.write_all(PLAIN_REFUSAL).await?;
            socket.shutdown().await?;
            // Unread bytes would reset the connection, refusal and all.
            tokio::io::copy(&mut socket, &mut tokio::io::sink()).await?;
            return Err(io::Error::other("it sent plain text"));
        }
        let _turn = self.handshakes.acquire().await.map_err(io::Error::other)?;
        Ok(frame::split_tls(self.tls.accept(socket).await?.into()))
    }
}

async fn begins_with_tls(socket: &TcpStream) -> io::Result<bool> {
    let mut first = [0];
    socket.peek(&mut first).await?;
    Ok(first == [tls::HANDSHAKE_BYTE])
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;
    use tokio::net::TcpListener;

    use super::*;

    /// Sends `opening` over loopback as if it came from `peer`. Returns whether it is let in, and the answer.
    async fn knock(peer: &str, opening: &[u8]) -> (bool, Vec<u8>) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let mut client = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        client.write_all(opening).await.unwrap();
        let (socket, entrance) = (listener.accept().await.unwrap().0, Entrance::new(&Secret::generate()));
        tokio::join!(async { entrance.admit(socket, peer.parse().unwrap()).await.is_ok() }, async move {
            let mut answer = Vec::new();
            client.read_to_end(&mut answer).await.ok();
            answer
        })
    }

    #[tokio::test]
    async fn plain_text_is_taken_from_loopback_only() {
        for local in ["127.0.0.9:1", "[::1]:1", "[::ffff:127.0.0.1]:1"] {
            assert!(knock(local, b"AUTH key\r\n").await.0, "{local}");
        }
        assert_eq!(knock("192.0.2.1:1", b"AUTH key\r\n").await, (false, PLAIN_REFUSAL.to_vec()));
    }

    #[tokio::test]
    async fn a_handshake_that_stalls_is_ended() {
        let (silent, begun) =
            tokio::join!(knock("192.0.2.1:1", b""), knock("127.0.0.1:1", &[tls::HANDSHAKE_BYTE]));
        assert!(!silent.0 && !begun.0);
    }
}
