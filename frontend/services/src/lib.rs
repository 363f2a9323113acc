//! Accounts, drive and mail as Rust calls: the only frontend code that speaks the wire protocol.
//! Pages and protocol servers translate to and from these calls, and hold no rule of their own.

use std::sync::Arc;

use penncloud_common::cluster::Cluster;
use penncloud_common::jobs::{self, Waker};
use penncloud_common::membership::Membership;
use penncloud_common::model::DEFAULT_DOMAIN;
use penncloud_common::scope::Scope;
use penncloud_common::transfer::Uploader;

mod accounts;
pub mod acme;
mod drive;
mod facts;
mod groups;
pub mod mail;
mod remembered;
pub mod search;
pub mod text;
mod vault;

pub use accounts::{Accounts, SignedIn, Signup};
pub use drive::{Drive, FolderPage, LinkOptions, LockRequest, OpenFile, OpenedLink, Slice};
pub use facts::Storage;

#[derive(Default)]
pub struct Config {
    pub has_relay: bool,
    /// The name by which the world knows this server, if it is not the usual one.
    pub hostname: Option<String>,
}

/// One frontend's way into the cluster. Clones share its connections and its memory budget.
#[derive(Clone)]
pub struct Services(Arc<Shared>);

struct Shared {
    cluster: Cluster,
    /// Only a frontend is one.
    member: Option<Arc<Membership>>,
    uploader: Uploader,
    config: Config,
    mail: mail::MailState,
    remembered: remembered::Remembered,
}

impl Shared {
    fn domains(&self) -> Vec<String> {
        self.member.as_ref().map(|member| member.domains()).unwrap_or_default()
    }

    fn has_own_domain(&self) -> bool {
        self.domains().iter().any(|domain| domain != DEFAULT_DOMAIN)
    }
}

impl Services {
    /// Its background work runs until the scope stops.
    pub fn start(scope: &Scope, cluster: Cluster, member: Arc<Membership>, config: Config) -> Self {
        let services = Self::assemble(cluster, Some(member), config);
        for master in services.0.cluster.masters() {
            jobs::spawn(scope, mail::Watching::new(services.clone(), master.clone()), Waker::default());
        }
        services
    }

    /// For a command such as `import`, which does not join the cluster. It knows no mail domain and sends no mail.
    pub fn for_command(cluster: Cluster) -> Self {
        Self::assemble(cluster, None, Config::default())
    }

    fn assemble(cluster: Cluster, member: Option<Arc<Membership>>, config: Config) -> Self {
        let uploader = Uploader::new(cluster.clone(), None);
        Self(Arc::new(Shared {
            uploader,
            cluster,
            member,
            config,
            mail: Default::default(),
            remembered: remembered::Remembered::new(),
        }))
    }

    /// The cluster's mail domains. Users' addresses are at the first.
    pub fn domains(&self) -> Vec<String> {
        self.0.domains()
    }

    /// Until the operator has set one, no DNS server is asked and mail leaves only through a relay.
    pub fn has_own_domain(&self) -> bool {
        self.0.has_own_domain()
    }

    /// What MX records, certificates and greetings call this server.
    pub fn hostname(&self) -> String {
        let prefix = if self.has_own_domain() { "mail." } else { "" };
        self.0.config.hostname.clone().unwrap_or_else(|| format!("{prefix}{}", self.mail().domain()))
    }

    /// [`Services::hostname`], unless that is only the default domain's.
    pub fn public_hostname(&self) -> Option<String> {
        (self.has_own_domain() || self.0.config.hostname.is_some()).then(|| self.hostname())
    }

    pub fn accounts(&self) -> Accounts<'_> {
        Accounts { cluster: &self.0.cluster }
    }

    pub fn mail(&self) -> mail::Mail<'_> {
        mail::Mail { shared: &self.0 }
    }
}
