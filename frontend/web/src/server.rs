//! HTTP connections. Their tasks belong to the scope, and a stopping server finishes the requests in hand.

use std::net::SocketAddr;
use std::pin::pin;
use std::time::Duration;

use axum::Router;
use axum::extract::ConnectInfo;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use penncloud_common::scope::Scope;
use penncloud_common::wire::accept_loop;
use tokio::io::AsyncWriteExt;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::timeout;

use crate::observe::Observed;

const MAX_CONNECTIONS: usize = 4096;
/// How long a request's head may take to arrive, and so also how long an idle connection is kept.
const HEAD_TIME: Duration = Duration::from_secs(30);
/// How long a peer may accept none of a response.
#[cfg(target_os = "linux")]
const WRITE_STALL_TIME: Duration = Duration::from_secs(10 * 60);
/// How long the rest of a refused upload is read and dropped.
const LINGER_TIME: Duration = Duration::from_secs(5);

pub fn serve(scope: &Scope, listener: TcpListener, router: Router) {
    let server = scope.clone();
    accept_loop(scope, listener, MAX_CONNECTIONS, move |socket, peer| {
        converse(server.clone(), router.clone(), socket, peer)
    });
}

async fn converse(scope: Scope, router: Router, mut socket: TcpStream, peer: SocketAddr) {
    socket.set_nodelay(true).ok();
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(&socket).set_tcp_user_timeout(Some(WRITE_STALL_TIME)).ok();
    if let Err(error) = answer_requests(&scope, router, &mut socket, peer).await {
        tracing::debug!("an HTTP connection ended early: {error}");
    }
    // Closing with unread bytes resets the connection, and the browser would lose our answer (RFC 9112, 9.6).
    socket.shutdown().await.ok();
    scope.until_stop(timeout(LINGER_TIME, tokio::io::copy(&mut socket, &mut tokio::io::sink()))).await;
}

async fn answer_requests(
    scope: &Scope,
    router: Router,
    socket: &mut TcpStream,
    peer: SocketAddr,
) -> hyper::Result<()> {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: hyper::Request<Incoming>| {
        request.extensions_mut().insert(ConnectInfo(peer));
        Observed::new(&request).answer(scope, router.call(request))
    });
    let mut builder = http1::Builder::new();
    builder.timer(TokioTimer::new()).header_read_timeout(HEAD_TIME);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(socket), service));
    if let Some(ended) = scope.until_stop(connection.as_mut()).await {
        return ended;
    }
    connection.as_mut().graceful_shutdown();
    connection.await
}
