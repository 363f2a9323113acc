//! Fields: their text, their escaping, and the line that they are written into.

use std::fmt::{Display, Write};
use std::str::FromStr;

use memchr::{memchr, memchr_iter};
use percent_encoding::percent_decode;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::names::Secret;
use crate::{Error, Result};

const USUAL_FIELDS: usize = 12;
const USUAL_FIELDS_BYTES: usize = 512;

/// A value that fits one field. Simple values are plain text, and structured ones JSON.
pub trait Field: Sized {
    /// Appends the value, unescaped.
    fn write(&self, out: &mut String);
    fn parse(text: &str) -> Result<Self>;
}

/// Implements [`Field`] by `Display` and `FromStr`.
#[macro_export]
macro_rules! text_field {
    ($($type:ty),*) => {$(
        impl $crate::wire::Field for $type {
            fn write(&self, out: &mut String) {
                ::std::fmt::Write::write_fmt(out, format_args!("{self}")).ok();
            }

            fn parse(text: &str) -> $crate::Result<Self> {
                $crate::wire::parse_text(text)
            }
        }
    )*};
}

/// Implements [`Field`] as JSON.
#[macro_export]
macro_rules! json_field {
    ($($type:ty),*) => {$(
        impl $crate::wire::Field for $type {
            fn write(&self, out: &mut String) {
                $crate::wire::write_json(self, out);
            }

            fn parse(text: &str) -> $crate::Result<Self> {
                $crate::wire::parse_json(text)
            }
        }
    )*};
}

/// Implements `Display`, `FromStr` and [`Field`] for an enum of words, which are read in any letter case.
#[macro_export]
macro_rules! word_field {
    ($type:ty, $what:literal { $($variant:ident = $word:literal),* $(,)? }) => {
        impl ::std::fmt::Display for $type {
            fn fmt(&self, f: &mut ::std::fmt::Formatter<'_>) -> ::std::fmt::Result {
                f.pad(match self { $(Self::$variant => $word),* })
            }
        }

        impl ::std::str::FromStr for $type {
            type Err = $crate::Error;

            fn from_str(text: &str) -> $crate::Result<Self> {
                $(if text.eq_ignore_ascii_case($word) { return Ok(Self::$variant); })*
                Err($crate::Error::bad_request(format!("{} is one of {}", $what, [$($word),*].join(", "))))
            }
        }

        $crate::text_field!($type);
    };
}

pub fn parse_text<T: FromStr<Err: Display + 'static>>(text: &str) -> Result<T> {
    text.parse().map_err(|error: T::Err| match (&error as &dyn std::any::Any).downcast_ref::<Error>() {
        Some(ours) => ours.clone(),
        None => Error::bad_request(error),
    })
}

pub fn write_json(value: &impl Serialize, out: &mut String) {
    let mut json = Vec::with_capacity(USUAL_FIELDS_BYTES);
    serde_json::to_writer(&mut json, value).expect("wire types have only text keys");
    out.push_str(str::from_utf8(&json).expect("JSON is UTF-8"));
}

pub fn parse_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(Error::bad_request)
}

text_field!(String, u32, u64, usize, std::net::IpAddr, uuid::Uuid);

impl Field for bool {
    fn write(&self, out: &mut String) {
        out.push(if *self { '1' } else { '0' });
    }

    fn parse(text: &str) -> Result<Self> {
        match text {
            "1" => Ok(true),
            "0" => Ok(false),
            _ => Err(Error::bad_request("a switch is 1 or 0")),
        }
    }
}

impl Field for Secret {
    fn write(&self, out: &mut String) {
        out.push_str(self.expose());
    }

    fn parse(text: &str) -> Result<Self> {
        Ok(Self::new(text))
    }
}

/// For options, which are left out when they are `None`.
impl<T: Field> Field for Option<T> {
    fn write(&self, out: &mut String) {
        if let Some(value) = self {
            value.write(out);
        }
    }

    fn parse(text: &str) -> Result<Self> {
        T::parse(text).map(Some)
    }
}

impl<T: Serialize + DeserializeOwned> Field for Vec<T> {
    fn write(&self, out: &mut String) {
        write_json(self, out);
    }

    fn parse(text: &str) -> Result<Self> {
        parse_json(text)
    }
}

/// The fields of one request or reply, escaped, each after a `#`.
#[derive(Default)]
pub struct Line {
    pub(super) fixed: String,
    options: String,
}

impl Line {
    pub fn fixed(&mut self, value: &impl Field) {
        self.fixed.reserve(USUAL_FIELDS_BYTES / 4);
        self.fixed.push('#');
        let start = self.fixed.len();
        write_escaped(value, &mut self.fixed);
        if self.fixed[start..].starts_with('{') {
            self.fixed.replace_range(start..=start, "%7B");
        }
    }

    /// Leaves out a value that the receiver would assume anyway.
    pub fn option<T: Field + Default + PartialEq>(&mut self, key: &str, value: &T) {
        if *value != T::default() {
            if self.options.is_empty() {
                self.options.reserve(USUAL_FIELDS_BYTES);
            }
            self.options.extend(["#", key, "="]);
            write_escaped(value, &mut self.options);
        }
    }

    pub(super) fn literal(&mut self, length: u64) {
        write!(self.fixed, "#{{{length}}}").ok();
    }

    pub(super) fn drop_options(&mut self) {
        self.options.clear();
    }

    /// The whole line, after a verb or a status.
    pub(super) fn finish(self, head: &str) -> String {
        let (first, rest) =
            if self.fixed.is_empty() { (&self.options, "") } else { (&self.fixed, &*self.options) };
        let (gap, first) = first.strip_prefix('#').map_or(("", ""), |fields| (" ", fields));
        [head, gap, first, rest, "\r\n"].concat()
    }

    /// The rest of a line whose first fields have been sent.
    pub(super) fn finish_after(self, head: &str) -> String {
        [head, &self.fixed, &self.options, "\r\n"].concat()
    }
}

fn needs_escape(byte: u8) -> bool {
    matches!(byte, b'%' | b'#' | b'\r' | b'\n')
}

fn write_escaped(value: &impl Field, out: &mut String) {
    let start = out.len();
    value.write(out);
    // Without an early exit, the compiler checks many bytes at once.
    if out.as_bytes()[start..].iter().fold(false, |found, &byte| found | needs_escape(byte)) {
        let text = out.split_off(start);
        escape(&text, out);
    }
}

fn escape(mut text: &str, out: &mut String) {
    while let Some(at) = text.bytes().position(needs_escape) {
        write!(out, "{}%{:02X}", &text[..at], text.as_bytes()[at]).ok();
        text = &text[at + 1..];
    }
    out.push_str(text);
}

pub(super) fn unescape(field: &[u8]) -> Result<String> {
    let bytes = if memchr(b'%', field).is_some() { percent_decode(field).collect() } else { field.to_vec() };
    String::from_utf8(bytes).map_err(|_| Error::bad_request("a field is not UTF-8"))
}

/// The fields of the text after a verb or a status, as they came.
pub(super) fn raw_fields(text: &[u8]) -> Vec<&[u8]> {
    let (mut fields, mut start) = (Vec::with_capacity(USUAL_FIELDS), 0);
    for end in memchr_iter(b'#', text).chain((!text.is_empty()).then_some(text.len())) {
        fields.push(&text[start..end]);
        start = end + 1;
    }
    fields
}

pub(super) fn unescape_all(raw: Vec<&[u8]>) -> Result<Vec<String>> {
    let mut fields = Vec::with_capacity(raw.len());
    for field in raw {
        fields.push(unescape(field)?);
    }
    Ok(fields)
}

pub(super) fn split_fields(text: &[u8]) -> Result<Vec<String>> {
    unescape_all(raw_fields(text))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_text_survives_a_line() {
        let texts = ["{3}", "a#b", "99%", "%41", "one\r\ntwo", "💫 {x}"].map(String::from);
        let mut line = Line::default();
        texts.iter().for_each(|text| line.fixed(text));
        let line = line.finish("PUT");
        assert_eq!(line, "PUT %7B3}#a%23b#99%25#%2541#one%0D%0Atwo#💫 {x}\r\n");
        assert_eq!(split_fields(line["PUT ".len()..].trim_end().as_bytes()).unwrap(), texts);
    }

    #[test]
    fn a_percent_without_two_hex_digits_is_itself() {
        assert_eq!(split_fields(b"99%#%zz#%4").unwrap(), ["99%", "%zz", "%4"]);
    }
}
