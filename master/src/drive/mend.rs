//! Builds a whole tree from a snapshot's entries and the journal's, which may have gaps between them.
//!
//! An entry is followed by its id and not by its key, so a missed move neither doubles it nor lets another
//! entry overwrite it. Where two meet under one name, the one that was seen last keeps the name.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use penncloud_common::Result;
use penncloud_common::names::{comparable, numbered_name};

use super::Properties;
use super::tree::{self, EntryCell, Located, Root};
use super::versions::Version;
use crate::recover::{Census, Tally};
use crate::sharing;
use crate::table::{Key, Rewrite, Tag, decode};

#[derive(Default)]
pub struct Mending {
    entries: HashMap<u64, Seen>,
    /// The ids of the entries that were deleted for good.
    purged: HashSet<u64>,
}

struct Seen {
    /// Of the record that last had it; 0 for the snapshot.
    version: u64,
    at: Located,
}

/// An entry that stays, in a list where each comes after its folder.
struct Kept {
    at: Located,
    /// Its folder's index; a root's own.
    parent: usize,
    /// It is in the trash, or the journal has missed what became of it.
    may_be_deleted: bool,
    is_in_drive: bool,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct Totals {
    size: u64,
    history: u64,
    children: u64,
}

impl Mending {
    /// Takes a cell of a record, and returns whether it was the tree's. Records come in order.
    pub fn replay(&mut self, version: u64, key: &[u8], value: Option<&[u8]>) -> Result<bool> {
        match value {
            Some(value) if Tag::Entry.begins(key) => {
                let at = Located { key: Key::from_bytes(key.to_vec()), entry: decode(value)? };
                self.entries.insert(at.entry.id, Seen { version, at });
            }
            None if Tag::Place.begins(key) => {
                self.purged.insert(Key::<()>::from_bytes(key.to_vec()).last_number());
            }
            _ => {}
        }
        Ok(Tag::Entry.begins(key) || Tag::Place.begins(key))
    }

    pub async fn finish(
        mut self,
        draft: &mut Rewrite,
        census: &mut Census<'_>,
        tally: &mut Tally,
    ) -> Result<()> {
        let mut stored = draft.cells::<EntryCell>().await?;
        while let Some((key, entry)) = stored.next().await? {
            self.entries.entry(entry.id).or_insert(Seen { version: 0, at: Located { key, entry } });
        }
        draft.clear(&[Tag::Entry, Tag::Place]).await?;
        let mut roots = Vec::new();
        for root in [Root::Drive, Root::Trash] {
            let unused = root.load(&draft.row).await?;
            roots.push(self.entries.remove(&(root as u64)).map_or(unused, |seen| seen.at));
        }
        let mut kept = self.arrange(roots, census, tally);

        let is_folder: HashMap<_, _> =
            kept.iter().map(|one| (one.at.entry.id, one.at.entry.is_folder)).collect();
        let history = keep_versions(draft, census, |id| is_folder.get(&id) == Some(&false)).await?;
        let described = keep_properties(draft, |id| is_folder.contains_key(&id)).await?;
        let shared = sharing::keep_grants(draft, |id| is_folder.contains_key(&id)).await?;

        let mut totals = vec![Totals::default(); kept.len()];
        while let Some(Kept { mut at, parent, is_in_drive, .. }) = kept.pop() {
            let (index, entry) = (kept.len(), &mut at.entry);
            let mut own = totals[index];
            if !entry.is_folder {
                (own.size, own.history) =
                    (entry.content.size(), history.get(&entry.id).copied().unwrap_or(0));
                census.count(&entry.content);
                tally.files += u64::from(is_in_drive);
            } else if own != (Totals { size: entry.size, history: entry.history, children: entry.children }) {
                entry.version = draft.row.version();
            }
            (entry.size, entry.history, entry.children) = (own.size, own.history, own.children);
            (entry.has_properties, entry.is_shared) =
                (described.contains(&entry.id), shared.contains(&entry.id));
            if parent == index {
                draft.row.put(&at.key, &at.entry);
                continue;
            }
            let Totals { size, history, children } = totals[parent];
            totals[parent] =
                Totals { size: size + own.size, history: history + own.history, children: children + 1 };
            tree::store(&mut draft.row, &at);
            draft.step().await?;
        }
        Ok(())
    }

    /// Decides which entries stay, and where.
    fn arrange(mut self, roots: Vec<Located>, census: &Census, tally: &mut Tally) -> Vec<Kept> {
        let known: HashSet<u64> = self.entries.keys().copied().collect();
        let mut by_parent = HashMap::<u64, Vec<Seen>>::new();
        for seen in self.entries.into_values() {
            by_parent.entry(tree::parent_in(&seen.at.key)).or_default().push(seen);
        }
        let mut doomed: Vec<u64> = self.purged.iter().copied().chain([0, Root::Purging as u64]).collect();
        while let Some(id) = doomed.pop() {
            doomed.extend(by_parent.remove(&id).into_iter().flatten().map(|seen| seen.at.entry.id));
            self.purged.insert(id);
        }

        let root = |(parent, at): (usize, Located)| {
            let is_in_drive = at.entry.id == Root::Drive as u64;
            Kept { at, parent, may_be_deleted: !is_in_drive, is_in_drive }
        };
        let mut kept: Vec<_> = roots.into_iter().enumerate().map(root).collect();
        let mut names_in_drive = HashSet::new();
        let mut next = 0;
        loop {
            // When the roots lead to no more, what is left has lost its folder and goes into the drive's root.
            let (parent, id) = match kept.get(next) {
                Some(folder) => (next, folder.at.entry.id),
                None => match by_parent.keys().min_by_key(|id| (known.contains(id), **id)) {
                    Some(&lost) => (0, lost),
                    None => return kept,
                },
            };
            let are_strays = next == kept.len();
            next += usize::from(!are_strays);
            let Some(mut children) = by_parent.remove(&id) else { continue };
            children.retain(|child| !self.purged.contains(&child.at.entry.id));
            children.sort_by_key(|child| (Reverse(child.version), child.at.entry.id));

            let mut names_here = HashSet::new();
            let names = if parent == 0 { &mut names_in_drive } else { &mut names_here };
            let Kept { may_be_deleted, is_in_drive, .. } = kept[parent];
            let folder = kept[parent].at.entry.id;
            // Every name is given to its holder before any numbered one is chosen.
            let mut is_displaced = |child: &Seen| {
                folder != Root::Trash as u64
                    && (are_strays || !names.insert(comparable(&child.at.entry.name).into_owned()))
            };
            let children: Vec<_> =
                children.into_iter().map(|child| (is_displaced(&child), child.at)).collect();
            for (is_displaced, mut at) in children {
                let may_be_deleted = may_be_deleted || is_displaced;
                if may_be_deleted && census.is_collected(&at.entry.content) {
                    continue;
                }
                if is_displaced {
                    at.entry.name = (1..)
                        .map(|copy| numbered_name(&at.entry.name, at.entry.is_folder, copy))
                        .find(|name| names.insert(comparable(name).into_owned()))
                        .expect("numbers outnumber names");
                    at.key = tree::entry_key(folder, at.entry.is_folder, &at.entry.name);
                    tally.displaced += 1;
                }
                kept.push(Kept { at, parent, may_be_deleted, is_in_drive });
            }
        }
    }
}

/// Drops the versions that have lost their file or their bytes. Returns the bytes of each file's history.
async fn keep_versions(
    draft: &mut Rewrite,
    census: &mut Census<'_>,
    is_file: impl Fn(u64) -> bool,
) -> Result<HashMap<u64, u64>> {
    let (mut versions, mut history) = (draft.cells::<Version>().await?, HashMap::new());
    while let Some((key, Version { file, content, .. })) = versions.next().await? {
        if is_file(file) && !census.is_collected(&content) {
            *history.entry(file).or_default() += content.size();
            census.count(&content);
        } else {
            draft.row.remove(&key);
            draft.step().await?;
        }
    }
    Ok(history)
}

/// Drops the properties that have lost their entry. Returns the entries that have some.
async fn keep_properties(draft: &mut Rewrite, exists: impl Fn(u64) -> bool) -> Result<HashSet<u64>> {
    let (mut properties, mut described) = (draft.cells::<Properties>().await?, HashSet::new());
    while let Some((key, _)) = properties.next().await? {
        if exists(key.last_number()) {
            described.insert(key.last_number());
        } else {
            draft.row.remove(&key);
            draft.step().await?;
        }
    }
    Ok(described)
}
