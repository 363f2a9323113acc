//! Loading a file of pieces into a cluster: for each run of cells, first its blobs and then the cells.
//!
//! The master keeps the position, which is the file's name and how many of its cells are loaded.

use anyhow::{Result, anyhow};
use bytes::Bytes;
use penncloud_common::Error;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::Load;
use penncloud_common::units::MIB;
use penncloud_master::backup::{NamedBlob, Piece, row_name};

use super::files::name_of;
use super::generation::RowFile;
use super::report::{Lacking, Report};
use super::shelf::Sweep;
use super::window::Window;

/// A `LOAD` ends with the blob that takes it past this. A killed restore stores no more than that again.
const BLOB_BYTES_PER_LOAD: u64 = 128 * MIB as u64;

pub struct Loader {
    pub cluster: Cluster,
    pub report: Report,
    /// The last that succeeded.
    pub load: Load,
}

impl Loader {
    pub async fn load_file(&mut self, rows: &RowFile, mut blobs: Option<Sweep<'_>>) -> Result<Lacking> {
        let (mut lacking, mut passed, mut is_first) = (Lacking::default(), 0, true);
        for piece in rows.pieces() {
            let Piece { row, version, cells, is_last } = piece?;
            let mut cells = cells.into_iter().peekable();
            while cells.peek().is_some() {
                let (mut run, mut named) =
                    (Piece { row: row.clone(), version, cells: Vec::new(), is_last }, Vec::new());
                let mut bytes = 0;
                while let Some(cell) = cells.next_if(|_| bytes < BLOB_BYTES_PER_LOAD) {
                    if let Some(blob) = NamedBlob::in_cell(&cell)? {
                        bytes += blob.len;
                        named.push((run.cells.len(), blob));
                    }
                    run.cells.push(cell);
                }
                passed += run.cells.len();
                // Positions sort as text, in the order of the work.
                let position = format!("{}:{passed:020}", name_of(&rows.path));
                let is_loaded = position <= self.load.position;
                if let Some(blobs) = &mut blobs {
                    match is_loaded {
                        true => self.pass_over(named, blobs, &mut lacking)?,
                        false => self.store(&mut run, named, blobs, &mut lacking).await?,
                    }
                }
                if !is_loaded {
                    let after = self.load.position.clone();
                    self.load = Load { position, after, first: is_first, ..self.load };
                    self.cluster.load_piece(&self.load, run.encode()).await.map_err(explain)?;
                }
                is_first = false;
            }
            is_first = is_last;
        }
        Ok(lacking)
    }

    /// Blobs that an earlier run has stored are read all the same, so that this one names all that is lacking.
    fn pass_over(
        &self,
        named: Vec<(usize, NamedBlob)>,
        blobs: &mut Sweep,
        lacking: &mut Lacking,
    ) -> Result<()> {
        for (_, blob) in named {
            if blobs.read(&blob)?.is_none() {
                lacking.add(blob.id);
            }
            self.report.advance(blob.len);
        }
        Ok(())
    }

    /// Stores the blobs that the cells at these places name, and enters their nodes there. One that the
    /// backup lacks gets none, so that reading it is an error.
    async fn store(
        &self,
        run: &mut Piece,
        named: Vec<(usize, NamedBlob)>,
        blobs: &mut Sweep<'_>,
        lacking: &mut Lacking,
    ) -> Result<()> {
        let (row, mut window) = (row_name(&run.row), Window::new());
        let mut enter = |(at, len, nodes): (usize, u64, penncloud_common::Result<_>)| {
            let (_, cell): &mut (_, Bytes) = &mut run.cells[at];
            *cell = NamedBlob::relocate(cell, nodes.map_err(explain)?)?;
            self.report.advance(len);
            anyhow::Ok(())
        };
        for (at, blob) in named {
            let Some((_, bytes)) = blobs.read(&blob)? else {
                lacking.add(blob.id);
                enter((at, blob.len, Ok(Vec::new())))?;
                continue;
            };
            let (cluster, row) = (self.cluster.clone(), row.clone());
            window.start(blob.len, async move {
                (at, blob.len, cluster.restore_blob(row, blob.id, blob.crc, bytes).await)
            });
            while let Some(stored) = window.overflow().await {
                enter(stored)?;
            }
        }
        while let Some(stored) = window.next().await {
            enter(stored)?;
        }
        Ok(())
    }
}

pub fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::NoSpace => anyhow!("the storage nodes are full; add one, or give them more room"),
        Error::Conflict(cause) => anyhow!(cause),
        other => other.into(),
    }
}
