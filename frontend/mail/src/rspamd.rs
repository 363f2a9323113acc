//! Asking rspamd's controller whether a message is spam, and teaching it.

use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::client::conn::http1;
use hyper::header::{HOST, HeaderValue};
use hyper::{Request, StatusCode, Uri};
use hyper_util::rt::TokioIo;
use penncloud_common::jobs::{self, Job, Next, Waker};
use penncloud_common::names::Secret;
use penncloud_common::scope::Scope;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};
use penncloud_services::Services;
use penncloud_services::mail::Lesson;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio::net::TcpStream;
use tokio::sync::broadcast::Receiver;
use tokio::sync::broadcast::error::TryRecvError;
use tokio::time::timeout;

use crate::screening::Origin;

const CONTROLLER_PORT: u16 = 11334;
const CONNECT_TIME: Duration = Duration::from_secs(2);
const ANSWER_TIME: Duration = Duration::from_secs(20);
const MAX_ANSWER_BYTES: usize = MIB;
const LESSON_INTERVAL: Duration = Duration::from_secs(1);

type Cause = Box<dyn std::error::Error + Send + Sync>;

/// `host[:port]` or `http://[:password@]host[:port]`.
#[derive(Clone)]
pub struct Rspamd {
    address: String,
    password: Option<Secret>,
}

#[derive(Deserialize)]
pub struct Verdict {
    pub action: String,
    #[serde(default)]
    pub score: f64,
}

impl FromStr for Rspamd {
    type Err = &'static str;

    /// No error repeats the text, which may hold a password.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let wrong = "write it as host:port, or as http://:password@host:port";
        let uri: Uri = text.trim().parse().map_err(|_| wrong)?;
        let is_plain =
            uri.scheme_str().is_none_or(|scheme| scheme == "http") && matches!(uri.path(), "" | "/");
        let authority = uri.authority().filter(|_| is_plain).ok_or(wrong)?;
        let (login, server) = authority.as_str().rsplit_once('@').unwrap_or(("", authority.as_str()));
        let port =
            if server == authority.host() { CONTROLLER_PORT } else { authority.port_u16().ok_or(wrong)? };
        let password = percent_decode_str(login.split_once(':').map_or(login, |(_, password)| password))
            .decode_utf8_lossy();
        let password = (!password.is_empty()).then(|| Secret::new(password));
        Ok(Self { address: format!("{}:{port}", authority.host()), password })
    }
}

impl Rspamd {
    pub(crate) async fn check(
        &self,
        origin: &Origin,
        recipients: &[String],
        message: Bytes,
    ) -> Result<Verdict> {
        let address = origin.peer.address.to_string();
        let mut fields = vec![("IP", address.as_str()), ("Helo", &origin.helo), ("From", &origin.from)];
        fields.extend(recipients.iter().map(|recipient| ("Rcpt", recipient.as_str())));
        match self.post("/checkv2", &fields, message).await? {
            (StatusCode::OK, answer) => serde_json::from_slice(&answer).map_err(unusable),
            (status, _) => Err(unusable(status)),
        }
    }

    pub(crate) fn train(&self, scope: &Scope, services: Services) {
        let lessons = services.mail().lessons();
        jobs::spawn(
            scope,
            Training { rspamd: self.clone(), services, lessons, next: None, taught: 0 },
            Waker::default(),
        );
    }

    async fn post(&self, path: &str, fields: &[(&str, &str)], message: Bytes) -> Result<(StatusCode, Bytes)> {
        let exchange = async {
            let mut request = Request::post(path).header(HOST, &self.address);
            let password = self.password.as_ref().map(|password| ("Password", password.expose()));
            for (name, value) in fields.iter().copied().chain(password) {
                request = request.header(name, HeaderValue::from_bytes(value.as_bytes())?);
            }
            let socket = timeout(CONNECT_TIME, TcpStream::connect(&self.address)).await??;
            let (mut sender, connection) = http1::handshake(TokioIo::new(socket)).await?;
            let asking = async move {
                let (head, body) = sender.send_request(request.body(Full::new(message))?).await?.into_parts();
                Ok::<_, Cause>((
                    head.status,
                    Limited::new(body, MAX_ANSWER_BYTES).collect().await?.to_bytes(),
                ))
            };
            tokio::join!(asking, connection).0
        };
        timeout(ANSWER_TIME, exchange).await.map_err(unusable)?.map_err(unusable)
    }
}

fn unusable(cause: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("cannot use rspamd: {cause}"))
}

struct Training {
    rspamd: Rspamd,
    services: Services,
    lessons: Receiver<Lesson>,
    /// It stays until rspamd has answered.
    next: Option<Lesson>,
    taught: u64,
}

impl Job for Training {
    const NAME: &'static str = "training rspamd";

    async fn step(&mut self) -> Result<Next> {
        let Lesson { user, id, is_spam } = match self.next.clone().map_or_else(|| self.lessons.try_recv(), Ok)
        {
            Ok(lesson) => self.next.insert(lesson).clone(),
            Err(TryRecvError::Lagged(_)) => return Ok(Next::Now),
            Err(_) => return Ok(Next::After(LESSON_INTERVAL)),
        };
        match self.services.mail().source(&user, id).await {
            Err(error) if error.is_temporary() => return Err(error),
            Err(_) => {}
            Ok(message) => {
                let path = if is_spam { "/learnspam" } else { "/learnham" };
                // It also refuses what is too short to learn from, and what it knows already.
                match self.rspamd.post(path, &[], message).await? {
                    (StatusCode::OK, _) => self.taught += 1,
                    (status, _) => tracing::info!("rspamd did not learn from a message: {status}"),
                }
            }
        }
        self.next = None;
        Ok(Next::Now)
    }

    fn report(&self) -> String {
        format!("{} learned, {} waiting", self.taught, self.lessons.len())
    }
}
