//! Deleting in three steps, of which only the last costs more for a large folder: into the trash, out of
//! the user's reach and quota, and cell by cell out of the table.

use std::sync::Arc;

use penncloud_common::commands::{Found, Outcome, Restore, Trash};
use penncloud_common::model::Placed;
use penncloud_common::{Error, Result};

use super::guard::Guard;
use super::tree::{self, Chain, EntryCell, Located, Origin, Root, children_key};
use super::{Properties, RETENTION, edits, versions};
use crate::Master;
use crate::reads::{cursor, page_size, parse_cursor};
use crate::sharing::{self, Reach};
use crate::table::Row;

const EMPTIED_PER_COMMIT: usize = 1000;

pub async fn discard(row: &mut Row, chain: Chain) -> Result<Chain> {
    let parent = chain.parent();
    let origin = Origin { parent: parent.entry().id, folder: parent.path(), deleted: row.now() };
    let entry = EntryCell { origin: Some(origin), ..chain.detach(row) };
    Chain::root(row, Root::Trash).await?.append(row, entry)
}

/// Deletes for good, without the trash.
pub async fn destroy(row: &mut Row, chain: Chain) -> Result<()> {
    let entry = chain.detach(row);
    if entry.is_folder { condemn(row, &entry) } else { release(row, entry).await }
}

pub async fn list_trash(master: Arc<Master>, Trash { user, after, limit }: Trash) -> Result<Found> {
    let (row, after, limit) =
        (master.read_user(&user).await?, parse_cursor(after.as_deref())?, page_size(limit));
    let page = row.scan(children_key(Root::Trash as u64).last(limit + 1).after(after.as_ref())).await?;
    let entries = page.iter().take(limit).filter_map(|(_, entry)| {
        let Origin { folder, deleted, .. } = entry.origin.clone()?;
        Some(Placed { folder, entry: entry.describe(), deleted: Some(deleted) })
    });
    Ok(Found { entries: entries.collect(), next: (page.len() > limit).then(|| cursor(&page[limit - 1].0)) })
}

/// Takes an entry that lies directly in the trash out of it.
async fn take_out(row: &mut Row, id: u64) -> Result<(EntryCell, Origin)> {
    let chain = Chain::by_id(row, id).await?.filter(|chain| chain.entry().origin.is_some());
    let mut entry = chain.ok_or(Error::NoSuchFile)?.detach(row);
    let origin = entry.origin.take().ok_or(Error::NoSuchFile)?;
    Ok((entry, origin))
}

pub async fn restore(row: &mut Row, Restore { id, terms, .. }: &Restore) -> Result<Outcome> {
    let (mut entry, origin) = take_out(row, *id).await?;
    let folder = match Chain::by_id(row, origin.parent).await?.filter(|chain| chain.is_under(Root::Drive)) {
        Some(folder) => folder,
        None => {
            let (root, path) =
                (Chain::root(row, Root::Drive).await?, origin.folder.parse().unwrap_or_default());
            // It makes no folder before it has found that no file is in the way.
            match root.clone().descend_making(row, &path, false).await {
                Err(Error::Conflict(_)) => root,
                made => made?,
            }
        }
    };
    entry.name = folder.free_name(row, &entry.name, entry.is_folder).await?;
    let guard = Guard::new(row, &Reach::OWNER, terms, None).await?;
    let restored = folder.insert(row, entry);
    let path = restored.path().parse()?;
    guard.may_rebind(&path)?;
    Ok(Outcome { path: Some(path), ..edits::outcome(&restored, false) })
}

/// Deletes one entry of the trash for good, or else the oldest ones.
pub async fn empty_trash(row: &mut Row, id: Option<u64>) -> Result<Outcome> {
    match id {
        Some(id) => {
            let (entry, _) = take_out(row, id).await?;
            condemn(row, &entry)?;
        }
        None => condemn_oldest(row, EMPTIED_PER_COMMIT, |_| true).await.map(drop)?,
    }
    Ok(edits::outcome(&Chain::root(row, Root::Trash).await?, false))
}

/// Condemns up to `limit` of what has been in the trash too long, and returns whether there may be more.
pub async fn expire_trash(row: &mut Row, limit: usize) -> Result<bool> {
    let now = row.now();
    Ok(condemn_oldest(row, limit, |origin| origin.deleted + RETENTION <= now).await? == limit)
}

async fn condemn_oldest(row: &mut Row, limit: usize, is_due: impl Fn(&Origin) -> bool) -> Result<usize> {
    let mut oldest = row.scan(children_key(Root::Trash as u64).first(limit)).await?;
    oldest.retain(|(_, entry)| entry.origin.as_ref().is_none_or(&is_due));
    let count = oldest.len();
    for (key, entry) in oldest {
        let entry = Chain::root(row, Root::Trash).await?.with(Located { key, entry }).detach(row);
        condemn(row, &entry)?;
    }
    Ok(count)
}

/// Hands a detached entry to the keeper. Since it has no place, nothing beneath it is found by id any more.
fn condemn(row: &mut Row, entry: &EntryCell) -> Result<()> {
    let key = children_key(Root::Purging as u64).number(row.new_id()?);
    row.put(&key, entry);
    Ok(())
}

/// Takes about `limit` condemned entries out of the table, and returns whether there may be more.
pub async fn purge(row: &mut Row, limit: usize) -> Result<bool> {
    let mut budget = limit;
    for (key, entry) in row.scan(children_key(Root::Purging as u64).first(limit)).await? {
        let children =
            if entry.is_folder { row.scan(children_key(entry.id).first(budget)).await? } else { Vec::new() };
        budget -= children.len();
        for (key, entry) in children {
            let child = Located { key, entry };
            tree::forget(row, &child);
            if child.entry.is_folder {
                condemn(row, &child.entry)?
            } else {
                release(row, child.entry).await?
            }
        }
        if budget == 0 {
            break;
        }
        budget -= 1;
        row.remove(&key);
        release(row, entry).await?;
    }
    Ok(budget < limit)
}

/// Removes all that hangs on a file or an emptied folder.
async fn release(row: &mut Row, mut entry: EntryCell) -> Result<()> {
    Properties::default().store(row, &mut entry);
    sharing::revoke_all(row, &entry).await?;
    if entry.is_folder { Ok(()) } else { versions::release_file(row, entry).await }
}
