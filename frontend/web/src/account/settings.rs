//! The account's own pages: what it holds, and its password.

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use penncloud_common::Error;
use penncloud_common::model::{PASSWORD_CHARS, Profile};
use penncloud_common::names::Secret;
use serde::Deserialize;

use super::{confirmed, require_private_connection};
use crate::{App, Form, Notice, Page, PageError, PageResult, Section, Shell, User};

#[derive(Template)]
#[template(path = "account/overview.html")]
struct OverviewPage {
    shell: Shell,
    account: Profile,
    /// What takes up the space: an icon, a label and the bytes.
    shares: [(&'static str, &'static str, u64); 5],
}

#[derive(Template)]
#[template(path = "account/password.html")]
struct PasswordPage {
    shell: Shell,
    user: String,
    min_password_chars: usize,
    error: Option<PageError>,
}

#[derive(Deserialize)]
pub struct NewPassword {
    current: Secret,
    password: Secret,
    repeated: Secret,
}

pub async fn overview(user: User) -> Response {
    let usage = user.profile.usage;
    let shares = [
        ("drive", "Files", usage.files),
        ("mail", "Mail", usage.mail),
        ("clock", "Earlier versions of files", usage.versions),
        ("trash", "Deleted files", usage.trash),
        ("upload", "Unfinished uploads", usage.uploads),
    ];
    let shell = user.shell(Section::Account, "Your account");
    Page(OverviewPage { shell, account: user.profile, shares }).into_response()
}

pub async fn password_form(user: User) -> PageResult {
    require_private_connection(&user.visit)?;
    Ok(password_page(&user, None))
}

pub async fn change_password(
    State(app): State<App>,
    user: User,
    Form(form): Form<NewPassword>,
) -> PageResult {
    require_private_connection(&user.visit)?;
    Ok(match replace_password(&app, &user, form).await {
        Ok(()) => Notice::success("Your password is changed, and your other devices are signed out.")
            .redirect(Section::Account.url()),
        Err(error) => password_page(&user, Some(error)),
    })
}

async fn replace_password(app: &App, user: &User, form: NewPassword) -> PageResult<()> {
    let new = confirmed(form.password, &form.repeated)?;
    let accounts = app.services.accounts();
    match accounts.change_password(user.name().clone(), user.session.clone(), Some(form.current), new).await {
        Err(Error::PasswordIncorrect) => {
            Err(PageError::new(StatusCode::FORBIDDEN, "The current password is wrong."))
        }
        changed => Ok(changed?),
    }
}

fn password_page(user: &User, error: Option<PageError>) -> Response {
    let (shell, status) =
        (user.shell(Section::Account, "Change password"), PageError::form_status(error.as_ref()));
    let (user, min_password_chars) = (user.name().to_string(), *PASSWORD_CHARS.start());
    (status, Page(PasswordPage { shell, user, min_password_chars, error })).into_response()
}
