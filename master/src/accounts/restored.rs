//! Accounts in a table that is being restored, whose rows are of different moments.

use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::ids::AccountId;
use penncloud_common::names::UserName;

use super::claims::{Claim, listed_aliases};
use super::{Account, if_user_exists, mark_deleted};
use crate::Master;
use crate::table::{Key, RowId};

/// Deletes an account, whichever it is.
pub async fn retire(master: &Master, account: AccountId) -> Result<()> {
    let retired =
        master.table.change(RowId::Account(account), (), |row, ()| async { Ok(mark_deleted(row)) }.boxed());
    retired.await.map(drop)
}

/// Gives an account its name and aliases where nobody else has them. Returns whether it is alive.
pub async fn reclaim_names(master: &Master, account: AccountId) -> Result<bool> {
    let row = master.table.read(RowId::Account(account)).await?;
    let Some(Account { name, .. }) = if_user_exists(Account::of(&row).await)? else { return Ok(false) };
    // Names are read after accounts, so this one was deleted in between.
    if !reclaim(master, &name, Claim { account, request: None, is_alias: false }).await? {
        return retire(master, account).await.and(Ok(false));
    }
    for alias in listed_aliases(&row).await? {
        reclaim(master, &alias, Claim { account, request: None, is_alias: true }).await?;
    }
    Ok(true)
}

async fn reclaim(master: &Master, name: &UserName, claim: Claim) -> Result<bool> {
    let seen = master.table.read(RowId::Name(name.clone())).await?.get(&Key::<Claim>::new()).await?;
    match &seen {
        Some(seen) if seen.holder(master, name).await?.is_some() => Ok(seen.account == claim.account),
        _ => claim.stake(master, name, seen).await.and(Ok(true)),
    }
}
