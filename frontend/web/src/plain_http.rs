//! The answer to plain HTTP where there is HTTPS.

use axum::Router;
use axum::extract::Request;
use axum::http::header::{AUTHORIZATION, CONNECTION, HOST, LOCATION};
use axum::http::uri::Authority;
use axum::http::{HeaderValue, Method, StatusCode};
use axum::response::{IntoResponse, Response};

const HTTPS_PORT: u16 = 443;

/// HTTPS is on `other_port`, or else on the same.
pub fn routes(other_port: Option<u16>) -> Router {
    Router::new().fallback(async move |request: Request| point_to_https(&request, other_port))
}

/// A browser is sent on. A program is refused, or it would go on sending its password in the clear first.
fn point_to_https(request: &Request, other_port: Option<u16>) -> Response {
    let host = request.headers().get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let target = request.uri().path_and_query().map_or("/", |target| target.as_str());
    let url = host.map(|host| match other_port {
        None => format!("https://{host}{target}"),
        Some(HTTPS_PORT) => format!("https://{}{target}", host.host()),
        Some(port) => format!("https://{}:{port}{target}", host.host()),
    });
    let advice = format!("This port speaks HTTPS only. Use {}\n", url.as_deref().unwrap_or("https://"));
    let mut response = (StatusCode::BAD_REQUEST, [(CONNECTION, "close")], advice).into_response();
    let is_browsing = request.method() == Method::GET && !request.headers().contains_key(AUTHORIZATION);
    if is_browsing && let Some(location) = url.and_then(|url| HeaderValue::try_from(url).ok()) {
        *response.status_mut() = StatusCode::TEMPORARY_REDIRECT;
        response.headers_mut().insert(LOCATION, location);
    }
    response
}
