//! From a URL to the drive and path that it names, and back.

use std::borrow::Cow;

use penncloud_common::Error;
use penncloud_common::model::Shared;
use penncloud_common::names::{Path, UserName};
use penncloud_common::units::Size;
use penncloud_services::Drive;
use penncloud_web::{encode, encode_path};
use percent_encoding::percent_decode_str;

use crate::call::Call;
use crate::refusal::{Answer, Refusal};
use crate::shares::{self, SharesFolder};

pub const ROOT: &str = "/dav";
/// The folder of shares by itself.
pub const SHARES_ROOT: &str = "/dav-shared";

pub enum Target<'a> {
    Stored(Place<'a>),
    Shares(&'a SharesFolder),
    /// A name in the folder of shares that no share has.
    Unshared,
    /// A path beneath such a name.
    BeneathUnshared,
}

/// A path in the user's own drive, or in a share.
pub struct Place<'a> {
    pub drive: Drive,
    pub path: Path,
    pub share: Option<&'a Shared>,
    /// The URL of the empty path, without a slash at its end.
    pub base: Cow<'static, str>,
}

impl Call {
    /// Every address of one request lies beneath the same root.
    pub fn root(&self) -> &'static str {
        if self.head.uri.path().starts_with(SHARES_ROOT) { SHARES_ROOT } else { ROOT }
    }

    pub async fn target(&self) -> Answer<Target<'_>> {
        let beneath_root = self.head.uri.path().strip_prefix(self.root()).unwrap_or_default();
        self.resolve(beneath_root).await
    }

    /// For a URL in a header. `None` if it is none of ours.
    pub async fn target_at(&self, url: &str) -> Answer<Option<Target<'_>>> {
        let path = match url.split_once("://").filter(|_| !url.starts_with('/')) {
            Some((_, rest)) => {
                let (authority, path) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
                self.is_our_host(authority)?.then_some(path)
            }
            None => Some(url),
        };
        match path.and_then(|path| path.strip_prefix(self.root())) {
            Some(rest) if rest.is_empty() || rest.starts_with('/') => self.resolve(rest).await.map(Some),
            _ => Ok(None),
        }
    }

    /// A proxy that ends TLS changes the scheme and the port, and may put its own peer in `Host`.
    fn is_our_host(&self, authority: &str) -> Answer<bool> {
        let is_same = |host| host_name(host).eq_ignore_ascii_case(host_name(authority));
        Ok(self.user.caller.has_tls || self.header("Host")?.is_none_or(is_same))
    }

    async fn resolve(&self, encoded: &str) -> Answer<Target<'_>> {
        let decoded = decode(encoded)?;
        let (first, rest) = decoded.split_once('/').unwrap_or((&decoded, ""));
        let is_in_drive = self.root() == ROOT;
        let folder = if is_in_drive && !first.starts_with(shares::NAME) {
            None
        } else {
            Box::pin(self.shares_folder()).await?
        };
        let (folder, rest) = match folder {
            Some(folder) if !is_in_drive => (folder, decoded.as_str()),
            Some(folder) if folder.entry.name == first => (folder, rest),
            _ => {
                let (drive, path) = (self.own_drive(), decoded.parse()?);
                return Ok(Target::Stored(Place { drive, path, share: None, base: ROOT.into() }));
            }
        };
        let (label, path) = rest.split_once('/').unwrap_or((rest, ""));
        let path: Path = path.parse()?;
        Ok(match folder.find(label) {
            Some(share) => Target::Stored(Place {
                drive: self.services.shared_drive(self.user.name(), &share.owner, share.entry.id),
                path,
                share: Some(share),
                base: format!("{}{}", folder.href, encode(label)).into(),
            }),
            None if label.is_empty() => Target::Shares(folder),
            None if path.is_root() => Target::Unshared,
            None => Target::BeneathUnshared,
        })
    }
}

impl<'a> Target<'a> {
    /// For a change to something that must be there.
    pub fn existing(self) -> Answer<Place<'a>> {
        match self {
            Self::Unshared | Self::BeneathUnshared => Err(Error::FileNotFound.into()),
            target => target.writable(),
        }
    }

    /// For a change that may make something new.
    pub fn writable(self) -> Answer<Place<'a>> {
        match self {
            Self::Stored(place) => Ok(place),
            Self::BeneathUnshared => Err(Error::ParentMissing.into()),
            Self::Shares(_) | Self::Unshared => Err(Refusal::forbidden(format!(
                "“{}” only shows what others have shared, and cannot be changed.",
                shares::NAME
            ))),
        }
    }
}

impl Place<'_> {
    pub fn href(&self, is_folder: bool) -> String {
        href(&self.base, &self.path, is_folder)
    }

    pub fn is_own_root(&self) -> bool {
        self.share.is_none() && self.path.is_root()
    }

    /// Whether the two paths are relative to the same folder, so that one commit can see both.
    pub fn shares_base_with(&self, other: &Place) -> bool {
        self.share_id() == other.share_id()
    }

    fn share_id(&self) -> Option<(&UserName, u64)> {
        self.share.map(|share| (&share.owner, share.entry.id))
    }

    /// Words the failure of a change here.
    pub fn explain(&self, error: Error) -> Refusal {
        let mut refusal = Refusal::from(error.clone());
        match (error, self.share) {
            (Error::Locked, _) => {
                let href = format!("<D:href>{}</D:href>", self.href(false));
                return refusal.violating(format!("<D:lock-token-submitted>{href}</D:lock-token-submitted>"));
            }
            // How much the owner stores is not for guests to know.
            (Error::QuotaExceeded { needed, .. }, Some(Shared { owner, .. })) => {
                refusal.message =
                    format!("This needs {}, and {owner} has less room than that.", Size(needed));
            }
            _ => {}
        }
        refusal
    }
}

/// It holds nothing that XML would have to escape.
pub fn href(base: &str, path: &Path, is_folder: bool) -> String {
    let (start, end) = (if path.is_root() { "" } else { "/" }, if is_folder { "/" } else { "" });
    format!("{base}{start}{}{end}", encode_path(path))
}

/// The names of a URL's path, joined by single slashes.
fn decode(encoded: &str) -> Answer<String> {
    let mut decoded = String::with_capacity(encoded.len());
    // rclone puts `./` before a folder that has a colon in its name.
    for segment in encoded.split('/').filter(|segment| !matches!(*segment, "" | ".")) {
        let name = percent_decode_str(segment).decode_utf8();
        let name = name.map_err(|_| Refusal::bad_request("A name must be UTF-8."))?;
        if name.contains('/') {
            return Err(Refusal::bad_request("A name cannot contain '/'."));
        }
        if !decoded.is_empty() {
            decoded.push('/');
        }
        decoded.push_str(&name);
    }
    Ok(decoded)
}

fn host_name(authority: &str) -> &str {
    let host = authority.rsplit('@').next().unwrap_or_default();
    host.rsplit_once(':').filter(|_| !host.ends_with(']')).map_or(host, |(name, _)| name)
}
