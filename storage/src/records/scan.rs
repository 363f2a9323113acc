//! Finds the records of a file that may be damaged anywhere. It only reads.

use std::ops::Range;

use penncloud_common::units::KIB;

use super::{HEADER_BYTES, Header, RECORD_MAGIC, record_bytes};
use crate::disk::File;

const SEARCH_BYTES: u64 = 64 * KIB as u64;

#[derive(Default)]
pub struct Scan {
    /// By offset. Those whose content is damaged are among them, since their other blocks can be read.
    pub records: Vec<(u64, Header)>,
    /// What is neither an intact record nor the zeros at the file's end.
    pub flaws: Vec<Range<u64>>,
    /// The offsets of the records whose content is damaged.
    pub flawed: Vec<u64>,
    /// Where the last intact record ends.
    pub end: u64,
    /// Whether the disk refused a read, so that a flaw may hide good records.
    pub has_unread: bool,
}

pub fn scan(file: &dyn File, stamp: u64, range: Range<u64>) -> Scan {
    let mut scanner =
        Scanner { file, stamp, size: range.end, scan: Scan { end: range.start, ..Scan::default() } };
    let mut offset = range.start;
    while offset < range.end {
        offset = match Header::decode(&scanner.read(offset, HEADER_BYTES as u64), stamp, offset) {
            Some(header) => scanner.check_record(offset, header),
            None => scanner.skip_to_header(offset),
        };
    }
    scanner.scan
}

struct Scanner<'a> {
    file: &'a dyn File,
    stamp: u64,
    size: u64,
    scan: Scan,
}

impl Scanner<'_> {
    /// Returns where the record ends.
    fn check_record(&mut self, offset: u64, header: Header) -> u64 {
        let end = offset + record_bytes(header.len.into());
        let is_intact = end <= self.size
            && (0..header.blocks()).all(|block| {
                let read = header.read_blocks(self.file, offset, block..block + 1);
                self.scan.has_unread |= read.is_err();
                read.is_ok_and(|intact| !intact.is_empty())
            });
        self.scan.records.push((offset, header));
        if is_intact {
            self.scan.end = end;
        } else {
            self.scan.flawed.push(offset);
            self.scan.flaws.push(offset..end.min(self.size));
        }
        end
    }

    /// Returns where the next header is, or the file's size.
    fn skip_to_header(&mut self, start: u64) -> u64 {
        let mut is_blank = true;
        for window in (start..self.size).step_by(SEARCH_BYTES as usize) {
            let bytes = self.read(window, SEARCH_BYTES + HEADER_BYTES as u64);
            if bytes == vec![0; bytes.len()] {
                continue;
            }
            is_blank = false;
            let is_header = |&at: &usize| {
                bytes[at..].starts_with(&RECORD_MAGIC)
                    && Header::decode(&bytes[at..], self.stamp, window + at as u64).is_some()
            };
            // Never at `start`, so that the scan moves on even if a read there fails only now and then.
            if let Some(at) = (usize::from(window == start)..bytes.len()).find(is_header) {
                self.scan.flaws.push(start..window + at as u64);
                return window + at as u64;
            }
        }
        if !is_blank {
            self.scan.flaws.push(start..self.size);
        }
        self.size
    }

    /// What the disk refuses reads as bytes that are neither zeros nor a header.
    fn read(&mut self, offset: u64, most: u64) -> Vec<u8> {
        let len = most.min(self.size - offset) as usize;
        self.file.read(offset, len).unwrap_or_else(|_| {
            self.scan.has_unread = true;
            vec![u8::MAX; len]
        })
    }
}
