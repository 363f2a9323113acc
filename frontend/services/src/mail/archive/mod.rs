//! Mail as other programs keep it (mbox, Maildir and single files), on its way in and out.
//!
//! - A message's bytes are never changed, apart from undoing what its mbox did to them.
//! - What an export writes, an import reads back as the same bytes, folder, flags and date.
//! - Messages stream. Only a few dozen bytes are held for each message of the account or the source.

mod duplicates;
mod export;
mod fields;
mod fingerprint;
mod import;
mod inventory;
mod labels;
mod layout;
mod lines;
pub mod maildir;
pub mod mbox;
mod names;
mod sniff;
pub mod utf7;

use penncloud_common::model::Flags;

pub use export::{ExportedFolder, Format, fetch};
pub(super) use fingerprint::digest;
pub use import::{Event, Importer, SourceFile};
pub use inventory::Entry;

/// How a format spells flags.
struct FlagLetters(&'static [(char, Flags)]);

impl FlagLetters {
    fn read(&self, letters: &str) -> Flags {
        let present = self.0.iter().filter(|(letter, _)| letters.contains(*letter));
        present.fold(Flags::default(), |flags, (_, flag)| flags | *flag)
    }

    fn write(&self, flags: Flags) -> String {
        self.0.iter().filter(|(_, flag)| flags.contains(*flag)).map(|(letter, _)| letter).collect()
    }
}
