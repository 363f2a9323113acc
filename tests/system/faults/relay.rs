//! A proxy for HTTP in front of one frontend, in which a test can plant a bug.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, Method, StatusCode};
use bytes::Bytes;
use tokio::net::TcpListener;

use super::run::stage::Door;

#[derive(Clone, Copy, PartialEq)]
pub enum Bug {
    /// It acknowledges a file's new content, and passes nothing on.
    DropsWrites,
    /// It answers a read of a file as it did the first time.
    ServesStaleReads,
    /// It acknowledges a message's deletion, and passes nothing on.
    DropsMailDeletions,
}

type Reply = (StatusCode, HeaderMap, Bytes);

struct Relay {
    frontend: Door,
    bug: Option<Bug>,
    first_replies: Mutex<HashMap<String, Reply>>,
}

/// Serves until the test ends.
pub async fn in_front_of(frontend: Door, bug: Option<Bug>) -> Door {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let web = format!("http://{}", listener.local_addr().unwrap());
    let door = Door { web, ..frontend.clone() };
    let relay = Arc::new(Relay { frontend, bug, first_replies: Mutex::default() });
    tokio::spawn(axum::serve(listener, axum::Router::new().fallback(answer).with_state(relay)).into_future());
    door
}

async fn answer(State(relay): State<Arc<Relay>>, request: Request) -> Reply {
    let bare = |status| (status, HeaderMap::new(), Bytes::new());
    let (head, body) = request.into_parts();
    let Ok(body) = axum::body::to_bytes(body, usize::MAX).await else { return bare(StatusCode::BAD_REQUEST) };
    let (method, url) = (head.method, format!("{}{}", relay.frontend.web, head.uri));
    let forwarding = async {
        let request = relay.frontend.http.request(method.clone(), &url).headers(head.headers).body(body);
        let response = request.send().await.ok()?;
        Some((response.status(), response.headers().clone(), response.bytes().await.ok()?))
    };
    let reply = async { forwarding.await.unwrap_or_else(|| bare(StatusCode::BAD_GATEWAY)) };
    match relay.bug {
        Some(Bug::DropsWrites) if method == Method::PUT => bare(StatusCode::OK),
        Some(Bug::DropsMailDeletions) if method == Method::DELETE && url.contains("/mail/") => {
            bare(StatusCode::NO_CONTENT)
        }
        Some(Bug::ServesStaleReads) if method == Method::GET && url.contains("/file-") => {
            let fresh = reply.await;
            relay.first_replies.lock().unwrap().entry(url.clone()).or_insert(fresh).clone()
        }
        _ => reply.await,
    }
}
