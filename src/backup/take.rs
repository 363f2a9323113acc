//! Adding a generation: each account's row as of one moment, and then the blobs of it that the backup lacks.

use std::fs::File;
use std::io::{Seek, SeekFrom, Write};
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use bytes::Bytes;
use penncloud_common::Error;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{Dump, RowPage, Rows};
use penncloud_common::folder::{create_folder, sync_folder};
use penncloud_common::ids::{AccountId, RequestId};
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use penncloud_common::units::{Size, count};
use penncloud_master::backup::{NamedBlob, Piece, RowId, parse_row};
use tokio::task::JoinSet;

use super::files::{self, Unfinished};
use super::generation::{AccountEntry, MANIFEST, Manifest, RowFile, SHARED_ROWS};
use super::nodes::Nodes;
use super::pack::{Packer, UNFINISHED};
use super::report::{Lacking, Report};
use super::store::Store;
use super::window::Window;
use crate::process::announce;

/// At dumping a row, and at finding all the blobs of an account.
const MAX_ATTEMPTS: usize = 4;
/// Lets a node come back, or the master notice that it has gone.
const RETAKE_PAUSE: Duration = Duration::from_secs(1);

struct Taking<'a> {
    cluster: &'a Cluster,
    nodes: Nodes,
    store: &'a Store,
    /// The new generation's.
    folder: &'a Path,
    report: Report,
    copied: usize,
    copied_bytes: u64,
    unchanged: usize,
}

/// Returns the backup, still locked, if the generation has no fault.
pub async fn run(cluster: Cluster, path: &Path) -> Result<Store> {
    let (taken, report) = (Time::now(), Report::new());
    let first = cluster.ask(&Rows::new()).await.context("cannot read the table")?;
    let store = Store::open_for(path, first.cluster)?;
    let (nodes, mut renewing) = (Nodes::new(cluster.clone()), JoinSet::new());
    nodes.renew().await?;
    renewing.spawn(nodes.clone().keep_renewing());

    let draft = Unfinished(store.generations_folder().join(UNFINISHED));
    files::remove(&draft.0)?;
    create_folder(&draft.0).with_context(|| format!("cannot make {}", draft.0.display()))?;
    let (cluster, folder) = (&cluster, &draft.0);
    let mut taking =
        Taking { cluster, nodes, store: &store, folder, report, copied: 0, copied_bytes: 0, unchanged: 0 };
    let manifest = taking.all_rows(first, taken).await?;
    files::write_record(&folder.join(MANIFEST), &manifest)?;
    let number = store.numbers()?.last().map_or(1, |last| last + 1);
    std::fs::rename(folder, store.folder_of(number))
        .and_then(|()| sync_folder(&store.generations_folder()))
        .with_context(|| format!("cannot name {}", folder.display()))?;

    let Taking { report, copied, copied_bytes, unchanged, .. } = taking;
    let (users, seconds) = (count(manifest.accounts.len(), "user"), report.finish());
    announce(&format!(
        "Backed up {users} ({}) as generation {number} in {seconds:.1} s.",
        Size(manifest.bytes())
    ));
    announce(&format!(
        "Copied {} ({}); {unchanged} already in the backup.",
        count(copied, "new blob"),
        Size(copied_bytes)
    ));
    match manifest.accounts.iter().map(|account| account.missing).sum() {
        0 => Ok(store),
        missing => bail!(
            "generation {number} lacks {}, of the files or messages above, and has all the rest. \
             If a node is down, start it and run this again",
            count(missing, "blob")
        ),
    }
}

impl Taking<'_> {
    async fn all_rows(&mut self, mut page: RowPage, taken: Time) -> Result<Manifest> {
        let (path, mut accounts) = (self.folder.join(SHARED_ROWS), Vec::new());
        let mut shared = files::create(&path)?;
        loop {
            for row in &page.rows {
                match parse_row(row)? {
                    RowId::Account(id) => accounts.extend(self.account(row, id).await?),
                    _ => drop(self.dump(row, &mut shared).await?),
                }
            }
            let Some(after) = page.next else { break };
            page = self.cluster.ask(&Rows { after: Some(after) }).await.context("cannot read the table")?;
        }
        let shared = seal(&mut shared, RowFile { path, len: 0 })?;
        Ok(Manifest {
            cluster: page.cluster,
            taken,
            table_format: penncloud_master::FORMAT,
            link_key: page.link_key.expose().to_owned(),
            accounts,
            shared_len: shared.len,
        })
    }

    /// `None` for one that has been deleted.
    async fn account(&mut self, row: &str, id: AccountId) -> Result<Option<AccountEntry>> {
        if self.store.shelf(id)?.weed()? > 0 {
            self.report.note("Copying again what was damaged in the backup.");
        }
        let (mut attempts, mut lacked) = (0, Lacking::default());
        loop {
            attempts += 1;
            let rows = RowFile::of_account(self.folder, id, 0);
            let mut file = files::create(&rows.path)?;
            let Some((user, bytes)) = self.dump(row, &mut file).await? else {
                return files::remove(&rows.path).and(Ok(None));
            };
            let rows = seal(&mut file, rows)?;
            self.report.expect(bytes);
            self.report.turn_to(&user);
            let (unchanged, lacking) = self.copy_blobs(id, &user, &rows).await?;
            self.unchanged += if attempts == 1 { unchanged } else { 0 };
            // A blob may have been collected after all, and then a later view does not name it.
            if lacking.count == 0 || lacking == lacked || attempts == MAX_ATTEMPTS {
                self.report.name(&user, &rows, &lacking, "the cluster has no good copy within reach").await;
                return Ok(Some(AccountEntry { id, user, len: rows.len, bytes, missing: lacking.count }));
            }
            lacked = lacking;
            tokio::time::sleep(RETAKE_PAUSE).await;
            self.nodes.renew().await?;
            ensure!(!self.nodes.are_all_down(), "no storage node is up; run it again to copy the rest");
        }
    }

    /// Appends one view of a row. For a live account, it returns the user and the bytes of their blobs.
    async fn dump(&self, row: &str, file: &mut File) -> Result<Option<(UserName, u64)>> {
        let (start, mut attempts) = (file.stream_position()?, 1);
        loop {
            match self.dump_once(row, file).await {
                // The master has restarted, or a reply was lost.
                Err(error)
                    if attempts < MAX_ATTEMPTS
                        && matches!(error.downcast_ref(), Some(Error::Conflict(_))) =>
                {
                    attempts += 1;
                    file.set_len(start)?;
                    file.seek(SeekFrom::Start(start))?;
                }
                dumped => return dumped,
            }
        }
    }

    async fn dump_once(&self, row: &str, file: &mut File) -> Result<Option<(UserName, u64)>> {
        let (mut next, mut user, mut bytes) = (Dump::new(row.to_owned(), RequestId::generate(), 0), None, 0);
        loop {
            let (dumped, encoded) =
                self.cluster.ask_with_content(&next).await.context("cannot read the table")?;
            let piece = Piece::decode(&encoded)?;
            for cell in &piece.cells {
                bytes += NamedBlob::in_cell(cell)?.map_or(0, |blob| blob.len);
            }
            file.write_all(&encoded).with_context(|| format!("cannot write in {}", self.folder.display()))?;
            (user, next.piece) = (user.or(dumped.user), next.piece + 1);
            if piece.is_last {
                return Ok(user.map(|user| (user, bytes)));
            }
        }
    }

    /// Returns how many were there already, and which could not be read.
    async fn copy_blobs(
        &mut self,
        id: AccountId,
        user: &UserName,
        rows: &RowFile,
    ) -> Result<(usize, Lacking)> {
        let (shelf, mut window, mut lacking) = (self.store.shelf(id)?, Window::new(), Lacking::default());
        let (mut held, mut packer, mut unchanged) = (shelf.sweep(), Packer::new(&shelf.folder), 0);
        for blob in rows.blobs() {
            let blob = blob?;
            if !held.find(&blob)?.is_empty() {
                unchanged += 1;
                self.report.advance(blob.len);
                continue;
            }
            let (nodes, user) = (self.nodes.clone(), user.clone());
            window.start(blob.len, async move { (nodes.read(user, &blob).await, blob) });
            while let Some(read) = window.overflow().await {
                self.keep(read, &mut packer, &mut lacking)?;
            }
        }
        while let Some(read) = window.next().await {
            self.keep(read, &mut packer, &mut lacking)?;
        }
        packer.finish().and(Ok((unchanged, lacking)))
    }

    fn keep(
        &mut self,
        (bytes, blob): (Option<Bytes>, NamedBlob),
        packer: &mut Packer,
        lacking: &mut Lacking,
    ) -> Result<()> {
        self.report.advance(blob.len);
        match bytes {
            Some(bytes) => {
                (self.copied, self.copied_bytes) = (self.copied + 1, self.copied_bytes + blob.len);
                packer.add(blob.id, blob.crc, &bytes)?;
            }
            None => lacking.add(blob.id),
        }
        Ok(())
    }
}

/// Syncs a file of pieces and reads it back. Returns it with its length.
fn seal(file: &mut File, rows: RowFile) -> Result<RowFile> {
    files::settle(file).with_context(|| format!("cannot write {}", rows.path.display()))?;
    let rows = RowFile { len: file.stream_position()?, ..rows };
    rows.check().with_context(|| files::not_as_written(&rows.path))?;
    Ok(rows)
}
