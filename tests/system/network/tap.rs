//! A piece of network in front of a server, which can be listened to and cut.

use std::sync::Arc;

use memchr::memmem;
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;

use crate::harness::eventually;

pub struct Tap {
    pub port: u16,
    line: Arc<Line>,
}

#[derive(Default)]
struct Line {
    /// While it is, bytes are held up, and no connection is closed or refused.
    is_cut: watch::Sender<bool>,
    /// Cuts it as soon as a client has sent this, and says whether those bytes still get through.
    trigger: Mutex<Option<(String, bool)>>,
    /// The next reply that has this is dropped, with its connection.
    doomed: Mutex<Option<String>>,
    requests: Mutex<Vec<u8>>,
    replies: Mutex<Vec<u8>>,
}

impl Tap {
    pub async fn before(server: &str) -> Self {
        let (listener, line) = (TcpListener::bind("127.0.0.1:0").await.unwrap(), Arc::<Line>::default());
        let (tap, server) =
            (Self { port: listener.local_addr().unwrap().port(), line: line.clone() }, server.to_owned());
        tokio::spawn(async move {
            while let Ok((near, _)) = listener.accept().await {
                let Ok(far) = TcpStream::connect(&server).await else { continue };
                near.set_nodelay(true).and(far.set_nodelay(true)).ok();
                let ((from_client, to_client), (from_server, to_server)) =
                    (near.into_split(), far.into_split());
                tokio::spawn(line.clone().carry(from_client, to_server, true));
                tokio::spawn(line.clone().carry(from_server, to_client, false));
            }
        });
        tap
    }

    pub fn url(&self) -> String {
        format!("127.0.0.1:{}", self.port)
    }

    pub fn cut(&self) {
        self.line.is_cut.send_replace(true);
    }

    /// The request that has `text` reaches the server, and its reply does not come back.
    pub fn cut_after(&self, text: &str) {
        *self.line.trigger.lock() = Some((text.to_owned(), true));
    }

    /// The request that has `text` is held up until the cut is mended.
    pub fn cut_before(&self, text: &str) {
        *self.line.trigger.lock() = Some((text.to_owned(), false));
    }

    pub async fn lose_reply(&self, text: &str, cause: impl Future<Output = ()>) {
        *self.line.doomed.lock() = Some(text.to_owned());
        cause.await;
        eventually("the reply is lost", async || self.line.doomed.lock().is_none().then_some(())).await;
    }

    pub fn is_cut(&self) -> bool {
        *self.line.is_cut.borrow()
    }

    /// Lets through all that was held up.
    pub fn mend(&self) {
        self.line.trigger.lock().take();
        self.line.is_cut.send_replace(false);
    }

    pub fn has_carried(&self, text: &str) -> bool {
        [&self.line.requests, &self.line.replies]
            .iter()
            .any(|bytes| memmem::find(&bytes.lock(), text.as_bytes()).is_some())
    }

    pub fn carried_bytes(&self) -> usize {
        self.line.requests.lock().len() + self.line.replies.lock().len()
    }
}

impl Line {
    async fn carry(self: Arc<Self>, mut from: OwnedReadHalf, mut to: OwnedWriteHalf, is_request: bool) {
        let (mut buffer, mut is_cut) = (vec![0; 1 << 16], self.is_cut.subscribe());
        while let Ok(len @ 1..) = from.read(&mut buffer).await {
            let bytes = &buffer[..len];
            let is_doomed = |text: &mut String| !is_request && memmem::find(bytes, text.as_bytes()).is_some();
            if self.doomed.lock().take_if(is_doomed).is_some() {
                break;
            }
            let is_in_bytes =
                |(text, _): &mut (String, bool)| is_request && memmem::find(bytes, text.as_bytes()).is_some();
            let trigger = self.trigger.lock().take_if(is_in_bytes);
            if trigger.is_some() {
                self.is_cut.send_replace(true);
            }
            if !trigger.is_some_and(|(_, gets_through)| gets_through) {
                is_cut.wait_for(|is_cut| !is_cut).await.unwrap();
            }
            (if is_request { &self.requests } else { &self.replies }).lock().extend(bytes);
            if to.write_all(bytes).await.is_err() {
                break;
            }
        }
    }
}
