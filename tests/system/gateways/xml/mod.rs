//! The XML gateway.

mod accounts;
mod files;
mod table;

use std::sync::Arc;

use penncloud_common::wire::crypto_provider;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::{ClientConfig, RootCertStore};

use crate::harness::{ADMIN_PASSWORD, Cluster, PASSWORD, PATIENCE};

#[derive(Clone)]
pub struct Xml {
    pub address: String,
    tls: TlsConnector,
    session: String,
}

impl Xml {
    /// It trusts the certificate in the data folder.
    pub fn new(cluster: &Cluster) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add(CertificateDer::from_pem_file(cluster.data().join("xml-gateway.crt")).unwrap()).unwrap();
        let config =
            ClientConfig::builder_with_provider(crypto_provider()).with_safe_default_protocol_versions();
        let tls = Arc::new(config.unwrap().with_root_certificates(roots).with_no_client_auth()).into();
        Self { address: cluster.endpoints().xml, tls, session: String::new() }
    }

    async fn admin(cluster: &Cluster) -> Self {
        Self::new(cluster).logged_in("admin", ADMIN_PASSWORD).await
    }

    /// Makes ann one.
    pub async fn storage_user(cluster: &Cluster) -> Self {
        Self::admin(cluster).await.expect(&[("mua u=ann", "")]).await;
        Self::new(cluster).logged_in("ann", PASSWORD).await
    }

    pub async fn logged_in(&self, user: &str, password: &str) -> Self {
        let session = self.ask(&format!("<v><u>{user}</u><p>{password}</p></v>")).await;
        assert!(session.len() >= 32 && session.bytes().all(|digit| digit.is_ascii_hexdigit()), "{session}");
        Self { session, ..self.clone() }
    }

    async fn connect(&self) -> TlsStream<TcpStream> {
        let socket = TcpStream::connect(&self.address).await.unwrap();
        self.tls.connect("127.0.0.1".try_into().unwrap(), socket).await.unwrap()
    }

    /// All that comes until close_notify.
    async fn raw(&self, bytes: &[u8], hangs_up: bool) -> String {
        let (mut stream, mut reply) = (self.connect().await, String::new());
        stream.write_all(bytes).await.unwrap();
        if hangs_up { stream.shutdown().await } else { stream.flush().await }.unwrap();
        timeout(PATIENCE, stream.read_to_string(&mut reply)).await.unwrap().unwrap();
        reply
    }

    /// `fw p=a b=0` stands for `<fw><si>…</si><p>a</p><b>0</b></fw>`. In real XML, `$` is the session id.
    /// The result is what `<ok>` holds, with `b64:` before it if so, or else `!` and the code.
    pub async fn ask(&self, request: &str) -> String {
        let request = if request.starts_with('<') {
            request.replace('$', &self.session)
        } else {
            let (root, arguments) = request.split_once(' ').unwrap_or((request, ""));
            let arguments = arguments.split(' ').filter_map(|argument| argument.split_once('='));
            let children: String =
                arguments.map(|(name, value)| format!("<{name}>{value}</{name}>")).collect();
            format!("<{root}>{children}<si>{}</si></{root}>", self.session)
        };
        let reply = self.raw(format!("{request}\n").as_bytes(), false).await;
        let document =
            roxmltree::Document::parse(&reply).unwrap_or_else(|error| panic!("{error}: {reply:.300}"));
        match (reply.strip_suffix("</ok>\n"), document.root_element().attribute("c")) {
            (Some(start), None) => start.replacen("<ok>", "", 1).replacen(r#"<ok b64="true">"#, "b64:", 1),
            (None, Some(code)) if reply.ends_with("</err>\n") => format!("!{code}"),
            _ => panic!("{reply:.300}"),
        }
    }

    pub async fn expect(&self, dialogue: &[(&str, &str)]) {
        for (request, reply) in dialogue {
            assert_eq!(self.ask(request).await, *reply, "in reply to {request:.200}");
        }
    }
}
