//! Work on a folder with all that is beneath it, which takes many requests: walking, copying, and moving
//! to another drive.

use std::pin::pin;

use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use penncloud_common::commands::{Duplicate, Outcome, Terms, View};
use penncloud_common::model::{Entry, Right};
use penncloud_common::names::Path;
use penncloud_common::{Error, Result};

use super::{Drive, FolderPage, Slice};

const ENTRIES_PER_PAGE: usize = 1000;
const FILES_COPIED_AT_ONCE: usize = 16;

/// A folder that a walk is in.
struct Visit {
    /// Relative to where the walk began.
    folder: Path,
    entries: std::vec::IntoIter<Entry>,
    /// The request for its next page.
    next: Option<View>,
}

impl Drive {
    pub(super) fn pages(&self, first: View) -> impl Stream<Item = Result<FolderPage>> + Send + use<> {
        stream::try_unfold((self.clone(), Some(first)), |(drive, view)| async move {
            let Some(view) = view else { return Ok(None) };
            let (page, next) = drive.page(&view).await?;
            Ok(Some((page, (drive, next.map(|next| View { after: Some(next), ..view })))))
        })
    }

    /// What is directly in a folder, page after page.
    pub fn children(&self, folder: &Path) -> impl Stream<Item = Result<Vec<Entry>>> + Send + use<> {
        self.pages(View { limit: Some(ENTRIES_PER_PAGE), ..self.view(folder) }).map_ok(|page| page.entries)
    }

    /// Everything beneath `top`, with paths relative to it, each folder just before what it holds. It is
    /// no snapshot, and it fails if a folder is moved or deleted before it has been read.
    pub fn walk(&self, top: &Path) -> impl Stream<Item = Result<(Path, Entry)>> + Send + use<> {
        let visits = vec![self.visit(top, Path::root())];
        stream::try_unfold((self.clone(), top.clone(), visits), |(drive, top, mut visits)| async move {
            while let Some(visit) = visits.last_mut() {
                if let Some(entry) = visit.entries.next() {
                    let path = visit.folder.child(&entry.name)?;
                    if entry.children > 0 {
                        visits.push(drive.visit(&top.join(&path)?, path.clone()));
                    }
                    return Ok(Some(((path, entry), (drive, top, visits))));
                }
                let Some(view) = visit.next.take() else {
                    visits.pop();
                    continue;
                };
                let (page, next) = drive.page(&view).await?;
                visit.entries = page.entries.into_iter();
                visit.next = next.map(|next| View { after: Some(next), ..view });
            }
            Ok(None)
        })
    }

    fn visit(&self, path: &Path, folder: Path) -> Visit {
        Visit {
            folder,
            entries: Vec::new().into_iter(),
            next: Some(View { limit: Some(ENTRIES_PER_PAGE), ..self.view(path) }),
        }
    }

    /// Copies a file, or a folder without its entries. Within one drive that is one commit and moves no bytes.
    pub async fn copy_one(&self, old: &Path, to: &Self, new: Path, terms: Terms) -> Result<Outcome> {
        if self.is_same(to) {
            return self.change(Duplicate::new(self.owner.clone(), old.clone(), new), terms).await;
        }
        let is_folder = self.entry(old).await?.is_folder;
        let in_the_way = if terms.overwrite && !terms.exclusive { to.entry(&new).await.ok() } else { None };
        // Two shares of one owner can overlap, so the folder in the way may hold the source.
        if self.owner == to.owner && in_the_way.as_ref().is_some_and(|entry| entry.is_folder) {
            return Err(Error::conflict("between two shares of one owner, a folder cannot be replaced"));
        }
        let replaced = in_the_way.is_some_and(|entry| entry.is_folder || is_folder);
        // Only a file over a file replaces in one commit. The rest of `terms` are about the source.
        let Terms { exclusive, strict, keep_both, if_any, .. } = terms;
        let terms = Terms { exclusive, strict, keep_both, ..Terms::naming_locks(&if_any) };
        if replaced {
            to.delete(new.clone(), Terms::naming_locks(&if_any)).await?;
        }
        let outcome = if is_folder {
            to.make_folder(new, Terms { exclusive: true, ..terms }).await?
        } else {
            let file = self.open(old).await?;
            let Entry { size, modified, .. } = file.entry;
            to.write_dated(new, Some(size), Some(modified), file.read(0..size).into_chunks(), terms).await?
        };
        Ok(Outcome { replaced: replaced || outcome.replaced, ..outcome })
    }

    /// Copies a file, or a folder and then its entries. A folder that cannot fit is refused beforehand;
    /// after any other failure, the part that was copied stays.
    pub async fn copy(&self, old: &Path, to: &Self, new: Path, terms: Terms) -> Result<Outcome> {
        let original = self.entry(old).await?;
        if original.children > 0 {
            let somewhere = Terms { keep_both: true, strict: terms.strict, ..Terms::new() };
            if let Err(refusal @ Error::QuotaExceeded { .. }) =
                to.rehearse_write(new.clone(), original.size, somewhere).await
            {
                return Err(refusal);
            }
        }
        let tokens = terms.if_any.clone();
        let outcome = self.copy_one(old, to, new.clone(), terms).await?;
        let Some(top) = outcome.entry.as_ref().filter(|_| original.children > 0) else { return Ok(outcome) };
        let new = new.parent().child(&top.name)?;
        let copy = async |path: &Path| {
            let terms = Terms { strict: true, exclusive: true, ..Terms::naming_locks(&tokens) };
            self.copy_one(&old.join(path)?, to, new.join(path)?, terms).await.map(drop)
        };

        let mut files = Vec::new();
        let mut walk = pin!(self.walk(old));
        loop {
            let next = walk.try_next().await?;
            match &next {
                // Two shares of one owner can overlap, which no single commit can see.
                Some((_, entry)) if entry.id == top.id && self.owner == to.owner => {
                    to.delete(new.clone(), Terms::new()).await?;
                    return Err(Error::bad_request("a folder cannot be copied into itself"));
                }
                Some((path, entry)) if entry.is_folder => copy(path).await?,
                Some((path, _)) => files.push(path.clone()),
                None => {}
            }
            if next.is_none() || files.len() == ENTRIES_PER_PAGE {
                let copies: Vec<_> = files.iter().map(&copy).collect();
                stream::iter(copies).buffer_unordered(FILES_COPIED_AT_ONCE).try_collect::<()>().await?;
                files.clear();
            }
            if next.is_none() {
                return Ok(outcome);
            }
        }
    }

    /// Within one drive, [`Drive::rename`]. To another it copies, and then moves the original to the trash
    /// unless that has changed meanwhile.
    pub async fn move_to(&self, old: Path, to: &Self, new: Path, terms: Terms) -> Result<Outcome> {
        if self.is_same(to) {
            return self.rename(old, new, terms).await;
        }
        let (original, locks) = (self.entry(&old).await?, Terms::naming_locks(&terms.if_any));
        // Known beforehand, or a reader's failed move would leave a copy behind.
        if old.is_root() || self.list(&old.parent(), Slice::default()).await?.right == Some(Right::Read) {
            return Err(Error::Forbidden);
        }
        let outcome = self.copy(&old, to, new, terms).await?;
        self.delete(old, Terms { if_match: vec![original.etag()], ..locks }).await.and(Ok(outcome))
    }

    fn is_same(&self, other: &Self) -> bool {
        (&self.owner, &self.via) == (&other.owner, &other.via)
    }
}
