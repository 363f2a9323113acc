//! Pages for browsers. A page is a typed struct and a template in `/templates` that extends `shell.html`.
//!
//! - Pages work without JavaScript; the modules in `/static` only add polish.
//! - A handler learns who is asking from [`User`] or [`Admin`], and reads a request that changes something
//!   only through [`Form`], [`MultipartForm`] or [`RawBody`], which all check the CSRF token.
//! - Every failure is a [`PageError`], and every stored file leaves through [`Download`].

use std::path::PathBuf;
use std::sync::Arc;

use axum::response::Redirect;
use axum::routing::get;
use axum::{Router, middleware};
use penncloud_common::public::{Certificate, Proxies};
use penncloud_common::scope::Scope;
use penncloud_services::search::Search;
use penncloud_services::{Services, Signup};
use tokio::net::TcpListener;

mod account;
mod acme;
mod api;
mod assets;
mod caller;
mod cookies;
mod download;
mod drive;
mod error;
mod file_icons;
mod form;
mod mail;
mod markup;
mod multipart;
mod notice;
mod observe;
mod plain_http;
mod programs;
mod safety;
mod server;
mod shell;
mod urls;
mod user;
mod visit;

pub use caller::Caller;
pub use download::Download;
pub use error::{PageError, PageResult};
pub use form::{Form, NoFields, RawBody, chunks, collect};
pub use mail::AppAccess;
pub use markup::Markup;
pub use multipart::{MultipartForm, Part};
pub use notice::Notice;
pub use programs::{BasicUser, BodyWasRead};
pub use shell::{Page, Section, Shell};
pub use urls::{encode, encode_path, encoded, local_url};
pub use user::{Admin, User};

pub struct Config {
    pub signup: Signup,
    /// They are believed in a PROXY header, or else in `X-Forwarded-For` and `X-Forwarded-Proto`.
    pub proxies: Proxies,
    /// With one, the port speaks HTTPS only.
    pub certificate: Option<Certificate>,
    /// Where thumbnails are cached.
    pub thumbnails: PathBuf,
    pub apps: AppAccess,
}

pub struct Listeners {
    pub main: TcpListener,
    /// For plain HTTP beside HTTPS.
    pub plain: Option<TcpListener>,
}

/// The state of every handler.
#[derive(Clone)]
pub struct App {
    pub services: Services,
    search: Search,
    scope: Scope,
    config: Arc<Config>,
    thumbnails: Arc<drive::Thumbnails>,
}

/// What other crates serve on the same port.
pub struct Guests {
    pub pages: Router<App>,
    /// Routes that know no cookies, and admit a [`BasicUser`].
    pub programs: Router<App>,
}

/// Serves until the scope stops.
pub fn serve(
    scope: &Scope,
    listeners: Listeners,
    services: Services,
    search: Search,
    config: Config,
    guests: Guests,
) {
    let thumbnails = Arc::new(drive::Thumbnails::new(config.thumbnails.clone()));
    let app = App { services, search, scope: scope.clone(), config: Arc::new(config), thumbnails };
    let pages = Router::new()
        .route("/", get(home))
        .merge(account::routes())
        .merge(drive::routes())
        .merge(mail::routes())
        .merge(guests.pages)
        .fallback(async || PageError::not_found())
        .layer(safety::catch_panics())
        .layer(middleware::from_fn_with_state(app.clone(), visit::attend));
    // Authorities and mail apps ask for these by plain HTTP too.
    let discovery = acme::routes().merge(mail::autoconfig_routes());
    let programs = api::routes()
        .merge(drive::program_routes())
        .merge(discovery.clone())
        .merge(guests.programs)
        .layer(programs::Attend);
    let router = programs.merge(assets::routes()).merge(pages);
    let (config, discovery) = (app.config.clone(), discovery.with_state(app.clone()));
    if let (Some(plain), Ok(main)) = (listeners.plain, listeners.main.local_addr()) {
        let redirects = plain_http::routes(Some(main.port())).merge(discovery.clone());
        server::serve(scope, plain, config.clone(), redirects.clone(), redirects);
    }
    let router = observe::name_routes(router.with_state(app));
    server::serve(scope, listeners.main, config, router, plain_http::routes(None).merge(discovery));
}

async fn home(_: User) -> Redirect {
    Redirect::to(Section::Mail.url())
}
