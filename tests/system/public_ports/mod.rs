//! The ports for users: TLS from certificate files, and proxies in front.

mod https;
mod mail;
mod proxies;

use std::io;
use std::path::PathBuf;
use std::sync::Arc;

use penncloud_common::wire::crypto_provider;
use rcgen::{CertifiedKey, KeyPair};
use tempfile::TempDir;
use tokio::io::{AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::harness::{Cluster, Page, Web};

type Identity = CertifiedKey<KeyPair>;

pub fn new_identity() -> Identity {
    rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap()
}

/// A certificate and its key, in the files that the flags name.
pub struct Files {
    folder: TempDir,
    paths: [String; 2],
}

impl Files {
    pub fn of(identity: &Identity) -> Self {
        let folder = TempDir::new().unwrap();
        let paths =
            ["fullchain.pem", "privkey.pem"].map(|name| folder.path().join(name).display().to_string());
        let files = Self { folder, paths };
        files.write(identity);
        files
    }

    pub fn chain(&self) -> PathBuf {
        self.paths[0].clone().into()
    }

    pub fn key(&self) -> PathBuf {
        self.paths[1].clone().into()
    }

    fn write(&self, identity: &Identity) {
        std::fs::write(self.chain(), identity.cert.pem()).unwrap();
        std::fs::write(self.key(), identity.signing_key.serialize_pem()).unwrap();
    }

    pub fn flags(&self) -> [&str; 4] {
        ["--tls-cert", &self.paths[0], "--tls-key", &self.paths[1]]
    }

    fn cluster(&self, more: &[&str]) -> Cluster {
        Cluster::stopped(&[&self.flags(), more].concat())
    }
}

fn web_address(cluster: &Cluster) -> String {
    cluster.endpoints().web.split_once("://").unwrap().1.to_owned()
}

/// Trusts this one certificate.
fn connector(identity: &Identity) -> TlsConnector {
    let mut roots = RootCertStore::empty();
    roots.add(identity.cert.der().clone()).unwrap();
    let config = ClientConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions();
    Arc::new(config.unwrap().with_root_certificates(roots).with_no_client_auth()).into()
}

/// Sends `header` in the clear, and then shakes hands.
async fn connect(address: &str, header: &str, tls: &TlsConnector) -> io::Result<TlsStream<TcpStream>> {
    let mut socket = TcpStream::connect(address).await?;
    socket.write_all(header.as_bytes()).await?;
    tls.connect("localhost".try_into().unwrap(), socket).await
}

/// A browser whose connections are each made by [`connect`].
async fn browser(cluster: &Cluster, header: &str, identity: &Identity) -> Web {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let web = Web::at(&format!("http://{}", listener.local_addr().unwrap()));
    let (address, header, tls) = (web_address(cluster), header.to_owned(), connector(identity));
    tokio::spawn(async move {
        while let Ok((mut plain, _)) = listener.accept().await {
            let mut secured = connect(&address, &header, &tls).await.unwrap();
            tokio::spawn(async move { copy_bidirectional(&mut plain, &mut secured).await });
        }
    });
    web
}

async fn sign_in(web: &Web, password: &str) -> Page {
    web.submit("/sign-in", &[("user", "ada"), ("password", password)]).await
}
