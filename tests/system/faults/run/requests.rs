//! Each action as HTTP or SMTP, and what its reply proves. Nothing here retries.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::io;

use reqwest::{Method, RequestBuilder, StatusCode};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::time::timeout;

use super::content;
use super::history::{Action, Outcome, Verb};
use super::stage::{CONNECT_TIME, Door};
use crate::harness::{PASSWORD, PATIENCE, Page};

/// Several, since each user has a row, and a master that is preferred for it.
pub const USERS: [&str; 4] = ["ann", "bob", "cat", "dan"];
const RECEIVER: &str = USERS[0];
const SENDER: &str = USERS[1];
const NEWEST_LISTED: usize = 20;
const PAGE: usize = 1000;

/// An error is the outcome too; it only ends the action early.
type Attempt<T = Outcome> = Result<T, Outcome>;

/// What all clients know.
pub struct Requests {
    cookie: String,
    /// The id of each message that has been listed, by its number.
    pub message_ids: RefCell<BTreeMap<u64, String>>,
}

#[derive(Deserialize)]
struct Message {
    id: String,
    subject: String,
    #[serde(default)]
    text: String,
}

#[derive(Deserialize)]
struct Listing {
    messages: Vec<Message>,
    next: Option<String>,
}

impl Requests {
    /// Opens the browser's one session.
    pub async fn sign_in(door: &Door) -> Self {
        let url = format!("{}/sign-in", door.web);
        let form = Page::of(door.http.get(&url)).await.success();
        let csrf = form.attribute("main input[name=csrf]", "value");
        let fields = [("csrf", csrf.as_str()), ("user", RECEIVER), ("password", PASSWORD)];
        let reply = Page::of(door.http.post(&url).header("cookie", cookies(&form)).form(&fields)).await;
        assert!(reply.status.is_redirection(), "{} to signing in: {}", reply.status, reply.source());
        Self { cookie: cookies(&reply), message_ids: RefCell::default() }
    }

    pub async fn perform(&self, door: &Door, action: Action, uses_webdav: bool) -> Outcome {
        match timeout(PATIENCE, self.attempt(door, action, uses_webdav)).await {
            Ok(Ok(outcome) | Err(outcome)) => outcome,
            Err(_) => Outcome::Unknown("no answer".to_owned()),
        }
    }

    async fn attempt(
        &self,
        door: &Door,
        Action { verb, item, version }: Action,
        uses_webdav: bool,
    ) -> Attempt {
        let owner = USERS[item as usize % USERS.len()];
        let file = |method, route| {
            let folder = if uses_webdav { "dav".to_owned() } else { format!("api/v1/drives/me/{route}") };
            request(door, method, owner, &format!("{folder}/file-{item}"))
        };
        let message = |method| {
            let path = format!("api/v1/mail/messages/{}", self.message_ids.borrow()[&item]);
            request(door, method, RECEIVER, &path)
        };
        let change = match verb {
            Verb::Write => file(Method::PUT, "content").body(content::file(version.unwrap())),
            Verb::Delete => file(Method::DELETE, "entries"),
            Verb::EmptyTrash => request(door, Method::DELETE, owner, "api/v1/drives/me/trash"),
            Verb::Expunge => message(Method::DELETE).query(&[("forever", true)]),
            Verb::Send => request(door, Method::POST, SENDER, "api/v1/mail/send").json(
                &json!({ "to": [RECEIVER], "subject": content::subject(item), "text": content::text(item) }),
            ),
            Verb::Deliver => return deliver(door, item).await,
            Verb::Read => {
                return Ok(content::identify_file(&fetch(file(Method::GET, "content"), verb).await?));
            }
            Verb::Open => {
                let Message { subject, text, .. } = parse(&fetch(message(Method::GET), verb).await?)?;
                return Ok(content::identify_message(&subject, &text));
            }
            Verb::ListNewest | Verb::ListAll => return self.list(door, verb).await,
            // Without a session it would be a redirect, which is wrong.
            Verb::Visit => door.http.get(format!("{}/account", door.web)).header("cookie", &self.cookie),
        };
        fetch(change, verb).await.map(|_| Outcome::Done)
    }

    async fn list(&self, door: &Door, verb: Verb) -> Attempt {
        let limit = if verb == Verb::ListAll { PAGE } else { NEWEST_LISTED };
        let (path, mut numbers, mut cursor) =
            (format!("api/v1/mail/messages?mailbox=Inbox&limit={limit}"), Vec::new(), None);
        loop {
            let page = request(door, Method::GET, RECEIVER, &path).query(&[("cursor", cursor)]);
            let Listing { messages, next } = parse(&fetch(page, verb).await?)?;
            for Message { id, subject, .. } in messages {
                let number = content::message_with(&subject);
                let number = number.ok_or_else(|| Outcome::Wrong(format!("nobody sent '{subject}'")))?;
                self.message_ids.borrow_mut().insert(number, id);
                numbers.push(number);
            }
            cursor = next.filter(|_| verb == Verb::ListAll);
            if cursor.is_none() {
                return Ok(Outcome::Listed(numbers));
            }
        }
    }
}

/// By hand, since a jar would keep secure cookies from a door that only vouches for TLS.
fn cookies(page: &Page) -> String {
    let lines = page.headers.get_all("set-cookie").into_iter();
    lines.filter_map(|line| line.to_str().unwrap().split(';').next()).collect::<Vec<_>>().join("; ")
}

fn request(door: &Door, method: Method, user: &str, path: &str) -> RequestBuilder {
    door.http.request(method, format!("{}/{path}", door.web)).basic_auth(user, Some(PASSWORD))
}

/// The body of a success.
async fn fetch(request: RequestBuilder, verb: Verb) -> Attempt<bytes::Bytes> {
    let broken = |error: reqwest::Error| {
        let outcome = if error.is_connect() { Outcome::NotSent } else { Outcome::Unknown };
        outcome(anyhow::Error::new(error).root_cause().to_string())
    };
    let response = request.send().await.map_err(broken)?;
    let status = response.status();
    let body = response.bytes().await.map_err(broken)?;
    let words = || format!("{status}: {:.300}", String::from_utf8_lossy(&body));
    match (status, verb) {
        _ if status.is_success() => Ok(body),
        (StatusCode::NOT_FOUND, Verb::Read | Verb::Delete | Verb::Open | Verb::Expunge) => {
            Err(Outcome::Missing)
        }
        // Another client's deletion came between looking it up and deleting it.
        (StatusCode::CONFLICT, Verb::Expunge) => Err(Outcome::Missing),
        _ if matches!(status.as_u16(), 408 | 502..=504) => Err(Outcome::Unknown(words())),
        _ => Err(Outcome::Wrong(words())),
    }
}

fn parse<T: DeserializeOwned>(body: &[u8]) -> Attempt<T> {
    serde_json::from_slice(body).map_err(|error| Outcome::Wrong(format!("bad JSON: {error}")))
}

async fn deliver(door: &Door, message: u64) -> Attempt {
    let socket =
        timeout(CONNECT_TIME, TcpStream::connect(&door.smtp)).await.unwrap_or_else(|late| Err(late.into()));
    let mut socket = BufReader::new(socket.map_err(|error| Outcome::NotSent(error.to_string()))?);
    let (subject, text) = (content::subject(message), content::text(message).replace('\n', "\r\n"));
    let commands = [
        // The reply to this is the greeting.
        &door.smtp_preface,
        "HELO client.test\r\n",
        "MAIL FROM:<eve@example.org>\r\n",
        &format!("RCPT TO:<{RECEIVER}@penncloud.com>\r\n"),
        "DATA\r\n",
        &format!("From: eve@example.org\r\nSubject: {subject}\r\n\r\n{text}.\r\n"),
    ];
    for command in commands {
        let reply =
            exchange(&mut socket, command).await.map_err(|error| Outcome::Unknown(error.to_string()))?;
        match reply.as_bytes()[0] {
            b'2' | b'3' => {}
            b'4' => return Err(Outcome::Unknown(reply)),
            // The sender would bounce it.
            _ => return Err(Outcome::Wrong(reply)),
        }
    }
    Ok(Outcome::Done)
}

/// For commands whose reply is one line.
async fn exchange(socket: &mut BufReader<TcpStream>, command: &str) -> io::Result<String> {
    let mut reply = String::new();
    socket.write_all(command.as_bytes()).await?;
    socket.read_line(&mut reply).await?;
    if reply.ends_with('\n') { Ok(reply) } else { Err(io::ErrorKind::UnexpectedEof.into()) }
}
