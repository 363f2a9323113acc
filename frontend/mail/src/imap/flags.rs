//! Flags and keywords by their names.

use imap_next::imap_types::flag::Flag;
use penncloud_common::model::{Flags, MAX_KEYWORDS};

const STANDARD: [(&str, Flags); 6] = [
    ("\\Answered", Flags::ANSWERED),
    ("\\Flagged", Flags::FLAGGED),
    ("\\Deleted", Flags::DELETED),
    ("\\Seen", Flags::SEEN),
    ("\\Draft", Flags::DRAFT),
    ("$Forwarded", Flags::FORWARDED),
];

/// An account's keywords, in the order of their bits.
#[derive(Clone, Default, PartialEq)]
pub struct Keywords(pub Vec<String>);

impl Keywords {
    fn all(&self) -> impl Iterator<Item = (&str, Flags)> {
        let own = self.0.iter().enumerate().map(|(place, name)| (name.as_str(), Flags::keyword(place)));
        STANDARD.into_iter().chain(own)
    }

    pub fn named(&self, name: &str) -> Option<Flags> {
        self.all().find(|(known, _)| known.eq_ignore_ascii_case(name)).map(|(_, flag)| flag)
    }

    /// What cannot be kept is passed over, as section 7.1 allows.
    pub fn read(&self, flags: &[Flag]) -> Flags {
        flags
            .iter()
            .filter_map(|flag| self.named(&flag.to_string()))
            .fold(Flags::default(), |all, flag| all | flag)
    }

    pub fn unknown(&self, flags: &[Flag]) -> Vec<String> {
        let keywords = flags.iter().filter(|flag| matches!(flag, Flag::Keyword(_))).map(Flag::to_string);
        keywords.filter(|name| self.named(name).is_none()).take(MAX_KEYWORDS).collect()
    }

    pub fn write(&self, flags: Flags) -> String {
        let set: Vec<_> =
            self.all().filter(|(_, flag)| flags.contains(*flag)).map(|(name, _)| name).collect();
        set.join(" ")
    }

    pub fn permanent(&self) -> String {
        self.write(Flags::ALL) + if self.0.len() < MAX_KEYWORDS { " \\*" } else { "" }
    }
}
