//! Metadata, kept as a file's labels. Each byte becomes the character of its number, so any encoding survives, and
//! so does the order.

use penncloud_common::model::Labels;

use super::{Answer, Status, require};

const PAIR_SEPARATOR: u8 = 1;
const KEY_SEPARATOR: u8 = 2;
const MAX_KEY_BYTES: usize = 64;
const MAX_VALUE_BYTES: usize = 256;

pub fn parse(bytes: &[u8]) -> Answer<Labels> {
    let text = |bytes: &[u8]| bytes.iter().copied().map(char::from).collect();
    let pairs = bytes.split(|&byte| byte == PAIR_SEPARATOR).filter(|pair| !pair.is_empty());
    pairs
        .map(|pair| {
            let end = memchr::memchr(KEY_SEPARATOR, pair).ok_or(Status::Invalid)?;
            let (key, value) = (&pair[..end], &pair[end + 1..]);
            require(key.len() <= MAX_KEY_BYTES && value.len() <= MAX_VALUE_BYTES)?;
            Ok((text(key), text(value)))
        })
        .collect()
}

pub fn write(labels: &Labels) -> Vec<u8> {
    let bytes =
        |text: &str| text.chars().map(|letter| u8::try_from(letter).unwrap_or(b'?')).collect::<Vec<_>>();
    let pairs: Vec<_> =
        labels.iter().map(|(key, value)| [bytes(key), bytes(value)].join(&KEY_SEPARATOR)).collect();
    pairs.join(&PAIR_SEPARATOR)
}
