//! A message as the tree that IMAP numbers (RFC 2045 and 2046). Its lines end in CRLF.
//!
//! Unlike the pages' reader it mends nothing, since apps fetch these parts and decode them themselves.

use memchr::memmem;

use super::parameters::Parameterized;
use crate::header::Header;

/// What lies deeper, or comes later, is given as an opaque part.
const MAX_DEPTH: usize = 30;
const MAX_ENTITIES: usize = 5000;

pub struct Entity<'a> {
    pub header: Header<'a>,
    pub body: &'a [u8],
    pub content_type: Parameterized,
    pub inside: Inside<'a>,
}

pub enum Inside<'a> {
    Nothing,
    /// At least one.
    Parts(Vec<Entity<'a>>),
    Message(Box<Entity<'a>>),
}

impl<'a> Entity<'a> {
    pub fn of(raw: &'a [u8]) -> Self {
        Self::parse(raw, b"text/plain", 0, &mut 0)
    }

    fn parse(raw: &'a [u8], default_type: &[u8], depth: usize, count: &mut usize) -> Self {
        *count += 1;
        let (header, body) = Header::split(raw);
        let declared = header.get("content-type").map(|field| Parameterized::of(&field));
        let mut content_type = declared
            .filter(|declared| declared.halves().is_some())
            .unwrap_or_else(|| Parameterized::of(default_type));
        let (is_multipart, is_message) =
            (content_type.value.starts_with(b"multipart/"), content_type.value == b"message/rfc822");
        let inside = if (is_multipart || is_message) && (depth >= MAX_DEPTH || *count >= MAX_ENTITIES) {
            content_type = Parameterized::of(b"application/octet-stream");
            Inside::Nothing
        } else if is_message {
            Inside::Message(Box::new(Self::parse(body, b"text/plain", depth + 1, count)))
        } else if is_multipart {
            let default_type: &[u8] =
                if content_type.value == b"multipart/digest" { b"message/rfc822" } else { b"text/plain" };
            let children =
                content_type.get("boundary").map(|boundary| children(body, boundary, MAX_ENTITIES - *count));
            let parts = children
                .into_iter()
                .flatten()
                .map(|child| Self::parse(child, default_type, depth + 1, count));
            // A multipart must have a part. One whose boundary is never found shows its text as that.
            Inside::Parts(Some(parts.collect::<Vec<_>>()).filter(|parts| !parts.is_empty()).unwrap_or_else(
                || {
                    let content_type = Parameterized::of(b"text/plain");
                    vec![Self { header: Header(b""), body, content_type, inside: Inside::Nothing }]
                },
            ))
        } else {
            Inside::Nothing
        };
        Self { header, body, content_type, inside }
    }

    /// The part of a message that these numbers lead to (RFC 3501, section 6.4.5).
    pub fn part(&self, numbers: impl IntoIterator<Item = usize>) -> Option<&Self> {
        let (mut entity, mut is_message) = (self, true);
        for number in numbers {
            if let (false, Inside::Message(message)) = (is_message, &entity.inside) {
                (entity, is_message) = (message, true);
            }
            entity = match &entity.inside {
                Inside::Parts(parts) => parts.get(number - 1)?,
                _ => Some(entity).filter(|_| is_message && number == 1)?,
            };
            is_message = false;
        }
        Some(entity)
    }
}

/// What lies between the boundary lines. Without a closing one, the last part runs to the end.
fn children<'a>(body: &'a [u8], boundary: &[u8], limit: usize) -> Vec<&'a [u8]> {
    let (delimiter, mut children, mut start) = ([b"--", boundary].concat(), Vec::new(), None::<usize>);
    for found in memmem::find_iter(body, &delimiter).filter(|&at| at == 0 || body[at - 1] == b'\n') {
        let after = found + delimiter.len();
        let line_end = memchr::memchr(b'\n', &body[after..]).map_or(body.len(), |at| after + at + 1);
        let is_closing = body[after..].starts_with(b"--");
        if !is_closing && !body[after..line_end].trim_ascii().is_empty() {
            continue;
        }
        // The line end before a boundary belongs to it.
        children.extend(start.map(|start| body.get(start..found.saturating_sub(2)).unwrap_or_default()));
        if is_closing {
            return children;
        }
        start = Some(line_end);
        if children.len() + 1 >= limit {
            break;
        }
    }
    children.extend(start.map(|start| &body[start..]));
    children
}
