//! What a mail app must be told: for people on a page, and for Thunderbird and its like as a file.

use askama::Template;
use axum::Router;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::http::header::{CONTENT_TYPE, HOST};
use axum::http::uri::Authority;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use penncloud_common::names::Path;

use super::sidebar::Sidebar;
use crate::{App, Page, PageResult, Section, Shell, User};

/// The ports as users reach them.
#[derive(Clone, Copy)]
pub struct AppAccess {
    pub imap_port: u16,
    pub smtp_port: u16,
    /// From the first byte.
    pub has_tls: bool,
}

#[derive(Template)]
#[template(path = "mail/settings/apps.html")]
struct AppsPage {
    shell: Shell,
    sidebar: Sidebar,
    address: String,
    host: String,
    access: AppAccess,
}

#[derive(Template)]
#[template(path = "mail/autoconfig.xml")]
struct Autoconfig {
    domains: Vec<String>,
    host: String,
    access: AppAccess,
}

impl AppsPage {
    fn servers(&self) -> [(&str, &str, u16); 2] {
        [
            ("imap", "Incoming mail (IMAP)", self.access.imap_port),
            ("smtp", "Outgoing mail (SMTP)", self.access.smtp_port),
        ]
    }
}

impl Autoconfig {
    fn servers(&self) -> [(&str, &str, u16); 2] {
        [("incomingServer", "imap", self.access.imap_port), ("outgoingServer", "smtp", self.access.smtp_port)]
    }
}

pub fn routes() -> Router<App> {
    Router::new().route("/mail/settings/apps", get(page))
}

/// Apps ask the domain itself for the first, and its name `autoconfig` for the second.
pub fn autoconfig_routes() -> Router<App> {
    Router::new()
        .route("/.well-known/autoconfig/mail/config-v1.1.xml", get(autoconfig))
        .route("/mail/config-v1.1.xml", get(autoconfig))
}

/// A server without a name of its own is where the asker has found it.
fn host(app: &App, headers: &HeaderMap) -> String {
    let asked = headers.get(HOST).and_then(|host| Authority::try_from(host.as_bytes()).ok());
    let known = app.services.public_hostname().or(asked.map(|asked| asked.host().to_owned()));
    known.unwrap_or_else(|| "localhost".to_owned())
}

async fn page(State(app): State<App>, user: User, headers: HeaderMap) -> PageResult {
    let page = AppsPage {
        shell: user.shell(Section::Mail, "Mail apps"),
        sidebar: Sidebar::load(&app, &user, &Path::root()).await?.at("/mail/settings"),
        address: format!("{}@{}", user.name(), app.services.mail().domain()),
        host: host(&app, &headers),
        access: app.config.apps,
    };
    Ok(Page(page).into_response())
}

async fn autoconfig(State(app): State<App>, headers: HeaderMap) -> Response {
    let file =
        Autoconfig { domains: app.services.domains(), host: host(&app, &headers), access: app.config.apps };
    ([(CONTENT_TYPE, "application/xml; charset=utf-8")], file.to_string()).into_response()
}
