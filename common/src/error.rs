//! Every error of the wire protocol. `Display` is the exact text after `-ERR`.

use crate::ids::ServerNumber;
use crate::names::Url;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("not authenticated")]
    NotAuthenticated,
    #[error("username doesn't exist")]
    UnknownUser,
    #[error("username already registered")]
    UserExists,
    #[error("password format incorrect")]
    PasswordFormat,
    #[error("password incorrect")]
    PasswordIncorrect,
    #[error("user already logged in")]
    AlreadyLoggedIn,
    #[error("username not logged in")]
    NotLoggedIn,
    #[error("login suspended")]
    LoginSuspended,
    /// The master's wording of [`Error::NoSuchFile`] for `GET` and `DEL`. Test with [`Error::is_missing`].
    #[error("file not found")]
    FileNotFound,
    #[error("file doesn't exist")]
    NoSuchFile,
    #[error("directory already exists")]
    DirectoryExists,
    #[error("unknown server")]
    UnknownServer,
    /// The amounts are in bytes, and travel only in replies to requests with options.
    #[error("quota exceeded")]
    QuotaExceeded { used: u64, quota: u64, needed: u64 },
    #[error("no space")]
    NoSpace,
    #[error("conflict: the name is taken")]
    NameTaken,
    #[error("conflict: the parent folder doesn't exist")]
    ParentMissing,
    #[error("conflict: the file has changed")]
    PreconditionFailed,
    #[error("conflict: the file is locked")]
    Locked,
    #[error("conflict: too much mail has been sent in the last hour")]
    SendLimit,
    /// The share or link is there, but does not give this right.
    #[error("forbidden")]
    Forbidden,
    #[error("conflict: {0}")]
    Conflict(String),
    #[error("bad request: {0}")]
    BadRequest(String),
    #[error("too large: {0}")]
    TooLarge(String),
    /// Nothing was committed: ask the master again, avoiding `node`.
    #[error("unavailable: node {node} did not take its copy")]
    CopyFailed { node: ServerNumber },
    /// The change may have applied: resend it only with the same request id.
    #[error("unavailable: {0}")]
    Unavailable(String),
    /// The copy fails its checksum; of a download, every copy does.
    #[error("unavailable: {0}")]
    Damaged(String),
    /// It is dead, paused or cut off. The change may have applied, or may yet. Found by a client, as is the next.
    #[error("unavailable: the server at {0} does not answer")]
    Silent(Url),
    #[error("unavailable: the server at {0} has another cluster key")]
    WrongKey(Url),
}

impl Error {
    const FIXED_TEXTS: [Self; 19] = [
        Self::NotAuthenticated,
        Self::UnknownUser,
        Self::UserExists,
        Self::PasswordFormat,
        Self::PasswordIncorrect,
        Self::AlreadyLoggedIn,
        Self::NotLoggedIn,
        Self::LoginSuspended,
        Self::FileNotFound,
        Self::NoSuchFile,
        Self::DirectoryExists,
        Self::UnknownServer,
        Self::NoSpace,
        Self::NameTaken,
        Self::ParentMissing,
        Self::PreconditionFailed,
        Self::Locked,
        Self::SendLimit,
        Self::Forbidden,
    ];

    pub fn bad_request(cause: impl ToString) -> Self {
        Self::BadRequest(cause.to_string())
    }

    pub fn conflict(cause: impl ToString) -> Self {
        Self::Conflict(cause.to_string())
    }

    pub fn too_large(cause: impl ToString) -> Self {
        Self::TooLarge(cause.to_string())
    }

    pub fn unavailable(cause: impl ToString) -> Self {
        Self::Unavailable(cause.to_string())
    }

    pub fn is_missing(&self) -> bool {
        matches!(self, Self::FileNotFound | Self::NoSuchFile)
    }

    /// Whether the same request may succeed later, or at another server.
    pub fn is_temporary(&self) -> bool {
        matches!(
            self,
            Self::Unavailable(_)
                | Self::Damaged(_)
                | Self::CopyFailed { .. }
                | Self::Silent(_)
                | Self::WrongKey(_)
        )
    }

    /// The options that follow the reason.
    pub(crate) fn details(&self) -> Vec<(&'static str, u64)> {
        match *self {
            Self::QuotaExceeded { used, quota, needed } => {
                vec![("used", used), ("quota", quota), ("needed", needed)]
            }
            Self::CopyFailed { node } => vec![("node", node.0.into())],
            Self::Damaged(_) => vec![("damaged", 1)],
            _ => Vec::new(),
        }
    }

    /// The inverse of `Display` and [`Error::details`].
    pub(crate) fn from_wire(reason: &str, options: &[String]) -> Self {
        let detail = |key: &str| {
            options.iter().find_map(|option| option.strip_prefix(key)?.strip_prefix('=')?.parse::<u64>().ok())
        };
        if let Some(known) = Self::FIXED_TEXTS.into_iter().find(|known| known.to_string() == reason) {
            return known;
        }
        if let Some(node) = detail("node").and_then(|node| node.try_into().ok()) {
            return Self::CopyFailed { node: ServerNumber(node) };
        }
        match reason.split_once(": ") {
            None if reason == "quota exceeded" => {
                let [used, quota, needed] = ["used", "quota", "needed"].map(|key| detail(key).unwrap_or(0));
                Self::QuotaExceeded { used, quota, needed }
            }
            Some(("conflict", cause)) => Self::conflict(cause),
            Some(("bad request", cause)) => Self::bad_request(cause),
            Some(("too large", cause)) => Self::too_large(cause),
            Some(("unavailable", cause)) if detail("damaged").is_some() => Self::Damaged(cause.to_owned()),
            Some(("unavailable", cause)) => Self::unavailable(cause),
            // A newer server's refusal, which retrying would not change.
            _ => Self::bad_request(reason),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_error_survives_the_wire() {
        let with_causes = [
            Error::QuotaExceeded { used: 1, quota: 2, needed: 3 },
            Error::CopyFailed { node: ServerNumber(7) },
            Error::conflict("a: b"),
            Error::bad_request("c"),
            Error::too_large("d"),
            Error::unavailable("e"),
            Error::Damaged("f".into()),
        ];
        for error in Error::FIXED_TEXTS.into_iter().chain(with_causes) {
            let options: Vec<_> =
                error.details().iter().map(|(key, value)| format!("{key}={value}")).collect();
            assert_eq!(Error::from_wire(&error.to_string(), &options), error);
        }
    }
}
