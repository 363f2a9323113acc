//! A server's reply, and how it is written.

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{Stream, StreamExt};

use super::frame::Writer;
use super::request::ReplyStyle;
use super::{Body, Line, Message};
use crate::trace::{self, TraceId};
use crate::{Error, Result};

const MAX_INLINE_BYTES: usize = 4096;

pub struct Response {
    line: Line,
    payload: Payload,
}

enum Payload {
    None,
    Content(Body),
    List(BoxStream<'static, Result<Line>>),
}

impl Response {
    pub fn new(reply: &impl Message) -> Self {
        let mut line = Line::default();
        reply.write(&mut line);
        Self { line, payload: Payload::None }
    }

    /// `reply` has options only. If the body fails midway, the connection is closed.
    pub fn with_content(reply: &impl Message, content: impl Into<Body>) -> Self {
        Self { payload: Payload::Content(content.into()), ..Self::new(reply) }
    }

    /// Any number of fixed fields, sent piece by piece.
    pub fn list(pieces: impl Stream<Item = Result<Line>> + Send + 'static) -> Self {
        Self { line: Line::default(), payload: Payload::List(pieces.boxed()) }
    }

    pub(super) fn content_len(&self) -> u64 {
        if let Payload::Content(body) = &self.payload { body.len() } else { 0 }
    }
}

/// A reply that needs no more decisions, only a socket.
pub(super) struct Prepared {
    head: String,
    rest: Rest,
    /// Content is made while it is written, so that too is part of the request.
    trace: Option<TraceId>,
}

enum Rest {
    Content(Body),
    List { pieces: BoxStream<'static, Result<Line>>, end: Line },
}

impl Prepared {
    /// One that has nothing left to make.
    fn whole(head: String) -> Self {
        Self { head, rest: Rest::Content(Body::default()), trace: None }
    }

    pub fn failure(error: &Error, style: &ReplyStyle) -> Self {
        let mut line = Line::default();
        line.fixed(&error.to_string());
        error.details().iter().for_each(|(key, value)| line.option(key, value));
        Self::whole(styled(line, style).finish("-ERR"))
    }

    pub async fn success(Response { line, payload }: Response, style: &ReplyStyle) -> Result<Self> {
        let mut line = styled(line, style);
        let mut content = Body::default();
        match payload {
            Payload::None => {}
            Payload::List(mut pieces) => {
                // Waiting for the first fields lets an early failure be an ordinary error.
                while let Some(piece) = pieces.next().await {
                    if let Some(first) = piece?.fixed.strip_prefix('#') {
                        return Ok(Self {
                            head: format!("+OK {first}"),
                            rest: Rest::List { pieces, end: line },
                            trace: style.trace,
                        });
                    }
                }
            }
            Payload::Content(body) if style.tag.is_none() && body.len() <= MAX_INLINE_BYTES as u64 => {
                let bytes = body.collect(MAX_INLINE_BYTES).await?;
                if let Some(text) = inline_text(&bytes) {
                    // Inline content is the rest of the line, so no option can follow it.
                    return Ok(Self::whole(format!("+OK {text}\r\n")));
                }
                line.literal(bytes.len() as u64);
                content = bytes.into();
            }
            Payload::Content(body) => {
                line.literal(body.len());
                content = body;
            }
        }
        Ok(Self { head: line.finish("+OK"), rest: Rest::Content(content), trace: style.trace })
    }

    pub async fn write(self, writer: &mut Writer) -> Result<()> {
        trace::within(self.trace, self.write_all(writer)).await
    }

    async fn write_all(self, writer: &mut Writer) -> Result<()> {
        writer.write(self.head.as_bytes()).await?;
        match self.rest {
            Rest::Content(body) => writer.body(body).await,
            Rest::List { mut pieces, end } => {
                while let Some(piece) = pieces.next().await {
                    writer.write(piece?.fixed.as_bytes()).await?;
                }
                writer.write(end.finish_after("").as_bytes()).await
            }
        }
    }
}

fn styled(mut line: Line, style: &ReplyStyle) -> Line {
    if !style.has_options {
        line.drop_options();
    }
    line.option("tag", &style.tag);
    line
}

fn inline_text(content: &Bytes) -> Option<&str> {
    let text = str::from_utf8(content).ok()?;
    (!text.is_empty() && !text.starts_with('{') && !text.contains(char::is_control)).then_some(text)
}
