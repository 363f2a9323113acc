//! The settings of mail to and from other servers, and of mail apps.

use std::fmt::Display;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;

use anyhow::{Result, anyhow};
use penncloud_common::names::Secret;
use penncloud_common::public::Certificate;
use penncloud_mail::{Relay, Rspamd};

use super::{Given, ProxiedPorts, Settings};

const DNS_PORT: u16 = 53;
const MX_PORT: u16 = 25;
const DEFAULT_SEND_LIMIT: u32 = 500;

#[derive(Clone, Copy)]
pub struct DnsServer(SocketAddr);

impl FromStr for DnsServer {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address = text.parse().or_else(|_| text.parse().map(|ip: IpAddr| (ip, DNS_PORT).into()));
        address.map(Self).map_err(|_| "write an address such as 9.9.9.9 or 127.0.0.1:5353")
    }
}

#[derive(Clone, Copy)]
pub struct AppPorts {
    pub imap: u16,
    pub smtp: u16,
}

impl FromStr for AppPorts {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let ports = text
            .split_once(',')
            .and_then(|(imap, smtp)| Some((imap.trim().parse().ok()?, smtp.trim().parse().ok()?)));
        ports
            .map(|(imap, smtp)| Self { imap, smtp })
            .ok_or("write the port for IMAP and then that for SMTP, as in 993,465")
    }
}

/// Parsed here, because clap's refusal would repeat the value, password and all.
fn parse_quietly<T: FromStr<Err: Display>>(what: &str, text: &Option<Secret>) -> Result<Option<T>> {
    let parsed = text.as_ref().map(Secret::expose).filter(|text| !text.is_empty()).map(str::parse);
    parsed.transpose().map_err(|cause| anyhow!("{what} is not usable: {cause}"))
}

fn relay(given: &Given) -> Result<Option<Relay>> {
    parse_quietly("the relay", &given.relay)
}

fn rspamd(given: &Given) -> Result<Option<Rspamd>> {
    parse_quietly("the address of rspamd", &given.rspamd)
}

pub(super) fn check(given: &Given) -> Result<()> {
    relay(given).and(rspamd(given)).map(drop)
}

impl Settings {
    pub fn mail(&self, certificate: Option<Certificate>) -> Result<penncloud_mail::Config> {
        Ok(penncloud_mail::Config {
            relay: relay(self)?,
            mx_port: self.mx_port.unwrap_or(MX_PORT),
            dns_server: self.dns_server.map(|server| server.0),
            rspamd: rspamd(self)?,
            proxies: self.proxies(ProxiedPorts::Mail),
            certificate,
        })
    }

    pub fn public_hostname(&self) -> Option<String> {
        self.hostname.as_ref().map(|name| name.0.clone())
    }

    pub fn hourly_recipients(&self) -> u32 {
        self.send_limit.unwrap_or(DEFAULT_SEND_LIMIT)
    }
}
