//! The one type behind every failure page. Its message is written for the reader; internal text goes to the log.

use std::fmt::Display;

use askama::Template;
use axum::Json;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_RANGE, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use penncloud_common::Error;
use penncloud_common::model::PASSWORD_CHARS;
use penncloud_common::trace::{self, TraceId};
use penncloud_common::units::Size;

use crate::{Page, Shell};

pub type PageResult<T = Response> = Result<T, PageError>;

#[derive(Clone, Debug)]
pub struct PageError {
    pub status: StatusCode,
    /// Whole sentences, which a form can also show beside what was typed.
    pub message: String,
}

#[derive(Template)]
#[template(path = "error.html")]
struct ErrorPage {
    shell: Shell,
    error: PageError,
    request: Option<TraceId>,
}

impl PageError {
    pub fn new(status: StatusCode, message: impl Into<String>) -> Self {
        Self { status, message: message.into() }
    }

    pub fn bad_request(message: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, message)
    }

    pub fn not_found() -> Self {
        Self::new(StatusCode::NOT_FOUND, "There is nothing here. It may have been moved, renamed or deleted.")
    }

    /// A fault of ours. `cause` is logged and never shown.
    pub fn internal(cause: impl Display) -> Self {
        tracing::error!("a page failed: {cause}");
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "The fault is ours, and it has been logged. Please try again.",
        )
    }

    /// The status of a page that shows a form, perhaps again and with a complaint.
    pub fn form_status(error: Option<&Self>) -> StatusCode {
        error.map_or(StatusCode::OK, |error| error.status)
    }

    pub(crate) fn stale_form() -> Self {
        let message = "This form is out of date or came from another site, so nothing was changed. \
            Go back, reload the page and try again.";
        Self::new(StatusCode::FORBIDDEN, message)
    }

    pub(crate) fn malformed() -> Self {
        Self::bad_request("The request was incomplete or malformed. Go back, reload the page and try again.")
    }

    /// The failure in a response: ours, or one of axum's, whose plain text is not for readers.
    pub(crate) fn take_from(response: &mut Response) -> Option<Self> {
        if let Some(error) = response.extensions_mut().remove() {
            return Some(error);
        }
        let (status, headers) = (response.status(), response.headers());
        let is_plain =
            headers.get(CONTENT_TYPE).is_none_or(|kind| kind.as_bytes().starts_with(b"text/plain"));
        match status {
            _ if !is_plain || headers.contains_key(CONTENT_RANGE) => None,
            StatusCode::NOT_FOUND => Some(Self::not_found()),
            _ => status.is_client_error().then(|| Self { status, ..Self::malformed() }),
        }
    }

    pub(crate) fn heading(&self) -> &'static str {
        match self.status {
            StatusCode::FORBIDDEN => "Not allowed",
            StatusCode::NOT_FOUND => "Not found",
            StatusCode::PAYLOAD_TOO_LARGE => "Too large",
            StatusCode::INSUFFICIENT_STORAGE => "Not enough space",
            StatusCode::SERVICE_UNAVAILABLE => "Briefly unavailable",
            StatusCode::INTERNAL_SERVER_ERROR => "Something went wrong",
            _ => "That didn’t work",
        }
    }

    pub(crate) fn into_page(self, shell: Shell) -> Response {
        (self.status, Page(ErrorPage { shell, error: self, request: trace::current() })).into_response()
    }

    pub(crate) fn into_json(self) -> Response {
        (self.status, Json(serde_json::json!({ "error": self.message }))).into_response()
    }
}

/// The page itself is rendered on the way out, where the visitor is known.
impl IntoResponse for PageError {
    fn into_response(self) -> Response {
        let mut response = self.status.into_response();
        response.extensions_mut().insert(self);
        response
    }
}

impl From<Error> for PageError {
    fn from(error: Error) -> Self {
        let conflict = |message: &str| Self::new(StatusCode::CONFLICT, message);
        match error {
            Error::NotLoggedIn => Self::new(StatusCode::UNAUTHORIZED, "You are signed out. Sign in again."),
            Error::PasswordIncorrect => {
                Self::new(StatusCode::FORBIDDEN, "The user name or the password is wrong.")
            }
            Error::PasswordFormat => Self::bad_request(format!(
                "A password needs {} to {} characters.",
                PASSWORD_CHARS.start(),
                PASSWORD_CHARS.end()
            )),
            Error::LoginSuspended => Self::new(
                StatusCode::TOO_MANY_REQUESTS,
                "There have been too many wrong passwords. Wait five minutes, then try again.",
            ),
            Error::UnknownUser => Self::new(StatusCode::NOT_FOUND, "There is no such user."),
            Error::UnknownServer => Self::new(StatusCode::NOT_FOUND, "There is no such server."),
            Error::FileNotFound | Error::NoSuchFile => Self::not_found(),
            Error::UserExists => conflict("That user name is taken. Try another."),
            Error::AlreadyLoggedIn => conflict("You are signed in already."),
            Error::DirectoryExists => conflict("A folder with that name is there already."),
            Error::NameTaken => conflict("Something with that name is there already."),
            Error::ParentMissing => conflict("That folder is gone. It may have been moved or deleted."),
            Error::PreconditionFailed => conflict("It has changed meanwhile. Reload the page and try again."),
            Error::SendLimit => Self::new(
                StatusCode::TOO_MANY_REQUESTS,
                "You have sent as much to other domains as one hour allows. Try again later.",
            ),
            Error::Locked => {
                Self::new(StatusCode::LOCKED, "It is locked, because another program is editing it.")
            }
            Error::Forbidden => {
                Self::new(StatusCode::FORBIDDEN, "What was shared with you does not allow that.")
            }
            Error::Conflict(cause) => conflict(&sentence(&cause)),
            Error::BadRequest(cause) => Self::bad_request(sentence(&cause)),
            Error::TooLarge(cause) => Self::new(StatusCode::PAYLOAD_TOO_LARGE, sentence(&cause)),
            Error::QuotaExceeded { used, quota, needed } => {
                let [used, quota, needed] = [used, quota, needed].map(Size);
                let message = format!("This needs {needed}, and you have used {used} of your {quota}.");
                Self::new(StatusCode::INSUFFICIENT_STORAGE, message)
            }
            Error::NoSpace => Self::new(
                StatusCode::INSUFFICIENT_STORAGE,
                "The server’s disks are full. Please tell your administrator.",
            ),
            Error::NotAuthenticated
            | Error::CopyFailed { .. }
            | Error::Unavailable(_)
            | Error::Damaged(_)
            | Error::Silent(_)
            | Error::WrongKey(_) => {
                tracing::warn!("a page could not be served: {error}");
                let message = "PennCloud cannot reach its storage just now. Please try again in a moment.";
                Self::new(StatusCode::SERVICE_UNAVAILABLE, message)
            }
        }
    }
}

/// The protocol words a refusal as a clause.
fn sentence(clause: &str) -> String {
    let mut letters = clause.trim_end_matches('.').chars();
    let first = letters.next().into_iter().flat_map(char::to_uppercase);
    first.chain(letters).chain(['.']).collect()
}
