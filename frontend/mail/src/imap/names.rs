//! The names of mailboxes, and the patterns of `LIST`.

use imap_next::imap_types::mailbox::Mailbox as Named;
use penncloud_common::model::{Mailbox, SpecialUse};
use penncloud_common::names::Path;
use penncloud_services::mail::archive::utf7;

use super::answer::{Answer, Failure};

const INBOX: &str = "INBOX";

pub fn spelled(named: &Named) -> String {
    match named {
        Named::Inbox => INBOX.to_owned(),
        Named::Other(other) => String::from_utf8_lossy(other.as_ref()).into_owned(),
    }
}

/// A name that is not modified UTF-7 is taken as it stands.
pub fn path(named: &Named) -> Answer<Path> {
    let name = spelled(named);
    let name = utf7::decode(&name).unwrap_or(name);
    let (first, rest) = name.split_once('/').unwrap_or((&name, ""));
    let path: Path =
        first.parse::<SpecialUse>().map_or_else(|_| name.parse(), |own| format!("{own}/{rest}").parse())?;
    if path.is_root() { Err(Failure::no("[CANNOT] A mailbox needs a name")) } else { Ok(path) }
}

pub fn find(mailboxes: Vec<Mailbox>, named: &Named) -> Answer<Mailbox> {
    let path = path(named)?;
    let is_it = |mailbox: &Mailbox| mailbox.path.strip_prefix(&path).is_some_and(|rest| rest.is_root());
    mailboxes.into_iter().find(is_it).ok_or_else(Failure::no_mailbox)
}

pub fn name(path: &Path) -> String {
    with_capital_inbox(&utf7::encode_for_imap(path.as_str()))
}

fn with_capital_inbox(name: &str) -> String {
    match name.split_at_checked(INBOX.len()) {
        Some((start, rest))
            if start.eq_ignore_ascii_case(INBOX) && (rest.is_empty() || rest.starts_with('/')) =>
        {
            format!("{INBOX}{rest}")
        }
        _ => name.to_owned(),
    }
}

/// `*` stands for anything, and `%` for anything within one level. Only the inbox's name matches in any case.
pub fn matches(pattern: &str, name: &str) -> bool {
    let caseless = if name.split('/').next() == Some(INBOX) { INBOX.len() } else { 0 };
    // For each start of the name, whether the pattern so far can end there.
    let (name, mut reached) = (name.as_bytes(), vec![false; name.len() + 1]);
    reached[0] = true;
    for wanted in pattern.bytes() {
        if matches!(wanted, b'*' | b'%') {
            for (at, &byte) in name.iter().enumerate() {
                reached[at + 1] |= reached[at] && (wanted == b'*' || byte != b'/');
            }
        } else {
            for (at, &byte) in name.iter().enumerate().rev() {
                reached[at + 1] =
                    reached[at] && byte == if at < caseless { wanted.to_ascii_uppercase() } else { wanted };
            }
            reached[0] = false;
        }
    }
    reached[name.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percent_sign_stays_within_its_level() {
        let found = |pattern| {
            ["a", "ab", "a/b", "a/b/c"].into_iter().filter(|name| matches(pattern, name)).collect::<Vec<_>>()
        };
        assert_eq!(found("%"), ["a", "ab"]);
        assert_eq!(found("a/%"), ["a/b"]);
        assert_eq!(found("*b"), ["ab", "a/b"]);
        assert_eq!(found("%*%/c"), ["a/b/c"]);
        assert!(found("b").is_empty() && found("").is_empty());
    }
}
