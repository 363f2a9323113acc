//! With a shared table, a master learns from it what other masters have committed about the cluster: its
//! servers, the keeper's lease and orders, and a restore.

use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penncloud_common::Result;
use penncloud_common::jobs::{Job, Next};

use crate::Master;
use crate::keeper::custody::Custody;
use crate::keeper::tenure::Tenure;
use crate::servers;
use crate::table::RowId;

pub const FOLLOW_INTERVAL: Duration = Duration::from_millis(500);
/// No blob is committed on what was learnt longer ago than this.
pub const MAX_LAG: Duration = Duration::from_millis(1500);

/// When the last reading that succeeded began.
#[derive(Default)]
pub struct Followed(Mutex<Option<Instant>>);

impl Master {
    /// Afterwards this master knows all that others had committed [`MAX_LAG`] ago.
    pub async fn keep_up(&self) -> Result<()> {
        let lags = || self.followed.0.lock().is_none_or(|followed| followed.elapsed() > MAX_LAG);
        if self.table.is_shared() && lags() { self.follow().await } else { Ok(()) }
    }

    pub async fn follow(&self) -> Result<()> {
        let (began, known) = (Instant::now(), self.keeper.custody().version());
        let (row, ()) = tokio::try_join!(self.table.read(RowId::Servers), self.restore.follow(&self.table))?;
        let custody = Custody::of(&row).await?;
        if servers::cluster_of(&row).await? != Some(self.servers.cluster()) {
            self.servers.stop_trusting("the database has another cluster's table");
        } else if custody.version() < known {
            servers::declare_outdated(self, "the database has lost commits").await?;
        } else {
            self.servers.follow(&row, &custody).await?;
            self.keeper.adopt(custody);
        }
        *self.followed.0.lock() = Some(began);
        Ok(())
    }
}

pub struct Following {
    master: Arc<Master>,
    tenure: Tenure,
    outcome: Result<()>,
}

impl Following {
    pub fn new(master: Arc<Master>) -> Self {
        Self { master, tenure: Tenure::default(), outcome: Ok(()) }
    }
}

impl Job for Following {
    const NAME: &'static str = "table";

    /// Never fails, because backing off would let the lease lapse. The engine logs its own troubles.
    async fn step(&mut self) -> Result<Next> {
        if self.master.table.is_shared() {
            self.outcome = self.master.follow().await;
            match self.outcome {
                Ok(()) => self.outcome = self.tenure.step(&self.master).await,
                Err(_) => self.tenure = Tenure::default(),
            }
        }
        Ok(Next::After(FOLLOW_INTERVAL))
    }

    fn report(&self) -> String {
        match (&self.outcome, self.master.keeper.elsewhere()) {
            _ if !self.master.table.is_shared() => "embedded".to_owned(),
            (Err(error), _) => error.to_string(),
            (Ok(()), None) => "in PostgreSQL; this master is the keeper".to_owned(),
            (Ok(()), Some(elsewhere)) => format!("in PostgreSQL; {elsewhere}"),
        }
    }
}
