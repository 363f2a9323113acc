//! One-line XML messages over TLS: accounts, groups, and for each storage user the folder `/app` of its drive.

mod accounts;
mod area;
mod command;
mod content;
mod failure;
mod message;
mod reply;
mod storage_users;
mod table;

use std::io;
use std::sync::Arc;

use penncloud_common::model::Protocol;
use penncloud_common::public::Certificate;
use penncloud_common::scope::Scope;
use penncloud_common::units::{KIB, MIB};
use penncloud_services::{Services, Signup};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Duration, timeout};

use self::command::Command;
use self::failure::{Answer, Code};
use self::message::{Element, LineEnd};
use self::reply::Reply;
use self::table::Turns;
use crate::door::{self, Ends, Peers};
use crate::link::{Link, STALL_TIME};

const MAX_REQUEST_BYTES: usize = 16 * MIB;
/// A longer request waits for one of a few places, which bounds the memory of them all.
const SMALL_REQUEST_BYTES: usize = 64 * KIB;
const LARGE_REQUESTS_AT_ONCE: usize = 4;
/// How long a request may take to arrive, however steadily it does.
const REQUEST_TIME: Duration = Duration::from_mins(10);

pub struct Config {
    pub certificate: Certificate,
    /// Whether a connection takes more than one request.
    pub keep_alive: bool,
    pub signup: Signup,
}

struct Gateway {
    scope: Scope,
    services: Services,
    config: Config,
    large_requests: Semaphore,
    turns: Turns,
}

/// Serves until the scope stops.
pub fn serve(scope: &Scope, services: &Services, listener: TcpListener, config: Config) {
    let gateway = Arc::new(Gateway {
        scope: scope.clone(),
        services: services.clone(),
        config,
        large_requests: Semaphore::new(LARGE_REQUESTS_AT_ONCE),
        turns: Turns::new(),
    });
    door::open(scope, listener, Peers::Anybody, move |socket, ends| {
        let gateway = gateway.clone();
        async move {
            if let Err(error) = gateway.converse(socket, ends).await {
                tracing::debug!("a connection to the XML gateway ended early: {error}");
            }
        }
    });
}

impl Gateway {
    async fn converse(&self, socket: TcpStream, ends: Ends) -> io::Result<()> {
        let handshake =
            self.scope.until_stop(timeout(STALL_TIME, self.config.certificate.accept(socket))).await;
        let mut link = Link::new(&self.scope, handshake.ok_or(io::ErrorKind::ConnectionAborted)???);
        while link.has_request(STALL_TIME).await {
            let mut place = None;
            let message = timeout(REQUEST_TIME, self.read(&mut link, &mut place)).await??;
            let is_last = !self.config.keep_alive || message.is_err();
            let command = message.and_then(|message| Command::parse(Element::parse(&message)?));
            let name = command.as_ref().map_or("unknown", |(name, _)| name);
            let answering = async { self.obey(command?.1, ends).await };
            let answer = door::observe(&self.scope, Protocol::Xml, name, Box::pin(answering)).await;
            drop(place);
            // After an error there is no close_notify, so that no client takes half a reply for all of it.
            answer.unwrap_or_else(Reply::from).send(&mut link).await?;
            if is_last {
                break;
            }
        }
        link.close().await;
        Ok(())
    }

    /// One message, without its LF.
    async fn read<'a>(
        &'a self,
        link: &mut Link<impl AsyncRead + AsyncWrite + Unpin>,
        place: &mut Option<SemaphorePermit<'a>>,
    ) -> io::Result<Answer<Vec<u8>>> {
        let (mut message, mut line_end) = (Vec::new(), LineEnd::default());
        loop {
            let arrived = match link.peek().await {
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    return Ok(Err(Code::Malformed.because("the request does not end in a line feed")));
                }
                arrived => arrived?,
            };
            let end = line_end.find(arrived);
            let taken = end.unwrap_or(arrived.len());
            if message.len() + taken > MAX_REQUEST_BYTES {
                return Ok(Err(
                    Code::Malformed.because(format!("a request is at most {MAX_REQUEST_BYTES} bytes"))
                ));
            }
            message.extend_from_slice(&arrived[..taken]);
            link.consume(taken + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(Ok(message));
            }
            if message.len() > SMALL_REQUEST_BYTES && place.is_none() {
                let Ok(Ok(granted)) = timeout(STALL_TIME, self.large_requests.acquire()).await else {
                    return Ok(Err(Code::Unreadable.because("too many large requests at once")));
                };
                *place = Some(granted);
            }
        }
    }

    async fn obey(&self, command: Command, ends: Ends) -> Answer {
        match command {
            Command::LogIn { user, password } => self.log_in(&user, password).await,
            Command::SignUp { user, password } => self.sign_up(&user, password, ends.peer).await,
            Command::Account(session, action) => {
                self.act_on_account(self.caller(&session).await?, action).await
            }
            Command::Admin(session, action) => self.administer(self.caller(&session).await?, action).await,
            Command::Area(session, action) => {
                self.area(self.caller(&session).await?).await?.act(action, &self.turns).await
            }
        }
    }
}
