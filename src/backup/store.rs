//! A backup's folder.
//!
//! ```text
//! penncloud-backup.json     whose backup it is
//! lock
//! generations/1/ …          the table at each run: see `generation`
//! blobs/<account>/*.pack    the bytes, which generations share: see `pack`
//! ```

use std::fs::{File, TryLockError};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use penncloud_common::folder::create_folder;
use penncloud_common::ids::{AccountId, ClusterId};
use serde::{Deserialize, Serialize};

use super::files::{self, entries, name_of};
use super::generation::Generation;
use super::shelf::Shelf;

pub const LABEL: &str = "penncloud-backup.json";
const LOCK: &str = "lock";
const GENERATIONS: &str = "generations";
const BLOBS: &str = "blobs";
/// What a new disk has, or a first run that was killed at once.
const NOT_CONTENT: [&str; 3] = ["lost+found", LOCK, "penncloud-backup.json.new"];

#[derive(Serialize, Deserialize)]
struct Label {
    cluster: ClusterId,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Access {
    /// Takes no lock.
    Glance,
    /// Needs no right to write.
    Read,
    Write,
}

pub struct Store {
    path: PathBuf,
    label: Option<Label>,
    _lock: Option<File>,
}

impl Store {
    pub fn open(path: &Path, access: Access) -> Result<Self> {
        ensure!(is_backup(path)?, "there is no PennCloud backup in {}", path.display());
        Self::enter(path, access)
    }

    /// For adding a generation of this cluster. An empty or missing folder becomes its backup.
    pub fn open_for(path: &Path, cluster: ClusterId) -> Result<Self> {
        let shown = path.display();
        ensure!(
            is_backup(path)? || entries(path)?.iter().all(|entry| NOT_CONTENT.contains(&name_of(entry))),
            "{shown} has other things in it, and is not a PennCloud backup; name an empty or new folder"
        );
        create_folder(path).with_context(|| format!("cannot make {shown}"))?;
        let store = Self::enter(path, Access::Write)?;
        let owner = match &store.label {
            Some(label) => Some(label.cluster),
            None => store.newest_readable()?.map(|generation| generation.manifest.cluster),
        };
        ensure!(
            owner.is_none_or(|owner| owner == cluster),
            "{shown} is the backup of another cluster; name another folder. A restored cluster counts as a new one"
        );
        if store.label.is_none() {
            files::write_record(&path.join(LABEL), &Label { cluster })?;
        }
        Ok(store)
    }

    fn enter(path: &Path, access: Access) -> Result<Self> {
        let lock = match access {
            Access::Glance => None,
            Access::Read => File::open(path.join(LOCK)).ok(),
            Access::Write => Some(files::create(&path.join(LOCK))?),
        };
        let take =
            |lock: &File| if access == Access::Write { lock.try_lock() } else { lock.try_lock_shared() };
        match lock.as_ref().map(take) {
            Some(Err(TryLockError::WouldBlock)) => {
                bail!("{} is in use by another backup or restore", path.display())
            }
            Some(Err(TryLockError::Error(cause))) => bail!("cannot lock {}: {cause}", path.display()),
            Some(Ok(())) | None => {}
        }
        Ok(Self { path: path.to_owned(), label: files::read_record(&path.join(LABEL))?, _lock: lock })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn has_label(&self) -> bool {
        self.label.is_some()
    }

    pub fn generations_folder(&self) -> PathBuf {
        self.path.join(GENERATIONS)
    }

    /// Oldest first.
    pub fn numbers(&self) -> Result<Vec<u64>> {
        let folders = entries(&self.generations_folder())?;
        let mut numbers: Vec<_> = folders.iter().filter_map(|folder| name_of(folder).parse().ok()).collect();
        numbers.sort_unstable();
        Ok(numbers)
    }

    pub fn folder_of(&self, number: u64) -> PathBuf {
        self.generations_folder().join(number.to_string())
    }

    /// `None` if its manifest is damaged.
    pub fn generation(&self, number: u64) -> Result<Option<Generation>> {
        Generation::open(self.folder_of(number), number)
    }

    fn newest_readable(&self) -> Result<Option<Generation>> {
        self.numbers()?.into_iter().rev().find_map(|number| self.generation(number).transpose()).transpose()
    }

    /// The accounts that have blobs here.
    pub fn accounts(&self) -> Result<Vec<AccountId>> {
        Ok(entries(&self.path.join(BLOBS))?
            .iter()
            .filter_map(|folder| name_of(folder).parse().ok())
            .collect())
    }

    pub fn shelf(&self, account: AccountId) -> Result<Shelf> {
        Shelf::open(self.path.join(BLOBS).join(account.to_string()))
    }
}

/// Also one that has lost its label.
fn is_backup(path: &Path) -> Result<bool> {
    let names = entries(path)?;
    let has = |name| names.iter().any(|entry| name_of(entry) == name);
    Ok(has(LABEL) || has(GENERATIONS) && has(BLOBS) && has(LOCK))
}
