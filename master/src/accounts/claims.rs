//! Names, which users and mail aliases draw from one stock. Each is claimed by a small row of its own.
//!
//! An account's row is written first and the name claimed second. So a claim holds only while that row
//! agrees with it, and deleting an account or an alias frees the name in one commit.

use std::sync::Arc;

use dashmap::DashMap;
use futures_util::FutureExt;
use penncloud_common::commands::{Alias, Aliases};
use penncloud_common::ids::{AccountId, RequestId};
use penncloud_common::names::UserName;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::{Account, groups, if_user_exists};
use crate::Master;
use crate::table::{Key, Row, RowId, cells};

const MAX_ALIASES: usize = 50;
const MAX_KNOWN_NAMES: usize = 100_000;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    pub account: AccountId,
    pub request: Option<RequestId>,
    pub is_alias: bool,
}

/// In the account's row, under the name.
#[derive(Serialize, Deserialize)]
struct AliasCell(UserName);

cells!(Claim = NameClaim, AliasCell = Alias);

/// Saves reading a user's claim. An account keeps its name for life, so one that still exists still has it.
#[derive(Default)]
pub struct KnownNames(DashMap<UserName, AccountId>);

impl KnownNames {
    pub fn get(&self, user: &UserName) -> Option<AccountId> {
        self.0.get(user).map(|account| *account)
    }

    pub fn remember(&self, user: &UserName, account: AccountId) {
        if self.0.len() >= MAX_KNOWN_NAMES {
            self.0.clear();
        }
        self.0.insert(user.clone(), account);
    }
}

fn alias_key(name: &UserName) -> Key<AliasCell> {
    Key::new().text(name.as_str())
}

impl Claim {
    pub async fn of(master: &Master, name: &UserName) -> Result<Option<Self>> {
        master.restore.check_open()?;
        master.table.read(RowId::Name(name.clone())).await?.get(&Key::new()).await
    }

    /// The user who has `name` by this claim, if it still holds.
    pub async fn holder(&self, master: &Master, name: &UserName) -> Result<Option<UserName>> {
        let row = master.table.read(RowId::Account(self.account)).await?;
        let holds = !self.is_alias || row.get(&alias_key(name)).await?.is_some();
        Ok(if_user_exists(Account::of(&row).await)?.filter(|_| holds).map(|account| account.name))
    }

    /// Fails if the name's claim is no longer the one that was `seen`.
    pub async fn stake(self, master: &Master, name: &UserName, seen: Option<Self>) -> Result<()> {
        async fn replace(row: &mut Row, (new, seen): &(Claim, Option<Claim>)) -> Result<()> {
            if row.get(&Key::new()).await? != *seen {
                return Err(Error::UserExists);
            }
            row.put(&Key::new(), new);
            Ok(())
        }
        master
            .table
            .change(RowId::Name(name.clone()), (self, seen), |row, claims| replace(row, claims).boxed())
            .await
    }
}

/// The user who has this name or alias.
pub async fn holder_of(master: &Master, name: &UserName) -> Result<UserName> {
    let claim = Claim::of(master, name).await?.ok_or(Error::UnknownUser)?;
    claim.holder(master, name).await?.ok_or(Error::UnknownUser)
}

pub async fn alias(master: Arc<Master>, Alias { user, add, remove }: Alias) -> Result<Aliases> {
    if let Some(name) = add {
        add_alias(&master, &user, name).await?;
    }
    if let Some(name) = remove {
        remove_alias(&master, &user, name).await?;
    }
    let (row, mut names) = (master.read_user(&user).await?, Vec::new());
    for name in listed_aliases(&row).await? {
        if Claim::of(&master, &name).await?.is_some_and(|claim| claim.account == row.account_id()) {
            names.push(name);
        }
    }
    Ok(Aliases::new(names))
}

/// Each holds only if its claim agrees.
pub(super) async fn listed_aliases(row: &Row) -> Result<Vec<UserName>> {
    Ok(row.scan(Key::new().first(MAX_ALIASES)).await?.into_iter().map(|(_, AliasCell(name))| name).collect())
}

async fn add_alias(master: &Master, user: &UserName, name: UserName) -> Result<()> {
    let account = master.account_id(user).await?;
    if name.is_role() && !groups::is_admin(&master.table, account).await? {
        return Err(Error::conflict(format!("only an admin can have the address '{name}'")));
    }
    let seen = Claim::of(master, &name).await?;
    if let Some(claim) = &seen
        && let Some(holder) = claim.holder(master, &name).await?
    {
        return if claim.is_alias && holder == *user { Ok(()) } else { Err(Error::NameTaken) };
    }
    master.change_user(user, name.clone(), |row, name| list_alias(row, name).boxed()).await?;
    // A fresh id, so that whoever saw the name free a moment ago cannot take it now.
    let claim = Claim { account, request: Some(RequestId::generate()), is_alias: true };
    match claim.stake(master, &name, seen).await {
        Err(Error::UserExists) if holder_of(master, &name).await.as_ref() == Ok(user) => Ok(()),
        Err(Error::UserExists) => remove_alias(master, user, name).await.and(Err(Error::NameTaken)),
        staked => staked,
    }
}

async fn list_alias(row: &mut Row, name: &UserName) -> Result<()> {
    row.put(&alias_key(name), &AliasCell(name.clone()));
    if row.scan(Key::<AliasCell>::new().first(MAX_ALIASES + 1)).await?.len() > MAX_ALIASES {
        return Err(Error::too_large(format!("an account has at most {MAX_ALIASES} aliases")));
    }
    Ok(())
}

async fn remove_alias(master: &Master, user: &UserName, name: UserName) -> Result<()> {
    master.table.set(RowId::Account(master.account_id(user).await?), alias_key(&name), None).await
}
