//! HTTP and HTTPS connections. Their tasks belong to the scope, and a stopping server finishes the requests in hand.

use std::io::{self, ErrorKind};
use std::net::IpAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use futures_util::TryFutureExt;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use penncloud_common::public::Peer;
use penncloud_common::scope::Scope;
use penncloud_common::wire::accept_loop;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::observe::Observed;
use crate::{Config, safety};

const MAX_CONNECTIONS: usize = 4096;
/// How long a request's head may take to arrive, and so also how long an idle connection is kept.
const HEAD_TIME: Duration = Duration::from_secs(30);
/// How long a peer may accept none of a response.
#[cfg(target_os = "linux")]
const WRITE_STALL_TIME: Duration = Duration::from_secs(10 * 60);
/// How long the rest of a refused upload is read and dropped.
const LINGER_TIME: Duration = Duration::from_secs(5);
/// The first byte of a TLS handshake, with which no HTTP method begins.
const TLS_HANDSHAKE: u8 = 0x16;

/// Where there is a certificate, `without_tls` answers those who do not use it.
pub fn serve(scope: &Scope, listener: TcpListener, config: Arc<Config>, router: Router, without_tls: Router) {
    let server = Arc::new(Server { scope: scope.clone(), config, router, without_tls });
    accept_loop(scope, listener, MAX_CONNECTIONS, move |socket, from| {
        let server = server.clone();
        async move {
            if let Err(error) = server.attend(socket, from.ip()).await {
                tracing::debug!("an HTTP connection ended early: {error}");
            }
        }
    });
}

struct Server {
    scope: Scope,
    config: Arc<Config>,
    router: Router,
    without_tls: Router,
}

impl Server {
    async fn attend(&self, mut socket: TcpStream, from: IpAddr) -> io::Result<()> {
        socket.set_nodelay(true).ok();
        #[cfg(target_os = "linux")]
        socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(WRITE_STALL_TIME)).ok();
        let Some(peer) = self.in_time(self.config.proxies.identify(&mut socket, from)).await? else {
            return Ok(());
        };
        let Some(certificate) = &self.config.certificate else {
            return self.converse(self.router.clone(), socket, peer).await;
        };
        let mut first = [0];
        self.in_time(socket.peek(&mut first)).await??;
        if first != [TLS_HANDSHAKE] {
            return self.converse(self.without_tls.clone(), socket, peer).await;
        }
        // Boxed, so that a plain connection's task need not have room for the state of TLS.
        Box::pin(async {
            let stream = self.in_time(certificate.accept(socket)).await??;
            self.converse(self.router.clone(), stream, Peer { has_tls: true, ..peer }).await
        })
        .await
    }

    /// For the steps before the first request, for which a stopping server does not wait.
    async fn in_time<T>(&self, step: impl Future<Output = T>) -> io::Result<T> {
        Ok(self.scope.until_stop(timeout(HEAD_TIME, step)).await.ok_or(ErrorKind::ConnectionAborted)??)
    }

    async fn converse(
        &self,
        router: Router,
        mut stream: impl AsyncRead + AsyncWrite + Unpin,
        peer: Peer,
    ) -> io::Result<()> {
        let ended = answer_requests(&self.scope, router, &mut stream, peer).await;
        // Closing with unread bytes resets the connection, and the browser would lose our answer (RFC 9112, 9.6).
        timeout(LINGER_TIME, stream.shutdown()).await.ok();
        self.scope
            .until_stop(timeout(LINGER_TIME, tokio::io::copy(&mut stream, &mut tokio::io::sink())))
            .await;
        ended.map_err(io::Error::other)
    }
}

async fn answer_requests(
    scope: &Scope,
    router: Router,
    stream: &mut (impl AsyncRead + AsyncWrite + Unpin),
    peer: Peer,
) -> hyper::Result<()> {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        let (observed, usual) = (Observed::new(&request), safety::headers_for(request.uri().path()));
        let handling = router.call(request).map_ok(|mut response| {
            for (name, value) in usual {
                response.headers_mut().entry(name).or_insert_with(|| value.clone());
            }
            response
        });
        observed.answer(scope, handling)
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    if let Some(ended) = scope.until_stop(connection.as_mut()).await {
        return ended;
    }
    connection.as_mut().graceful_shutdown();
    connection.await
}
