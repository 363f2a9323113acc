//! The words of a structured header field (RFC 5322, section 3.2). Nothing in them is decoded: that is the app's work.

#[derive(Clone, Copy, PartialEq)]
pub enum Kind {
    /// An atom, or a quoted string without its quotes.
    Word,
    Comment,
    Special(u8),
}

pub struct Token {
    pub kind: Kind,
    pub text: Vec<u8>,
    pub follows_space: bool,
}

pub fn tokens(field: &[u8], specials: &[u8]) -> Vec<Token> {
    let (mut tokens, mut rest) = (Vec::new(), field);
    loop {
        let trimmed = rest.trim_ascii_start();
        let Some((&first, after)) = trimmed.split_first() else { return tokens };
        let (kind, (text, left)) = match first {
            b'"' => (Kind::Word, enclosed(after, None, b'"')),
            b'(' => (Kind::Comment, enclosed(after, Some(b'('), b')')),
            _ if specials.contains(&first) => (Kind::Special(first), (vec![first], after)),
            _ => {
                let ends = |byte: &u8| {
                    byte.is_ascii_whitespace() || specials.contains(byte) || b"\"(".contains(byte)
                };
                let (atom, left) = trimmed.split_at(trimmed.iter().position(ends).unwrap_or(trimmed.len()));
                (Kind::Word, (atom.to_vec(), left))
            }
        };
        tokens.push(Token { kind, text, follows_space: trimmed.len() < rest.len() });
        rest = left;
    }
}

/// What lies before `close`, unescaped, and what after.
fn enclosed(text: &[u8], open: Option<u8>, close: u8) -> (Vec<u8>, &[u8]) {
    let (mut inside, mut bytes, mut depth) = (Vec::new(), text.iter(), 0);
    while let Some(&byte) = bytes.next() {
        match byte {
            b'\\' => inside.extend(bytes.next()),
            _ if byte == close && depth == 0 => break,
            _ => {
                depth += i32::from(Some(byte) == open) - i32::from(byte == close);
                inside.push(byte);
            }
        }
    }
    (inside, bytes.as_slice())
}

/// Without comments, and with `gap` where there was white space.
pub fn joined(tokens: &[Token], gap: &[u8]) -> Vec<u8> {
    let mut text = Vec::new();
    for token in tokens.iter().filter(|token| token.kind != Kind::Comment) {
        if token.follows_space && !text.is_empty() {
            text.extend_from_slice(gap);
        }
        text.extend_from_slice(&token.text);
    }
    text
}

pub fn position(tokens: &[Token], special: u8) -> Option<usize> {
    tokens.iter().position(|token| token.kind == Kind::Special(special))
}
