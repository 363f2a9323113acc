//! Accounts and sessions, at a master.

use std::net::IpAddr;

use crate::ids::RequestId;
use crate::message;
use crate::model::{FolderQuota, Profile, Quota};
use crate::names::{Secret, UserName};

message! {
    Reg = "REG" -> () {
        fixed { user: UserName, password: Secret }
        options { request: Option<RequestId> }
    }

    /// Without `device` or `verify`, it opens the user's one unnamed session.
    Login = "LOGIN" -> LoggedIn {
        fixed { user: UserName, password: Secret }
        options {
            /// Opens a named session for this browser or app.
            device: Option<String>,
            /// Checks the password and opens no session.
            verify: bool,
            /// Where the person is. Wrong passwords suspend this user's logins from there.
            client: Option<IpAddr>,
            /// In place of `client`: they suspend the user's logins through this gateway, from anywhere.
            gateway: Option<String>,
            /// With `device`: the session ends after so many seconds, however much it is used.
            lifetime: Option<u64>,
        }
    }

    LoggedIn {
        options { session: Option<Secret>, profile: Option<Profile> }
    }

    Logout = "LOGOUT" -> () {
        fixed { user: UserName }
        options { session: Option<Secret> }
    }

    /// Ends every session but the one given, or without one, all but the unnamed session.
    Pass = "PASS" -> () {
        fixed { user: UserName, password: Secret }
        options {
            /// The present password, which must then be right.
            current: Option<Secret>,
            session: Option<Secret>,
            request: Option<RequestId>,
        }
    }

    /// Who holds a named session; `username not logged in` if nobody does.
    Session = "SESSION" -> Identified {
        fixed { session: Secret }
    }

    /// Reads an account, after setting whatever the options give.
    User = "USER" -> Identified {
        fixed { user: UserName }
        options { quota: Option<Quota>, admin: Option<bool>, folder_quota: Option<FolderQuota> }
    }

    Identified {
        fixed { profile: Profile }
    }

    /// Accounts by name, a page at a time.
    Users = "USERS" -> UserPage {
        options { after: Option<UserName>, limit: Option<usize> }
    }

    UserPage {
        fixed { users: Vec<Profile> }
        options { more: bool }
    }
}
