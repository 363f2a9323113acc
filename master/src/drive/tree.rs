//! The tree of an account's files and folders.
//!
//! - An entry's key is its parent's id, then folders before files, then its name in natural order. So a
//!   page of a folder is one short scan, and a folder moves by rewriting one entry, whatever it holds.
//! - Every folder has the totals of all that is beneath it; a change rewrites the folders above it.
//! - The trash, and what awaits purging, are two more roots of the same tree.
//! - Each entry also has a `Place`, which leads from its id to its key.

use penncloud_common::model::Entry;
use penncloud_common::names::{Kind, Path, comparable, numbered_name};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::sort_key::sort_key;
use crate::blobs::{Content, Span};
use crate::holders::{Holds, Whereabouts};
use crate::table::{Key, Row, cells, damaged};

/// Deeper than any path can name; past it, the places must form a loop.
const MAX_DEPTH: usize = 65_536;
const MAX_NUMBERED_COPIES: u32 = 1000;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct EntryCell {
    pub id: u64,
    pub name: String,
    pub is_folder: bool,
    pub created: Time,
    pub modified: Time,
    pub version: u64,
    /// The bytes of the file, or of all files beneath the folder.
    pub size: u64,
    /// Likewise, of earlier versions.
    pub history: u64,
    pub children: u64,
    pub content: Content,
    /// Set on what lies directly in the trash.
    pub origin: Option<Origin>,
    /// Whether it has grants, and dead properties, so that most entries need no look for them.
    pub is_shared: bool,
    pub has_properties: bool,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Origin {
    /// The folder that it was deleted from: its id, and its path then, in case it has gone too.
    pub parent: u64,
    pub folder: String,
    pub deleted: Time,
}

#[derive(Serialize, Deserialize)]
struct Place {
    parent: u64,
    key: ByteBuf,
}

cells!(EntryCell = Entry, Place = Place);

impl EntryCell {
    pub fn new(row: &mut Row, name: &str, is_folder: bool) -> Result<Self> {
        let (id, now, version) = (row.new_id()?, row.now(), row.version());
        Ok(Self {
            id,
            name: name.to_owned(),
            is_folder,
            created: now,
            modified: now,
            version,
            ..Self::default()
        })
    }

    pub fn describe(&self) -> Entry {
        let Self { id, is_folder, size, children, created, modified, version, is_shared, .. } = *self;
        Entry {
            id,
            name: self.name.clone(),
            is_folder,
            size,
            children,
            created,
            modified,
            version,
            is_shared,
            properties: Vec::new(),
        }
    }
}

impl Holds for EntryCell {
    fn spans(&self) -> &[Span] {
        &self.content.0
    }

    async fn whereabouts(&self, row: &Row, _: &Key<Self>) -> Result<Option<Whereabouts>> {
        Ok(Chain::by_id(row, self.id).await?.and_then(|chain| chain.whereabouts()))
    }
}

/// The start of the keys of a folder's entries.
pub fn children_key(parent: u64) -> Key<EntryCell> {
    Key::new().number(parent)
}

/// The start of the keys of a folder's folders, or of its files.
pub fn group_key(parent: u64, is_folder: bool) -> Key<EntryCell> {
    children_key(parent).byte(u8::from(!is_folder))
}

pub fn entry_key(parent: u64, is_folder: bool, name: &str) -> Key<EntryCell> {
    let name = comparable(name);
    group_key(parent, is_folder).raw(&sort_key(&name)).byte(0).raw(name.as_bytes())
}

pub fn parent_in(key: &Key<EntryCell>) -> u64 {
    key.bytes()[1..].first_chunk().map_or(0, |parent| u64::from_be_bytes(*parent))
}

fn place_key(id: u64) -> Key<Place> {
    Key::new().number(id)
}

/// The roots' ids, which are below every id that a row gives.
#[derive(Clone, Copy, PartialEq)]
pub enum Root {
    Drive = 1,
    Trash = 2,
    /// No longer the user's, nor counted toward the quota.
    Purging = 3,
}

impl Root {
    pub async fn load(self, row: &Row) -> Result<Located> {
        let key = children_key(0).number(self as u64);
        let unused = || EntryCell { id: self as u64, is_folder: true, ..EntryCell::default() };
        Ok(Located { entry: row.get(&key).await?.unwrap_or_else(unused), key })
    }

    fn with_id(id: u64) -> Option<Self> {
        [Self::Drive, Self::Trash, Self::Purging].into_iter().find(|&root| root as u64 == id)
    }
}

#[derive(Clone)]
pub struct Located {
    pub key: Key<EntryCell>,
    pub entry: EntryCell,
}

/// An entry with every folder above it, the root first. It goes stale when another chain writes.
#[derive(Clone)]
pub struct Chain(Vec<Located>);

impl Chain {
    pub async fn root(row: &Row, root: Root) -> Result<Self> {
        Ok(Self(vec![root.load(row).await?]))
    }

    /// The chain of the entry with this id, under whichever root.
    pub async fn by_id(row: &Row, mut id: u64) -> Result<Option<Self>> {
        let mut chain = Vec::new();
        while chain.len() < MAX_DEPTH {
            if let Some(root) = Root::with_id(id) {
                chain.push(root.load(row).await?);
                chain.reverse();
                return Ok(Some(Self(chain)));
            }
            let Some(Place { parent, key }) = row.get(&place_key(id)).await? else { return Ok(None) };
            let key = Key::from_bytes(key.into_vec());
            let entry =
                row.get(&key).await?.ok_or_else(|| damaged(format!("entry {id} is not in its place")))?;
            chain.push(Located { key, entry });
            id = parent;
        }
        Err(damaged(format!("entry {id} is its own ancestor")))
    }

    pub fn entry(&self) -> &EntryCell {
        &self.last().entry
    }

    pub fn into_entry(mut self) -> EntryCell {
        self.0.swap_remove(self.0.len() - 1).entry
    }

    fn last(&self) -> &Located {
        self.0.last().expect("a chain has its root")
    }

    pub fn is_under(&self, root: Root) -> bool {
        self.0[0].entry.id == root as u64
    }

    /// The entry and the folders above it, the root first.
    pub fn entries(&self) -> impl DoubleEndedIterator<Item = &EntryCell> {
        self.0.iter().map(|link| &link.entry)
    }

    /// The chain of the folder that holds the entry.
    pub fn parent(&self) -> Self {
        Self(self.0[..self.0.len().max(2) - 1].to_vec())
    }

    /// `name` if this folder has no such entry, or else the first free of `name (2)`, `name (3)` ….
    pub async fn free_name(&self, row: &Row, name: &str, is_folder: bool) -> Result<String> {
        for copy in 1..=MAX_NUMBERED_COPIES {
            let candidate = numbered_name(name, is_folder, copy);
            if self.child(row, &candidate).await?.is_none() {
                return Ok(candidate);
            }
        }
        Err(Error::NameTaken)
    }

    pub fn is_root(&self) -> bool {
        self.0.len() == 1
    }

    /// The path from the root, spelled as it is stored.
    pub fn path(&self) -> String {
        self.0[1..].iter().map(|link| link.entry.name.as_str()).collect::<Vec<_>>().join("/")
    }

    pub fn whereabouts(&self) -> Option<Whereabouts> {
        let aside = self.is_under(Root::Trash).then_some("in the trash");
        (!self.is_under(Root::Purging)).then(|| Whereabouts { path: self.path(), kind: Kind::Drive, aside })
    }

    pub async fn child(&self, row: &Row, name: &str) -> Result<Option<Located>> {
        self.child_probably(row, name, false).await
    }

    /// No folder has a file and a folder of one name, so the guess only saves a lookup.
    async fn child_probably(&self, row: &Row, name: &str, is_folder: bool) -> Result<Option<Located>> {
        for is_folder in [is_folder, !is_folder] {
            let key = entry_key(self.entry().id, is_folder, name);
            if let Some(entry) = row.get(&key).await? {
                return Ok(Some(Located { key, entry }));
            }
        }
        Ok(None)
    }

    pub fn with(mut self, child: Located) -> Self {
        self.0.push(child);
        self
    }

    pub async fn descend(mut self, row: &Row, path: &Path) -> Result<Option<Self>> {
        let mut names = path.names().peekable();
        while let Some(name) = names.next() {
            let Some(child) = self.child_probably(row, name, names.peek().is_some()).await? else {
                return Ok(None);
            };
            self.0.push(child);
        }
        Ok(Some(self))
    }

    /// Descends to a folder. Missing ones are made, unless `strict`.
    pub async fn descend_making(mut self, row: &mut Row, path: &Path, strict: bool) -> Result<Self> {
        let mut missing = Vec::new();
        for name in path.names() {
            match if missing.is_empty() { self.child_probably(row, name, true).await? } else { None } {
                Some(child) if child.entry.is_folder => self.0.push(child),
                _ if strict => return Err(Error::ParentMissing),
                Some(_) => return Err(Error::conflict("a file is in the way of the folder")),
                None => missing.push(name),
            }
        }
        for name in missing {
            let folder = EntryCell::new(row, name, true)?;
            self = self.insert(row, folder);
        }
        Ok(self)
    }

    /// Puts an entry into this folder under its name, which is free, and returns its chain.
    pub fn insert(self, row: &mut Row, entry: EntryCell) -> Self {
        let key = entry_key(self.entry().id, entry.is_folder, &entry.name);
        self.attach(row, Located { key, entry })
    }

    /// Puts an entry into this root, whose entries are in order of arrival and may share names.
    pub fn append(self, row: &mut Row, entry: EntryCell) -> Result<Self> {
        let key = children_key(self.entry().id).number(row.new_id()?);
        Ok(self.attach(row, Located { key, entry }))
    }

    fn attach(mut self, row: &mut Row, child: Located) -> Self {
        store(row, &child);
        self.account_for(row, None, Some(&child.entry));
        self.with(child)
    }

    /// Takes the entry out of its folder. What is beneath it stays with its id.
    pub fn detach(mut self, row: &mut Row) -> EntryCell {
        let Located { key, entry } =
            self.0.pop().filter(|_| !self.0.is_empty()).expect("a root is never detached");
        row.remove(&key);
        row.remove(&place_key(entry.id));
        self.account_for(row, Some(&entry), None);
        entry
    }

    /// Stores a new state of the entry, under the same name.
    pub fn rewrite(mut self, row: &mut Row, entry: EntryCell) -> Self {
        let Located { key, entry: before } = self.0.pop().expect("a chain has its root");
        row.put(&key, &entry);
        self.account_for(row, Some(&before), Some(&entry));
        self.with(Located { key, entry })
    }

    /// Updates this folder and those above it for a child that went, came or changed.
    fn account_for(&mut self, row: &mut Row, before: Option<&EntryCell>, after: Option<&EntryCell>) {
        let totals = |entry: Option<&EntryCell>| entry.map_or((0, 0), |entry| (entry.size, entry.history));
        let (gone, come) = (totals(before), totals(after));
        if let Some(parent) = self.0.last_mut().filter(|_| before.is_some() != after.is_some()) {
            parent.entry.children =
                parent.entry.children + u64::from(after.is_some()) - u64::from(before.is_some());
            parent.entry.modified = row.now();
        }
        for Located { key, entry } in &mut self.0 {
            entry.size = entry.size + come.0 - gone.0;
            entry.history = entry.history + come.1 - gone.1;
            entry.version = row.version();
            row.put(key, entry);
        }
    }
}

/// Writes an entry and its place, and leaves its folder's totals to the caller.
pub fn store(row: &mut Row, Located { key, entry }: &Located) {
    row.put(&place_key(entry.id), &Place { parent: parent_in(key), key: key.bytes().to_vec().into() });
    row.put(key, entry);
}

/// Removes an entry whose folder's totals no longer matter.
pub fn forget(row: &mut Row, Located { key, entry }: &Located) {
    row.remove(key);
    row.remove(&place_key(entry.id));
}
