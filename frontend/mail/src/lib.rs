//! A frontend's mail servers and its outbox. `docs/mail.md` describes them for operators.

mod dkim;
mod dns;
mod door;
mod header;
mod imap;
mod outbox;
mod records;
mod relay;
mod rspamd;
mod sasl;
mod screening;
mod smtp;

use std::net::SocketAddr;
use std::sync::Arc;

use penncloud_common::model::DnsRecord;
use penncloud_common::public::{Certificate, Proxies};
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;
use penncloud_services::Services;
use penncloud_services::search::Search;
use tokio::net::TcpListener;

use crate::dkim::Keys;
use crate::dns::Dns;
use crate::door::{Door, Start};
pub use crate::relay::Relay;
pub use crate::rspamd::Rspamd;
use crate::screening::Screening;

pub struct Config {
    /// The way out for mail to other domains. Without one, it goes to their own servers.
    pub relay: Option<Relay>,
    /// Where those servers take it.
    pub mx_port: u16,
    /// In place of the system's.
    pub dns_server: Option<SocketAddr>,
    pub rspamd: Option<Rspamd>,
    pub proxies: Proxies,
    pub certificate: Option<Certificate>,
}

pub struct Listeners {
    pub smtp: TcpListener,
    pub submission: TcpListener,
    pub imap: TcpListener,
    /// These two speak TLS from the first byte.
    pub submissions: Option<TcpListener>,
    pub imaps: Option<TcpListener>,
}

/// What a frontend needs to deal with other domains' servers.
pub struct Outside {
    services: Services,
    dns: Dns,
    keys: Keys,
    relay: Option<Relay>,
    mx_port: u16,
}

impl Outside {
    pub async fn dns_records(&self) -> penncloud_common::Result<Vec<DnsRecord>> {
        records::check(self).await
    }
}

/// Serves the ports and delivers the outbox, until the scope stops.
pub fn serve(
    scope: &Scope,
    services: Services,
    search: Search,
    listeners: Listeners,
    config: Config,
) -> Arc<Outside> {
    let Config { relay, mx_port, dns_server, rspamd, proxies, certificate } = config;
    let (dns, keys) = (Dns::new(dns_server), Keys::new(services.clone()));
    let outside = Arc::new(Outside { services: services.clone(), dns, keys, relay, mx_port });
    let door = Door { scope: scope.clone(), proxies, certificate };
    if let Some(rspamd) = &rspamd {
        rspamd.train(scope, services.clone());
    }
    let screening = Arc::new(Screening::new(outside.clone(), rspamd));
    let smtp = smtp::Server { door: door.clone(), services: services.clone(), screening };
    let imap = imap::Server { door, services, search };
    smtp.serve(listeners.smtp, smtp::Port::Incoming, Start::Plain);
    smtp.serve(listeners.submission, smtp::Port::Submission, Start::Plain);
    imap.serve(listeners.imap, Start::Plain);
    listeners
        .submissions
        .into_iter()
        .for_each(|listener| smtp.serve(listener, smtp::Port::Submission, Start::Tls));
    listeners.imaps.into_iter().for_each(|listener| imap.serve(listener, Start::Tls));
    outbox::spawn(scope, outside.clone());
    outside
}

/// RFC 5322, section 3.3.
fn header_date(time: Time) -> String {
    time.timestamp().strftime("%a, %d %b %Y %H:%M:%S +0000").to_string()
}

/// A peer's text, made fit for one line of a header or a reply.
fn printable(text: &str, max_chars: usize) -> String {
    text.chars().take(max_chars).map(|c| if c.is_control() { ' ' } else { c }).collect()
}

/// As DNS spells it. Empty if the address has none.
fn domain_of(address: &str) -> String {
    let domain = address.rsplit_once('@').map_or("", |(_, domain)| domain);
    idna::domain_to_ascii(domain).unwrap_or_else(|_| domain.to_lowercase())
}
