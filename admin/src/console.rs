//! What an operator can do, as calls of the wire protocol.

use std::fmt;
use std::str::FromStr;

use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{
    ClusterState, Pass, Reg, Shutdown, Start, State, Table, TablePage, Unreg, User, UserPage, Users,
};
use penncloud_common::ids::{RequestId, ServerNumber};
use penncloud_common::model::{Profile, Quota, Role, ServerState};
use penncloud_common::names::{Secret, Url, UserName};
use penncloud_common::units::Size;
use penncloud_common::wire::Connection;
use penncloud_common::{Error, Result};
use tokio::io::{AsyncRead, AsyncWrite};

#[derive(Clone)]
pub struct Console(pub Cluster);

/// A server as people name it: `master`, `master-2`, `storage-2` or just `2`, `frontend-1`, or its address.
#[derive(Clone, PartialEq)]
pub enum ServerName {
    /// By its place among the masters' addresses, from 1.
    Master(usize),
    Member(Role, ServerNumber),
    At(Url),
}

impl ServerName {
    pub const FIRST_MASTER: Self = Self::Master(1);

    pub fn is_master(&self) -> bool {
        matches!(self, Self::Master(_))
    }

    pub fn of(server: &ServerState) -> Self {
        Self::Member(server.role, server.number)
    }
}

impl FromStr for ServerName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let (role, number) = match text.split_once('-') {
            _ if text.eq_ignore_ascii_case("master") => return Ok(Self::FIRST_MASTER),
            _ if text.contains(':') => return text.parse().map(Self::At),
            Some(parts) => parts,
            None if text.parse::<Role>().is_ok() => (text, "1"),
            None => ("storage", text),
        };
        if let (true, Ok(place @ 1..)) = (role.eq_ignore_ascii_case("master"), number.parse()) {
            return Ok(Self::Master(place));
        }
        (role.parse().ok().zip(number.parse().ok()).map(|(role, number)| Self::Member(role, number)))
            .ok_or_else(|| Error::bad_request("a server is master, storage-N, frontend-N, or host:port"))
    }
}

impl fmt::Display for ServerName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&match self {
            Self::Master(1) => "master".to_owned(),
            Self::Master(place) => format!("master-{place}"),
            Self::Member(role, number) => format!("{role}-{number}"),
            Self::At(url) => url.to_string(),
        })
    }
}

/// A size, `unlimited`, or `default` for what the settings say.
pub fn parse_quota(text: &str) -> Result<Quota> {
    match text.trim().to_ascii_lowercase().as_str() {
        "default" | "" => Ok(Quota::Default),
        "unlimited" | "none" => Ok(Quota::Unlimited),
        _ => text.parse().map(|Size(bytes)| Quota::Bytes(bytes)).map_err(Error::BadRequest),
    }
}

pub fn is_over_quota(profile: &Profile) -> bool {
    profile.quota.is_some_and(|quota| profile.usage.total() > quota)
}

impl Console {
    pub fn masters(&self) -> impl Iterator<Item = (ServerName, Url)> {
        (1..).map(ServerName::Master).zip(self.0.masters().iter().cloned())
    }

    /// Not retried: an operator wants to hear at once that no master is up.
    pub async fn state(&self) -> Result<ClusterState> {
        Ok(self.0.ask_once(&State { detail: true }).await?.0)
    }

    pub async fn server_names(&self) -> Result<Vec<ServerName>> {
        let servers = self.state().await?.servers;
        Ok(self.masters().map(|(name, _)| name).chain(servers.iter().map(ServerName::of)).collect())
    }

    pub async fn table(&self, page: &Table) -> Result<TablePage> {
        self.0.ask(page).await
    }

    pub async fn shutdown(&self, server: &ServerName) -> Result<()> {
        match self.member(server).await? {
            ServerState { is_up: true, url, .. } => self.0.client().call(&url, &Shutdown::new()).await,
            _ => Err(Error::conflict(format!("{server} is down already"))),
        }
    }

    pub async fn start(&self, server: &ServerName) -> Result<()> {
        let ServerState { role, number, .. } = self.member(server).await?;
        self.0.ask(&Start { role, number }).await
    }

    /// Types `input` at a server, and copies what it answers to `output`.
    pub async fn raw(
        &self,
        server: &ServerName,
        input: impl AsyncRead + Unpin,
        output: impl AsyncWrite + Unpin,
    ) -> Result<()> {
        let connection = Connection::open(&self.url(server).await?, self.0.client().key()).await?;
        connection.pipe(input, output).await.map_err(Error::unavailable)
    }

    pub async fn users(&self, after: Option<UserName>, limit: usize) -> Result<UserPage> {
        self.0.ask(&Users { after, limit: Some(limit) }).await
    }

    pub async fn add_user(&self, user: UserName, password: Secret) -> Result<()> {
        self.0.ask(&Reg { user, password, request: Some(RequestId::generate()) }).await
    }

    /// Signs the user out everywhere.
    pub async fn set_password(&self, user: UserName, password: Secret) -> Result<()> {
        // A session that nobody has is the one that is kept.
        self.0.ask(&Pass { session: Some(Secret::generate()), ..Pass::new(user, password) }).await
    }

    pub async fn update_user(
        &self,
        user: UserName,
        quota: Option<Quota>,
        admin: Option<bool>,
    ) -> Result<Profile> {
        Ok(self.0.ask(&User { quota, admin, ..User::new(user) }).await?.profile)
    }

    pub async fn delete_user(&self, user: UserName) -> Result<()> {
        self.0.change(Unreg::new(user)).await.map(drop)
    }

    /// Only the cluster's own servers have a name here, since whoever is connected to is sent the key.
    pub async fn url(&self, server: &ServerName) -> Result<Url> {
        match server {
            ServerName::Master(place) => self.0.masters().get(place - 1).cloned().ok_or(Error::UnknownServer),
            ServerName::At(url) if self.0.masters().contains(url) => Ok(url.clone()),
            _ => Ok(self.member(server).await?.url),
        }
    }

    pub async fn member(&self, server: &ServerName) -> Result<ServerState> {
        if server.is_master() {
            return Err(Error::bad_request("the master is stopped and started where it runs"));
        }
        let is_named =
            |known: &ServerState| [ServerName::of(known), ServerName::At(known.url.clone())].contains(server);
        let named = self.state().await?.servers.into_iter().filter(is_named);
        named.max_by_key(|known| known.is_up).ok_or(Error::UnknownServer)
    }
}
