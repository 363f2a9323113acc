//! Carries the clients' plain HTTP to the proxy in TLS, which their HTTP library is built without.

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use penncloud_common::wire::crypto_provider;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, ServerName};
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::run::stage::CONNECT_TIME;

/// Returns the loopback address of its near end. `certificate` is for `localhost`, in PEM.
pub async fn open(far_end: SocketAddr, certificate: &str) -> Result<SocketAddr> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(certificate.as_bytes())?)?;
    let config = ClientConfig::builder_with_provider(crypto_provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    let (tls, listener) = (TlsConnector::from(Arc::new(config)), TcpListener::bind("127.0.0.1:0").await?);
    let near_end = listener.local_addr()?;
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            tokio::spawn(carry(client, far_end, tls.clone()));
        }
    });
    Ok(near_end)
}

/// The client learns of a failure when its connection closes.
async fn carry(mut client: TcpStream, far_end: SocketAddr, tls: TlsConnector) -> Result<()> {
    let server = timeout(CONNECT_TIME, TcpStream::connect(far_end)).await??;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    let mut server = tls.connect(ServerName::try_from("localhost")?, server).await?;
    tokio::io::copy_bidirectional(&mut client, &mut server).await?;
    Ok(())
}
