//! Full-text search of mail.
//!
//! - A search first reads the change log and indexes what is new, so it finds whatever has been listed.
//! - All that is kept here can be made again from the cluster, and is when it is missing or damaged.

mod account;
mod catalog;
mod containing;
mod folders;
mod index;
mod matching;
mod query;
mod upkeep;
mod words;

use std::collections::HashMap;
use std::fmt::Display;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use penncloud_common::commands::Changed;
use penncloud_common::jobs::{self, Waker};
use penncloud_common::model::{MessageId, MessageInfo};
use penncloud_common::names::UserName;
use penncloud_common::scope::Scope;
use penncloud_common::{Error, Result};
use tokio::sync::{OwnedMutexGuard, Semaphore, oneshot};
use tokio::time::timeout;

use self::account::{Account, View};
pub use self::containing::Region;
pub use self::query::Query;
use crate::Services;

/// How long a search waits for a backlog to be indexed. Then it answers from what there is.
const MAX_INDEXING_WAIT: Duration = Duration::from_secs(20);
const MAX_WRITERS: usize = 2;
/// The accounts that stay in memory after their last use. A message there takes 56 bytes.
const MAX_IDLE_ACCOUNTS: usize = 64;
const MAX_IDLE_MESSAGES: usize = 1_000_000;

#[derive(Clone)]
pub struct Search(Arc<Shared>);

struct Shared {
    services: Services,
    scope: Scope,
    folder: PathBuf,
    /// The last used comes last.
    accounts: Mutex<Vec<Arc<Account>>>,
    writers: Semaphore,
}

pub struct Hits {
    /// Newest first.
    pub messages: Vec<MessageInfo>,
    /// For each of them, the copies that [`Query::joining_copies`] has left out.
    pub copies: HashMap<MessageId, Vec<MessageId>>,
    pub has_more: bool,
    /// How many messages' text could not be looked at yet.
    pub unindexed: usize,
}

impl Search {
    /// Keeps its indexes in `folder`, and up to date until the scope stops.
    pub fn start(scope: &Scope, services: Services, folder: PathBuf) -> Self {
        let (accounts, writers) = (Mutex::default(), Semaphore::new(MAX_WRITERS));
        let search = Self(Arc::new(Shared { services, scope: scope.clone(), folder, accounts, writers }));
        jobs::spawn(scope, upkeep::Indexing::new(search.clone()), Waker::default());
        jobs::spawn(scope, upkeep::Sweeping(search.clone()), Waker::default());
        search
    }

    pub async fn find(&self, user: &UserName, query: &Query, offset: usize, limit: usize) -> Result<Hits> {
        let (account, needs_index) = (self.account(user), query.needs_index());
        let view =
            if needs_index { self.indexed(&account).await? } else { account.current(&self.0, false).await? };
        let (query, unindexed) = (query.clone(), if needs_index { view.catalog.unindexed } else { 0 });
        let run = move || {
            matching::run(&query, &view.catalog, view.index.as_ref(), offset, limit.saturating_add(1))
        };
        let mut found = self.0.blocking(run).await?;
        let has_more = found.len() > limit;
        found.truncate(limit);
        let ids: Vec<_> = found.iter().map(|hit| hit.id).collect();
        let messages = self.0.services.mail().describe(user, &ids).await?;
        let copies = found.into_iter().map(|hit| (hit.id, hit.copies)).collect();
        Ok(Hits { messages, copies, has_more, unindexed })
    }

    /// Every message of the mailbox with this id, from where the change log can be followed on.
    pub async fn mailbox(&self, user: &UserName, id: u64) -> Result<Changed> {
        self.account(user).current(&self.0, false).await?.catalog.page_of(id).ok_or(Error::UnknownUser)
    }

    async fn indexed(&self, account: &Arc<Account>) -> Result<OwnedMutexGuard<View>> {
        let view = account.current(&self.0, true).await?;
        if view.catalog.unindexed == 0 {
            return Ok(view);
        }
        drop(view);
        timeout(MAX_INDEXING_WAIT, self.update_index(account.clone())).await.ok();
        account.current(&self.0, true).await
    }

    /// Once begun, the work goes on even if the searcher gives up.
    async fn update_index(&self, account: Arc<Account>) {
        let writing = account.writing.clone().lock_owned().await;
        let (shared, (done, finished)) = (self.0.clone(), oneshot::channel());
        self.0.scope.spawn(async move {
            if let Some(Err(error)) = shared.scope.until_stop(account.update_index(&shared)).await {
                tracing::warn!("cannot index the mail of {}: {error}", account.user);
            }
            drop(writing);
            done.send(()).ok();
        });
        finished.await.ok();
    }

    fn account(&self, user: &UserName) -> Arc<Account> {
        let mut accounts = self.0.accounts.lock();
        let known =
            accounts.iter().position(|account| account.user == *user).map(|place| accounts.remove(place));
        let account = known.unwrap_or_else(|| Arc::new(Account::new(user.clone())));
        // One that is in use stays, so that no index ever has two writers.
        let idle_size = |account: &Arc<Account>| {
            let view = account.view.try_lock().ok().filter(|_| Arc::strong_count(account) == 1)?;
            Some(view.catalog.len())
        };
        let (mut count, mut messages) =
            (accounts.len(), accounts.iter().filter_map(idle_size).sum::<usize>());
        accounts.retain(|account| {
            let surplus =
                idle_size(account).filter(|_| count > MAX_IDLE_ACCOUNTS || messages > MAX_IDLE_MESSAGES);
            surplus.inspect(|size| (count, messages) = (count - 1, messages.saturating_sub(*size))).is_none()
        });
        accounts.push(account.clone());
        account
    }
}

impl Shared {
    async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.scope.spawn_blocking(work).await.map_err(unusable)?
    }

    async fn discard(&self, folder: PathBuf, cause: &'static str) {
        self.scope.spawn_blocking(move || folders::discard(&folder, &cause)).await.ok();
    }
}

/// The cause may name a path of this machine, so only the log has it.
fn unusable(cause: impl Display) -> Error {
    tracing::warn!("a search index cannot be used: {cause}");
    Error::unavailable("the search index cannot be used; the frontend's log has the cause")
}
