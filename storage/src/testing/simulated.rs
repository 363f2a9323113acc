//! A disk in memory that knows what has been synced, remembers every moment, and can be cut off at any of them.
//!
//! A cut may keep or lose each unsynced sector, length, hole and folder entry, whatever their order. It keeps
//! what `disk.rs` promises and no more, except that a rename is never half done.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;

use crate::disk::{Disk, File, Folder};

const SECTOR_BYTES: usize = 512;
const BLOCK_BYTES: u64 = 4096;

/// The chance of surviving a cut, for what was not synced.
#[derive(Clone, Copy, Debug)]
pub struct Luck {
    /// Sectors and lengths.
    pub data: f64,
    /// Folder entries and holes.
    pub entries: f64,
}

/// A kind of sync that the disk only pretends to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Skipped {
    /// Of written files in this folder whose names end so.
    Writes(&'static str, &'static str),
    /// Of files that have just been cut shorter.
    Truncations,
    Folder(&'static str),
}

#[derive(Clone)]
enum Change {
    Write(usize, Arc<[u8]>),
    Resize(usize),
    Punch(Range<usize>),
}

impl Change {
    fn apply(&self, bytes: &mut Vec<u8>) {
        match self {
            Self::Write(offset, written) => write_at(bytes, *offset, written),
            Self::Resize(size) if *size <= bytes.len() => bytes.truncate(*size),
            Self::Resize(size) => write_at(bytes, *size, &[]),
            Self::Punch(range) => {
                let len = range.end.min(bytes.len()).saturating_sub(range.start);
                write_at(bytes, range.start.min(bytes.len()), &vec![0; len]);
            }
        }
    }
}

fn write_at(bytes: &mut Vec<u8>, offset: usize, written: &[u8]) {
    let end = offset + written.len();
    bytes.extend_from_slice(&vec![0; end.saturating_sub(bytes.len())]);
    bytes[offset..end].copy_from_slice(written);
}

#[derive(Clone, Default)]
struct Inode {
    now: Arc<Vec<u8>>,
    synced: Arc<Vec<u8>>,
    unsynced: Vec<Change>,
    /// Those that take room.
    blocks: Arc<BTreeSet<u64>>,
}

impl Inode {
    fn change(&mut self, change: Change) {
        change.apply(Arc::make_mut(&mut self.now));
        self.unsynced.push(change);
    }

    fn after_cut(&self, luck: Luck, dice: &mut fastrand::Rng) -> Self {
        let mut bytes = self.synced.clone();
        for change in &self.unsynced {
            let bytes = Arc::make_mut(&mut bytes);
            match change {
                Change::Write(offset, written) if luck.data < 1.0 => {
                    // The length may reach the disk without the bytes.
                    if dice.f64() < luck.data / 2.0 {
                        write_at(bytes, offset + written.len(), &[]);
                    }
                    let (head, rest) =
                        written.split_at((SECTOR_BYTES - offset % SECTOR_BYTES).min(written.len()));
                    let (mut at, mut is_kept) = (*offset, dice.f64() < luck.data);
                    for sector in [head].into_iter().chain(rest.chunks(SECTOR_BYTES)) {
                        if is_kept {
                            write_at(bytes, at, sector);
                        }
                        // In runs, so that a whole record can survive behind a lost one.
                        if dice.usize(..4) == 0 {
                            is_kept = dice.f64() < luck.data;
                        }
                        at += sector.len();
                    }
                }
                Change::Punch(_) if dice.f64() >= luck.entries => {}
                Change::Resize(_) if dice.f64() >= luck.data => {}
                _ => change.apply(bytes),
            }
        }
        Self { now: bytes.clone(), synced: bytes, unsynced: Vec::new(), blocks: self.blocks.clone() }
    }
}

/// A creation, a removal, or both in one.
#[derive(Clone)]
struct Relink {
    inode: usize,
    old: Option<PathBuf>,
    new: Option<PathBuf>,
}

impl Relink {
    fn apply(&self, names: &mut BTreeMap<PathBuf, usize>) {
        self.old.iter().for_each(|old| _ = names.remove(old));
        names.extend(self.new.clone().map(|new| (new, self.inode)));
    }

    fn is_in(&self, folder: &Path) -> bool {
        self.old.iter().chain(&self.new).any(|path| path.parent() == Some(folder))
    }
}

/// Everything on the disk and in its cache, at one time.
#[derive(Clone, Default)]
pub struct Moment {
    inodes: Vec<Inode>,
    names: BTreeMap<PathBuf, usize>,
    synced_names: BTreeMap<PathBuf, usize>,
    unsynced: Vec<Relink>,
}

impl Moment {
    pub fn after_cut(&self, luck: Luck, dice: &mut fastrand::Rng) -> Self {
        let mut names = self.synced_names.clone();
        self.unsynced
            .iter()
            .filter(|_| dice.f64() < luck.entries)
            .for_each(|relink| relink.apply(&mut names));
        let mut inodes = vec![Inode::default(); self.inodes.len()];
        names.values().for_each(|&inode| inodes[inode] = self.inodes[inode].after_cut(luck, dice));
        Self { inodes, synced_names: names.clone(), names, unsynced: Vec::new() }
    }

    fn relink(&mut self, relink: Relink) {
        relink.apply(&mut self.names);
        self.unsynced.push(relink);
    }

    fn find(&self, path: &Path) -> io::Result<usize> {
        Ok(*self.names.get(path).ok_or(ErrorKind::NotFound)?)
    }

    fn used(&self) -> u64 {
        self.names.values().map(|&inode| self.inodes[inode].blocks.len() as u64 * BLOCK_BYTES).sum()
    }
}

#[derive(Default)]
pub struct State {
    pub now: Moment,
    /// If set, gets the moment after each write and sync.
    pub history: Option<Vec<Moment>>,
    pub skipped: Option<Skipped>,
    /// In bytes.
    pub capacity: Option<u64>,
    pub has_no_holes: bool,
}

#[derive(Clone, Default)]
pub struct SimulatedDisk(pub Arc<Mutex<State>>);

impl SimulatedDisk {
    pub fn at(now: Moment) -> Self {
        Self(Arc::new(Mutex::new(State { now, ..State::default() })))
    }

    pub fn root(&self) -> Folder {
        Folder { disk: Arc::new(self.clone()), path: "node".into() }
    }

    pub fn used(&self) -> u64 {
        self.0.lock().now.used()
    }

    /// Another program takes all the room but this much.
    pub fn leave_free(&self, bytes: u64) {
        let used = self.used();
        self.0.lock().capacity = Some(used + bytes);
    }

    fn change<T>(&self, change: impl FnOnce(&mut State) -> io::Result<T>) -> io::Result<T> {
        let state = &mut *self.0.lock();
        let outcome = change(state);
        state.history.iter_mut().for_each(|history| history.push(state.now.clone()));
        outcome
    }

    fn file(&self, inode: usize, path: &Path) -> Arc<dyn File> {
        Arc::new(SimulatedFile { disk: self.clone(), inode, path: path.to_owned() })
    }
}

impl Disk for SimulatedDisk {
    fn create_folder(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_folder(&self, path: &Path) -> io::Result<()> {
        self.change(|State { now, skipped, .. }| {
            if !matches!(skipped, Some(Skipped::Folder(name)) if path.ends_with(&name)) {
                let synced = now.unsynced.extract_if(.., |relink| relink.is_in(path));
                synced.for_each(|relink| relink.apply(&mut now.synced_names));
            }
            Ok(())
        })
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        let state = self.0.lock();
        let inside = state.now.names.keys().filter(|path| path.parent() == Some(folder));
        Ok(inside.map(|path| path.file_name().unwrap().to_string_lossy().into_owned()).collect())
    }

    fn create(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        self.change(|State { now, .. }| {
            if let Ok(inode) = now.find(path) {
                now.inodes[inode].change(Change::Resize(0));
                return Ok(self.file(inode, path));
            }
            let inode = now.inodes.len();
            now.inodes.push(Inode::default());
            now.relink(Relink { inode, old: None, new: Some(path.to_owned()) });
            Ok(self.file(inode, path))
        })
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(self.file(self.0.lock().now.find(path)?, path))
    }

    fn rename(&self, old: &Path, new: &Path) -> io::Result<()> {
        self.change(|State { now, .. }| {
            now.find(old)
                .map(|inode| now.relink(Relink { inode, old: Some(old.into()), new: Some(new.into()) }))
        })
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        self.change(|State { now, .. }| {
            now.find(path).map(|inode| now.relink(Relink { inode, old: Some(path.into()), new: None }))
        })
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        let state = self.0.lock();
        Ok(state.capacity.unwrap_or(1 << 40).saturating_sub(state.now.used()))
    }
}

struct SimulatedFile {
    disk: SimulatedDisk,
    inode: usize,
    /// As it was opened.
    path: PathBuf,
}

impl File for SimulatedFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.0.lock().now.inodes[self.inode].now.len() as u64)
    }

    fn read(&self, offset: u64, len: usize) -> io::Result<Vec<u8>> {
        let bytes = self.disk.0.lock().now.inodes[self.inode].now.clone();
        Ok(bytes.get(offset as usize..offset as usize + len).ok_or(ErrorKind::UnexpectedEof)?.to_vec())
    }

    /// On a full disk, it writes what fits and fails.
    fn write(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.disk.change(|State { now, capacity, .. }| {
            let room =
                capacity.map_or(u64::MAX, |capacity| capacity.saturating_sub(now.used()) / BLOCK_BYTES);
            let (inode, end) = (&mut now.inodes[self.inode], offset + bytes.len() as u64);
            let touched = offset / BLOCK_BYTES..end.div_ceil(BLOCK_BYTES);
            let needed: Vec<_> = touched.filter(|block| !inode.blocks.contains(block)).collect();
            let (granted, refused) = needed.split_at(needed.len().min(room as usize));
            Arc::make_mut(&mut inode.blocks).extend(granted);
            let len = refused.first().map_or(end, |block| block * BLOCK_BYTES).saturating_sub(offset);
            inode.change(Change::Write(offset as usize, bytes[..len as usize].into()));
            if refused.is_empty() { Ok(()) } else { Err(ErrorKind::StorageFull.into()) }
        })
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.disk.change(|state| {
            let inode = &mut state.now.inodes[self.inode];
            Arc::make_mut(&mut inode.blocks).retain(|block| block * BLOCK_BYTES < size);
            inode.change(Change::Resize(size as usize));
            Ok(())
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.disk.change(|State { now, skipped, .. }| {
            let inode = &mut now.inodes[self.inode];
            let is_truncation = matches!(inode.unsynced.last(), Some(Change::Resize(_)));
            let is_skipped = match *skipped {
                Some(Skipped::Writes(folder, suffix)) => {
                    let is_meant = self.path.parent().unwrap().ends_with(folder)
                        && self.path.to_string_lossy().ends_with(suffix);
                    is_meant && !is_truncation
                }
                Some(Skipped::Truncations) => is_truncation,
                _ => false,
            };
            if !is_skipped {
                (inode.synced, inode.unsynced) = (inode.now.clone(), Vec::new());
            }
            Ok(())
        })
    }

    fn punch(&self, range: Range<u64>) -> io::Result<()> {
        self.disk.change(|state| {
            if state.has_no_holes {
                return Err(ErrorKind::Unsupported.into());
            }
            let inode = &mut state.now.inodes[self.inode];
            let whole = range.start.div_ceil(BLOCK_BYTES)..range.end / BLOCK_BYTES;
            Arc::make_mut(&mut inode.blocks).retain(|block| !whole.contains(block));
            inode.change(Change::Punch(range.start as usize..range.end as usize));
            Ok(())
        })
    }
}
