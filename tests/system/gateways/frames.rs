//! A client of the two binary protocols.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::time::timeout;

use crate::harness::{PATIENCE, Wire};

/// Joins numbers, text and bytes.
macro_rules! body {
    ($($part:expr),* $(,)?) => { [$(AsRef::<[u8]>::as_ref(&$part)),*].concat() };
}
pub(super) use body;

pub fn int(number: impl TryInto<i64>) -> [u8; 8] {
    number.try_into().ok().unwrap().to_be_bytes()
}

pub fn pad(text: impl AsRef<[u8]>, width: usize) -> Vec<u8> {
    let mut field = text.as_ref().to_vec();
    field.resize(width, 0);
    field
}

pub fn numbers(bytes: &[u8]) -> Vec<i64> {
    bytes.as_chunks().0.iter().map(|number| i64::from_be_bytes(*number)).collect()
}

#[derive(Debug, PartialEq)]
pub struct Reply {
    pub command: u8,
    pub status: u8,
    pub body: Vec<u8>,
}

pub struct Frames(pub Wire);

impl Frames {
    pub async fn connect(address: &str) -> Self {
        Self(Wire::connect(address).await)
    }

    pub async fn ask(&mut self, command: u8, body: &[u8]) -> Reply {
        self.announce(body.len() as i64, command, body).await
    }

    /// Whatever the body's real length.
    pub async fn announce(&mut self, length: i64, command: u8, body: &[u8]) -> Reply {
        self.0.send(body![int(length), [command, 0], body]).await;
        self.reply().await
    }

    pub async fn reply(&mut self) -> Reply {
        let reading = async {
            let socket = &mut self.0.0;
            let mut body = vec![0; socket.read_i64().await? as usize];
            let (command, status) = (socket.read_u8().await?, socket.read_u8().await?);
            socket.read_exact(&mut body).await.and(Ok(Reply { command, status, body }))
        };
        timeout(PATIENCE, reading).await.unwrap().unwrap()
    }

    /// Sends all but the last byte, and waits until the server has given up.
    pub async fn cut_short(mut self, command: u8, body: &[u8]) {
        self.0.send(body![int(body.len()), [command, 0], body[..body.len() - 1]]).await;
        self.0.0.shutdown().await.unwrap();
        timeout(PATIENCE, self.0.0.read_to_end(&mut Vec::new())).await.unwrap().unwrap();
    }

    pub async fn is_closed(&mut self) -> bool {
        !matches!(timeout(PATIENCE, self.0.0.read(&mut [0])).await.unwrap(), Ok(1))
    }
}
