//! The sections that `BODY[…]` names (RFC 3501, section 6.4.5).

use std::borrow::Cow;

use imap_next::imap_types::core::AString;
use imap_next::imap_types::fetch::{Part, Section};

use super::entity::{Entity, Inside};
use super::syntax::Text;
use crate::header::Header;

fn part<'a>(section: &'a Section) -> Option<&'a Part> {
    match section {
        Section::Part(part) | Section::Mime(part) => Some(part),
        Section::Header(part) | Section::Text(part) => part.as_ref(),
        Section::HeaderFields(part, _) | Section::HeaderFieldsNot(part, _) => part.as_ref(),
    }
}

fn numbers(part: Option<&Part>) -> impl Iterator<Item = usize> {
    part.into_iter().flat_map(|part| part.0.as_ref()).map(|number| number.get() as usize)
}

pub fn is_of_the_header(section: &Section) -> bool {
    part(section).is_none() && !matches!(section, Section::Text(_))
}

/// As the client has asked for it, since some compare the text.
pub fn name(section: &Section) -> Vec<u8> {
    let (word, fields) = match section {
        Section::Part(_) => (None, None),
        Section::Header(_) => (Some("HEADER"), None),
        Section::HeaderFields(_, fields) => (Some("HEADER.FIELDS"), Some(fields)),
        Section::HeaderFieldsNot(_, fields) => (Some("HEADER.FIELDS.NOT"), Some(fields)),
        Section::Text(_) => (Some("TEXT"), None),
        Section::Mime(_) => (Some("MIME"), None),
    };
    let steps: Vec<_> =
        numbers(part(section)).map(|number| number.to_string()).chain(word.map(String::from)).collect();
    let mut name = Text(steps.join(".").into());
    if let Some(fields) = fields {
        for (place, field) in fields.as_ref().iter().enumerate() {
            name.put(if place == 0 { " (" } else { " " });
            if let AString::Atom(_) = field {
                name.put(field)
            } else {
                name.string(field)
            };
        }
        name.put(")");
    }
    name.0
}

/// Empty if the message has no such section.
pub fn content<'a>(message: &Entity<'a>, section: &Section) -> Cow<'a, [u8]> {
    let Some(entity) = message.part(numbers(part(section))) else { return Cow::default() };
    let message = match (section, &entity.inside) {
        (Section::Part(_), _) => return entity.body.into(),
        (Section::Mime(_), _) => return entity.header.0.into(),
        _ if part(section).is_none() => entity,
        (_, Inside::Message(message)) => message,
        _ => return Cow::default(),
    };
    match section {
        Section::HeaderFields(_, names) => fields(message.header, names.as_ref(), true).into(),
        Section::HeaderFieldsNot(_, names) => fields(message.header, names.as_ref(), false).into(),
        Section::Text(_) => message.body.into(),
        _ => message.header.0.into(),
    }
}

fn fields(header: Header, names: &[AString], are_wanted: bool) -> Vec<u8> {
    let is_named = |name: &[u8]| names.iter().any(|named| name.eq_ignore_ascii_case(named.as_ref()));
    let chosen = header.fields().filter(|(name, _)| is_named(name) == are_wanted).map(|(_, field)| field);
    let has_end = header.0 == b"\r\n" || header.0.ends_with(b"\r\n\r\n");
    chosen.chain(has_end.then_some(&b"\r\n"[..])).collect::<Vec<_>>().concat()
}
