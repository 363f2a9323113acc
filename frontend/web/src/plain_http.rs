//! The answer to plain HTTP on a port that speaks HTTPS.

use axum::Router;
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, CONNECTION, HOST, LOCATION};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

pub fn routes() -> Router {
    Router::new().fallback(async |request: Request| point_to_https(&request))
}

/// A browser is sent on. A program is refused, or it would go on sending its password in the clear first.
fn point_to_https(request: &Request) -> Response {
    let host = request.headers().get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    let url = host.map(|host| format!("https://{host}{target}"));
    let advice = format!("This port speaks HTTPS only. Use {}\n", url.as_deref().unwrap_or("https://"));
    let mut response = (StatusCode::BAD_REQUEST, [(CONNECTION, "close")], advice).into_response();
    let is_browsing = request.method() == Method::GET && !request.headers().contains_key(AUTHORIZATION);
    if is_browsing && let Some(location) = url.and_then(|url| HeaderValue::try_from(url).ok()) {
        *response.status_mut() = StatusCode::TEMPORARY_REDIRECT;
        response.headers_mut().insert(LOCATION, location);
    }
    response
}
