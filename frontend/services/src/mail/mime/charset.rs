//! Turns bytes into text. A label is a hint: senders leave it out, misspell it, and get it wrong.

use encoding_rs::{EUC_KR, Encoding, ISO_2022_JP, SHIFT_JIS, UTF_8, UTF_16BE, UTF_16LE};
use mail_parser::decoders::charsets::map::charset_decoder;

use super::transfer::from_base64;
use crate::text::{detect, is_mostly_utf8, unmarked_utf16};

const KOREAN_ANNOUNCEMENT: &str = "\x1b$)C";
/// The upper half of code page 437, which neither decoding crate has.
const CP437: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜ¢£¥₧ƒáíóúñÑªº¿⌐¬½¼¡«»░▒▓│┤╡╢╖╕╣║╗╝╜╛┐\
    └┴┬├─┼╞╟╚╔╩╦╠═╬╧╨╤╥╙╘╒╓╫╪┘┌█▄▌▐▀αßΓπΣσµτΦΘΩδ∞φε∩≡±≥≤⌠⌡÷≈°∙·√ⁿ²■\u{a0}";

pub fn text(bytes: &[u8], label: Option<&str>) -> String {
    let label = label.unwrap_or_default().to_ascii_lowercase();
    let label = label.split([' ', '(', ',', '*']).next().unwrap_or_default().trim_matches(['"', '\'']);
    let labelled = Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or_else(|| encoding(label));
    let decode = |encoding: &'static Encoding| encoding.decode(bytes).0.into_owned();
    match (str::from_utf8(bytes), labelled) {
        (utf8, Some(wide))
            if [UTF_16LE, UTF_16BE].contains(&wide) && (utf8.is_err() || bytes.contains(&0)) =>
        {
            // Without a mark, plain `utf-16` comes in either order.
            decode(unmarked_utf16(bytes).filter(|_| label == "utf-16").unwrap_or(wide))
        }
        (Ok(text), _) if text.is_ascii() => from_seven_bits(text, label),
        (Ok(text), Some(legacy)) if is_utf8_by_chance(text, legacy) => decode(legacy),
        (Ok(_), _) => decode(UTF_8),
        (_, Some(legacy)) if legacy != UTF_8 && legacy != ISO_2022_JP => decode(legacy),
        _ if is_mostly_utf8(bytes) => decode(UTF_8),
        _ if label.ends_with("437") => from_cp437(bytes),
        _ if label.ends_with("850")
            && let Some(decode) = charset_decoder(label.as_bytes()) =>
        {
            decode(bytes)
        }
        _ => decode(detect(bytes, true)),
    }
}

/// `None` also for ASCII, which says nothing about the bytes beyond it.
fn encoding(label: &str) -> Option<&'static Encoding> {
    let known = |label: &str| Encoding::for_label_no_replacement(label.as_bytes());
    match label {
        _ if label.contains("ascii") || label.starts_with("ansi_x3") || label == "x-user-defined" => None,
        _ if label.starts_with("ks_c_5601") || label.ends_with("949") || label == "uhc" => Some(EUC_KR),
        "cp932" => Some(SHIFT_JIS),
        "cp936" => known("gbk"),
        "cp950" => known("big5"),
        _ => known(label)
            .or_else(|| known(&label.replace('_', "-")))
            .or_else(|| known(&label.replace('-', ""))),
    }
}

/// A few Chinese, Japanese or Korean characters can pass for UTF-8, but only for its two-byte letters.
fn is_utf8_by_chance(text: &str, labelled: &'static Encoding) -> bool {
    !labelled.is_single_byte()
        && labelled.is_ascii_compatible()
        && text.chars().all(|c| c.len_utf8() <= 2)
        && labelled.decode_without_bom_handling_and_without_replacement(text.as_bytes()).is_some()
}

fn from_cp437(bytes: &[u8]) -> String {
    let table: Vec<char> = ('\0'..='\x7f').chain(CP437.chars()).collect();
    bytes.iter().map(|&byte| table[usize::from(byte)]).collect()
}

/// ASCII, or one of the encodings that hide in it.
fn from_seven_bits(text: &str, label: &str) -> String {
    if label.ends_with("utf-7") || label == "utf7" {
        from_utf7(text)
    } else if label == "iso-2022-kr" || text.contains(KOREAN_ANNOUNCEMENT) {
        from_iso_2022_kr(text)
    } else if ["\x1b$B", "\x1b$@", "\x1b(I", "\x1b(J", "\x1b(B"].iter().any(|escape| text.contains(escape)) {
        // Joined pieces switch to ASCII and straight back, which the decoder takes for an attack.
        let joined = text.replace("\x1b(B\x1b", "\x1b").replace("\x1b(J\x1b", "\x1b");
        ISO_2022_JP.decode(joined.as_bytes()).0.into_owned()
    } else {
        text.to_owned()
    }
}

/// RFC 2152. mail-parser's decoder loses the character after each run.
fn from_utf7(mut rest: &str) -> String {
    let mut text = String::new();
    while let Some((plain, shifted)) = rest.split_once('+') {
        text.push_str(plain);
        let end = shifted.find(|c: char| !c.is_ascii_alphanumeric() && c != '+' && c != '/');
        let (digits, after) = shifted.split_at(end.unwrap_or(shifted.len()));
        let units = from_base64(digits.as_bytes());
        text.push_str(if digits.is_empty() { "+" } else { "" });
        text.push_str(&UTF_16BE.decode_without_bom_handling(&units[..units.len() / 2 * 2]).0);
        rest = after.strip_prefix('-').unwrap_or(after);
    }
    text + rest
}

/// RFC 1557: EUC-KR without its high bits, between "shift out" and "shift in".
fn from_iso_2022_kr(text: &str) -> String {
    let (mut bytes, mut is_shifted) = (Vec::new(), false);
    for byte in text.replace("\x1b$)C", "").bytes() {
        match byte {
            0x0e | 0x0f => is_shifted = byte == 0x0e,
            _ => bytes.push(if is_shifted && byte > b' ' { byte | 0x80 } else { byte }),
        }
    }
    EUC_KR.decode(&bytes).0.into_owned()
}

#[cfg(test)]
mod tests {
    use encoding_rs::{GBK, KOI8_R, WINDOWS_1251, WINDOWS_1252};

    use super::*;

    #[test]
    fn a_missing_or_false_label_is_made_up_for() {
        for (words, encoding) in [
            ("Привет, как твои дела? Увидимся завтра.", WINDOWS_1251),
            ("Привет, как твои дела? Увидимся завтра.", KOI8_R),
            ("火曜日の午後はいかがでしょうか。", SHIFT_JIS),
            ("火曜日の午後はいかがでしょうか。", ISO_2022_JP),
            ("我们明天下午在图书馆见面，好吗？", GBK),
            ("내일 오후에 도서관에서 만나요.", EUC_KR),
            ("Grüße aus Köln", WINDOWS_1252),
        ] {
            for label in ["", "x-unknown", "us-ascii", "utf-8", encoding.name()] {
                assert_eq!(text(&encoding.encode(words).0, Some(label)), words, "{label}");
            }
        }
    }

    #[test]
    fn rare_encodings_are_read() {
        assert_eq!(
            text(b"1 +- 1, +ZeVnLIqe- A+ImIDkQ. +AOk", Some("unicode-1-1-utf-7")),
            "1 + 1, 日本語 A≢Α. é"
        );
        assert_eq!(text(b"\x1b$)C\x0e>H3g\x0f!", Some("ISO-2022-KR")), "안녕!");
        assert_eq!(text(b"\xff\xfeh\0\xe9\0", Some("utf-16")), "hé");
        assert_eq!(text(b"\0h\0\xe9", Some("utf-16")), "hé");
        assert_eq!(text(b"\xc4\xa3", Some("gb2312")), "模");
        assert_eq!(text(b"caf\x82", Some("cp850")), "café");
        assert_eq!(text(b"\xe6\x97\xa5\xe6\x9c\xac\xe8", None), "日本\u{fffd}");
    }
}
