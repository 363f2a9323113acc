//! A node's folder on a disk that counts syncs and fails on demand.

mod simulated;

use std::io;
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use penncloud_common::ids::ClusterId;
use tempfile::TempDir;

pub use self::simulated::{Luck, Moment, SimulatedDisk, Skipped};
use crate::disk::{Disk, File, Folder, RealDisk};
use crate::records::Recovery;
use crate::space::Space;

#[derive(Default)]
pub struct Faults {
    /// How many syncs of files have begun.
    pub syncs: AtomicU64,
    pub bytes_read: AtomicU64,
    pub fails_reads: AtomicBool,
    pub fails_syncs: AtomicBool,
    /// A write stores half of its bytes, and fails.
    pub is_full: AtomicBool,
    /// Syncs wait while a test holds this.
    pub gate: tokio::sync::Mutex<()>,
}

pub struct Rig {
    pub faults: Arc<Faults>,
    pub root: Folder,
    pub cluster: ClusterId,
    _temporary: TempDir,
}

impl Rig {
    pub fn new() -> Self {
        let (faults, temporary) = (Arc::<Faults>::default(), TempDir::new().unwrap());
        let root = Folder { disk: Arc::new(FaultyDisk(faults.clone())), path: temporary.path().to_owned() };
        Self { faults, root, cluster: ClusterId::generate(), _temporary: temporary }
    }

    pub fn recovery(&self, limit: Option<u64>) -> Recovery {
        Recovery { space: Space::new(limit), cluster: Some(self.cluster), damage: 0 }
    }

    /// In the order of their names.
    pub fn files(&self, folder: &str, suffix: &str) -> Vec<PathBuf> {
        let folder = self.root.child(folder).unwrap();
        let mut names = folder.list().unwrap();
        names.sort();
        names.iter().filter(|name| name.ends_with(suffix)).map(|name| folder.path.join(name)).collect()
    }
}

pub fn noise(len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(len as u64).fill(&mut bytes);
    bytes
}

pub fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = std::fs::read(path).unwrap();
    change(&mut bytes);
    std::fs::write(path, bytes).unwrap();
}

/// Its syncs are only counted, which keeps thousands of restarts quick.
struct FaultyDisk(Arc<Faults>);

struct FaultyFile(Arc<Faults>, Arc<dyn File>);

impl Disk for FaultyDisk {
    fn create_folder(&self, path: &Path) -> io::Result<()> {
        std::fs::create_dir_all(path)
    }

    fn sync_folder(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        RealDisk.list(folder)
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(FaultyFile(self.0.clone(), RealDisk.create(path)?)))
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(FaultyFile(self.0.clone(), RealDisk.open(path)?)))
    }

    fn rename(&self, old: &Path, new: &Path) -> io::Result<()> {
        RealDisk.rename(old, new)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        RealDisk.remove(path)
    }

    fn free_bytes(&self, folder: &Path) -> io::Result<u64> {
        RealDisk.free_bytes(folder)
    }
}

impl File for FaultyFile {
    fn size(&self) -> io::Result<u64> {
        self.1.size()
    }

    fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        self.0.bytes_read.fetch_add(len as u64, SeqCst);
        if self.0.fails_reads.load(SeqCst) {
            Err(io::Error::other("a read failed"))
        } else {
            self.1.read(offset, len)
        }
    }

    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        if self.0.is_full.load(SeqCst) {
            self.1.write(offset, &bytes[..bytes.len() / 2])?;
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.1.write(offset, bytes)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.1.truncate(size)
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        self.1.punch(range)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.syncs.fetch_add(1, SeqCst);
        while self.0.gate.try_lock().is_err() {
            std::thread::yield_now();
        }
        if self.0.fails_syncs.load(SeqCst) { Err(io::Error::other("a sync failed")) } else { Ok(()) }
    }
}
