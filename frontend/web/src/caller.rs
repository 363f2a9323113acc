//! Where a request comes from, and whether a password may travel that way. Every interface over HTTP asks here.

use std::net::{IpAddr, SocketAddr};

use axum::http::HeaderMap;
use axum::http::header::HOST;
use penncloud_common::public::{Peer, Proxies};

/// Any of these shows that the peer is passing on someone else's request.
const FORWARDING_HEADERS: [&str; 8] = [
    "forwarded",
    "via",
    "x-forwarded-for",
    "x-forwarded-host",
    "x-forwarded-proto",
    "x-real-ip",
    "cf-connecting-ip",
    "true-client-ip",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller {
    /// The person's address, as far as it can be believed.
    pub address: IpAddr,
    /// They are at this machine. A forwarded request never is.
    pub is_loopback: bool,
    /// Their connection is encrypted.
    pub has_tls: bool,
}

impl Caller {
    pub fn identify(peer: Peer, headers: &HeaderMap, proxies: &Proxies) -> Self {
        let is_forwarded = headers.keys().any(|name| FORWARDING_HEADERS.contains(&name.as_str()));
        let is_loopback = peer.is_loopback() && !is_forwarded;
        let mut caller = Self { address: peer.address, is_loopback, has_tls: peer.has_tls };
        // After a PROXY header the request is as the client wrote it, whatever the client's address.
        if peer.is_forwarded || !proxies.trusts(peer.address) {
            return caller;
        }
        // Each proxy appends its own peer, so whatever precedes the last stranger may be invented.
        let mut hops = last_to_first(headers, "x-forwarded-for");
        while proxies.trusts(caller.address)
            && let Some(hop) = hops.next().and_then(parse_hop)
        {
            caller.address = hop;
        }
        if let Some(scheme) = last_to_first(headers, "x-forwarded-proto").next() {
            caller.has_tls = scheme.eq_ignore_ascii_case("https");
        }
        caller
    }

    pub fn may_send_password(&self) -> bool {
        self.has_tls || self.is_loopback
    }

    /// This site as they have named it.
    pub fn site(&self, headers: &HeaderMap) -> String {
        let hosts =
            headers.get("x-forwarded-host").or(headers.get(HOST)).and_then(|hosts| hosts.to_str().ok());
        let host = hosts.and_then(|hosts| hosts.split(',').next()).unwrap_or_default().trim();
        format!("{}://{host}", if self.has_tls { "https" } else { "http" })
    }
}

fn last_to_first<'a>(headers: &'a HeaderMap, name: &'static str) -> impl Iterator<Item = &'a str> {
    let lines = headers.get_all(name).into_iter().rev();
    lines.flat_map(|line| line.to_str().unwrap_or_default().rsplit(',')).map(str::trim)
}

fn parse_hop(hop: &str) -> Option<IpAddr> {
    let address = hop.parse().or_else(|_| hop.parse::<SocketAddr>().map(|with_port| with_port.ip()));
    address.ok().map(|address| address.to_canonical())
}

#[cfg(test)]
mod tests {
    use super::*;

    const PROXY: &str = "192.0.2.1";

    fn caller(peer: &str, headers: &[(&str, &str)]) -> Caller {
        caller_at(Peer::direct(peer.parse().unwrap()), headers)
    }

    fn caller_at(peer: Peer, headers: &[(&str, &str)]) -> Caller {
        let proxies = Proxies { trusted: [PROXY.parse().unwrap()].into(), send_header: false };
        let headers = headers.iter().map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
        Caller::identify(peer, &headers.collect(), &proxies)
    }

    #[test]
    fn only_a_direct_local_request_is_loopback() {
        assert!(caller("127.0.0.1", &[]).is_loopback);
        assert!(caller("::ffff:127.0.0.1", &[]).is_loopback);
        assert!(!caller("198.51.100.7", &[]).may_send_password());
        assert!(!caller(PROXY, &[("x-forwarded-for", "127.0.0.1")]).is_loopback);
        for name in FORWARDING_HEADERS {
            assert!(!caller("127.0.0.1", &[(name, "127.0.0.1")]).may_send_password(), "{name}");
        }
    }

    #[test]
    fn only_a_named_proxy_is_believed_and_only_about_its_own_peer() {
        let headers = [("x-forwarded-for", "127.0.0.1, 203.0.113.9:4711"), ("x-forwarded-proto", "https")];
        let proxied = Caller { address: "203.0.113.9".parse().unwrap(), is_loopback: false, has_tls: true };
        assert_eq!(caller(PROXY, &headers), proxied);
        let stranger = caller("198.51.100.7", &headers);
        assert_eq!((stranger.address.to_string().as_str(), stranger.has_tls), ("198.51.100.7", false));
        assert!(!caller(PROXY, &[("x-forwarded-proto", "https, http")]).has_tls);
    }

    #[test]
    fn tls_from_the_proxy_does_not_make_up_for_none_before_it() {
        let proxy = Peer { has_tls: true, ..Peer::direct(PROXY.parse().unwrap()) };
        assert!(caller_at(proxy, &[]).has_tls);
        assert!(!caller_at(proxy, &[("x-forwarded-proto", "http")]).has_tls);
    }

    #[test]
    fn no_header_is_believed_on_a_connection_that_was_passed_on() {
        let peer = Peer { is_forwarded: true, ..Peer::direct(PROXY.parse().unwrap()) };
        let caller = caller_at(peer, &[("x-forwarded-for", "203.0.113.9"), ("x-forwarded-proto", "https")]);
        assert_eq!(caller, Caller { address: peer.address, is_loopback: false, has_tls: false });
    }
}
