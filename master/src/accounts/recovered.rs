//! Accounts that a recovery knows only from the journals, which have no password.

use penncloud_common::Result;
use penncloud_common::ids::AccountId;
use penncloud_common::model::Quota;
use penncloud_common::names::UserName;
use penncloud_common::time::Time;

use super::claims::Claim;
use super::{Account, if_user_exists, mark_deleted};
use crate::table::{Key, Rewrite, RowId, Table};

impl Account {
    /// No password opens it until one is set.
    pub fn locked(name: UserName, created: Time) -> Self {
        Self {
            name,
            password_hash: String::new(),
            password_stamp: u64::MAX,
            created,
            quota: Quota::Default,
            folder_quotas: Vec::new(),
        }
    }

    pub fn is_locked(&self) -> bool {
        self.password_hash.is_empty()
    }
}

/// Gives a name to the account that had it last. An earlier user of that name has been deleted, even if the
/// record of that is lost.
pub async fn reinstate(table: &Table, name: &UserName, account: AccountId) -> Result<()> {
    let id = RowId::Name(name.clone());
    match table.read(id.clone()).await?.get(&Key::<Claim>::new()).await? {
        Some(claim) if claim.account == account && !claim.is_alias => return Ok(()),
        Some(claim) if !claim.is_alias => {
            let mut earlier = Rewrite::begin(table, RowId::Account(claim.account)).await?;
            if if_user_exists(Account::of(&earlier.row).await)?.is_some() {
                mark_deleted(&mut earlier.row);
                earlier.commit().await?;
            }
        }
        _ => {}
    }
    table.set(id, Key::new(), Some(Claim { account, request: None, is_alias: false })).await
}
