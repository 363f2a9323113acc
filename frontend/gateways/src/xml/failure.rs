//! The protocol's error codes.

use std::borrow::Cow;

use penncloud_common::Error;

use super::reply::Reply;
use crate::door::Refusal;

pub type Answer<T = Reply> = Result<T, Failure>;

macro_rules! codes {
    ($($name:ident = $number:literal $reason:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Code {
            $($name = $number,)*
        }

        impl From<Code> for Failure {
            fn from(code: Code) -> Self {
                code.because(match code {
                    $(Code::$name => $reason,)*
                })
            }
        }
    };
}

codes! {
    Malformed = 1 "the request is malformed",
    BadUser = 2 "the user name is empty or not allowed",
    BadPassword = 3 "the password is empty or not allowed",
    NoUser = 4 "there is no such user",
    WrongPassword = 5 "the password is wrong",
    UserExists = 6 "the user already exists",
    NoSession = 7 "the session id is empty",
    BadSession = 8 "the session is unknown or has expired",
    NotYours = 9 "you may not act on that user",
    BadGroup = 10 "the group name is empty or not allowed",
    GroupExists = 11 "the group already exists",
    NoGroup = 12 "there is no such group",
    NotMember = 13 "the user is not in the group",
    IsMember = 14 "the user is already in the group",
    Suspended = 15 "logins are suspended for five minutes",
    NotAdmin = 17 "you are not in the group admin",
    IsStorageUser = 18 "the user is already a storage user",
    NotStorageUser = 19 "the user is not a storage user",
    BadQuota = 20 "the quota is empty or not a number",
    NotInApp = 21 "you are not in the group app",
    BadFolderPath = 22 "the folder path is empty or not allowed",
    NoFolder = 23 "there is no such folder",
    FolderExists = 26 "the folder already exists",
    FileInTheWay = 27 "a file is in the way of the folder",
    IsArea = 28 "the area itself cannot be deleted",
    NoFile = 29 "there is no such file",
    BadFilePath = 31 "the file path is empty or not allowed",
    BadOffset = 33 "the offset is negative, not a number or out of range",
    CannotCreate = 34 "the file has no parent folder, or a folder is there",
    BadBase64 = 35 "the data is not base64",
    Uncommitted = 36 "the change could not be committed",
    OverQuota = 37 "the quota would be exceeded",
    AppByHand = 40 "members of app are added by mua and removed by mud",
    NoEntry = 41 "there is no such entry",
    Forbidden = 42 "a built-in user, group or membership cannot be removed",
    Unreadable = 50 "the cluster cannot be read",
}

#[derive(Debug)]
pub struct Failure {
    pub code: Code,
    pub reason: Cow<'static, str>,
}

impl Code {
    pub fn because(self, reason: impl Into<Cow<'static, str>>) -> Failure {
        Failure { code: self, reason: reason.into() }
    }

    pub fn unless(self, holds: bool) -> Answer<()> {
        if holds { Ok(()) } else { Err(self.into()) }
    }
}

/// For the error of a change. `?` is for that of a read.
pub fn uncommitted(error: Error) -> Failure {
    translate(error, Code::Uncommitted)
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        translate(error, Code::Unreadable)
    }
}

fn translate(error: Error, otherwise: Code) -> Failure {
    let code = match error {
        Error::UnknownUser => Code::NoUser,
        Error::UserExists => Code::UserExists,
        Error::PasswordFormat => Code::BadPassword,
        Error::PasswordIncorrect => Code::WrongPassword,
        Error::LoginSuspended => Code::Suspended,
        Error::FileNotFound | Error::NoSuchFile => Code::NoFile,
        Error::QuotaExceeded { .. } => Code::OverQuota,
        error if error.is_temporary() => {
            tracing::warn!("a request at the XML gateway failed: {error}");
            otherwise
        }
        error => return otherwise.because(error.to_string()),
    };
    code.into()
}

impl Refusal for Failure {
    fn is_fault(&self) -> bool {
        matches!(self.code, Code::Uncommitted | Code::Unreadable)
    }
}
