//! Files and folders: their tree, trash, earlier versions, properties and locks.

mod edits;
mod guard;
mod labels;
mod listing;
mod locks;
mod mend;
mod properties;
mod sort_key;
mod splice;
#[cfg(test)]
mod tests;
mod trash;
mod tree;
mod versions;

use std::time::Duration;

use penncloud_common::model::RETENTION_DAYS;

pub use self::edits::{delete, duplicate, make_folder, put_file, rename};
use self::guard::Guard;
pub use self::labels::label;
pub use self::listing::{holdings, list, search};
pub use self::locks::{LockCell, Locks, lock, unlock};
pub use self::mend::Mending;
pub use self::properties::{Properties, set_properties};
pub use self::sort_key::sort_key;
pub use self::trash::{empty_trash, expire_trash, list_trash, purge, restore};
pub use self::tree::{Chain, EntryCell, Root};
pub use self::versions::{Version, as_of, expire_versions, list_versions, prune, revert};

/// Counted from when an entry was deleted, or a version replaced.
const RETENTION: Duration = Duration::from_hours(RETENTION_DAYS * 24);
