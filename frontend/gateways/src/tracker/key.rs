//! Which file of which drive a request means.

use bytes::Bytes;
use penncloud_common::Error;
use penncloud_common::names::{Path, UserName};

use super::{Answer, Config, Reason, terminated};
use crate::frames::Fields;
use crate::names::{child, top_folder};

const WIDTHS: [usize; 3] = [16, 256, 128];
pub const KEY_BYTES: usize = WIDTHS[0] + WIDTHS[1] + WIDTHS[2];

pub struct Key {
    pub account: UserName,
    pub user: Bytes,
    folder: Path,
    file: Bytes,
}

/// An id may be empty, or too long for a name once it is escaped.
fn descend(folder: &Path, id: &[u8]) -> Answer<Path> {
    child(folder, id).map_err(|_| Reason::INVALID_FIELD)
}

impl Key {
    pub fn parse(body: &mut Fields, config: &Config) -> Answer<Self> {
        let [application, user, file] = WIDTHS.map(|width| terminated(body, width));
        let (application, user, file) = (application?, user?, file?);
        if user.is_empty() {
            return Err(Reason::INVALID_FIELD);
        }
        if config.applications.iter().all(|known| application != *known) {
            return Err(Reason("unknown application"));
        }
        let folder = descend(&top_folder("tracker"), &application)?;
        let (account, folder) = match &config.shared_account {
            Some(account) => (account.clone(), descend(&folder, &user)?),
            None => (String::from_utf8_lossy(&user).parse().map_err(|_| Error::UnknownUser)?, folder),
        };
        Ok(Self { account, user, folder, file })
    }

    pub fn path(&self) -> Answer<Path> {
        descend(&self.folder, &self.file)
    }
}
