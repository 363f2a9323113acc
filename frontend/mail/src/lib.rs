//! A frontend's mail servers and its outbox. `docs/mail.md` describes them for operators.

mod outbox;
mod relay;
mod smtp;

use penncloud_common::public::Proxies;
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;
use penncloud_services::Services;
use tokio::net::TcpListener;

pub use relay::Relay;

pub struct Config {
    /// The way out for mail to other domains. Without one, nothing leaves the machine.
    pub relay: Option<Relay>,
    pub proxies: Proxies,
}

/// Takes mail in on `smtp`, takes users' mail on `submission`, and delivers the outbox, until the scope stops.
pub fn serve(scope: &Scope, services: Services, smtp: TcpListener, submission: TcpListener, config: Config) {
    smtp::serve(scope, services.clone(), smtp, smtp::Port::Incoming, config.proxies.clone());
    smtp::serve(scope, services.clone(), submission, smtp::Port::Submission, config.proxies);
    outbox::spawn(scope, services, config.relay);
}

/// RFC 5322, section 3.3.
fn header_date(time: Time) -> String {
    time.timestamp().strftime("%a, %d %b %Y %H:%M:%S +0000").to_string()
}

/// A peer's text, made fit for one line of a header or a reply.
fn printable(text: &str, max_chars: usize) -> String {
    text.chars().take(max_chars).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
