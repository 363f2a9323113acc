//! Text as it is compared when a person looks for something. A change here needs a new format of the search index.

use unicode_normalization::UnicodeNormalization;

/// Without case, accents and differences of width.
pub fn fold(text: &str) -> String {
    if text.is_ascii() {
        return text.to_ascii_lowercase();
    }
    let mut folded = String::with_capacity(text.len());
    for character in text.nfkd().filter(|&character| !is_ignored(character)).flat_map(char::to_lowercase) {
        match plain_spelling(character) {
            Some(spelling) => folded.push_str(spelling),
            None => folded.push(character),
        }
    }
    // Puts Hangul syllables and voiced kana together again.
    folded.nfc().collect()
}

/// Accents, Hebrew and Arabic vowel signs, variation selectors, and what is invisible inside a word.
fn is_ignored(character: char) -> bool {
    matches!(character, '\u{300}'..='\u{36f}' | '\u{5b0}'..='\u{5bd}' | '\u{64b}'..='\u{652}' | '\u{fe00}'..='\u{fe0f}')
        || matches!(character, '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{2060}' | '\u{feff}')
}

/// For letters that Unicode does not decompose.
fn plain_spelling(letter: char) -> Option<&'static str> {
    Some(match letter {
        'ß' => "ss",
        'æ' => "ae",
        'œ' => "oe",
        'þ' => "th",
        'ø' => "o",
        'đ' | 'ð' => "d",
        'ħ' => "h",
        'ı' => "i",
        'ł' => "l",
        'ς' => "σ",
        _ => return None,
    })
}
