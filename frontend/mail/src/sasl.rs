//! Signing in by PLAIN (RFC 4616) and LOGIN, in SMTP and in IMAP.

use std::net::IpAddr;

use penncloud_common::Result;
use penncloud_common::model::Profile;
use penncloud_common::names::Secret;
use penncloud_services::Services;

#[derive(Clone, Copy, PartialEq)]
pub enum Mechanism {
    Plain,
    Login,
}

pub struct Login {
    pub user: String,
    pub password: Secret,
}

impl Mechanism {
    pub fn prompts(self) -> &'static [&'static str] {
        match self {
            Self::Plain => &[""],
            Self::Login => &["Username:", "Password:"],
        }
    }

    /// From the answers to its prompts. Nobody may act as somebody else.
    pub fn login(self, responses: &[String]) -> Option<Login> {
        let fields: Vec<_> = responses.iter().flat_map(|response| response.split('\0')).collect();
        let (user, password) = match fields[..] {
            [user, password] if self == Self::Login => (user, password),
            [acting_as, user, password] if acting_as.is_empty() || acting_as == user => (user, password),
            _ => return None,
        };
        Some(Login { user: user.to_owned(), password: Secret::new(password) })
    }
}

impl Login {
    pub async fn verify(self, services: &Services, peer: IpAddr) -> Result<Profile> {
        services.authenticate(&self.user, self.password, peer).await
    }
}
