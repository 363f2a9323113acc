//! One part of a message that holds no others: what it is called, and what it says.

use std::borrow::Cow;

use penncloud_common::units::{KIB, MIB};
use percent_encoding::percent_decode_str;

use super::headers::Fields;
use super::transfer::Transfer;
use super::words::{self, Parameters};
use super::{Attachment, charset, eml_name, file_name, flowed, headers, html};

/// How much of one part is decoded for its text.
const MAX_ENCODED_TEXT_BYTES: usize = 4 * MIB;
/// How far into an attached message its subject is looked for, and into HTML its character set.
const HEAD_BYTES: usize = 32 * KIB;
pub const PLAIN: &str = "text/plain";
pub const HTML: &str = "text/html";
pub const MESSAGE: &str = "message/rfc822";
const REPORTS: [&str; 2] = ["message/delivery-status", "message/global-delivery-status"];
const READ_AS_PLAIN: [&str; 4] =
    ["text/enriched", "text/markdown", "message/disposition-notification", "message/feedback-report"];

pub struct Part<'a> {
    /// Whether it belongs to the message's text, which is searched and quoted.
    pub is_text: bool,
    /// Whether it belongs to the body that a page shows.
    pub is_shown: bool,
    pub is_attached: bool,
    pub content_type: String,
    pub parameters: Parameters,
    pub name: Option<String>,
    pub transfer: Transfer,
    /// The addresses by which HTML may refer to it.
    pub addresses: Vec<String>,
    is_inline: bool,
    body: Cow<'a, [u8]>,
}

impl<'a> Part<'a> {
    pub fn new(fields: &Fields, body: &'a [u8], default_type: &str) -> Self {
        let [parameters, disposition, transfer] =
            ["content-type", "content-disposition", "content-transfer-encoding"]
                .map(|name| Parameters::of(fields.get(name)));
        let content_type =
            if is_media_type(&parameters.kind) { &parameters.kind } else { default_type }.to_owned();
        let is_readable = [&[PLAIN, HTML][..], &REPORTS, &READ_AS_PLAIN].concat().contains(&&*content_type);
        let location = fields.get("content-location").map(words::decode);
        let names = [(&disposition, "filename"), (&parameters, "name"), (&parameters, "filename")];
        let names = names.into_iter().filter_map(|(field, name)| Some(words::decode(&field.get(name)?)));
        let located = location.as_deref().filter(|_| !is_readable).map(last_segment);
        let name = names.chain(located).map(|name| file_name(&name)).find(|name| !name.is_empty());
        let is_inline = disposition.kind != "attachment";
        let is_body = is_readable && name.is_none() && is_inline;
        let id = fields.get("content-id").map(|id| format!("cid:{}", id.trim_matches(['<', '>', ' '])));
        let transfer = Transfer::named(&transfer.kind);
        Self {
            is_text: is_body,
            is_shown: is_body,
            is_attached: !is_body,
            transfer: if is_body { transfer.unless_plainly_not(body) } else { transfer },
            addresses: id.into_iter().chain(location).collect(),
            body: Cow::Borrowed(body),
            content_type,
            parameters,
            name,
            is_inline,
        }
    }

    /// A file that was packed into another part.
    pub fn file(name: &str, transfer: Transfer, body: Cow<'a, [u8]>) -> Self {
        let content_type = mime_guess::from_path(name).first_or_octet_stream().to_string();
        let name = Some(file_name(name)).filter(|name| !name.is_empty());
        let unnamed = Self::new(&Fields::default(), &[], "application/octet-stream");
        Self { content_type, name, transfer, body, is_inline: false, ..unnamed }
    }

    pub fn into_plain_text(self) -> Self {
        let is_attached = self.name.is_some();
        Self { is_text: true, is_shown: true, is_attached, content_type: PLAIN.into(), ..self }
    }

    pub fn into_owned(self) -> Part<'static> {
        let Self {
            is_text,
            is_shown,
            is_attached,
            content_type,
            parameters,
            name,
            transfer,
            addresses,
            is_inline,
            body,
        } = self;
        let body = Cow::Owned(body.into_owned());
        Part {
            is_text,
            is_shown,
            is_attached,
            content_type,
            parameters,
            name,
            transfer,
            addresses,
            is_inline,
            body,
        }
    }

    pub fn is_blank(&self) -> bool {
        self.body.len() < KIB && self.bytes().trim_ascii().is_empty()
    }

    pub fn is_named_inline(&self) -> bool {
        self.is_inline && self.name.is_some()
    }

    pub fn is_report(&self) -> bool {
        REPORTS.contains(&&*self.content_type)
    }

    pub fn is_winmail(&self) -> bool {
        self.content_type.ends_with("ms-tnef") || self.name_ends_with("winmail.dat")
    }

    pub fn is_calendar(&self) -> bool {
        self.content_type == "text/calendar" || self.name_ends_with(".ics")
    }

    /// A whole message, or the header of one that a report returns.
    pub fn is_message(&self) -> bool {
        [MESSAGE, "message/global", "text/rfc822-headers", "message/global-headers"]
            .contains(&&*self.content_type)
            || self.name_ends_with(".eml")
    }

    fn name_ends_with(&self, ending: &str) -> bool {
        self.name.as_ref().is_some_and(|name| name.to_ascii_lowercase().ends_with(ending))
    }

    pub fn bytes(&self) -> Vec<u8> {
        self.transfer.decode(&self.body)
    }

    pub fn start(&self, limit: usize) -> Vec<u8> {
        self.transfer.decode(&self.body[..self.body.len().min(limit)])
    }

    /// At least its size, without the work of finding that.
    pub fn encoded_size(&self) -> usize {
        self.body.len()
    }

    pub fn is_too_long(&self) -> bool {
        self.body.len() > MAX_ENCODED_TEXT_BYTES
    }

    /// Its characters, with any markup. Lines end in LF.
    pub fn source(&self) -> String {
        let bytes = self.start(MAX_ENCODED_TEXT_BYTES);
        let label = self.parameters.get("charset").or_else(|| {
            let head = &bytes[..bytes.len().min(HEAD_BYTES)];
            (self.content_type == HTML).then(|| html::declared_charset(&String::from_utf8_lossy(head)))?
        });
        let source = charset::text(&bytes, label.as_deref()).replace("\r\n", "\n");
        if self.content_type == HTML { html::close_raw_elements(&source) } else { source }
    }

    /// Its text, without what stands in for the pictures and links of HTML.
    pub fn prose(&self) -> String {
        if self.content_type == HTML { html::to_prose(&self.source()) } else { self.text() }
    }

    pub fn text(&self) -> String {
        let says =
            |name, word: &str| self.parameters.get(name).is_some_and(|said| said.eq_ignore_ascii_case(word));
        let text = match self.source() {
            source if self.content_type == HTML => html::to_text(&source),
            source if says("format", "flowed") => flowed::unwrap(&source, says("delsp", "yes")),
            source => source,
        };
        text.trim_start_matches('\n').trim_end().to_owned()
    }

    /// `index` is its place among the attachments, which names one that has no name.
    pub fn describe(&self, index: usize) -> Attachment {
        let name = self.name.clone().unwrap_or_else(|| match self.content_type.as_str() {
            MESSAGE => eml_name(&headers(&self.start(HEAD_BYTES)).subject),
            "text/calendar" => "invitation.ics".into(),
            _ => format!("attachment-{}.{}", index + 1, self.extension()),
        });
        Attachment { name, content_type: self.content_type.clone(), size: self.transfer.size(&self.body) }
    }

    fn extension(&self) -> &str {
        let known = mime_guess::get_mime_extensions_str(&self.content_type).unwrap_or_default();
        let subtype = self.content_type.rsplit('/').next().unwrap_or_default();
        match self.content_type.as_str() {
            PLAIN | "text/rfc822-headers" => "txt",
            "application/pgp-signature" => "asc",
            _ if known.contains(&subtype) => subtype,
            "application/octet-stream" => "bin",
            _ => known.first().unwrap_or(&"bin"),
        }
    }
}

fn last_segment(url: &str) -> String {
    let path = url.split(['?', '#']).next().unwrap_or_default();
    percent_decode_str(path.rsplit('/').next().unwrap_or_default()).decode_utf8_lossy().into_owned()
}

/// `type/subtype`, where both are tokens, so that it can stand in a header of ours.
fn is_media_type(declared: &str) -> bool {
    let is_token = |word: &str| {
        (1..128).contains(&word.len())
            && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"+-._".contains(&byte))
    };
    declared.split_once('/').is_some_and(|(kind, subtype)| is_token(kind) && is_token(subtype))
}
