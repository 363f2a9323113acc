//! The drive as applications use it: names that the server chooses, writes within a file, and labels. Nothing
//! here keeps a version or uses the trash. It is for the owner.

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use penncloud_common::commands::{Del, Label, Locate, Move, Outcome, Put, Stat, Terms};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{Entry, Labels, MAX_BLOB_BYTES, Splice};
use penncloud_common::names::{Kind, Path};
use penncloud_common::transfer::Naming;
use penncloud_common::units::KIB;
use penncloud_common::wire::Chunks;
use penncloud_common::{Error, Result};

use super::{Drive, OpenFile};

/// Labels of this much JSON fit a request's line however they are escaped. Longer ones take a second commit.
const INLINE_LABEL_BYTES: usize = 8 * KIB;
/// A file may have this many extents more than two for each blob's worth of bytes.
const SPARE_EXTENTS: usize = 64;
const MERGED_EXTENTS: usize = 32;
const MAX_RESIZE_ATTEMPTS: usize = 16;
static ZEROS: [u8; 64 * KIB] = [0; _];

fn encode(labels: &Labels) -> Vec<u8> {
    serde_json::to_vec(labels).expect("labels are text")
}

impl Drive {
    /// Makes a file in `folder` under a name that nothing has yet. Missing folders are made.
    pub async fn create_in(
        &self,
        folder: &Path,
        naming: Naming<'_>,
        labels: Labels,
        size: Option<u64>,
        content: Chunks,
    ) -> Result<Entry> {
        let is_inline = encode(&labels).len() <= INLINE_LABEL_BYTES;
        let (inline, later) = if is_inline { (labels, None) } else { (Labels::new(), Some(labels)) };
        let terms = Terms { exclusive: true, ..Terms::new() };
        let put = Put { labels: inline, ..self.put(folder.child(&naming(ServerNumber(0)))?, terms) };
        let stored = self.services.0.uploader.store_named(put, size, content, Some(naming)).await?;
        let file = stored.entry.ok_or(Error::Forbidden)?;
        if let Some(labels) = later {
            let path = folder.child(&file.name)?;
            match self.label(path.clone(), &labels, true).await {
                // The file was made, and has been deleted since.
                Err(error) if error.is_missing() => {}
                Err(error) => return self.erase_file(path, Terms::new()).await.and(Err(error)),
                Ok(()) => {}
            }
        }
        Ok(file)
    }

    /// Writes among the file's bytes, in one commit. A missing file is made, unless `terms` forbid that.
    pub async fn splice(
        &self,
        path: Path,
        place: Splice,
        size: u64,
        content: Chunks,
        terms: Terms,
    ) -> Result<()> {
        let put = self.splicing(path.clone(), place, terms);
        let Outcome { entry, count, .. } = self.services.0.uploader.store(put, Some(size), content).await?;
        let least = entry.map_or(0, |file| file.size.div_ceil(MAX_BLOB_BYTES as u64)) as usize;
        if count > 2 * least + SPARE_EXTENTS
            && let Err(error) = Box::pin(self.merge_extents(path)).await
        {
            tracing::debug!("a file's extents were not merged: {error}");
        }
        Ok(())
    }

    fn splicing(&self, path: Path, place: Splice, terms: Terms) -> Put {
        Put { splice: Some(place), ..self.put(path, Terms { permanent: true, ..terms }) }
    }

    /// Stores the shortest run of extents anew. Otherwise each append would cost more than the one before.
    async fn merge_extents(&self, path: Path) -> Result<()> {
        let file = self.open(&path).await?;
        let mut starts = vec![0];
        for extent in &file.extents {
            starts.push(starts[starts.len() - 1] + extent.len);
        }
        let runs = starts.windows(MERGED_EXTENTS + 1).map(|run| run[0]..run[MERGED_EXTENTS]);
        let Some(run) = runs.min_by_key(|run| run.end - run.start) else { return Ok(()) };
        // Appends may go on meanwhile, but then these bytes might be stale, so the next splice tries again.
        let terms = Terms { if_match: vec![file.entry.etag()], ..Terms::new() };
        let put = Put {
            modified: Some(file.entry.modified),
            ..self.splicing(path, Splice::Over(run.start), terms)
        };
        let content = file.read(run);
        self.services.0.uploader.store(put, Some(content.len()), content.into_chunks()).await.map(drop)
    }

    /// Cuts a file short, or pads it with zeros.
    pub async fn resize(&self, path: &Path, size: u64) -> Result<()> {
        for _ in 0..MAX_RESIZE_ATTEMPTS {
            let file = self.file(path).await?;
            let padding = size.saturating_sub(file.size);
            let zeros = (0..padding).step_by(ZEROS.len()).map(move |done| {
                Ok(Bytes::from_static(&ZEROS[..(padding - done).min(ZEROS.len() as u64) as usize]))
            });
            let terms = Terms { if_match: vec![file.etag()], ..Terms::new() };
            match self
                .splice(path.clone(), Splice::After(size), padding, stream::iter(zeros).boxed(), terms)
                .await
            {
                Err(Error::PreconditionFailed) => {}
                resized => return resized,
            }
        }
        Err(Error::unavailable("the file keeps changing"))
    }

    /// Like [`Drive::entry`], with a folder taken for missing.
    pub async fn file(&self, path: &Path) -> Result<Entry> {
        Some(self.entry(path).await?).filter(|entry| !entry.is_folder).ok_or(Error::FileNotFound)
    }

    pub async fn erase_file(&self, path: Path, terms: Terms) -> Result<()> {
        self.erase(Del { only_file: true, ..Del::new(self.owner.clone(), path, Kind::Drive) }, terms).await
    }

    /// One small commit, whatever it holds.
    pub async fn erase_folder(&self, path: Path, terms: Terms) -> Result<()> {
        self.erase(Del::new(self.owner.clone(), path, Kind::Folder), terms).await
    }

    async fn erase(&self, deletion: Del, terms: Terms) -> Result<()> {
        self.change(deletion, Terms { permanent: true, ..terms }).await.map(drop)
    }

    /// Moves a file, which loses its labels.
    pub async fn reissue(&self, old: Path, new: Path, terms: Terms) -> Result<()> {
        let change = Move { drop_labels: true, ..Move::new(self.owner.clone(), old, new, Kind::Drive) };
        self.change(change, terms).await.map(drop)
    }

    pub async fn labels(&self, path: &Path) -> Result<Labels> {
        Ok(self.cluster().ask(&Stat { labels: true, ..self.stat(path) }).await?.labels)
    }

    pub async fn open_labelled(&self, path: &Path) -> Result<(OpenFile, Labels)> {
        self.locate(Locate { labels: true, ..self.source(path) }).await
    }

    /// Adds to a file's labels or changes them, or with `replace` makes these the only ones.
    pub async fn label(&self, path: Path, labels: &Labels, replace: bool) -> Result<()> {
        let command = Label { user: self.own()?, path, replace };
        self.cluster().send(&command, encode(labels).into()).await.map(drop)
    }
}
