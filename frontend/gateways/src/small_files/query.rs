//! The parameters of a request.

use jiff::civil::{Date, date};
use jiff::tz::Offset;
use jiff::{SignedDuration, Timestamp};
use percent_encoding::percent_decode_str;

use super::failure::{Answer, Failure};
use super::id::FileId;

const MAX_NAME_BYTES: usize = 65_535;
/// From here on a timestamp is in milliseconds.
const LEAST_MILLISECONDS: u64 = 100_000_000_000;

/// Form-encoded.
pub struct Query(pub String);

/// Digits alone, without the sign that `parse` allows.
pub fn decimal<T: std::str::FromStr>(digits: &[u8]) -> Option<T> {
    str::from_utf8(digits).ok().filter(|_| digits.iter().all(u8::is_ascii_digit))?.parse().ok()
}

impl Query {
    /// Empty if it is absent.
    fn get(&self, name: &str) -> Answer<String> {
        let value = self.0.split('&').find_map(|pair| pair.strip_prefix(name)?.strip_prefix('='));
        let value = value.unwrap_or_default().replace('+', " ");
        let text = percent_decode_str(&value).decode_utf8();
        Ok(text.map_err(|_| Failure::Invalid(format!("{name} is not UTF-8")))?.into_owned())
    }

    pub fn group(&self) -> Answer<u16> {
        decimal(self.get("group")?.as_bytes())
            .ok_or_else(|| Failure::invalid("group must be a number from 0 to 65535"))
    }

    pub fn filename(&self) -> Answer<String> {
        let name = self.get("filename")?;
        if name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
            return Err(Failure::Invalid(format!(
                "filename is at most {MAX_NAME_BYTES} bytes, with no control characters"
            )));
        }
        Ok(name)
    }

    /// With its digits as the drive has them.
    pub fn id(&self) -> Answer<(FileId, String)> {
        let digits = self.get("id")?.to_ascii_lowercase();
        Ok((FileId::parse(&digits).ok_or_else(|| Failure::invalid("id is missing or malformed"))?, digits))
    }

    pub fn day(&self) -> Answer<Date> {
        let day = match self.get("day")?.as_bytes() {
            &[a, b, c, d, b'-', e, f, b'-', g, h] | &[a, b, c, d, e, f, g, h] => {
                let fields = decimal(&[a, b, c, d]).zip(decimal(&[e, f])).zip(decimal(&[g, h]));
                fields.and_then(|((year, month), day)| Date::new(year, month, day).ok())
            }
            _ => None,
        };
        day.ok_or_else(|| Failure::invalid("day must be a real date, written YYYYMMDD"))
    }

    pub fn day_of_timestamp(&self, zone: Offset) -> Answer<Date> {
        let seconds = match self.get("timestamp")?.as_bytes() {
            [] => Some(Timestamp::now().as_second()),
            digits => decimal(digits)
                .map(|time: u64| if time < LEAST_MILLISECONDS { time } else { time / 1000 }.cast_signed()),
        };
        // Not by way of a `Timestamp`, whose range stops short of the last day of 9999.
        let local = seconds.map(|seconds| SignedDuration::from_secs(seconds + i64::from(zone.seconds())));
        let time = local.and_then(|since| date(1970, 1, 1).at(0, 0, 0, 0).checked_add(since).ok());
        let refusal =
            || Failure::invalid("timestamp must be seconds or milliseconds since 1970, up to the year 9999");
        time.map(|time| time.date()).ok_or_else(refusal)
    }
}
