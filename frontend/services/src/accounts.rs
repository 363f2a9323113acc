//! Signing up, in and out.

use std::net::IpAddr;
use std::time::Duration;

use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{LoggedIn, Login, Logout, Pass, Reg, Session, Unreg, User};
use penncloud_common::ids::RequestId;
use penncloud_common::model::{FolderQuota, Profile};
use penncloud_common::names::{Secret, UserName};
use penncloud_common::{Error, Result};

pub struct Accounts<'a> {
    pub(crate) cluster: &'a Cluster,
}

pub struct SignedIn {
    pub session: Secret,
    pub profile: Profile,
}

/// Who may create an account.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signup {
    Open,
    Closed,
    /// Only someone at this machine.
    Loopback,
}

impl Signup {
    pub fn admits(self, is_loopback: bool) -> bool {
        self == Self::Open || self == Self::Loopback && is_loopback
    }
}

impl Accounts<'_> {
    /// For a newcomer's own choice of name.
    pub async fn register(&self, user: UserName, password: Secret) -> Result<()> {
        if user.is_role() {
            return Err(Error::bad_request(
                "that name speaks for the whole domain, so only an admin can give it out",
            ));
        }
        self.cluster.ask(&Reg { user, password, request: Some(RequestId::generate()) }).await
    }

    /// Opens a session. An unknown or malformed name is `PasswordIncorrect`, so nobody learns who exists.
    pub async fn sign_in(
        &self,
        user: &str,
        password: Secret,
        device: String,
        client: IpAddr,
    ) -> Result<SignedIn> {
        match self.login(Login { device: Some(device), ..attempt(user, password, client)? }).await? {
            LoggedIn { session: Some(session), profile: Some(profile) } => Ok(SignedIn { session, profile }),
            _ => Err(Error::unavailable("the master opened no session")),
        }
    }

    /// Opens a session that ends after `lifetime`. Wrong passwords suspend the user at this gateway alone.
    pub async fn sign_in_at_gateway(
        &self,
        user: UserName,
        password: Secret,
        gateway: &str,
        lifetime: Duration,
    ) -> Result<Secret> {
        let (device, gateway) = (Some(format!("The {gateway} gateway")), Some(gateway.to_owned()));
        let login =
            Login { device, gateway, lifetime: Some(lifetime.as_secs()), ..Login::new(user, password) };
        self.cluster
            .ask(&login)
            .await?
            .session
            .ok_or_else(|| Error::unavailable("the master opened no session"))
    }

    /// Checks a password like [`Accounts::sign_in`], and opens no session.
    pub async fn verify(&self, user: &str, password: Secret, client: IpAddr) -> Result<Profile> {
        let reply = self.login(Login { verify: true, ..attempt(user, password, client)? }).await?;
        reply.profile.ok_or_else(|| Error::unavailable("the master named no account"))
    }

    /// Who holds this session, if it is still open.
    pub async fn identify(&self, session: Secret) -> Result<Option<Profile>> {
        match self.cluster.ask(&Session::new(session)).await {
            Err(Error::NotLoggedIn) => Ok(None),
            reply => Ok(Some(reply?.profile)),
        }
    }

    /// The account as it is now.
    pub async fn profile(&self, user: &UserName) -> Result<Profile> {
        Ok(self.cluster.ask(&User::new(user.clone())).await?.profile)
    }

    pub async fn set_folder_quota(&self, user: &UserName, quota: FolderQuota) -> Result<()> {
        self.cluster.ask(&User { folder_quota: Some(quota), ..User::new(user.clone()) }).await.map(drop)
    }

    /// With all that it holds.
    pub async fn delete(&self, user: UserName) -> Result<()> {
        self.cluster.change(Unreg::new(user)).await.map(drop)
    }

    pub async fn sign_out(&self, user: UserName, session: Secret) -> Result<()> {
        match self.cluster.ask(&Logout { user, session: Some(session) }).await {
            Err(Error::NotLoggedIn) => Ok(()),
            reply => reply,
        }
    }

    /// Ends all the user's sessions but `session`. `current` is checked if it is given.
    pub async fn change_password(
        &self,
        user: UserName,
        session: Secret,
        current: Option<Secret>,
        new: Secret,
    ) -> Result<()> {
        let (session, request) = (Some(session), Some(RequestId::generate()));
        self.cluster.ask(&Pass { user, password: new, current, session, request }).await
    }

    async fn login(&self, login: Login) -> Result<LoggedIn> {
        match self.cluster.ask(&login).await {
            Err(Error::UnknownUser) => Err(Error::PasswordIncorrect),
            reply => reply,
        }
    }
}

/// People also type their mail address as their name.
fn attempt(user: &str, password: Secret, client: IpAddr) -> Result<Login> {
    let name = user.trim().split('@').next().unwrap_or_default();
    let user = name.parse().map_err(|_| Error::PasswordIncorrect)?;
    Ok(Login { client: Some(client), ..Login::new(user, password) })
}
