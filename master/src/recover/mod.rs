//! `penncloud recover`: rebuilds the table from the snapshots and journals in the nodes' folders.
//!
//! The new table is built apart and takes its place by a rename, so that a recovery can be cut short and run
//! again. A table that is in the way is moved aside, never deleted. The nodes' folders are only read.

mod account;
mod build;
mod census;
mod database;
mod folders;
mod present;
mod report;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::{fs, io};

use penncloud_common::folder::{IDENTITY_FILE, ServerFolder, StartError, sync_folder};
use penncloud_common::ids::ClusterId;
use penncloud_common::model::Remains;
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;

pub use self::census::Census;
use self::folders::Folders;
use self::present::Present;
pub use self::report::{Report, Tally};
use crate::FORMAT;
use crate::engine::{FjallEngine, TABLE_FOLDER, TableUrl};
use crate::home::Home;
use crate::table::{Table, Tag};

/// The cells that no recovery brings back. An upload may have been cancelled, and its parts collected; the
/// keeper finds strays again.
pub(crate) const DROPPED: [Tag; 4] = [Tag::Upload, Tag::UploadPart, Tag::Stray, Tag::Fence];
const DRAFT_FOLDER: &str = "recovering";

/// The text is for the operator.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error(
        "the table in {} is whole, and has every change that the nodes know of, so there is nothing to \
         recover; --force rebuilds it all the same, and loses what only the table has",
        .0.display()
    )]
    Healthy(PathBuf),
    #[error(
        "no storage node's folder was found; name the cluster's data folder with --data, or each with --from"
    )]
    NoNodes,
    #[error(
        "{} and {} belong to different clusters; name the folders of one with --from",
        .0.display(),
        .1.display()
    )]
    TwoClusters(PathBuf, PathBuf),
    #[error(
        "no master has found the table in {0} to be older than the nodes' data, so there is nothing to \
         recover; if you have just put an older one there, use --force"
    )]
    HealthyDatabase(String),
    #[error(
        "{0} has no table, and the nodes keep none for PostgreSQL; bring the database back from its own \
         backup, or use `penncloud restore`"
    )]
    EmptyDatabase(String),
    #[error("{0}; stop the master first")]
    Running(StartError),
    #[error(transparent)]
    Folder(StartError),
    #[error("the table could not be built, and nothing was replaced: {0}")]
    Table(#[from] penncloud_common::Error),
}

impl From<StartError> for Refusal {
    fn from(error: StartError) -> Self {
        if matches!(error, StartError::InUse(_)) { Self::Running(error) } else { Self::Folder(error) }
    }
}

/// Keeps a master from starting in this folder, and so the journals from changing, while it is held.
pub struct Site(ServerFolder);

impl Site {
    pub fn lock(path: &Path) -> Result<Self, Refusal> {
        let identity = path.join(IDENTITY_FILE);
        Ok(Self(match ServerFolder::open(path, FORMAT) {
            Err(StartError::Unusable { path: damaged, .. }) if damaged == identity => {
                move_aside(&identity).map_err(|cause| StartError::unusable(&identity, cause))?;
                ServerFolder::open(path, FORMAT)?
            }
            folder => folder?,
        }))
    }

    /// `None` if the table is not in PostgreSQL. `given` is the setting.
    pub async fn recover_database(
        &self,
        given: Option<&TableUrl>,
        force: bool,
    ) -> Result<Option<usize>, Refusal> {
        match Home::of(self.0.path(), given)? {
            Home::Folder => Ok(None),
            Home::Database { url, .. } => database::accept(&url, force).await.map(Some),
        }
    }

    /// It blocks on the nodes' files, so it is for a process that does nothing else.
    pub async fn recover(self, nodes: Vec<Box<dyn Remains>>, force: bool) -> Result<Report, Refusal> {
        let path = self.0.path().to_owned();
        let (table, draft) = (path.join(TABLE_FOLDER), path.join(DRAFT_FOLDER));
        let unusable = |cause| StartError::unusable(&path, cause);
        // The engine takes the lock with it.
        let present = Present::examine(self.0).await;
        let _site = Self::lock(&path)?;

        let cluster = choose_cluster(&nodes, present.as_ref().and_then(Present::cluster))?;
        let (nodes, foreign): (Vec<_>, Vec<_>) =
            nodes.into_iter().partition(|node| node.facts().cluster == cluster);
        let mut folders = Folders::new(cluster, nodes);
        let fault = present.as_ref().map(|present| present.fault(&folders));
        if matches!(fault, Some(None)) && !force {
            return Err(Refusal::Healthy(path));
        }

        let mut report = Report {
            foreign: foreign.iter().map(|node| (node.facts().path.clone(), node.facts().blobs)).collect(),
            flaws: folders.facts().flat_map(|facts| facts.flaws.clone()).collect(),
            ..Report::default()
        };
        if draft.exists() {
            fs::remove_dir_all(&draft).map_err(unusable)?;
        }
        let scope = Scope::new("recover");
        let built = Table::new(&scope, FjallEngine::open(ServerFolder::open(&draft, FORMAT)?).await?);
        let outcome = build::build(&built, &mut folders, &mut report).await;
        drop(built);
        scope.stop();
        scope.finished().await;
        outcome?;

        if let Some(fault) = fault {
            report.replaced = Some((move_aside(&table).map_err(unusable)?, fault));
        }
        fs::rename(draft.join(TABLE_FOLDER), &table).and_then(|()| sync_folder(&path)).map_err(unusable)?;
        fs::remove_dir_all(&draft).map_err(unusable)?;
        Ok(report)
    }
}

/// A node whose disk was empty may have joined the cluster of an empty table. That one has no blobs.
fn choose_cluster(nodes: &[Box<dyn Remains>], present: Option<ClusterId>) -> Result<ClusterId, Refusal> {
    let facts = || nodes.iter().map(|node| node.facts());
    let mut clusters: BTreeSet<_> =
        facts().filter(|facts| facts.blobs != Some(0)).map(|facts| facts.cluster).collect();
    if clusters.is_empty() {
        clusters = facts().map(|facts| facts.cluster).collect();
        if let Some(present) = present.filter(|_| clusters.len() > 1) {
            clusters.remove(&present);
        }
    }
    let mut examples = clusters.iter().filter_map(|&cluster| facts().find(|facts| facts.cluster == cluster));
    match (examples.next(), examples.next()) {
        (None, _) => Err(Refusal::NoNodes),
        (Some(only), None) => Ok(only.cluster),
        (Some(one), Some(other)) => Err(Refusal::TwoClusters(one.path.clone(), other.path.clone())),
    }
}

/// Renames a file or folder durably, to a name that no server looks at, and returns that.
pub fn move_aside(path: &Path) -> io::Result<PathBuf> {
    let (name, now) = (path.file_name().unwrap_or_default().to_string_lossy(), Time::now().timestamp());
    let aside = path.with_file_name(format!("replaced-{name}-{}", now.strftime("%Y%m%d-%H%M%S%.3f")));
    fs::rename(path, &aside)?;
    sync_folder(aside.parent().filter(|parent| parent.is_dir()).unwrap_or(Path::new(".")))?;
    Ok(aside)
}
