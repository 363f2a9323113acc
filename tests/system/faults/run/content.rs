//! Contents that follow from their numbers, so that a read shows which write it saw and whether it is whole.

use std::sync::LazyLock;

use fastrand::Rng;

use super::history::Outcome;
use crate::harness::noise;

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;
const BLOB_BYTES: usize = 8 * MIB;
const BLOCK_BYTES: usize = 4 * KIB;
const STAMP_BYTES: usize = 16;

static FILLER: LazyLock<Vec<u8>> = LazyLock::new(|| noise(0, BLOCK_BYTES));

/// Each block begins with the version and its own number, so that one from elsewhere shows.
pub fn file(version: u64) -> Vec<u8> {
    let len = Rng::with_seed(version).usize(match version {
        _ if version % 64 == 10 => BLOB_BYTES + 1..BLOB_BYTES + MIB,
        _ if version % 16 == 1 => 64 * KIB..MIB + MIB / 4,
        _ => STAMP_BYTES..2 * BLOCK_BYTES,
    });
    let mut bytes = FILLER.repeat(len.div_ceil(BLOCK_BYTES));
    for (number, block) in (0u64..).zip(bytes.chunks_mut(BLOCK_BYTES)) {
        block[..STAMP_BYTES].copy_from_slice([version, number].map(u64::to_be_bytes).as_flattened());
    }
    bytes.truncate(len);
    bytes
}

pub fn identify_file(bytes: &[u8]) -> Outcome {
    match bytes.first_chunk().copied().map(u64::from_be_bytes) {
        Some(version) if bytes == file(version) => Outcome::Saw(version),
        start => Outcome::Wrong(format!("{} bytes that nobody wrote, starting like {start:?}", bytes.len())),
    }
}

pub fn subject(message: u64) -> String {
    format!("Message {message}")
}

pub fn message_with(subject: &str) -> Option<u64> {
    subject.strip_prefix("Message ")?.parse().ok()
}

/// Its lines end in LF.
pub fn text(message: u64) -> String {
    let lines = if message % 20 == 1 { 3000 } else { 1 + message % 20 };
    (0..lines).map(|line| format!("This is line {line} of message {message}.\n")).collect()
}

pub fn identify_message(subject: &str, read: &str) -> Outcome {
    match message_with(subject) {
        Some(message) if read.trim_end() == text(message).trim_end() => Outcome::Saw(message),
        _ => Outcome::Wrong(format!("'{subject}' has a text that nobody wrote: {read:.100}")),
    }
}
