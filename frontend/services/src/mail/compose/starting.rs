//! What a new message, a reply or a forward starts with.

use jiff::tz::TimeZone;
use penncloud_common::Result;
use penncloud_common::model::Correspondent;
use penncloud_common::units::KIB;

use super::persona::untagged;
use super::{Draft, Original, Persona, Relation, Writer};
use crate::mail::{Headers, format_addresses};

/// Even if all of it is empty lines, its quote leaves room to write in a draft.
const MAX_QUOTED_BYTES: usize = 256 * KIB;
const FORWARD_LINE: &str = "---------- Forwarded message ----------";

impl Writer<'_> {
    /// `zone` is the one in which the original's date is given.
    pub async fn start(
        &self,
        persona: &Persona,
        original: Option<Original>,
        zone: TimeZone,
    ) -> Result<Draft> {
        let blank = Draft { text: persona.signed_text(), original, ..Draft::blank() };
        let Some(Original { id, relation }) = original else { return Ok(blank) };
        let stored = self.mail().locate(self.user(), id).await?;
        let received = stored.info.received;
        let (letter, files) = self.unpack(stored, relation == Relation::Forward).await?;
        let date = letter.headers.date.unwrap_or(received).timestamp().to_zoned_datetime(zone);
        let date = date.strftime("%a, %-d %b %Y at %H:%M").to_string();
        let Headers { from, to, cc, reply_to, .. } = &letter.headers;
        let named = [from, to, cc, reply_to].into_iter().flatten().map(|person| person.address.clone());
        let named = named.chain(letter.headers.field("Delivered-To").map(str::to_owned)).collect();
        let own = self.mail().own_among(self.user(), named).await?;
        Ok(Draft { files, ..blank }.following(&letter.headers, &letter.text, relation, &own, &date))
    }
}

impl Draft {
    /// `own` has those of its addresses that are the user's.
    fn following(
        mut self,
        headers: &Headers,
        text: &str,
        relation: Relation,
        own: &[String],
        date: &str,
    ) -> Self {
        let author = format_addresses(&headers.from);
        self.from = own.first().map(|address| untagged(address)).unwrap_or_default();
        if relation == Relation::Forward {
            let (subject, [to, cc]) = (&headers.subject, [&headers.to, &headers.cc].map(format_addresses));
            let cc = if cc.is_empty() { cc } else { format!("Cc: {cc}\n") };
            self.subject = prefixed("Fwd:", subject);
            self.text += &format!(
                "\n\n{FORWARD_LINE}\nFrom: {author}\nDate: {date}\nSubject: {subject}\nTo: {to}\n{cc}\n{text}"
            );
            return self;
        }
        let (to, cc) = reply_recipients(headers, own);
        self.to = format_addresses(to);
        if relation == Relation::ReplyAll {
            self.cc = format_addresses(cc);
        }
        self.subject = prefixed("Re:", &headers.subject);
        self.text += &format!("\n\nOn {date}, {author} wrote:\n");
        for line in text[..text.floor_char_boundary(MAX_QUOTED_BYTES)].lines() {
            self.text += &format!("> {line}\n");
        }
        self
    }
}

/// Where the writer's own words end: before the signature, the quote or what is forwarded.
pub(super) fn end_of_own_words(text: &str) -> usize {
    let is_own = |line: &&str| {
        let line = line.trim_end_matches(['\r', '\n']);
        !(line == "-- " || line == FORWARD_LINE || line.starts_with("On ") && line.ends_with(" wrote:"))
    };
    text.split_inclusive('\n').take_while(is_own).map(str::len).sum()
}

fn prefixed(prefix: &str, subject: &str) -> String {
    let has_prefix = subject.get(..prefix.len()).is_some_and(|start| start.eq_ignore_ascii_case(prefix));
    if has_prefix { subject.to_owned() } else { format!("{prefix} {subject}") }
}

/// Whom a reply goes to, and whom else a reply to all. A reply to one's own message goes to its recipients,
/// and to oneself only if it names nobody else.
fn reply_recipients<'a>(
    headers: &'a Headers,
    own: &[String],
) -> (Vec<&'a Correspondent>, Vec<&'a Correspondent>) {
    let Headers { from, reply_to, to, cc, .. } = headers;
    let is_other = |person: &Correspondent| !person.address.is_empty() && !own.contains(&person.address);
    let first = [reply_to, from, to, cc].into_iter().find(|people| people.iter().any(is_other));
    let Some(first) = first else { return (from.iter().collect(), Vec::new()) };
    let mut named: Vec<&Correspondent> = Vec::new();
    let mut add = |people: &'a [Correspondent]| {
        for person in people.iter().filter(|person| is_other(person)) {
            if !named.iter().any(|known| known.address.eq_ignore_ascii_case(&person.address)) {
                named.push(person);
            }
        }
        named.len()
    };
    let direct = add(first);
    add(to);
    add(cc);
    let copied = named.split_off(direct);
    (named, copied)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mail::mime;

    fn answer(raw: &str, relation: Relation) -> Draft {
        let own = ["Desk+a@here", "desk@here", "me@here"].map(String::from);
        let letter = mime::read(raw.as_bytes());
        Draft::blank().following(&letter.headers, &letter.text, relation, &own, "Monday")
    }

    #[test]
    fn a_reply_to_all_names_everyone_else_once() {
        let raw = "From: a@x\nReply-To: list@x\nTo: Desk+a@here, b@x, list@x\nCc: B@x, me@here, me@x\nSubject: RE: hi\n\nyes";
        let draft = answer(raw, Relation::ReplyAll);
        assert_eq!(
            [draft.from, draft.to, draft.cc, draft.subject],
            ["desk@here", "list@x", "b@x, me@x", "RE: hi"]
        );
        assert_eq!(draft.text, "\n\nOn Monday, a@x wrote:\n> yes\n");
        assert_eq!(answer(raw, Relation::Reply).cc, "");
    }

    #[test]
    fn a_reply_to_ones_own_message_goes_to_its_recipients_but_not_its_bcc() {
        let draft = answer("From: me@here\nTo: desk@here, a@x\nBcc: b@x\n\n", Relation::ReplyAll);
        assert_eq!([draft.to, draft.cc, draft.bcc], ["a@x", "", ""]);
        assert_eq!(answer("From: me@here\nTo: me@here\n\n", Relation::Reply).to, "me@here");
    }
}
