//! Whether the node can take a write: its limit, the disk's room, and whether the disk is still trusted.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::MetadataExt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use penncloud_common::folder::IDENTITY_FILE;
use penncloud_common::jobs::{Job, Next};
use penncloud_common::model::MAX_BLOB_BYTES;
use penncloud_common::scope::Scope;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};

use crate::disk::{Folder, is_shortage_of_files};
use crate::records::record_bytes;
use crate::workers::Workers;

/// Left free of blobs, so that journals, indexes and a table on the same disk can go on.
const RESERVE_BYTES: u64 = 64 * MIB as u64;
const MEASURE_INTERVAL: Duration = Duration::from_secs(1);

pub struct Space {
    /// The node's own setting, which holds while the table has no limit for it.
    own_limit: u64,
    limit: AtomicU64,
    /// The bytes of all blob records, stored or on their way.
    used: AtomicU64,
    /// What `used` could grow to when the disk was last measured.
    ceiling: AtomicU64,
    is_read_only: AtomicBool,
}

/// Bytes set aside for a write. They are given back unless it is kept.
pub struct Claim {
    space: Arc<Space>,
    bytes: u64,
}

impl Space {
    pub fn new(limit: Option<u64>) -> Arc<Self> {
        let own_limit = limit.unwrap_or(u64::MAX);
        let (used, ceiling, is_read_only) = Default::default();
        Arc::new(Self { own_limit, limit: own_limit.into(), used, ceiling, is_read_only })
    }

    pub fn set_limit(&self, limit: Option<u64>) {
        self.limit.store(limit.unwrap_or(self.own_limit), Relaxed);
    }

    pub fn limit(&self) -> Option<u64> {
        Some(self.limit.load(Relaxed)).filter(|&limit| limit < u64::MAX)
    }

    pub fn used(&self) -> u64 {
        self.used.load(Relaxed)
    }

    /// How much content still fits. It allows for a header and checksums, or the master would keep sending a
    /// blob that the node keeps refusing.
    pub fn free(&self) -> u64 {
        let overhead = record_bytes(MAX_BLOB_BYTES as u64) - MAX_BLOB_BYTES as u64;
        if self.is_read_only.load(Relaxed) {
            0
        } else {
            self.capacity().saturating_sub(self.used() + overhead)
        }
    }

    fn capacity(&self) -> u64 {
        self.limit.load(Relaxed).min(self.ceiling.load(Relaxed))
    }

    pub fn measure(&self, folder: &Folder) -> io::Result<()> {
        let room = folder.disk.free_bytes(&folder.path)?.saturating_sub(RESERVE_BYTES);
        self.ceiling.store(self.used().saturating_add(room), Relaxed);
        Ok(())
    }

    /// Counts what is on the disk already.
    pub fn count(&self, bytes: u64) {
        self.used.fetch_add(bytes, Relaxed);
    }

    pub fn release(&self, bytes: u64) {
        self.used.fetch_sub(bytes, Relaxed);
    }

    pub fn claim(self: &Arc<Self>, bytes: u64) -> Result<Claim> {
        self.check_writable()?;
        let grow = |used: u64| Some(used + bytes).filter(|&used| used <= self.capacity());
        self.used.fetch_update(Relaxed, Relaxed, grow).map_err(|_| Error::NoSpace)?;
        Ok(Claim { space: self.clone(), bytes })
    }

    /// For a write that will free as much as it takes. Only a disk that is really full refuses it.
    pub fn overdraw(self: &Arc<Self>, bytes: u64) -> Result<Claim> {
        self.check_writable()?;
        self.count(bytes);
        Ok(Claim { space: self.clone(), bytes })
    }

    pub fn check_writable(&self) -> Result<()> {
        if self.is_read_only.load(Relaxed) { Err(read_only()) } else { Ok(()) }
    }

    /// Judges a failed write or sync. A shortage passes; anything else makes the node read-only.
    pub fn write_failed(&self, cause: io::Error) -> Error {
        if matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) {
            tracing::warn!("the disk is full");
            return Error::NoSpace;
        }
        if is_shortage_of_files(&cause) {
            tracing::warn!("cannot write: {cause}");
            return Error::unavailable("the node has too many files open");
        }
        if !self.is_read_only.swap(true, Relaxed) {
            tracing::error!("the disk failed, so this node is read-only until it is restarted: {cause}");
        }
        read_only()
    }
}

fn read_only() -> Error {
    Error::unavailable("the node is read-only after a disk failure")
}

impl Claim {
    pub fn keep(mut self) {
        self.bytes = 0;
    }
}

impl Drop for Claim {
    fn drop(&mut self) {
        self.space.release(self.bytes);
    }
}

/// Follows the disk's room, which other programs use too, and stops the node if its folder is wiped.
pub struct Measuring {
    pub space: Arc<Space>,
    pub folder: Folder,
    pub workers: Workers,
    /// Held open, so that no other file gets its inode.
    pub identity: Arc<File>,
    pub scope: Scope,
}

impl Job for Measuring {
    const NAME: &'static str = "measuring the disk";

    async fn step(&mut self) -> Result<Next> {
        let (identity, folder) = (self.identity.clone(), self.folder.clone());
        if self.workers.run(move || is_wiped(&folder, &identity).map_err(Error::unavailable)).await? {
            // Writes to unlinked volumes would succeed, and be gone at the next start.
            self.space.is_read_only.store(true, Relaxed);
            tracing::error!("{} was wiped or replaced, so this node stops", self.folder.path.display());
            self.scope.stop();
            return Ok(Next::After(MEASURE_INTERVAL));
        }
        let (space, folder) = (self.space.clone(), self.folder.clone());
        self.workers.run(move || space.measure(&folder).map_err(Error::unavailable)).await?;
        Ok(Next::After(MEASURE_INTERVAL))
    }
}

fn is_wiped(folder: &Folder, identity: &File) -> io::Result<bool> {
    let opened = identity.metadata()?;
    match fs::metadata(folder.path.join(IDENTITY_FILE)) {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => Ok(true),
        found => found.map(|found| (found.dev(), found.ino()) != (opened.dev(), opened.ino())),
    }
}
