//! The tracker, ID server and storage protocol, in which a file is named by application, user and file id.

mod groups;
mod key;
mod storage;

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;
use penncloud_common::Error;
use penncloud_common::model::{MAX_FILE_BYTES, Protocol};
use penncloud_common::names::UserName;
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;
use penncloud_common::wire::Body;
use penncloud_services::Services;
use tokio::net::{TcpListener, TcpStream};

pub use self::groups::is_group_name;
use self::groups::{Externals, GROUP_BYTES, HOST_BYTES, Server, State};
use self::key::{KEY_BYTES, Key};
use crate::door::{self, Advertised, Ends, Peers, Refusal};
use crate::frames::{Fields, Frame, Record, Short};
use crate::link::Link;

const FAILED: u8 = 0xfd;
const VERSION_BYTES: usize = 7;
const JOIN_BYTES: usize = 171;
const COUNTER_KEY_BYTES: usize = 65;
const MAX_ADDRESSES: usize = 3;

pub struct Config {
    pub applications: Vec<String>,
    /// The built-in one.
    pub group: String,
    pub advertised: Option<Advertised>,
    /// With one, every user id is a folder of that account's.
    pub shared_account: Option<UserName>,
    /// From a user id to an external group.
    pub routes: HashMap<String, String>,
    pub peers: Peers,
}

pub struct Listeners {
    pub tracker: TcpListener,
    pub ids: TcpListener,
    pub storage: TcpListener,
}

/// The value is the command of its replies.
#[derive(Clone, Copy)]
enum Role {
    Tracker = 100,
    Ids = 101,
    Storage = 102,
}

struct Gateway {
    scope: Scope,
    services: Services,
    config: Config,
    storage_port: u16,
    externals: Mutex<Externals>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Reason(&'static str);

type Answer<T = Body> = Result<T, Reason>;

impl Reason {
    const INVALID_FIELD: Self = Self("invalid field");
    const INVALID_LENGTH: Self = Self("invalid body length");
    const INVALID_FILE_SIZE: Self = Self("invalid file size");
    const UNAVAILABLE: Self = Self("cluster unavailable");
}

impl From<Short> for Reason {
    fn from(_: Short) -> Self {
        Self::INVALID_LENGTH
    }
}

impl From<Error> for Reason {
    fn from(error: Error) -> Self {
        match error {
            Error::UnknownUser => Self("unknown user"),
            Error::FileNotFound | Error::NoSuchFile => Self("file not found"),
            Error::NameTaken => Self("file exists"),
            Error::QuotaExceeded { .. } | Error::NoSpace => Self("no space"),
            Error::TooLarge(_) => Self::INVALID_FILE_SIZE,
            Error::BadRequest(_) => Self::INVALID_LENGTH,
            error => {
                tracing::warn!("a request at the tracker gateway failed: {error}");
                Self::UNAVAILABLE
            }
        }
    }
}

impl Refusal for Reason {
    fn is_fault(&self) -> bool {
        *self == Self::UNAVAILABLE
    }
}

/// A field of this width, which must have the NUL that ends its text.
fn terminated(fields: &mut Fields, width: usize) -> Answer<Bytes> {
    Some(fields.padded(width)?).filter(|text| text.len() < width).ok_or(Reason::INVALID_FIELD)
}

/// For what only the report shows, a line for each.
fn one_line(fields: &mut Fields, width: usize) -> Answer<String> {
    Ok(String::from_utf8_lossy(&terminated(fields, width)?).replace(char::is_control, "?"))
}

/// Serves until the scope stops.
pub fn serve(scope: &Scope, services: &Services, listeners: Listeners, config: Config) {
    let Listeners { tracker, ids, storage } = listeners;
    let gateway = Arc::new(Gateway {
        scope: scope.clone(),
        services: services.clone(),
        config,
        storage_port: storage.local_addr().map_or(0, |address| address.port()),
        externals: Mutex::default(),
    });
    for (role, listener) in [(Role::Tracker, tracker), (Role::Ids, ids), (Role::Storage, storage)] {
        let (peers, gateway) = (gateway.config.peers.clone(), gateway.clone());
        door::open(scope, listener, peers, move |socket, ends| gateway.clone().converse(role, socket, ends));
    }
}

impl Gateway {
    async fn converse(self: Arc<Self>, role: Role, socket: TcpStream, ends: Ends) {
        let mut link = Link::new(&self.scope, socket);
        while let Some(mut frame) = Frame::next(&mut link).await {
            let name = name_of(frame.command);
            match door::observe(&self.scope, Protocol::Tracker, name, self.answer(role, &mut frame, ends))
                .await
            {
                Ok(body) => {
                    if frame.reply(role as u8, 0, body).await.is_err() {
                        break;
                    }
                }
                Err(reason) => {
                    if matches!((role, frame.command), (Role::Storage, 70)) {
                        frame.discard(MAX_FILE_BYTES).await;
                    }
                    let text = format!("[{}] {}\0", self.services.hostname(), reason.0);
                    let body = Record::default().bytes((-1_i16).to_be_bytes()).bytes(text);
                    frame.reply(role as u8, FAILED, body.into()).await.ok();
                    break;
                }
            }
        }
        link.close().await;
    }

    async fn answer(&self, role: Role, frame: &mut Frame<'_>, ends: Ends) -> Answer {
        match (role, frame.command) {
            (Role::Tracker, 10) => self.join(frame, ends).await,
            (Role::Tracker, 11) => {
                let mut body = frame.exactly(GROUP_BYTES + HOST_BYTES).await?;
                let (group, host) = (one_line(&mut body, GROUP_BYTES)?, one_line(&mut body, HOST_BYTES)?);
                self.externals.lock().beat((group, host, ends.peer)).and(Ok(Body::default()))
            }
            (Role::Tracker, 12) => self.addresses(frame.exactly(KEY_BYTES).await?, ends).await,
            (Role::Tracker, 13) => {
                frame.exactly(0).await?;
                let own = self.own_server(ends).await;
                let report =
                    self.externals.lock().report(&self.config.group, (self.services.hostname(), own));
                Ok(Bytes::from(report + "\0").into())
            }
            (Role::Ids, 40) => self.next_id(frame.rest(1..=COUNTER_KEY_BYTES).await?).await,
            (Role::Storage, 70) => self.upload(frame).await,
            (Role::Storage, 71) => self.size(frame).await,
            (Role::Storage, 72) => self.download(frame).await,
            (Role::Storage, 73) => self.delete(frame).await,
            _ => Err(Reason("unknown command")),
        }
    }

    async fn join(&self, frame: &mut Frame<'_>, ends: Ends) -> Answer {
        // Some senders make the port four bytes wide.
        let port_padding = if frame.unread()? == JOIN_BYTES as u64 + 2 { 2 } else { 0 };
        let mut body = frame.exactly(JOIN_BYTES + port_padding).await?;
        let version = one_line(&mut body, VERSION_BYTES)?;
        let (group, host) = (one_line(&mut body, GROUP_BYTES)?, one_line(&mut body, HOST_BYTES)?);
        let port = u16::from_be_bytes([body.byte()?, body.byte()?]);
        body.bytes(port_padding)?;
        let [started, joined] = [body.number()?, body.number()?].map(Time::from_seconds);
        if port == 0 || !is_group_name(&group) || group == self.config.group {
            return Err(Reason::INVALID_FIELD);
        }
        let address = SocketAddr::new(ends.peer, port);
        let server = Server { version, address, started, joined, beat: joined, state: State::Online };
        self.externals.lock().join((group, host, ends.peer), server).and(Ok(Body::default()))
    }

    /// The one member of the built-in group.
    async fn own_server(&self, ends: Ends) -> Server {
        let can_serve = self.services.storage().await.is_ok_and(|storage| storage.can_serve());
        let started = self.scope.stats().started;
        Server {
            version: "1.0".to_owned(),
            address: door::advertised(
                self.config.advertised,
                SocketAddr::new(ends.local.ip(), self.storage_port),
            ),
            started,
            joined: started,
            beat: Time::now(),
            state: if can_serve { State::Active } else { State::Offline },
        }
    }

    async fn addresses(&self, mut body: Fields, ends: Ends) -> Answer {
        let key = Key::parse(&mut body, &self.config)?;
        self.services.accounts().profile(&key.account).await?;
        let route = str::from_utf8(&key.user).ok().and_then(|user| self.config.routes.get(user));
        let (group, mut active) = match route {
            Some(group) => (group, self.externals.lock().active(group)),
            None => (&self.config.group, Vec::from_iter(self.own_server(ends).await.if_active())),
        };
        let first = fastrand::choice(0..active.len()).ok_or(Reason("no active storage"))?;
        active.rotate_left(first);
        let list: String = active.iter().take(MAX_ADDRESSES).map(|address| format!("{address};")).collect();
        Ok(Record::default().padded(group, GROUP_BYTES).bytes(list + "\0").into())
    }

    async fn next_id(&self, mut body: Fields) -> Answer {
        let width = body.len();
        let key = terminated(&mut body, width)?;
        if key.is_empty() {
            return Err(Reason::INVALID_FIELD);
        }
        let value = self.services.count(format!("tracker/{}", hex::encode(key)), 1).await?;
        Ok(Record::default().numbers([value]).into())
    }
}

fn name_of(command: u8) -> &'static str {
    match command {
        10 => "JOIN",
        11 => "HEARTBEAT",
        12 => "QUERY",
        13 => "LIST",
        40 => "ID",
        70 => "UPLOAD",
        71 => "SIZE",
        72 => "DOWNLOAD",
        73 => "DELETE",
        _ => "unknown",
    }
}
