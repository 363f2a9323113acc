//! The server loop: authentication, order, and requests in flight.
//!
//! - Requests without a tag run one after another. Tagged ones with at most a small body run side by side.
//! - A request that has begun runs to its end, whatever becomes of its connection.
//! - A stopping server reads no more requests, and answers those in hand.

use std::fmt::Display;
use std::net::SocketAddr;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{FutureExt, stream};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::time::{Instant, timeout_at};

use super::entrance::Entrance;
use super::frame::{ReadLine, Reader, Writer, split_head};
use super::request::{ReplyStyle, Request, Shape};
use super::response::Prepared;
use super::{
    Body, MAX_IN_FLIGHT_PER_CONNECTION, MAX_REQUEST_BYTES, MAX_SHARED_BODY_BYTES, PING, Response, Router,
};
use crate::lanes::{self, Lane};
use crate::model::{MAX_FILE_BYTES, Protocol};
use crate::names::Secret;
use crate::scope::Scope;
use crate::stats::{Begun, Ending};
use crate::{Error, Result, trace};

const MAX_CONNECTIONS: usize = 4096;
const QUEUED_REPLIES: usize = 256;
const QUEUED_CHUNKS: usize = 4;
/// Long enough to paste the key into `nc`.
const AUTH_TIME: Duration = Duration::from_secs(60);
const IDLE_TIME: Duration = Duration::from_secs(30 * 60);
/// The pause after a failed `accept`, which usually means that file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Serves `router` until the scope stops.
pub fn serve<S: Send + Sync + 'static>(scope: &Scope, listener: TcpListener, key: Secret, router: Router<S>) {
    let server = Arc::new(Server { scope: scope.clone(), entrance: Entrance::new(&key), key, router });
    accept(
        scope,
        listener,
        MAX_CONNECTIONS,
        || None,
        move |socket, peer| server.clone().receive(socket, peer),
    );
}

/// Runs `converse` for each of users' connections, at most `limit` at once, until the scope stops.
pub fn accept_loop<F>(
    scope: &Scope,
    listener: TcpListener,
    limit: usize,
    converse: impl Fn(TcpStream, SocketAddr) -> F + Send + 'static,
) where
    F: Future<Output = ()> + Send + 'static,
{
    accept(scope, listener, limit, Lane::next, converse);
}

fn accept<F>(
    scope: &Scope,
    listener: TcpListener,
    limit: usize,
    choose_lane: fn() -> Option<Lane>,
    converse: impl Fn(TcpStream, SocketAddr) -> F + Send + 'static,
) where
    F: Future<Output = ()> + Send + 'static,
{
    let server = scope.clone();
    let slots = Arc::new(Semaphore::new(limit));
    scope.spawn(async move {
        while let Some(Ok(slot)) = server.until_stop(slots.clone().acquire_owned()).await {
            match server.until_stop(listener.accept()).await {
                Some(Ok((socket, peer))) => {
                    let converse = |socket| converse(socket, peer).map(move |()| drop(slot));
                    match choose_lane() {
                        Some(lane) => lane.take_over(&server, socket, converse),
                        None => server.spawn(converse(socket)),
                    }
                }
                Some(Err(error)) => {
                    tracing::warn!("cannot accept a connection: {error}");
                    tokio::time::sleep(ACCEPT_PAUSE).await;
                }
                None => break,
            }
        }
    });
}

struct Server<S> {
    scope: Scope,
    entrance: Entrance,
    key: Secret,
    router: Router<S>,
}

/// The reading side of one connection. Its methods return `None` when the conversation is over.
struct Conversation<S> {
    server: Arc<Server<S>>,
    reader: Reader,
    replies: mpsc::Sender<Prepared>,
    in_flight: Arc<Semaphore>,
    /// When a peer that has not shown the key is dropped; `None` once it has.
    auth_deadline: Option<Instant>,
}

impl<S: Send + Sync + 'static> Server<S> {
    async fn receive(self: Arc<Self>, socket: TcpStream, peer: SocketAddr) {
        let deadline = Instant::now() + AUTH_TIME;
        if peer.ip().is_loopback() {
            self.scope.until_stop(timeout_at(deadline, socket.peek(&mut [0]))).await;
        }
        match Lane::calling_from(peer) {
            Some(lane) => {
                lane.take_over(&self.scope, socket, |socket| self.clone().converse(socket, peer, deadline))
            }
            None => self.converse(socket, peer, deadline).await,
        }
    }

    async fn converse(self: Arc<Self>, socket: TcpStream, peer: SocketAddr, deadline: Instant) {
        let admitting = self.scope.until_stop(timeout_at(deadline, self.entrance.admit(socket, peer)));
        let (reader, writer) = match admitting.await {
            Some(Ok(Ok(halves))) => halves,
            Some(Ok(Err(cause))) => return tracing::debug!("{peer} was not let in: {cause}"),
            _ => return,
        };
        let (replies, queued) = mpsc::channel(QUEUED_REPLIES);
        self.scope.spawn(async move {
            if let Err(error) = write_replies(writer, queued).await {
                tracing::debug!("a reply was not sent in full: {error}");
            }
        });
        let mut conversation = Conversation {
            server: self,
            reader,
            replies,
            in_flight: Arc::new(Semaphore::new(MAX_IN_FLIGHT_PER_CONNECTION)),
            auth_deadline: Some(deadline),
        };
        while conversation.serve_next().await.is_some() {}
    }

    fn shape(&self, verb: &str) -> Shape {
        self.router.routes.get(verb).map_or(Shape::UNKNOWN, |(shape, _)| *shape)
    }

    /// Runs a request and counts it.
    async fn answer(
        &self,
        verb: &str,
        fields: Result<Vec<String>>,
        content: Body,
        style: &ReplyStyle,
    ) -> Prepared {
        let name = self.router.routes.get_key_value(verb).map_or("unknown", |(name, _)| *name);
        let mut begun = Begun::now(Protocol::Wire, name);
        begun.received = content.len();
        let prepared = async {
            let response = self.run(verb, fields, content).await?;
            begun.sent = response.content_len();
            Prepared::success(response, style).await
        };
        match prepared.await {
            Ok(prepared) => {
                self.scope.stats().record(begun, Ending::Done, "+OK");
                prepared
            }
            Err(error) => {
                self.scope.stats().record(
                    begun,
                    Ending::of(&error),
                    format_args!("-ERR {}", loggable(&error)),
                );
                Prepared::failure(&error, style)
            }
        }
    }

    async fn run(&self, verb: &str, fields: Result<Vec<String>>, content: Body) -> Result<Response> {
        let unknown =
            || Error::bad_request(format!("unknown command '{}'", format!("{verb:.20}").escape_debug()));
        let (_, handler) = self.router.routes.get(verb).ok_or_else(unknown)?;
        let running = handler(self.router.state.clone(), &fields?, content)?;
        AssertUnwindSafe(running).catch_unwind().await.unwrap_or_else(|_| {
            tracing::error!("{verb} panicked");
            Err(Error::unavailable("an internal error; the server's log has more"))
        })
    }
}

impl<S: Send + Sync + 'static> Conversation<S> {
    async fn serve_next(&mut self) -> Option<()> {
        match self.read_line().await? {
            ReadLine::Closed => None,
            ReadLine::TooLong(start) => self.refuse_long_line(start).await,
            // People end a literal with a line end of their own.
            ReadLine::Whole(line) if line.is_empty() => Some(()),
            ReadLine::Whole(line) => {
                let (verb, text) = split_verb(&line);
                if verb == "AUTH" {
                    return self.authenticate(text).await;
                }
                let request = Request::parse(text, self.server.shape(&verb));
                match self.auth_deadline {
                    None if verb == PING && request.literal.is_none() => self.agree(&request.style).await,
                    None => self.dispatch(verb, request).await,
                    Some(deadline) => timeout_at(deadline, self.refuse_stranger(request)).await.ok()?,
                }
            }
        }
    }

    async fn read_line(&mut self) -> Option<ReadLine> {
        if self.auth_deadline.is_none() && self.reader.has_line() && !self.server.scope.is_stopping() {
            return self.reader.line(MAX_REQUEST_BYTES).await.ok();
        }
        let deadline = self.auth_deadline.unwrap_or_else(|| Instant::now() + IDLE_TIME);
        tokio::select! {
            biased;
            () = self.server.scope.stopping() => None,
            () = self.replies.closed() => None,
            line = timeout_at(deadline, self.reader.line(MAX_REQUEST_BYTES)) => line.ok()?.ok(),
        }
    }

    async fn authenticate(&mut self, key: &[u8]) -> Option<()> {
        if Secret::new(String::from_utf8_lossy(key).trim()) != self.server.key {
            return self.refuse(Error::NotAuthenticated, &ReplyStyle::default()).await;
        }
        self.auth_deadline = None;
        self.agree(&ReplyStyle::default()).await
    }

    async fn agree(&self, style: &ReplyStyle) -> Option<()> {
        self.replies.send(Prepared::success(Response::new(&()), style).await.ok()?).await.ok()
    }

    async fn refuse(&self, error: Error, style: &ReplyStyle) -> Option<()> {
        self.replies.send(Prepared::failure(&error, style)).await.ok()
    }

    async fn refuse_stranger(&mut self, request: Request) -> Option<()> {
        self.refuse(Error::NotAuthenticated, &request.style).await?;
        pump(&mut self.reader, request.literal.unwrap_or(0), mpsc::channel(1).0).await
    }

    async fn refuse_long_line(&mut self, start: Vec<u8>) -> Option<()> {
        let error = Error::too_large(format!("a line is at most {MAX_REQUEST_BYTES} bytes"));
        self.refuse(error, &ReplyStyle::default()).await?;
        let (verb, text) = split_verb(&start);
        let keeps_framing = Request::cannot_announce_literal(text, self.server.shape(&verb));
        // Read to the line's end even before closing: unread bytes would reset the connection, reply and all.
        let mut has_ended = start.ends_with(b"\n");
        while !has_ended {
            has_ended = match self.read_line().await? {
                ReadLine::Whole(_) => true,
                ReadLine::TooLong(part) => part.ends_with(b"\n"),
                ReadLine::Closed => return None,
            };
        }
        keeps_framing.then_some(())
    }

    async fn dispatch(&mut self, verb: String, request: Request) -> Option<()> {
        let Request { fields, style, inline, literal } = request;
        let content = match literal {
            None => inline.unwrap_or_default(),
            Some(length) if length > MAX_FILE_BYTES => {
                let error = Error::too_large(format!("content is at most {MAX_FILE_BYTES} bytes"));
                return self.refuse(error, &style).await.and(None);
            }
            Some(length) if length > MAX_SHARED_BODY_BYTES => {
                let (chunks, mut arriving) = mpsc::channel(QUEUED_CHUNKS);
                let content =
                    Body::arriving(length, stream::poll_fn(move |context| arriving.poll_recv(context)));
                let answer = trace::within(style.trace, self.server.answer(&verb, fields, content, &style));
                let (whole, reply) =
                    tokio::join!(Box::pin(pump(&mut self.reader, length, chunks)), Box::pin(answer));
                return self.replies.send(reply).await.ok().and(whole);
            }
            Some(length) => match self.reader.literal(length as usize).await {
                Ok(content) => content,
                Err(error) => return self.refuse(error, &style).await.and(None),
            },
        };
        let (server, replies, is_tagged) = (self.server.clone(), self.replies.clone(), style.tag.is_some());
        let is_brief = server.shape(&verb).is_brief;
        let mut answer = Box::pin(async move {
            let reply =
                trace::within(style.trace, server.answer(&verb, fields, content.into(), &style)).await;
            replies.send(reply).await.ok()
        });
        if !is_tagged {
            return answer.await;
        }
        let slot = self.in_flight.clone().acquire_owned().await.ok()?;
        if is_brief && let Poll::Ready(sent) = futures_util::poll!(&mut answer) {
            return sent;
        }
        let _common = (!is_brief).then(lanes::leave);
        self.server.scope.spawn(answer.map(move |_| drop(slot)));
        Some(())
    }
}

/// The cause of a refusal may quote what the user sent, so it stays out of the log.
fn loggable(error: &Error) -> &dyn Display {
    match error {
        Error::Conflict(_) => &"conflict",
        Error::BadRequest(_) => &"bad request",
        Error::TooLarge(_) => &"too large",
        _ => error,
    }
}

fn split_verb(line: &[u8]) -> (String, &[u8]) {
    let (verb, text) = split_head(line);
    (String::from_utf8_lossy(verb).to_ascii_uppercase(), text)
}

/// Reads a literal to its end, also when nobody wants it any more.
async fn pump(reader: &mut Reader, mut remaining: u64, chunks: mpsc::Sender<Result<Bytes>>) -> Option<()> {
    while remaining > 0 {
        let chunk = reader.chunk(remaining).await.ok()?;
        remaining -= chunk.len() as u64;
        chunks.send(Ok(chunk)).await.ok();
    }
    Some(())
}

async fn write_replies(mut writer: Writer, mut queued: mpsc::Receiver<Prepared>) -> Result<()> {
    while let Some(reply) = queued.recv().await {
        if let Err(error) = reply.write(&mut writer).await {
            return writer.flush().await.and(Err(error));
        }
        writer.flush_unless_more(&queued).await?;
    }
    writer.close().await;
    Ok(())
}
