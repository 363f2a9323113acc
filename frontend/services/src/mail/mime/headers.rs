//! Finds where the header of a message or a part ends, and reads its fields.

use jiff::civil::Date;
use mail_parser::HeaderName;
use mail_parser::parsers::MessageStream;
use memchr::memmem;
use penncloud_common::model::Correspondent;
use penncloud_common::spelling::fold;
use penncloud_common::time::Time;
use penncloud_common::units::KIB;

use super::words::{self, Parameters};
use super::{charset, one_line, people};

/// Whatever follows this much header is read as the body.
pub const MAX_HEADER_BYTES: usize = 256 * KIB;
pub(super) const MAX_FIELD_CHARS: usize = 998;
/// How much of one field is searched for names and encoded words.
const MAX_FIELD_BYTES: usize = 32 * KIB;
const MAX_PEOPLE: usize = 500;

#[derive(Debug, Default)]
pub struct Headers {
    pub subject: String,
    pub from: Vec<Correspondent>,
    pub reply_to: Vec<Correspondent>,
    pub to: Vec<Correspondent>,
    pub cc: Vec<Correspondent>,
    pub bcc: Vec<Correspondent>,
    pub date: Option<Time>,
    pub message_id: Option<String>,
    /// Its ancestors, oldest first, from `References` and `In-Reply-To`.
    pub references: Vec<String>,
    fields: Fields,
}

/// The header of a message or of a part: each field's name, and its value on one line.
#[derive(Debug, Default)]
pub(super) struct Fields(Vec<(String, String)>);

impl Fields {
    /// Bytes beyond ASCII are likeliest to be in the character set of the body.
    fn decode(raw: &[(&[u8], Vec<u8>)]) -> Self {
        let declared = raw.iter().find(|(name, _)| name.eq_ignore_ascii_case(b"content-type"));
        let declared = declared.map(|(_, value)| String::from_utf8_lossy(value));
        let label = Parameters::of(declared.as_deref()).get("charset");
        let label = label.as_deref().filter(|label| !label.to_ascii_lowercase().contains("utf"));
        let decode = |(name, value): &(&[u8], Vec<u8>)| {
            (String::from_utf8_lossy(name).into_owned(), charset::text(value.trim_ascii(), label))
        };
        Self(raw.iter().map(decode).collect())
    }

    fn whole(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    pub fn get(&self, name: &str) -> Option<&str> {
        self.whole(name).map(bounded)
    }

    fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0
            .iter()
            .filter(move |(known, _)| known.eq_ignore_ascii_case(name))
            .map(|(_, value)| bounded(value))
    }
}

fn bounded(value: &str) -> &str {
    &value[..value.floor_char_boundary(MAX_FIELD_BYTES)]
}

impl Headers {
    /// The first field of that name, in any letter case: unfolded and trimmed, with encoded words as they are.
    pub fn field(&self, name: &str) -> Option<&str> {
        self.fields.whole(name)
    }

    /// Whether a field of that name has `text` in it, apart from case and accents.
    pub fn has_in_field(&self, name: &str, text: &str) -> bool {
        self.fields.all(name).any(|value| fold(&words::decode(value)).contains(&fold(text)))
    }

    /// The day that its `Date` names, wherever it was written.
    pub fn day(&self) -> Option<Date> {
        let line = format!("{}\n", self.fields.get("date")?);
        let date = MessageStream::new(line.as_bytes()).parse_date().into_datetime()?;
        Date::new(date.year.try_into().ok()?, date.month.try_into().ok()?, date.day.try_into().ok()?).ok()
    }

    pub(super) fn of(fields: Fields) -> Self {
        let people = |name| fields.all(name).flat_map(people::parse).take(MAX_PEOPLE).collect();
        let line = |name| format!("{}\n", fields.get(name).unwrap_or_default());
        let ids = |name| -> Vec<String> {
            let is_id =
                |id: &&str| id.len() < MAX_FIELD_CHARS && id.bytes().all(|byte| byte.is_ascii_graphic());
            let line = line(name);
            let ids = MessageStream::new(line.as_bytes()).parse_id();
            ids.as_text_list()
                .unwrap_or_default()
                .iter()
                .map(AsRef::as_ref)
                .filter(is_id)
                .map(str::to_owned)
                .collect()
        };
        let (mut references, mut parents) = (ids("references"), ids("in-reply-to"));
        parents.retain(|parent| !references.contains(parent));
        references.extend(parents);
        let date = line("date");
        let date = MessageStream::new(date.as_bytes()).parse_date();
        Self {
            subject: one_line(&words::decode(fields.get("subject").unwrap_or_default()), MAX_FIELD_CHARS),
            from: people("from"),
            reply_to: people("reply-to"),
            to: people("to"),
            cc: people("cc"),
            bcc: people("bcc"),
            date: date
                .as_datetime()
                .filter(|date| date.is_valid())
                .map(|date| Time::from_seconds(date.to_timestamp())),
            message_id: ids("message-id").into_iter().next(),
            references,
            fields,
        }
    }
}

/// Like [`split_part`], but text that only looks like a header, as `note: buy milk` does, is all body.
pub(super) fn split_message(raw: &[u8]) -> (Fields, &[u8]) {
    let (fields, body) = split_part(raw.trim_ascii_start());
    if fields.0.iter().any(|(name, _)| is_known(name)) { (fields, body) } else { (Fields::default(), raw) }
}

fn is_known(name: &str) -> bool {
    HeaderName::parse(name).is_some_and(|name| !name.is_other())
}

/// The header ends with the last field before the first empty line or boundary. A stray line among the fields,
/// such as an mbox's `From `, is passed over, and stray lines after them begin the body, even if some have a colon.
pub(super) fn split_part(raw: &[u8]) -> (Fields, &[u8]) {
    let (mut fields, mut position, mut end) = (Vec::<(&[u8], Vec<u8>)>::new(), 0, 0);
    let mut has_boundary = false;
    for line in lines(&raw[..raw.len().min(MAX_HEADER_BYTES)]) {
        let follows_field = position == end;
        position += line.len();
        if is_empty(line) {
            end = if follows_field { position } else { end };
            break;
        }
        if has_boundary && line.starts_with(b"--") {
            break;
        }
        let line = line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line);
        let unfolded = line.iter().copied().filter(|byte| !b"\r\n".contains(byte));
        let is_field = |name: &&[u8]| {
            let name = String::from_utf8_lossy(name);
            let is_expected = follows_field || fields.is_empty();
            is_known(&name)
                || name.starts_with("X-")
                || is_expected && !line[name.len()..].starts_with(b"://")
        };
        if let Some(name) = field_name(line).filter(is_field) {
            fields.push((name, unfolded.skip_while(|&byte| byte != b':').skip(1).collect()));
        } else if let Some((_, value)) = fields.last_mut()
            && follows_field
            && (is_folded(line) || value.ends_with(b";") && is_parameter(line))
        {
            value.extend(unfolded);
        } else {
            continue;
        }
        end = position;
        has_boundary |= memmem::find(line, b"boundary=").is_some() && !line.trim_ascii_end().ends_with(b"=");
    }
    (Fields::decode(&fields), &raw[end..])
}

/// A line such as `boundary="b"`, whose sender forgot to indent it.
fn is_parameter(line: &[u8]) -> bool {
    line.iter().find(|byte| !byte.is_ascii_alphabetic()) == Some(&b'=')
}

/// Removes every `Bcc` field (RFC 5322, section 3.6.3), however long the header is. A draft's notes repeat it.
pub fn without_bcc(mut raw: Vec<u8>) -> Vec<u8> {
    use crate::mail::compose::NOTES_FIELD;
    let (mut kept, mut end, mut is_blind) = (Vec::new(), 0, false);
    for line in lines(&raw).take_while(|line| !is_empty(line)) {
        end += line.len();
        if !is_folded(line) {
            is_blind = field_name(line).is_some_and(|name| {
                ["bcc", "resent-bcc", NOTES_FIELD].iter().any(|own| name.eq_ignore_ascii_case(own.as_bytes()))
            });
        }
        if !is_blind {
            kept.extend_from_slice(line);
        }
    }
    raw[end - kept.len()..end].copy_from_slice(&kept);
    raw.drain(..end - kept.len());
    raw
}

fn lines(raw: &[u8]) -> impl Iterator<Item = &[u8]> {
    raw.split_inclusive(|&byte| byte == b'\n')
}

fn is_empty(line: &[u8]) -> bool {
    matches!(line, b"\n" | b"\r\n")
}

fn is_folded(line: &[u8]) -> bool {
    matches!(line, [b' ' | b'\t', ..])
}

fn field_name(line: &[u8]) -> Option<&[u8]> {
    let name = line[..line.iter().position(|&byte| byte == b':')?].trim_ascii_end();
    (!name.is_empty() && name.iter().all(u8::is_ascii_graphic)).then_some(name)
}
