//! `ENVELOPE` (RFC 3501, section 7.4.2).

use super::syntax::Text;
use super::tokens::{Kind, Token, joined, position, tokens};
use crate::header::Header;

/// The name, the route, the mailbox and the host. Without a host, it begins or ends a group.
type Address = [Option<Vec<u8>>; 4];

pub fn write(out: &mut Text, header: Header) {
    let people = |name| header.all(name).flat_map(|field| addresses(&field)).collect::<Vec<_>>();
    let or_from = |name| Some(people(name)).filter(|own| !own.is_empty()).unwrap_or_else(|| people("from"));
    out.put("(").nstring(header.get("date")).put(" ").nstring(header.get("subject"));
    for list in
        [people("from"), or_from("sender"), or_from("reply-to"), people("to"), people("cc"), people("bcc")]
    {
        out.put(if list.is_empty() { " NIL" } else { " (" });
        for [name, route, mailbox, host] in &list {
            out.put("(").nstring(name.as_ref()).put(" ").nstring(route.as_ref()).put(" ");
            out.nstring(mailbox.as_ref()).put(" ").nstring(host.as_ref()).put(")");
        }
        out.put(if list.is_empty() { "" } else { ")" });
    }
    out.put(" ").nstring(header.get("in-reply-to")).put(" ").nstring(header.get("message-id")).put(")");
}

fn addresses(field: &[u8]) -> Vec<Address> {
    let (tokens, mut found) = (tokens(field, b"<>@,;:"), Vec::new());
    let (mut start, mut is_bracketed, mut is_in_group) = (0, false, false);
    for (at, token) in tokens.iter().enumerate() {
        match token.kind {
            Kind::Special(bracket @ (b'<' | b'>')) => is_bracketed = bracket == b'<',
            _ if is_bracketed => {}
            Kind::Special(b':') if !is_in_group => {
                found.push([None, None, Some(joined(&tokens[start..at], b" ")), None]);
                (start, is_in_group) = (at + 1, true);
            }
            Kind::Special(end @ (b',' | b';')) => {
                found.extend(address(&tokens[start..at]));
                found.extend((end == b';' && std::mem::take(&mut is_in_group)).then(Address::default));
                start = at + 1;
            }
            _ => {}
        }
    }
    found.extend(address(&tokens[start..]));
    found.extend(is_in_group.then(Address::default));
    found
}

/// A mailbox or a host that is missing is empty, since `NIL` would mean a group.
fn address(tokens: &[Token]) -> Option<Address> {
    let comment = tokens.iter().rfind(|token| token.kind == Kind::Comment).map(|token| token.text.clone());
    let (name, mut spec) = match position(tokens, b'<') {
        Some(open) => {
            let inside = &tokens[open + 1..];
            (Some(joined(&tokens[..open], b" ")), &inside[..position(inside, b'>').unwrap_or(inside.len())])
        }
        None if joined(tokens, b"").is_empty() => return None,
        None if position(tokens, b'@').is_none() && joined(tokens, b" ").contains(&b' ') => {
            (Some(joined(tokens, b" ")), &[][..])
        }
        None => (comment, tokens),
    };
    let route = position(spec, b':')
        .and_then(|colon| spec.split_off(..=colon))
        .map(|route| joined(&route[..route.len() - 1], b""));
    let at = spec.iter().rposition(|token| token.kind == Kind::Special(b'@'));
    let (mailbox, host) = at.map_or((spec, &[][..]), |at| (&spec[..at], &spec[at + 1..]));
    Some([name.filter(|name| !name.is_empty()), route, Some(joined(mailbox, b"")), Some(joined(host, b""))])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_routes_comments_and_groups_have_their_places() {
        let written = |field: &str| {
            let part =
                |part: Option<Vec<u8>>| part.map_or("-".to_owned(), |part| String::from_utf8(part).unwrap());
            addresses(field.as_bytes())
                .into_iter()
                .map(|address| address.map(part).join("|"))
                .collect::<Vec<_>>()
        };
        assert_eq!(
            written(r#""Doe, \"J\"" <@a,@b:j@x.org>, k@y (Kay)"#),
            [r#"Doe, "J"|@a,@b|j|x.org"#, "Kay|-|k|y"]
        );
        assert_eq!(written("Team: a@b; root"), ["-|-|Team|-", "-|-|a|b", "-|-|-|-", "-|-|root|"]);
        assert_eq!(written("nobody:"), ["-|-|nobody|-", "-|-|-|-"]);
        assert!(written(" , ()").is_empty());
    }
}
