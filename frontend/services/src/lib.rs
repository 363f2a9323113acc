//! Accounts, drive and mail as Rust calls: the only frontend code that speaks the wire protocol.
//! Pages and protocol servers translate to and from these calls, and hold no rule of their own.

use std::sync::Arc;

use penncloud_common::cluster::Cluster;
use penncloud_common::jobs::{self, Waker};
use penncloud_common::membership::Membership;
use penncloud_common::scope::Scope;
use penncloud_common::transfer::Uploader;

mod accounts;
mod drive;
pub mod mail;
mod remembered;
pub mod search;
pub mod text;

pub use accounts::{Accounts, SignedIn};
pub use drive::{Drive, FolderPage, LinkOptions, LockRequest, OpenFile, OpenedLink, Slice};

pub struct Config {
    /// Whether mail to other domains has a way out.
    pub has_relay: bool,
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
        Self::assemble(cluster, None, Config { has_relay: false })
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

    pub fn accounts(&self) -> Accounts<'_> {
        Accounts { cluster: &self.0.cluster }
    }

    pub fn mail(&self) -> mail::Mail<'_> {
        mail::Mail { shared: &self.0 }
    }
}
