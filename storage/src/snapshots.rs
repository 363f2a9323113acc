//! The snapshots of the table that this node keeps. It never looks inside them.
//!
//! Each is a file named `NUMBER-TIME-BYTES-CRC-FINGERPRINT.snap`, so that a start need only list the folder.
//! It arrives in a draft, which gets that name once it is whole and synced.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use crc32c::crc32c_append;
use parking_lot::Mutex;
use penncloud_common::jobs::{Job, Next};
use penncloud_common::model::Snapshot;
use penncloud_common::time::Time;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};

use crate::disk::{File, Folder};
use crate::space::Space;
use crate::workers::Workers;

pub const FOLDER: &str = "snapshots";
const DRAFT: &str = "snapshot.new";
const READ_BYTES: usize = MIB;
const PROOF_INTERVAL: Duration = Duration::from_hours(24);

pub fn file_name(Snapshot { number, taken, bytes, crc, fingerprint }: &Snapshot) -> String {
    format!("{number:08}-{}-{bytes}-{crc:08x}-{fingerprint:016x}.snap", taken.0.max(0))
}

fn parse_name(name: &str) -> Option<Snapshot> {
    let fields: Vec<_> = name.strip_suffix(".snap")?.split('-').collect();
    let [number, taken, bytes, crc, fingerprint] = fields[..] else { return None };
    Some(Snapshot {
        number: number.parse().ok()?,
        taken: Time(taken.parse().ok()?),
        bytes: bytes.parse().ok()?,
        crc: u32::from_str_radix(crc, 16).ok()?,
        fingerprint: u64::from_str_radix(fingerprint, 16).ok()?,
    })
}

/// Oldest first.
pub fn list(folder: &Folder) -> io::Result<Vec<Snapshot>> {
    let mut snapshots: Vec<_> = folder.list()?.iter().filter_map(|name| parse_name(name)).collect();
    snapshots.sort_by_key(|snapshot| snapshot.number);
    Ok(snapshots)
}

/// Reads the whole file against its name.
pub fn verify(folder: &Folder, snapshot: &Snapshot) -> io::Result<()> {
    let (file, mut crc) = (folder.open(&file_name(snapshot))?, 0);
    let size = file.size()?;
    for offset in (0..size).step_by(READ_BYTES) {
        crc = crc32c_append(crc, &file.read(offset, (size - offset).min(READ_BYTES as u64) as usize)?);
    }
    if (size, crc) == (snapshot.bytes, snapshot.crc) {
        Ok(())
    } else {
        Err(io::Error::other("it does not match its checksum"))
    }
}

/// Its calls block, [`Snapshots::held`] aside.
pub struct Snapshots {
    folder: Folder,
    space: Arc<Space>,
    /// Those that are not known to be damaged, oldest first.
    held: Mutex<Vec<Snapshot>>,
    /// Held while files change.
    draft: Mutex<Option<Draft>>,
}

struct Draft {
    file: Arc<dyn File>,
    number: u64,
    bytes: u64,
    crc: u32,
}

impl Snapshots {
    pub fn recover(root: &Folder, space: Arc<Space>) -> io::Result<Arc<Self>> {
        let folder = root.child(FOLDER)?;
        folder.remove(DRAFT).ok();
        Ok(Arc::new(Self { held: Mutex::new(list(&folder)?), folder, space, draft: Mutex::default() }))
    }

    pub fn held(&self) -> Vec<Snapshot> {
        self.held.lock().clone()
    }

    /// Adds a part to a snapshot. The last comes with `whole`. After a failure it has to begin again.
    pub fn stash(&self, number: u64, offset: u64, part: &[u8], whole: Option<Snapshot>) -> Result<()> {
        self.space.check_writable()?;
        let mut slot = self.draft.lock();
        let draft = match slot.take_if(|draft| offset == 0 || (draft.number, draft.bytes) == (number, offset))
        {
            _ if offset == 0 => None,
            None => return Err(Error::conflict("the snapshot's earlier parts are not here")),
            begun => begun,
        };
        let crc = crc32c_append(draft.as_ref().map_or(0, |draft| draft.crc), part);
        let bytes = offset + part.len() as u64;
        let stashed = match whole {
            Some(whole) if (whole.number, whole.bytes, whole.crc) != (number, bytes, crc) => {
                Err(Error::unavailable("the snapshot does not match its checksum"))
            }
            _ => (self.write(draft.map(|draft| draft.file), offset, part, whole))
                .map_err(|cause| self.space.write_failed(cause)),
        };
        let file = stashed.inspect_err(|_| drop(self.folder.remove(DRAFT)))?;
        *slot = whole.is_none().then_some(Draft { file, number, bytes, crc });
        Ok(())
    }

    fn write(
        &self,
        file: Option<Arc<dyn File>>,
        offset: u64,
        part: &[u8],
        whole: Option<Snapshot>,
    ) -> io::Result<Arc<dyn File>> {
        let attempt = || {
            let file = file.clone().map_or_else(|| self.folder.create(DRAFT), Ok)?;
            file.write(offset, part).and(Ok(file))
        };
        let file = attempt().or_else(|cause| match self.held().last() {
            // An older snapshot is worth less than a new one, which lets the journal go too.
            Some(newest) if matches!(cause.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
                self.remove_before(newest.number, None).and_then(|()| attempt())
            }
            _ => Err(cause),
        })?;
        file.sync()?;
        if let Some(whole) = whole {
            self.folder.rename(DRAFT, &file_name(&whole))?;
            self.folder.sync()?;
            let mut held = self.held.lock();
            held.push(whole);
            held.sort_by_key(|snapshot| snapshot.number);
        }
        Ok(file)
    }

    /// Removes the snapshots that are older than `newest`, except for `keep`, and any that was left unfinished.
    pub fn rotate(&self, newest: u64, keep: Option<u64>) -> Result<()> {
        let mut draft = self.draft.lock();
        if draft.take_if(|draft| draft.number <= newest).is_some() {
            self.folder.remove(DRAFT).ok();
        }
        self.remove_before(newest, keep).map_err(|cause| self.space.write_failed(cause))
    }

    fn remove_before(&self, newest: u64, keep: Option<u64>) -> io::Result<()> {
        let is_spare = |snapshot: &Snapshot| snapshot.number < newest && Some(snapshot.number) != keep;
        self.held.lock().retain(|snapshot| !is_spare(snapshot));
        for spare in list(&self.folder)?.into_iter().filter(is_spare) {
            self.folder.remove(&file_name(&spare))?;
        }
        self.folder.sync()
    }

    /// A damaged snapshot is no longer reported, so the master stores another.
    fn disown_damaged(&self) {
        for snapshot in self.held() {
            if let Err(cause) = verify(&self.folder, &snapshot) {
                for damaged in self.held.lock().extract_if(.., |held| *held == snapshot) {
                    tracing::error!("snapshot {} is damaged: {cause}", damaged.number);
                }
            }
        }
    }
}

/// Reads the snapshots at each start and daily, since a table that does not change gets no new ones.
pub struct Proofreading {
    pub snapshots: Arc<Snapshots>,
    pub workers: Workers,
}

impl Job for Proofreading {
    const NAME: &'static str = "checking snapshots";

    async fn step(&mut self) -> Result<Next> {
        let snapshots = self.snapshots.clone();
        let checking = self.workers.run(move || {
            snapshots.disown_damaged();
            Ok(Next::After(PROOF_INTERVAL))
        });
        checking.await
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::SeqCst;

    use super::*;
    use crate::testing::{Rig, edit, noise};

    fn open(rig: &Rig) -> Arc<Snapshots> {
        Snapshots::recover(&rig.root, rig.recovery(None).space).unwrap()
    }

    fn describe(number: u64, content: &[u8]) -> Snapshot {
        let (bytes, crc) = (content.len() as u64, crc32c::crc32c(content));
        Snapshot { number, taken: Time(5), bytes, crc, fingerprint: u64::MAX }
    }

    fn store(snapshots: &Snapshots, number: u64) -> Result<()> {
        let content = noise(100);
        snapshots.stash(number, 0, &content[..60], None)?;
        snapshots.stash(number, 60, &content[60..], Some(describe(number, &content)))
    }

    fn numbers(snapshots: &Snapshots) -> Vec<u64> {
        snapshots.held().iter().map(|snapshot| snapshot.number).collect()
    }

    #[test]
    fn only_a_whole_snapshot_is_kept() {
        let rig = Rig::new();
        let snapshots = open(&rig);
        store(&snapshots, 1).unwrap();
        snapshots.stash(2, 0, b"ab", None).unwrap();
        assert!(snapshots.stash(2, 3, b"d", Some(describe(2, b"abcd"))).is_err());
        assert!(snapshots.stash(2, 2, b"xd", Some(describe(2, b"abcd"))).is_err());
        snapshots.stash(3, 0, b"ab", None).unwrap();
        assert_eq!(open(&rig).held(), [describe(1, &noise(100))]);
        assert_eq!(rig.files(FOLDER, "").len(), 1);
    }

    #[test]
    fn rotation_spares_what_is_kept_or_newer_and_a_full_disk_spares_the_newest() {
        let rig = Rig::new();
        let snapshots = open(&rig);
        (1..=5).for_each(|number| store(&snapshots, number).unwrap());
        snapshots.rotate(4, Some(2)).unwrap();
        assert_eq!(numbers(&open(&rig)), [2, 4, 5]);
        rig.faults.is_full.store(true, SeqCst);
        assert_eq!(store(&snapshots, 6), Err(Error::NoSpace));
        assert_eq!((numbers(&snapshots), rig.files(FOLDER, "").len()), (vec![5], 1));
    }

    #[test]
    fn a_damaged_snapshot_is_no_longer_reported() {
        let rig = Rig::new();
        let snapshots = open(&rig);
        (1..=2).for_each(|number| store(&snapshots, number).unwrap());
        edit(&rig.files(FOLDER, ".snap")[1], |bytes| bytes[7] ^= 1);
        snapshots.disown_damaged();
        assert_eq!(numbers(&snapshots), [1]);
    }
}
