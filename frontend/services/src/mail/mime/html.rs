//! The words of HTML mail, as text with its paragraphs, lists and link targets. The result is only ever
//! shown as text, so a misread tag can cost a word but never run.

use encoding_rs::WINDOWS_1252;
use mail_parser::decoders::html::add_html_token;

const UNSEEN: [&str; 4] = ["script", "style", "title", "template"];
/// Their content is not markup, so one that is left open takes in the rest of the message.
const RAW: [&str; 5] = ["script", "style", "title", "iframe", "textarea"];
const PARAGRAPHS: [&str; 13] =
    ["p", "h1", "h2", "h3", "h4", "h5", "h6", "ul", "ol", "table", "blockquote", "pre", "hr"];
const LINES: [&str; 8] = ["div", "tr", "li", "dt", "dd", "section", "article", "center"];
const MAX_ENTITY_BYTES: usize = 32;

#[derive(Default)]
struct Writer {
    text: String,
    /// Leaves out pictures' descriptions and links' targets.
    is_prose: bool,
    is_preformatted: bool,
    /// The open link's target, and where its words start.
    link: Option<(String, usize)>,
}

/// Adds the end tag that `<title/>`, `<style/>` or a forgetful sender leaves out.
pub fn close_raw_elements(html: &str) -> String {
    let lower = html.to_ascii_lowercase();
    let next = |from: usize, text: &str| lower[from..].find(text).map(|at| from + at);
    let last_ends = RAW.map(|name| lower.rfind(&format!("</{name}")));
    let (mut closed, mut copied, mut position) = (String::new(), 0, 0);
    while let Some(start) = next(position, "<") {
        position = start + 1;
        let inner = &lower[position..];
        if inner.starts_with("!--") {
            position = next(position, "-->").unwrap_or(html.len());
            continue;
        } else if !inner.starts_with(|c: char| c.is_ascii_alphabetic()) {
            continue;
        }
        let tag = tag_at(&html[start..]);
        position = start + tag.len();
        let name =
            inner.split(|c: char| c.is_ascii_whitespace() || "/>".contains(c)).next().unwrap_or_default();
        let Some(kind) = RAW.iter().position(|raw| *raw == name) else { continue };
        let (end_tag, next_tag) = (format!("</{name}"), next(position, "<"));
        let is_empty = tag.ends_with("/>") && !next_tag.is_some_and(|at| lower[at..].starts_with(&end_tag));
        if !is_empty && last_ends[kind] >= Some(position) {
            position = next(position, &end_tag).unwrap_or(html.len());
            continue;
        }
        if !is_empty {
            // With no tag after it, a title is all the text that there is.
            position = next_tag.unwrap_or(if name == "title" { position } else { html.len() });
        }
        closed.extend([&html[copied..position], end_tag.as_str(), ">"]);
        copied = position;
    }
    closed + &html[copied..]
}

pub fn to_text(html: &str) -> String {
    write(html, Writer::default())
}

/// Only the words that a reader sees.
pub fn to_prose(html: &str) -> String {
    write(html, Writer { is_prose: true, ..Writer::default() })
}

fn write(html: &str, mut writer: Writer) -> String {
    let lower = html.to_ascii_lowercase();
    let past =
        |from: usize, end: &str| lower[from..].find(end).map_or(html.len(), |at| from + at + end.len());
    let mut position = 0;
    while let Some(start) = html[position..].find('<').map(|at| position + at) {
        writer.words(&html[position..start]);
        let inner = &lower[start + 1..];
        if inner.starts_with("!--") {
            position = past(start, "-->");
        } else if inner.starts_with(|c: char| c.is_ascii_alphabetic() || "/!?".contains(c)) {
            position = start + tag_at(&html[start..]).len();
            let name = inner.trim_start_matches('/').split(|c: char| !c.is_ascii_alphanumeric()).next();
            let (name, is_end) = (name.unwrap_or_default(), inner.starts_with('/'));
            writer.tag(name, is_end, &html[start..position]);
            if !is_end && UNSEEN.contains(&name) {
                position = past(past(position, &format!("</{name}")), ">");
            }
        } else {
            writer.words("<");
            position = start + 1;
        }
    }
    writer.words(&html[position..]);
    writer.text.trim().to_owned()
}

/// The tag that `html` begins with. A `>` in a quoted value does not end it.
pub fn tag_at(html: &str) -> &str {
    let mut position = 0;
    while let Some(mark) = html[position..].find(['>', '=']).map(|at| position + at) {
        position = mark + 1;
        if html[mark..].starts_with('>') {
            return &html[..position];
        }
        let value = html[position..].trim_ascii_start();
        // A quote that is still open at the next tag was left open by mistake.
        if let Some(quote @ ('"' | '\'')) = value.chars().next()
            && let Some(end) =
                value[1..].find([quote, '<']).filter(|&end| value[1 + end..].starts_with(quote))
        {
            position = html.len() - value.len() + end + 2;
        }
    }
    html
}

impl Writer {
    fn words(&mut self, html: &str) {
        for c in unescaped(html).chars() {
            match c {
                // Newsletters pad their previews with these.
                '\u{34f}' | '\u{200b}' | '\u{feff}' | '\u{ad}' => {}
                _ if c.is_whitespace() && !self.is_preformatted => self.space(),
                '\r' => {}
                _ => self.text.push(c),
            }
        }
    }

    fn space(&mut self) {
        if !self.text.ends_with([' ', '\n']) {
            self.text.push(' ');
        }
    }

    /// Ends the text in at least `count` line ends.
    fn line_ends(&mut self, count: usize) {
        if self.text.ends_with(' ') {
            self.text.pop();
        }
        let present = self.text.bytes().rev().take(count).take_while(|&byte| byte == b'\n').count();
        self.text.push_str(&"\n".repeat(count - present));
    }

    fn tag(&mut self, name: &str, is_end: bool, tag: &str) {
        match name {
            _ if PARAGRAPHS.contains(&name) => self.line_ends(2),
            _ if LINES.contains(&name) => self.line_ends(1),
            "br" => self.line_ends(if self.text.ends_with('\n') { 2 } else { 1 }),
            "td" | "th" => self.space(),
            _ => {}
        }
        match (name, is_end) {
            ("pre", _) => self.is_preformatted = !is_end,
            ("li", false) => self.text.push_str("• "),
            _ if self.is_prose => {}
            ("img", false) => self.words(attribute(tag, "alt").unwrap_or_default()),
            ("a", false) => self.link = attribute(tag, "href").map(|href| (unescaped(href), self.text.len())),
            ("a", true) => self.end_link(),
            _ => {}
        }
    }

    fn end_link(&mut self) {
        let Some((target, start)) = self.link.take() else { return };
        let words = self.text.get(start..).unwrap_or_default().trim();
        if target.starts_with("http")
            && !words.is_empty()
            && words != target.trim_end_matches('/')
            && words != target
        {
            self.space();
            self.text.push_str(&format!("<{target}>"));
        }
    }
}

/// The character set that a `<meta>` tag names.
pub fn declared_charset(head: &str) -> Option<String> {
    let head = head.to_ascii_lowercase();
    let label = head.split_once("charset=")?.1.trim_start_matches(['"', '\'']);
    label.split(['"', '\'', ' ', '>', ';', '/']).next().map(str::to_owned)
}

pub fn attribute<'a>(tag: &'a str, name: &str) -> Option<&'a str> {
    let (lower, key) = (tag.to_ascii_lowercase(), format!("{name}="));
    let (at, _) = lower.match_indices(&key).find(|(at, _)| lower[..*at].ends_with(char::is_whitespace))?;
    let value = &tag[at + key.len()..];
    match value.chars().next()? {
        quote @ ('"' | '\'') => value[1..].split(quote).next(),
        _ => value.split([' ', '\r', '\n', '>']).next(),
    }
}

pub fn unescaped(html: &str) -> String {
    let mut pieces = html.split('&');
    let mut text = pieces.next().unwrap_or_default().to_owned();
    for piece in pieces {
        if let Some((character, rest)) =
            numbered(piece).or_else(|| Some(('\u{a0}', piece.strip_prefix("nbsp")?)))
        {
            text.push(character);
            text.push_str(rest.strip_prefix(';').unwrap_or(rest));
            continue;
        }
        let end = piece.bytes().take(MAX_ENTITY_BYTES).position(|byte| byte == b';').map_or(0, |at| at + 1);
        add_html_token(&mut text, format!("&{}", &piece[..end]).as_bytes(), false);
        text.push_str(&piece[end..]);
    }
    text
}

/// The character of `#233` or `#xe9`, and the rest. Like browsers, it reads 128 to 159 as windows-1252.
fn numbered(piece: &str) -> Option<(char, &str)> {
    let digits = piece.strip_prefix('#')?;
    let (digits, radix) = digits.strip_prefix(['x', 'X']).map_or((digits, 10), |digits| (digits, 16));
    let rest = digits.trim_start_matches(|c: char| c.is_digit(radix));
    let character = match u32::from_str_radix(&digits[..digits.len() - rest.len()], radix).ok()? {
        number @ 128..160 => WINDOWS_1252.decode(&[number as u8]).0.chars().next(),
        number => char::from_u32(number).filter(|_| number > 0),
    };
    Some((character.unwrap_or(char::REPLACEMENT_CHARACTER), rest))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn structure_and_links_survive_and_code_does_not() {
        let html = "<head><STYLE>p { a: b }</STYLE></head><!-- <p>no</p> --><h1>News &amp; more</h1>\
                    <div>1 < 2&nbsp;&euro;</div><div>caf&#233;<br>bar</div><script>run('<p>')</script>\
                    <ul><li><a class=x href=\"https://x.test/?a=1&amp;b\">Read</a></li>\
                    <li><a href=\"javascript:run()\">Run</a></li></ul>";
        assert_eq!(
            to_text(html),
            "News & more\n\n1 < 2 €\ncafé\nbar\n\n• Read <https://x.test/?a=1&b>\n• Run"
        );
    }
}
