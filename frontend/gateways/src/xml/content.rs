//! Stored bytes in a reply: as CDATA if they are text that XML can carry, or else in base64. They are streamed.

use std::io;
use std::ops::Range;

use base64::prelude::{BASE64_STANDARD, Engine};
use penncloud_common::Result;
use penncloud_common::wire::Body;
use penncloud_services::OpenFile;
use tokio::io::{AsyncRead, AsyncWrite};

use super::reply::is_xml_char;
use crate::link::{Link, broke_off};

pub struct Content {
    body: Body,
    is_text: bool,
}

impl Content {
    pub fn base64(body: Body) -> Self {
        Self { body, is_text: false }
    }

    /// Text is read twice, since the form must be chosen before the first byte is sent.
    pub async fn of(file: &OpenFile, range: Range<u64>, as_base64: bool) -> Result<Self> {
        let is_text = !as_base64 && is_text(file.read(range.clone())).await?;
        Ok(Self { body: file.read(range).begun().await?, is_text })
    }

    pub async fn write(mut self, link: &mut Link<impl AsyncRead + AsyncWrite + Unpin>) -> io::Result<()> {
        let (start, end) =
            if self.is_text { ("<ok><![CDATA[", "]]></ok>") } else { ("<ok b64=\"true\">", "</ok>") };
        link.write(start.as_bytes()).await?;
        let (mut brackets, mut unencoded) = (0, Vec::new());
        while let Some(chunk) = self.body.next_chunk().await.map_err(broke_off)? {
            if self.is_text {
                link.write(&within_cdata(&chunk, &mut brackets)).await?;
            } else {
                unencoded.extend_from_slice(&chunk);
                let whole = unencoded.len() - if self.body.is_empty() { 0 } else { unencoded.len() % 3 };
                link.write(BASE64_STANDARD.encode(unencoded.drain(..whole)).as_bytes()).await?;
            }
        }
        link.write(end.as_bytes()).await
    }
}

/// A parser would turn a CR into an LF.
async fn is_text(mut body: Body) -> Result<bool> {
    let mut unchecked = Vec::new();
    while let Some(chunk) = body.next_chunk().await? {
        unchecked.extend_from_slice(&chunk);
        let text = unchecked.utf8_chunks().next().map_or("", |first| first.valid());
        let (checked, is_clean) =
            (text.len(), text.chars().all(|letter| is_xml_char(letter) && letter != '\r'));
        unchecked.drain(..checked);
        // What is left may be the start of a character.
        if !is_clean || unchecked.len() >= 4 {
            return Ok(false);
        }
    }
    Ok(unchecked.is_empty())
}

/// `brackets` counts those that came just before.
fn within_cdata(chunk: &[u8], brackets: &mut u64) -> Vec<u8> {
    let mut text = Vec::with_capacity(chunk.len());
    for &byte in chunk {
        if byte == b'>' && *brackets >= 2 {
            text.extend_from_slice(b"]]><![CDATA[");
        }
        *brackets = if byte == b']' { *brackets + 1 } else { 0 };
        text.push(byte);
    }
    text
}
