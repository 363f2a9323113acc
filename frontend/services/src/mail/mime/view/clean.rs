//! Makes a message's HTML fit to show. This is the first of two defences, and the frame's sandbox and policy
//! are the second.
//!
//! - Nothing is left that runs, submits, embeds or navigates by itself.
//! - No address is relative. The message's own pictures become `data:`, so showing them asks for nothing.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use ammonia::{Builder, Url, clean_text};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use penncloud_common::units::MIB;
use percent_encoding::percent_decode_str;

use super::super::html::{attribute, tag_at, unescaped};
use super::super::part::Part;
use super::rehearsal::rehearse;
use super::{Traits, css};

/// Pictures beyond this much are only listed as attachments.
const MAX_EMBEDDED_BYTES: usize = 24 * MIB;
/// Stands for a part until the HTML is clean, so that the parser never holds a picture. A number and `;` follow.
const PART_MARK: &str = "cid:part=";
const MORE_TAGS: [&str; 6] = ["address", "big", "font", "main", "section", "tfoot"];
const TAGS_WITHOUT_WORDS: [&str; 8] =
    ["iframe", "math", "noembed", "noframes", "select", "svg", "textarea", "title"];
const LAYOUT_ATTRIBUTES: [&str; 23] = [
    "align",
    "background",
    "bgcolor",
    "border",
    "bordercolor",
    "cellpadding",
    "cellspacing",
    "class",
    "clear",
    "color",
    "dir",
    "face",
    "height",
    "hidden",
    "hspace",
    "id",
    "nowrap",
    "size",
    "style",
    "type",
    "valign",
    "vspace",
    "width",
];
const BODY_ATTRIBUTES: [&str; 8] = ["background", "bgcolor", "class", "dir", "id", "link", "style", "text"];
const LINK_SCHEMES: [&str; 4] = ["http", "https", "mailto", "tel"];

#[derive(Clone, Copy, PartialEq)]
pub enum Pictures {
    /// Only those that are in the message.
    Own,
    Remote,
}

pub struct CleanHtml {
    /// The message's `<style>` and `<body>` elements.
    pub markup: String,
    pub traits: Traits,
}

struct Addresses {
    /// Each picture's place among the parts.
    own: HashMap<String, usize>,
    pictures: Pictures,
}

pub fn is_picture(part: &Part) -> bool {
    let named = part.name.as_ref().and_then(|name| mime_guess::from_path(name).first_raw());
    part.content_type.starts_with("image/") || named.is_some_and(|kind| kind.starts_with("image/"))
}

/// `None` if it would take too long or too much memory.
pub fn clean(html: &str, parts: &[Part], pictures: Pictures) -> Option<CleanHtml> {
    let styles = rehearse(html)?;
    let own =
        parts.iter().enumerate().rev().filter(|(_, part)| part.is_attached && !part.addresses.is_empty());
    let own = own.flat_map(|(index, part)| part.addresses.iter().map(move |url| (url.to_lowercase(), index)));
    let addresses = Arc::new(Addresses { own: own.collect(), pictures });
    let styles = css::embeddable(&css::with_urls(&styles, |url| addresses.picture(url)));
    let body = body_attributes(html, &addresses);
    let content = cleaner(addresses).clean(html);
    let markup = embed(&format!("<style>{styles}</style><body{body}>{content}</body>"), parts);
    Some(CleanHtml { markup, traits: Traits::of(html) })
}

fn cleaner(addresses: Arc<Addresses>) -> Builder<'static> {
    let mut cleaner = Builder::default();
    cleaner
        .add_tags(MORE_TAGS.iter().copied())
        .rm_tags(["area", "map"])
        .add_clean_content_tags(TAGS_WITHOUT_WORDS.iter().copied())
        .add_generic_attributes(LAYOUT_ATTRIBUTES.iter().copied())
        .url_schemes(LINK_SCHEMES.into_iter().chain(["cid", "data"]).collect::<HashSet<_>>())
        .set_tag_attribute_value("a", "target", "_blank")
        .attribute_filter(move |_, name, value| addresses.filter(name, value));
    cleaner
}

/// ammonia drops the `<body>` tag, in which newsletters set their colours.
fn body_attributes(html: &str, addresses: &Addresses) -> String {
    let start = html.to_ascii_lowercase().find("<body").unwrap_or(html.len());
    let tag = tag_at(&html[start..]);
    let cleaned = |name: &str| {
        let value = unescaped(attribute(tag, name)?);
        Some(format!(" {name}=\"{}\"", clean_text(&addresses.filter(name, &value)?)))
    };
    BODY_ATTRIBUTES.into_iter().filter_map(cleaned).collect()
}

impl Addresses {
    fn filter<'a>(&self, attribute: &str, value: &'a str) -> Option<Cow<'a, str>> {
        match attribute {
            "href" => absolute(value)
                .filter(|url| LINK_SCHEMES.contains(&url.scheme()))
                .map(|url| url.to_string().into()),
            "src" | "background" => self.picture(value).map(Cow::Owned),
            "style" => Some(css::with_urls(value, |url| self.picture(url)).into()),
            "cite" => None,
            _ => Some(value.into()),
        }
    }

    fn picture(&self, url: &str) -> Option<String> {
        let written = url.trim().to_lowercase();
        let decoded = percent_decode_str(&written).decode_utf8_lossy();
        if let Some(index) = self.own.get(&written).or_else(|| self.own.get(&*decoded)) {
            return Some(format!("{PART_MARK}{index};"));
        }
        let url = absolute(url)?;
        let is_remote = matches!(url.scheme(), "http" | "https");
        (url.scheme() == "data" || is_remote && self.pictures == Pictures::Remote).then(|| url.into())
    }
}

fn absolute(url: &str) -> Option<Url> {
    let url = url.trim();
    let scheme = if url.starts_with("//") { "https:" } else { "" };
    Url::parse(&format!("{scheme}{url}")).ok()
}

/// A mark that the sender forged gains nothing: what replaces it is harmless anywhere in HTML or CSS.
fn embed(markup: &str, parts: &[Part]) -> String {
    let mut pieces = markup.split(PART_MARK);
    let (mut whole, mut room) = (pieces.next().unwrap_or_default().to_owned(), MAX_EMBEDDED_BYTES);
    for piece in pieces {
        let marked = piece
            .split_once(';')
            .and_then(|(index, rest)| Some((parts.get(index.parse::<usize>().ok()?)?, rest)));
        let Some((part, rest)) = marked else {
            whole.push_str(piece);
            continue;
        };
        whole.push_str(&format!("data:{};base64,", part.content_type));
        if let Some(left) = room.checked_sub(part.encoded_size()) {
            room = left;
            STANDARD.encode_string(part.bytes(), &mut whole);
        }
        whole.push_str(rest);
    }
    whole
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn html_that_multiplies_as_it_is_parsed_is_refused() {
        let unclosed: String = (0..1000).map(|number| format!("<b id={number}>")).collect();
        for html in [format!("<p>{unclosed}{}", "<p>x".repeat(1000)), "<div>".repeat(100_000)] {
            assert!(clean(&html, &[], Pictures::Own).is_none());
        }
    }
}
