//! One account's catalog and index, and bringing each up to date.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use penncloud_common::commands::MAX_PAGE;
use penncloud_common::model::MessageId;
use penncloud_common::names::UserName;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};
use tokio::sync::{Mutex, OwnedMutexGuard};

use super::catalog::{Catalog, Place, Progress};
use super::index::{Document, Snapshot};
use super::{Shared, folders, unusable};

const MESSAGES_PER_COMMIT: usize = 4000;
const TEXT_BYTES_PER_COMMIT: usize = 16 * MIB;
const READS_AT_ONCE: usize = 8;
/// So many messages that cannot be read say that the cluster is in trouble, and not one of them.
const MAX_FAILURES_PER_COMMIT: usize = 2 * READS_AT_ONCE;
const UNREADABLE_TIME: Duration = Duration::from_mins(1);

pub struct Account {
    pub user: UserName,
    pub view: Arc<Mutex<View>>,
    /// Held while the index is being written. Searches go on meanwhile.
    pub writing: Arc<Mutex<()>>,
}

#[derive(Default)]
pub struct View {
    pub catalog: Catalog,
    /// The snapshot that the catalog has been compared with.
    pub index: Option<Snapshot>,
    /// Messages that are not tried again before that time.
    unreadable: Option<(HashSet<MessageId>, Instant)>,
}

impl View {
    fn attach(&mut self, index: Snapshot) {
        self.catalog.attach(index.messages());
        self.index = Some(index);
    }

    fn open_index(&mut self, folder: &std::path::Path) -> Result<()> {
        let mut open = || Snapshot::open(folder).map(|index| self.attach(index));
        open().or_else(|error| {
            folders::discard(folder, &error);
            open().map_err(unusable)
        })
    }

    /// The next messages to index.
    fn backlog(&mut self) -> Vec<Place> {
        self.unreadable.take_if(|(_, until)| *until <= Instant::now());
        let is_due =
            |Place { id, .. }: &Place| !self.unreadable.as_ref().is_some_and(|(ids, _)| ids.contains(id));
        self.catalog.missing().filter(is_due).take(MESSAGES_PER_COMMIT).collect()
    }
}

impl Account {
    pub fn new(user: UserName) -> Self {
        Self { user, view: Arc::default(), writing: Arc::default() }
    }

    /// The view as of now, with its index open if `with_index`.
    pub async fn current(&self, shared: &Shared, with_index: bool) -> Result<OwnedMutexGuard<View>> {
        let mut view = self.view.clone().lock_owned().await;
        loop {
            let page = shared.services.mail().changes(&self.user, view.catalog.since, MAX_PAGE).await?;
            match view.catalog.follow(page) {
                Progress::CaughtUp => break,
                Progress::Behind => {}
                Progress::StartedAgain => view.index = None,
            }
        }
        let Some(account) = view.catalog.account.filter(|_| with_index && view.index.is_none()) else {
            return Ok(view);
        };
        let folder = folders::of(&shared.folder, account, &self.user);
        shared.blocking(move || view.open_index(&folder).map(|()| view)).await
    }

    /// Indexes what the account has now, and deletes what has gone. The caller holds `writing`.
    pub async fn update_index(&self, shared: &Shared) -> Result<()> {
        // Mail that keeps coming must not keep a searcher waiting, so later messages are left for later.
        let mut left = self.current(shared, true).await?.catalog.unindexed as isize;
        let mut may_rebuild = true;
        loop {
            let mut view = self.view.lock().await;
            let (backlog, stale) = (view.backlog(), view.catalog.stale.clone());
            let Some(index) = view.index.clone().filter(|_| !backlog.is_empty() || !stale.is_empty()) else {
                return Ok(());
            };
            drop(view);
            let _slot = shared.writers.acquire().await;
            let documents = self.read(shared, backlog).await?;
            left -= documents.len() as isize;
            let folder = index.folder().to_owned();
            let written = shared.blocking(move || index.write(documents, &stale).map_err(unusable)).await;
            let mut view = self.view.clone().lock_owned().await;
            match written {
                // The name may have passed to a new account meanwhile.
                _ if view.index.as_ref().is_none_or(|index| index.folder() != folder) => return Ok(()),
                Ok(index) => {
                    shared
                        .blocking(move || {
                            view.attach(index);
                            Ok(())
                        })
                        .await?
                }
                Err(_) if std::mem::take(&mut may_rebuild) => {
                    view.index = None;
                    shared.discard(folder, "it could not be written").await;
                    drop(view);
                    left = self.current(shared, true).await?.catalog.unindexed as isize;
                }
                Err(error) => return Err(error),
            }
            if left <= 0 {
                return Ok(());
            }
        }
    }

    /// As many of them as one commit takes.
    async fn read(&self, shared: &Shared, backlog: Vec<Place>) -> Result<Vec<Document>> {
        let mail = shared.services.mail();
        let read = |place: Place| async move {
            let digest = move |letter, further_text: String| Document::of(place, &letter, &further_text);
            (place.id, mail.parse(&self.user, place.id, digest).await)
        };
        let mut reading = stream::iter(backlog).map(read).buffer_unordered(READS_AT_ONCE);
        let (mut documents, mut bytes, mut failures) = (Vec::new(), 0, 0);
        while let Some((id, document)) = reading.next().await.filter(|_| bytes < TEXT_BYTES_PER_COMMIT) {
            match document {
                Ok(document) => {
                    bytes += document.bytes;
                    documents.push(document);
                }
                Err(Error::UnknownUser) => return Err(Error::UnknownUser),
                Err(error) => {
                    let until = Instant::now() + UNREADABLE_TIME;
                    self.view.lock().await.unreadable.get_or_insert((HashSet::new(), until)).0.insert(id);
                    failures += usize::from(!error.is_missing());
                    if failures == MAX_FAILURES_PER_COMMIT {
                        return Err(error);
                    }
                }
            }
        }
        Ok(documents)
    }
}
