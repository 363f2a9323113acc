//! FastDFS. One listener is both the tracker and the only storage server that it names.

mod file_name;
mod metadata;
mod profile;
mod statistics;
mod storage;
mod tracking;

use std::net::SocketAddr;
use std::sync::Arc;

use penncloud_common::Error;
use penncloud_common::model::{MAX_FILE_BYTES, Protocol};
use penncloud_common::names::{Path, UserName};
use penncloud_common::scope::Scope;
use penncloud_common::units::KIB;
use penncloud_common::wire::Body;
use penncloud_services::{Drive, Services};
use tokio::net::{TcpListener, TcpStream};

pub use self::profile::Profile;
use self::statistics::Statistics;
use crate::door::{self, Advertised, Ends, Peers, Refusal};
use crate::frames::{Frame, Short};
use crate::link::Link;
use crate::names::top_folder;

pub const GROUP_BYTES: usize = 16;
/// Of a body that has no file content.
const MAX_BODY_BYTES: usize = 256 * KIB;
const QUIT: u8 = 82;

pub struct Config {
    pub account: UserName,
    /// Letters and digits.
    pub group: String,
    /// A port is the first listener's; the others have the next ones.
    pub advertised: Option<Advertised>,
    pub peers: Peers,
}

struct Gateway {
    scope: Scope,
    services: Services,
    drive: Drive,
    group: String,
    folder: Path,
    statistics: Statistics,
}

/// What one connection's requests have in common.
struct Session {
    gateway: Arc<Gateway>,
    profile: Profile,
    /// Where clients are sent.
    address: SocketAddr,
}

/// The values are Linux's `errno`.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Status {
    Missing = 2,
    Unavailable = 5,
    Taken = 17,
    Invalid = 22,
    NoSpace = 28,
    NotServed = 95,
}

type Answer<T = Body> = Result<T, Status>;

impl From<Short> for Status {
    fn from(_: Short) -> Self {
        Self::Invalid
    }
}

impl From<Error> for Status {
    fn from(error: Error) -> Self {
        match error {
            // The only condition that is set is that the file exists.
            Error::FileNotFound | Error::NoSuchFile | Error::PreconditionFailed => Self::Missing,
            Error::NameTaken => Self::Taken,
            Error::BadRequest(_) => Self::Invalid,
            Error::QuotaExceeded { .. } | Error::NoSpace | Error::TooLarge(_) => Self::NoSpace,
            error => {
                tracing::warn!("a FastDFS request failed: {error}");
                Self::Unavailable
            }
        }
    }
}

impl Refusal for Status {
    fn is_fault(&self) -> bool {
        *self == Self::Unavailable
    }
}

fn require(is_valid: bool) -> Answer<()> {
    is_valid.then_some(()).ok_or(Status::Invalid)
}

/// Serves until the scope stops.
pub fn serve(scope: &Scope, services: &Services, listeners: Vec<(Profile, TcpListener)>, config: Config) {
    let gateway = Arc::new(Gateway {
        scope: scope.clone(),
        services: services.clone(),
        drive: services.drive(&config.account),
        folder: top_folder("fastdfs").child(&config.group).expect("a group is letters and digits"),
        group: config.group,
        statistics: Statistics::default(),
    });
    for (place, (profile, listener)) in (0..).zip(listeners) {
        let gateway = gateway.clone();
        let advertised = config
            .advertised
            .map(|set| Advertised { port: set.port.map(|first| first.saturating_add(place)), ..set });
        door::open(scope, listener, config.peers.clone(), move |socket, Ends { local, .. }| {
            Session { gateway: gateway.clone(), profile, address: door::advertised(advertised, local) }
                .converse(socket)
        });
    }
}

impl Session {
    async fn converse(self, socket: TcpStream) {
        let Gateway { scope, statistics, .. } = &*self.gateway;
        let (mut link, _open) = (Link::new(scope, socket), statistics.connection());
        while let Some(mut frame) = Frame::next(&mut link).await.filter(|frame| frame.command != QUIT) {
            let (command, length) = (frame.command, frame.unread().unwrap_or(0));
            let answer =
                door::observe(scope, Protocol::Fastdfs, name_of(command), self.answer(&mut frame)).await;
            statistics.count(command, answer.is_ok());
            let is_last =
                matches!(answer, Err(Status::Invalid | Status::NotServed)) || length > MAX_FILE_BYTES;
            let (status, body) = match answer {
                Ok(body) => (0, body),
                Err(status) => (status as u8, Body::default()),
            };
            // A client reads no reply before it has sent its whole request.
            if status != Status::NotServed as u8 && (!is_last || storage::has_content(command)) {
                frame.discard(MAX_FILE_BYTES).await;
            }
            if frame.reply(self.profile.reply_command(command), status, body).await.is_err() || is_last {
                break;
            }
        }
        link.close().await;
    }

    async fn answer(&self, frame: &mut Frame<'_>) -> Answer {
        match frame.command {
            command if storage::serves(command) => self.store_or_fetch(frame).await,
            command @ (90..=92 | 101..=107 | 111) => {
                self.track(command, frame.rest(0..=MAX_BODY_BYTES).await?).await
            }
            9 | 16..=20 | 25..=33 | 35 | 37 | 40 | 58..=79 | 81 | 83..=89 | 93..=98 | 108 | 109 => {
                Err(Status::NotServed)
            }
            _ => Err(Status::Invalid),
        }
    }

    /// As text that fits the profile's fields.
    fn ip(&self) -> Answer<String> {
        let ip = self.address.ip().to_string();
        if ip.len() >= self.profile.address_width() {
            tracing::warn!("the address {ip} is too long for the FastDFS profile {}", self.profile);
            return Err(Status::Unavailable);
        }
        Ok(ip)
    }
}

fn name_of(command: u8) -> &'static str {
    match command {
        11 | 21 | 23 => "UPLOAD",
        12 => "DELETE",
        13 | 15 => "METADATA",
        14 => "DOWNLOAD",
        22 => "INFO",
        24 | 34 | 36 | 38 => "CHANGE",
        90..=92 => "LIST",
        101..=107 => "QUERY",
        111 => "TEST",
        _ => "unknown",
    }
}
