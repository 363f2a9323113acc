//! Reads a node's folder for `recover`. It writes nothing and takes no lock, so the node may be running, and
//! the folder may be a copy, on a read-only disk, or damaged anywhere.

use std::io::{self, BufReader, ErrorKind, Read};
use std::path::Path;
use std::sync::Arc;
use std::{fmt, fs};

use penncloud_common::folder::{StartError, identity_of};
use penncloud_common::ids::{BlobId, ClusterId};
use penncloud_common::model::{CopyHeader, Snapshot};
use penncloud_common::model::{Facts, Remains};

use crate::blobs::Listing;
use crate::disk::{Disk, File, Folder, RealDisk};
use crate::journal::{self, Note};
use crate::records::{FORMAT, FileName, Header, LABEL_BYTES, Label, Subject, scan};
use crate::{highest_lease, snapshots};

struct NodeFolder {
    facts: Facts,
    segments: Vec<Arc<dyn File>>,
    /// For each of the facts' changes: its segment, its offset and its header.
    records: Vec<(usize, u64, Header)>,
    blobs: Option<Listing>,
}

/// `None` if nothing in the folder names a cluster.
pub fn read_remains(path: &Path) -> Result<Option<Box<dyn Remains>>, StartError> {
    let root = Folder { disk: Arc::new(ReadOnlyDisk), path: path.to_owned() };
    let mut flaws = Vec::new();
    let identity = match identity_of(path, FORMAT) {
        Err(newer @ StartError::NewerFormat { .. }) => return Err(newer),
        identity => identity.map_err(|error| flaws.push(error.to_string())).ok().flatten(),
    };
    let Some(cluster) = identity.and_then(|(_, cluster)| cluster).or_else(|| labelled_cluster(&root)) else {
        return Ok(None);
    };
    let note = root.child(journal::FOLDER).ok().and_then(|folder| Note::load(&folder));
    let blobs = Listing::read(&root).ok();
    let facts = Facts {
        path: path.to_owned(),
        cluster,
        server: identity.map(|(server, _)| server),
        lease: highest_lease(path).map_err(|cause| StartError::unusable(path, cause))?,
        last_change: note.as_ref().and_then(|note| note.last_change),
        behind: note.as_ref().map_or(0, |note| note.behind),
        node: note.map(|note| note.node),
        snapshots: Vec::new(),
        changes: Vec::new(),
        blobs: blobs.as_ref().filter(|blobs| blobs.is_complete).map(Listing::count),
        flaws,
    };
    let mut node = NodeFolder { facts, segments: Vec::new(), records: Vec::new(), blobs };
    match root.child(snapshots::FOLDER).and_then(|folder| snapshots::list(&folder)) {
        Ok(snapshots) => node.facts.snapshots = snapshots,
        Err(cause) => node.note_flaw(&path.join(snapshots::FOLDER), cause),
    }
    if let Err(cause) = root.child(journal::FOLDER).and_then(|folder| node.read_journal(&folder)) {
        node.note_flaw(&path.join(journal::FOLDER), cause);
    }
    Ok(Some(Box::new(node)))
}

fn labelled_cluster(root: &Folder) -> Option<ClusterId> {
    [journal::FOLDER, "volumes", "large"].into_iter().find_map(|name| {
        let folder = root.child(name).ok()?;
        folder.list().ok()?.iter().find_map(|name| Some(Label::read(&*folder.open(name).ok()?)?.cluster))
    })
}

impl NodeFolder {
    fn note_flaw(&mut self, path: &Path, flaw: impl fmt::Display) {
        self.facts.flaws.push(format!("{}: {flaw}", path.display()));
    }

    fn read_journal(&mut self, folder: &Folder) -> io::Result<()> {
        for name in FileName::series(&folder.list()?, journal::EXTENSION) {
            let text = name.with(journal::EXTENSION);
            if let Err(cause) = folder.open(&text).and_then(|file| self.read_segment(file, name.stamp)) {
                self.note_flaw(&folder.path.join(text), cause);
            }
        }
        Ok(())
    }

    /// Takes all the records that it can, also where it fails.
    fn read_segment(&mut self, file: Arc<dyn File>, stamp: u64) -> io::Result<()> {
        if Label::read(&*file).is_some_and(|label| label.cluster != self.facts.cluster) {
            return Err(io::Error::other("it belongs to another cluster"));
        }
        let found = scan(&*file, stamp, LABEL_BYTES..file.size()?);
        for (offset, header) in found.records {
            if let Some(change) = header.subject.change() {
                self.facts.changes.push(change);
                self.records.push((self.segments.len(), offset, header));
            }
        }
        self.segments.push(file);
        match found.flaws.iter().map(|flaw| flaw.end - flaw.start).sum() {
            0 => Ok(()),
            bytes => Err(io::Error::other(format!("{bytes} bytes are no intact record"))),
        }
    }
}

impl Remains for NodeFolder {
    fn facts(&self) -> &Facts {
        &self.facts
    }

    fn read_change(&self, index: usize) -> io::Result<Vec<u8>> {
        let (segment, offset, header) = self.records[index];
        let record = header.read_blocks(&*self.segments[segment], offset, 0..header.blocks())?.concat();
        if record.len() == header.len as usize { Ok(record) } else { Err(ErrorKind::InvalidData.into()) }
    }

    fn open_snapshot(&self, snapshot: &Snapshot) -> io::Result<Box<dyn Read>> {
        let folder = Folder { disk: Arc::new(ReadOnlyDisk), path: self.facts.path.join(snapshots::FOLDER) };
        snapshots::verify(&folder, snapshot)?;
        Ok(Box::new(BufReader::new(fs::File::open(folder.path.join(snapshots::file_name(snapshot)))?)))
    }

    fn holds(&self, blob: BlobId) -> bool {
        self.blobs.as_ref().is_some_and(|blobs| blobs.has(blob))
    }

    fn header(&self, blob: BlobId) -> Option<CopyHeader> {
        let Header { subject, len, crc } = self.blobs.as_ref()?.header(blob)?;
        let Subject::Blob { owner, .. } = subject else { return None };
        Some(CopyHeader { epoch: owner.epoch, len: len.into(), crc })
    }
}

struct ReadOnlyDisk;

fn refuse<T>() -> io::Result<T> {
    Err(ErrorKind::ReadOnlyFilesystem.into())
}

impl Disk for ReadOnlyDisk {
    /// One that is missing fails when it is listed.
    fn create_folder(&self, _: &Path) -> io::Result<()> {
        Ok(())
    }

    fn sync_folder(&self, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn list(&self, folder: &Path) -> io::Result<Vec<String>> {
        RealDisk.list(folder)
    }

    fn create(&self, _: &Path) -> io::Result<Arc<dyn File>> {
        refuse()
    }

    fn open(&self, path: &Path) -> io::Result<Arc<dyn File>> {
        Ok(Arc::new(fs::File::open(path)?))
    }

    fn rename(&self, _: &Path, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn remove(&self, _: &Path) -> io::Result<()> {
        refuse()
    }

    fn free_bytes(&self, _: &Path) -> io::Result<u64> {
        refuse()
    }
}
