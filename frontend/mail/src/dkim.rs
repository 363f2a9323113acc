//! Signing what leaves (RFC 6376). Each domain has one RSA key, made when it is first needed.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use mail_auth::common::crypto::{RsaKey, Sha256};
use mail_auth::common::headers::HeaderWriter;
use mail_auth::dkim::generate::DkimKeyPair;
use mail_auth::dkim::{Canonicalization, DkimSigner};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use penncloud_services::Services;
use rustls::pki_types::PrivateKeyDer;
use serde::{Deserialize, Serialize};
use tokio::sync::Mutex;
use tokio::task::spawn_blocking;

const KEY_BITS: usize = 2048;
/// What makes a PKCS #1 public key of that size a SubjectPublicKeyInfo, which is what verifiers expect.
const PUBLIC_KEY_PREFIX: &[u8] =
    b"\x30\x82\x01\x22\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x01\x05\x00\x03\x82\x01\x0f\x00";
/// Those that a message lacks are signed as absent, so that none can be added.
const SIGNED_FIELDS: [&str; 13] = [
    "From",
    "Sender",
    "Reply-To",
    "To",
    "Cc",
    "Subject",
    "Date",
    "Message-ID",
    "In-Reply-To",
    "References",
    "MIME-Version",
    "Content-Type",
    "Content-Transfer-Encoding",
];

pub struct Keys {
    services: Services,
    /// Held while one is made, which takes a core for a moment.
    making: Mutex<()>,
}

/// Both halves are DER in base64.
#[derive(Serialize, Deserialize)]
pub struct Key {
    pub domain: String,
    pub selector: String,
    private: String,
    pub public: String,
}

impl Keys {
    pub fn new(services: Services) -> Self {
        Self { services, making: Mutex::new(()) }
    }

    pub async fn of(&self, domain: &str) -> Result<Key> {
        let name = format!("dkim {domain}");
        if let Some(key) = self.services.secret(&name).await? {
            return Ok(key);
        }
        let _turn = self.making.lock().await;
        if let Some(key) = self.services.secret(&name).await? {
            return Ok(key);
        }
        let pair =
            spawn_blocking(|| DkimKeyPair::generate_rsa(KEY_BITS)).await.map_err(failed)?.map_err(failed)?;
        let key = Key {
            domain: domain.to_owned(),
            selector: Time::now().timestamp().strftime("pc%Y%m%d").to_string(),
            private: STANDARD.encode(pair.private_key()),
            public: STANDARD.encode([PUBLIC_KEY_PREFIX, pair.public_key()].concat()),
        };
        // If another frontend was quicker, its key is the one.
        self.services.swap_secret(&name, None, &key).await?.ok_or_else(|| failed("its key has gone"))
    }
}

impl Key {
    /// The field to put before `message`, whose lines end in CRLF.
    pub fn signature(&self, message: &[u8]) -> Result<String> {
        let private = PrivateKeyDer::Pkcs1(STANDARD.decode(&self.private).map_err(failed)?.into());
        let signer = DkimSigner::from_key(RsaKey::<Sha256>::from_key_der(private).map_err(failed)?)
            .domain(&self.domain)
            .selector(&self.selector)
            .headers(SIGNED_FIELDS)
            .header_canonicalization(Canonicalization::Relaxed)
            .body_canonicalization(Canonicalization::Relaxed);
        match signer.sign(without_blank_end(message)) {
            Ok(signature) => Ok(signature.to_header()),
            // Only what a rule forwards can be without a header.
            Err(mail_auth::Error::NoHeadersFound) => Ok(String::new()),
            Err(error) => Err(failed(error)),
        }
    }
}

/// A relaxed hash is to leave out lines of white space at the end of the body (section 3.4.4), and mail-auth's
/// does not. This gives the same hash as the whole message should.
pub fn without_blank_end(message: &[u8]) -> &[u8] {
    let Some(body) = memchr::memmem::find(message, b"\r\n\r\n").map(|at| at + 4) else { return message };
    let last = message[body..].iter().rposition(|byte| !b" \t\r\n".contains(byte));
    &message[..last.map_or(body, |last| body + last + 1)]
}

fn failed(cause: impl std::fmt::Display) -> Error {
    Error::unavailable(format!("cannot sign mail: {cause}"))
}
