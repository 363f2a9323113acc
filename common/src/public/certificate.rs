//! The certificate that users see. It follows its files or ACME, and a bad change leaves it as it was.

use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::RwLock;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{InconsistentKeys, ServerConfig};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::folder::replace_file;
use crate::jobs::{self, Job, Next, Waker};
use crate::scope::Scope;
use crate::units::MIB;
use crate::wire::crypto_provider;

/// The files are read and compared, since their times say nothing when a symbolic link is turned.
const CHECK_INTERVAL: Duration = Duration::from_secs(2);
const MAX_FILE_BYTES: u64 = MIB as u64;

/// Both are PEM, and may be the same file.
#[derive(Clone)]
pub struct CertificateFiles {
    /// The server's certificate first, then those that signed it.
    pub chain: PathBuf,
    pub key: PathBuf,
}

#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct CertificateError(String);

/// Clones share the certificate in use, so any number of ports can have it.
#[derive(Clone)]
pub struct Certificate {
    files: Option<Arc<CertificateFiles>>,
    current: Arc<RwLock<Loaded>>,
}

struct Loaded {
    contents: Contents,
    acceptor: TlsAcceptor,
}

#[derive(PartialEq)]
struct Contents {
    chain: Vec<u8>,
    key: Vec<u8>,
}

impl Certificate {
    pub fn load(files: CertificateFiles) -> Result<Self, CertificateError> {
        let loaded = files.parse(files.read()?)?;
        Ok(Self { files: Some(Arc::new(files)), current: Arc::new(RwLock::new(loaded)) })
    }

    /// A self-signed one, to serve with until [`Certificate::take_up`] brings a better.
    pub fn provisional() -> Result<Self, CertificateError> {
        let loaded = parse_issued(&self_signed()?.concat())?;
        Ok(Self { files: None, current: Arc::new(RwLock::new(loaded)) })
    }

    /// Makes a self-signed one unless the files are there, so that a client can be told to trust it for good.
    pub fn load_or_make(files: CertificateFiles) -> Result<Self, CertificateError> {
        if !files.chain.exists() {
            let [chain, key] = self_signed()?;
            for (path, pem) in [(&files.key, key), (&files.chain, chain)] {
                replace_file(path, pem.as_bytes())
                    .map_err(|error| fault(path, &format!("cannot be written: {error}")))?;
            }
        }
        Self::load(files)
    }

    /// `pem` has the chain and the key.
    pub fn take_up(&self, pem: &str) -> Result<(), CertificateError> {
        if self.current.read().contents.chain != pem.as_bytes() {
            *self.current.write() = parse_issued(pem)?;
            tracing::info!("now using a new certificate");
        }
        Ok(())
    }

    /// Takes up changes to the files until the scope stops. Open connections are not disturbed.
    pub fn follow_files(&self, scope: &Scope) {
        if let Some(files) = self.files.clone() {
            let renewal = Renewal { scope: scope.clone(), certificate: self.clone(), files, fault: None };
            jobs::spawn(scope, renewal, Waker::default());
        }
    }

    /// The server's side of a handshake. The caller bounds its time.
    pub async fn accept<S: AsyncRead + AsyncWrite + Unpin>(&self, stream: S) -> io::Result<TlsStream<S>> {
        let acceptor = self.current.read().acceptor.clone();
        acceptor.accept(stream).await
    }

    fn reload(&self, files: &CertificateFiles) -> Result<(), CertificateError> {
        let contents = files.read()?;
        if contents != self.current.read().contents {
            let loaded = files.parse(contents)?;
            *self.current.write() = loaded;
            tracing::info!("now using the new certificate in {}", files.chain.display());
        }
        Ok(())
    }
}

impl CertificateFiles {
    fn read(&self) -> Result<Contents, CertificateError> {
        Ok(Contents { chain: read_file(&self.chain)?, key: read_file(&self.key)? })
    }

    fn parse(&self, contents: Contents) -> Result<Loaded, CertificateError> {
        let provider = crypto_provider();
        let chain = parse_chain(&contents.chain).map_err(|cause| fault(&self.chain, cause))?;
        let key = parse_key(&contents.key).map_err(|cause| fault(&self.key, cause))?;
        let key = provider.key_provider.load_private_key(key).map_err(|_| {
            fault(
                &self.key,
                "holds a key that is not RSA of 2048 to 4096 bits, ECDSA P-256 or P-384, or Ed25519",
            )
        })?;
        let certified = CertifiedKey::new(chain, key);
        certified.keys_match().map_err(|error| match error {
            rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch) => fault(
                &self.key,
                &format!("is not the key of the first certificate in {}", self.chain.display()),
            ),
            error => fault(&self.chain, &format!("does not begin with an X.509 v3 certificate: {error}")),
        })?;
        let config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("ring has ciphers for the default versions")
            .with_no_client_auth()
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(certified)));
        Ok(Loaded { contents, acceptor: Arc::new(config).into() })
    }
}

/// For this machine: the certificate and its key, in PEM.
fn self_signed() -> Result<[String; 2], CertificateError> {
    let made = rcgen::generate_simple_self_signed(["localhost", "127.0.0.1", "::1"].map(String::from))
        .map_err(|error| CertificateError(error.to_string()))?;
    Ok([made.cert.pem(), made.signing_key.serialize_pem()])
}

fn parse_issued(pem: &str) -> Result<Loaded, CertificateError> {
    let names = CertificateFiles { chain: "the issued certificate".into(), key: "the issued key".into() };
    names.parse(Contents { chain: pem.into(), key: pem.into() })
}

fn fault(file: &Path, cause: &str) -> CertificateError {
    CertificateError(format!("{} {cause}", file.display()))
}

fn read_file(path: &Path) -> Result<Vec<u8>, CertificateError> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES).read_to_end(&mut bytes))
        .map_err(|error| fault(path, &format!("cannot be read: {error}")))?;
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

// The library's errors quote the text, which may be a key.
const DAMAGED: &str = "is damaged or cut short";

fn parse_chain(text: &[u8]) -> Result<Vec<CertificateDer<'static>>, &'static str> {
    let chain = CertificateDer::pem_slice_iter(text).collect::<Result<Vec<_>, _>>().map_err(|_| DAMAGED)?;
    if chain.is_empty() {
        Err("holds no certificate in PEM, which begins with BEGIN CERTIFICATE")
    } else {
        Ok(chain)
    }
}

fn parse_key(text: &[u8]) -> Result<PrivateKeyDer<'static>, &'static str> {
    PrivateKeyDer::from_pem_slice(text).map_err(|error| match error {
        _ if String::from_utf8_lossy(text).contains("ENCRYPTED") => {
            "needs a passphrase; `openssl pkey` writes the key without one"
        }
        pem::Error::NoItemsFound => "holds no private key in PEM",
        _ => DAMAGED,
    })
}

struct Renewal {
    scope: Scope,
    certificate: Certificate,
    files: Arc<CertificateFiles>,
    /// Why the files are not in use. It is logged once, and not at each check.
    fault: Option<String>,
}

impl Job for Renewal {
    const NAME: &'static str = "certificate";

    async fn step(&mut self) -> crate::Result<Next> {
        let (certificate, files) = (self.certificate.clone(), self.files.clone());
        let fault = match self.scope.spawn_blocking(move || certificate.reload(&files)).await {
            Ok(reloaded) => reloaded.err().map(|error| error.to_string()),
            Err(error) => Some(error.to_string()),
        };
        let is_news = fault != self.fault;
        self.fault = fault;
        if is_news && self.fault.is_some() {
            tracing::warn!("{}", self.report());
        }
        Ok(Next::After(CHECK_INTERVAL))
    }

    fn report(&self) -> String {
        match &self.fault {
            Some(fault) => format!("keeping the old certificate: {fault}"),
            None => format!("using {}", self.files.chain.display()),
        }
    }
}
