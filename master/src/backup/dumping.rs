//! `ROWS` and `DUMP`. A view that is being read stays open here between requests, as soft state.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use penncloud_common::commands::{Dump, Dumped, RowPage, Rows};
use penncloud_common::ids::RequestId;
use penncloud_common::names::UserName;
use penncloud_common::wire::{Body, Response};
use penncloud_common::{Error, Result};

use super::{check_is_current, is_backed_up, parse_row, row_name};
use crate::accounts::{Account, if_user_exists};
use crate::table::RowId;
use crate::table::dump::{self, Pieces};
use crate::{Master, sharing};

const ROWS_PER_PAGE: usize = 1000;
const MAX_OPEN_VIEWS: usize = 64;
const VIEW_IDLE_TIME: Duration = Duration::from_mins(1);

/// Each under the request that is to read its next piece.
#[derive(Default)]
pub struct Views(Mutex<HashMap<(RequestId, u64), Pieces>>);

pub async fn rows(master: Arc<Master>, Rows { after }: Rows) -> Result<RowPage> {
    master.restore.check_open()?;
    check_is_current(&master)?;
    let after = after.as_deref().map(parse_row).transpose()?;
    let rows = dump::rows(master.table.engine(), after.as_ref(), ROWS_PER_PAGE).await?;
    Ok(RowPage {
        rows: rows.iter().filter(|row| is_backed_up(row)).map(row_name).collect(),
        next: rows.get(ROWS_PER_PAGE - 1).map(row_name),
        ..RowPage::new(master.servers.cluster(), sharing::link_key(&master.key))
    })
}

pub async fn dump(master: Arc<Master>, Dump { row, view, piece: number }: Dump, _: Body) -> Result<Response> {
    let (row, gone) = (parse_row(&row)?, || Error::conflict("the view has been given up"));
    let (mut pieces, user) = match number {
        0 => (Pieces::open(master.table.engine(), &row).await?, user_of(&master, row).await?),
        _ => (master.views.0.lock().remove(&(view, number)).ok_or_else(gone)?, None),
    };
    let piece = pieces.next().await?.ok_or_else(gone)?;
    if !piece.is_last {
        keep_open(&master, (view, number + 1), pieces)?;
    }
    Ok(Response::with_content(&Dumped { user }, piece.encode()))
}

/// `None` also for a row whose registration never got as far as its name.
async fn user_of(master: &Master, row: RowId) -> Result<Option<UserName>> {
    let RowId::Account(id) = row else { return Ok(None) };
    let Some(account) = if_user_exists(Account::of(&master.table.read(row).await?).await)? else {
        return Ok(None);
    };
    let has_name = if_user_exists(master.account_id(&account.name).await)? == Some(id);
    Ok(has_name.then_some(account.name))
}

fn keep_open(master: &Arc<Master>, next: (RequestId, u64), pieces: Pieces) -> Result<()> {
    let mut views = master.views.0.lock();
    if views.len() >= MAX_OPEN_VIEWS {
        return Err(Error::unavailable("too many rows are being dumped"));
    }
    views.insert(next, pieces);
    let waiting = master.clone();
    master.scope.spawn(async move {
        waiting.scope.until_stop(tokio::time::sleep(VIEW_IDLE_TIME)).await;
        waiting.views.0.lock().remove(&next);
    });
    Ok(())
}
