//! Tells text from other bytes, and reads it in whatever encoding it was saved.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use penncloud_common::units::KIB;

const SAMPLE_BYTES: usize = 64 * KIB;
const ESCAPE: u8 = 0x1b;

/// `None` if it is not text. Unless `is_whole`, the bytes may end within a character.
pub fn decode(bytes: &[u8], is_whole: bool) -> Option<String> {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding);
    let mut decoder = marked.or_else(|| guess(bytes))?.new_decoder_with_bom_removal();
    let mut text = String::with_capacity(decoder.max_utf8_buffer_length(bytes.len())?);
    let _ = decoder.decode_to_string(bytes, &mut text, is_whole);
    // Logs hold colours, and old files form feeds and an end mark.
    let is_odd = |letter: &char| letter.is_control() && !"\t\n\r\x0c\x1a\x1b".contains(*letter);
    (text.chars().filter(is_odd).count() * 100 <= text.len()).then_some(text)
}

/// The encoding of text that has no byte-order mark.
pub(crate) fn guess(bytes: &[u8]) -> Option<&'static Encoding> {
    if bytes.contains(&0) {
        return unmarked_utf16(bytes);
    }
    let is_utf8 = str::from_utf8(bytes).map_or_else(|error| is_only_cut(bytes, error), |_| true);
    // ISO-2022-JP is ASCII with escapes.
    let has_escapes = bytes.is_ascii() && bytes.contains(&ESCAPE);
    Some(if !has_escapes && (is_utf8 || is_mostly_utf8(bytes)) { UTF_8 } else { detect(bytes, false) })
}

/// The encoding of text that is not UTF-8. Unless `is_whole`, the bytes may end within a character.
pub(crate) fn detect(bytes: &[u8], is_whole: bool) -> &'static Encoding {
    let plain = bytes.iter().take_while(|&&byte| byte.is_ascii() && byte != ESCAPE).count();
    let sample = &bytes[..bytes.len().min(plain + SAMPLE_BYTES)];
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Allow);
    detector.feed(sample, is_whole && sample.len() == bytes.len());
    let guess = detector.guess(None, Utf8Detection::Deny);
    // One or two accents tell too little, and most such text is from Western Europe.
    let is_telling = sample.iter().filter(|byte| !byte.is_ascii()).count() > 2;
    if is_telling || !guess.is_single_byte() { guess } else { WINDOWS_1252 }
}

fn is_only_cut(bytes: &[u8], error: std::str::Utf8Error) -> bool {
    error.error_len().is_none() && (bytes.len() > SAMPLE_BYTES || !bytes[..error.valid_up_to()].is_ascii())
}

/// UTF-8 that was cut or damaged in places. Legacy text in other scripts holds some by chance.
pub(crate) fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut damaged) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().bytes().filter(|byte| !byte.is_ascii()).count();
        damaged += usize::from(!chunk.invalid().is_empty());
    }
    sound >= 4 * damaged
}

/// Spaces, digits and line ends have their zero byte always on the same side.
pub(crate) fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let zeros = |side: usize| bytes.iter().skip(side).step_by(2).filter(|&&byte| byte == 0).count();
    let dominates = |one: usize, other: usize| one * 20 >= bytes.len() && other * 10 < one;
    match (zeros(0), zeros(1)) {
        (even, odd) if dominates(odd, even) => Some(UTF_16LE),
        (even, odd) if dominates(even, odd) => Some(UTF_16BE),
        _ => None,
    }
}
