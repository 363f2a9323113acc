//! A length of time as people type it.

use std::str::FromStr;
use std::time::Duration;

use jiff::{Span, SpanRelativeTo};

/// Keeps every sum of a period and a clock's reading in range.
const LONGEST: Duration = Duration::from_hours(10 * 366 * 24);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Period(pub Duration);

impl FromStr for Period {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let span =
            if text.trim() == "0" { Ok(Span::new()) } else { text.trim().to_ascii_lowercase().parse() };
        let signed = span.and_then(|span| span.to_duration(SpanRelativeTo::days_are_24_hours()));
        let duration = signed.ok().and_then(|signed| Duration::try_from(signed).ok());
        duration.filter(|duration| *duration <= LONGEST).map(Self).ok_or_else(|| {
            format!("'{text}' is not a time of up to ten years; write it like 30s, 10m, 12h or 14d")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn periods_need_a_unit_of_fixed_length() {
        for (text, seconds) in
            [("0", 0), ("30s", 30), ("10 Minutes", 600), ("1h 30m", 5400), ("2 weeks", 1_209_600)]
        {
            assert_eq!(text.parse(), Ok(Period(Duration::from_secs(seconds))), "{text}");
        }
        for bad in ["", "10", "-5m", "1 month", "9999 weeks", "soon"] {
            assert!(bad.parse::<Period>().is_err(), "{bad}");
        }
    }
}
