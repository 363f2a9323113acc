//! Which master is the keeper.
//!
//! The holder of the lease renews it in the table. Another takes over when it has itself seen no renewal for
//! a while, so no two clocks are compared. The lease only avoids wasted work: what makes an old keeper
//! harmless is that rows and nodes refuse its number.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::ids::{ServerId, ServerNumber};
use penncloud_common::jobs::{Job, Next};
use penncloud_common::names::Url;
use serde::{Deserialize, Serialize};

use super::MAX_HOLD;
use super::custody::{self, Custody};
use crate::Master;
use crate::following::FOLLOW_INTERVAL;
use crate::table::{Row, RowId, Table};

/// In readings of the table, which are [`FOLLOW_INTERVAL`] apart.
const READINGS_PER_RENEWAL: u32 = 3;
const READINGS_TO_TAKE_OVER: u32 = 20;
const RESIGN_TIME: Duration = Duration::from_secs(2);

#[derive(Clone, Serialize, Deserialize)]
pub struct Holder {
    server: ServerId,
    pub url: Url,
    /// [`super::Keeper::named_bytes`] at the last renewal, for the other masters.
    pub named_bytes: BTreeMap<ServerNumber, u64>,
}

impl Holder {
    pub fn new(server: ServerId, url: Url) -> Self {
        Self { server, url, named_bytes: BTreeMap::new() }
    }

    /// By the address too, or two masters whose folders are copies would take the lease from each other for ever.
    pub fn holds(&self, custody: &Custody) -> bool {
        custody.holder.as_ref().is_some_and(|holder| (holder.server, &holder.url) == (self.server, &self.url))
    }

    /// Its own folder's lock shows that an earlier run of this master has ended.
    fn need_not_wait_for(&self, custody: &Custody) -> bool {
        custody.holder.is_none() || self.holds(custody)
    }

    fn take(&self, custody: &mut Custody) {
        (custody.lease, custody.holder) = (custody.lease + 1, Some(self.clone()));
    }
}

/// A master's first commit, which takes the lease if it is free. `copies` is the setting, if it was given.
pub async fn arrive(table: &Table, me: &Holder, copies: Option<usize>) -> Result<Custody> {
    let input = (me.clone(), copies, table.is_shared());
    let arriving = table.change(RowId::Servers, input, |row, (me, copies, is_shared)| {
        custody::update(row, move |custody| {
            custody.copies = copies.or(custody.copies);
            if !is_shared || me.need_not_wait_for(custody) {
                me.take(custody);
            }
        })
        .boxed()
    });
    arriving.await
}

/// Commits `change` if `is_due` says so of what the table has then, and returns the result.
async fn edit_if(
    master: &Master,
    is_due: impl Fn(&Custody) -> bool + Send + Sync + 'static,
    change: impl Fn(&mut Custody) + Send + Sync + 'static,
) -> Result<Option<Custody>> {
    async fn decide(
        row: &mut Row,
        (is_due, change): &(impl Fn(&Custody) -> bool, impl Fn(&mut Custody)),
    ) -> Result<Option<Custody>> {
        if is_due(&Custody::of(row).await?) { custody::update(row, change).await.map(Some) } else { Ok(None) }
    }
    let edited = master.table.change(RowId::Servers, (is_due, change), |row, edit| decide(row, edit).boxed());
    Ok(edited.await?.inspect(|custody| master.keeper.adopt(custody.clone())))
}

/// For how many readings in a row the lease has stayed at which version.
#[derive(Default)]
pub struct Tenure {
    version: u64,
    readings: u32,
}

impl Tenure {
    /// Follows each reading of the table.
    pub async fn step(&mut self, master: &Master) -> Result<()> {
        let (keeper, seen) = (&master.keeper, master.keeper.custody());
        let version = seen.version();
        *self = Self { version, readings: if version == self.version { self.readings + 1 } else { 1 } };
        if master.servers.is_outdated() {
            return Ok(());
        }
        let me = Holder { named_bytes: keeper.named_bytes(), ..keeper.me.clone() };
        if let Some(lease) = keeper.held_lease() {
            if self.readings >= READINGS_PER_RENEWAL {
                edit_if(master, move |now| now.lease == lease, move |now| now.holder = Some(me.clone()))
                    .await?;
            }
        } else if (me.need_not_wait_for(&seen) || self.readings > READINGS_TO_TAKE_OVER)
            && let Some(taken) =
                edit_if(master, move |now| now.version() == version, move |now| me.take(now)).await?
        {
            tracing::info!("this master is now the keeper, with lease {}", taken.lease);
            // A backup may have asked the last keeper for this, and will ask again.
            keeper.hold(MAX_HOLD.min(master.config.upkeep.collect_delay));
            keeper.begin_tenure(taken.lease);
        }
        Ok(())
    }
}

/// Lets another master take over at once.
pub async fn resign(master: &Master) {
    if let Some(lease) = master.keeper.held_lease().filter(|_| master.table.is_shared()) {
        let resigning = edit_if(master, move |now| now.lease == lease, |now| now.holder = None);
        tokio::time::timeout(RESIGN_TIME, resigning).await.ok();
    }
}

/// A job that runs only at the keeper, and begins afresh with each lease.
pub struct Leased<J> {
    master: Arc<Master>,
    begin: fn(Arc<Master>, u64) -> J,
    running: Option<(u64, J)>,
}

impl<J> Leased<J> {
    pub fn new(master: &Arc<Master>, begin: fn(Arc<Master>, u64) -> J) -> Self {
        Self { master: master.clone(), begin, running: None }
    }
}

impl<J: Job> Job for Leased<J> {
    const NAME: &'static str = J::NAME;

    async fn step(&mut self) -> Result<Next> {
        let mut held = self.master.keeper.held.subscribe();
        let lease = *held.borrow_and_update();
        self.running.take_if(|(earlier, _)| Some(*earlier) != lease);
        let Some(lease) = lease else { return Ok(Next::After(FOLLOW_INTERVAL)) };
        let (_, job) = self.running.get_or_insert_with(|| (lease, (self.begin)(self.master.clone(), lease)));
        tokio::select! {
            biased;
            _ = held.changed() => Ok(Next::Now),
            step = job.step() => step,
        }
    }

    fn report(&self) -> String {
        let elsewhere = self.master.keeper.elsewhere();
        elsewhere.or_else(|| self.running.as_ref().map(|(_, job)| job.report())).unwrap_or_default()
    }
}
