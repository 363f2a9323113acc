//! Sessions, accounts and groups.

use std::net::IpAddr;
use std::time::Duration;

use penncloud_common::Error;
use penncloud_common::model::{Group, MAX_GROUP_NAME_BYTES, PASSWORD_CHARS, Profile};
use penncloud_common::names::{Secret, UserName};

use super::Gateway;
use super::command::{AccountAction, AdminAction};
use super::failure::{Answer, Code, uncommitted};
use super::reply::Reply;

/// The group of storage users. It counts as existing before it has been made.
pub const APP: &str = "app";
/// The built-in user, and the group.
const ADMIN: &str = "admin";
const SESSION_LIFETIME: Duration = Duration::from_hours(1);
/// A session's token is these digits of its account, a dash, and the secret. The protocol allows no dash.
const ACCOUNT_DIGITS: usize = 16;

pub struct Caller {
    pub profile: Profile,
    session: Secret,
}

pub fn user_name(text: &str) -> Answer<UserName> {
    Ok(text.parse().map_err(|_| Code::BadUser)?)
}

/// As the master spells it.
fn group_name(text: &str) -> Answer<&str> {
    let is_valid =
        text.len() <= MAX_GROUP_NAME_BYTES && !text.trim().is_empty() && !text.contains(char::is_control);
    Code::BadGroup.unless(is_valid).and(Ok(text.trim()))
}

impl Gateway {
    pub(super) async fn caller(&self, id: &str) -> Answer<Caller> {
        Code::NoSession.unless(!id.is_empty())?;
        let (account, secret) =
            id.split_at_checked(ACCOUNT_DIGITS).filter(|_| id.len() <= 256).ok_or(Code::BadSession)?;
        let session = Secret::new(format!("{account}-{secret}"));
        let profile = self.services.accounts().identify(session.clone()).await?.ok_or(Code::BadSession)?;
        Ok(Caller { profile, session })
    }

    pub(super) async fn log_in(&self, user: &str, password: Secret) -> Answer {
        let user = user_name(user)?;
        Code::BadPassword.unless((1..=*PASSWORD_CHARS.end()).contains(&password.expose().chars().count()))?;
        let session =
            self.services.accounts().sign_in_at_gateway(user, password, "XML", SESSION_LIFETIME).await?;
        Ok(Reply::text(&session.expose().replace('-', "")))
    }

    pub(super) async fn sign_up(&self, user: &str, password: Secret, peer: IpAddr) -> Answer {
        if !self.config.signup.admits(peer.is_loopback()) {
            return Err(Code::Forbidden.because("sign-up is closed"));
        }
        let user = user_name(user)?;
        check_new(&password)?;
        match self.services.accounts().register(user, password).await {
            Err(Error::BadRequest(reason)) => Err(Code::BadUser.because(reason)),
            registered => registered.map_err(uncommitted).and(Ok(Reply::empty())),
        }
    }

    pub(super) async fn act_on_account(&self, caller: Caller, action: AccountAction) -> Answer {
        let (accounts, Caller { profile, session }) = (self.services.accounts(), caller);
        let changed = match action {
            AccountAction::Check => return Ok(Reply::text(profile.name.as_str())),
            AccountAction::Groups => {
                let mut groups = accounts.groups(None).await?;
                groups.retain(|group| !group.eq_ignore_ascii_case(APP));
                return Ok(Reply::list("g", groups.into_iter().chain([APP.to_owned()])));
            }
            AccountAction::GroupsOf { user } => {
                return Ok(Reply::list("g", accounts.groups(Some(&user_name(&user)?)).await?));
            }
            AccountAction::Members { group } => {
                return Ok(Reply::list("u", self.group(group_name(&group)?).await?.members));
            }
            AccountAction::LogOut => accounts.sign_out(profile.name, session).await,
            AccountAction::SetPassword(password) => {
                check_new(&password)?;
                accounts.change_password(profile.name, session, None, password).await
            }
            AccountAction::Delete { user } => {
                Code::NotYours
                    .unless(profile.is_admin || user.eq_ignore_ascii_case(profile.name.as_str()))?;
                let user = user_name(&user)?;
                Code::Forbidden.unless(user.as_str() != ADMIN)?;
                accounts.delete(user).await
            }
        };
        changed.map_err(uncommitted).and(Ok(Reply::empty()))
    }

    pub(super) async fn administer(&self, caller: Caller, action: AdminAction) -> Answer {
        Code::NotAdmin.unless(caller.profile.is_admin)?;
        match action {
            AdminAction::StorageUsers => return Ok(Reply::list("u", self.group(APP).await?.members)),
            AdminAction::Quota { user } => return self.quota(&user_name(&user)?).await,
            AdminAction::CreateGroup { group } => self.create_group(group_name(&group)?).await?,
            AdminAction::DeleteGroup { group } => self.delete_group(group_name(&group)?).await?,
            AdminAction::SetMember { user, group, is_member } => {
                self.set_member(&user_name(&user)?, group_name(&group)?, is_member).await?;
            }
            AdminAction::AddStorageUser { user } => self.add_storage_user(&user_name(&user)?).await?,
            AdminAction::RemoveStorageUser { user } => self.remove_storage_user(&user_name(&user)?).await?,
            AdminAction::SetQuota { user, megabytes } => {
                self.set_quota(&user_name(&user)?, &megabytes).await?
            }
        }
        Ok(Reply::empty())
    }

    async fn find_group(&self, name: &str) -> Answer<Option<Group>> {
        let unmade =
            || name.eq_ignore_ascii_case(APP).then(|| Group { name: APP.to_owned(), members: Vec::new() });
        Ok(self.services.accounts().group(name).await?.or_else(unmade))
    }

    async fn group(&self, name: &str) -> Answer<Group> {
        Ok(self.find_group(name).await?.ok_or(Code::NoGroup)?)
    }

    async fn create_group(&self, name: &str) -> Answer<()> {
        Code::GroupExists.unless(self.find_group(name).await?.is_none())?;
        self.services.accounts().create_group(name).await.map_err(uncommitted)
    }

    async fn delete_group(&self, name: &str) -> Answer<()> {
        self.group(name).await?;
        Code::Forbidden.unless(![ADMIN, APP].iter().any(|built_in| name.eq_ignore_ascii_case(built_in)))?;
        self.services.accounts().delete_group(name).await.map_err(uncommitted)
    }

    async fn set_member(&self, user: &UserName, group: &str, is_member: bool) -> Answer<()> {
        self.services.accounts().profile(user).await?;
        let was_member = self.group(group).await?.members.contains(user);
        Code::AppByHand.unless(!group.eq_ignore_ascii_case(APP))?;
        if is_member { Code::IsMember } else { Code::NotMember }.unless(is_member != was_member)?;
        Code::Forbidden.unless(is_member || user.as_str() != ADMIN || !group.eq_ignore_ascii_case(ADMIN))?;
        self.services.accounts().set_member(user, group, is_member).await.map_err(uncommitted)
    }
}

/// Here too, since the protocol names a bad password before a name that is taken.
fn check_new(password: &Secret) -> Answer<()> {
    if PASSWORD_CHARS.contains(&password.expose().chars().count()) {
        return Ok(());
    }
    Err(Code::BadPassword.because(format!(
        "a password has {} to {} characters",
        PASSWORD_CHARS.start(),
        PASSWORD_CHARS.end()
    )))
}
