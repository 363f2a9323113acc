//! The indexes on a frontend's disk: a folder for each account, which can be deleted at any time.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use penncloud_common::ids::AccountId;
use penncloud_common::names::UserName;

/// Of the schema and of what counts as a word. An index of another format is deleted and made again.
const FORMAT: &str = "3";

pub fn of(root: &Path, account: AccountId, user: &UserName) -> PathBuf {
    root.join(format!("{FORMAT}-{account}-{user}"))
}

/// Whose index this is, if it is one of today's format.
pub fn owner(folder: &Path) -> Option<(AccountId, UserName)> {
    let (account, user) =
        folder.file_name()?.to_str()?.strip_prefix(FORMAT)?.strip_prefix('-')?.split_once('-')?;
    Some((account.parse().ok()?, user.parse().ok()?))
}

pub fn discard(folder: &Path, cause: &impl Display) {
    tracing::info!("discarding the search index {}: {cause}", folder.display());
    if let Err(error) = std::fs::remove_dir_all(folder)
        && error.kind() != std::io::ErrorKind::NotFound
    {
        tracing::warn!("cannot delete {}: {error}", folder.display());
    }
}
