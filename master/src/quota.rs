//! What an account uses, and its quotas: one for all of it, and any on single folders.

use penncloud_common::model::{Quota, Usage};
use penncloud_common::names::{Kind, Path};
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::accounts::Account;
use crate::drive::Root;
use crate::sharing::Reach;
use crate::table::{Key, Row, cells};

/// An account's counters. The drive keeps its own, in its folders.
#[derive(Default, Serialize, Deserialize)]
pub struct Ledger {
    /// Blobs placed in an earlier epoch can no longer be committed.
    pub epoch: u32,
    pub mail: u64,
    pub uploads: u64,
}

cells!(Ledger = Ledger);

impl Ledger {
    pub async fn of(row: &Row) -> Result<Self> {
        Ok(row.get(&Key::new()).await?.unwrap_or_default())
    }

    pub async fn update(row: &mut Row, change: impl FnOnce(&mut Self)) -> Result<()> {
        let mut ledger = Self::of(row).await?;
        change(&mut ledger);
        row.put(&Key::new(), &ledger);
        Ok(())
    }
}

pub async fn usage(row: &Row) -> Result<Usage> {
    let Ledger { mail, uploads, .. } = Ledger::of(row).await?;
    let (drive, trash) = (Root::Drive.load(row).await?.entry, Root::Trash.load(row).await?.entry);
    Ok(Usage { files: drive.size, versions: drive.history, trash: trash.size + trash.history, mail, uploads })
}

pub fn limit(quota: Quota, default: Option<u64>) -> Option<u64> {
    match quota {
        Quota::Default => default,
        Quota::Unlimited => None,
        Quota::Bytes(bytes) => Some(bytes),
    }
}

/// What is left of the account's own quota, if it has one.
pub async fn room(row: &Row, default: Option<u64>) -> Result<Option<u64>> {
    let Some(quota) = limit(Account::of(row).await?.quota, default) else { return Ok(None) };
    Ok(Some(quota.saturating_sub(usage(row).await?.total())))
}

/// The standing of an account, or of one of its folders, before a change.
pub struct Allowance {
    folder: Option<Path>,
    quota: u64,
    used: u64,
}

impl Allowance {
    /// One for each quota that the account has.
    pub async fn before(row: &Row, account: Account, default: Option<u64>) -> Result<Vec<Self>> {
        let of_folders = account.folder_quotas.into_iter().map(|quota| (Some(quota.path), quota.bytes));
        let mut allowances = Vec::new();
        for (folder, quota) in of_folders.chain([(None, limit(account.quota, default))]) {
            if let Some(quota) = quota {
                allowances.push(Self { used: used_in(row, folder.as_ref()).await?, folder, quota });
            }
        }
        Ok(allowances)
    }

    /// Refuses a change that grew past the quota. One that does not grow passes, however full the account.
    pub async fn check(self, row: &Row) -> Result<()> {
        let (now, Self { quota, used, .. }) = (used_in(row, self.folder.as_ref()).await?, self);
        if now > used.max(quota) {
            Err(Error::QuotaExceeded { used, quota, needed: now - used })
        } else {
            Ok(())
        }
    }
}

async fn used_in(row: &Row, folder: Option<&Path>) -> Result<u64> {
    Ok(match folder {
        Some(path) => {
            Reach::OWNER.resolve(row, path, Kind::Folder).await?.map_or(0, |folder| folder.entry().size)
        }
        None => usage(row).await?.total(),
    })
}
