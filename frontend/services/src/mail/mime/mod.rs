//! Reads messages (RFC 5322 and MIME). This is the only module that knows mail-parser.
//!
//! - Any bytes give a result: what is not a message is its own text.
//! - Header size, nesting, parts and shown text are bounded, so time and memory follow the input's size.
//! - An attachment is decoded only when it is asked for, and its bytes are never converted.

mod charset;
mod flowed;
mod headers;
mod html;
mod part;
mod parts;
mod people;
mod tnef;
mod transfer;
pub(super) mod view;
mod words;

use penncloud_common::model::{Correspondent, MAX_ANCESTORS, Summary};
use penncloud_common::names::MAX_NAME_BYTES;
use penncloud_common::units::{KIB, MIB};
use sha2::{Digest, Sha256};

pub(super) use headers::without_bcc;
pub use headers::{Headers, MAX_HEADER_BYTES};
use part::Part;

/// How much of a message's start its summary is made from.
pub(super) const SUMMARY_BYTES: usize = 512 * KIB;
/// How much of a message's text is shown.
const MAX_TEXT_BYTES: usize = MIB;
const SUMMARY_FIELD_CHARS: usize = 200;
const SUMMARY_RECIPIENTS: usize = 3;
const EML_NAME_CHARS: usize = 60;

/// A message as a person reads it.
pub struct Letter {
    pub headers: Headers,
    /// The readable body, also of HTML mail. Lines end in LF.
    pub text: String,
    /// Whether there is more text than is shown.
    pub is_cut: bool,
    pub attachments: Vec<Attachment>,
    /// Whether any of them is more than a logo in the HTML.
    pub has_attachments: bool,
}

#[derive(Debug, PartialEq)]
pub struct Attachment {
    /// One line, with no folder.
    pub name: String,
    pub content_type: String,
    pub size: u64,
}

pub(super) fn headers(raw: &[u8]) -> Headers {
    Headers::of(headers::split_message(raw).0)
}

pub(super) fn read(raw: &[u8]) -> Letter {
    let parts = parts::of(raw);
    let (text, is_cut) = text_of(parts.iter().filter(|part| part.is_text), Part::text);
    let attachments = attached(&parts).map(|(index, part)| part.describe(index)).collect();
    Letter {
        headers: headers(raw),
        text,
        is_cut,
        attachments,
        has_attachments: view::lists_attachments(&parts),
    }
}

/// The text of the HTML that a page shows in place of [`Letter::text`]; empty if there is none.
pub(super) fn html_text(raw: &[u8]) -> String {
    text_of(parts::of(raw).iter().filter(|part| part.is_shown && !part.is_text), Part::text).0
}

/// What a page shows beyond [`Letter::text`]: the HTML version, and the attached messages.
pub(super) fn further_text(raw: &[u8]) -> String {
    let mut further = html_text(raw);
    for part in parts::of(raw).iter().filter(|part| part.is_message()) {
        if further.len() < MAX_TEXT_BYTES {
            let Letter { headers, text, .. } = read_as_seen(&part.start(SUMMARY_BYTES));
            further += &format!("\n{}\n{text}", headers.subject);
        }
    }
    further
}

/// With whether any is left out.
fn text_of<'a>(
    parts: impl Iterator<Item = &'a Part<'a>>,
    read: impl Fn(&Part<'a>) -> String,
) -> (String, bool) {
    let (mut text, mut is_cut) = (String::new(), false);
    for part in parts.filter(|part| !part.is_blank()) {
        if text.len() <= MAX_TEXT_BYTES {
            text.push_str(if text.is_empty() { "" } else { "\n\n" });
            text.push_str(&read(part));
        }
        is_cut |= part.is_too_long();
    }
    is_cut |= text.len() > MAX_TEXT_BYTES;
    text.truncate(text.floor_char_boundary(MAX_TEXT_BYTES));
    (text, is_cut)
}

/// Like [`read`], with the text that a reader has seen: that of the HTML, if the plain version only points to it.
pub(super) fn read_as_seen(raw: &[u8]) -> Letter {
    let letters = |text: &str| {
        let words = text.split_whitespace().filter(|word| !word.contains("://"));
        words.flat_map(str::chars).filter(|c| c.is_alphanumeric()).count()
    };
    let (letter, html_text) = (read(raw), html_text(raw));
    if letters(&html_text) > 2 * letters(&letter.text) {
        Letter { text: html_text, ..letter }
    } else {
        letter
    }
}

/// The attachments at these places in [`Letter::attachments`], with their bytes.
pub(super) fn extract(raw: &[u8], wanted: &[usize]) -> Vec<(Attachment, Vec<u8>)> {
    let parts = parts::of(raw);
    let found = attached(&parts).filter(|(index, _)| wanted.contains(index));
    found.map(|(index, part)| (part.describe(index), part.bytes())).collect()
}

fn attached<'a>(parts: &'a [Part<'a>]) -> impl Iterator<Item = (usize, &'a Part<'a>)> {
    parts.iter().filter(|part| part.is_attached).enumerate()
}

/// All but the count of line ends, which needs the whole message.
pub(super) fn summarize(start: &[u8]) -> Summary {
    let (headers, parts) = (headers(start), parts::of(start));
    let (text, _) = text_of(parts.iter().filter(|part| part.is_text), Part::prose);
    let short = |text: &str| one_line(text, SUMMARY_FIELD_CHARS);
    let person =
        |person: &Correspondent| Correspondent { name: short(&person.name), address: short(&person.address) };
    let own_words: Vec<_> = text.lines().filter(|line| !line.starts_with('>')).collect();
    let recipients = headers.to.iter().chain(&headers.cc).chain(&headers.bcc);
    Summary {
        subject: short(&headers.subject),
        from: headers.from.first().map(person).unwrap_or_default(),
        to: recipients.take(SUMMARY_RECIPIENTS).map(person).collect(),
        preview: short(&own_words.join(" ")),
        has_attachments: view::lists_attachments(&parts),
        key: headers.message_id.as_deref().map(hash),
        ancestors: ancestors(&headers.references),
        digest: super::archive::digest(start),
        bare_line_ends: 0,
    }
}

/// The first, which every reply of a conversation is likeliest to name, and the last few.
fn ancestors(references: &[String]) -> Vec<u64> {
    let last = references.iter().skip(references.len().saturating_sub(MAX_ANCESTORS - 1).max(1));
    references.iter().take(1).chain(last).map(hash).collect()
}

/// It is stored, so it must never change.
pub(super) fn hash(bytes: impl AsRef<[u8]>) -> u64 {
    u64::from_be_bytes(*Sha256::digest(bytes).first_chunk().expect("a digest has 32 bytes"))
}

/// At most `chars` characters, with one space for each run of white space or control characters.
pub(super) fn one_line(text: &str, chars: usize) -> String {
    let is_gap = |c: char| c == ' ' || c.is_control();
    let words = text.split(is_gap).filter(|word| !word.is_empty());
    words.flat_map(|word| [' '].into_iter().chain(word.chars())).skip(1).take(chars).collect()
}

/// A name that a sender chose, made fit to save a file under. One that is too long keeps its end.
pub(super) fn file_name(name: &str) -> String {
    // The last would show `fdp.exe` as `exe.pdf`.
    let name = name.trim().replace(|c: char| c.is_control() || matches!(c, '/' | '\\' | '\u{202e}'), "_");
    name[name.ceil_char_boundary(name.len().saturating_sub(2 * MAX_NAME_BYTES))..].to_owned()
}

/// The name to save a message with this subject under, on any system.
pub fn eml_name(subject: &str) -> String {
    let stem =
        one_line(&subject.replace(['/', '\\', ':', '*', '?', '"', '<', '>', '|'], " "), EML_NAME_CHARS);
    let stem = stem.trim_matches(['.', ' ']);
    format!("{}.eml", if stem.is_empty() { "message" } else { stem })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn multipart(kind: &str, parts: &[&str]) -> String {
        let parts: String = parts.iter().map(|part| format!("--{kind}\r\n{part}\r\n")).collect();
        format!("Content-Type: multipart/{kind}; boundary={kind}\r\n\r\n{parts}--{kind}--\r\n")
    }

    #[test]
    fn what_is_not_a_message_is_its_own_text() {
        for raw in ["", "hello", "note: buy milk", "hello\n\nworld", "From here on"] {
            assert_eq!(read(raw.as_bytes()).text, raw);
        }
        assert_eq!(read(b"Received: by us\r\nhello\r\n\r\nworld").text, "hello\n\nworld");
        assert_eq!(read(b"Subject: only").headers.subject, "only");
    }

    #[test]
    fn text_is_readable_whatever_its_label() {
        for charset in ["\"\"", "nobody-knows", "iso-8859-1", "utf-8"] {
            for body in ["Sævör".as_bytes(), b"S\xe6v\xf6r"] {
                let head = format!("Content-Type: text/plain; charset={charset}\r\nSubject: ");
                let letter = read(&[head.as_bytes(), body, b"\r\n\r\n", body].concat());
                assert_eq!(letter.headers.subject, "Sævör");
                assert_eq!(letter.text, "Sævör");
            }
        }
    }

    #[test]
    fn one_alternative_is_shown_and_every_file_is_offered() {
        let html = "Content-Type: text/html\r\n\r\n<p>rich</p>";
        let picture = "Content-Type: image/png\r\nContent-Transfer-Encoding: base64\r\n\r\nYWJj\r\nZA";
        let text =
            multipart("alternative", &["\r\nplain --mixed text", &multipart("related", &[html, picture])]);
        let note = "Content-Type: text/plain; charset=latin1; name=\"../n.txt\"\r\n\
                    Content-Transfer-Encoding: quoted-printable\r\n\r\n=E6=\r\n=x";
        let raw = multipart("mixed", &[&text, note]);
        assert_eq!(read(raw.as_bytes()).text, "plain --mixed text");
        let files = extract(raw.as_bytes(), &[0, 1]);
        let files: Vec<_> = files.iter().map(|(file, bytes)| (&*file.name, file.size, &bytes[..])).collect();
        assert_eq!(files, [("attachment-1.png", 4, &b"abcd"[..]), (".._n.txt", 3, b"\xe6=x")]);
        assert_eq!(read(multipart("alternative", &["\r\n ", html]).as_bytes()).text, "rich");
    }

    #[test]
    fn endless_nesting_and_endless_parts_are_bounded() {
        let nested: String = (0..5000)
            .map(|n| format!("Content-Type: multipart/mixed; boundary=b{n}.\n\n--b{n}.\n"))
            .collect();
        assert_eq!(read(nested.as_bytes()).attachments.len(), 1);
        let many = multipart("mixed", &["Content-Type: image/png\r\n\r\nx"; 5000]);
        assert_eq!(read(many.as_bytes()).attachments.len(), parts::MAX_PARTS);
    }

    #[test]
    fn a_message_cut_at_any_byte_still_reads() {
        let raw =
            multipart("mixed", &["Content-Type: text/html\r\n\r\n<a href='http://x'>é&amp;</a>", "\r\nend"]);
        let texts: Vec<_> = (0..=raw.len()).map(|end| read(&raw.as_bytes()[..end]).text).collect();
        assert_eq!(texts[raw.len()], "é& <http://x>\n\nend");
    }

    #[test]
    fn bcc_goes_with_its_folded_lines_and_the_body_stays() {
        let raw = b"To: a\r\nBCC : b,\r\n\tc\r\nResent-Bcc: d\nSubject: s\r\n\r\nBcc: body\r\n";
        assert_eq!(without_bcc(raw.to_vec()), b"To: a\r\nSubject: s\r\n\r\nBcc: body\r\n");
    }
}
