//! Asking DNS. An answer that there is no such record is `Ok`; only a failure to get one is an `Err`.

use std::net::{IpAddr, SocketAddr};
use std::sync::OnceLock;
use std::time::Duration;

use mail_auth::MessageAuthenticator;
use mail_auth::hickory_resolver::config::{NameServerConfig, ResolveHosts, ResolverConfig, ResolverOpts};
use mail_auth::hickory_resolver::net::{DnsError, NetError};
use mail_auth::hickory_resolver::proto::op::ResponseCode;
use mail_auth::hickory_resolver::proto::rr::{Name, RData, RecordType};
use mail_auth::hickory_resolver::system_conf::read_system_conf;

const ANSWER_TIME: Duration = Duration::from_secs(3);
/// So that a record which the operator has just published is soon seen.
const MAX_REMEMBERED_TIME: Duration = Duration::from_mins(1);

/// Why DNS gave no answer.
pub type Unanswered = String;

pub struct Dns {
    pub server: Option<SocketAddr>,
    /// Made at its first use, since a cluster without a domain needs no DNS.
    resolver: OnceLock<MessageAuthenticator>,
}

impl Dns {
    pub fn new(server: Option<SocketAddr>) -> Self {
        Self { server, resolver: OnceLock::new() }
    }

    pub fn authenticator(&self) -> Result<&MessageAuthenticator, Unanswered> {
        if let Some(resolver) = self.resolver.get() {
            return Ok(resolver);
        }
        let (config, mut options) = match self.server {
            None => read_system_conf().map_err(|error| format!("the system names no DNS server: {error}"))?,
            Some(address) => {
                let mut server = NameServerConfig::udp_and_tcp(address.ip());
                server.connections.iter_mut().for_each(|connection| connection.port = address.port());
                (ResolverConfig::from_name_servers(vec![server]), ResolverOpts::default())
            }
        };
        (options.timeout, options.attempts, options.use_hosts_file) = (ANSWER_TIME, 1, ResolveHosts::Never);
        (options.positive_max_ttl, options.negative_max_ttl) =
            (Some(MAX_REMEMBERED_TIME), Some(MAX_REMEMBERED_TIME));
        let resolver = MessageAuthenticator::new(config, options).map_err(|error| error.to_string())?;
        Ok(self.resolver.get_or_init(|| resolver))
    }

    /// `None` if there is no such name at all.
    async fn ask(&self, name: &str, kind: RecordType) -> Result<Option<Vec<RData>>, Unanswered> {
        let Ok(name) = Name::from_ascii(format!("{}.", name.trim_end_matches('.'))) else { return Ok(None) };
        match self.authenticator()?.resolver().lookup(name, kind).await {
            Ok(found) => Ok(Some(found.answers().iter().map(|record| record.data.clone()).collect())),
            Err(NetError::Dns(DnsError::NoRecordsFound(none))) => match none.response_code {
                ResponseCode::NXDomain => Ok(None),
                // A referral says nothing about the name (RFC 2308, section 2.2.1).
                ResponseCode::NoError if none.ns.is_some() && none.soa.is_none() => {
                    Err("the server only refers to others".to_owned())
                }
                ResponseCode::NoError => Ok(Some(Vec::new())),
                code => Err(code.to_string()),
            },
            Err(error) => Err(error.to_string()),
        }
    }

    async fn each<T>(
        &self,
        name: &str,
        kind: RecordType,
        pick: fn(RData) -> Option<T>,
    ) -> Result<Vec<T>, Unanswered> {
        Ok(self.ask(name, kind).await?.into_iter().flatten().filter_map(pick).collect())
    }

    /// Each host with its preference. The host of a null MX is empty.
    pub async fn exchangers(&self, domain: &str) -> Result<Vec<(u16, String)>, Unanswered> {
        let pick =
            |data| if let RData::MX(mx) = data { Some((mx.preference, plain(&mx.exchange))) } else { None };
        self.each(domain, RecordType::MX, pick).await
    }

    /// IPv4 first. It fails only if a question goes unanswered and the other finds nothing.
    pub async fn addresses(&self, host: &str) -> Result<Vec<IpAddr>, Unanswered> {
        let pick = |data: RData| data.ip_addr();
        match tokio::join!(self.each(host, RecordType::A, pick), self.each(host, RecordType::AAAA, pick)) {
            (Ok(four), Ok(six)) => Ok([four, six].concat()),
            (Ok(some), _) | (_, Ok(some)) if !some.is_empty() => Ok(some),
            (Err(cause), _) | (_, Err(cause)) => Err(cause),
        }
    }

    pub async fn texts(&self, name: &str) -> Result<Vec<String>, Unanswered> {
        let pick = |data| match data {
            RData::TXT(text) => Some(String::from_utf8_lossy(&text.txt_data.concat()).into_owned()),
            _ => None,
        };
        self.each(name, RecordType::TXT, pick).await
    }

    /// `name` is under `arpa`.
    pub async fn pointers(&self, name: &str) -> Result<Vec<String>, Unanswered> {
        self.each(name, RecordType::PTR, |data| {
            if let RData::PTR(name) = data { Some(plain(&name.0)) } else { None }
        })
        .await
    }
}

pub fn reverse_name(address: IpAddr) -> String {
    plain(&Name::from(address))
}

fn plain(name: &Name) -> String {
    name.to_ascii().trim_end_matches('.').to_ascii_lowercase()
}
