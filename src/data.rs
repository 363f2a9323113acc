//! The data folder: `cluster.key`, and a folder for each server.

use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use penncloud_common::folder::replace_file;
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Role;
use penncloud_common::names::Secret;

const KEY_FILE: &str = "cluster.key";
const MIN_KEY_CHARS: usize = 16;

pub const MASTER: &str = "master";

/// Like [`server_name`]. The first master has no number.
pub fn master_name(number: ServerNumber) -> String {
    if number.0 == 1 { MASTER.to_owned() } else { format!("{MASTER}-{number}") }
}

/// The name of a server's folder, and of its log.
pub fn server_name(role: Role, number: ServerNumber) -> String {
    format!("{role}-{number}")
}

pub struct DataFolder {
    path: PathBuf,
    /// In place of the folder's own.
    key_file: Option<PathBuf>,
}

impl DataFolder {
    pub fn new(path: Option<PathBuf>) -> Self {
        Self { path: path.unwrap_or_else(|| "penncloud-data".into()), key_file: None }
    }

    pub fn with_key_file(self, key_file: Option<PathBuf>) -> Self {
        Self { key_file, ..self }
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn key(&self) -> Result<Secret> {
        let path = self.key_file.clone().unwrap_or_else(|| self.path.join(KEY_FILE));
        let text = match std::fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound && self.key_file.is_none() => bail!(
                "there is no {}; name the cluster's data folder with --data, or copy the master's {KEY_FILE} here",
                path.display()
            ),
            text => text.with_context(|| format!("cannot read the cluster key in {}", path.display()))?,
        };
        let key = text.trim_start_matches('\u{feff}').trim();
        let is_usable = key.len() >= MIN_KEY_CHARS && key.bytes().all(|byte| byte.is_ascii_graphic());
        ensure!(
            is_usable,
            "{} must be one word of at least {MIN_KEY_CHARS} ASCII characters",
            path.display()
        );
        Ok(Secret::new(key))
    }

    /// For the master, once it has locked its folder. A key file that the settings name is one that others share,
    /// so it is never made up.
    pub fn key_or_create(&self) -> Result<Secret> {
        let path = self.path.join(KEY_FILE);
        if self.key_file.is_none() && !path.exists() {
            // No line end, so that the file's whole text can follow `AUTH`.
            replace_file(&path, Secret::generate().expose().as_bytes())
                .with_context(|| format!("cannot write {}", path.display()))?;
        }
        self.key()
    }

    pub fn has_empty_folder(&self, name: &str) -> bool {
        // A new file system has `lost+found`.
        std::fs::read_dir(self.path.join(name))
            .is_ok_and(|entries| entries.flatten().all(|entry| entry.file_name() == "lost+found"))
    }

    /// The highest number among the storage nodes' folders.
    pub fn last_storage_node(&self) -> u32 {
        let prefix = format!("{}-", Role::Storage);
        let names =
            std::fs::read_dir(&self.path).into_iter().flatten().flatten().map(|entry| entry.file_name());
        names.filter_map(|name| name.to_str()?.strip_prefix(&prefix)?.parse().ok()).max().unwrap_or(0)
    }
}
