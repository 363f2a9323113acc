//! Takes a request line apart, without I/O.
//!
//! A literal is found even on a line that is refused: its bytes are somebody's content, and must never
//! be read as commands.

use bytes::Bytes;

use super::Command;
use super::field::{raw_fields, unescape, unescape_all};
use super::frame::literal_length;
use crate::trace::TraceId;
use crate::{Error, Result};

/// What the framing must know of a verb.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    fixed: usize,
    has_content: bool,
    last_field_default: Option<&'static str>,
    pub is_brief: bool,
}

impl Shape {
    /// For an unknown verb: any field may be a tag or announce a literal.
    pub const UNKNOWN: Self =
        Self { fixed: 0, has_content: false, last_field_default: None, is_brief: false };

    pub const fn of<C: Command>() -> Self {
        Self {
            fixed: C::FIXED,
            has_content: C::HAS_CONTENT,
            last_field_default: C::LAST_FIELD_DEFAULT,
            is_brief: false,
        }
    }
}

/// How a request wants its reply.
#[derive(Clone, Default)]
pub(super) struct ReplyStyle {
    pub tag: Option<String>,
    pub has_options: bool,
    /// The user's request that this one is part of.
    pub trace: Option<TraceId>,
}

pub(super) struct Request {
    /// The fixed fields and the options, unescaped, without the content, the tag and the trace.
    pub fields: Result<Vec<String>>,
    pub style: ReplyStyle,
    pub inline: Option<Bytes>,
    pub literal: Option<u64>,
}

impl Request {
    /// `text` is what follows the verb.
    pub fn parse(text: &[u8], shape: Shape) -> Self {
        let mut raw = raw_fields(text);
        if let Some(default) = shape.last_field_default
            && raw.len() + 1 >= shape.fixed
            && raw.get(shape.fixed - 1).is_none_or(|field| field.contains(&b'='))
        {
            raw.insert(shape.fixed - 1, default.as_bytes());
        }

        let (mut inline, mut refusal) = (None, None);
        let literal;
        if shape.has_content && raw.len() > shape.fixed {
            literal = literal_length(raw[shape.fixed]);
            if literal.is_some() {
                raw.remove(shape.fixed);
            } else {
                inline = Some(Bytes::from(raw.split_off(shape.fixed).join(&b'#')));
            }
        } else {
            let is_short = raw.len() < shape.fixed + usize::from(shape.has_content);
            literal =
                raw[if is_short { 0 } else { shape.fixed }..].iter().find_map(|field| literal_length(field));
            if shape.has_content {
                refusal = Some(Error::bad_request("a field or the content is missing"));
            } else if literal.is_some() {
                refusal = Some(Error::bad_request("this command takes no content"));
            }
        }
        if str::from_utf8(text).is_err() {
            refusal = Some(Error::bad_request("the line is not UTF-8; send other bytes as a literal"));
        }

        let has_options = raw.len() > shape.fixed;
        let mut take_option = |prefix: &[u8]| {
            let at = raw.iter().skip(shape.fixed).position(|field| field.starts_with(prefix))?;
            unescape(&raw.remove(shape.fixed + at)[prefix.len()..]).ok()
        };
        let mut style = ReplyStyle { tag: take_option(b"tag="), has_options, trace: None };
        match take_option(b"trace=").map(|id| id.parse()).transpose() {
            Ok(trace) => style.trace = trace,
            Err(error) => refusal = Some(error),
        }
        let fields = refusal.map_or_else(|| unescape_all(raw), Err);
        Self { fields, style, inline, literal }
    }

    /// Whether the start of an overlong line shows that no literal can follow it.
    pub fn cannot_announce_literal(start: &[u8], shape: Shape) -> bool {
        !shape.has_content || Self::parse(start, shape).inline.is_some_and(|inline| !inline.starts_with(b"{"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::commands::{Dir, Get, Put};

    fn parse<C: Command>(text: &str) -> Request {
        Request::parse(text.as_bytes(), Shape::of::<C>())
    }

    #[test]
    fn inline_content_is_the_rest_of_the_line_as_it_is() {
        let request = parse::<Put>("ann#a%23b#DRIVE#50%25#tag=1#{3}");
        assert_eq!(request.fields.unwrap(), ["ann", "a#b", "DRIVE"]);
        assert_eq!(request.inline.unwrap(), "50%25#tag=1#{3}");
        assert_eq!((request.literal, request.style.tag, request.style.has_options), (None, None, false));
    }

    #[test]
    fn options_follow_a_literal() {
        let request = parse::<Put>("ann#a#DRIVE#{12}#tag=7#exclusive=1");
        assert_eq!(request.fields.unwrap(), ["ann", "a", "DRIVE", "exclusive=1"]);
        assert_eq!((request.literal, request.style.tag.as_deref()), (Some(12), Some("7")));
    }

    #[test]
    fn a_fixed_field_is_never_a_tag() {
        let request = parse::<Dir>("ann#tag=1");
        assert_eq!(request.fields.unwrap(), ["ann", "tag=1", "FOLDER"]);
        assert_eq!(request.style.tag, None);
    }

    #[test]
    fn a_refused_line_still_owns_its_literal() {
        for request in [parse::<Put>("ann#{5}"), parse::<Get>("ann#a#DRIVE#{5}")] {
            assert!(request.fields.is_err());
            assert_eq!(request.literal, Some(5));
        }
        assert_eq!(Request::parse(b"x#{5}", Shape::UNKNOWN).literal, Some(5));
    }
}
