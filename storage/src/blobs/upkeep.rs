//! What the keeper asks about the node's copies, and how it has them dropped.

use std::io::ErrorKind;
use std::sync::Arc;

use penncloud_common::Result;
use penncloud_common::commands::Lacking;
use penncloud_common::ids::BlobId;
use penncloud_common::model::{CopyHeader, Held, StoredCopy};

use super::catalog::Entry;
use super::{Blobs, large};
use crate::records::{Header, Subject};

/// What a look at a copy has shown.
pub(super) struct Examined {
    pub entry: Entry,
    pub copy: StoredCopy,
    /// Whether all that was read this time is right.
    pub has_passed: bool,
}

impl Blobs {
    pub fn inventory(&self, after: Option<BlobId>, only_damaged: bool, limit: usize) -> Vec<Held> {
        let (catalog, held) = (self.shelf.catalog.read(), |Entry { id, account, .. }| Held { id, account });
        if only_damaged {
            catalog.damaged_after(after).take(limit).map(held).collect()
        } else {
            catalog.after(after).take(limit).map(held).collect()
        }
    }

    pub fn lacking(&self, ids: &[BlobId]) -> Lacking {
        let (catalog, mut lacking) = (self.shelf.catalog.read(), Lacking::new());
        for &id in ids {
            match catalog.find(id) {
                None => lacking.missing.push(id),
                Some(entry) if catalog.mark_of(entry).is_some() => lacking.damaged.push(id),
                Some(_) => {}
            }
        }
        lacking
    }

    pub async fn inspect(self: &Arc<Self>, ids: Vec<BlobId>, whole: bool) -> Result<Vec<StoredCopy>> {
        let examined = self.blocking(move |blobs| blobs.examine_all(&ids, whole)).await?;
        Ok(examined.into_iter().map(|examined| examined.copy).collect())
    }

    /// Leaves out those that the node does not have. `whole` ones are read from the disk, not from its cache.
    pub(super) fn examine_all(&self, ids: &[BlobId], whole: bool) -> Result<Vec<Examined>> {
        // All first, so that reading one does not fetch its neighbours in vain.
        for entry in ids.iter().filter(|_| whole).filter_map(|&id| self.shelf.find(id)) {
            self.locate(entry, false).inspect(|site| site.uncache()).ok();
        }
        ids.iter().filter_map(|&id| self.examine(id, whole).transpose()).collect()
    }

    pub(super) fn examine(&self, id: BlobId, whole: bool) -> Result<Option<Examined>> {
        while let Some(entry) = self.shelf.find(id) {
            let mut header = None;
            let read = self.open(entry, whole).and_then(|copy| {
                header = Some(copy.header);
                if whole { copy.read_all(|_| {}) } else { Ok(()) }
            });
            let blamed = read.as_ref().map_or_else(|cause| self.blame(entry, cause), |()| Ok(()));
            let catalog = self.shelf.catalog.read();
            if !catalog.is_current(entry) {
                continue;
            }
            let mark = catalog.mark_of(entry);
            if mark.is_none() {
                // The failure was not the copy's.
                blamed?;
            }
            let (copy, header) = match header {
                Some(Header { subject: Subject::Blob { owner, copy, .. }, len, crc }) => {
                    (copy, Some(CopyHeader { epoch: owner.epoch, len: len.into(), crc }))
                }
                _ => (mark.unwrap_or_default(), None),
            };
            let copy = StoredCopy { id, copy, header, is_damaged: mark.is_some() };
            return Ok(Some(Examined { entry, copy, has_passed: read.is_ok() }));
        }
        Ok(None)
    }

    /// Drops each blob if its copy is the one named. It writes nothing, so it works on a full disk.
    pub async fn discard(self: &Arc<Self>, copies: Vec<(BlobId, u64)>) -> Result<()> {
        self.blocking(move |blobs| {
            let mut has_unlinked = false;
            for (id, copy) in copies {
                has_unlinked |= blobs.discard_one(id, copy)?;
            }
            if has_unlinked {
                blobs.shelf.large.sync().map_err(|cause| blobs.shelf.space.write_failed(cause))?;
            }
            Ok(())
        })
        .await
    }

    /// Returns whether it has removed a file.
    fn discard_one(&self, id: BlobId, named: u64) -> Result<bool> {
        let shelf = &self.shelf;
        let _name = shelf.lock_large(id);
        let entry = loop {
            let Some(Examined { entry, copy, .. }) = self.examine(id, false)? else { return Ok(false) };
            let mut catalog = shelf.catalog.write();
            if copy.copy != named && catalog.mark_of(entry) != Some(named) {
                return Ok(false);
            }
            if catalog.remove(entry) {
                break entry;
            }
        };
        if entry.place.volume().is_some() {
            return Ok(false);
        }
        match shelf.large.remove(&large::file_name(entry)) {
            Err(cause) if cause.kind() != ErrorKind::NotFound => return Err(shelf.space.write_failed(cause)),
            _ => shelf.space.release(entry.place.bytes()),
        }
        Ok(true)
    }
}
