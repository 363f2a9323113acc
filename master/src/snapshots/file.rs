//! A snapshot's bytes: `"PCLDSNAP" | format u32 | cluster 16`, and then one LZ4 frame that holds the pieces
//! of every row. The node that keeps the file has the checksum of the whole in its name.

use std::io::{self, BufRead, Read, Write};

use bytes::Bytes;
use lz4_flex::frame::{FrameDecoder, FrameEncoder};
use penncloud_common::ids::ClusterId;
use penncloud_common::units::MIB;

use crate::table::dump::{HEAD_BYTES, Piece};

const MAGIC: [u8; 8] = *b"PCLDSNAP";
const PART_BYTES: usize = 2 * MIB;
const IN_MEMORY: &str = "writing to memory does not fail";

fn label(cluster: ClusterId) -> Vec<u8> {
    [&MAGIC[..], &crate::FORMAT.to_le_bytes(), cluster.0.as_bytes()].concat()
}

pub struct Writer(FrameEncoder<Vec<u8>>);

impl Writer {
    pub fn new(cluster: ClusterId) -> Self {
        Self(FrameEncoder::new(label(cluster)))
    }

    /// Returns the file's next part, once there is enough for one.
    pub fn push(&mut self, piece: &Piece) -> Option<Bytes> {
        self.0.write_all(&piece.encode()).expect(IN_MEMORY);
        (self.0.get_ref().len() >= PART_BYTES).then(|| std::mem::take(self.0.get_mut()).into())
    }

    /// Returns the last part.
    pub fn finish(self) -> Bytes {
        self.0.finish().expect(IN_MEMORY).into()
    }
}

pub struct Reader<R: Read>(FrameDecoder<R>);

impl<R: Read> Reader<R> {
    pub fn open(mut file: R, cluster: ClusterId) -> io::Result<Self> {
        let expected = label(cluster);
        let mut found = vec![0; expected.len()];
        file.read_exact(&mut found)?;
        if found != expected {
            return Err(io::Error::other("it is of another cluster or another version of PennCloud"));
        }
        Ok(Self(FrameDecoder::new(file)))
    }

    pub fn next(&mut self) -> io::Result<Option<Piece>> {
        if self.0.fill_buf()?.is_empty() {
            return Ok(None);
        }
        let mut head = [0; HEAD_BYTES];
        self.0.read_exact(&mut head)?;
        let mut bytes = head.to_vec();
        bytes.resize(HEAD_BYTES + Piece::body_len(&head).map_err(io::Error::other)?, 0);
        self.0.read_exact(&mut bytes[HEAD_BYTES..])?;
        Piece::decode(&bytes).map(Some).map_err(io::Error::other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::RowId;

    #[test]
    fn pieces_come_back_from_parts_of_a_bounded_size() {
        let piece = |version| {
            let mut value = vec![0; MIB];
            fastrand::Rng::with_seed(version).fill(&mut value[..MIB / 2]);
            Piece { row: RowId::Groups, version, cells: vec![(vec![1], value.into())], is_last: true }
        };
        let cluster = ClusterId::generate();
        let mut writer = Writer::new(cluster);
        let mut parts: Vec<_> = (0..12).filter_map(|version| writer.push(&piece(version))).collect();
        parts.push(writer.finish());
        assert!(parts.len() > 1 && parts.iter().all(|part| part.len() < 2 * PART_BYTES));

        let file = parts.concat();
        assert!(file.len() < 7 * MIB);
        let mut reader = Reader::open(&file[..], cluster).unwrap();
        assert!((0..12).all(|version| reader.next().unwrap() == Some(piece(version))));
        assert_eq!(reader.next().unwrap(), None);
        assert!(Reader::open(&file[..], ClusterId::generate()).is_err());
    }
}
