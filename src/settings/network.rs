//! Where the cluster's own ports listen, and what other servers are told of them.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use anyhow::{Result, bail};
use penncloud_common::names::Url;
use tokio::net::TcpListener;

use super::{List, Settings};

const MAX_NAME_BYTES: usize = 253;

/// A machine's name or address, without a port.
#[derive(Clone)]
pub enum Host {
    Name(String),
    Address(IpAddr),
}

impl Host {
    fn is_loopback(&self) -> bool {
        match self {
            Self::Name(name) => name == "localhost",
            Self::Address(ip) => ip.is_loopback(),
        }
    }
}

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_name = (1..=MAX_NAME_BYTES).contains(&text.len())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b".-_".contains(&byte));
        match text.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')).unwrap_or(text).parse::<IpAddr>()
        {
            Ok(ip) if ip.is_unspecified() => {
                Err("that stands for every address; give one of them, or a name")
            }
            Ok(ip) => Ok(Self::Address(ip)),
            Err(_) if is_name => Ok(Self::Name(text.to_ascii_lowercase())),
            Err(_) => Err("a host is a name such as store-1.example.org, or an IP address, with no port"),
        }
    }
}

/// As it stands in a [`Url`].
impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Name(name) => f.write_str(name),
            Self::Address(IpAddr::V4(ip)) => write!(f, "{ip}"),
            Self::Address(IpAddr::V6(ip)) => write!(f, "[{ip}]"),
        }
    }
}

impl Settings {
    /// Where the cluster's own ports listen.
    pub fn cluster_address(&self) -> IpAddr {
        self.cluster_bind.or(self.bind.filter(IpAddr::is_loopback)).unwrap_or(Ipv4Addr::LOCALHOST.into())
    }

    /// Where others are told to reach one of the cluster's own ports.
    pub fn advertised_url(&self, listener: &TcpListener) -> Result<Url> {
        Ok(format!("{}:{}", self.advertised()?, listener.local_addr()?.port()).parse()?)
    }

    pub fn advertised(&self) -> Result<Host> {
        let (ip, is_local_by_default) = (self.cluster_address(), self.cluster_bind.is_none());
        let host = match &self.advertise {
            None if ip.is_unspecified() => {
                bail!(
                    "--cluster-bind {ip} needs --advertise, the name or address by which others reach this server"
                )
            }
            None => match self.distant_master().filter(|_| is_local_by_default) {
                Some(master) => bail!(
                    "the master at {master} seems to be on another machine, and this server would listen on \
                     loopback only; give --cluster-bind an address that the other servers can reach"
                ),
                None => &Host::Address(ip),
            },
            Some(host) if is_local_by_default && !host.is_loopback() => {
                bail!("--advertise {host} needs --cluster-bind, or this server would listen on loopback only")
            }
            Some(host) if host.is_loopback() && !ip.is_loopback() && !ip.is_unspecified() => {
                bail!("--advertise {host} does not lead to --cluster-bind {ip}")
            }
            Some(host) => host,
        };
        Ok(host.clone())
    }

    fn distant_master(&self) -> Option<&Url> {
        let List(masters) = self.masters.as_ref()?;
        masters.iter().find(|master| !master.host().parse().is_ok_and(|host: Host| host.is_loopback()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_host_is_a_name_or_an_address_and_nothing_more() {
        for (text, host) in [("Store_1.lan", "store_1.lan"), ("fd00::1", "[fd00::1]"), ("[::1]", "[::1]")] {
            assert_eq!(text.parse::<Host>().unwrap().to_string(), host);
        }
        for bad in ["", "a:7101", "0.0.0.0", "::", "a b", "http://a"] {
            assert!(bad.parse::<Host>().is_err(), "{bad}");
        }
    }
}
