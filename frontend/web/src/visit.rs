//! What is known about one request, and what happens around every handler: requests from other sites
//! are refused, failures become pages, and cookies are kept in order.

use std::sync::{Arc, OnceLock};

use axum::extract::{ConnectInfo, FromRequestParts, Request, State};
use axum::http::header::{ACCEPT, CONNECTION};
use axum::http::request::Parts;
use axum::http::{Extensions, HeaderMap, HeaderValue, Method, StatusCode, Uri};
use axum::middleware::Next;
use axum::response::{IntoResponse, Redirect, Response};
use penncloud_common::Error;
use penncloud_common::model::Profile;
use penncloud_common::names::Secret;
use penncloud_common::public::Peer;
use sha2::{Digest, Sha256};

use crate::shell::IsPage;
use crate::{App, Caller, Notice, PageError, PageResult, Section, Shell, account, cookies};

#[derive(Clone)]
pub struct Visit(Arc<Facts>);

struct Facts {
    caller: Caller,
    session: Option<Secret>,
    visitor: Option<Secret>,
    /// Made when someone with neither cookie is shown a form.
    new_visitor: OnceLock<Secret>,
    notice: Option<Notice>,
    zone: Option<String>,
    /// Who holds the session, once the master has been asked.
    profile: OnceLock<Option<Profile>>,
}

impl Visit {
    fn new(caller: Caller, headers: &HeaderMap) -> Self {
        Self(Arc::new(Facts {
            caller,
            session: cookies::SESSION.read(headers).map(Secret::new),
            visitor: cookies::VISITOR.read(headers).map(Secret::new),
            new_visitor: OnceLock::new(),
            notice: Notice::read(headers),
            zone: cookies::ZONE.read(headers),
            profile: OnceLock::new(),
        }))
    }

    pub fn of(extensions: &Extensions) -> PageResult<Self> {
        extensions.get().cloned().ok_or_else(|| PageError::internal("a page is routed outside `attend`"))
    }

    pub fn caller(&self) -> Caller {
        self.0.caller
    }

    pub fn session(&self) -> Option<&Secret> {
        self.0.session.as_ref()
    }

    pub fn zone_name(&self) -> Option<&str> {
        self.0.zone.as_deref()
    }

    pub async fn profile(&self, app: &App) -> PageResult<Option<Profile>> {
        let Some(session) = self.session() else { return Ok(None) };
        if let Some(known) = self.0.profile.get() {
            return Ok(known.clone());
        }
        let profile = match app.services.accounts().identify(session.clone()).await {
            Err(Error::BadRequest(_)) => None,
            identified => identified?,
        };
        Ok(self.0.profile.get_or_init(|| profile).clone())
    }

    pub fn shell(&self, section: Option<Section>, title: String) -> Shell {
        let key = self.csrf_key().unwrap_or_else(|| self.0.new_visitor.get_or_init(Secret::generate));
        let profile = self.0.profile.get().cloned().flatten();
        Shell { title, section, profile, csrf: csrf_token(key), notice: self.0.notice.clone() }
    }

    pub fn check_csrf(&self, token: &str) -> PageResult<()> {
        match self.csrf_key() {
            Some(key) if Secret::new(csrf_token(key)) == Secret::new(token) => Ok(()),
            _ => Err(PageError::stale_form()),
        }
    }

    fn csrf_key(&self) -> Option<&Secret> {
        self.session().or(self.0.visitor.as_ref())
    }

    fn update_cookies(&self, response: &mut Response) {
        if let Some(visitor) = self.0.new_visitor.get() {
            cookies::VISITOR.set(response, visitor.expose());
        }
        if self.0.notice.is_some() && response.extensions().get::<IsPage>().is_some() {
            cookies::NOTICE.clear(response);
        }
        if self.0.caller.has_tls {
            cookies::make_secure(response);
        }
    }
}

/// Derived from a cookie that no other site can read, so any frontend can check it with no shared state.
fn csrf_token(key: &Secret) -> String {
    hex::encode(Sha256::new().chain_update("penncloud csrf\n").chain_update(key.expose()).finalize())
}

impl FromRequestParts<App> for Visit {
    type Rejection = PageError;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> PageResult<Self> {
        Self::of(&parts.extensions)
    }
}

pub async fn attend(
    State(app): State<App>,
    ConnectInfo(peer): ConnectInfo<Peer>,
    mut request: Request,
    next: Next,
) -> Response {
    let headers = request.headers();
    let visit = Visit::new(Caller::identify(peer, headers, &app.config.proxies), headers);
    let wants_json = headers.get(ACCEPT).is_some_and(|accept| accept == "application/json");
    let return_to = (request.method() == Method::GET).then(|| request.uri().clone());
    let is_change = !request.method().is_safe();
    let mut response = if is_change && is_from_elsewhere(request.headers()) {
        PageError::stale_form().into_response()
    } else {
        request.extensions_mut().insert(visit.clone());
        next.run(request).await
    };
    let is_refused = response.status().is_client_error() || response.status().is_server_error();
    if let Some(error) = PageError::take_from(&mut response) {
        response = if wants_json { error.into_json() } else { explain(&app, &visit, error, return_to).await };
    }
    visit.update_cookies(&mut response);
    if is_change && is_refused {
        // Its body may be unread, which ends the connection. Unwarned, the client would send more on it.
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

/// A second defence beside the token, for browsers that say where a request began.
pub fn is_from_elsewhere(headers: &HeaderMap) -> bool {
    headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin" && site != "none")
}

async fn explain(app: &App, visit: &Visit, error: PageError, return_to: Option<Uri>) -> Response {
    if error.status == StatusCode::UNAUTHORIZED {
        let next = return_to.as_ref().and_then(Uri::path_and_query).map_or("/", |next| next.as_str());
        return Redirect::to(&account::sign_in_url(next)).into_response();
    }
    if error.status.is_client_error() {
        // Only so that the page has its top bar.
        visit.profile(app).await.ok();
    }
    let shell = visit.shell(None, error.heading().to_owned());
    error.into_page(shell)
}
