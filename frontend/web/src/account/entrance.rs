//! The ways in and out. A failed attempt keeps the name that was typed, and never the password.

use askama::Template;
use axum::extract::{Query, State};
use axum::http::header::USER_AGENT;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use penncloud_common::model::PASSWORD_CHARS;
use penncloud_common::names::{Secret, UserName};
use serde::Deserialize;

use super::{SIGN_IN_URL, confirmed, require_private_connection};
use crate::visit::Visit;
use crate::{App, Form, NoFields, Notice, Page, PageError, PageResult, Section, Shell, User};
use crate::{cookies, local_url};

const MAX_DEVICE_CHARS: usize = 200;

#[derive(Template)]
#[template(path = "account/sign_in.html")]
struct SignInPage {
    shell: Shell,
    user: String,
    next: String,
    may_sign_up: bool,
    may_send_password: bool,
    error: Option<PageError>,
}

#[derive(Template)]
#[template(path = "account/sign_up.html")]
struct SignUpPage {
    shell: Shell,
    user: String,
    domain: Option<String>,
    min_password_chars: usize,
    error: Option<PageError>,
}

#[derive(Deserialize)]
pub struct Destination {
    #[serde(default)]
    next: String,
}

#[derive(Deserialize)]
pub struct SignIn {
    user: String,
    password: Secret,
    #[serde(default)]
    next: String,
}

#[derive(Deserialize)]
pub struct SignUp {
    user: String,
    password: Secret,
    repeated: Secret,
}

pub async fn sign_in_form(State(app): State<App>, visit: Visit, Query(to): Query<Destination>) -> PageResult {
    if visit.profile(&app).await?.is_some() {
        return Ok(go_on(&to.next));
    }
    Ok(sign_in_page(&app, &visit, String::new(), to.next, require_private_connection(&visit).err()))
}

pub async fn sign_in(
    State(app): State<App>,
    visit: Visit,
    headers: HeaderMap,
    Form(form): Form<SignIn>,
) -> Response {
    match open_session(&app, &visit, &headers, &form.user, form.password).await {
        Ok(session) => with_session(go_on(&form.next), &session),
        Err(error) => sign_in_page(&app, &visit, form.user, form.next, Some(error)),
    }
}

pub async fn sign_up_form(State(app): State<App>, visit: Visit) -> PageResult {
    if visit.profile(&app).await?.is_some() {
        return Ok(go_on(""));
    }
    admit_newcomer(&app, &visit)?;
    Ok(sign_up_page(&app, &visit, String::new(), None))
}

pub async fn sign_up(
    State(app): State<App>,
    visit: Visit,
    headers: HeaderMap,
    Form(form): Form<SignUp>,
) -> PageResult {
    admit_newcomer(&app, &visit)?;
    if let Err(error) = register(&app, &form).await {
        return Ok(sign_up_page(&app, &visit, form.user, Some(error)));
    }
    Ok(match open_session(&app, &visit, &headers, &form.user, form.password).await {
        Ok(session) => {
            with_session(Notice::success("Welcome to PennCloud.").redirect(Section::Mail.url()), &session)
        }
        Err(_) => Notice::success("Your account is ready. Please sign in.").redirect(SIGN_IN_URL),
    })
}

pub async fn sign_out(State(app): State<App>, user: User, _: Form<NoFields>) -> PageResult {
    app.services.accounts().sign_out(user.profile.name, user.session).await?;
    let mut response = Notice::success("You are signed out.").redirect(SIGN_IN_URL);
    cookies::SESSION.clear(&mut response);
    Ok(response)
}

fn admit_newcomer(app: &App, visit: &Visit) -> PageResult<()> {
    if !app.config.signup.admits(visit.caller().is_loopback) {
        let message = "Sign-up is closed here. Ask your administrator for an account.";
        return Err(PageError::new(StatusCode::FORBIDDEN, message));
    }
    require_private_connection(visit)
}

async fn register(app: &App, form: &SignUp) -> PageResult<()> {
    let user: UserName = form.user.trim().parse()?;
    let password = confirmed(form.password.clone(), &form.repeated)?;
    Ok(app.services.accounts().register(user, password).await?)
}

pub async fn open_session(
    app: &App,
    visit: &Visit,
    headers: &HeaderMap,
    user: &str,
    password: Secret,
) -> PageResult<Secret> {
    require_private_connection(visit)?;
    let agent =
        headers.get(USER_AGENT).and_then(|agent| agent.to_str().ok()).filter(|agent| !agent.is_empty());
    let device = agent.unwrap_or("A browser").chars().take(MAX_DEVICE_CHARS).collect();
    Ok(app.services.accounts().sign_in(user, password, device, visit.caller().address).await?.session)
}

fn go_on(next: &str) -> Response {
    Redirect::to(local_url(next).unwrap_or(Section::Mail.url())).into_response()
}

pub fn with_session(mut response: Response, session: &Secret) -> Response {
    cookies::SESSION.set(&mut response, session.expose());
    response
}

fn sign_in_page(app: &App, visit: &Visit, user: String, next: String, error: Option<PageError>) -> Response {
    let shell = visit.shell(None, "Sign in".into());
    let (may_sign_up, may_send_password) =
        (admit_newcomer(app, visit).is_ok(), visit.caller().may_send_password());
    let status = PageError::form_status(error.as_ref());
    (status, Page(SignInPage { shell, user, next, may_sign_up, may_send_password, error })).into_response()
}

fn sign_up_page(app: &App, visit: &Visit, user: String, error: Option<PageError>) -> Response {
    let shell = visit.shell(None, "Create your account".into());
    let (domain, min_password_chars) = (app.services.domains().into_iter().next(), *PASSWORD_CHARS.start());
    let status = PageError::form_status(error.as_ref());
    (status, Page(SignUpPage { shell, user, domain, min_password_chars, error })).into_response()
}
