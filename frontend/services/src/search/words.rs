//! The words of a text, the same for the index and for a query. A change here needs a new index format.

use penncloud_common::spelling::fold;
use unicode_normalization::char::is_combining_mark;

/// A longer run of letters is encoded data, and only its start is kept.
const MAX_WORD_BYTES: usize = 64;

/// Without case and accents. In scripts that put no space between words, each character is a word, so that
/// any run of them can be found as a phrase.
pub fn words(text: &str) -> Vec<String> {
    let (mut words, mut word) = (Vec::new(), String::new());
    for character in fold(text).chars().chain([' ']) {
        let is_letter = character.is_alphanumeric() || is_combining_mark(character);
        if is_letter && !is_unspaced(character) {
            word.extend(Some(character).filter(|_| word.len() < MAX_WORD_BYTES));
            continue;
        }
        words.extend(Some(std::mem::take(&mut word)).filter(|word| !word.is_empty()));
        words.extend(is_letter.then(|| character.to_string()));
    }
    words
}

/// Thai, Lao, Burmese, Khmer, kana and Han; and Hangul, whose words carry their particles.
fn is_unspaced(letter: char) -> bool {
    matches!(
        u32::from(letter),
        0xe00..=0xeff | 0x1000..=0x109f | 0x1780..=0x17ff | 0x3005..=0x30ff | 0x3400..=0x9fff | 0xac00..=0xd7af
            | 0xf900..=0xfaff | 0x20000..=0x3ffff
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_word_meet() {
        for (one, other) in [
            ("Résumé", "RE\u{301}SUME"),
            ("Straße Søren Łódź", "STRASSE soren lodz"),
            ("İSTANBUL ΟΔΌΣ", "ıstanbul οδος"),
            ("ＡＢＣ１ ｶﾞｲﾄﾞ", "abc1 ガイド"),
            ("in\u{ad}voice", "invoice"),
        ] {
            assert_eq!(words(one), words(other));
        }
        assert_ne!(words("ガ"), words("カ"));
        assert_eq!(
            words("iPhone15の会議, a@b.c हिन्दी"),
            ["iphone15", "の", "会", "議", "a", "b", "c", "हिन्दी"]
        );
    }
}
