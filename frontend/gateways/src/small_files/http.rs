//! As much of HTTP/1.1 (RFC 9112) as the protocol needs. hyper cannot serve it: its addresses end at 64 KiB, and
//! an escaped file name may be three times that.

use std::io;
use std::time::Duration;

use bytes::Bytes;
use httparse::Status;
use penncloud_common::Error;
use penncloud_common::units::KIB;
use penncloud_common::wire::{Body, Chunks};
use tokio::time::timeout;

use super::failure::{Answer, Failure};
use crate::link::{Feed, Link, STALL_TIME};

const MAX_HEAD_BYTES: usize = 256 * KIB;
const MAX_HEADERS: usize = 100;
const MAX_CHUNK_LINE_BYTES: usize = 4 * KIB;
const IDLE_TIME: Duration = Duration::from_mins(5);

pub struct Request<'a> {
    pub method: String,
    pub path: String,
    pub query: String,
    /// What is still to be read of the body.
    framing: Framing,
    expects_continue: bool,
    is_last: bool,
    flaw: Option<Failure>,
    link: &'a mut Link,
}

#[derive(Clone, Copy, PartialEq)]
enum Framing {
    Length(u64),
    Chunked,
}

pub struct Response {
    pub status: &'static str,
    /// Whole lines.
    pub headers: String,
    pub body: Body,
}

impl Response {
    pub fn json(status: &'static str, text: &str) -> Self {
        let body = Bytes::copy_from_slice(text.as_bytes()).into();
        Self { status, headers: "Content-Type: application/json\r\n".to_owned(), body }
    }

    /// `fields` is a record, which follows the code and the message.
    pub fn success(fields: impl serde::Serialize) -> Self {
        #[derive(serde::Serialize)]
        struct Success<T> {
            code: u8,
            message: &'static str,
            #[serde(flatten)]
            fields: T,
        }
        let text = serde_json::to_string(&Success { code: 0, message: "success", fields });
        Self::json("200 OK", &text.expect("a reply is plain data"))
    }
}

/// Up to its empty line; `None` if it is too long.
async fn read_head(link: &mut Link) -> io::Result<Option<Vec<u8>>> {
    let (mut head, mut has_begun) = (Vec::new(), false);
    while let Some(line) = link.line(MAX_HEAD_BYTES - head.len()).await? {
        head.extend_from_slice(&line);
        let is_empty = matches!(line[..], [b'\n'] | [b'\r', b'\n']);
        if is_empty && has_begun {
            return Ok(Some(head));
        }
        has_begun |= !is_empty;
    }
    Ok(None)
}

impl<'a> Request<'a> {
    /// `None` when the conversation is over.
    pub async fn next(link: &'a mut Link) -> Option<Self> {
        if !link.has_request(IDLE_TIME).await {
            return None;
        }
        let head = timeout(STALL_TIME, read_head(link)).await.ok()?.ok()?;
        let mut request = Self {
            method: String::new(),
            path: String::new(),
            query: String::new(),
            framing: Framing::Length(0),
            expects_continue: false,
            is_last: false,
            flaw: None,
            link,
        };
        let parsed = head.ok_or("the request's head is too long").and_then(|head| request.parse(&head));
        request.flaw = parsed.err().map(Failure::invalid);
        Some(request)
    }

    fn parse(&mut self, head: &[u8]) -> Result<(), &'static str> {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut parsed = httparse::Request::new(&mut headers);
        let (Ok(Status::Complete(_)), Some(method), Some(target)) =
            (parsed.parse(head), parsed.method, parsed.path)
        else {
            return Err("this is no HTTP/1.1 request");
        };
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let path =
            path.strip_prefix("http://").and_then(|rest| Some(&rest[rest.find('/')?..])).unwrap_or(path);
        (self.method, self.path, self.query) = (method.to_owned(), path.to_owned(), query.to_owned());
        let values = |name: &'static str| {
            let lines = parsed.headers.iter().filter(move |header| header.name.eq_ignore_ascii_case(name));
            lines.flat_map(|header| header.value.split(|&byte| byte == b',')).map(<[u8]>::trim_ascii)
        };
        let has = |name, word: &str| values(name).any(|value| value.eq_ignore_ascii_case(word.as_bytes()));
        self.is_last = has("connection", "close") || parsed.version == Some(0);
        self.expects_continue = has("expect", "100-continue") && parsed.version == Some(1);
        let lengths: Vec<_> = values("content-length").collect();
        self.framing = match (values("transfer-encoding").count(), &lengths[..]) {
            (0, []) => Framing::Length(0),
            (0, [digits]) => {
                Framing::Length(super::query::decimal(digits).ok_or("Content-Length is not a number")?)
            }
            (1, []) if has("transfer-encoding", "chunked") => Framing::Chunked,
            _ => return Err("a body has either one Content-Length, or is chunked"),
        };
        Ok(())
    }

    pub fn check(&self) -> Answer<()> {
        self.flaw.clone().map_or(Ok(()), Err)
    }

    pub fn length(&self) -> Option<u64> {
        if let Framing::Length(length) = self.framing { Some(length) } else { None }
    }

    /// Streams a body of at most `limit` bytes to `store`.
    pub async fn pass_on<T, F: Future<Output = T>>(
        &mut self,
        limit: u64,
        store: impl FnOnce(Chunks) -> F,
    ) -> Answer<T> {
        let (feed, content) = Feed::new();
        let pouring = async {
            let poured = self.pour(limit, &feed).await;
            if poured.is_err() {
                feed.fail(Error::bad_request("the body is incomplete")).await;
            } else {
                drop(feed);
            }
            poured
        };
        let (poured, stored) = tokio::join!(pouring, store(content));
        poured.and(Ok(stored))
    }

    async fn pour(&mut self, limit: u64, feed: &Feed) -> Answer<()> {
        let incomplete = |_| Failure::invalid("the body is incomplete");
        if self.expects_continue {
            self.link.send(b"HTTP/1.1 100 Continue\r\n\r\n", Body::default()).await.map_err(incomplete)?;
        }
        if let Framing::Length(length) = self.framing {
            self.link.pour(length, feed).await.map_err(incomplete)?;
        } else {
            let mut room = limit;
            while let size @ 1.. = self.chunk_size().await? {
                room = room.checked_sub(size).ok_or_else(|| Failure::too_large(limit))?;
                self.link.pour(size, feed).await.map_err(incomplete)?;
                if self.chunk_line().await? != b"\r\n" {
                    return Err(malformed_chunk());
                }
            }
            self.skip_trailers().await?;
        }
        self.framing = Framing::Length(0);
        Ok(())
    }

    async fn chunk_line(&mut self) -> Answer<Vec<u8>> {
        self.link.line(MAX_CHUNK_LINE_BYTES).await.ok().flatten().ok_or_else(malformed_chunk)
    }

    async fn chunk_size(&mut self) -> Answer<u64> {
        let line = self.chunk_line().await?;
        match httparse::parse_chunk_size(&line) {
            // The parser takes an empty line for a zero.
            Ok(Status::Complete((_, size))) if line[0].is_ascii_hexdigit() => Ok(size),
            _ => Err(malformed_chunk()),
        }
    }

    async fn skip_trailers(&mut self) -> Answer<()> {
        for _ in 0..=MAX_HEADERS {
            if self.chunk_line().await? == b"\r\n" {
                return Ok(());
            }
        }
        Err(malformed_chunk())
    }

    /// Returns whether the connection can take another request.
    pub async fn respond(self, Response { status, headers, body }: Response) -> bool {
        let goes_on = !self.is_last && self.flaw.is_none() && self.framing == Framing::Length(0);
        let head = format!(
            "HTTP/1.1 {status}\r\nContent-Length: {}\r\nX-Content-Type-Options: nosniff\r\n{headers}{}\r\n",
            body.len(),
            if goes_on { "" } else { "Connection: close\r\n" }
        );
        let body = if self.method == "HEAD" { Body::default() } else { body };
        self.link.send(head.as_bytes(), body).await.is_ok() && goes_on
    }
}

fn malformed_chunk() -> Failure {
    Failure::invalid("the chunked body is malformed or incomplete")
}
