//! Who is at the other end of a connection, which only a trusted proxy may say on another's behalf.

use std::net::IpAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use tokio::io::AsyncRead;
use tokio::time::timeout;

use super::proxy_header;

/// A proxy sends its header as soon as it has connected.
const HEADER_TIME: Duration = Duration::from_secs(10);

/// One address, or a range in CIDR notation.
#[derive(Clone, Copy, Debug)]
pub struct AddressRange(IpNet);

impl AddressRange {
    pub fn contains(self, address: IpAddr) -> bool {
        self.0.contains(&address.to_canonical())
    }
}

impl FromStr for AddressRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let range = text.parse().or_else(|_| text.parse().map(|one: IpAddr| one.to_canonical().into()));
        range.map(Self).map_err(|_| "write an address such as 10.0.0.5, or a range such as 10.0.0.0/24")
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    /// A proxy has passed the connection on, and named this address.
    pub is_forwarded: bool,
    /// The connection is encrypted, as far as this server or the proxy.
    pub has_tls: bool,
}

impl Peer {
    pub fn direct(address: IpAddr) -> Self {
        Self { address: address.to_canonical(), is_forwarded: false, has_tls: false }
    }

    /// At this machine. A forwarded connection never is.
    pub fn is_loopback(&self) -> bool {
        self.address.is_loopback() && !self.is_forwarded
    }

    pub fn may_send_password(&self) -> bool {
        self.has_tls || self.is_loopback()
    }
}

/// The proxies that one port believes.
#[derive(Clone)]
pub struct Proxies {
    pub trusted: Arc<[AddressRange]>,
    /// Whether they begin each connection with a PROXY header. That is never guessed: in SMTP the server
    /// speaks first, and a proxy whose header was late would pass for a client on loopback.
    pub send_header: bool,
}

impl Proxies {
    pub fn trusts(&self, address: IpAddr) -> bool {
        self.trusted.iter().any(|range| range.contains(address))
    }

    /// Reads the PROXY header, if `from` owes one, and no byte beyond it. `None` means to hang up.
    pub async fn identify(&self, socket: &mut (impl AsyncRead + Unpin), from: IpAddr) -> Option<Peer> {
        let direct = Peer::direct(from);
        if !self.send_header || !self.trusts(from) {
            return Some(direct);
        }
        let cause = match timeout(HEADER_TIME, proxy_header::read(socket)).await {
            Ok(Ok(header)) => {
                let address = header.client.unwrap_or(from).to_canonical();
                return Some(Peer { address, is_forwarded: true, has_tls: header.has_tls });
            }
            // A health check that only connects.
            Ok(Err(proxy_header::Fault::Closed)) => return None,
            Ok(Err(fault)) => fault.to_string(),
            Err(_) => "none came".to_owned(),
        };
        tracing::warn!("the trusted proxy {} must begin with a PROXY header, but {cause}", direct.address);
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_and_ranges_of_both_families_are_trusted() {
        let trusted = ["10.1.2.3/16", "::ffff:192.0.2.1", "2001:db8::/64"].map(|text| text.parse().unwrap());
        let proxies = Proxies { trusted: trusted.into(), send_header: false };
        for inside in ["10.1.0.0", "::ffff:10.1.255.255", "192.0.2.1", "2001:db8::9"] {
            assert!(proxies.trusts(inside.parse().unwrap()), "{inside}");
        }
        for outside in ["10.2.0.0", "192.0.2.2", "2001:db8:0:1::9", "127.0.0.1"] {
            assert!(!proxies.trusts(outside.parse().unwrap()), "{outside}");
        }
        for bad in ["proxy.example.org", "10.0.0.0/33", "10.0.0/24", "10.0.0.1:80"] {
            assert!(bad.parse::<AddressRange>().is_err(), "{bad}");
        }
    }
}
