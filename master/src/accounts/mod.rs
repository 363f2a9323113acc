//! Accounts: making, reading and deleting them.

mod claims;
pub mod groups;
pub mod lockout;
mod passwords;
mod recovered;
mod restored;
mod sessions;

use std::sync::Arc;

use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use penncloud_common::commands::{Identified, Outcome, Pass, Reg, Unreg, User, UserPage, Users};
use penncloud_common::ids::AccountId;
use penncloud_common::model::{FolderQuota, Profile, Quota};
use penncloud_common::names::{UserName, comparable};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use self::claims::Claim;
pub use self::claims::{KnownNames, alias, holder_of};
pub use self::lockout::Lockout;
pub use self::passwords::Passwords;
pub use self::recovered::reinstate;
pub use self::restored::{reclaim_names, retire};
pub use self::sessions::{Session, identify, login, logout, set_password};
use crate::journal::Unsent;
use crate::table::{Key, Row, RowId, cells};
use crate::{Master, mail, quota};

const ADMIN: &str = "admin";
const MAX_USERS_PER_PAGE: usize = 500;
/// Every change looks at each.
const MAX_FOLDER_QUOTAS: usize = 8;

#[derive(Clone, Serialize, Deserialize)]
pub struct Account {
    pub name: UserName,
    password_hash: String,
    /// The row's version when the password was set.
    password_stamp: u64,
    created: Time,
    pub quota: Quota,
    #[serde(default)]
    pub folder_quotas: Vec<FolderQuota>,
}

/// Marks the row of a deleted account, which the keeper empties.
#[derive(Serialize, Deserialize)]
pub struct Deleted(Time);

cells!(Account = Account, Deleted = Deleted);

impl Account {
    pub async fn of(row: &Row) -> Result<Self> {
        row.get(&Key::new()).await?.ok_or(Error::UnknownUser)
    }
}

impl Row {
    pub fn account_id(&self) -> AccountId {
        match self.id() {
            RowId::Account(account) => *account,
            other => unreachable!("{other:?} is no account's row"),
        }
    }
}

impl Master {
    /// The account that has, or last had, this name.
    pub async fn account_id(&self, user: &UserName) -> Result<AccountId> {
        Ok(Claim::of(self, user).await?.filter(|claim| !claim.is_alias).ok_or(Error::UnknownUser)?.account)
    }

    pub async fn read_user(&self, user: &UserName) -> Result<Row> {
        if let Some(account) = self.names.get(user) {
            self.restore.check_open()?;
            let row = self.table.read(RowId::Account(account)).await?;
            if if_user_exists(Account::of(&row).await)?.is_some() {
                return Ok(row);
            }
        }
        let row = self.table.read(RowId::Account(self.account_id(user).await?)).await?;
        Account::of(&row).await?;
        self.names.remember(user, row.account_id());
        Ok(row)
    }

    /// [`crate::table::Table::change`] on the row of a user who still exists at the commit.
    pub async fn change_user<I, T, F>(&self, user: &UserName, input: I, decide: F) -> Result<T>
    where
        I: Send + Sync + 'static,
        T: Send + Sync + 'static,
        F: for<'a> Fn(&'a mut Row, &'a I) -> BoxFuture<'a, Result<T>> + Send + Sync + 'static,
    {
        let id = RowId::Account(self.account_id(user).await?);
        let decided = self.table.change(id, (input, decide), |row, (input, decide)| {
            Box::pin(async move {
                Account::of(row).await?;
                decide(row, input).await
            })
        });
        decided.await
    }

    async fn profile(&self, row: &Row) -> Result<Profile> {
        self.profile_as(row, groups::is_admin(&self.table, row.account_id()).await?).await
    }

    async fn profile_as(&self, row: &Row, is_admin: bool) -> Result<Profile> {
        let account = Account::of(row).await?;
        Ok(Profile {
            account: row.account_id(),
            address: format!("{}@{}", account.name, self.config.domains[0]),
            is_admin,
            created: account.created,
            usage: quota::usage(row).await?,
            quota: quota::limit(account.quota, self.config.default_quota),
            unread: mail::unread_in_inbox(row).await?,
            password_stamp: account.password_stamp,
            name: account.name,
            folder_quotas: account.folder_quotas,
        })
    }
}

/// `None` where the only trouble is that the user does not exist.
pub fn if_user_exists<T>(result: Result<T>) -> Result<Option<T>> {
    match result {
        Err(Error::UnknownUser) => Ok(None),
        result => result.map(Some),
    }
}

pub async fn register(master: Arc<Master>, Reg { user, password, request }: Reg) -> Result<()> {
    let earlier = Claim::of(&master, &user).await?;
    if let Some(earlier) = &earlier
        && earlier.holder(&master, &user).await?.is_some()
    {
        return if request.is_some() && earlier.request == request { Ok(()) } else { Err(Error::UserExists) };
    }
    let password_hash = master.passwords.hash(password).await?;
    let account = Account {
        name: user.clone(),
        password_hash,
        password_stamp: 0,
        created: Time::now(),
        quota: Quota::Default,
        folder_quotas: Vec::new(),
    };
    let id = AccountId::generate();
    let record =
        master.table.change(RowId::Account(id), account, |row, account| create(row, account).boxed()).await?;

    let claim = Claim { account: id, request, is_alias: false };
    match claim.stake(&master, &user, earlier).await {
        Err(Error::UserExists) => {
            retire(&master, id).await?;
            Err(Error::UserExists)
        }
        claimed => {
            claimed?;
            tracing::info!("registered {user}");
            record.send(&master).await;
            Ok(())
        }
    }
}

async fn create(row: &mut Row, account: &Account) -> Result<Unsent> {
    if !row.is_new() {
        return Err(Error::unavailable("the new account's id was taken"));
    }
    row.put(&Key::new(), account);
    mail::create_standard_mailboxes(row).await?;
    Unsent::of(row, &account.name).await
}

pub fn mark_deleted(row: &mut Row) -> Outcome {
    row.remove(&Key::<Account>::new());
    row.put(&Key::new(), &Deleted(row.now()));
    Outcome::new()
}

pub fn delete(row: &mut Row, unreg: &Unreg) -> Result<Outcome> {
    refuse_for_admin(&unreg.user, "be deleted")?;
    Ok(mark_deleted(row))
}

/// So that the console always has somebody who can use it.
fn refuse_for_admin(user: &UserName, what: &str) -> Result<()> {
    if user.as_str() == ADMIN {
        Err(Error::conflict(format!("the account '{ADMIN}' cannot {what}")))
    } else {
        Ok(())
    }
}

pub fn admin_name() -> UserName {
    ADMIN.parse().expect("it is a plain word")
}

/// Returns whether the account had to be made or, after a recovery, unlocked.
pub async fn ensure_admin(master: &Arc<Master>) -> Result<bool> {
    let created =
        match register(master.clone(), Reg::new(admin_name(), master.config.admin_password.clone())).await {
            Err(Error::UserExists) => false,
            registered => registered.map(|()| true)?,
        };
    let row = master.read_user(&admin_name()).await?;
    let is_locked = Account::of(&row).await?.is_locked();
    if is_locked {
        set_password(master.clone(), Pass::new(admin_name(), master.config.admin_password.clone())).await?;
    }
    // A start that changes nothing needs no new snapshot.
    if !groups::is_admin(&master.table, row.account_id()).await? {
        groups::set_admin(master, &admin_name(), true).await?;
    }
    Ok(created || is_locked)
}

pub async fn user(
    master: Arc<Master>,
    User { user, quota, admin, folder_quota }: User,
) -> Result<Identified> {
    if let Some(is_admin) = admin {
        groups::set_admin(&master, &user, is_admin).await?;
        tracing::info!("{user} is {} an admin", if is_admin { "now" } else { "no longer" });
    }
    if let Some(quota) = quota {
        master.change_user(&user, quota, |row, quota| set_quota(row, *quota).boxed()).await?;
    }
    if let Some(quota) = folder_quota {
        master.change_user(&user, quota, |row, quota| set_folder_quota(row, quota).boxed()).await?;
    }
    Ok(Identified::new(master.profile(&master.read_user(&user).await?).await?))
}

async fn set_quota(row: &mut Row, quota: Quota) -> Result<()> {
    let account = Account { quota, ..Account::of(row).await? };
    row.put(&Key::new(), &account);
    Ok(())
}

async fn set_folder_quota(row: &mut Row, quota: &FolderQuota) -> Result<()> {
    let mut account = Account::of(row).await?;
    account.folder_quotas.retain(|kept| comparable(kept.path.as_str()) != comparable(quota.path.as_str()));
    account.folder_quotas.extend(quota.bytes.map(|_| quota.clone()));
    if account.folder_quotas.len() > MAX_FOLDER_QUOTAS {
        return Err(Error::too_large(format!("at most {MAX_FOLDER_QUOTAS} folders of a drive have a quota")));
    }
    row.put(&Key::new(), &account);
    Ok(())
}

pub async fn users(master: Arc<Master>, Users { mut after, limit }: Users) -> Result<UserPage> {
    let limit = limit.unwrap_or(MAX_USERS_PER_PAGE).clamp(1, MAX_USERS_PER_PAGE);
    let mut users = Vec::new();
    while let Some(row) = next_user(&master, &mut after).await? {
        if users.len() == limit {
            return Ok(UserPage { users, more: true });
        }
        users.push(master.profile(&row).await?);
    }
    Ok(UserPage::new(users))
}

/// The row of the first user whose name comes after `name`, which becomes that user's.
pub async fn next_user(master: &Master, name: &mut Option<UserName>) -> Result<Option<Row>> {
    while let Some(next) = master.table.names(name.clone(), 1).await?.pop() {
        if let Some(row) = if_user_exists(master.read_user(name.insert(next)).await)? {
            return Ok(Some(row));
        }
    }
    Ok(None)
}
