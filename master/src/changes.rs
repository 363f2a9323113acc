//! The master's two parts in every change to files and messages: saying where to go, and committing.

use std::sync::Arc;

use bytes::Bytes;
use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::commands::{Ask, Change, Committed, Outcome, Report, Route};
use penncloud_common::names::UserName;
use penncloud_common::wire::{Body, Response};
use serde::Serialize;
use serde_bytes::{ByteBuf, Bytes as ByteSlice};

use crate::Master;
use crate::accounts::Account;
use crate::quota::{self, Allowance};
use crate::receipts::{self, Keep};
use crate::sharing::{Caller, Need, Reach};
use crate::table::{Row, RowId};

pub trait Decide: Change {
    /// Whether it can leave cells for the keeper to purge.
    const LEAVES_GARBAGE: bool = false;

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
    let account = master.account_id(change.user()).await?;
    let committing = (Caller::of(&master, &change.terms().via).await?, change, master.config.default_quota);
    let Applied { outcome, version, record } = master
        .table
        .change(RowId::Account(account), committing, |row, (caller, change, quota)| {
            apply_once(row, caller, change, *quota).boxed()
        })
        .await?;
    if C::LEAVES_GARBAGE {
        master.keeper.tidy_now();
    }
    let committed =
        Committed { account: Some(account), version, peers: master.servers.peers_of(&url), outcome };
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
    default_quota: Option<u64>,
) -> Result<Applied> {
    let (request, keep) = (change.terms().request, change.keep_receipt());
    if let Some(receipt) = receipts::find(row, request, keep).await? {
        // Those cells as they are now, which is as true a record of the row's present version.
        let record = journal_record(row, change.user(), &receipt.keys).await?;
        return Ok(Applied { outcome: receipt.outcome(), version: row.version() - 1, record });
    }
    let outcome = apply(row, caller, change, default_quota).await?;
    // A report without a request id comes from a person, who keeps no journal.
    let keys: Vec<_> = row.written_keys().filter(|_| request.is_some()).cloned().map(ByteBuf::from).collect();
    let record = journal_record(row, change.user(), &keys).await?;
    receipts::issue(row, request, keep, &outcome);
    Ok(Applied { outcome, version: row.version(), record })
}

/// Decides a change: for a user who exists, by a caller who has the right, and within the user's quota.
pub async fn apply(
    row: &mut Row,
    caller: &Caller,
    change: &impl Decide,
    default_quota: Option<u64>,
) -> Result<Outcome> {
    let quota = quota::limit(Account::of(row).await?.quota, default_quota);
    let reach = caller.reach(row, change.need()).await?;
    let allowance = Allowance::before(row, quota).await?;
    let outcome = change.decide(row, &reach).await?;
    if let Some(allowance) = allowance {
        allowance.check(row).await?;
    }
    Ok(if reach.is_blind() { Outcome::new() } else { outcome })
}

/// What the nodes keep of a change, so that a lost table can be rebuilt. A change rewrites every folder
/// above it, so a record names its whole path even when the records before it are missing.
#[derive(Serialize)]
struct JournalRecord<'a> {
    format: u32,
    user: &'a UserName,
    cells: Vec<(&'a ByteBuf, Option<&'a ByteSlice>)>,
}

async fn journal_record(row: &Row, user: &UserName, keys: &[ByteBuf]) -> Result<Option<Bytes>> {
    if keys.is_empty() {
        return Ok(None);
    }
    let mut values = Vec::with_capacity(keys.len());
    for key in keys {
        values.push(row.get_bytes(key).await?);
    }
    let cells =
        keys.iter().zip(&values).map(|(key, value)| (key, value.as_deref().map(ByteSlice::new))).collect();
    let record = rmp_serde::to_vec(&JournalRecord { format: crate::FORMAT, user, cells });
    Ok(Some(record.expect("a record is plain data").into()))
}
