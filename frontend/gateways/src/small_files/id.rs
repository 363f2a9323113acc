//! A file's id: `version | node | group | year | month | day | block | serial`, little end first, in hexadecimal.

use std::fmt;

use bytes::Buf;
use jiff::civil::Date;
use penncloud_common::Result;
use penncloud_common::ids::ServerNumber;
use penncloud_common::names::Path;

const VERSION: u16 = 1;
/// The only one.
pub const BLOCK: u16 = 1;
const ID_BYTES: usize = 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FileId {
    pub node: u16,
    pub group: u16,
    pub day: Date,
    pub serial: u64,
}

pub fn node_field(node: ServerNumber) -> u16 {
    node.0.try_into().unwrap_or(u16::MAX)
}

pub fn day_name(day: Date) -> String {
    format!("{:04}{:02}{:02}", day.year(), day.month(), day.day())
}

pub fn day_folder(top: &Path, group: u16, day: Date) -> Result<Path> {
    format!("{top}/{group}/{}", day_name(day)).parse()
}

impl FileId {
    pub fn parse(digits: &str) -> Option<Self> {
        let mut bytes = [0; ID_BYTES];
        hex::decode_to_slice(digits, &mut bytes).ok()?;
        let mut fields = &bytes[..];
        let [version, node, group, year] = [(); 4].map(|()| fields.get_u16_le());
        let day = Date::new(year.try_into().ok()?, fields.get_i8(), fields.get_i8()).ok()?;
        let (_block, serial) = (fields.get_u16_le(), fields.get_u64_le());
        (version == VERSION).then_some(Self { node, group, day, serial })
    }
}

impl fmt::Display for FileId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { node, group, day, serial } = *self;
        let date = u16::from_le_bytes([day.month(), day.day()].map(i8::cast_unsigned));
        let fields = [VERSION, node, group, day.year().cast_unsigned(), date, BLOCK].map(u16::to_le_bytes);
        f.write_str(&hex::encode([fields.as_flattened(), &serial.to_le_bytes()].concat()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_protocols_own_example_goes_both_ways() {
        let (id, digits) = (
            FileId { node: 0, group: 7, day: jiff::civil::date(2019, 3, 4), serial: 42 },
            "010000000700e307030401002a00000000000000",
        );
        assert_eq!((id.to_string().as_str(), FileId::parse(digits)), (digits, Some(id)));
    }
}
