//! One connection that carries many tagged requests at once, with their writes coalesced.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use bytes::Bytes;
use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc, oneshot};
use tokio::task::AbortHandle;
use tokio::time::timeout;

use super::connection::{REPLY_TIME, RawReply, connection_lost, no_reply};
use super::frame::{Reader, Writer};
use super::{Connection, MAX_IN_FLIGHT_PER_CONNECTION, MAX_REPLY_BYTES, PING};
use crate::{Error, Result};

const QUEUED_REQUESTS: usize = 256;
/// Below the server's bound, so that a busy server still reads pings. Abandoned requests use up the rest.
const MAX_IN_FLIGHT: usize = MAX_IN_FLIGHT_PER_CONNECTION / 4 * 3;

type Answer = (RawReply, Bytes);

pub(super) struct Multiplexed {
    requests: mpsc::Sender<(String, Bytes)>,
    in_flight: Semaphore,
    replies: Arc<Replies>,
    task: AbortHandle,
}

struct Replies {
    /// Who waits for which tag; `None` once the connection has failed.
    waiting: Mutex<Option<HashMap<u64, oneshot::Sender<Answer>>>>,
    received: Arc<AtomicU64>,
}

impl Multiplexed {
    pub fn new(Connection { reader, writer }: Connection) -> Self {
        let (requests, queued) = mpsc::channel(QUEUED_REQUESTS);
        let replies = Arc::new(Replies {
            waiting: Mutex::new(Some(HashMap::new())),
            received: reader.received.clone(),
        });
        let shared = replies.clone();
        let task = tokio::spawn(async move {
            tokio::select! {
                _ = write_requests(writer, queued) => {}
                _ = read_replies(reader, &shared) => {}
            }
            shared.waiting.lock().take();
        });
        Self { requests, in_flight: Semaphore::new(MAX_IN_FLIGHT), replies, task: task.abort_handle() }
    }

    pub fn is_open(&self) -> bool {
        self.replies.waiting.lock().is_some()
    }

    /// How many bytes have arrived.
    pub fn received(&self) -> u64 {
        self.replies.received.load(Relaxed)
    }

    /// `line` carries `tag`, which no other request in flight has.
    pub async fn exchange(&self, tag: u64, line: String, literal: Bytes) -> Result<Answer> {
        let _turn = match self.in_flight.try_acquire() {
            Ok(turn) => Ok(turn),
            Err(_) => {
                Box::pin(timeout(REPLY_TIME, self.in_flight.acquire())).await.map_err(|_| no_reply())?
            }
        };
        self.send(tag, line, literal).await
    }

    pub async fn ping(&self, tag: u64) -> Result<()> {
        self.send(tag, format!("{PING} tag={tag}\r\n"), Bytes::new()).await.map(drop)
    }

    async fn send(&self, tag: u64, line: String, literal: Bytes) -> Result<Answer> {
        let (sender, answer) = oneshot::channel();
        self.replies.waiting.lock().as_mut().ok_or_else(connection_lost)?.insert(tag, sender);
        let _waiting = Waiting { replies: &self.replies, tag };
        let received_before = self.received();
        let exchange = async {
            self.requests.send((line, literal)).await.map_err(|_| connection_lost())?;
            answer.await.map_err(|_| connection_lost())
        };
        timeout(REPLY_TIME, exchange).await.unwrap_or_else(|_| {
            // One slow request is the server's business; total silence means a dead connection.
            if self.received() == received_before {
                self.task.abort();
                self.replies.waiting.lock().take();
            }
            Err(no_reply())
        })
    }
}

impl Drop for Multiplexed {
    fn drop(&mut self) {
        self.task.abort();
    }
}

/// Forgets a request whose caller has gone.
struct Waiting<'a> {
    replies: &'a Replies,
    tag: u64,
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.replies.take(self.tag);
    }
}

impl Replies {
    fn take(&self, tag: u64) -> Option<oneshot::Sender<Answer>> {
        self.waiting.lock().as_mut()?.remove(&tag)
    }
}

async fn write_requests(mut writer: Writer, mut queued: mpsc::Receiver<(String, Bytes)>) -> Result<()> {
    while let Some((line, literal)) = queued.recv().await {
        writer.write(line.as_bytes()).await?;
        writer.write(&literal).await?;
        writer.flush_unless_more(&queued).await?;
    }
    Ok(())
}

async fn read_replies(mut reader: Reader, replies: &Replies) -> Result<()> {
    loop {
        let reply = RawReply::read(&mut reader).await?;
        let tag = reply.tag().ok_or_else(|| Error::unavailable("a reply has no tag"))?;
        let content = match reply.literal {
            None => Bytes::new(),
            Some(length) if length <= MAX_REPLY_BYTES as u64 => reader.literal(length as usize).await?,
            Some(_) => return Err(Error::too_large("a reply's content needs a connection of its own")),
        };
        if let Some(waiting) = replies.take(tag) {
            waiting.send((reply, content)).ok();
        }
    }
}
