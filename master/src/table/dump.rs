//! Rows as streams of pieces, for backups and snapshots, and loading such pieces into a table.
//!
//! - A piece is `length of body | CRC-32C of body | body`, the numbers in four bytes each, big end first,
//!   and the body in MessagePack. It holds a run of one row's cells, in key order.
//! - All the pieces of a row come from one view of it. Every row has at least one.
//! - Cells that mean nothing to a later table are left out: see [`is_worth_keeping`].

use bytes::Bytes;
use penncloud_common::ids::AccountId;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_bytes::{ByteBuf, Bytes as ByteSlice};

use super::keys::{ACCOUNT_ROWS, NAME_ROWS};
use super::{RowId, Tag, damaged};
use crate::engine::{Commit, CommitOutcome, Direction, Engine, KeyBytes, RowView};
use crate::receipts::Keep;

/// A piece ends with the cell that takes it past this.
const PIECE_BYTES: usize = MIB;
/// Leaves room for the largest cell: that of a file with the most blobs.
pub const MAX_PIECE_BYTES: usize = 16 * MIB;
/// What comes before a piece's body.
pub const HEAD_BYTES: usize = 8;
const CELLS_PER_SCAN: usize = 256;
const MAX_COMMIT_ATTEMPTS: usize = 64;

/// Sessions, locks and retries end with the table that knew them, as do the notes of its keeper.
pub fn is_worth_keeping(key: &[u8]) -> bool {
    let passing = [Tag::Session, Tag::Lock, Tag::Lockout, Tag::Stray, Tag::Fence];
    !passing.iter().any(|tag| tag.begins(key)) && !key.starts_with(Keep::Briefly.receipts().bytes())
}

/// The rows of every kind that have ever been written, in order. Accounts come first.
pub async fn rows(engine: &dyn Engine, after: Option<&RowId>, limit: usize) -> Result<Vec<RowId>> {
    let start = after.map_or(Vec::new(), |row| [row.bytes(), vec![0]].concat());
    let keys = engine.rows(start..vec![u8::MAX], limit).await?;
    keys.iter()
        .map(|key| RowId::from_bytes(key).ok_or_else(|| damaged("a row is of no known kind")))
        .collect()
}

/// All of [`rows`], a page at a time.
pub struct Rows<'a> {
    engine: &'a dyn Engine,
    page: std::vec::IntoIter<RowId>,
    last: Option<RowId>,
}

impl<'a> Rows<'a> {
    pub fn new(engine: &'a dyn Engine) -> Self {
        Self { engine, page: Vec::new().into_iter(), last: None }
    }

    pub async fn next(&mut self) -> Result<Option<RowId>> {
        if self.page.len() == 0 {
            self.page = rows(self.engine, self.last.as_ref(), CELLS_PER_SCAN).await?.into_iter();
        }
        Ok(self.page.next().inspect(|row| self.last = Some(row.clone())))
    }
}

impl RowId {
    pub fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let (&kind, rest) = bytes.split_first()?;
        let number = || rest.try_into().ok().map(u64::from_be_bytes);
        let row = match kind {
            ACCOUNT_ROWS => number().map(AccountId).map(Self::Account),
            NAME_ROWS => str::from_utf8(rest).ok()?.parse().ok().map(Self::Name),
            _ => number().map(Self::Group),
        };
        let system = [
            Self::Servers,
            Self::Groups,
            Self::Outboxes,
            Self::Lockouts,
            Self::Restore,
            Self::Arrival,
            Self::Vault,
            Self::Counters,
        ];
        row.into_iter().chain(system).find(|row| row.bytes() == bytes)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub struct Piece {
    pub row: RowId,
    /// Of the view that it was read from.
    pub version: u64,
    pub cells: Vec<(KeyBytes, Bytes)>,
    pub is_last: bool,
}

#[derive(Serialize, Deserialize)]
struct Body<B> {
    row: B,
    version: u64,
    cells: Vec<(B, B)>,
    is_last: bool,
}

impl Piece {
    pub fn encode(&self) -> Bytes {
        let Self { version, is_last, .. } = *self;
        let cells =
            self.cells.iter().map(|(key, value)| (ByteSlice::new(key), ByteSlice::new(value))).collect();
        let (row, mut bytes) = (self.row.bytes(), vec![0; HEAD_BYTES]);
        rmp_serde::encode::write(&mut bytes, &Body { row: ByteSlice::new(&row), version, cells, is_last })
            .expect("a piece is plain data");
        let (head, body) = bytes.split_at_mut(HEAD_BYTES);
        head[..4].copy_from_slice(&(body.len() as u32).to_be_bytes());
        head[4..].copy_from_slice(&crc32c::crc32c(body).to_be_bytes());
        bytes.into()
    }

    /// How many bytes follow this head.
    pub fn body_len(head: &[u8; HEAD_BYTES]) -> Result<usize> {
        let len = u32::from_be_bytes([head[0], head[1], head[2], head[3]]) as usize;
        if HEAD_BYTES + len <= MAX_PIECE_BYTES { Ok(len) } else { Err(unreadable()) }
    }

    /// `bytes` is exactly one piece, with its head.
    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let (head, body) = bytes.split_first_chunk().ok_or_else(unreadable)?;
        if Self::body_len(head)? != body.len() || head[4..] != crc32c::crc32c(body).to_be_bytes() {
            return Err(unreadable());
        }
        let Body::<ByteBuf> { row, version, cells, is_last } =
            rmp_serde::from_slice(body).map_err(|_| unreadable())?;
        let cells = cells.into_iter().map(|(key, value)| (key.into_vec(), value.into_vec().into())).collect();
        Ok(Self { row: RowId::from_bytes(&row).ok_or_else(unreadable)?, version, cells, is_last })
    }
}

fn unreadable() -> Error {
    Error::bad_request("a piece of a row is damaged")
}

/// One view of a row, read piece by piece.
pub struct Pieces {
    row: RowId,
    view: Box<dyn RowView>,
    /// Where the next piece starts; `None` after the last.
    start: Option<KeyBytes>,
}

impl Pieces {
    pub async fn open(engine: &dyn Engine, row: &RowId) -> Result<Self> {
        Ok(Self { row: row.clone(), view: engine.view(&row.bytes()).await?, start: Some(Vec::new()) })
    }

    pub async fn next(&mut self) -> Result<Option<Piece>> {
        let Some(mut start) = self.start.clone() else { return Ok(None) };
        let (mut cells, mut bytes) = (Vec::new(), 0);
        let is_last = 'filling: loop {
            let page =
                self.view.scan(start.clone()..vec![u8::MAX], Direction::Ascending, CELLS_PER_SCAN).await?;
            if page.is_empty() {
                break true;
            }
            for (key, value) in page {
                if bytes >= PIECE_BYTES {
                    break 'filling false;
                }
                start = [&key[..], &[0]].concat();
                if is_worth_keeping(&key) {
                    bytes += key.len() + value.len();
                    cells.push((key, value));
                }
            }
            tokio::task::yield_now().await;
        };
        self.start = (!is_last).then_some(start);
        Ok(Some(Piece { row: self.row.clone(), version: self.view.version(), cells, is_last }))
    }
}

/// Adds a piece's cells to its row, in one commit. The last piece leaves the row at `version`, unless
/// it has got that far already; every commit moves it on by at least one.
pub async fn load(engine: &dyn Engine, piece: Piece, version: u64) -> Result<()> {
    let cells = piece.cells.into_iter().map(|(key, value)| (key, Some(value))).collect();
    write(engine, &piece.row, cells, if piece.is_last { version } else { 0 }).await
}

/// Removes all of a row's cells, in bounded commits.
pub async fn clear(engine: &dyn Engine, row: &RowId) -> Result<()> {
    let mut start = Vec::new();
    loop {
        let view = engine.view(&row.bytes()).await?;
        let page = view.scan(start..vec![u8::MAX], Direction::Ascending, 16 * CELLS_PER_SCAN).await?;
        let Some((last, _)) = page.last() else { return Ok(()) };
        start = last.clone();
        write(engine, row, page.into_iter().map(|(key, _)| (key, None)).collect(), 0).await?;
    }
}

/// One commit, which leaves the row at `least_version` or a later one.
pub async fn write(
    engine: &dyn Engine,
    row: &RowId,
    cells: Vec<(KeyBytes, Option<Bytes>)>,
    least_version: u64,
) -> Result<()> {
    let mut last_seen = engine.last_seen(&row.bytes());
    for _ in 0..MAX_COMMIT_ATTEMPTS {
        let present = match last_seen.take() {
            Some(view) => view.version(),
            None => engine.view(&row.bytes()).await?.version(),
        };
        let versions = present..least_version.max(present + 1);
        let commit = Commit { row: row.bytes(), versions, cells: cells.clone() };
        if engine.commit(commit).await? == CommitOutcome::Durable {
            return Ok(());
        }
    }
    Err(Error::unavailable("the row keeps changing"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::testing::TestTable;

    const ROW: RowId = RowId::Account(AccountId(7));

    fn cell(tag: Tag, number: u32, len: usize) -> (KeyBytes, Bytes) {
        ([&[tag as u8][..], &number.to_be_bytes()].concat(), vec![number as u8; len].into())
    }

    async fn fill(engine: &dyn Engine, row: RowId, cells: Vec<(KeyBytes, Bytes)>, version: u64) {
        load(engine, Piece { row, version, cells, is_last: true }, version).await.unwrap();
    }

    async fn drain(mut pieces: Pieces) -> Vec<Piece> {
        let mut all = Vec::new();
        while let Some(piece) = pieces.next().await.unwrap() {
            all.push(piece);
        }
        all
    }

    #[tokio::test]
    async fn a_row_travels_in_bounded_pieces_as_it_was_when_they_were_opened() {
        let (from, to) = (TestTable::new().await, TestTable::new().await);
        let (from, to) = (from.table.engine(), to.table.engine());
        let kept: Vec<_> = (0..700).map(|number| cell(Tag::Entry, number, 4000)).collect();
        let passing = [Tag::Session, Tag::Receipt, Tag::Stray, Tag::Lock].map(|tag| cell(tag, 0, 1));
        fill(from, ROW, [&kept[..], &passing].concat(), 40).await;
        let pieces = Pieces::open(from, &ROW).await.unwrap();
        clear(from, &ROW).await.unwrap();

        let pieces = drain(pieces).await;
        assert_eq!(pieces.iter().map(|piece| piece.is_last).collect::<Vec<_>>(), [false, false, true]);
        for piece in pieces {
            let bytes = piece.encode();
            assert!(bytes.len() < PIECE_BYTES + 8000);
            load(to, Piece::decode(&bytes).unwrap(), piece.version).await.unwrap();
        }
        let loaded = to.view(&ROW.bytes()).await.unwrap();
        assert_eq!(loaded.version(), 40);
        assert_eq!(loaded.scan(vec![0]..vec![u8::MAX], Direction::Ascending, 9999).await.unwrap(), kept);
        let emptied = drain(Pieces::open(from, &ROW).await.unwrap()).await;
        assert_eq!(emptied, [Piece { row: ROW, version: 41, cells: Vec::new(), is_last: true }]);
    }

    #[test]
    fn a_piece_that_is_changed_or_cut_short_is_refused() {
        let bytes =
            Piece { row: ROW, version: 1, cells: vec![cell(Tag::Entry, 1, 9)], is_last: true }.encode();
        for at in 0..bytes.len() {
            let mut changed = bytes.to_vec();
            changed[at] ^= 1;
            assert!(Piece::decode(&changed).is_err() && Piece::decode(&bytes[..at]).is_err(), "{at}");
        }
    }

    #[tokio::test]
    async fn rows_of_every_kind_are_listed() {
        let test = TestTable::new().await;
        let engine = test.table.engine();
        let name = RowId::Name("ann".parse().unwrap());
        let all =
            [ROW, RowId::Group(3), name, RowId::Groups, RowId::Lockouts, RowId::Outboxes, RowId::Servers];
        for row in &all {
            fill(engine, row.clone(), Vec::new(), 1).await;
        }
        assert_eq!(rows(engine, None, 99).await.unwrap(), all);
        assert_eq!(rows(engine, Some(&all[1]), 2).await.unwrap(), all[2..4]);
    }
}
