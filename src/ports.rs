//! Which port each listener takes.

use std::fmt;
use std::io::{self, ErrorKind};
use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use penncloud_common::ids::ServerNumber;
use penncloud_common::names::Url;
use tokio::net::{TcpListener, TcpSocket};

use crate::endpoints::{Endpoints, from_here};
use crate::settings::{Ports, Settings, gateways};

const BACKLOG: u32 = 4096;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Service {
    Master,
    Storage,
    Frontend,
    Web,
    Smtp,
    Submission,
    Submissions,
    Imap,
    Imaps,
    Http,
    Fastdfs,
    Fastdfs2,
    Fastdfs3,
    Fastdfs4,
    Fastdfs5,
    Tracker,
    TrackerIds,
    TrackerStorage,
    Xml,
    SmallFiles,
}

penncloud_common::word_field!(Service, "a service" {
    Master = "master", Storage = "storage", Frontend = "frontend", Web = "web", Smtp = "smtp", Submission = "submission",
    Submissions = "submissions", Imap = "imap", Imaps = "imaps", Http = "http",
    Fastdfs = "fastdfs", Fastdfs2 = "fastdfs2", Fastdfs3 = "fastdfs3", Fastdfs4 = "fastdfs4", Fastdfs5 = "fastdfs5",
    Tracker = "tracker", TrackerIds = "tracker-ids", TrackerStorage = "tracker-storage", Xml = "xml",
    SmallFiles = "small-files",
});

impl Service {
    /// One for each profile that is served.
    pub const FASTDFS: [Self; 5] =
        [Self::Fastdfs, Self::Fastdfs2, Self::Fastdfs3, Self::Fastdfs4, Self::Fastdfs5];

    /// The service whose setting gives this one's port, and how many ports further it is.
    fn place(self) -> (Self, u16) {
        (0..)
            .zip(Self::FASTDFS)
            .find(|&(_, service)| service == self)
            .map_or((self, 0), |(place, _)| (Self::Fastdfs, place))
    }
}

/// One listener: a service of the server with this number.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Port {
    pub service: Service,
    pub server: ServerNumber,
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.service, self.server)
    }
}

impl Port {
    pub const MASTER: Self = Self { service: Service::Master, server: ServerNumber(1) };

    pub fn named(name: &str) -> Option<Self> {
        let (service, server) = name.rsplit_once('-')?;
        Some(Self { service: service.parse().ok()?, server: server.parse().ok()? })
    }

    /// Servers of one role on one machine take the ports after the first's. Masters are one to a machine.
    pub fn usual_number(self) -> u16 {
        let first = match self.service {
            Service::Master => return 7100,
            Service::Storage => 7101,
            Service::Frontend => 7200,
            Service::Web => 8080,
            Service::Smtp => 2525,
            Service::Submission => 2587,
            Service::Submissions => 2465,
            Service::Imap => 2143,
            Service::Imaps => 2993,
            Service::Http => 80,
            Service::Fastdfs
            | Service::Fastdfs2
            | Service::Fastdfs3
            | Service::Fastdfs4
            | Service::Fastdfs5 => 22122 + self.service.place().1,
            Service::Tracker => 21000,
            Service::TrackerIds => 22000,
            Service::TrackerStorage => 23000,
            Service::Xml => 2501,
            Service::SmallFiles => 8090,
        };
        nth_port(first, self.server)
    }
}

fn nth_port(first: u16, server: ServerNumber) -> u16 {
    port_after(first, u16::try_from(server.0 - 1).unwrap_or(u16::MAX))
}

/// Port 0 is any free one, and so are those after it.
fn port_after(first: u16, places: u16) -> u16 {
    if first == 0 { 0 } else { first.saturating_add(places) }
}

/// Opens listeners, and notes where each ended up.
pub struct Binder<'a> {
    pub settings: &'a Settings,
    /// Under `--ports auto` a server tries for the port that it had, where others still look for it.
    earlier: Endpoints,
    /// Whether this process runs all the storage nodes, so that a set port is the first one's.
    runs_all: bool,
    pub bound: Endpoints,
}

impl<'a> Binder<'a> {
    pub fn new(settings: &'a Settings, runs_all: bool) -> Self {
        Self { settings, earlier: Endpoints::read(&settings.data), runs_all, bound: Endpoints::default() }
    }

    pub fn bind(&mut self, port: Port) -> Result<TcpListener> {
        let settings = self.settings;
        let (ip, set) = match port.service {
            Service::Master => (settings.cluster_address(), settings.master_port),
            Service::Storage => (settings.cluster_address(), settings.storage_port),
            Service::Frontend => (settings.cluster_address(), settings.frontend_port),
            Service::Web => (settings.public_address(), settings.web_port),
            Service::Smtp => (settings.public_address(), settings.smtp_port),
            Service::Submission => (settings.public_address(), settings.submission_port),
            Service::Submissions => (settings.public_address(), settings.submissions_port),
            Service::Imap => (settings.public_address(), settings.imap_port),
            Service::Imaps => (settings.public_address(), settings.imaps_port),
            Service::Http => (settings.public_address(), settings.http_port),
            Service::Fastdfs
            | Service::Fastdfs2
            | Service::Fastdfs3
            | Service::Fastdfs4
            | Service::Fastdfs5 => {
                let further = |first| port_after(first, port.service.place().1);
                (gateways::address(settings.fastdfs_bind), settings.fastdfs_port.map(further))
            }
            Service::Tracker => (gateways::address(settings.tracker_bind), settings.tracker_port),
            Service::TrackerIds => (gateways::address(settings.tracker_bind), settings.tracker_ids_port),
            Service::TrackerStorage => {
                (gateways::address(settings.tracker_bind), settings.tracker_storage_port)
            }
            Service::Xml => (gateways::address(settings.xml_bind), settings.xml_port),
            Service::SmallFiles => (gateways::address(settings.small_files_bind), settings.small_files_port),
        };
        let number = match set {
            Some(first) if self.runs_all => nth_port(first, port.server),
            Some(number) => number,
            None if settings.ports == Some(Ports::Auto) => 0,
            None => port.usual_number(),
        };
        let earlier = self.earlier.get(port).filter(|_| number == 0);
        let listener = match earlier.and_then(|earlier| listen(SocketAddr::new(ip, earlier.port())).ok()) {
            Some(listener) => listener,
            None => listen(SocketAddr::new(ip, number))
                .map_err(|error| refusal(port, SocketAddr::new(ip, number), &error))?,
        };
        self.bound.insert(port, listener.local_addr()?);
        Ok(listener)
    }

    /// Opens one of the cluster's own ports, and says where other servers reach it.
    pub fn bind_advertised(&mut self, port: Port) -> Result<(TcpListener, Url)> {
        // First, so that settings which contradict each other are named, and not the port that they spoil.
        self.settings.advertised()?;
        let listener = self.bind(port)?;
        let url = self.settings.advertised_url(&listener)?;
        Ok((listener, url))
    }

    /// Where a public port of the server at `server` is reached.
    pub fn public_url(listener: &TcpListener, server: &Url) -> Result<Url> {
        let address = listener.local_addr()?;
        if address.ip().is_unspecified() && !server.ip().is_some_and(|ip| ip.is_loopback()) {
            return Ok(format!("{}:{}", server.host(), address.port()).parse()?);
        }
        Ok(from_here(address).into())
    }
}

fn listen(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(BACKLOG)
}

fn refusal(Port { service, .. }: Port, address: SocketAddr, error: &io::Error) -> anyhow::Error {
    let (service, _) = service.place();
    match error.kind() {
        ErrorKind::AddrInUse => anyhow!(
            "the {service} port {address} is already in use. If that is not PennCloud running already, \
             choose another with --{service}-port, or use --ports auto"
        ),
        _ => anyhow!("cannot open the {service} port {address}: {error}"),
    }
}
