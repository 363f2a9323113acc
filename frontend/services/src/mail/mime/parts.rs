//! Cuts a message into its parts (RFC 2046, section 5.1) and says what each is for.
//!
//! mail-parser's own walk is not used: it bounds neither depth nor parts, decodes every attachment at
//! once, converts the bytes of text files, and takes a boundary in the middle of a line.

use std::borrow::Cow;

use memchr::{memchr, memmem};

use super::headers::{Fields, split_message, split_part};
use super::part::{HTML, MESSAGE, PLAIN, Part};
use super::tnef;
use super::transfer::{Transfer, find_uuencoded};

/// Parts after these are only in the message's source.
pub const MAX_PARTS: usize = 2000;
/// What lies deeper is offered as one attachment.
const MAX_DEPTH: usize = 20;

pub fn of(raw: &[u8]) -> Vec<Part<'_>> {
    let (fields, body) = split_message(raw);
    let mut parts = Vec::new();
    collect(&fields, body, PLAIN, 0, &mut parts);
    if fields.get("content-type").is_none() {
        separate_uuencoded(body, &mut parts);
    }
    adopt_named_body(&mut parts);
    adopt_lone_text(&mut parts);
    unpack_winmail(&mut parts);
    parts
}

fn collect<'a>(fields: &Fields, body: &'a [u8], default_type: &str, depth: usize, parts: &mut Vec<Part<'a>>) {
    let part = Part::new(fields, body, default_type);
    let Some(kind) = part.content_type.strip_prefix("multipart/").filter(|_| depth < MAX_DEPTH) else {
        return parts.push(part);
    };
    if let Some(children) = find_children(&part, body) {
        return collect_children(kind, children, depth, parts);
    }
    // RFC 2045, section 6.4, forbids encoding a multipart, and some senders do.
    let decoded = if part.transfer == Transfer::Base64 { part.bytes() } else { Vec::new() };
    let Some(children) = find_children(&part, &decoded) else { return parts.push(part.into_plain_text()) };
    let mut inner = Vec::new();
    collect_children(kind, children, depth, &mut inner);
    inner.truncate(MAX_PARTS.saturating_sub(parts.len()));
    for part in inner {
        parts.push(part.into_owned());
    }
}

fn find_children<'a>(part: &Part, body: &'a [u8]) -> Option<Vec<&'a [u8]>> {
    let declared =
        part.parameters.get("boundary").map(|boundary| children(body, boundary.trim_end().as_bytes()));
    declared.filter(|found| !found.is_empty()).or_else(|| Some(children(body, guess_boundary(body)?)))
}

fn collect_children<'a>(kind: &str, children: Vec<&'a [u8]>, depth: usize, parts: &mut Vec<Part<'a>>) {
    let mut starts = Vec::new();
    for child in children {
        if parts.len() >= MAX_PARTS {
            break;
        }
        starts.push(parts.len());
        let (fields, body) = split_part(child);
        collect(&fields, body, if kind == "digest" { MESSAGE } else { PLAIN }, depth + 1, parts);
    }
    if kind == "alternative" {
        starts.push(parts.len());
        choose_alternative(parts, &starts);
    }
}

/// The plainest alternative that has any words gives the text, and the richest is shown.
fn choose_alternative(parts: &mut [Part], starts: &[usize]) {
    let ranges = || starts.windows(2).map(|bounds| bounds[0]..bounds[1]);
    let having = |wanted: &dyn Fn(&Part) -> bool| {
        ranges().find(|range| parts[range.clone()].iter().any(|part| wanted(part) && !part.is_blank()))
    };
    let text =
        having(&|part| part.is_text && part.content_type == PLAIN).or_else(|| having(&|part| part.is_text));
    let shown = having(&|part| part.is_shown && part.content_type == HTML).or(text.clone());
    for index in ranges().flatten() {
        let part = &mut parts[index];
        part.is_text &= text.as_ref().is_some_and(|range| range.contains(&index));
        part.is_shown &= shown.as_ref().is_some_and(|range| range.contains(&index));
        // Versions for watches and for AMP.
        part.is_attached &= part.name.is_some() || !part.content_type.ends_with("-html");
    }
}

/// What lies between the boundary lines. Without a closing one, the last part runs to the end. Parts after a
/// closing one count too, because some senders use one boundary at two levels.
fn children<'a>(body: &'a [u8], boundary: &[u8]) -> Vec<&'a [u8]> {
    let delimiter = [b"--", boundary].concat();
    let without_line_end = |child: &'a [u8]| {
        let child = child.strip_suffix(b"\n").unwrap_or(child);
        child.strip_suffix(b"\r").unwrap_or(child)
    };
    let (mut children, mut start) = (Vec::new(), None);
    for found in memmem::find_iter(body, &delimiter).filter(|&at| at == 0 || body[at - 1] == b'\n') {
        let after = found + delimiter.len();
        let line_end = memchr(b'\n', &body[after..]).map_or(body.len(), |at| after + at + 1);
        let rest = body[after..line_end].trim_ascii();
        if !matches!(rest, b"" | b"--") {
            continue;
        }
        children.extend(start.and_then(|start| body.get(start..found)).map(without_line_end));
        if children.len() == MAX_PARTS {
            return children;
        }
        start = rest.is_empty().then_some(line_end);
    }
    children.extend(start.map(|start| without_line_end(&body[start..])));
    children
}

/// For a header that names none, or the wrong one: the first line of dashes that a part's header follows.
fn guess_boundary(body: &[u8]) -> Option<&[u8]> {
    let lines = body.split(|&byte| byte == b'\n');
    lines.clone().zip(lines.skip(1)).take(MAX_PARTS).find_map(|(line, next)| {
        next.get(..8).filter(|start| start.eq_ignore_ascii_case(b"content-"))?;
        line.trim_ascii_end().strip_prefix(b"--").filter(|boundary| !boundary.is_empty())
    })
}

/// Before MIME, files stood in the text.
fn separate_uuencoded<'a>(mut rest: &'a [u8], parts: &mut Vec<Part<'a>>) {
    if !matches!(&parts[..], [only] if only.is_text && only.transfer == Transfer::Plain) {
        return;
    }
    let text = |body| Part::new(&Fields::default(), body, PLAIN);
    parts.clear();
    while parts.len() + 2 < MAX_PARTS
        && let Some((name, place)) = find_uuencoded(rest)
    {
        let file = Part::file(&name, Transfer::Uuencode, Cow::Borrowed(&rest[place.clone()]));
        parts.extend([text(&rest[..place.start]), file]);
        rest = &rest[place.end..];
    }
    parts.push(text(rest));
}

/// Some senders give the body a file name. It is then both read and offered.
fn adopt_named_body(parts: &mut [Part]) {
    for kind in [PLAIN, HTML] {
        let is_body = |part: &Part| part.is_text && (kind == HTML || part.content_type == PLAIN);
        if !parts.iter().any(|part| is_body(part) && !part.is_blank())
            && let Some(part) =
                parts.iter_mut().find(|part| part.content_type == kind && part.is_named_inline())
        {
            (part.is_text, part.is_shown) = (true, true);
        }
    }
}

/// A message that is nothing but text of another kind, or text marked as an attachment, is read too (RFC 2046,
/// section 4.1.4).
fn adopt_lone_text(parts: &mut [Part]) {
    if let [part] = parts
        && part.content_type.starts_with("text/")
        && part.name.is_none()
        && !part.is_calendar()
        && !part.is_message()
    {
        (part.is_text, part.is_shown) = (true, true);
    }
}

/// Its files come after all others, and it stays on offer itself.
fn unpack_winmail(parts: &mut Vec<Part>) {
    let mut unpacked = Vec::new();
    let room = MAX_PARTS.saturating_sub(parts.len());
    for part in parts.iter().filter(|part| part.is_winmail()) {
        let bytes = part.bytes();
        for (name, content) in tnef::files(&bytes).into_iter().take(room - unpacked.len()) {
            unpacked.push(Part::file(&name, Transfer::Plain, Cow::Owned(content.to_vec())));
        }
    }
    parts.extend(unpacked);
}
