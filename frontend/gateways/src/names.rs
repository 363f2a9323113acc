//! Clients' ids as names in the drive.

use std::fmt::Write;

use penncloud_common::Result;
use penncloud_common::names::{Path, comparable};

/// A folder at the top of a drive.
pub fn top_folder(name: &str) -> Path {
    name.parse().expect("a gateway's folder has a plain name")
}

/// The path of any id within `folder`. Different ids give different paths, and none leads out.
pub fn child(folder: &Path, id: &[u8]) -> Result<Path> {
    let name = escape(id, |letter| matches!(id, b"." | b"..") && letter == '.');
    // The drive takes two spellings of an accent for one name, and these protocols do not.
    folder.child(&if comparable(&name) == name { name } else { escape(id, |letter| !letter.is_ascii()) })
}

fn escape(id: &[u8], also: impl Fn(char) -> bool) -> String {
    let mut name = String::with_capacity(id.len());
    let hex = |name: &mut String, bytes: &[u8]| bytes.iter().for_each(|byte| _ = write!(name, "%{byte:02X}"));
    for chunk in id.utf8_chunks() {
        for letter in chunk.valid().chars() {
            if matches!(letter, '/' | '\\' | '%') || letter.is_ascii_control() || also(letter) {
                hex(&mut name, letter.encode_utf8(&mut [0; 4]).as_bytes());
            } else {
                name.push(letter);
            }
        }
        hex(&mut name, chunk.invalid());
    }
    name
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn any_id_is_one_name_that_gives_the_id_back() {
        let (folder, mut random) = (top_folder("top"), fastrand::Rng::with_seed(1));
        let parts: [&[u8]; 10] =
            [b".", b"/", b"\\", b"%", b"2F", b"\0", b"\xff", b"e", "\u{301}".as_bytes(), "é".as_bytes()];
        for _ in 0..5000 {
            let id = (0..random.usize(1..6))
                .flat_map(|_| parts[random.usize(..parts.len())].to_vec())
                .collect::<Vec<_>>();
            let path = child(&folder, &id).unwrap();
            assert_eq!(path.parent(), folder);
            let stored = comparable(path.name());
            assert_eq!(percent_encoding::percent_decode_str(&stored).collect::<Vec<_>>(), id);
        }
    }
}
