//! The master's two parts in every change to files and messages: saying where to go, and committing.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use penncloud_common::commands::{Ask, Change, Committed, Outcome, Report, Route};
use penncloud_common::wire::{Body, Response};
use penncloud_common::{Error, Result};
use serde_bytes::ByteBuf;

use crate::accounts::Account;
use crate::quota::Allowance;
use crate::receipts::{self, Keep};
use crate::sharing::{Caller, Need, Reach};
use crate::table::{Row, RowId};
use crate::{Config, Master, journal, mail};

pub trait Decide: Change {
    /// Whether it can leave cells for the keeper to purge.
    fn leaves_garbage(&self) -> bool {
        false
    }

    fn need(&self) -> Need {
        Need::Owner
    }

    fn decide(&self, row: &mut Row, reach: &Reach) -> impl Future<Output = Result<Outcome>> + Send;

    /// The errors that the plain form gives at the master, before any node is involved.
    fn precheck(&self, _row: &Row, _reach: &Reach) -> impl Future<Output = Result<()>> + Send {
        std::future::ready(Ok(()))
    }

    fn keep_receipt(&self) -> Keep {
        Keep::Briefly
    }

    fn outside_recipients(&self) -> u32 {
        0
    }

    fn heeds_quota(&self) -> bool {
        true
    }
}

/// What the settings allow an account.
#[derive(Clone, Copy, Default)]
pub struct Limits {
    pub default_quota: Option<u64>,
    pub send_limit: u32,
}

impl Config {
    pub(crate) fn limits(&self) -> Limits {
        Limits { default_quota: self.default_quota, send_limit: self.send_limit }
    }
}

/// Answers where to send a change that has no content.
pub async fn route<C: Decide>(master: Arc<Master>, Ask { change, wishes }: Ask<C>) -> Result<Route> {
    // With a request id this may be the retry of a change that has applied, which only the commit can tell.
    if change.terms().request.is_none() {
        let (row, reach) = master.read_via(change.user(), &change.terms().via, change.need()).await?;
        change.precheck(&row, &reach).await?;
    } else {
        master.account_id(change.user()).await?;
    }
    let node = master.servers.any_node(&wishes).await?;
    Ok(Route { url: node.url.clone(), nodes: vec![node], owner: None })
}

/// Commits a change that a node reports, and hands back what the node is to journal.
pub async fn commit<C: Decide>(
    master: Arc<Master>,
    Report { change, url }: Report<C>,
    _: Body,
) -> Result<Response> {
    // A node that has been refused may still report, and would journal a history that is not the cluster's.
    if master.servers.is_outdated() {
        return Err(Error::unavailable("the master's table is older than the nodes' data"));
    }
    let account = master.account_id(change.user()).await?;
    let leaves_garbage = change.leaves_garbage();
    let committing = (Caller::of(&master, &change.terms().via).await?, change, master.config.limits());
    let Applied { outcome, version, record } = master
        .table
        .change(RowId::Account(account), committing, |row, (caller, change, limits)| {
            apply_once(row, caller, change, *limits).boxed()
        })
        .await?;
    if leaves_garbage {
        master.keeper.tidy(account);
    }
    let (record, peers) = journal::entrust(&master, record, &url);
    let committed = Committed { account: Some(account), version, peers, outcome };
    Ok(match record {
        Some(record) => Response::with_content(&committed, record),
        None => Response::new(&committed),
    })
}

struct Applied {
    outcome: Outcome,
    version: u64,
    record: Option<Bytes>,
}

async fn apply_once<C: Decide>(
    row: &mut Row,
    caller: &Caller,
    change: &C,
    limits: Limits,
) -> Result<Applied> {
    let (request, keep) = (change.terms().request, change.keep_receipt());
    if let Some(receipt) = receipts::find(row, request, keep).await? {
        // Those cells as they are now, which is as true a record of the row's present version.
        let record = journal::record(row, change.user(), &receipt.keys).await?;
        return Ok(Applied { outcome: receipt.outcome(), version: row.version() - 1, record });
    }
    let outcome = apply(row, caller, change, limits).await?;
    // A report without a request id comes from a person, who keeps no journal.
    let keys: Vec<_> = row.written_keys().filter(|_| request.is_some()).cloned().map(ByteBuf::from).collect();
    let record = journal::record(row, change.user(), &keys).await?;
    receipts::issue(row, request, keep, &outcome);
    Ok(Applied { outcome, version: row.version(), record })
}

/// Decides a change: for a user who exists, by a caller who has the right, and within the user's limits.
pub async fn apply(row: &mut Row, caller: &Caller, change: &impl Decide, limits: Limits) -> Result<Outcome> {
    let account = Account::of(row).await?;
    let reach = caller.reach(row, change.need()).await?;
    // A guest cannot take the owner's trash and versions away.
    if change.terms().permanent && reach.right.is_some() {
        return Err(Error::Forbidden);
    }
    let allowances = Allowance::before(row, account, limits.default_quota).await?;
    mail::count_sending(row, change.outside_recipients(), limits.send_limit).await?;
    let outcome = change.decide(row, &reach).await?;
    for allowance in allowances.into_iter().filter(|_| change.heeds_quota()) {
        allowance.check(row).await?;
    }
    Ok(if reach.is_blind() { Outcome::new() } else { outcome })
}
