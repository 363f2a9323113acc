//! TLS 1.3 between servers, with nothing to set up but the cluster key.
//!
//! Whoever has the key derives the same Ed25519 key pair from it. Each side shows the public half as a raw
//! key (RFC 7250) and signs the handshake, so there are no certificates, names or dates to go wrong.

use std::io;
use std::sync::Arc;

use ring::hkdf;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::ring::sign::any_eddsa_type;
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, ServerConfig, SignatureScheme,
};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use crate::names::Secret;

/// The first byte that a TLS client sends, which no command begins with.
pub(super) const HANDSHAKE_BYTE: u8 = 0x16;

const SALT: &[u8] = b"penncloud";
const PURPOSE: &[u8] = b"wire identity 1";
/// PKCS #8 for Ed25519, up to the 32 bytes of the seed (RFC 8410, section 7).
const PKCS8_HEAD: [u8; 16] = [0x30, 0x2e, 2, 1, 0, 0x30, 5, 6, 3, 0x2b, 0x65, 0x70, 4, 0x22, 4, 0x20];
const OTHER_KEY: rustls::Error =
    rustls::Error::InvalidCertificate(CertificateError::ApplicationVerificationFailure);

/// For all TLS in the program.
#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but needs only a C compiler to build")]
pub fn crypto_provider() -> Arc<CryptoProvider> {
    rustls::crypto::ring::default_provider().into()
}

/// Returns once the server has proved that it holds `key`.
pub(super) async fn connect(socket: TcpStream, key: &Secret) -> io::Result<TlsStream<TcpStream>> {
    let identity = Identity::of(key);
    let mut config = ClientConfig::builder_with_provider(crypto_provider())
        .with_protocol_versions(&[&TLS13])
        .expect("ring has TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(identity.clone())
        .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(identity.pair.clone())));
    config.resumption = Resumption::disabled();
    let name = ServerName::from(socket.peer_addr()?.ip());
    TlsConnector::from(Arc::new(config)).connect(name, socket).await
}

/// Accepts only clients that prove that they hold `key`.
pub(super) fn acceptor(key: &Secret) -> TlsAcceptor {
    let identity = Identity::of(key);
    let mut config = ServerConfig::builder_with_provider(crypto_provider())
        .with_protocol_versions(&[&TLS13])
        .expect("ring has TLS 1.3")
        .with_client_cert_verifier(identity.clone())
        .with_cert_resolver(Arc::new(AlwaysResolvesServerRawPublicKeys::new(identity.pair.clone())));
    (config.send_tls13_tickets, config.session_storage) = (0, Arc::new(NoServerSessionStorage {}));
    Arc::new(config).into()
}

/// Whether a handshake failed because the two sides have different cluster keys.
pub(super) fn is_other_key(error: &io::Error) -> bool {
    error.get_ref().and_then(|cause| cause.downcast_ref()) == Some(&OTHER_KEY)
}

/// What this side shows, and expects of the other.
#[derive(Debug)]
struct Identity {
    pair: Arc<CertifiedKey>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Identity {
    fn of(key: &Secret) -> Arc<Self> {
        let (mut seed, secret) =
            ([0; 32], hkdf::Salt::new(hkdf::HKDF_SHA256, SALT).extract(key.expose().as_bytes()));
        (secret.expand(&[PURPOSE], hkdf::HKDF_SHA256).and_then(|output| output.fill(&mut seed)))
            .expect("the seed is as long as a SHA-256 hash");
        let private = any_eddsa_type(&[&PKCS8_HEAD[..], &seed].concat().into()).expect("any seed is a key");
        let public = private.public_key().expect("an Ed25519 key has a public half").to_vec();
        Arc::new(Self {
            pair: Arc::new(CertifiedKey::new(vec![public.into()], private)),
            algorithms: crypto_provider().signature_verification_algorithms,
        })
    }

    fn public(&self) -> &[u8] {
        &self.pair.cert[0]
    }

    fn check_key(&self, shown: &[u8]) -> Result<(), rustls::Error> {
        if shown == self.public() { Ok(()) } else { Err(OTHER_KEY) }
    }
}

/// The part that rustls's two verifier traits have alike.
macro_rules! signature_checks {
    () => {
        fn verify_tls13_signature(
            &self,
            message: &[u8],
            _: &CertificateDer<'_>,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls13_signature_with_raw_key(message, &self.public().into(), signature, &self.algorithms)
        }

        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer<'_>,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Identity {
    fn verify_server_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        self.check_key(shown).map(|()| ServerCertVerified::assertion())
    }

    signature_checks!();
}

impl ClientCertVerifier for Identity {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        shown: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        self.check_key(shown).map(|()| ClientCertVerified::assertion())
    }

    signature_checks!();
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs a handshake in memory between a server with the key `ours`, and a client that trusts it, shows
    /// the public key of `shown` and signs with that of `held`.
    async fn is_let_in(shown: &str, held: &str) -> bool {
        let pair = |key: &str| Identity::of(&Secret::new(key)).pair.clone();
        let claimed = CertifiedKey::new(pair(shown).cert.clone(), pair(held).key.clone());
        let config = ClientConfig::builder_with_provider(crypto_provider())
            .with_protocol_versions(&[&TLS13])
            .unwrap()
            .dangerous()
            .with_custom_certificate_verifier(Identity::of(&Secret::new("ours")))
            .with_client_cert_resolver(Arc::new(AlwaysResolvesClientRawPublicKeys::new(claimed.into())));
        let (near, far) = tokio::io::duplex(1 << 16);
        let connecting = TlsConnector::from(Arc::new(config)).connect("server".try_into().unwrap(), near);
        tokio::join!(connecting, acceptor(&Secret::new("ours")).accept(far)).1.is_ok()
    }

    #[tokio::test]
    async fn a_client_must_hold_the_key_and_not_just_know_its_public_half() {
        assert!(is_let_in("ours", "ours").await);
        assert!(!is_let_in("theirs", "theirs").await);
        assert!(!is_let_in("ours", "theirs").await);
    }
}
