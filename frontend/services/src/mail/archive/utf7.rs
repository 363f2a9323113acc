//! Modified UTF-7 (RFC 3501, section 5.1.3), in which IMAP and Maildir++ spell the names of folders.

use base64::Engine;
use base64::engine::general_purpose::{GeneralPurpose, NO_PAD};

const BASE64: GeneralPurpose = GeneralPurpose::new(&base64::alphabet::IMAP_MUTF7, NO_PAD);

pub fn encode_for_imap(name: &str) -> String {
    encode_also(name, &[], false)
}

/// Also encodes the dot, which separates folders, and the backslash. A shielded name has its first character
/// in a run of its own, as no other program writes it.
pub fn encode(name: &str, is_shielded: bool) -> String {
    encode_also(name, &['.', '\\'], is_shielded)
}

fn encode_also(name: &str, special: &[char], is_shielded: bool) -> String {
    let is_plain = |c: char| matches!(c, ' '..='~') && !special.contains(&c);
    let chars: Vec<_> = name.chars().collect();
    let (first, rest) = chars.split_at(usize::from(is_shielded).min(chars.len()));
    let mut runs = rest.chunk_by(|&one, &next| is_plain(one) == is_plain(next));
    // A first character that is encoded anyway takes the next run along.
    let along = if first.iter().any(|&c| !is_plain(c)) { runs.next().unwrap_or_default() } else { &[] };
    let shield = [first, along].into_iter().filter(|run| !run.is_empty()).map(shifted);
    let spell = |run: &[char]| match is_plain(run[0]) {
        true => String::from_iter(run).replace('&', "&-"),
        false => shifted(run),
    };
    shield.chain(runs.map(spell)).collect()
}

fn shifted(run: &[char]) -> String {
    let bytes: Vec<_> = String::from_iter(run).encode_utf16().flat_map(u16::to_be_bytes).collect();
    format!("&{}-", BASE64.encode(bytes))
}

/// `None` if it is not in this encoding.
pub fn decode(name: &str) -> Option<String> {
    let mut runs = name.split('&');
    let mut decoded = runs.next()?.to_owned();
    for run in runs {
        let (digits, plain) = run.split_once('-')?;
        let bytes = BASE64.decode(digits).ok()?;
        let (units, []) = bytes.as_chunks::<2>() else { return None };
        let units: Vec<_> = units.iter().copied().map(u16::from_be_bytes).collect();
        decoded += &if units.is_empty() { "&".to_owned() } else { String::from_utf16(&units).ok()? };
        decoded += plain;
    }
    Some(decoded)
}
