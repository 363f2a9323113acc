//! The answer to a certificate authority's challenge (RFC 8555, section 8.3).

use axum::Router;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::routing::get;

use crate::App;

pub fn routes() -> Router<App> {
    Router::new().route("/.well-known/acme-challenge/{token}", get(answer))
}

async fn answer(State(app): State<App>, Path(token): Path<String>) -> Result<String, StatusCode> {
    app.services
        .acme_answer(&token)
        .await
        .map_err(|_| StatusCode::SERVICE_UNAVAILABLE)?
        .ok_or(StatusCode::NOT_FOUND)
}
