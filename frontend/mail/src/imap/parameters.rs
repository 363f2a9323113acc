//! Fields such as `text/plain; charset=utf-8` (RFC 2045, section 5.1).

use std::collections::BTreeMap;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};

use super::tokens::{Kind, joined, position, tokens};

/// The name and the value.
type Parameter = [Vec<u8>; 2];

pub struct Parameterized {
    /// In lower case.
    pub value: Vec<u8>,
    pub parameters: Vec<Parameter>,
}

/// One of the pieces into which RFC 2231 cuts a long value.
struct Piece {
    is_encoded: bool,
    text: Vec<u8>,
}

impl Parameterized {
    pub fn of(field: &[u8]) -> Self {
        let tokens = tokens(field, b";=");
        let mut pieces = tokens.split(|token| token.kind == Kind::Special(b';'));
        let value = joined(pieces.next().unwrap_or_default(), b"").to_ascii_lowercase();
        let parameters = pieces.filter_map(|piece| {
            let (name, value) = piece.split_at(position(piece, b'=')?);
            Some([joined(name, b""), joined(&value[1..], b" ")]).filter(|[name, _]| !name.is_empty())
        });
        Self { value, parameters: with_pieces_joined(parameters) }
    }

    pub fn get(&self, name: &str) -> Option<&[u8]> {
        self.parameters
            .iter()
            .find(|[own, _]| own.eq_ignore_ascii_case(name.as_bytes()))
            .map(|[_, value]| &value[..])
    }

    /// The type and the subtype.
    pub fn halves(&self) -> Option<(&[u8], &[u8])> {
        let (kind, subtype) = self.value.split_at(self.value.iter().position(|&byte| byte == b'/')?);
        Some((kind, &subtype[1..])).filter(|(kind, subtype)| !kind.is_empty() && !subtype.is_empty())
    }
}

/// RFC 2231, section 6, asks this of IMAP servers. The character set is still the app's to decode.
fn with_pieces_joined(parameters: impl Iterator<Item = Parameter>) -> Vec<Parameter> {
    let (mut whole, mut cut) = (Vec::new(), BTreeMap::<String, BTreeMap<u32, Piece>>::new());
    for [name, text] in parameters {
        let numbered = str::from_utf8(&name).ok().and_then(|name| {
            let (stem, number) = name.strip_suffix('*').unwrap_or(name).split_once('*')?;
            Some((stem.to_ascii_lowercase(), number.parse().ok()?))
        });
        match numbered {
            Some((stem, number)) => {
                cut.entry(stem).or_default().insert(number, Piece { is_encoded: name.ends_with(b"*"), text });
            }
            None => whole.push([name, text]),
        }
    }
    whole.extend(cut.into_iter().map(|(name, pieces)| join(name, pieces.into_values().collect())));
    whole
}

/// If one piece is encoded, all must be, after a character set and a language that may be empty.
fn join(name: String, pieces: Vec<Piece>) -> Parameter {
    if !pieces.iter().any(|piece| piece.is_encoded) {
        return [name.into(), pieces.into_iter().flat_map(|piece| piece.text).collect()];
    }
    let mut value = if pieces[0].is_encoded { Vec::new() } else { b"''".to_vec() };
    for Piece { is_encoded, text } in pieces {
        value.extend(if is_encoded {
            text
        } else {
            percent_encode(&text, NON_ALPHANUMERIC).to_string().into()
        });
    }
    [(name + "*").into(), value]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pieces_of_a_value_are_joined_in_the_order_of_their_numbers() {
        let field =
            Parameterized::of(br#"a/b; n*1="c d"; x*=''%20; N*0*=utf-8''%C3%A9; p*10=z; p*0=x; p*2=y"#);
        assert_eq!(field.parameters.len(), 3);
        assert_eq!(
            ["n*", "x*", "p"].map(|name| str::from_utf8(field.get(name).unwrap()).unwrap()),
            ["utf-8''%C3%A9c%20d", "''%20", "xyz"]
        );
    }
}
