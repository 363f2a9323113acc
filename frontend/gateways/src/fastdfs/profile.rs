//! The generations of clients. Their requests look alike, so a listener must be told which it serves.

use super::storage;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Profile {
    Current,
    V6_13,
    V6_12,
    V5,
    V1,
}

penncloud_common::word_field!(Profile, "a FastDFS profile" {
    Current = "current", V6_13 = "v6.13", V6_12 = "v6.12", V5 = "v5", V1 = "v1",
});

impl Profile {
    /// Of a field that holds an IP address as text, with its NUL.
    pub fn address_width(self) -> usize {
        match self {
            Self::V6_13 | Self::V6_12 => 46,
            Self::Current | Self::V5 | Self::V1 => 16,
        }
    }

    pub(super) fn reply_command(self, request: u8) -> u8 {
        match (self, request) {
            (Self::V1, 91 | 92) => 90,
            (Self::V1, _) if storage::serves(request) => 10,
            _ => 100,
        }
    }
}
