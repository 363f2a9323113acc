//! What the ports for users share, whatever their protocol: who is connected, and TLS.

mod certificate;
mod proxies;
mod proxy_header;

pub use self::certificate::{Certificate, CertificateError, CertificateFiles};
pub use self::proxies::{AddressRange, Peer, Proxies};
