//! The header of HAProxy's PROXY protocol, as text (version 1) or binary (version 2).

use std::io;
use std::net::IpAddr;

use ppp::{v1, v2};
use tokio::io::{AsyncRead, AsyncReadExt};

const MAX_LINE_BYTES: usize = 107;
/// The signature, the command, the address family, and the length of the rest.
const BINARY_START_BYTES: usize = 16;
/// In the first byte of the SSL field: the client came by TLS.
const CLIENT_SSL: u8 = 1;

#[derive(Debug, Default, PartialEq)]
pub struct Header {
    /// None if the proxy speaks for itself, or its client has no IP address.
    pub client: Option<IpAddr>,
    pub has_tls: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Fault {
    #[error("it hung up")]
    Closed,
    #[error("it sent something else")]
    Absent,
    #[error("it sent a bad one: {0}")]
    Malformed(String),
}

impl From<io::Error> for Fault {
    fn from(_: io::Error) -> Self {
        Self::Closed
    }
}

/// Takes exactly the header from `socket`, so that what follows needs no buffer to be handed on.
pub async fn read(socket: &mut (impl AsyncRead + Unpin)) -> Result<Header, Fault> {
    let mut bytes = vec![0; v1::PROTOCOL_PREFIX.len()];
    socket.read_exact(&mut bytes).await?;
    if bytes == v1::PROTOCOL_PREFIX.as_bytes() {
        while !bytes.ends_with(b"\n") && bytes.len() < MAX_LINE_BYTES {
            bytes.push(socket.read_u8().await?);
        }
        return parse_text(&bytes);
    }
    if !v2::PROTOCOL_PREFIX.starts_with(&bytes) {
        return Err(Fault::Absent);
    }
    read_up_to(socket, &mut bytes, BINARY_START_BYTES).await?;
    let rest = u16::from_be_bytes([bytes[BINARY_START_BYTES - 2], bytes[BINARY_START_BYTES - 1]]);
    read_up_to(socket, &mut bytes, BINARY_START_BYTES + usize::from(rest)).await?;
    parse_binary(&bytes)
}

async fn read_up_to(
    socket: &mut (impl AsyncRead + Unpin),
    bytes: &mut Vec<u8>,
    len: usize,
) -> io::Result<usize> {
    let held = bytes.len();
    bytes.resize(len, 0);
    socket.read_exact(&mut bytes[held..]).await
}

fn parse_text(line: &[u8]) -> Result<Header, Fault> {
    let header = v1::Header::try_from(line).map_err(|error| Fault::Malformed(error.to_string()))?;
    let client = match header.addresses {
        v1::Addresses::Tcp4(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Tcp6(addresses) => Some(addresses.source_address.into()),
        v1::Addresses::Unknown => None,
    };
    Ok(Header { client, has_tls: false })
}

fn parse_binary(bytes: &[u8]) -> Result<Header, Fault> {
    let header = v2::Header::try_from(bytes).map_err(|error| Fault::Malformed(error.to_string()))?;
    if header.command == v2::Command::Local {
        return Ok(Header::default());
    }
    let client = match header.addresses {
        v2::Addresses::IPv4(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::IPv6(addresses) => Some(addresses.source_address.into()),
        v2::Addresses::Unix(_) | v2::Addresses::Unspecified => None,
    };
    let ssl = header.tlvs().flatten().find(|field| field.kind == v2::Type::SSL as u8);
    let has_tls = ssl.is_some_and(|ssl| ssl.value.first().is_some_and(|flags| flags & CLIENT_SSL != 0));
    Ok(Header { client, has_tls })
}

#[cfg(test)]
mod tests {
    use super::*;

    const IPV4: &[u8] = &[203, 0, 113, 9, 10, 0, 0, 1, 0x12, 0x67, 0, 25];

    fn binary(command: u8, family: u8, rest: &[u8]) -> Vec<u8> {
        [v2::PROTOCOL_PREFIX, &[command, family, 0, rest.len() as u8], rest].concat()
    }

    #[tokio::test]
    async fn a_header_is_read_to_its_end_and_no_further() {
        let with_ssl =
            |flags| binary(0x21, 0x11, &[IPV4, &[4, 0, 1, 0, 0x20, 0, 5, flags, 0, 0, 0, 0]].concat());
        let cases = [
            (b"PROXY TCP4 203.0.113.9 10.0.0.1 4711 25\r\n".to_vec(), Some("203.0.113.9"), false),
            (b"PROXY TCP6 2001:db8::9 ::1 4711 25\r\n".to_vec(), Some("2001:db8::9"), false),
            (b"PROXY UNKNOWN\r\n".to_vec(), None, false),
            (binary(0x21, 0x11, IPV4), Some("203.0.113.9"), false),
            (with_ssl(1), Some("203.0.113.9"), true),
            (with_ssl(0), Some("203.0.113.9"), false),
            (binary(0x20, 0x11, IPV4), None, false),
            (binary(0x20, 0, &[]), None, false),
        ];
        for (header, client, has_tls) in cases {
            let mut sent = &[&header[..], b"EHLO"].concat()[..];
            let client = client.map(|client| client.parse().unwrap());
            assert_eq!(read(&mut sent).await.unwrap(), Header { client, has_tls });
            assert_eq!(sent, b"EHLO");
            for cut in 0..header.len() {
                assert!(matches!(read(&mut &header[..cut]).await, Err(Fault::Closed)), "{cut}");
            }
        }
    }

    #[tokio::test]
    async fn anything_else_is_refused() {
        assert!(matches!(read(&mut &b"GET / HTTP/1.1\r\n"[..]).await, Err(Fault::Absent)));
        let cases = [
            b"PROXY TCP4 203.0.113.9\r\n".to_vec(),
            b"PROXY TCP4 2001:db8::9 ::1 4711 25\r\n".to_vec(),
            b"PROXY TCP4 203.0.113.9 10.0.0.1 4711 25\n".to_vec(),
            "PROXY UNKNOWN \r\u{e9}\n".into(),
            [b"PROXY UNKNOWN ", &[b'x'; 200][..]].concat(),
            binary(0x21, 0x21, IPV4),
            binary(0x31, 0x11, IPV4),
        ];
        for header in cases {
            assert!(matches!(read(&mut &header[..]).await, Err(Fault::Malformed(_))), "{header:?}");
        }
    }
}
