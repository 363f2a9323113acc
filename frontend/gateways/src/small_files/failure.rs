//! The protocol's codes, and their statuses in HTTP.

use penncloud_common::Error;
use serde_json::json;

use super::http::Response;
use crate::door::Refusal;

pub type Answer<T = Response> = Result<T, Failure>;

#[derive(Clone, Debug)]
pub enum Failure {
    Invalid(String),
    NotFound(&'static str),
    /// With the right one.
    WrongMethod(&'static str),
    TooLarge(String),
    NoRoom(&'static str),
    Unavailable(&'static str),
    Damaged,
}

impl Failure {
    pub fn invalid(reason: &str) -> Self {
        Self::Invalid(reason.to_owned())
    }

    pub fn too_large(limit: u64) -> Self {
        Self::TooLarge(format!("a file is at most {limit} bytes"))
    }

    pub fn into_response(self) -> Response {
        let (code, status, message) = match &self {
            Self::Invalid(reason) => (1, "400 Bad Request", reason.as_str()),
            Self::NotFound(reason) => (2, "404 Not Found", *reason),
            Self::WrongMethod(_) => (3, "405 Method Not Allowed", "this URL takes another method"),
            Self::TooLarge(reason) => (4, "413 Content Too Large", reason.as_str()),
            Self::NoRoom(reason) => (5, "507 Insufficient Storage", *reason),
            Self::Unavailable(reason) => (6, "503 Service Unavailable", *reason),
            Self::Damaged => (7, "500 Internal Server Error", "every copy of the file is damaged"),
        };
        let mut response = Response::json(status, &json!({ "code": code, "message": message }).to_string());
        if let Self::WrongMethod(right) = self {
            response.headers += &format!("Allow: {right}\r\n");
        }
        response
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::FileNotFound | Error::NoSuchFile => Self::NotFound("there is no such file"),
            Error::BadRequest(reason) => Self::Invalid(reason),
            Error::TooLarge(reason) => Self::TooLarge(reason),
            Error::NoSpace => Self::NoRoom("no storage node has room"),
            Error::QuotaExceeded { .. } => Self::NoRoom("the account's quota is used up"),
            Error::UnknownUser => Self::Unavailable("the gateway's account has not been registered"),
            Error::Damaged(_) => Self::Damaged,
            error => {
                tracing::warn!("a request for small files failed: {error}");
                Self::Unavailable("the cluster cannot read or commit")
            }
        }
    }
}

impl Refusal for Failure {
    fn is_fault(&self) -> bool {
        matches!(self, Self::Unavailable(_) | Self::Damaged)
    }
}
