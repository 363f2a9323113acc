//! Names that people choose, checked once, when they are parsed.

use std::borrow::Cow;
use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use unicode_normalization::{UnicodeNormalization, is_nfc};

use crate::{Error, Result, text_field};

pub const MAX_USER_NAME_BYTES: usize = 64;
pub const MAX_NAME_BYTES: usize = 255;
/// Two paths fit in one request line even when every byte is escaped.
pub const MAX_PATH_BYTES: usize = 8 * 1024;

macro_rules! checked_text {
    ($($name:ident),*) => {$(
        impl $name {
            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }

        impl TryFrom<String> for $name {
            type Error = Error;

            fn try_from(text: String) -> Result<Self> {
                text.parse()
            }
        }

        impl From<$name> for String {
            fn from(name: $name) -> Self {
                name.as_str().to_owned()
            }
        }

        text_field!($name);
    )*};
}

checked_text!(UserName, Path, Url);

/// 1–64 of `a-z 0-9 . _ -`, starting with a letter or digit. Upper case is folded.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct UserName(String);

impl UserName {
    /// Whether its mail speaks for the domain, to certificate authorities among others (RFC 2142).
    pub fn is_role(&self) -> bool {
        const ROLES: [&str; 9] = [
            "abuse",
            "administrator",
            "hostmaster",
            "mailer-daemon",
            "noc",
            "postmaster",
            "root",
            "security",
            "webmaster",
        ];
        ROLES.contains(&self.as_str())
    }
}

impl FromStr for UserName {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let well_formed = text.len() <= MAX_USER_NAME_BYTES
            && text.starts_with(|first: char| first.is_ascii_alphanumeric())
            && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"._-".contains(&byte));
        if !well_formed {
            return Err(Error::bad_request(
                "a user name is 1 to 64 of a-z, 0-9, '.', '_' and '-', and starts with a letter or digit",
            ));
        }
        Ok(Self(text.to_ascii_lowercase()))
    }
}

/// Names joined by `/`, relative to a user's root and spelled as they were sent. The root is empty.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Path(String);

impl Path {
    pub fn root() -> Self {
        Self::default()
    }

    pub fn is_root(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> impl DoubleEndedIterator<Item = &str> {
        self.0.split('/').filter(|name| !name.is_empty())
    }

    /// The last name; empty for the root.
    pub fn name(&self) -> &str {
        self.names().next_back().unwrap_or_default()
    }

    /// The folder that holds this path. The root is its own parent.
    pub fn parent(&self) -> Self {
        Self(self.0.rsplit_once('/').map(|(parent, _)| parent.to_owned()).unwrap_or_default())
    }

    /// The path of one name inside this folder.
    pub fn child(&self, name: &str) -> Result<Self> {
        check_name(name)?;
        format!("{}/{name}", self.0).parse()
    }

    pub fn join(&self, below: &Self) -> Result<Self> {
        format!("{}/{}", self.0, below.0).parse()
    }

    /// Whether this is `folder` or lies beneath it.
    pub fn is_within(&self, folder: &Self) -> bool {
        self.strip_prefix(folder).is_some()
    }

    /// What remains of this path beneath `folder`.
    pub fn strip_prefix(&self, folder: &Self) -> Option<Self> {
        let mut names = self.names();
        let within =
            folder.names().all(|name| names.next().is_some_and(|own| comparable(own) == comparable(name)));
        within.then(|| Self(names.collect::<Vec<_>>().join("/")))
    }
}

impl FromStr for Path {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let text = text.trim_matches('/');
        if text.len() > MAX_PATH_BYTES {
            return Err(Error::too_large(format!("a path is at most {MAX_PATH_BYTES} bytes")));
        }
        if !text.is_empty() {
            text.split('/').try_for_each(check_name)?;
        }
        Ok(Self(text.to_owned()))
    }
}

fn check_name(name: &str) -> Result<()> {
    match name {
        "" => Err(Error::bad_request("a name cannot be empty")),
        "." | ".." => Err(Error::bad_request("a name cannot be '.' or '..'")),
        _ if name.contains(['/', '\0']) => Err(Error::bad_request("a name cannot contain '/' or a NUL")),
        _ if name.len() > MAX_NAME_BYTES => {
            Err(Error::too_large(format!("a name is at most {MAX_NAME_BYTES} bytes")))
        }
        _ => Ok(()),
    }
}

/// The name for the `copy`th thing that wants `name`: itself, then `report (2).pdf` and so on.
pub fn numbered_name(name: &str, is_folder: bool, copy: u32) -> String {
    const MAX_EXTENSION_BYTES: usize = 16;
    if copy <= 1 {
        return name.to_owned();
    }
    let dot = name.rfind('.').filter(|&dot| !is_folder && dot > 0 && name.len() - dot <= MAX_EXTENSION_BYTES);
    let dot = dot.map(|dot| name[..dot].strip_suffix(".tar").map_or(dot, str::len));
    let (stem, extension) = name.split_at(dot.unwrap_or(name.len()));
    let ending = format!(" ({copy}){extension}");
    format!("{}{ending}", &stem[..stem.floor_char_boundary(MAX_NAME_BYTES - ending.len())])
}

/// The form in which names are compared: NFC, so that macOS and Windows spell the same name.
pub fn comparable(name: &str) -> Cow<'_, str> {
    if name.is_ascii() || is_nfc(name) { name.into() } else { name.nfc().collect::<String>().into() }
}

/// A server's `host:port`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Url(Arc<str>);

impl Url {
    pub fn host(&self) -> &str {
        self.0.rsplit_once(':').map_or("", |(host, _)| host)
    }

    pub fn port(&self) -> u16 {
        self.0.rsplit_once(':').and_then(|(_, port)| port.parse().ok()).unwrap_or_default()
    }

    /// `None` if the host is a name.
    pub fn ip(&self) -> Option<IpAddr> {
        self.0.parse().ok().map(|address: SocketAddr| address.ip())
    }
}

impl FromStr for Url {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.rsplit_once(':') {
            Some((host, port)) if !host.is_empty() && port.parse::<u16>().is_ok() => Ok(Self(text.into())),
            _ => Err(Error::bad_request("a server's address is host:port")),
        }
    }
}

impl From<SocketAddr> for Url {
    fn from(address: SocketAddr) -> Self {
        Self(address.to_string().into())
    }
}

/// The `type` field of the protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Kind {
    /// A file. Where a command can take a folder, this matches either.
    Drive,
    Folder,
    /// A message, whose path is `mailbox/name`, or a mailbox.
    Email,
}

crate::word_field!(Kind, "a type" { Drive = "DRIVE", Folder = "FOLDER", Email = "EMAIL" });

/// A password, token or key. It compares in constant time and stays out of logs.
#[derive(Clone, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn new(text: impl Into<String>) -> Self {
        Self(text.into())
    }

    /// 256 random bits, in hex.
    pub fn generate() -> Self {
        Self(hex::encode(crate::ids::random_bytes::<32>()))
    }

    /// 80 random bits, in hex: short enough to type.
    pub fn generate_password() -> Self {
        Self(hex::encode(crate::ids::random_bytes::<10>()))
    }

    pub fn expose(&self) -> &str {
        &self.0
    }
}

impl PartialEq for Secret {
    fn eq(&self, other: &Self) -> bool {
        self.0.as_bytes().ct_eq(other.0.as_bytes()).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<secret>")
    }
}

impl FromStr for Secret {
    type Err = std::convert::Infallible;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Ok(Self::new(text))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn path(text: &str) -> Path {
        text.parse().unwrap()
    }

    #[test]
    fn user_names_fold_case_and_refuse_the_rest() {
        assert_eq!("Ann.B-9_".parse::<UserName>().unwrap().as_str(), "ann.b-9_");
        for bad in ["", ".ann", "a b", "é", "a#b", &"a".repeat(65)] {
            assert!(bad.parse::<UserName>().is_err(), "{bad}");
        }
    }

    #[test]
    fn paths_ignore_outer_slashes_and_refuse_dots() {
        assert_eq!(path("/a/b c./").as_str(), "a/b c.");
        assert!(path("/").is_root());
        for bad in ["a/../b", "..", "./a", "a//b", "a\0", &"n".repeat(256)] {
            assert!(bad.parse::<Path>().is_err(), "{bad}");
        }
        assert!(path("a").child("b/c").is_err());
    }

    #[test]
    fn a_numbered_name_keeps_its_extension_and_its_length() {
        let names = ["a.b.txt", "a.tar.gz", ".profile", "plain"].map(|name| numbered_name(name, false, 2));
        assert_eq!(names, ["a.b (2).txt", "a (2).tar.gz", ".profile (2)", "plain (2)"]);
        assert_eq!(numbered_name("v1.0", true, 3), "v1.0 (3)");
        let long = numbered_name(&format!("{}.txt", "é".repeat(125)), false, 10);
        assert!(long.len() <= MAX_NAME_BYTES && long.ends_with("é (10).txt"));
    }

    #[test]
    fn containment_compares_whole_composed_names() {
        assert_eq!(path("caf\u{e9}/x/y").strip_prefix(&path("cafe\u{301}")), Some(path("x/y")));
        assert!(!path("ab/c").is_within(&path("a")));
        assert!(path("a").is_within(&Path::root()));
    }
}
