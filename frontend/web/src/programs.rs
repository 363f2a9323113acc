//! What WebDAV and the JSON API share: Basic authentication, and what happens around their handlers.

use std::convert::Infallible;
use std::panic::AssertUnwindSafe;
use std::task::{Context, Poll};

use axum::extract::{ConnectInfo, FromRequestParts, Request};
use axum::http::header::{AUTHORIZATION, CONNECTION, WWW_AUTHENTICATE};
use axum::http::request::Parts;
use axum::http::{HeaderMap, HeaderValue, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::Route;
use base64::prelude::{BASE64_STANDARD, Engine};
use futures_util::FutureExt;
use futures_util::future::BoxFuture;
use hyper::body::Body;
use penncloud_common::Error;
use penncloud_common::model::Profile;
use penncloud_common::names::{Secret, UserName};
use penncloud_common::public::Peer;
use tower_layer::Layer;
use tower_service::Service;

use crate::visit::is_from_elsewhere;
use crate::{App, Caller, PageError, PageResult, safety};

const CHALLENGE: &str = r#"Basic realm="PennCloud", charset="UTF-8""#;

/// Admits a request with a right user name and password (RFC 7617).
pub struct BasicUser {
    /// It may be a second old.
    pub profile: Profile,
    pub caller: Caller,
}

impl BasicUser {
    pub fn name(&self) -> &UserName {
        &self.profile.name
    }
}

impl FromRequestParts<App> for BasicUser {
    type Rejection = PageError;

    async fn from_request_parts(parts: &mut Parts, app: &App) -> PageResult<Self> {
        let ConnectInfo(peer) = parts
            .extensions
            .get::<ConnectInfo<Peer>>()
            .ok_or_else(|| PageError::internal("a request has no peer"))?;
        let caller = Caller::identify(*peer, &parts.headers, &app.config.proxies);
        // Before any challenge, which would make the client send its password in the clear.
        if !caller.may_send_password() {
            return Err(PageError::new(StatusCode::FORBIDDEN, "Passwords are accepted over HTTPS only."));
        }
        // Browsers remember Basic credentials, and add them to requests that other sites make.
        if !parts.method.is_safe() && is_from_elsewhere(&parts.headers) {
            return Err(PageError::new(StatusCode::FORBIDDEN, "Another site cannot change anything here."));
        }
        let refusal = |message| PageError::new(StatusCode::UNAUTHORIZED, message);
        let (user, password) =
            credentials(&parts.headers).ok_or_else(|| refusal("A user name and a password are needed."))?;
        match app.services.authenticate(&user, password, caller.address).await {
            Ok(profile) => Ok(Self { profile, caller }),
            Err(Error::PasswordIncorrect) => Err(refusal("The user name or the password is wrong.")),
            Err(error) => Err(error.into()),
        }
    }
}

fn credentials(headers: &HeaderMap) -> Option<(String, Secret)> {
    let (scheme, encoded) = headers.get(AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    let bytes =
        BASE64_STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    // Older clients ignore the challenge's charset, and send Latin-1.
    let text = String::from_utf8(bytes)
        .unwrap_or_else(|latin| latin.as_bytes().iter().copied().map(char::from).collect());
    let (user, password) = text.split_once(':')?;
    Some((user.to_owned(), Secret::new(password)))
}

/// On a response: the connection can be used again, even after a refusal.
#[derive(Clone)]
pub struct BodyWasRead;

/// The layer around their handlers. It is written out because axum's middleware boxes and clones for each request.
#[derive(Clone)]
pub(crate) struct Attend;

#[derive(Clone)]
pub(crate) struct Attended(Route);

impl Layer<Route> for Attend {
    type Service = Attended;

    fn layer(&self, route: Route) -> Attended {
        Attended(route)
    }
}

impl Service<Request> for Attended {
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request) -> Self::Future {
        let has_body = !request.body().is_end_stream();
        let handling = AssertUnwindSafe(self.0.call(request)).catch_unwind();
        handling
            .map(move |handled| {
                Ok(finish(handled.map_or_else(|_| safety::panicked(), |Ok(response)| response), has_body))
            })
            .boxed()
    }
}

/// A [`PageError`] that no inner layer has worded in its own way leaves as plain text.
fn finish(mut response: Response, has_body: bool) -> Response {
    let has_body = has_body && response.extensions().get::<BodyWasRead>().is_none();
    if let Some(PageError { status, message }) = response.extensions_mut().remove() {
        response = (status, message + "\n").into_response();
    }
    let status = response.status();
    if status == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(CHALLENGE));
    }
    if has_body && (status.is_client_error() || status.is_server_error()) {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}
