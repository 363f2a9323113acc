//! The table as one run found it: a file of pieces for each account, one for all other rows, and a manifest.

use std::fs::File;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use penncloud_common::ids::{AccountId, ClusterId};
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use penncloud_master::backup::{HEAD_BYTES, NamedBlob, Piece};
use serde::{Deserialize, Serialize};

use super::files;

pub const MANIFEST: &str = "manifest.json";
/// It sorts after the files of accounts.
pub const SHARED_ROWS: &str = "shared.rows";

#[derive(Serialize, Deserialize)]
pub struct Manifest {
    pub cluster: ClusterId,
    /// When the run began.
    pub taken: Time,
    /// The layout of the cells.
    pub table_format: u32,
    pub link_key: String,
    /// In the order of their ids.
    pub accounts: Vec<AccountEntry>,
    pub shared_len: u64,
}

#[derive(Serialize, Deserialize)]
pub struct AccountEntry {
    pub id: AccountId,
    pub user: UserName,
    /// Of its file.
    pub len: u64,
    /// Of its blobs.
    pub bytes: u64,
    /// Blobs of which the cluster could give no good copy.
    pub missing: usize,
}

impl Manifest {
    pub fn bytes(&self) -> u64 {
        self.accounts.iter().map(|account| account.bytes).sum()
    }
}

pub struct Generation {
    pub number: u64,
    pub manifest: Manifest,
    folder: PathBuf,
}

impl Generation {
    /// `None` if its manifest is damaged.
    pub fn open(folder: PathBuf, number: u64) -> Result<Option<Self>> {
        let Some(manifest) = files::read_record::<Manifest>(&folder.join(MANIFEST))? else { return Ok(None) };
        ensure!(
            manifest.table_format <= penncloud_master::FORMAT,
            "generation {number} was written by a newer version of PennCloud"
        );
        Ok(Some(Self { number, manifest, folder }))
    }

    pub fn account(&self, id: AccountId) -> Option<&AccountEntry> {
        let accounts = &self.manifest.accounts;
        accounts.binary_search_by_key(&id, |account| account.id).ok().map(|at| &accounts[at])
    }

    pub fn rows_of(&self, account: &AccountEntry) -> RowFile {
        RowFile::of_account(&self.folder, account.id, account.len)
    }

    pub fn shared_rows(&self) -> RowFile {
        RowFile { path: self.folder.join(SHARED_ROWS), len: self.manifest.shared_len }
    }
}

/// Pieces, one after another.
pub struct RowFile {
    pub path: PathBuf,
    pub len: u64,
}

impl RowFile {
    pub fn of_account(folder: &Path, account: AccountId, len: u64) -> Self {
        Self { path: folder.join(format!("{account}.rows")), len }
    }

    /// It ends after an error.
    pub fn pieces(&self) -> impl Iterator<Item = Result<Piece>> {
        let (mut file, mut left) = (None, self.len);
        std::iter::from_fn(move || {
            let mut read = || {
                let file = match &mut file {
                    Some(file) => file,
                    unopened => unopened.insert(BufReader::new(File::open(&self.path)?)),
                };
                read_piece(file)
            };
            let piece = (left > 0).then(&mut read)?;
            left = piece.as_ref().map_or(0, |(_, len)| left.saturating_sub(*len));
            Some(
                piece.map(|(piece, _)| piece).with_context(|| format!("cannot read {}", self.path.display())),
            )
        })
    }

    /// In the order of their ids.
    pub fn blobs(&self) -> impl Iterator<Item = Result<NamedBlob>> {
        self.pieces().flat_map(|piece| match piece {
            Ok(piece) => {
                let blobs = piece.cells.iter().filter_map(|cell| NamedBlob::in_cell(cell).transpose());
                blobs.map(|blob| Ok(blob?)).collect()
            }
            Err(error) => vec![Err(error)],
        })
    }

    pub fn check(&self) -> Result<()> {
        self.pieces().try_for_each(|piece| piece.map(drop))
    }
}

/// With its length.
fn read_piece(file: &mut impl Read) -> Result<(Piece, u64)> {
    let mut head = [0; HEAD_BYTES];
    file.read_exact(&mut head).context("it is cut short")?;
    let mut bytes = head.to_vec();
    bytes.resize(HEAD_BYTES + Piece::body_len(&head).ok().context("it is damaged")?, 0);
    file.read_exact(&mut bytes[HEAD_BYTES..]).context("it is cut short")?;
    Ok((Piece::decode(&bytes).ok().context("it is damaged")?, bytes.len() as u64))
}
