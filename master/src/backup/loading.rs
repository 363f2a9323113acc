//! Restoring a backup: `LOADBEGIN`, `PLACE`, `LOAD` and `LOADEND`.
//!
//! - From the first to the last the cluster is closed, also across a restart: users are told to come back,
//!   so no mail bounces off an account that is still to come, and nothing expires or is collected.
//! - Repair goes on, since a disk may die meanwhile. It only rewrites the cells of blobs that are loaded.
//! - Every step can be repeated. The position is committed after the piece that it stands for.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use penncloud_common::commands::{BeginLoad, EndLoad, Load, LoadEnded, Loading, Place, Placement, Wishes};
use penncloud_common::ids::{AccountId, ClusterId};
use penncloud_common::model::Owner;
use penncloud_common::names::Secret;
use penncloud_common::time::Time;
use penncloud_common::wire::{Body, Response};
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio::sync::{Mutex, MutexGuard};

use super::{NamedBlob, check_is_current, is_backed_up, parse_row};
use crate::accounts::{self, Account, if_user_exists};
use crate::drive::Root;
use crate::engine::Direction;
use crate::keeper::custody;
use crate::quota::Ledger;
use crate::table::dump::{self, MAX_PIECE_BYTES, Piece};
use crate::table::{Key, Row, RowId, Table, Tag, cells};
use crate::{Master, counters, incarnation, mail, sharing};

const ACCOUNTS_PER_PAGE: usize = 16;
const PAUSE_REASON: &str = "the cluster was restored from a backup";

/// In the table for as long as a restore is unfinished.
#[derive(Serialize, Deserialize)]
struct Restoring {
    source: ClusterId,
    taken: Time,
    position: String,
}

cells!(Restoring = Restoring);

pub struct Restore {
    is_under_way: AtomicBool,
    /// Held for each step.
    turn: Mutex<()>,
}

impl Restore {
    pub async fn load(table: &Table) -> Result<Self> {
        Ok(Self { is_under_way: Restoring::of(table).await?.is_some().into(), turn: ().into() })
    }

    pub fn is_under_way(&self) -> bool {
        self.is_under_way.load(SeqCst)
    }

    /// For work on rows that must not overlap a restore. None begins while the result is held.
    pub async fn keep_off(&self, table: &Table) -> Result<Option<MutexGuard<'_, ()>>> {
        let turn = self.turn.lock().await;
        Ok((!self.read_again(table).await?).then_some(turn))
    }

    /// Learns of a restore that another master has begun or ended.
    pub async fn follow(&self, table: &Table) -> Result<()> {
        // Whoever has the turn has read the table, or is ahead of it.
        let Ok(_turn) = self.turn.try_lock() else { return Ok(()) };
        self.read_again(table).await.map(drop)
    }

    /// The caller has the turn.
    async fn read_again(&self, table: &Table) -> Result<bool> {
        if table.is_shared() {
            self.is_under_way.store(Restoring::of(table).await?.is_some(), SeqCst);
        }
        Ok(self.is_under_way())
    }

    /// For every way to a user's row.
    pub fn check_open(&self) -> Result<()> {
        if self.is_under_way() {
            return Err(Error::unavailable(
                "the cluster is being restored; if that was interrupted, run `penncloud restore` again",
            ));
        }
        Ok(())
    }
}

impl Restoring {
    async fn of(table: &Table) -> Result<Option<Self>> {
        table.read(RowId::Restore).await?.get(&Key::new()).await
    }

    async fn save(self, table: &Table) -> Result<()> {
        table.set(RowId::Restore, Key::new(), Some(self)).await
    }

    fn check_is_of(&self, source: ClusterId, taken: Time) -> Result<()> {
        if (self.source, self.taken) == (source, taken) {
            return Ok(());
        }
        Err(Error::conflict(format!(
            "the backup of {:.0} is half restored here; finish that one, or begin in a new data folder",
            self.taken.timestamp()
        )))
    }
}

pub async fn begin(master: Arc<Master>, BeginLoad { source, taken }: BeginLoad) -> Result<Loading> {
    let (table, _turn) = (&master.table, master.restore.turn.lock().await);
    let restoring = match Restoring::of(table).await? {
        Some(restoring) => restoring.check_is_of(source, taken).and(Ok(restoring))?,
        None => close(&master, Restoring { source, taken, position: String::new() }).await?,
    };
    custody::edit(&master, |custody| custody.begin_incarnation(0, PAUSE_REASON)).await?;
    if restoring.position.is_empty() {
        if let Some(admin) = only_admin(table).await? {
            accounts::retire(&master, admin).await?;
        }
        dump::clear(table.engine(), &RowId::Groups).await?;
        restoring.save(table).await?;
        return Ok(Loading::new());
    }
    Ok(Loading { position: restoring.position })
}

async fn close(master: &Master, restoring: Restoring) -> Result<Restoring> {
    check_is_current(master)?;
    // Asked twice: a cluster that is in use must not be closed even for a moment.
    only_admin(&master.table).await?;
    master.servers.place(master.keeper.copies(), 0, &Wishes::new()).await?;
    master.restore.is_under_way.store(true, SeqCst);
    only_admin(&master.table).await.inspect_err(|_| master.restore.is_under_way.store(false, SeqCst))?;
    tracing::info!("closed for a restore");
    Ok(restoring)
}

/// Refuses a table that has more than a first start leaves: the account `admin`, unused, and its group.
async fn only_admin(table: &Table) -> Result<Option<AccountId>> {
    let refusal = |what: String| Error::conflict(format!("the cluster is not empty: {what}"));
    let (mut admin, mut after) = (None, None);
    while let Some(id) = table.accounts(after, 1).await?.pop() {
        after = Some(id);
        let row = table.read(RowId::Account(id)).await?;
        match if_user_exists(Account::of(&row).await)?.map(|account| account.name) {
            None => {}
            Some(name) if name != accounts::admin_name() => {
                return Err(refusal(format!("it has the user {name}")));
            }
            Some(name) if is_used(&row).await? => {
                return Err(refusal(format!("{name} has files, mail or contacts")));
            }
            Some(_) => admin = Some(id),
        }
    }
    if count(&table.read(RowId::Groups).await?, Tag::Group, 2).await? > 1 {
        return Err(refusal("it has groups".to_owned()));
    }
    Ok(admin)
}

async fn is_used(row: &Row) -> Result<bool> {
    let entries = Root::Drive.load(row).await?.entry.children + Root::Trash.load(row).await?.entry.children;
    Ok(entries > 0 || count(row, Tag::Message, 1).await? + count(row, Tag::Contact, 1).await? > 0)
}

async fn count(row: &Row, tag: Tag, limit: usize) -> Result<usize> {
    Ok(row.scan_bytes(vec![tag as u8]..vec![tag as u8 + 1], Direction::Ascending, limit).await?.len())
}

pub async fn place(master: Arc<Master>, Place { row, len, avoid }: Place) -> Result<Placement> {
    let row @ RowId::Account(account) = parse_row(&row)? else {
        return Err(Error::bad_request("only an account has blobs"));
    };
    let epoch = Ledger::of(&master.table.read(row).await?).await?.epoch;
    let nodes = master.servers.place(master.keeper.copies(), len, &Wishes { avoid, ..Wishes::new() }).await?;
    Ok(Placement::new(Owner { account, epoch }, nodes))
}

pub async fn load(master: Arc<Master>, load: Load, content: Body) -> Result<Response> {
    let piece = Piece::decode(&content.collect(MAX_PIECE_BYTES).await?)?;
    if !is_backed_up(&piece.row) {
        return Err(Error::bad_request("no backup has that row"));
    }
    let (table, _turn) = (&master.table, master.restore.turn.lock().await);
    let restoring = Restoring::of(table).await?.ok_or_else(|| Error::conflict("no restore is under way"))?;
    restoring.check_is_of(load.source, load.taken)?;
    if restoring.position == load.position {
        return Ok(Response::new(&()));
    }
    if restoring.position != load.after {
        return Err(Error::conflict("another `penncloud restore` is at work on this cluster"));
    }
    for cell in &piece.cells {
        let nodes = NamedBlob::in_cell(cell)?.map(|blob| blob.nodes).unwrap_or_default();
        let is_unfit = |&node: &_| master.servers.node(node).is_none() || master.servers.is_leaving(node);
        if let Some(node) = nodes.into_iter().find(is_unfit) {
            return Err(Error::conflict(format!("node {node} is leaving the cluster")));
        }
    }
    if load.first {
        dump::clear(table.engine(), &piece.row).await?;
    }
    // An account leaps when it is whole. The ids of groups must not come again either.
    let leaps_now = load.first && piece.row == RowId::Groups;
    let version = if leaps_now { incarnation::later_version(piece.version) } else { piece.version };
    dump::load(table.engine(), Piece { is_last: true, ..piece }, version).await?;
    Restoring { position: load.position, ..restoring }.save(table).await?;
    Ok(Response::new(&()))
}

pub async fn end(master: Arc<Master>, EndLoad { link_key, after }: EndLoad) -> Result<LoadEnded> {
    let (table, _turn) = (&master.table, master.restore.turn.lock().await);
    if master.restore.read_again(table).await? {
        let after = after.map(|id| id.parse().map_err(|_| Error::bad_request("that is not an account")));
        let page = table.accounts(after.transpose()?, ACCOUNTS_PER_PAGE).await?;
        for &account in &page {
            make_ready(&master, account, &link_key).await?;
        }
        if let Some(last) = page.last() {
            return Ok(LoadEnded { next: Some(last.to_string()) });
        }
        counters::begin_incarnation(table).await?;
        table.set(RowId::Restore, Key::<Restoring>::new(), None).await?;
        master.restore.is_under_way.store(false, SeqCst);
        master.keeper.survey_now();
        master.keeper.tidy_all();
        tracing::info!("restored, and open again");
        // No journal has any of it.
        if let Err(error) = crate::snapshots::renew(&master).await {
            tracing::warn!("the restored table has no snapshot yet: {error}");
        }
    }
    accounts::ensure_admin(&master).await?;
    Ok(LoadEnded::new())
}

/// Rows were read at different moments, so what other rows say of this one is made to agree with it.
async fn make_ready(master: &Master, account: AccountId, link_key: &Secret) -> Result<()> {
    incarnation::begin(&master.table, account).await?;
    if accounts::reclaim_names(master, account).await? {
        sharing::adopt_grants(master, account, link_key).await?;
        mail::announce_waiting(&master.table, &master.table.read(RowId::Account(account)).await?).await?;
    }
    Ok(())
}
