//! The rules for writing, deleting, moving and copying files and folders.

use penncloud_common::commands::{Del, Dir, Duplicate, Move, Outcome, Put, Terms};
use penncloud_common::model::Labels;
use penncloud_common::names::{Kind, Path};
use penncloud_common::{Error, Result};

use super::guard::Guard;
use super::splice::splice;
use super::tree::{Chain, EntryCell};
use super::{Properties, labels, trash, versions};
use crate::blobs::Content;
use crate::sharing::{self, Reach};
use crate::table::Row;

pub fn outcome(chain: &Chain, replaced: bool) -> Outcome {
    Outcome { entry: Some(chain.entry().describe()), replaced, ..Outcome::new() }
}

/// The folder that is to hold `path`.
async fn parent_folder(row: &mut Row, reach: &Reach, path: &Path, terms: &Terms) -> Result<Chain> {
    if path.is_root() {
        return Err(Error::bad_request("the path is empty"));
    }
    let base = reach.base(row).await?;
    if !base.entry().is_folder {
        return Err(Error::ParentMissing);
    }
    base.descend_making(row, &path.parent(), terms.strict).await
}

/// Adds an entry under `path`'s name, or under the next free one.
async fn add(
    row: &mut Row,
    reach: &Reach,
    guard: &Guard<'_>,
    path: &Path,
    terms: &Terms,
    mut entry: EntryCell,
) -> Result<Chain> {
    let folder = parent_folder(row, reach, path, terms).await?;
    entry.name = folder.free_name(row, path.name(), entry.is_folder).await?;
    guard.may_rebind(&path.parent().child(&entry.name)?)?;
    Ok(folder.insert(row, entry))
}

pub async fn put_file(row: &mut Row, reach: &Reach, put: &Put, content: Content) -> Result<Outcome> {
    let Put { path, terms, .. } = put;
    // Whoever may only drop files must learn nothing of what is there, from an error either.
    let blind_terms = Terms { keep_both: true, ..Terms::new() };
    let terms = if reach.is_blind() { &blind_terms } else { terms };
    if reach.is_blind() && path.names().count() != 1 {
        return Err(Error::Forbidden);
    }
    let existing = reach.resolve(row, path, Kind::Drive).await?;
    let guard = Guard::new(row, reach, terms, existing.as_ref().map(Chain::entry)).await?;
    let modified = put.modified.unwrap_or(row.now());
    match existing.filter(|existing| !(terms.keep_both || existing.is_root())) {
        Some(existing) if existing.entry().is_folder || terms.exclusive => Err(Error::NameTaken),
        Some(existing) => {
            guard.may_edit(path)?;
            let file = existing.entry().clone();
            let content = match put.splice {
                Some(place) => splice(row, &file.content, place, content).await?,
                None => content,
            };
            let count = put.splice.map_or(0, |_| content.0.len());
            let file = if terms.permanent {
                file.content.release(row).await?;
                EntryCell { size: content.size(), content, modified, version: row.version(), ..file }
            } else {
                versions::supersede(row, file, content, modified).await?
            };
            Ok(Outcome { count, ..outcome(&existing.rewrite(row, file), true) })
        }
        None => {
            let mut file =
                EntryCell { size: content.size(), content, modified, ..EntryCell::new(row, "", false)? };
            labels::set(row, &mut file, &put.labels, false).await?;
            Ok(outcome(&add(row, reach, &guard, path, terms, file).await?, false))
        }
    }
}

pub async fn make_folder(row: &mut Row, reach: &Reach, Dir { path, terms, .. }: &Dir) -> Result<Outcome> {
    let existing = reach.resolve(row, path, Kind::Drive).await?;
    let guard = Guard::new(row, reach, terms, existing.as_ref().map(Chain::entry)).await?;
    match existing.filter(|_| !terms.keep_both) {
        Some(existing) if !existing.entry().is_folder => Err(Error::NameTaken),
        Some(_) if terms.exclusive => Err(Error::DirectoryExists),
        Some(existing) => Ok(outcome(&existing, true)),
        None => {
            let folder = EntryCell::new(row, "", true)?;
            Ok(outcome(&add(row, reach, &guard, path, terms, folder).await?, false))
        }
    }
}

/// `None` if there was nothing to delete.
pub async fn delete(
    row: &mut Row,
    reach: &Reach,
    Del { path, kind, only_file, terms, .. }: &Del,
) -> Result<Option<Outcome>> {
    let chain =
        reach.resolve(row, path, *kind).await?.filter(|chain| !(*only_file && chain.entry().is_folder));
    let guard = Guard::new(row, reach, terms, chain.as_ref().map(Chain::entry)).await?;
    let Some(chain) = chain else { return Ok(None) };
    if path.is_root() {
        return Err(if chain.is_root() {
            Error::bad_request("the root cannot be deleted")
        } else {
            Error::Forbidden
        });
    }
    guard.may_rebind(path)?;
    guard.locks.release_within(row, path);
    if terms.permanent {
        return trash::destroy(row, chain).await.and(Ok(Some(Outcome::new())));
    }
    Ok(Some(outcome(&trash::discard(row, chain).await?, false)))
}

fn refuse_into_itself(source: &Chain, old: &Path, new: &Path, done: &str) -> Result<()> {
    let is_beneath = source.entry().is_folder && new.strip_prefix(old).is_some_and(|below| !below.is_root());
    if source.is_root() || is_beneath {
        Err(Error::bad_request(format!("a folder cannot be {done} into itself")))
    } else {
        Ok(())
    }
}

pub async fn rename(
    row: &mut Row,
    reach: &Reach,
    Move { old, new, kind, drop_labels, terms, .. }: &Move,
) -> Result<Outcome> {
    let source = reach.resolve(row, old, *kind).await?.ok_or(Error::NoSuchFile)?;
    let guard = Guard::new(row, reach, terms, Some(source.entry())).await?;
    refuse_into_itself(&source, old, new, "moved")?;
    if old.is_root() {
        return Err(Error::Forbidden);
    }
    guard.may_rebind(old)?;
    if !new.is_root() {
        // While the file is still there, or `a` could move to `a/b`.
        parent_folder(row, reach, new, terms).await?;
    }
    let mut entry = reach.resolve(row, old, *kind).await?.ok_or(Error::NoSuchFile)?.detach(row);
    if *drop_labels {
        labels::set(row, &mut entry, &Labels::new(), true).await?;
    }
    guard.locks.release_within(row, old);
    land(row, reach, &guard, new, terms, entry).await
}

pub async fn duplicate(
    row: &mut Row,
    reach: &Reach,
    Duplicate { old, new, terms, .. }: &Duplicate,
) -> Result<Outcome> {
    let source = reach.resolve(row, old, Kind::Drive).await?.ok_or(Error::NoSuchFile)?;
    let guard = Guard::new(row, reach, terms, Some(source.entry())).await?;
    refuse_into_itself(&source, old, new, "copied")?;
    if old.is_within(new) && !terms.keep_both {
        // The original would be replaced by its own copy.
        return Err(if source.entry().is_folder { Error::DirectoryExists } else { Error::NameTaken });
    }
    let original = source.into_entry();
    let content = original.content.share(row).await?;
    let mut copy = EntryCell {
        size: content.size(),
        content,
        modified: original.modified,
        ..EntryCell::new(row, "", original.is_folder)?
    };
    if original.has_properties {
        Properties::of(row, original.id).await?.store(row, &mut copy);
    }
    land(row, reach, &guard, new, terms, copy).await
}

/// Puts an entry that is in no folder at `path`, and deals with whatever is there.
async fn land(
    row: &mut Row,
    reach: &Reach,
    guard: &Guard<'_>,
    path: &Path,
    terms: &Terms,
    mut entry: EntryCell,
) -> Result<Outcome> {
    let Some(existing) =
        reach.resolve(row, path, Kind::Drive).await?.filter(|_| !terms.keep_both || path.is_root())
    else {
        return Ok(outcome(&add(row, reach, guard, path, terms, entry).await?, false));
    };
    let are_files = !entry.is_folder && !existing.entry().is_folder;
    if path.is_root() || terms.exclusive || !(are_files || terms.overwrite) {
        return Err(if existing.entry().is_folder { Error::DirectoryExists } else { Error::NameTaken });
    }
    if !are_files {
        guard.may_rebind(path)?;
        trash::discard(row, existing).await?;
        return Ok(outcome(&add(row, reach, guard, path, terms, entry).await?, true));
    }
    // Editors save by moving a temporary file over the real one, which must keep its history and shares.
    guard.may_edit(path)?;
    let mut file = existing.entry().clone();
    Properties::of(row, entry.id).await?.store(row, &mut file);
    Properties::default().store(row, &mut entry);
    sharing::revoke_all(row, &entry).await?;
    let file = versions::absorb(row, file, entry).await?;
    Ok(outcome(&existing.rewrite(row, file), true))
}
