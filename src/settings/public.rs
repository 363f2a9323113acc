//! The settings of the ports for users: their certificate, and the proxies in front of them.

use anyhow::{Context, Result, ensure};
use penncloud_common::public::{Certificate, CertificateFiles, Proxies};
use penncloud_services::acme::Authority;

use super::{Given, Settings, items};

#[derive(Clone, Copy, PartialEq)]
pub enum ProxiedPorts {
    /// SMTP, submission and IMAP.
    Mail,
    Web,
}

impl std::str::FromStr for ProxiedPorts {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "mail" => Ok(Self::Mail),
            "web" => Ok(Self::Web),
            _ => Err("write mail, web or mail,web"),
        }
    }
}

const LETS_ENCRYPT: &str = "https://acme-v02.api.letsencrypt.org/directory";

#[derive(Clone)]
pub struct AcmeDirectory(String);

impl std::str::FromStr for AcmeDirectory {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text {
            "letsencrypt" => Ok(Self(LETS_ENCRYPT.to_owned())),
            _ if text.starts_with("https://") => Ok(Self(text.to_owned())),
            _ => Err("write letsencrypt, or the https:// address of an ACME directory"),
        }
    }
}

pub(super) fn check(given: &Given) -> Result<()> {
    ensure!(
        given.tls_cert.is_some() == given.tls_key.is_some(),
        "HTTPS needs both --tls-cert and --tls-key; they may name the same file"
    );
    ensure!(
        given.tls_cert.is_none() || given.acme.is_none(),
        "the certificate comes from --tls-cert or from --acme, not both"
    );
    ensure!(
        given.http_port.is_none() || given.tls_cert.is_some() || given.acme.is_some(),
        "--http-port leads to HTTPS, which needs --tls-cert or --acme; for plain HTTP set --web-port"
    );
    ensure!(
        items(&given.proxy_protocol).is_empty() || !items(&given.trusted_proxies).is_empty(),
        "--proxy-protocol needs --trusted-proxies, since nobody else's PROXY header is believed"
    );
    Ok(())
}

impl Settings {
    /// Reads the files, which only a frontend needs the right to do.
    pub fn certificate(&self) -> Result<Option<Certificate>> {
        let files = self.tls_cert.clone().zip(self.tls_key.clone());
        let loaded = files.map(|(chain, key)| Certificate::load(CertificateFiles { chain, key }));
        loaded
            .or_else(|| self.acme.as_ref().map(|_| Certificate::provisional()))
            .transpose()
            .context("cannot serve HTTPS")
    }

    pub fn authority(&self) -> Option<Authority> {
        self.acme
            .clone()
            .map(|AcmeDirectory(directory)| Authority { directory, root: self.acme_root.clone() })
    }

    pub fn proxies(&self, ports: ProxiedPorts) -> Proxies {
        Proxies {
            trusted: items(&self.trusted_proxies).into(),
            send_header: items(&self.proxy_protocol).contains(&ports),
        }
    }
}
