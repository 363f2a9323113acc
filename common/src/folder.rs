//! A server's own folder: locked while the server runs, and marked with its format and identity.

use std::fs::{self, File, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::{DirBuilderExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use crate::ids::{ClusterId, ServerId};

pub const IDENTITY_FILE: &str = "identity.json";
const LOCK_FILE: &str = "lock";

/// Why a server cannot start. The text is for the operator.
#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("{} is in use by another PennCloud process", .0.display())]
    InUse(PathBuf),
    #[error(
        "{} was written by a newer version of PennCloud (format {found}; this one reads up to {supported})",
        path.display()
    )]
    NewerFormat { path: PathBuf, found: u32, supported: u32 },
    #[error("cannot use {}: {cause}", path.display())]
    Unusable { path: PathBuf, cause: String },
    #[error("{0}")]
    Table(String),
    #[error("the master refused: {0}")]
    Refused(crate::Error),
    #[error("stopped before it had started")]
    Stopped,
}

/// Not as its source, which would be printed a second time.
impl From<crate::Error> for StartError {
    fn from(error: crate::Error) -> Self {
        Self::Refused(error)
    }
}

impl StartError {
    pub fn unusable(path: &Path, cause: impl ToString) -> Self {
        Self::Unusable { path: path.to_owned(), cause: cause.to_string() }
    }
}

#[derive(Clone, Serialize, Deserialize)]
struct Identity {
    format: u32,
    server: ServerId,
    cluster: Option<ClusterId>,
}

pub struct ServerFolder {
    path: PathBuf,
    identity: Identity,
    _lock: File,
}

impl ServerFolder {
    /// Creates the folder if need be. `format` is the newest layout that the caller can read.
    pub fn open(path: &Path, format: u32) -> Result<Self, StartError> {
        let unusable = |cause: io::Error| StartError::unusable(path, cause);
        create_folder(path).map_err(unusable)?;
        let lock = File::create(path.join(LOCK_FILE)).map_err(unusable)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StartError::InUse(path.to_owned()),
            TryLockError::Error(cause) => unusable(cause),
        })?;
        let identity = read_identity(path, format)?;
        let is_new = identity.is_none();
        let identity = identity.unwrap_or(Identity { format, server: ServerId::generate(), cluster: None });
        let folder = Self { path: path.to_owned(), identity, _lock: lock };
        if is_new {
            folder.save()?;
        }
        Ok(folder)
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn server(&self) -> ServerId {
        self.identity.server
    }

    /// The cluster that this folder's data belongs to, once it has joined one.
    pub fn cluster(&self) -> Option<ClusterId> {
        self.identity.cluster
    }

    pub fn join(&mut self, cluster: ClusterId) -> Result<(), StartError> {
        if self.identity.cluster.replace(cluster) == Some(cluster) { Ok(()) } else { self.save() }
    }

    fn save(&self) -> Result<(), StartError> {
        let path = self.path.join(IDENTITY_FILE);
        serde_json::to_vec_pretty(&self.identity)
            .map_err(io::Error::from)
            .and_then(|text| replace_file(&path, &text))
            .map_err(|cause| StartError::unusable(&path, cause))
    }
}

/// Whose folder this is, and of which cluster. It takes no lock.
pub fn identity_of(folder: &Path, format: u32) -> Result<Option<(ServerId, Option<ClusterId>)>, StartError> {
    Ok(read_identity(folder, format)?.map(|identity| (identity.server, identity.cluster)))
}

fn read_identity(folder: &Path, supported: u32) -> Result<Option<Identity>, StartError> {
    // Read apart from the rest, which a newer version may have changed.
    #[derive(Deserialize)]
    struct Format {
        format: u32,
    }
    let path = folder.join(IDENTITY_FILE);
    let text = match fs::read(&path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        read => read.map_err(|cause| StartError::unusable(&path, cause))?,
    };
    let damaged = |cause| StartError::unusable(&path, cause);
    let found = serde_json::from_slice::<Format>(&text).map_err(damaged)?.format;
    if found > supported {
        return Err(StartError::NewerFormat { path: folder.to_owned(), found, supported });
    }
    serde_json::from_slice(&text).map(Some).map_err(damaged)
}

/// Creates a folder and its missing parents, durably, and private to their owner.
pub fn create_folder(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_folder(parent_of(path))?;
    fs::DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    sync_folder(parent_of(path))
}

/// Replaces a file whole and durably. It is private to its owner.
pub fn replace_file(path: &Path, content: &[u8]) -> io::Result<()> {
    let draft = path.with_added_extension("new");
    let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
    file.write_all(content)?;
    file.sync_all()?;
    fs::rename(&draft, path)?;
    sync_folder(parent_of(path))
}

/// Makes the creation, renaming and removal of the folder's entries durable.
pub fn sync_folder(path: &Path) -> io::Result<()> {
    File::open(path)?.sync_all()
}

fn parent_of(path: &Path) -> &Path {
    path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."))
}
