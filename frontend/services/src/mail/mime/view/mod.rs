//! A message as a page shows it. Lists and the index ask only whether it would list attachments.

mod calendar;
mod clean;
mod css;
mod rehearsal;
mod report;

use std::borrow::Cow;
use std::fmt;

use jiff::tz::TimeZone;
use penncloud_common::units::KIB;
use serde::Deserialize;

pub use self::calendar::{Invitation, Purpose};
pub use self::clean::{CleanHtml, Pictures};
pub use self::report::{Fate, RecipientReport};
use super::part::{HTML, Part};
use super::{Attachment, Headers, MAX_TEXT_BYTES, attached, headers, html, parts};

/// Attached messages beyond these are only offered as files.
const MAX_NESTING: usize = 3;
const MAX_SHEETS: usize = 100;
const MAX_INVITATIONS: usize = 5;
const MAX_HTML_BYTES: usize = 4 * MAX_TEXT_BYTES;
/// A picture that the HTML shows is listed too if it is larger than a logo.
const MAX_DECORATION_BYTES: u64 = 64 * KIB as u64;

/// The way to an attached message: its place among the attachments at each level. Written `0.2`; empty for
/// the message itself.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct Nesting(Vec<usize>);

impl Nesting {
    pub fn depth(&self) -> usize {
        self.0.len()
    }

    pub(in crate::mail) fn find<'a>(&self, raw: &'a [u8]) -> Option<Cow<'a, [u8]>> {
        self.0.iter().try_fold(Cow::Borrowed(raw), |raw, &index| {
            let parts = parts::of(&raw);
            let (_, part) = attached(&parts).nth(index)?;
            Some(Cow::Owned(part.bytes()))
        })
    }
}

impl TryFrom<String> for Nesting {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let places: Option<Vec<usize>> = text.split_terminator('.').map(|place| place.parse().ok()).collect();
        places.filter(|places| places.len() <= MAX_NESTING).map(Self).ok_or("not an attached message")
    }
}

impl fmt::Display for Nesting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(usize::to_string).collect::<Vec<_>>().join("."))
    }
}

/// A message, or one that is attached to it.
pub struct Sheet {
    pub nesting: Nesting,
    pub headers: Headers,
    pub invitations: Vec<Invitation>,
    pub report: Vec<RecipientReport>,
    pub body: Vec<Passage>,
    pub is_cut: bool,
    /// Those worth listing, each with its place among all.
    pub attachments: Vec<(usize, Attachment)>,
}

pub enum Passage {
    Text(String),
    /// Stands for all of the sheet's HTML, which is cleaned only when a frame asks for it.
    Html(Traits),
}

/// Guesses that decide how a frame is presented. Nothing's safety rests on them.
#[derive(Clone, Copy)]
pub struct Traits {
    pub has_remote_pictures: bool,
    /// Whether it sets colours, and so counts on a white page.
    pub has_colours: bool,
}

impl Traits {
    fn of(html: &str) -> Self {
        let html = html.to_ascii_lowercase();
        let is_remote = |(at, lead): (usize, &str)| {
            let url = html[at + lead.len()..].trim_start_matches([' ', '\n', '=', '"', '\'']);
            ["http", "//", "&quot;http", "&#39;http"].iter().any(|start| url.starts_with(start))
        };
        Self {
            has_remote_pictures: ["src", "background", "url("]
                .into_iter()
                .any(|lead| html.match_indices(lead).any(is_remote)),
            has_colours: ["color", "background", " text="].iter().any(|word| html.contains(word)),
        }
    }
}

/// The message, and then each attached one, in reading order.
pub fn sheets(raw: &[u8], zone: &TimeZone) -> Vec<Sheet> {
    let mut reader = Reader { zone, sheets: Vec::new(), text_room: MAX_TEXT_BYTES };
    reader.add(raw, Nesting::default());
    reader.sheets
}

struct Reader<'a> {
    zone: &'a TimeZone,
    sheets: Vec<Sheet>,
    /// All sheets share it.
    text_room: usize,
}

impl Reader<'_> {
    fn add(&mut self, raw: &[u8], nesting: Nesting) {
        let parts = parts::of(raw);
        let (html, mut is_cut) = shown_html(&parts);
        let (mut body, mut report) = (Vec::new(), Vec::new());
        let mut frame = (!html.is_empty()).then(|| Passage::Html(Traits::of(&html)));
        for part in parts.iter().filter(|part| part.is_shown && !part.is_blank()) {
            if part.content_type == HTML {
                body.extend(frame.take());
            } else if report.is_empty()
                && part.is_report()
                && let recipients = report::parse(&part.source())
                && !recipients.is_empty()
            {
                report = recipients;
            } else {
                let mut text = part.text();
                is_cut |= part.is_too_long() || text.len() > self.text_room;
                text.truncate(text.floor_char_boundary(self.text_room));
                self.text_room -= text.len();
                body.push(Passage::Text(text));
            }
        }
        let calendars = parts.iter().filter(|part| part.is_calendar()).take(MAX_INVITATIONS);
        let mut invitations: Vec<_> =
            calendars.filter_map(|part| calendar::parse(&part.source(), self.zone)).collect();
        // Most senders put the same one both in the body and in a file.
        invitations.dedup();
        let (headers, attachments) = (headers(raw), listed(&parts, &html));
        self.sheets.push(Sheet {
            nesting: nesting.clone(),
            headers,
            invitations,
            report,
            body,
            is_cut,
            attachments,
        });

        for (index, part) in attached(&parts).filter(|(_, part)| part.is_message()) {
            if nesting.depth() < MAX_NESTING && self.sheets.len() < MAX_SHEETS && self.text_room > 0 {
                self.add(&part.bytes(), Nesting([&nesting.0[..], &[index]].concat()));
            }
        }
    }
}

/// All HTML parts as one, and whether any is left out.
fn shown_html(parts: &[Part]) -> (String, bool) {
    let (mut html, mut is_cut) = (String::new(), false);
    for part in parts.iter().filter(|part| part.is_shown && part.content_type == HTML && !part.is_blank()) {
        if html.len() <= MAX_HTML_BYTES {
            html.push_str(&part.source());
        }
        is_cut |= part.is_too_long() || html.len() > MAX_HTML_BYTES;
    }
    html.truncate(html.floor_char_boundary(MAX_HTML_BYTES));
    (html, is_cut)
}

fn listed(parts: &[Part], html: &str) -> Vec<(usize, Attachment)> {
    let is_referred_to =
        |address: &String| memchr::memmem::find(html.as_bytes(), address.as_bytes()).is_some();
    let describe = |(index, part): (usize, &Part)| {
        let attachment = part.describe(index);
        let is_decoration = attachment.size <= MAX_DECORATION_BYTES
            && clean::is_picture(part)
            && part.addresses.iter().any(is_referred_to);
        // The resource fork of a Mac's file, which has the same name as the file.
        (!is_decoration && part.content_type != "application/applefile").then_some((index, attachment))
    };
    attached(parts).filter_map(describe).collect()
}

/// Whether a page would list any, which a newsletter's logos do not make it do.
pub(super) fn lists_attachments(parts: &[Part]) -> bool {
    parts.iter().any(|part| part.is_attached) && !listed(parts, &shown_html(parts).0).is_empty()
}

/// `Err` holds the words of HTML that is too intricate to clean.
pub fn cleaned_html(raw: &[u8], pictures: Pictures) -> Result<CleanHtml, String> {
    let parts = parts::of(raw);
    let (source, _) = shown_html(&parts);
    clean::clean(&source, &parts, pictures).ok_or_else(|| html::to_text(&source))
}
