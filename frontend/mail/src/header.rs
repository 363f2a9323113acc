//! The header of a message or of a part, as bytes.

use memchr::memmem;
use penncloud_common::units::KIB;
use penncloud_services::mail::MAX_HEADER_BYTES;

const MAX_FIELD_BYTES: usize = 64 * KIB;

/// With the empty line that ends it.
#[derive(Clone, Copy)]
pub struct Header<'a>(pub &'a [u8]);

impl<'a> Header<'a> {
    /// And the body.
    pub fn split(raw: &'a [u8]) -> (Self, &'a [u8]) {
        let start = &raw[..raw.len().min(MAX_HEADER_BYTES)];
        let end = if raw.starts_with(b"\r\n") {
            Some(2)
        } else {
            memmem::find(start, b"\r\n\r\n").map(|at| at + 4)
        };
        let (header, body) = raw.split_at(end.unwrap_or(start.len()));
        (Self(header), body)
    }

    /// Each field's name, and all its lines.
    pub fn fields(self) -> impl Iterator<Item = (&'a [u8], &'a [u8])> {
        let fields = self.0.chunk_by(|byte, next| *byte != b'\n' || matches!(next, b' ' | b'\t'));
        let name =
            |field: &'a [u8]| field.split(|&byte| byte == b':').next().unwrap_or_default().trim_ascii_end();
        fields
            .take_while(|field| !matches!(field, [b'\n', ..] | [b'\r', b'\n', ..]))
            .map(move |field| (name(field), field))
    }

    /// The values of the fields of that name, each on one line.
    pub fn all(self, name: &'static str) -> impl Iterator<Item = Vec<u8>> {
        self.fields().filter(|(own, _)| own.eq_ignore_ascii_case(name.as_bytes())).map(|(_, field)| {
            let value = field.splitn(2, |&byte| byte == b':').nth(1).unwrap_or_default().trim_ascii();
            value.iter().copied().filter(|byte| !b"\r\n".contains(byte)).take(MAX_FIELD_BYTES).collect()
        })
    }

    pub fn get(self, name: &'static str) -> Option<Vec<u8>> {
        self.all(name).next()
    }
}

/// A field's value without its comments (RFC 5322, section 3.2.2), and with `_` for each `@` and `;` in quotes.
/// A comment or a quote that never ends hides nothing.
pub fn bare(value: &[u8]) -> String {
    let (mut kept, mut comments, mut is_quoted, mut is_escaped) = (Vec::new(), 0, false, false);
    let mut opened = (0, 0);
    for (at, &byte) in value.iter().enumerate() {
        let (is_inside, is_literal) = (is_quoted || comments > 0, std::mem::take(&mut is_escaped));
        if !is_inside {
            opened = (at, kept.len());
        }
        match byte {
            b'\\' if is_inside && !is_literal => is_escaped = true,
            b'(' if !is_quoted && !is_literal => comments += 1,
            b')' if comments > 0 && !is_literal => comments -= 1,
            _ if comments > 0 => {}
            b'@' | b';' if is_quoted => kept.push(b'_'),
            _ => {
                is_quoted ^= byte == b'"' && !is_literal;
                kept.push(byte);
            }
        }
    }
    if is_quoted || comments > 0 {
        kept.truncate(opened.1);
        kept.extend(&value[opened.0..]);
    }
    String::from_utf8_lossy(&kept).into_owned()
}
