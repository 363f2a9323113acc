//! A message as IMAP must give it: every line ends in CRLF, and there is no NUL. What is stored stays as it is.

use std::ops::Range;

use bytes::Bytes;
use futures_util::{TryStreamExt, future};
use memchr::{memchr, memchr_iter, memmem};
use penncloud_common::Result;
use penncloud_common::model::{MessageId, MessageInfo};
use penncloud_common::names::UserName;
use penncloud_common::units::KIB;
use penncloud_common::wire::Body;

use super::reading::MAX_PARSED_BYTES;
use super::{Headers, MAX_HEADER_BYTES, Mail, Spool, Spooled, mime, parsing};

/// Nearly every header ends within this.
const USUAL_HEADER_BYTES: usize = 32 * KIB;
/// What stands for a NUL, as in other servers.
const NUL_SUBSTITUTE: u8 = 0x80;

/// How much of a message is needed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Portion {
    Header,
    Whole,
}

/// Goes through a message piece by piece.
#[derive(Default)]
struct LineEnds {
    follows_cr: bool,
}

impl LineEnds {
    /// The places in `piece` of each LF that has no CR before it.
    fn bare<'a>(&mut self, piece: &'a [u8]) -> impl Iterator<Item = usize> + use<'a> {
        let follows_cr = self.follows_cr;
        self.follows_cr = piece.last().map_or(follows_cr, |last| *last == b'\r');
        memchr_iter(b'\n', piece)
            .filter(move |&at| if at == 0 { !follows_cr } else { piece[at - 1] != b'\r' })
    }

    fn mend(&mut self, piece: Bytes) -> Bytes {
        let mut bare = self.bare(&piece).peekable();
        if bare.peek().is_none() && memchr(0, &piece).is_none() {
            return piece.clone();
        }
        let (mut mended, mut start) = (Vec::with_capacity(piece.len() + piece.len() / 16), 0);
        for at in bare {
            mended.extend_from_slice(&piece[start..at]);
            mended.push(b'\r');
            start = at;
        }
        mended.extend_from_slice(&piece[start..]);
        mended.iter_mut().filter(|byte| **byte == 0).for_each(|byte| *byte = NUL_SUBSTITUTE);
        mended.into()
    }
}

pub(super) async fn count_bare_line_ends(mut content: Body) -> Result<u64> {
    let (mut ends, mut count) = (LineEnds::default(), 0);
    while let Some(piece) = content.next_chunk().await? {
        count += ends.bare(&piece).count() as u64;
    }
    Ok(count)
}

pub fn served_size(message: &MessageInfo) -> u64 {
    message.size + message.summary.as_ref().map_or(0, |summary| summary.bare_line_ends)
}

impl Mail<'_> {
    /// Streams `range` of it, clipped to its [`served_size`].
    pub async fn serve(&self, user: &UserName, message: &MessageInfo, range: Range<u64>) -> Result<Body> {
        let (stored, size) = (self.locate(user, message.id).await?, served_size(message));
        let (mut skip, mut left) = (range.start.min(size), range.end.min(size) - range.start.min(size));
        let (length, mut ends) = (left, LineEnds::default());
        let source = if size == message.size {
            (skip, ends.follows_cr) = (0, true);
            stored.read(range)
        } else {
            stored.read(0..range.end)
        };
        let pieces = source.into_chunks().and_then(move |piece| {
            let mut piece = ends.mend(piece);
            skip -= piece.split_to(piece.len().min(skip as usize)).len() as u64;
            piece.truncate(left as usize);
            left -= piece.len() as u64;
            future::ok(piece)
        });
        Ok(Body::arriving(length, pieces))
    }

    /// Gives it to `work`, and keeps what that writes where a slow reader holds no memory.
    pub async fn dissect(
        &self,
        user: &UserName,
        id: MessageId,
        portion: Portion,
        work: impl FnOnce(Bytes) -> Result<Vec<Bytes>> + Send + 'static,
    ) -> Result<Spooled> {
        let (raw, _share) = match portion {
            Portion::Header => (self.header_start(user, id).await?, None),
            Portion::Whole => {
                let stored = self.locate(user, id).await?;
                let share = self.shared.mail.budget.take(2 * stored.info.size).await?;
                (stored.start(MAX_PARSED_BYTES).collect(MAX_PARSED_BYTES).await?, Some(share))
            }
        };
        let mut spool = Spool::default();
        for piece in parsing(raw, move |raw| work(LineEnds::default().mend(raw))).await?? {
            spool.write(&piece).await?;
        }
        Ok(spool.finish())
    }

    pub async fn headers_of(&self, user: &UserName, id: MessageId) -> Result<Headers> {
        let start = self.header_start(user, id).await?;
        parsing(start, |start| mime::headers(&start)).await
    }

    /// The header, and perhaps more.
    async fn header_start(&self, user: &UserName, id: MessageId) -> Result<Bytes> {
        let read = async |limit| self.locate(user, id).await?.start(limit).collect(limit).await;
        let start = read(USUAL_HEADER_BYTES).await?;
        let has_ended = [&b"\n\r\n"[..], b"\n\n"].iter().any(|end| memmem::find(&start, end).is_some());
        if has_ended || start.len() < USUAL_HEADER_BYTES { Ok(start) } else { read(MAX_HEADER_BYTES).await }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn line_ends_are_mended_wherever_the_pieces_are_cut() {
        let raw = Bytes::from_static(b"\na\r\nb\n\nc\r\0\n");
        for cut in 0..=raw.len() {
            let mut ends = LineEnds::default();
            let mended = [ends.mend(raw.slice(..cut)), ends.mend(Bytes::new()), ends.mend(raw.slice(cut..))];
            assert_eq!(mended.concat(), b"\r\na\r\nb\r\n\r\nc\r\x80\r\n", "{cut}");
        }
    }
}
