//! File names. Clients decode them instead of asking, so their encoding is part of the protocol.

use std::net::IpAddr;

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use penncloud_common::time::Time;

use super::{Answer, Status, require};

pub const MAX_NAME_BYTES: usize = 127;
/// As in `M00/1A/2B/`.
const FOLDER_BYTES: usize = 10;
const CODE_BYTES: usize = 27;
const TAIL_BYTES: usize = 7;
const RANDOM_SIZE_MARK: u64 = 1 << 63;
const APPENDER_MARK: u64 = 1 << 58;

/// What a name says of its file.
#[derive(Clone, Copy)]
pub struct Facts {
    pub source: IpAddr,
    pub created: Time,
    /// `None` for an appender.
    pub size: Option<u64>,
    pub crc: u32,
}

/// One for each hour, so that files of one time lie together in the drive.
pub fn folder(created: Time) -> String {
    let hours = created.timestamp().as_second() / 3600;
    format!("M00/{:02X}/{:02X}", hours / 24 % 256, hours % 24)
}

/// The part after the folder. `extension` has at most six characters.
pub fn draw(facts: Facts, extension: &str, random: &mut fastrand::Rng) -> String {
    let noise = RANDOM_SIZE_MARK | random.u64(..1 << 23) << 32;
    let dot = if extension.is_empty() { "" } else { "." };
    let digits: String = (dot.len() + extension.len()..TAIL_BYTES).map(|_| random.digit(10)).collect();
    format!("{}{digits}{dot}{extension}", encode(facts, noise))
}

fn encode(Facts { source, created, size, crc }: Facts, noise: u64) -> String {
    let source = match source {
        IpAddr::V4(address) if address.octets()[3] != 0 => address.octets(),
        // The id of a server, about which clients then ask.
        _ => [1, 0, 0, 0],
    };
    let size = match size {
        None => noise | APPENDER_MARK,
        Some(size) if size >> 32 == 0 => noise | size,
        Some(size) => size,
    };
    let created = created.timestamp().as_second() as u32;
    BASE64_URL_SAFE_NO_PAD
        .encode([&source[..], &created.to_be_bytes(), &size.to_be_bytes(), &crc.to_be_bytes()].concat())
}

/// For extensions, prefixes and the last part of a name.
pub fn plain(bytes: &[u8]) -> Answer<&str> {
    require(bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(byte)))?;
    str::from_utf8(bytes).map_err(|_| Status::Invalid)
}

/// A well-formed name, without its group.
pub struct FileName(String);

impl FileName {
    pub fn parse(bytes: &[u8]) -> Answer<Self> {
        let (folder, last) = bytes.split_first_chunk::<FOLDER_BYTES>().ok_or(Status::Invalid)?;
        let [b'M', b'0', b'0', b'/', a, b, b'/', c, d, b'/'] = *folder else { return Err(Status::Invalid) };
        require([a, b, c, d].iter().all(|digit| matches!(digit, b'0'..=b'9' | b'A'..=b'F')))?;
        require(bytes.len() <= MAX_NAME_BYTES && !matches!(plain(last)?, "" | "." | ".."))?;
        Ok(Self(String::from_utf8_lossy(bytes).into_owned()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn is_appender(&self) -> bool {
        let code = self.0.get(FOLDER_BYTES..FOLDER_BYTES + CODE_BYTES);
        let facts = code.and_then(|code| BASE64_URL_SAFE_NO_PAD.decode(code).ok()).unwrap_or_default();
        // An appender's slaves begin like it, and are ordinary files.
        self.0.len() == FOLDER_BYTES + CODE_BYTES + TAIL_BYTES
            && facts.get(8).is_some_and(|&first| u64::from(first) << 56 & APPENDER_MARK != 0)
    }

    /// The name without its extension, and that without its dot.
    pub fn split(&self) -> (&str, &str) {
        let tail = self.0.len().saturating_sub(TAIL_BYTES).max(FOLDER_BYTES);
        match self.0[tail..].find('.') {
            Some(dot) => (&self.0[..tail + dot], &self.0[tail + dot + 1..]),
            None => (&self.0, ""),
        }
    }

    pub fn slave(&self, prefix: &str, extension: &str) -> Answer<Self> {
        require(!prefix.is_empty() && (prefix, extension) != ("-m", ""))?;
        let dot = if extension.is_empty() { "" } else { "." };
        Self::parse(format!("{}{prefix}{dot}{extension}", self.split().0).as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_protocols_own_example_comes_out() {
        let (source, created) = ([127, 0, 0, 1].into(), Time::from_seconds(1_700_000_000));
        let facts = Facts { source, created, size: Some(11), crc: crc32fast::hash(b"hello world") };
        assert_eq!(encode(facts, RANDOM_SIZE_MARK | 1 << 32), "fwAAAWVT8QCAAAABAAAACw1KEYU");
    }

    #[test]
    fn a_size_from_4_gib_is_plain_and_ipv6_gives_a_server_id() {
        let facts = Facts { source: "::1".parse().unwrap(), created: Time(0), size: Some(5 << 30), crc: 0 };
        let bytes = BASE64_URL_SAFE_NO_PAD.decode(encode(facts, RANDOM_SIZE_MARK)).unwrap();
        assert_eq!((&bytes[..4], &bytes[8..16]), (&[1, 0, 0, 0][..], &(5_u64 << 30).to_be_bytes()[..]));
    }
}
