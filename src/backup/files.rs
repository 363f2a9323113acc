//! How the files of a backup are written: privately, durably, and with checksums.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use penncloud_common::folder::replace_file;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

/// Of the folder's layout, and of every file in it.
const FORMAT: u32 = 1;

pub fn create(path: &Path) -> Result<File> {
    let file = File::options().write(true).create(true).truncate(true).mode(0o600).open(path);
    file.with_context(|| format!("cannot write {}", path.display()))
}

/// Syncs a file and, where the system allows, makes the next read of it come from the disk.
pub fn settle(file: &File) -> io::Result<()> {
    file.sync_all()?;
    #[cfg(target_os = "linux")]
    rustix::fs::fadvise(file, 0, None, rustix::fs::Advice::DontNeed).ok();
    Ok(())
}

/// What a folder holds, in order. A missing folder is empty.
pub fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let listed = match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        listed => listed.and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect()),
    };
    let mut paths: Vec<_> = listed.with_context(|| format!("cannot list {}", folder.display()))?;
    paths.sort();
    Ok(paths)
}

pub fn name_of(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

/// Removes a file or a whole folder, if it is there.
pub fn remove(path: &Path) -> Result<()> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed.with_context(|| format!("cannot remove {}", path.display())),
    }
}

/// Removes an unfinished file or folder when it is dropped, since the disk may be full.
pub struct Unfinished(pub PathBuf);

impl Drop for Unfinished {
    fn drop(&mut self) {
        remove(&self.0).ok();
    }
}

/// `None` where the trouble is with what is on the disk, and not with getting at it.
pub fn unless_damaged<T>(read: io::Result<T>) -> io::Result<Option<T>> {
    let is_damage = |error: &io::Error| {
        matches!(error.kind(), ErrorKind::NotFound | ErrorKind::UnexpectedEof)
            || rustix::io::Errno::from_io_error(error) == Some(rustix::io::Errno::IO)
    };
    read.map(Some).or_else(|error| if is_damage(&error) { Ok(None) } else { Err(error) })
}

#[derive(Serialize, Deserialize)]
struct Record<T> {
    format: u32,
    /// Of `content`, as compact JSON.
    crc32c: u32,
    content: T,
}

fn checksum(content: &impl Serialize) -> u32 {
    crc32c::crc32c(&serde_json::to_vec(content).expect("a record is plain data"))
}

pub fn write_record<T: Serialize + DeserializeOwned>(path: &Path, content: &T) -> Result<()> {
    let text = serde_json::to_vec_pretty(&Record { format: FORMAT, crc32c: checksum(content), content })?;
    replace_file(path, &text).with_context(|| format!("cannot write {}", path.display()))?;
    settle(&File::open(path)?)?;
    read_record::<T>(path)?.map(drop).with_context(|| not_as_written(path))
}

pub fn not_as_written(path: &Path) -> String {
    format!("{} does not read back as it was written; its disk may be failing", path.display())
}

/// `None` if it is missing or damaged.
pub fn read_record<T: Serialize + DeserializeOwned>(path: &Path) -> Result<Option<T>> {
    // Read apart from the rest, which a newer version may have changed.
    #[derive(Deserialize)]
    struct Format {
        format: u32,
    }
    let text = unless_damaged(fs::read(path)).with_context(|| format!("cannot read {}", path.display()))?;
    let text = text.unwrap_or_default();
    let Ok(Format { format }) = serde_json::from_slice(&text) else { return Ok(None) };
    ensure!(
        format <= FORMAT,
        "{} was written by a newer version of PennCloud (format {format}; this one reads up to {FORMAT})",
        path.display()
    );
    let record = serde_json::from_slice::<Record<T>>(&text).ok();
    Ok(record.filter(|record| record.crc32c == checksum(&record.content)).map(|record| record.content))
}
