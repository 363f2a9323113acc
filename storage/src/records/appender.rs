//! Adds records to the end of a file. A record never changes, and a failed append leaves nothing.

use std::io;
use std::sync::{Arc, LazyLock};

use penncloud_common::ids::{ClusterId, random_bytes};
use penncloud_common::units::{KIB, MIB};

use super::{LABEL_BYTES, Label, Record};
use crate::disk::{File, Folder};

const MIN_PREALLOCATION_BYTES: u64 = 64 * KIB as u64;
const MAX_PREALLOCATION_BYTES: u64 = 2 * MIB as u64;

/// One of a numbered series of files. The stamp is in the name, so that no damage to the file can lose it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct FileName {
    pub number: u32,
    pub stamp: u64,
}

impl FileName {
    pub fn generate(number: u32) -> Self {
        Self { number, stamp: u64::from_le_bytes(random_bytes()) }
    }

    pub fn with(self, extension: &str) -> String {
        format!("{:08}-{:016x}.{extension}", self.number, self.stamp)
    }

    /// Those of `names` that have this extension, oldest first.
    pub fn series(names: &[String], extension: &str) -> Vec<Self> {
        let parse = |name: &String| {
            let (number, stamp) = name.strip_suffix(extension)?.strip_suffix('.')?.split_once('-')?;
            Some(Self { number: number.parse().ok()?, stamp: u64::from_str_radix(stamp, 16).ok()? })
        };
        let mut series: Vec<_> = names.iter().filter_map(parse).collect();
        series.sort();
        series
    }
}

pub struct Appender {
    name: FileName,
    file: Arc<dyn File>,
    /// Where the records end.
    end: u64,
    /// Where the zeros after them end.
    size: u64,
}

impl Appender {
    /// The new file is durable on return.
    pub fn create(folder: &Folder, name: FileName, extension: &str, cluster: ClusterId) -> io::Result<Self> {
        let file = folder.create(&name.with(extension))?;
        let labelled = file.write(0, &Label::encode(cluster)).and_then(|()| file.sync());
        labelled.and_then(|()| folder.sync()).inspect_err(|_| drop(folder.remove(&name.with(extension))))?;
        Ok(Self::resume(name, file, LABEL_BYTES))
    }

    pub(super) fn resume(name: FileName, file: Arc<dyn File>, end: u64) -> Self {
        Self { name, file, end, size: end }
    }

    pub fn name(&self) -> FileName {
        self.name
    }

    pub fn end(&self) -> u64 {
        self.end
    }

    /// Writes the records in one call, without syncing, and returns their offsets.
    pub fn append<'a>(&mut self, records: impl Iterator<Item = &'a Record>) -> io::Result<Vec<u64>> {
        let (mut bytes, mut offsets) = (Vec::new(), Vec::new());
        for record in records {
            let offset = self.end + bytes.len() as u64;
            bytes.extend_from_slice(&record.header.encode(self.name.stamp, offset));
            bytes.extend_from_slice(&record.framed);
            offsets.push(offset);
        }
        self.write_or_undo(&bytes)?;
        self.end += bytes.len() as u64;
        Ok(offsets)
    }

    /// Writes zeros ahead once the last have been used up. A sync of blocks that are written already needs no
    /// commit of the file system's journal, which a sync of blocks from `fallocate` does.
    pub fn preallocate(&mut self) -> io::Result<()> {
        if self.size > self.end {
            return Ok(());
        }
        static ZEROS: LazyLock<Vec<u8>> = LazyLock::new(|| vec![0; MAX_PREALLOCATION_BYTES as usize]);
        match self.write_or_undo(
            &ZEROS[..self.end.clamp(MIN_PREALLOCATION_BYTES, MAX_PREALLOCATION_BYTES) as usize],
        ) {
            Err(error)
                if matches!(error.kind(), io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded) =>
            {
                Ok(())
            }
            written => written,
        }
    }

    fn write_or_undo(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Err(error) = self.file.write(self.end, bytes) {
            self.size = self.end;
            self.file
                .truncate(self.end)
                .map_err(|cause| io::Error::other(format!("{error}, then {cause}")))?;
            return Err(error);
        }
        self.size = self.size.max(self.end + bytes.len() as u64);
        Ok(())
    }

    pub fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    /// Cuts off all that follows the records, and syncs.
    pub fn trim(&mut self) -> io::Result<()> {
        self.size = self.end;
        self.file.truncate(self.end)?;
        self.sync()
    }
}
