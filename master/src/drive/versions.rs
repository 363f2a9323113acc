//! A file's earlier contents, bounded in number and age.

use std::sync::Arc;

use penncloud_common::commands::{History, Outcome, Prune, Revert, Versions};
use penncloud_common::model::{Entry, FileVersion, MAX_VERSIONS};
use penncloud_common::names::Kind;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::tree::{Chain, EntryCell};
use super::{Guard, RETENTION, edits};
use crate::Master;
use crate::blobs::{Content, Span};
use crate::holders::{Holds, Whereabouts};
use crate::sharing::{Need, Reach};
use crate::table::{Key, Row, cells};

#[derive(Serialize, Deserialize)]
pub struct Version {
    pub file: u64,
    modified: Time,
    replaced: Time,
    pub content: Content,
}

cells!(Version = Version);

impl Holds for Version {
    fn spans(&self) -> &[Span] {
        &self.content.0
    }

    async fn whereabouts(&self, row: &Row, _: &Key<Self>) -> Result<Option<Whereabouts>> {
        let file = Chain::by_id(row, self.file).await?.and_then(|chain| chain.whereabouts());
        Ok(file.map(|file| Whereabouts { aside: Some("an earlier version"), ..file }))
    }
}

fn versions_key(file: u64) -> Key<Version> {
    Key::new().number(file)
}

/// A file's versions, oldest first.
async fn versions_of(row: &Row, file: &EntryCell) -> Result<Vec<(Key<Version>, Version)>> {
    // Empty contents are never kept, so a file without history bytes has no versions.
    if file.history == 0 { Ok(Vec::new()) } else { row.scan(versions_key(file.id).first(usize::MAX)).await }
}

/// Gives a file new content, and keeps what it had as a version.
pub async fn supersede(
    row: &mut Row,
    mut file: EntryCell,
    content: Content,
    modified: Time,
) -> Result<EntryCell> {
    let earlier = std::mem::replace(&mut file.content, content);
    let version = Version { file: file.id, modified: file.modified, replaced: row.now(), content: earlier };
    keep(row, &mut file, version).await?;
    Ok(EntryCell { size: file.content.size(), modified, version: row.version(), ..file })
}

/// Gives `file` the content and the history of another, which has been detached.
pub async fn absorb(row: &mut Row, mut file: EntryCell, other: EntryCell) -> Result<EntryCell> {
    for (key, version) in versions_of(row, &other).await? {
        row.remove(&key);
        let version = Version { file: file.id, ..version };
        keep(row, &mut file, version).await?;
    }
    supersede(row, file, other.content, other.modified).await
}

async fn keep(row: &mut Row, file: &mut EntryCell, version: Version) -> Result<()> {
    // Finder and Windows create a file empty before they write it.
    if version.content.size() == 0 {
        return version.content.release(row).await;
    }
    let earlier = versions_of(row, file).await?;
    for (key, oldest) in &earlier[..(earlier.len() + 1).saturating_sub(MAX_VERSIONS)] {
        drop_version(row, file, key, oldest).await?;
    }
    file.history += version.content.size();
    let key = versions_key(file.id).number(row.new_id()?);
    row.put(&key, &version);
    Ok(())
}

async fn drop_version(
    row: &mut Row,
    file: &mut EntryCell,
    key: &Key<Version>,
    version: &Version,
) -> Result<()> {
    row.remove(key);
    file.history -= version.content.size();
    version.content.release(row).await
}

pub async fn list_versions(master: Arc<Master>, Versions { user, path, via }: Versions) -> Result<History> {
    let (row, reach) = master.read_via(&user, &via, Need::Write).await?;
    let file = reach
        .resolve(&row, &path, Kind::Drive)
        .await?
        .map(Chain::into_entry)
        .filter(|entry| !entry.is_folder);
    let file = file.ok_or(Error::FileNotFound)?;
    let versions = versions_of(&row, &file).await?.into_iter().rev().map(|(key, version)| FileVersion {
        id: key.last_number(),
        size: version.content.size(),
        modified: version.modified,
        replaced: version.replaced,
    });
    Ok(History::new(file.describe(), versions.collect()))
}

/// Turns `file` into a description of one of its versions, and returns that version's content.
pub async fn as_of(row: &Row, file: &mut Entry, id: u64) -> Result<Content> {
    let version = row.get(&versions_key(file.id).number(id)).await?.ok_or(Error::FileNotFound)?;
    // No file has the version's id, so the ETag is the version's alone.
    (file.id, file.version, file.size, file.modified) = (id, 0, version.content.size(), version.modified);
    Ok(version.content)
}

pub async fn revert(
    row: &mut Row,
    reach: &Reach,
    Revert { path, version, terms, .. }: &Revert,
) -> Result<Outcome> {
    let chain = reach.resolve(row, path, Kind::Drive).await?.ok_or(Error::NoSuchFile)?;
    Guard::new(row, reach, terms, Some(chain.entry())).await?.may_edit(path)?;
    let mut file = chain.entry().clone();
    let key = versions_key(file.id).number(*version);
    let version = row.get(&key).await?.ok_or(Error::NoSuchFile)?;
    // The two trade places, so this needs no quota. The time is now, so that sync clients take the change.
    row.remove(&key);
    file.history -= version.content.size();
    let file = supersede(row, file, version.content, row.now()).await?;
    Ok(edits::outcome(&chain.rewrite(row, file), true))
}

pub async fn prune(row: &mut Row, Prune { path, version, .. }: &Prune) -> Result<Outcome> {
    let chain = Reach::OWNER.resolve(row, path, Kind::Drive).await?.ok_or(Error::NoSuchFile)?;
    let mut file = chain.entry().clone();
    let key = versions_key(file.id).number(*version);
    let version = row.get(&key).await?.ok_or(Error::NoSuchFile)?;
    drop_version(row, &mut file, &key, &version).await?;
    Ok(edits::outcome(&chain.rewrite(row, file), false))
}

/// Releases a file's content and all its versions.
pub async fn release_file(row: &mut Row, mut file: EntryCell) -> Result<()> {
    for (key, version) in versions_of(row, &file).await? {
        drop_version(row, &mut file, &key, &version).await?;
    }
    file.content.release(row).await
}

/// Drops the old ones among the next `limit` versions, and returns the key to go on after.
pub async fn expire_versions(
    row: &mut Row,
    after: Option<&Key<Version>>,
    limit: usize,
) -> Result<Option<Key<Version>>> {
    let mut versions = row.scan(Key::new().first(limit).after(after)).await?;
    for (key, version) in &versions {
        if version.replaced + RETENTION <= row.now()
            && let Some(chain) = Chain::by_id(row, version.file).await?
        {
            let mut file = chain.entry().clone();
            drop_version(row, &mut file, key, version).await?;
            chain.rewrite(row, file);
        }
    }
    Ok(versions.pop().map(|(key, _)| key))
}
