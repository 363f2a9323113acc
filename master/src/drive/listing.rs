//! Pages of a folder, and walks over a whole drive.

use std::cmp::Ordering;
use std::sync::Arc;

use penncloud_common::commands::{Find, Found, Listing, View};
use penncloud_common::model::{Entry, Order, Placed};
use penncloud_common::names::{Kind, Path};
use penncloud_common::spelling::fold;
use penncloud_common::{Error, Result};

use super::tree::{Chain, EntryCell, Root, group_key, parent_in};
use super::{Locks, Properties};
use crate::Master;
use crate::inventory::{Holding, Holdings};
use crate::reads::{cursor, page_size, parse_cursor};
use crate::sharing::Reach;
use crate::table::{Key, Row};

const CELLS_PER_SCAN: usize = 4096;

type Cell = (Key<EntryCell>, EntryCell);

pub async fn list(row: &Row, reach: &Reach, path: &Path, view: &View) -> Result<Listing> {
    let folder = reach.resolve(row, path, Kind::Folder).await?.ok_or(Error::FileNotFound)?.into_entry();
    let limit = page_size(view.limit);
    let offset = usize::try_from(view.offset.min(folder.children)).unwrap_or(usize::MAX);
    let mut children = Children::of(&folder, view)?;
    // One more than the page shows whether another follows.
    let mut page = match view.order {
        Order::Name => children.page(row, offset, limit + 1).await?,
        _ if view.after.is_some() => {
            return Err(Error::bad_request("'after' goes only with the order by name"));
        }
        _ => children.sorted_page(row, view, offset, limit + 1).await?,
    };
    let has_more = page.len() > limit;
    page.truncate(limit);
    let describe = async |cell: &EntryCell| -> Result<Entry> {
        let properties = if view.dav && cell.has_properties {
            Properties::of(row, cell.id).await?.dead
        } else {
            Vec::new()
        };
        Ok(Entry { properties, ..cell.describe() })
    };
    let mut listing =
        Listing { folder: Some(describe(&folder).await?), total: folder.children, ..Listing::new() };
    for (_, entry) in &page {
        listing.entries.push(describe(entry).await?);
    }
    if view.dav {
        listing.locks = Locks::load(row, reach).await?.shown_for(path, true);
    }
    listing.next = page.last().filter(|_| has_more).map(|(key, _)| cursor(key));
    listing.right = reach.right;
    Ok(listing)
}

/// A folder's folders and then its files, each by name.
struct Children {
    /// Those still to be read, the present one last.
    groups: Vec<Key<EntryCell>>,
    is_descending: bool,
    after: Option<Key<EntryCell>>,
}

impl Children {
    fn of(folder: &EntryCell, view: &View) -> Result<Self> {
        let (files, folders) = (group_key(folder.id, false), group_key(folder.id, true));
        let after = parse_cursor::<EntryCell>(view.after.as_deref())?;
        let is_past_folders = after.as_ref().is_some_and(|after| after.bytes().starts_with(files.bytes()));
        let mut groups = Vec::new();
        groups.extend((view.kind != Kind::Folder).then_some(files));
        groups.extend((!is_past_folders).then_some(folders));
        Ok(Self { groups, is_descending: view.descending && view.order == Order::Name, after })
    }

    /// Up to `limit` more; none at the end.
    async fn next(&mut self, row: &Row, limit: usize) -> Result<Vec<Cell>> {
        while let Some(group) = self.groups.last() {
            let scan = if self.is_descending { group.last(limit) } else { group.first(limit) };
            let found = row.scan(scan.after(self.after.as_ref())).await?;
            self.after = found.last().map(|(key, _)| key.clone());
            if !found.is_empty() {
                return Ok(found);
            }
            self.groups.pop();
        }
        Ok(Vec::new())
    }

    async fn page(&mut self, row: &Row, mut skip: usize, limit: usize) -> Result<Vec<Cell>> {
        let mut page = Vec::new();
        while page.len() < limit {
            let found = self.next(row, CELLS_PER_SCAN.min(skip + limit - page.len())).await?;
            if found.is_empty() {
                break;
            }
            let skipped = skip.min(found.len());
            skip -= skipped;
            page.extend(found.into_iter().skip(skipped));
        }
        Ok(page)
    }

    /// Reads the whole folder, and holds only the entries that can still be on or before the page.
    async fn sorted_page(&mut self, row: &Row, view: &View, skip: usize, limit: usize) -> Result<Vec<Cell>> {
        let compare = |(one_key, one): &Cell, (other_key, other): &Cell| -> Ordering {
            let by_order = if view.order == Order::Size {
                one.size.cmp(&other.size)
            } else {
                one.modified.cmp(&other.modified)
            };
            (other.is_folder.cmp(&one.is_folder))
                .then(if view.descending { by_order.reverse() } else { by_order })
                .then_with(|| one_key.bytes().cmp(other_key.bytes()))
        };
        let mut best = Vec::new();
        loop {
            let found = self.next(row, CELLS_PER_SCAN).await?;
            if found.is_empty() {
                break;
            }
            best.extend(found);
            if best.len() > 2 * (skip + limit) {
                best.select_nth_unstable_by(skip + limit, compare);
                best.truncate(skip + limit);
            }
            tokio::task::yield_now().await;
        }
        best.sort_unstable_by(compare);
        Ok(best.into_iter().skip(skip).take(limit).collect())
    }
}

/// The files and folders among the next `limit` entry cells, with their paths. The trash is left out.
pub async fn holdings(row: &Row, after: Option<Key<EntryCell>>, limit: usize) -> Result<Holdings> {
    let cells = row.scan(Key::new().first(limit).after(after.as_ref())).await?;
    let next = cells.last().filter(|_| cells.len() == limit).map(|(key, _)| key.bytes().to_vec());
    let mut found = Vec::new();
    let mut folders = FolderPaths::default();
    for (key, entry) in cells {
        let Some(parent) = folders.holding(row, &key).await? else { continue };
        let path = if parent.is_empty() { entry.name } else { format!("{parent}/{}", entry.name) };
        let kind = if entry.is_folder { Kind::Folder } else { Kind::Drive };
        found.push(Holding {
            key: key.bytes().to_vec(),
            path,
            kind,
            size: entry.size,
            content: entry.content,
        });
    }
    Ok(Holdings { found, next })
}

pub async fn search(master: Arc<Master>, Find { user, text, after, limit }: Find) -> Result<Found> {
    let (row, limit, text) = (master.read_user(&user).await?, page_size(limit), fold(&text));
    let words: Vec<_> = text.split_whitespace().collect();
    let (mut after, mut folders) = (parse_cursor(after.as_deref())?, FolderPaths::default());
    let mut found = Found::new(Vec::new());
    let mut last_found = None;
    loop {
        let cells = row.scan(Key::<EntryCell>::new().first(CELLS_PER_SCAN).after(after.as_ref())).await?;
        let Some((last, _)) = cells.last().filter(|_| !words.is_empty()) else { return Ok(found) };
        after = Some(last.clone());
        for (key, entry) in cells {
            let name = fold(&entry.name);
            if words.iter().all(|word| name.contains(word))
                && let Some(folder) = folders.holding(&row, &key).await?
            {
                if found.entries.len() == limit {
                    return Ok(Found { next: last_found.as_ref().map(cursor), ..found });
                }
                found.entries.push(Placed {
                    folder: folder.to_owned(),
                    entry: entry.describe(),
                    deleted: None,
                });
                last_found = Some(key);
            }
        }
        tokio::task::yield_now().await;
    }
}

/// A folder's entries lie together in key order, so a walk works out each folder's path once.
#[derive(Default)]
struct FolderPaths {
    id: u64,
    path: Option<String>,
}

impl FolderPaths {
    /// The path of the folder that holds this entry; `None` outside the drive.
    async fn holding(&mut self, row: &Row, key: &Key<EntryCell>) -> Result<Option<&str>> {
        if parent_in(key) != self.id {
            self.id = parent_in(key);
            self.path = Chain::by_id(row, self.id)
                .await?
                .filter(|chain| chain.is_under(Root::Drive))
                .map(|chain| chain.path());
        }
        Ok(self.path.as_deref())
    }
}
