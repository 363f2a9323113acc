//! Replies. Each is one line, apart from what CDATA holds.

use std::fmt::Write;
use std::io;

use tokio::io::{AsyncRead, AsyncWrite};

use super::content::Content;
use super::failure::Failure;
use crate::link::Link;

pub enum Reply {
    Whole(String),
    Content(Content),
}

pub fn is_xml_char(letter: char) -> bool {
    matches!(letter, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..)
}

/// For text and attributes. Control characters become references, which only our own parser is sure to take.
pub fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for letter in text.chars() {
        match letter {
            '<' => escaped += "&lt;",
            '>' => escaped += "&gt;",
            '&' => escaped += "&amp;",
            '"' => escaped += "&quot;",
            '\u{1}'..' ' => _ = write!(escaped, "&#{};", u32::from(letter)),
            _ => escaped.push(letter),
        }
    }
    escaped
}

/// A name in the drive may have characters that would make a client's parser give up.
fn legible(text: &str) -> String {
    escape(&text.replace(|letter| !is_xml_char(letter), "\u{fffd}"))
}

impl Reply {
    pub fn empty() -> Self {
        Self::text("")
    }

    pub fn text(text: &str) -> Self {
        Self::Whole(format!("<ok>{}</ok>", legible(text)))
    }

    pub fn fields<T: AsRef<str>>(fields: impl IntoIterator<Item = (&'static str, T)>) -> Self {
        let fields =
            fields.into_iter().map(|(tag, text)| format!("<{tag}>{}</{tag}>", legible(text.as_ref())));
        Self::Whole(format!("<ok>{}</ok>", fields.collect::<String>()))
    }

    pub fn list(tag: &'static str, items: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let mut items: Vec<String> = items.into_iter().map(Into::into).collect();
        items.sort();
        Self::fields(items.into_iter().map(|item| (tag, item)))
    }

    pub async fn send(self, link: &mut Link<impl AsyncRead + AsyncWrite + Unpin>) -> io::Result<()> {
        match self {
            Self::Whole(text) => link.write(text.as_bytes()).await?,
            Self::Content(content) => content.write(link).await?,
        }
        link.write(b"\n").await?;
        link.flush().await
    }
}

impl From<Failure> for Reply {
    fn from(Failure { code, reason }: Failure) -> Self {
        Self::Whole(format!("<err c=\"{}\">{}</err>", code as u8, legible(&reason)))
    }
}
