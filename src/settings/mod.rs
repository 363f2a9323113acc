//! Settings: `penncloud.toml`, overridden by `PENNCLOUD_*`, overridden by flags.
//!
//! Each is declared once, as a flag. The file's keys are the same names, and its values go through the same parsers.

mod file;
pub mod gateways;
mod mail;
mod network;
mod period;
mod public;

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::{Args, ValueEnum, value_parser};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{DEFAULT_DOMAIN, PASSWORD_CHARS};
use penncloud_common::names::{Secret, Url, UserName};
use penncloud_common::public::AddressRange;
use penncloud_common::units::{MIB, Size};
use penncloud_gateways::Advertised;
use penncloud_gateways::fastdfs::Profile;
use penncloud_master::{MAX_COPIES, TableUrl, Upkeep};
use tracing::Level;

use self::gateways::{Application, GroupName, TrackerRoute, Zone};
use self::mail::{AppPorts, DnsServer};
use self::network::Host;
pub use self::period::Period;
use self::public::AcmeDirectory;
pub use self::public::ProxiedPorts;
use crate::data::DataFolder;

pub const PRECEDENCE: &str = "Each setting can also be written in penncloud.toml, as in `web_port = 8080`. \
    The environment overrides the file, and flags override both.";

const GATEWAYS: &str = "Gateways for older storage protocols";
/// Unlike a password, the token can be guessed at without a lockout.
const MIN_TOKEN_CHARS: usize = 16;
/// Any slower, and a node could not copy one blob before the keeper stops waiting.
const MIN_REPAIR_RATE: Size = Size(MIB as u64);

#[derive(Args)]
#[command(next_help_heading = "Settings")]
pub struct Sources {
    /// The settings file [default: penncloud.toml in the data folder, or else in this folder]
    #[arg(long, global = true, env = "PENNCLOUD_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    #[command(flatten)]
    given: Given,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Ports {
    Default,
    Auto,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Signup {
    Open,
    Closed,
}

macro_rules! given {
    ($($(#[$attribute:meta])* $name:ident: Option<$type:ty>,)*) => {
        /// The settings that one source gives.
        #[derive(Args, Default)]
        pub struct Given {
            $($(#[$attribute])* #[arg(long, global = true)] pub $name: Option<$type>,)*
        }

        impl Given {
            fn or(self, fallback: Self) -> Self {
                Self { $($name: self.$name.or(fallback.$name),)* }
            }
        }
    };
}

given! {
    /// The data folder [default: penncloud-data]
    #[arg(env = "PENNCLOUD_DATA", value_name = "DIR")]
    data: Option<PathBuf>,
    /// How many storage nodes `up` runs; 1 keeps one copy [default: 3, or as many as the folder has]
    #[arg(env = "PENNCLOUD_NODES", value_name = "N", value_parser = value_parser!(u32).range(1..=64))]
    nodes: Option<u32>,
    /// How many nodes hold everything, old and new [default: as last set, or else 2]
    #[arg(env = "PENNCLOUD_COPIES", value_name = "N", value_parser = value_parser!(u32).range(1..=MAX_COPIES as i64))]
    copies: Option<u32>,
    /// Which master, storage node or frontend this process is, as in storage-2/ [default: 1]
    #[arg(env = "PENNCLOUD_NUMBER", value_name = "N", value_parser = value_parser!(u32).range(1..=4096))]
    number: Option<u32>,
    /// For masters: the table's database, as postgres://user:password@host:5432,…/database [default: embedded]
    #[arg(env = "PENNCLOUD_TABLE", value_name = "URL", hide_env_values = true)]
    table: Option<Secret>,
    /// The masters' addresses [default: those in the data folder's endpoints.json]
    #[arg(env = "PENNCLOUD_MASTERS", value_name = "HOST:PORT,…", alias = "master")]
    masters: Option<List<Url>>,
    /// The address that the web and mail ports listen on [default: 127.0.0.1]
    #[arg(env = "PENNCLOUD_BIND", value_name = "IP")]
    bind: Option<IpAddr>,
    /// The address that the cluster's own ports listen on; beyond loopback they use TLS [default: 127.0.0.1]
    #[arg(env = "PENNCLOUD_CLUSTER_BIND", value_name = "IP")]
    cluster_bind: Option<IpAddr>,
    /// The name or address by which other servers reach this one [default: that of --cluster-bind]
    #[arg(env = "PENNCLOUD_ADVERTISE", value_name = "HOST")]
    advertise: Option<Host>,
    /// The machine that this server is on; copies go to different ones [default: that of --advertise]
    #[arg(env = "PENNCLOUD_HOST", value_name = "NAME")]
    host: Option<Host>,
    /// The file with the cluster's key [default: cluster.key in the data folder]
    #[arg(env = "PENNCLOUD_KEY_FILE", value_name = "FILE")]
    key_file: Option<PathBuf>,
    /// With auto, any free port is taken where none is set; endpoints.json says which
    #[arg(env = "PENNCLOUD_PORTS")]
    ports: Option<Ports>,
    /// For browsers [default: 8080]
    #[arg(env = "PENNCLOUD_WEB_PORT", value_name = "PORT")]
    web_port: Option<u16>,
    /// For plain HTTP beside HTTPS, which only redirects and answers ACME [default: none]
    #[arg(env = "PENNCLOUD_HTTP_PORT", value_name = "PORT")]
    http_port: Option<u16>,
    /// For incoming mail [default: 2525]
    #[arg(env = "PENNCLOUD_SMTP_PORT", value_name = "PORT")]
    smtp_port: Option<u16>,
    /// For mail from signed-in users [default: 2587]
    #[arg(env = "PENNCLOUD_SUBMISSION_PORT", value_name = "PORT")]
    submission_port: Option<u16>,
    /// The same with TLS from the start, if there is a certificate [default: 2465]
    #[arg(env = "PENNCLOUD_SUBMISSIONS_PORT", value_name = "PORT")]
    submissions_port: Option<u16>,
    /// For mail apps [default: 2143]
    #[arg(env = "PENNCLOUD_IMAP_PORT", value_name = "PORT")]
    imap_port: Option<u16>,
    /// The same with TLS from the start, if there is a certificate [default: 2993]
    #[arg(env = "PENNCLOUD_IMAPS_PORT", value_name = "PORT")]
    imaps_port: Option<u16>,
    /// Where users are told to find those two TLS ports, behind a proxy or a router, as in 993,465
    #[arg(env = "PENNCLOUD_APP_PORTS", value_name = "IMAP,SMTP")]
    app_ports: Option<AppPorts>,
    /// The master's port [default: 7100]
    #[arg(env = "PENNCLOUD_MASTER_PORT", value_name = "PORT")]
    master_port: Option<u16>,
    /// A storage node's port; under `up`, the first one's [default: 7100 plus the node's number]
    #[arg(env = "PENNCLOUD_STORAGE_PORT", value_name = "PORT")]
    storage_port: Option<u16>,
    /// A frontend's control port [default: 7200]
    #[arg(env = "PENNCLOUD_FRONTEND_PORT", value_name = "PORT")]
    frontend_port: Option<u16>,
    /// The mail domains; users' addresses are in the first [default: penncloud.com]
    #[arg(env = "PENNCLOUD_DOMAIN", value_name = "DOMAIN,…")]
    domain: Option<List<Domain>>,
    /// The name by which apps and other servers reach this one [default: mail. and the first domain]
    #[arg(env = "PENNCLOUD_HOSTNAME", value_name = "NAME")]
    hostname: Option<Domain>,
    /// The SMTP server that takes all mail for other domains: host:port, or smtp[s]://user:password@host:port
    #[arg(env = "PENNCLOUD_RELAY", value_name = "URL", hide_env_values = true)]
    relay: Option<Secret>,
    /// The port at which other domains' servers take mail [default: 25]
    #[arg(env = "PENNCLOUD_MX_PORT", value_name = "PORT", value_parser = value_parser!(u16).range(1..))]
    mx_port: Option<u16>,
    /// The DNS server to ask about mail [default: the system's]
    #[arg(env = "PENNCLOUD_DNS_SERVER", value_name = "IP[:PORT]")]
    dns_server: Option<DnsServer>,
    /// The controller of rspamd, which then filters spam: host:port, or http://:password@host:port
    #[arg(env = "PENNCLOUD_RSPAMD", value_name = "URL", hide_env_values = true)]
    rspamd: Option<Secret>,
    /// To how many recipients in other domains a user may send in an hour [default: 500]
    #[arg(env = "PENNCLOUD_SEND_LIMIT", value_name = "N")]
    send_limit: Option<u32>,
    /// Whether anybody may make an account [default: open from this machine only]
    #[arg(env = "PENNCLOUD_SIGNUP")]
    signup: Option<Signup>,
    /// The certificate chain in PEM, for HTTPS, IMAP and SMTP; a renewed one is taken up by itself
    #[arg(env = "PENNCLOUD_TLS_CERT", value_name = "FILE")]
    tls_cert: Option<PathBuf>,
    /// The certificate's private key in PEM
    #[arg(env = "PENNCLOUD_TLS_KEY", value_name = "FILE")]
    tls_key: Option<PathBuf>,
    /// Get the certificate by ACME, agreeing to the authority's terms: letsencrypt, or the URL of a directory
    #[arg(env = "PENNCLOUD_ACME", value_name = "URL")]
    acme: Option<AcmeDirectory>,
    /// The root certificate in PEM of an ACME authority of your own [default: the system's]
    #[arg(env = "PENNCLOUD_ACME_ROOT", value_name = "FILE")]
    acme_root: Option<PathBuf>,
    /// Proxies that are believed about a client's address and TLS, as addresses or as ranges like 10.0.0.0/24
    #[arg(env = "PENNCLOUD_TRUSTED_PROXIES", value_name = "IP,…")]
    trusted_proxies: Option<List<AddressRange>>,
    /// The ports on which trusted proxies begin with a PROXY header: mail, web or both [default: none]
    #[arg(env = "PENNCLOUD_PROXY_PROTOCOL", value_name = "PORTS,…")]
    proxy_protocol: Option<List<ProxiedPorts>>,
    /// The quota of accounts that have none of their own, as in 20GB [default: none]
    #[arg(env = "PENNCLOUD_QUOTA", value_name = "SIZE")]
    quota: Option<Size>,
    /// The most that each storage node may hold [default: its disk]
    #[arg(env = "PENNCLOUD_DISK_LIMIT", value_name = "SIZE")]
    disk_limit: Option<Size>,
    /// How long a storage node may be down before its copies are made again [default: 10m]
    #[arg(env = "PENNCLOUD_REPAIR_DELAY", value_name = "TIME")]
    repair_delay: Option<Period>,
    /// The most that repair copies in a second while users are reading or writing [default: 32MB]
    #[arg(env = "PENNCLOUD_REPAIR_RATE", value_name = "SIZE")]
    repair_rate: Option<Size>,
    /// How long the bytes of what was deleted for good stay on the nodes [default: 15m]
    #[arg(env = "PENNCLOUD_COLLECT_DELAY", value_name = "TIME")]
    collect_delay: Option<Period>,
    /// How often a storage node reads all that it holds, to find damage [default: 14d]
    #[arg(env = "PENNCLOUD_SCRUB_INTERVAL", value_name = "TIME")]
    scrub_interval: Option<Period>,
    /// How often the table is stored on the storage nodes, if it has changed [default: 1h]
    #[arg(env = "PENNCLOUD_SNAPSHOT_INTERVAL", value_name = "TIME")]
    snapshot_interval: Option<Period>,
    /// The password that `admin` gets at the first start [default: a random one, printed once]
    #[arg(env = "PENNCLOUD_ADMIN_PASSWORD", value_name = "PASSWORD", hide_env_values = true)]
    admin_password: Option<Secret>,
    /// A bearer token that opens /metrics, of at least 16 characters [default: none; an admin's password does]
    #[arg(env = "PENNCLOUD_METRICS_TOKEN", value_name = "TOKEN", hide_env_values = true)]
    metrics_token: Option<Secret>,
    /// What reaches standard error: error, warn, info or debug [default: warn for `up`, info for one role]
    #[arg(env = "PENNCLOUD_LOG", value_name = "LEVEL")]
    log: Option<Level>,
    /// Turn all four gateways on; those for FastDFS and small files act as this account
    #[arg(env = "PENNCLOUD_GATEWAYS", value_name = "ACCOUNT", help_heading = GATEWAYS)]
    gateways: Option<UserName>,
    /// Turn the FastDFS gateway on, acting as this account
    #[arg(env = "PENNCLOUD_FASTDFS_ACCOUNT", value_name = "ACCOUNT", help_heading = GATEWAYS)]
    fastdfs_account: Option<UserName>,
    /// A listener for each, on ports in a row: current, v6.13, v6.12, v5 or v1 [default: current]
    #[arg(env = "PENNCLOUD_FASTDFS_PROFILES", value_name = "NAME,…", help_heading = GATEWAYS)]
    fastdfs_profiles: Option<List<Profile>>,
    /// The port of the first FastDFS profile [default: 22122]
    #[arg(env = "PENNCLOUD_FASTDFS_PORT", value_name = "PORT", help_heading = GATEWAYS)]
    fastdfs_port: Option<u16>,
    /// The address that the FastDFS gateway listens on [default: 127.0.0.1]
    #[arg(env = "PENNCLOUD_FASTDFS_BIND", value_name = "IP", help_heading = GATEWAYS)]
    fastdfs_bind: Option<IpAddr>,
    /// Who may connect to it, as addresses or ranges [default: loopback]
    #[arg(env = "PENNCLOUD_FASTDFS_PEERS", value_name = "IP,…", help_heading = GATEWAYS)]
    fastdfs_peers: Option<List<AddressRange>>,
    /// The group in its file ids [default: group1]
    #[arg(env = "PENNCLOUD_FASTDFS_GROUP", value_name = "NAME", help_heading = GATEWAYS)]
    fastdfs_group: Option<GroupName>,
    /// Where it tells clients to go [default: where they have connected]
    #[arg(env = "PENNCLOUD_FASTDFS_ADVERTISE", value_name = "IP[:PORT]", help_heading = GATEWAYS)]
    fastdfs_advertise: Option<Advertised>,
    /// Turn the tracker gateway on
    #[arg(env = "PENNCLOUD_TRACKER", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", help_heading = GATEWAYS)]
    tracker: Option<bool>,
    /// The tracker's port [default: 21000]
    #[arg(env = "PENNCLOUD_TRACKER_PORT", value_name = "PORT", help_heading = GATEWAYS)]
    tracker_port: Option<u16>,
    /// The ID server's port [default: 22000]
    #[arg(env = "PENNCLOUD_TRACKER_IDS_PORT", value_name = "PORT", help_heading = GATEWAYS)]
    tracker_ids_port: Option<u16>,
    /// The port for its files [default: 23000]
    #[arg(env = "PENNCLOUD_TRACKER_STORAGE_PORT", value_name = "PORT", help_heading = GATEWAYS)]
    tracker_storage_port: Option<u16>,
    /// The address that those three listen on [default: 127.0.0.1]
    #[arg(env = "PENNCLOUD_TRACKER_BIND", value_name = "IP", help_heading = GATEWAYS)]
    tracker_bind: Option<IpAddr>,
    /// Who may connect to them, as addresses or ranges [default: loopback]
    #[arg(env = "PENNCLOUD_TRACKER_PEERS", value_name = "IP,…", help_heading = GATEWAYS)]
    tracker_peers: Option<List<AddressRange>>,
    /// The application ids that it accepts [default: tnvideo]
    #[arg(env = "PENNCLOUD_TRACKER_APPLICATIONS", value_name = "ID,…", help_heading = GATEWAYS)]
    tracker_applications: Option<List<Application>>,
    /// The name of its built-in group [default: penncloud]
    #[arg(env = "PENNCLOUD_TRACKER_GROUP", value_name = "NAME", help_heading = GATEWAYS)]
    tracker_group: Option<GroupName>,
    /// The storage address that it hands out [default: its own]
    #[arg(env = "PENNCLOUD_TRACKER_ADVERTISE", value_name = "IP[:PORT]", help_heading = GATEWAYS)]
    tracker_advertise: Option<Advertised>,
    /// One account for the files of all user ids [default: each id is an account]
    #[arg(env = "PENNCLOUD_TRACKER_ACCOUNT", value_name = "ACCOUNT", help_heading = GATEWAYS)]
    tracker_account: Option<UserName>,
    /// The user ids that it sends to external groups
    #[arg(env = "PENNCLOUD_TRACKER_ROUTES", value_name = "USER=GROUP,…", help_heading = GATEWAYS)]
    tracker_routes: Option<List<TrackerRoute>>,
    /// Turn the XML gateway on
    #[arg(env = "PENNCLOUD_XML", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", help_heading = GATEWAYS)]
    xml: Option<bool>,
    /// The XML gateway's port [default: 2501]
    #[arg(env = "PENNCLOUD_XML_PORT", value_name = "PORT", help_heading = GATEWAYS)]
    xml_port: Option<u16>,
    /// The address that it listens on [default: 127.0.0.1]
    #[arg(env = "PENNCLOUD_XML_BIND", value_name = "IP", help_heading = GATEWAYS)]
    xml_bind: Option<IpAddr>,
    /// Let a connection to it take more than one request
    #[arg(env = "PENNCLOUD_XML_KEEP_ALIVE", value_name = "BOOL", num_args = 0..=1, require_equals = true, default_missing_value = "true", help_heading = GATEWAYS)]
    xml_keep_alive: Option<bool>,
    /// Turn the small-file gateway on, acting as this account
    #[arg(env = "PENNCLOUD_SMALL_FILES_ACCOUNT", value_name = "ACCOUNT", help_heading = GATEWAYS)]
    small_files_account: Option<UserName>,
    /// The small-file gateway's port [default: 8090]
    #[arg(env = "PENNCLOUD_SMALL_FILES_PORT", value_name = "PORT", help_heading = GATEWAYS)]
    small_files_port: Option<u16>,
    /// The address that it listens on [default: 127.0.0.1]
    #[arg(env = "PENNCLOUD_SMALL_FILES_BIND", value_name = "IP", help_heading = GATEWAYS)]
    small_files_bind: Option<IpAddr>,
    /// Who may connect to it, as addresses or ranges [default: loopback]
    #[arg(env = "PENNCLOUD_SMALL_FILES_PEERS", value_name = "IP,…", help_heading = GATEWAYS)]
    small_files_peers: Option<List<AddressRange>>,
    /// The offset from UTC in which its days are reckoned [default: 0]
    #[arg(env = "PENNCLOUD_SMALL_FILES_ZONE", value_name = "HH[:MM]", allow_hyphen_values = true, help_heading = GATEWAYS)]
    small_files_zone: Option<Zone>,
    /// Its largest file [default: just under 4GB]
    #[arg(env = "PENNCLOUD_SMALL_FILES_LIMIT", value_name = "SIZE", help_heading = GATEWAYS)]
    small_files_limit: Option<Size>,
}

/// Values joined by commas.
#[derive(Clone)]
pub struct List<T>(pub Vec<T>);

impl<T: std::str::FromStr> std::str::FromStr for List<T> {
    type Err = T::Err;

    fn from_str(text: &str) -> Result<Self, T::Err> {
        text.split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .map(str::parse)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

fn items<T>(list: &Option<List<T>>) -> &[T] {
    list.as_ref().map_or(&[], |list| &list.0)
}

#[derive(Clone)]
pub struct Domain(String);

impl std::str::FromStr for Domain {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_label = |label: &str| {
            (1..=63).contains(&label.len())
                && label.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
        };
        let is_domain = text.len() <= 253 && text.split('.').all(is_label);
        is_domain
            .then(|| Self(text.to_ascii_lowercase()))
            .ok_or("a domain is written like example.org, in ASCII")
    }
}

pub struct Settings {
    pub data: DataFolder,
    given: Given,
}

impl std::ops::Deref for Settings {
    type Target = Given;

    fn deref(&self) -> &Given {
        &self.given
    }
}

impl Settings {
    pub fn load(Sources { config, given }: Sources) -> Result<Self> {
        let usual_places = [DataFolder::new(given.data.clone()).path().join(file::NAME), file::NAME.into()];
        let given = match config.or_else(|| usual_places.into_iter().find(|path| path.exists())) {
            Some(path) => given.or(file::read(&path)?),
            None => given,
        };
        if let Some(password) = &given.admin_password {
            let (least, most) = (PASSWORD_CHARS.start(), PASSWORD_CHARS.end());
            let length = password.expose().chars().count();
            ensure!(
                PASSWORD_CHARS.contains(&length),
                "the admin password must have {least} to {most} characters"
            );
        }
        ensure!(
            given.repair_rate.is_none_or(|rate| rate >= MIN_REPAIR_RATE),
            "the repair rate must be at least {MIN_REPAIR_RATE}"
        );
        ensure!(
            given.scrub_interval.is_none_or(|interval| interval.0 >= Duration::from_secs(1)),
            "the scrub interval must be at least 1s"
        );
        ensure!(
            given.snapshot_interval.is_none_or(|interval| interval.0 >= Duration::from_secs(1)),
            "the snapshot interval must be at least 1s"
        );
        ensure!(
            given.metrics_token.as_ref().is_none_or(|token| token.expose().trim().len() >= MIN_TOKEN_CHARS),
            "the metrics token must have at least {MIN_TOKEN_CHARS} characters"
        );
        public::check(&given)?;
        mail::check(&given)?;
        Ok(Self { data: DataFolder::new(given.data.clone()).with_key_file(given.key_file.clone()), given })
    }

    /// For servers that run inside a command: on any free ports, and with no password to announce.
    pub fn privately(mut self) -> Self {
        (self.given.master_port, self.given.storage_port) = (Some(0), Some(0));
        self.given.host = self.given.host.take().or(self.given.advertise.take());
        self.given.cluster_bind = None;
        self.given.admin_password.get_or_insert_with(Secret::generate_password);
        self
    }

    pub fn number(&self) -> ServerNumber {
        ServerNumber(self.number.unwrap_or(1))
    }

    /// Parsed only by those who use it, since it can name a file that only masters have.
    pub fn table_url(&self) -> Result<Option<TableUrl>> {
        let url = self.table.as_ref().map(Secret::expose).filter(|url| !url.is_empty()).map(str::parse);
        url.transpose().map_err(|cause: String| anyhow::anyhow!("the table's URL is not usable: {cause}"))
    }

    pub fn domains(&self) -> Vec<String> {
        match &self.domain {
            Some(List(domains)) if !domains.is_empty() => {
                domains.iter().map(|domain| domain.0.clone()).collect()
            }
            _ => vec![DEFAULT_DOMAIN.to_owned()],
        }
    }

    pub fn signup_rule(&self) -> penncloud_services::Signup {
        match self.signup {
            Some(Signup::Open) => penncloud_services::Signup::Open,
            Some(Signup::Closed) => penncloud_services::Signup::Closed,
            None => penncloud_services::Signup::Loopback,
        }
    }

    pub fn upkeep(&self) -> Upkeep {
        Upkeep {
            repair_delay: self.repair_delay.map_or(Duration::from_mins(10), |delay| delay.0),
            repair_rate: self.repair_rate.map_or(32 * MIB as u64, |rate| rate.0),
            collect_delay: self.collect_delay.map_or(Duration::from_mins(15), |delay| delay.0),
        }
    }

    pub fn scrub_interval(&self) -> Duration {
        self.scrub_interval.map_or(Duration::from_hours(14 * 24), |interval| interval.0)
    }

    pub fn snapshot_interval(&self) -> Duration {
        self.snapshot_interval.map_or(Duration::from_hours(1), |interval| interval.0)
    }

    /// Where users connect.
    pub fn public_address(&self) -> IpAddr {
        self.bind.unwrap_or(Ipv4Addr::LOCALHOST.into())
    }
}
