//! Telling a server that is dead, paused or cut off from one that is slow.
//!
//! - While a request waits, its server is pinged. A ping is answered without touching a disk or the table.
//! - A server that sends nothing at all for [`SILENT_TICKS`] after a ping is suspect, until it answers one.
//! - The silence is counted in ticks and not read off a clock, so a stall of this process is one tick.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use tokio::sync::watch;
use tokio::time::{sleep, timeout};
use tracing::Instrument;

use super::peer::Peer;
use crate::{Error, Result};

/// Also how long a request waits before the first.
pub(super) const PING_INTERVAL: Duration = Duration::from_millis(300);
const TICK: Duration = Duration::from_millis(100);
const SILENT_TICKS: u32 = 9;
/// How long a suspect is pinged. The next request that would like it starts that again.
const PROBING_TIME: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(super) struct Liveness {
    is_suspect: watch::Sender<bool>,
    is_being_examined: AtomicBool,
}

impl Peer {
    pub fn is_suspect(self: &Arc<Self>) -> bool {
        let is_suspect = *self.liveness.is_suspect.borrow();
        if is_suspect {
            self.have_examined();
        }
        is_suspect
    }

    /// Has the server pinged for as long as this is awaited, and resolves if it is or becomes suspect.
    pub async fn silence(self: Arc<Self>) -> Error {
        let mut verdict = self.liveness.is_suspect.subscribe();
        loop {
            self.have_examined();
            if timeout(PING_INTERVAL, verdict.wait_for(|is_suspect| *is_suspect)).await.is_ok() {
                return Error::Silent(self.url.clone());
            }
        }
    }

    pub async fn unless_silent<T>(self: &Arc<Self>, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut work = std::pin::pin!(work);
        if let Ok(outcome) = timeout(PING_INTERVAL, &mut work).await {
            return outcome;
        }
        tokio::select! {
            biased;
            outcome = work => outcome,
            error = Box::pin(self.clone().silence()) => Err(error),
        }
    }

    fn have_examined(self: &Arc<Self>) {
        if !self.liveness.is_being_examined.swap(true, SeqCst) {
            let peer = self.clone();
            let examination = async move {
                peer.examine().await;
                peer.liveness.is_being_examined.store(false, SeqCst);
            };
            tokio::spawn(examination.in_current_span());
        }
    }

    async fn examine(&self) {
        if !*self.liveness.is_suspect.borrow() {
            let is_silent = tokio::select! {
                biased;
                () = self.ping_until_answered() => false,
                is_silent = self.stays_silent() => is_silent,
            };
            if !is_silent {
                return;
            }
            tracing::info!("the server at {} has fallen silent", self.url);
            // It may come back at another address, and TCP is slow to resume after a cut.
            self.start_afresh();
            self.liveness.is_suspect.send_replace(true);
        }
        if timeout(PROBING_TIME, self.ping_until_answered()).await.is_ok() {
            tracing::info!("the server at {} is no longer silent", self.url);
            self.liveness.is_suspect.send_replace(false);
        }
    }

    async fn ping_until_answered(&self) {
        while self.ping().await.is_err() {
            sleep(PING_INTERVAL).await;
        }
    }

    async fn ping(&self) -> Result<()> {
        self.shared().await?.ping(self.next_tag()).await
    }

    /// The answer to a ping may be queued behind long replies, so any byte counts.
    async fn stays_silent(&self) -> bool {
        let received = || self.open_shared().map(|shared| shared.received());
        let before = received();
        for _ in 0..SILENT_TICKS {
            sleep(TICK).await;
            if received().is_some_and(|now| Some(now) != before) {
                return false;
            }
        }
        true
    }
}

/// Client and server share one thread here, so a loaded machine stalls both alike.
#[cfg(test)]
mod tests {
    use futures_util::future::try_join_all;
    use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
    use tokio::net::TcpListener;

    use super::*;
    use crate::commands::Shutdown;
    use crate::names::{Secret, Url};
    use crate::scope::Scope;
    use crate::wire::{Client, MAX_IN_FLIGHT_PER_CONNECTION, Router, serve};

    const LONG: Duration = Duration::from_secs(2);

    async fn listen() -> (TcpListener, Url, Client) {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = listener.local_addr().unwrap().into();
        (listener, url, Client::new(Secret::generate()).wary())
    }

    fn serve_after(delay: Duration, listener: TcpListener, client: &Client) {
        let router = Router::new(Arc::new(())).on(move |_, _: Shutdown| async move {
            sleep(delay).await;
            Ok(())
        });
        serve(&Scope::new("test"), listener, client.key().clone(), router);
    }

    #[tokio::test]
    async fn a_slow_server_is_waited_for_however_many_requests_it_has() {
        let ((listener, url, client), command) = (listen().await, Shutdown::new());
        serve_after(LONG, listener, &client);
        let calls = (0..MAX_IN_FLIGHT_PER_CONNECTION + 10).map(|_| client.call(&url, &command));
        try_join_all(calls).await.unwrap();
    }

    #[tokio::test]
    async fn a_silent_server_is_suspect_until_it_answers() {
        let (listener, url, client) = listen().await;
        assert_eq!(client.call(&url, &Shutdown::new()).await, Err(Error::Silent(url.clone())));
        assert!(client.suspects(&url));
        serve_after(Duration::ZERO, listener, &client);
        let cleared = async {
            while client.suspects(&url) {
                sleep(TICK).await;
            }
        };
        timeout(PROBING_TIME, cleared).await.unwrap();
        client.call(&url, &Shutdown::new()).await.unwrap();
    }

    #[tokio::test]
    async fn a_stall_of_this_process_is_not_blamed_on_the_server() {
        let ((listener, url, client), command) = (listen().await, Shutdown::new());
        let server = async {
            let (read, mut write) = listener.accept().await.unwrap().0.into_split();
            let mut lines = BufReader::new(read).lines();
            write.write_all(b"+OK\r\n").await.unwrap();
            while !lines.next_line().await.unwrap().unwrap().starts_with("PING") {}
            std::thread::sleep(LONG);
            for _ in 0..3 {
                sleep(TICK).await;
            }
            write.write_all(b"+OK tag=1\r\n").await.unwrap();
        };
        assert_eq!(tokio::join!(client.call(&url, &command), server).0, Ok(()));
    }
}
