//! Removing old generations, and then the blobs that no other names.

use std::num::NonZeroUsize;

use anyhow::{Context, Result, bail};
use penncloud_common::folder::sync_folder;
use penncloud_common::ids::AccountId;
use penncloud_common::units::{Size, count};

use super::files;
use super::generation::Generation;
use super::pack::{Entry, Pack, UNFINISHED};
use super::shelf::{self, Shelf};
use super::store::Store;
use crate::process::announce;

/// A pack is written anew once this much of it is of no more use.
const WASTE_PERCENT: u64 = 10;

/// For each pack of a shelf, whether each of its entries is still named. It may end early.
type Marks = Vec<Vec<bool>>;

pub fn run(store: &Store, keep: NonZeroUsize) -> Result<()> {
    let (before, mut old, mut kept) = (size(store), store.numbers()?, Vec::new());
    while let Some(number) = old.pop_if(|_| kept.len() < keep.get()) {
        let damaged = || format!("generation {number} is damaged; nothing was removed");
        let generation = store.generation(number)?.with_context(damaged)?;
        // What it names cannot be told otherwise, and an older one may be all that is left of that user.
        for account in &generation.manifest.accounts {
            generation.rows_of(account).check().with_context(damaged)?;
        }
        generation.shared_rows().check().with_context(damaged)?;
        kept.push(generation);
    }
    if kept.is_empty() {
        bail!("no backup into {} has finished yet", store.path().display());
    }

    let doomed = store.generations_folder().join(UNFINISHED);
    files::remove(&doomed)?;
    for &number in &old {
        // It stops being a generation, durably, before any part of it goes.
        std::fs::rename(store.folder_of(number), &doomed)
            .and_then(|()| sync_folder(&store.generations_folder()))
            .with_context(|| format!("cannot remove generation {number}"))?;
        files::remove(&doomed)?;
    }
    // Whole packs go first, which makes the room for writing others anew.
    for may_write in [false, true] {
        for account in store.accounts()? {
            let shelf = store.shelf(account)?;
            thin(&shelf, &mark(&shelf, account, &kept)?, may_write)?;
        }
    }
    announce(&format!(
        "Removed {} and gave back {}; {} kept.",
        count(old.len(), "old generation"),
        Size(before.saturating_sub(size(store))),
        kept.len()
    ));
    Ok(())
}

fn size(store: &Store) -> u64 {
    let entries = walkdir::WalkDir::new(store.path()).into_iter().flatten();
    entries
        .filter_map(|entry| entry.metadata().ok())
        .filter(|file| file.is_file())
        .map(|file| file.len())
        .sum()
}

fn mark(shelf: &Shelf, account: AccountId, kept: &[Generation]) -> Result<Marks> {
    let mut marks = vec![Vec::new(); shelf.packs.len()];
    for rows in kept.iter().filter_map(|generation| Some(generation.rows_of(generation.account(account)?))) {
        let mut sweep = shelf.sweep();
        for blob in rows.blobs() {
            let blob = blob?;
            let mut spots = sweep.find(&blob)?;
            if spots.len() > 1
                && let Some((good, _)) = sweep.read(&blob)?
            {
                spots = vec![good];
            }
            for spot in spots {
                let marks = &mut marks[spot.pack];
                marks.resize(marks.len().max(spot.entry + 1), false);
                marks[spot.entry] = true;
            }
        }
    }
    Ok(marks)
}

fn thin(shelf: &Shelf, marks: &Marks, may_write: bool) -> Result<()> {
    files::remove(&shelf.folder.join(UNFINISHED))?;
    for (path, marks) in shelf.packs.iter().zip(marks) {
        let (pack, is_named) = (Pack::open(path)?, |at| marks.get(at) == Some(&true));
        let named =
            || pack.entries.iter().enumerate().filter(|(at, _)| is_named(*at)).map(|(_, entry)| entry);
        let (used, all): (u64, u64) =
            (named().map(Entry::weight).sum(), pack.entries.iter().map(Entry::weight).sum());
        // Damage is left for a backup to mend, which can copy the blob again.
        let is_sound = || named().all(|entry| matches!(pack.read(entry), Ok(Some(_))));
        if !pack.has_index {
            shelf::suspect(path)?;
        } else if used == 0 {
            shelf::remove(path)?;
        } else if may_write && (all - used) * 100 >= all * WASTE_PERCENT {
            if is_sound() { shelf.repack(path, is_named)? } else { shelf::suspect(path)? }
        }
    }
    // Only an empty one goes.
    std::fs::remove_dir(&shelf.folder).ok();
    Ok(())
}
