//! The members of `app`, their areas and their quotas. Membership changes last, so a step that fails can be repeated.

use penncloud_common::Error;
use penncloud_common::commands::Terms;
use penncloud_common::model::{FolderQuota, Profile};
use penncloud_common::names::{Path, UserName};
use penncloud_common::units::MIB;

use super::Gateway;
use super::accounts::{APP, Caller};
use super::area::Area;
use super::command::whole_number;
use super::failure::{Answer, Code, uncommitted};
use super::reply::Reply;
use crate::names::top_folder;

const MEGABYTE: u64 = MIB as u64;
const FIRST_QUOTA: u64 = 100 * MEGABYTE;

fn area_path() -> Path {
    top_folder("app")
}

fn quota_of(profile: &Profile) -> Option<u64> {
    profile.folder_quotas.iter().find(|quota| quota.path == area_path())?.bytes
}

impl Gateway {
    /// The console can add a member too, and the owner can delete the folder, so what is missing is made.
    pub(super) async fn area(&self, Caller { profile, .. }: Caller) -> Answer<Area> {
        let (user, drive) = (&profile.name, self.services.drive(&profile.name));
        Code::NotInApp.unless(self.services.accounts().is_member(user, APP).await?)?;
        if quota_of(&profile).is_none() {
            self.limit_area(user, Some(FIRST_QUOTA)).await?;
        }
        if self.usage(user).await?.is_none() {
            self.make_area(user).await?;
        }
        Ok(Area { drive, root: area_path() })
    }

    async fn usage(&self, user: &UserName) -> Answer<Option<u64>> {
        match self.services.drive(user).entry(&area_path()).await {
            Err(error) if error.is_missing() => Ok(None),
            entry => Ok(Some(entry?).filter(|entry| entry.is_folder).map(|folder| folder.size)),
        }
    }

    async fn make_area(&self, user: &UserName) -> Answer<()> {
        match self.services.drive(user).make_folder(area_path(), Terms::new()).await {
            Err(Error::NameTaken) => Err(Code::Uncommitted.because("the drive has a file named app")),
            made => made.map(drop).map_err(uncommitted),
        }
    }

    async fn limit_area(&self, user: &UserName, bytes: Option<u64>) -> Answer<()> {
        self.services
            .accounts()
            .set_folder_quota(user, FolderQuota { path: area_path(), bytes })
            .await
            .map_err(uncommitted)
    }

    async fn check_storage_user(&self, user: &UserName) -> Answer<()> {
        match self.services.accounts().is_member(user, APP).await {
            Err(Error::UnknownUser) => Err(Code::NotStorageUser.into()),
            is_member => Code::NotStorageUser.unless(is_member?),
        }
    }

    pub(super) async fn add_storage_user(&self, user: &UserName) -> Answer<()> {
        let accounts = self.services.accounts();
        Code::IsStorageUser.unless(!accounts.is_member(user, APP).await?)?;
        self.make_area(user).await?;
        self.limit_area(user, Some(FIRST_QUOTA)).await?;
        accounts.create_group(APP).await.map_err(uncommitted)?;
        accounts.set_member(user, APP, true).await.map_err(uncommitted)
    }

    pub(super) async fn remove_storage_user(&self, user: &UserName) -> Answer<()> {
        self.check_storage_user(user).await?;
        self.services.drive(user).erase_folder(area_path(), Terms::new()).await.map_err(uncommitted)?;
        self.limit_area(user, None).await?;
        self.services.accounts().set_member(user, APP, false).await.map_err(uncommitted)
    }

    pub(super) async fn quota(&self, user: &UserName) -> Answer {
        self.check_storage_user(user).await?;
        let quota = quota_of(&self.services.accounts().profile(user).await?).unwrap_or(FIRST_QUOTA);
        let amounts = [("q", quota), ("a", self.usage(user).await?.unwrap_or(0))];
        Ok(Reply::fields(amounts.map(|(tag, bytes)| (tag, format!("{}(MB)", bytes / MEGABYTE)))))
    }

    pub(super) async fn set_quota(&self, user: &UserName, megabytes: &str) -> Answer<()> {
        self.check_storage_user(user).await?;
        let bytes = whole_number(megabytes, Code::BadQuota)?.checked_mul(MEGABYTE).ok_or(Code::BadQuota)?;
        self.limit_area(user, Some(bytes)).await
    }
}
