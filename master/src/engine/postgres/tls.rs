//! libpq's `sslmode` and `sslrootcert`, on rustls.

use std::sync::Arc;

use penncloud_common::wire::crypto_provider;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres::config::SslMode;
use tokio_postgres_rustls::MakeRustlsConnect;

/// As a value of `sslrootcert`: the authorities that this machine trusts.
const SYSTEM_ROOTS: &str = "system";

#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
enum Checks {
    None,
    Issuer,
    IssuerAndName,
}

pub fn connector(mode: Option<&str>, roots: Option<&str>) -> Result<(SslMode, MakeRustlsConnect), String> {
    let implied = match roots {
        None => Checks::None,
        Some(SYSTEM_ROOTS) => Checks::IssuerAndName,
        Some(_) => Checks::Issuer,
    };
    let (mode, checks) = match mode {
        Some("disable") => (SslMode::Disable, Checks::None),
        // Whoever names an authority does not mean to go without TLS.
        None if roots.is_some() => (SslMode::Require, implied),
        None | Some("allow" | "prefer") => (SslMode::Prefer, implied),
        Some("require") => (SslMode::Require, implied),
        Some("verify-ca") if implied == Checks::Issuer => (SslMode::Require, Checks::Issuer),
        Some("verify-ca" | "verify-full") => (SslMode::Require, Checks::IssuerAndName),
        Some(_) => return Err("sslmode is disable, prefer, require, verify-ca or verify-full".into()),
    };
    let trusted = match roots.filter(|&roots| roots != SYSTEM_ROOTS) {
        _ if checks == Checks::None => Vec::new(),
        Some(path) => read_certificates(path)?,
        None => rustls_native_certs::load_native_certs().certs,
    };
    let (provider, mut roots) = (crypto_provider(), RootCertStore::empty());
    roots.add_parsable_certificates(trusted.iter().cloned());
    let verifier =
        Verifier { checks, trusted, roots, algorithms: provider.signature_verification_algorithms };
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .map_err(|error| error.to_string())?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier))
        .with_no_client_auth();
    Ok((mode, MakeRustlsConnect::new(config)))
}

fn read_certificates(path: &str) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>) {
        Ok(certificates) if certificates.is_empty() => Err(format!("{path} has no certificate in PEM")),
        read => read.map_err(|cause| format!("cannot read {path}: {cause}")),
    }
}

#[derive(Debug)]
struct Verifier {
    checks: Checks,
    trusted: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let parsed = ParsedCertificate::try_from(certificate)?;
        // A self-signed certificate is commonly given as its own authority, which webpki would refuse.
        let is_trusted_itself = self.trusted.iter().any(|trusted| trusted[..] == certificate[..]);
        if self.checks >= Checks::Issuer && !is_trusted_itself {
            let algorithms = self.algorithms.all;
            verify_server_cert_signed_by_trust_anchor(&parsed, &self.roots, intermediates, now, algorithms)?;
        }
        if self.checks == Checks::IssuerAndName {
            verify_server_name(&parsed, name)?;
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
