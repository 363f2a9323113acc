//! The order in which people expect names: `a2` before `A10`, and `é` beside `e`.
//!
//! The result is part of an entry's key on disk, so it must never change. It therefore folds only Latin,
//! Greek and Cyrillic letters, whose case and decomposition Unicode has long since fixed.

use unicode_normalization::char::decompose_canonical;

const FOLDED_BELOW: char = '\u{530}';
const ACCENTS: std::ops::RangeInclusive<char> = '\u{300}'..='\u{36f}';

/// `name` is in NFC. The key has no NUL.
pub fn sort_key(name: &str) -> Vec<u8> {
    let folded = fold(name);
    let mut key = Vec::with_capacity(folded.len() + 4);
    for run in folded.as_bytes().chunk_by(|one, next| one.is_ascii_digit() == next.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            // Longer numbers are greater, once their leading zeros are gone.
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            key.extend([b'0', u8::try_from(digits.len() + 1).unwrap_or(u8::MAX)]);
            key.extend(digits);
        } else {
            // Below the space, so that `report.pdf` comes before `report (2).pdf`.
            key.extend(run.iter().map(|&byte| if byte == b'.' { 1 } else { byte }));
        }
    }
    key
}

/// Without case and accents.
fn fold(name: &str) -> String {
    if name.is_ascii() {
        return name.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(name.len());
    for character in name.chars() {
        if character >= FOLDED_BELOW && !('\u{1e00}'..='\u{1fff}').contains(&character) {
            folded.push(character);
            continue;
        }
        decompose_canonical(character, |part| {
            if !ACCENTS.contains(&part) {
                // A few old letters gained their other case late, far up in Unicode: those stay as they are.
                folded.push(part.to_lowercase().next().filter(|&lower| lower < FOLDED_BELOW).unwrap_or(part));
            }
        });
    }
    folded
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_sort_as_people_expect() {
        let expected =
            ["2", "010", "a.txt", "a (2).txt", "a2", "A10", "éclair", "Eden", "z", "Яблоко", "ягода", "日本"];
        let mut names = expected;
        names.reverse();
        names.sort_by_key(|name| sort_key(name));
        assert_eq!(names, expected);
    }

    #[test]
    fn the_bytes_on_disk_stay_as_they_are() {
        assert_eq!(sort_key("Été 007.JPG"), b"ete 0\x027\x01jpg");
    }
}
