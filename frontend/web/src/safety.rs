//! What holds for every response, unless its handler has set a header of the same name.

use std::any::Any;

use axum::http::{HeaderName, HeaderValue};
use axum::response::{IntoResponse, Response};
use tower_http::catch_panic::CatchPanicLayer;

use crate::PageError;
use crate::drive::LINK_PREFIX;

static HEADERS: [(HeaderName, HeaderValue); 6] = [
    header(
        "content-security-policy",
        "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'",
    ),
    header("x-content-type-options", "nosniff"),
    // Addresses hold file names.
    header("referrer-policy", "same-origin"),
    header("cross-origin-opener-policy", "same-origin"),
    header("cross-origin-resource-policy", "same-origin"),
    header("cache-control", "no-store"),
];

/// A link's address is its secret.
static LINK_HEADERS: [(HeaderName, HeaderValue); 2] =
    [header("referrer-policy", "no-referrer"), header("x-robots-tag", "noindex, nofollow")];

const fn header(name: &'static str, value: &'static str) -> (HeaderName, HeaderValue) {
    (HeaderName::from_static(name), HeaderValue::from_static(value))
}

/// The headers for the response to a request for `path`.
pub fn headers_for(path: &str) -> impl Iterator<Item = &'static (HeaderName, HeaderValue)> + use<> {
    let for_links = if path.starts_with(LINK_PREFIX) { &LINK_HEADERS[..] } else { &[] };
    for_links.iter().chain(&HEADERS)
}

pub fn panicked() -> Response {
    PageError::internal("its handler panicked").into_response()
}

type PanicHandler = fn(Box<dyn Any + Send>) -> Response;

pub fn catch_panics() -> CatchPanicLayer<PanicHandler> {
    CatchPanicLayer::custom(|_| panicked())
}
