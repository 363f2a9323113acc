//! The routes for load balancers and scrapers: `/healthz`, `/readyz` and `/metrics`.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{FromRequestParts, State};
use axum::http::StatusCode;
use axum::http::header::{AUTHORIZATION, CONTENT_TYPE};
use axum::http::request::Parts;
use axum::response::IntoResponse;
use axum::routing::get;
use axum::{Extension, Router};
use futures_util::FutureExt;
use futures_util::future::select_ok;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands;
use penncloud_common::names::Secret;
use penncloud_web::{App, BasicUser, PageError, PageResult};

use crate::console::Console;
use crate::metrics::{MEDIA_TYPE, Scraper};

/// Probes commonly give up after a second.
const READY_TIME: Duration = Duration::from_millis(800);

struct Monitored {
    console: Console,
    scraper: Scraper,
    token: Option<Secret>,
}

/// `token` opens the metrics, as an admin's password does.
pub fn monitor_routes(cluster: Cluster, token: Option<Secret>) -> Router<App> {
    Router::new()
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(readiness))
        .route("/metrics", get(metrics))
        .layer(Extension(Arc::new(Monitored {
            console: Console(cluster),
            scraper: Scraper::default(),
            token,
        })))
}

async fn readiness(Extension(monitored): Extension<Arc<Monitored>>) -> (StatusCode, &'static str) {
    let (cluster, state) = (&monitored.console.0, commands::State { detail: true });
    let asking = cluster.masters().iter().map(|master| cluster.client().call(master, &state).boxed());
    match tokio::time::timeout(READY_TIME, select_ok(asking)).await {
        Ok(Ok(_)) => (StatusCode::OK, "ready\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
    }
}

async fn metrics(
    State(app): State<App>,
    Extension(monitored): Extension<Arc<Monitored>>,
    mut request: Parts,
) -> PageResult {
    let has_token = monitored.token.is_some() && bearer_token(&request) == monitored.token;
    if !has_token && !BasicUser::from_request_parts(&mut request, &app).await?.profile.is_admin {
        return Err(PageError::new(StatusCode::FORBIDDEN, "Only an administrator can read the metrics."));
    }
    Ok(([(CONTENT_TYPE, MEDIA_TYPE)], monitored.scraper.scrape(&monitored.console).await).into_response())
}

fn bearer_token(request: &Parts) -> Option<Secret> {
    let (scheme, token) = request.headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Secret::new(token.trim()))
}
