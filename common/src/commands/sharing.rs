//! Shares, links and groups, at a master. `UNSHARE` is among the changes, so that the nodes journal it.

use std::net::IpAddr;

use crate::ids::RequestId;
use crate::message;
use crate::model::{Grant, Grantee, Group, Right, Shared};
use crate::names::{Path, Secret, UserName};
use crate::time::Time;

message! {
    /// Sharing again with the same user or group changes the right. Each link is a new one.
    Share = "SHARE" -> Granted {
        fixed { user: UserName, path: Path, to: Grantee, right: Right }
        options { password: Option<Secret>, expires: Option<Time>, request: Option<RequestId> }
    }

    Granted {
        fixed { grant: Grant }
    }

    /// What a user has shared, expired links included: all of it, or what is on `path` and the folders above it.
    Grants = "GRANTS" -> GrantList {
        fixed { user: UserName }
        options { path: Option<Path> }
    }

    GrantList {
        fixed { grants: Vec<Grant> }
    }

    /// What others have shared with a user, directly or through a group.
    SharedWith = "SHARED" -> SharedList {
        fixed { user: UserName }
    }

    SharedList {
        fixed { shared: Vec<Shared> }
    }

    /// Opens a link. One that is expired, revoked or guessed is `file not found`; one whose password is
    /// not given, as `password` or as an earlier `pass`, is `password incorrect`.
    OpenLink = "LINK" -> OpenedLink {
        fixed { token: Secret }
        options { password: Option<Secret>, pass: Option<Secret>, client: Option<IpAddr> }
    }

    OpenedLink {
        fixed { shared: Shared }
        options { pass: Option<Secret> }
    }

    /// Makes a group if it is new, and then does what the options say.
    EditGroup = "GROUP" -> () {
        fixed { name: String }
        options {
            add: Option<UserName>,
            remove: Option<UserName>,
            delete: bool,
            /// Refuse to make it.
            existing: bool,
        }
    }

    Groups = "GROUPS" -> GroupList {
        options {
            /// Also list each group's members.
            members: bool,
            /// Only the group of this name.
            name: Option<String>,
            /// Only this user's groups.
            of: Option<UserName>,
        }
    }

    GroupList {
        fixed { groups: Vec<Group> }
    }
}
