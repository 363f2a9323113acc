//! Files and folders, for every protocol that offers them. The master decides what is allowed; a caller
//! states its conditions as [`Terms`], which are checked in the commit.

mod dav;
mod history;
mod programs;
mod resumable;
mod sharing;
mod trees;

use std::ops::Range;

use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{
    Ask, Change, Del, Dir, Find, Found, Listing, Locate, Located, Move, Outcome, Put, Stat, Terms, View,
    Wishes,
};
use penncloud_common::model::{Entry, Extent, Labels, Lock, Order, Right, Via};
use penncloud_common::names::{Kind, Path, UserName};
use penncloud_common::time::Time;
use penncloud_common::transfer::download;
use penncloud_common::wire::{Body, Chunks, Client};
use penncloud_common::{Error, Result};

pub use self::dav::LockRequest;
pub use self::sharing::{LinkOptions, OpenedLink};
use crate::Services;

/// A user's own drive, or the part of one that a share or a link opens. Paths are relative to that part.
#[derive(Clone)]
pub struct Drive {
    services: Services,
    owner: UserName,
    via: Option<Via>,
}

/// Which entries of a folder to list. Folders come before files in every order.
#[derive(Clone, Copy, Default)]
pub struct Slice {
    pub order: Order,
    pub descending: bool,
    pub offset: u64,
    pub limit: usize,
}

pub struct FolderPage {
    pub folder: Entry,
    pub entries: Vec<Entry>,
    /// What a guest may do there; `None` for the owner.
    pub right: Option<Right>,
    /// Only where they were asked for.
    pub locks: Vec<Lock>,
}

/// A file as it was at one moment. It reads the same even if the file is replaced meanwhile.
pub struct OpenFile {
    pub entry: Entry,
    client: Client,
    source: Locate,
    extents: Vec<Extent>,
}

impl OpenFile {
    pub fn read(&self, range: Range<u64>) -> Body {
        download(&self.client, self.source.clone(), self.extents.clone(), range)
    }
}

impl Services {
    pub fn drive(&self, owner: &UserName) -> Drive {
        Drive { services: self.clone(), owner: owner.clone(), via: None }
    }
}

impl Drive {
    pub fn owner(&self) -> &UserName {
        &self.owner
    }

    /// The file or folder at `path`.
    pub async fn entry(&self, path: &Path) -> Result<Entry> {
        self.cluster().ask(&self.stat(path)).await?.entry.ok_or(Error::FileNotFound)
    }

    pub async fn list(&self, folder: &Path, slice: Slice) -> Result<FolderPage> {
        Ok(self.list_after(folder, slice, None).await?.0)
    }

    /// A page and, if more follow, the `after` of the next. Only the order by name can go on from one.
    pub async fn list_after(
        &self,
        folder: &Path,
        Slice { order, descending, offset, limit }: Slice,
        after: Option<String>,
    ) -> Result<(FolderPage, Option<String>)> {
        self.page(&View { order, descending, offset, after, limit: Some(limit), ..self.view(folder) }).await
    }

    /// What has every word of `text` in its name. `after` is the `next` of the page before. For the owner.
    pub async fn search(&self, text: &str, after: Option<String>, limit: usize) -> Result<Found> {
        self.cluster()
            .ask(&Find { user: self.own()?, text: text.to_owned(), after, limit: Some(limit) })
            .await
    }

    pub async fn open(&self, path: &Path) -> Result<OpenFile> {
        self.open_at(path, None).await
    }

    /// Stores all of `content` or nothing. A file that it replaces is kept as a version.
    pub async fn write(
        &self,
        path: Path,
        size: Option<u64>,
        content: Chunks,
        terms: Terms,
    ) -> Result<Outcome> {
        self.write_dated(path, size, None, content, terms).await
    }

    /// [`Drive::write`] with the file's own modification time.
    pub async fn write_dated(
        &self,
        path: Path,
        size: Option<u64>,
        modified: Option<Time>,
        content: Chunks,
        terms: Terms,
    ) -> Result<Outcome> {
        self.services.0.uploader.store(Put { modified, ..self.put(path, terms) }, size, content).await
    }

    /// Fails as writing `size` bytes there would fail now, and changes nothing.
    pub async fn rehearse_write(&self, path: Path, size: u64, terms: Terms) -> Result<()> {
        let ask = Ask { change: self.put(path, terms), wishes: Wishes { size, ..Wishes::new() } };
        self.cluster().ask(&ask).await.map(drop)
    }

    pub async fn make_folder(&self, path: Path, terms: Terms) -> Result<Outcome> {
        self.change(Dir::new(self.owner.clone(), path, Kind::Folder), terms).await
    }

    /// Renames or moves a file, or a folder with all that it holds.
    pub async fn rename(&self, old: Path, new: Path, terms: Terms) -> Result<Outcome> {
        self.change(Move::new(self.owner.clone(), old, new, Kind::Drive), terms).await
    }

    /// Moves a file or folder to the owner's trash. The outcome's entry has the id to restore it by.
    pub async fn delete(&self, path: Path, terms: Terms) -> Result<Outcome> {
        self.change(Del::new(self.owner.clone(), path, Kind::Drive), terms).await
    }

    fn cluster(&self) -> &Cluster {
        &self.services.0.cluster
    }

    /// The user for a command that has no form for guests, and so would run as the owner.
    fn own(&self) -> Result<UserName> {
        if self.via.is_some() { Err(Error::Forbidden) } else { Ok(self.owner.clone()) }
    }

    fn terms(&self, terms: Terms) -> Terms {
        Terms { via: self.via.clone(), ..terms }
    }

    async fn change<C: Change>(&self, mut change: C, terms: Terms) -> Result<Outcome> {
        *change.terms_mut() = self.terms(terms);
        self.cluster().change(change).await
    }

    fn put(&self, path: Path, terms: Terms) -> Put {
        Put { terms: self.terms(terms), ..Put::new(self.owner.clone(), path, Kind::Drive) }
    }

    fn stat(&self, path: &Path) -> Stat {
        Stat { via: self.via.clone(), ..Stat::new(self.owner.clone(), path.clone(), Kind::Drive) }
    }

    fn view(&self, folder: &Path) -> View {
        View {
            folder: Some(folder.clone()),
            via: self.via.clone(),
            ..View::new(self.owner.clone(), Kind::Drive)
        }
    }

    /// A page, and where the next one starts.
    async fn page(&self, view: &View) -> Result<(FolderPage, Option<String>)> {
        let Listing { folder, entries, right, locks, next, .. } = self.cluster().ask(view).await?;
        Ok((FolderPage { folder: folder.ok_or(Error::FileNotFound)?, entries, right, locks }, next))
    }

    fn source(&self, path: &Path) -> Locate {
        Locate { via: self.via.clone(), ..Locate::new(self.owner.clone(), path.clone(), Kind::Drive) }
    }

    async fn open_at(&self, path: &Path, version: Option<u64>) -> Result<OpenFile> {
        Ok(self.locate(Locate { version, ..self.source(path) }).await?.0)
    }

    async fn locate(&self, source: Locate) -> Result<(OpenFile, Labels)> {
        let Located { item, extents, .. } = self.cluster().ask(&source).await?;
        let entry = item.entry.ok_or(Error::FileNotFound)?;
        Ok((OpenFile { entry, client: self.cluster().client().clone(), source, extents }, item.labels))
    }
}
