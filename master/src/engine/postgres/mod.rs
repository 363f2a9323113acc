//! The engine for several masters, on PostgreSQL.
//!
//! - A commit is one statement, which checks the row's version and logs the values that it replaces.
//! - A view is one statement too, shared by all who are waiting. It gives the row's version, and the cells
//!   come from a [`mirror`] in memory where that has them.
//! - That statement also writes, so it returns only once a synchronous standby has all that it saw. A deposed
//!   primary therefore shows nothing, and no commit is seen that a failover could take back.
//! - All that is remembered belongs to one [`primary`], and is dropped with it at the first failure.

mod link;
mod looks;
mod mirror;
mod mirrors;
mod primary;
mod session;
mod tls;
mod url;
mod view;

use std::ops::Range;
use std::time::{Duration, Instant};

use async_trait::async_trait;
use penncloud_common::Result;

use self::link::Link;
pub use self::url::TableUrl;
use self::view::View;
use super::{Commit, CommitOutcome, Engine, KeyBytes, RowView};

/// A master that loses a commit has the row's next turn for this long, so that a busy one cannot starve it.
const TURN_TIME: Duration = Duration::from_millis(500);
const TURN_POLL: Duration = Duration::from_millis(5);

pub struct PostgresEngine(Link);

impl PostgresEngine {
    /// Looks for the primary from now on, and makes the schema if there is none.
    pub fn connect(url: &TableUrl) -> Self {
        Self(Link::new(url))
    }

    /// Waits up to `patience` for the primary. The error is temporary unless waiting cannot help.
    pub async fn ready(&self, patience: Duration) -> Result<()> {
        self.0.first_primary(patience).await
    }
}

#[async_trait]
impl Engine for PostgresEngine {
    async fn view(&self, row: &[u8]) -> Result<Box<dyn RowView>> {
        let primary = self.0.primary().await?;
        let pinned = primary.look(row).await?;
        Ok(Box::new(View::new(primary, row, pinned)))
    }

    fn last_seen(&self, row: &[u8]) -> Option<Box<dyn RowView>> {
        let primary = self.0.present()?;
        let pinned = primary.mirrors.get(row)?.pin();
        Some(Box::new(View::new(primary, row, pinned)))
    }

    fn is_shared(&self) -> bool {
        true
    }

    async fn commit(&self, commit: Commit) -> Result<CommitOutcome> {
        let (primary, began) = (self.0.primary().await?, Instant::now());
        let change = loop {
            let attempt = primary.run(primary.session().await?.commit(&commit)).await?;
            match attempt {
                session::Attempt::Won(change) => break change,
                session::Attempt::NotOurTurn if began.elapsed() < 2 * TURN_TIME => {
                    tokio::time::sleep(TURN_POLL).await;
                }
                _ => return Ok(CommitOutcome::VersionMoved),
            }
        };
        if let Some(mirror) = primary.mirrors.get(&commit.row) {
            let grown = mirror.lock().follow_own(&change, commit.cells);
            primary.mirrors.count(grown);
        }
        Ok(CommitOutcome::Durable)
    }

    async fn rows(&self, range: Range<KeyBytes>, limit: usize) -> Result<Vec<KeyBytes>> {
        let primary = self.0.primary().await?;
        primary.run(primary.session().await?.rows(&range, limit)).await
    }
}
