//! `endpoints.json`: where the servers of a data folder listen.

use std::collections::BTreeMap;
use std::fs::File;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use penncloud_common::folder::replace_file;
use penncloud_common::names::Url;
use serde::{Deserialize, Serialize};

use crate::data::DataFolder;
use crate::ports::{Port, Service};
use crate::settings::{List, Ports, Settings};

const NAMED: [Service; 11] = [
    Service::Smtp,
    Service::Submission,
    Service::Submissions,
    Service::Imap,
    Service::Imaps,
    Service::Fastdfs,
    Service::Tracker,
    Service::TrackerIds,
    Service::TrackerStorage,
    Service::Xml,
    Service::SmallFiles,
];

#[derive(Clone, Default)]
pub struct Endpoints {
    listeners: BTreeMap<Port, SocketAddr>,
    /// Whether the first frontend's web port speaks HTTPS.
    pub has_https: bool,
}

/// The file. Scripts read all but the last; `listeners` lets each process replace its own addresses.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct Published {
    #[serde(skip_serializing_if = "Option::is_none")]
    web: Option<String>,
    master: Vec<SocketAddr>,
    storage: Vec<SocketAddr>,
    frontend: Vec<SocketAddr>,
    /// Of each service in [`NAMED`] that is on, the first frontend's address.
    #[serde(flatten, skip_deserializing)]
    named: BTreeMap<String, SocketAddr>,
    listeners: BTreeMap<String, SocketAddr>,
}

fn path(data: &DataFolder) -> PathBuf {
    data.path().join("endpoints.json")
}

/// Where this machine reaches a listener. One on every address is reached by loopback.
pub fn from_here(mut listener: SocketAddr) -> SocketAddr {
    if listener.ip().is_unspecified() {
        listener.set_ip(if listener.is_ipv4() {
            Ipv4Addr::LOCALHOST.into()
        } else {
            Ipv6Addr::LOCALHOST.into()
        });
    }
    listener
}

impl Endpoints {
    /// Empty if there is no readable file.
    pub fn read(data: &DataFolder) -> Self {
        let text = std::fs::read(path(data)).unwrap_or_default();
        let Published { web, listeners, .. } = serde_json::from_slice(&text).unwrap_or_default();
        Self {
            listeners: listeners
                .into_iter()
                .filter_map(|(name, address)| Some((Port::named(&name)?, address)))
                .collect(),
            has_https: web.is_some_and(|web| web.starts_with("https:")),
        }
    }

    pub fn remove(data: &DataFolder) {
        std::fs::remove_file(path(data)).ok();
    }

    pub fn get(&self, port: Port) -> Option<SocketAddr> {
        self.listeners.get(&port).copied()
    }

    pub fn insert(&mut self, port: Port, listener: SocketAddr) {
        self.listeners.insert(port, from_here(listener));
    }

    pub fn forget(&mut self, port: Port) {
        self.listeners.remove(&port);
    }

    pub fn extend(&mut self, others: Self) {
        // A frontend may have given up its TLS ports.
        let is_replaced = |port: &Port| others.get(Port { service: Service::Web, ..*port }).is_some();
        self.listeners.retain(|port, _| port.service < Service::Web || !is_replaced(port));
        self.listeners.extend(&others.listeners);
        if self.of(Service::Web).first() == others.of(Service::Web).first() {
            self.has_https = others.has_https;
        }
    }

    pub fn of(&self, service: Service) -> Vec<SocketAddr> {
        self.listeners
            .iter()
            .filter(|(port, _)| port.service == service)
            .map(|(_, address)| *address)
            .collect()
    }

    pub fn web(&self) -> Option<String> {
        let scheme = if self.has_https { "https" } else { "http" };
        self.of(Service::Web).first().map(|address| format!("{scheme}://{address}"))
    }

    /// Writes these addresses into the file, beside those of other processes.
    pub fn publish(self, data: &DataFolder) -> Result<()> {
        let write = || -> Result<()> {
            let folder = File::open(data.path())?;
            folder.lock()?;
            let mut all = Self::read(data);
            all.extend(self);
            let published = Published {
                web: all.web(),
                master: all.of(Service::Master),
                storage: all.of(Service::Storage),
                frontend: all.of(Service::Frontend),
                named: (NAMED.into_iter())
                    .filter_map(|service| {
                        Some((service.to_string().replace('-', "_"), *all.of(service).first()?))
                    })
                    .collect(),
                listeners: all.listeners.iter().map(|(port, address)| (port.to_string(), *address)).collect(),
            };
            Ok(replace_file(&path(data), &serde_json::to_vec_pretty(&published)?)?)
        };
        write().with_context(|| format!("cannot write {}", path(data).display()))
    }
}

/// Where other processes find the masters.
pub fn masters(settings: &Settings) -> Result<Vec<Url>> {
    if let Some(List(masters)) = settings.masters.clone().filter(|masters| !masters.0.is_empty()) {
        return Ok(masters);
    }
    let published = Endpoints::read(&settings.data).of(Service::Master);
    if !published.is_empty() {
        return Ok(published.into_iter().map(Url::from).collect());
    }
    let is_known = settings.master_port.is_some() || settings.ports != Some(Ports::Auto);
    ensure!(
        is_known,
        "no master is in {}; start one, or name it with --masters",
        path(&settings.data).display()
    );
    let port = settings.master_port.unwrap_or(Port::MASTER.usual_number());
    Ok(vec![from_here(SocketAddr::new(settings.cluster_address(), port)).into()])
}
