//! The one seam between the node and its files, so that a test can put a failing disk in their place.
//!
//! Every call blocks. Written bytes and a new length are durable after [`File::sync`]; a file's creation,
//! renaming or removal after [`Disk::sync_folder`].

use std::ops::Range;
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use penncloud_common::folder;
use rustix::io::Errno;

/// Ends the name of a file that is still being written.
pub const DRAFT_SUFFIX: &str = ".new";

pub const PAGE_BYTES: usize = 4096;

pub trait Disk: Send + Sync {
    /// Durable on return.
    fn create_folder(&self, path: &Path) -> io::Result<()>;
    fn sync_folder(&self, path: &Path) -> io::Result<()>;
    fn list(&self, folder: &Path) -> io::Result<Vec<String>>;
    /// Empties the file if it exists.
    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>>;
    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>>;
    fn rename(&self, old: &Path, new: &Path) -> io::Result<()>;
    fn remove(&self, path: &Path) -> io::Result<()>;
    fn free_bytes(&self, folder: &Path) -> io::Result<u64>;
}

pub trait File: Send + Sync {
    fn size(&self) -> io::Result<u64>;
    /// Exactly `len` bytes, or an error.
    fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>>;
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    fn truncate(&self, size: u64) -> io::Result<()>;
    fn sync(&self) -> io::Result<()>;

    /// Frees the blocks of a range, which then reads as zeros. Not every file system can.
    fn punch(&self, _range: Range<u64>) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }

    /// Like `read`, if all of it is in memory. This one call never blocks.
    fn read_cached(&self, _offset: u64, _len: usize) -> Option<Vec<u8>> {
        None
    }

    /// Like `write`, and straight to the disk where the system can. `offset`, the length and the address of
    /// `bytes` are multiples of [`PAGE_BYTES`].
    fn write_pages(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write(offset, bytes)
    }

    /// Asks the system to drop a range from its cache.
    fn uncache(&self, _range: Range<u64>) {}
}

/// Such a failure says nothing about the disk, and passes.
pub fn is_shortage_of_files(cause: &io::Error) -> bool {
    matches!(Errno::from_io_error(cause), Some(Errno::MFILE | Errno::NFILE))
}

pub struct RealDisk;

impl Disk for RealDisk {
    fn create_folder(&self, path: &Path) -> io::Result<()> {
        folder::create_folder(path)
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        folder::sync_folder(path)
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        fs::read_dir(folder)?.map(|entry| Ok(entry?.file_name().to_string_lossy().into_owned())).collect()
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(
            fs::File::options().read(true).write(true).create(true).truncate(true).mode(0o600).open(path)?,
        ))
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(fs::File::options().read(true).write(true).open(path)?))
    }

    fn rename(&self, old: &Path, new: &Path) -> io::Result<()> {
        fs::rename(old, new)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        fs::remove_file(path)
    }

    fn free_bytes(&self, folder: &Path) -> io::Result<u64> {
        let stats = rustix::fs::statvfs(folder)?;
        Ok(stats.f_bavail.saturating_mul(stats.f_frsize))
    }
}

/// Of the file system that has this folder; 0 if it does not say.
pub fn total_bytes(folder: &Path) -> u64 {
    rustix::fs::statvfs(folder).map_or(0, |stats| stats.f_blocks.saturating_mul(stats.f_frsize))
}

impl File for fs::File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; len];
        self.read_exact_at(&mut bytes, offset)?;
        Ok(bytes)
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        // Whatever the cause, a full disk included, the kernel may have dropped the pages. Hiding the
        // error's kind keeps it from being taken for one that passes.
        self.sync_data().map_err(|cause| io::Error::other(format!("a sync failed: {cause}")))
    }

    #[cfg(target_os = "linux")]
    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        use rustix::fs::{FallocateFlags, fallocate};
        let flags = FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE;
        Ok(fallocate(self, flags, range.start, range.end - range.start)?)
    }

    #[cfg(target_os = "linux")]
    fn read_cached(&self, offset: u64, len: usize) -> Option<Vec<u8>> {
        use rustix::io::{IoSliceMut, ReadWriteFlags, preadv2};
        let mut bytes = vec![0; len];
        let read = preadv2(self, &mut [IoSliceMut::new(&mut bytes)], offset, ReadWriteFlags::NOWAIT);
        (read == Ok(len)).then_some(bytes)
    }

    #[cfg(target_os = "linux")]
    fn write_pages(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        use rustix::fs::{OFlags, fcntl_setfl};
        // A file system refuses one or the other if it cannot, or has larger blocks.
        let direct = fcntl_setfl(self, OFlags::DIRECT)
            .map_err(io::Error::from)
            .and_then(|()| self.write_all_at(bytes, offset));
        fcntl_setfl(self, OFlags::empty())?;
        match direct {
            Err(cause) if cause.kind() == io::ErrorKind::InvalidInput => self.write_all_at(bytes, offset),
            written => written,
        }
    }

    #[cfg(target_os = "linux")]
    fn uncache(&self, range: Range<u64>) {
        // The kernel keeps a page that is only partly in the range.
        let page = PAGE_BYTES as u64;
        let start = range.start / page * page;
        let len = std::num::NonZero::new(range.end.next_multiple_of(page) - start);
        rustix::fs::fadvise(self, start, len, rustix::fs::Advice::DontNeed).ok();
    }
}

/// One folder of a disk.
#[derive(Clone)]
pub struct Folder {
    pub disk: Arc<dyn Disk>,
    pub path: PathBuf,
}

impl Folder {
    /// Creates it if need be.
    pub fn child(&self, name: &str) -> io::Result<Self> {
        let path = self.path.join(name);
        self.disk.create_folder(&path)?;
        Ok(Self { disk: self.disk.clone(), path })
    }

    pub fn list(&self) -> io::Result<Vec<String>> {
        self.disk.list(&self.path)
    }

    pub fn create(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.disk.create(&self.path.join(name))
    }

    pub fn open(&self, name: &str) -> io::Result<Arc<dyn File>> {
        self.disk.open(&self.path.join(name))
    }

    pub fn rename(&self, old: &str, new: &str) -> io::Result<()> {
        self.disk.rename(&self.path.join(old), &self.path.join(new))
    }

    pub fn remove(&self, name: &str) -> io::Result<()> {
        self.disk.remove(&self.path.join(name))
    }

    pub fn sync(&self) -> io::Result<()> {
        self.disk.sync_folder(&self.path)
    }

    /// Replaces a small file whole, adding a checksum. Until the folder is synced, a power cut may undo that.
    pub fn save(&self, name: &str, mut bytes: Vec<u8>) -> io::Result<()> {
        let draft = format!("{name}{DRAFT_SUFFIX}");
        bytes.extend(crc32c::crc32c(&bytes).to_le_bytes());
        let file = self.create(&draft)?;
        let written = file.write(0, &bytes).and_then(|()| file.sync());
        written.and_then(|()| self.rename(&draft, name)).inspect_err(|_| drop(self.remove(&draft)))
    }

    /// What was saved, unless it is missing or damaged.
    pub fn load(&self, name: &str) -> Option<Vec<u8>> {
        let file = self.open(name).ok()?;
        let mut bytes = file.read(0, file.size().ok()? as usize).ok()?;
        let crc = bytes.split_off(bytes.len().checked_sub(size_of::<u32>())?);
        (crc == crc32c::crc32c(&bytes).to_le_bytes()).then_some(bytes)
    }

    pub fn remove_drafts(&self) -> io::Result<()> {
        self.list()?.iter().filter(|name| name.ends_with(DRAFT_SUFFIX)).try_for_each(|name| self.remove(name))
    }
}
