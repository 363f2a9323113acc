//! Amounts as people read and type them. A kilobyte is 1,024 bytes, however it is spelled.

use std::fmt;
use std::str::FromStr;

pub const KIB: usize = 1024;
pub const MIB: usize = 1024 * KIB;

const PREFIXES: [char; 5] = ['K', 'M', 'G', 'T', 'P'];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Size(pub u64);

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mut amount, mut unit) = (self.0 as f64, String::from("B"));
        for prefix in PREFIXES {
            if amount.round() >= 1024.0 {
                (amount, unit) = (amount / 1024.0, format!("{prefix}B"));
            }
        }
        let digits = format!("{amount:.*}", usize::from(amount < 10.0));
        f.pad(&format!("{} {unit}", digits.trim_end_matches(".0")))
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let upper = text.trim().to_ascii_uppercase();
        let (digits, unit) = upper.split_at(upper.find(char::is_alphabetic).unwrap_or(upper.len()));
        let unit = unit.strip_suffix("IB").or(unit.strip_suffix('B')).unwrap_or(unit);
        let power = match unit {
            "" => Some(0),
            _ => (1..).zip(PREFIXES).find(|(_, prefix)| unit == prefix.to_string()).map(|(power, _)| power),
        };
        match (digits.trim().parse::<f64>(), power) {
            (Ok(amount), Some(power)) if amount >= 0.0 => Ok(Self((amount * 1024f64.powi(power)) as u64)),
            _ => Err(format!("'{text}' is not a size; write it like 500 MB or 1.5 GB")),
        }
    }
}

/// As in "1 file" and "2 files".
pub fn count<N: fmt::Display + PartialEq + From<u8>>(count: N, noun: &str) -> String {
    format!("{count} {noun}{}", if count == N::from(1) { "" } else { "s" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_read_and_print() {
        for (text, bytes) in [("0 B", 0), ("1023 B", 1023), ("1.5 KB", 1536), ("20 GB", 20 << 30)] {
            assert_eq!(text.parse(), Ok(Size(bytes)));
            assert_eq!(Size(bytes).to_string(), text);
        }
        assert_eq!("2gib".parse(), Ok(Size(2 << 30)));
        for bad in ["", "GB", "-1", "1,5 GB", "3 apples"] {
            assert!(bad.parse::<Size>().is_err(), "{bad}");
        }
    }
}
