//! What the operator sees: a bar on a terminal, the user and path of whatever is lacking, and the generations.

use std::collections::HashSet;
use std::io::Write;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish};
use penncloud_admin::printable;
use penncloud_common::ids::BlobId;
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use penncloud_common::units::{Size, count};
use penncloud_master::backup::Scratch;

use super::generation::RowFile;
use super::store::Store;
use crate::migrate::byte_bar;
use crate::process::announce;

const MAX_NAMED_BLOBS: usize = 10_000;

/// The blobs of one account that are not to be had.
#[derive(Default, PartialEq)]
pub struct Lacking {
    pub count: usize,
    first: HashSet<BlobId>,
}

impl Lacking {
    pub fn add(&mut self, blob: BlobId) {
        self.count += 1;
        if self.first.len() < MAX_NAMED_BLOBS {
            self.first.insert(blob);
        }
    }
}

pub struct Report(ProgressBar);

impl Report {
    pub fn new() -> Self {
        Self(byte_bar().with_finish(ProgressFinish::AndClear))
    }

    /// Adds to the bytes that the bar stands for.
    pub fn expect(&self, bytes: u64) {
        self.0.inc_length(bytes);
    }

    pub fn turn_to(&self, user: &UserName) {
        self.0.set_message(format!("({user})"));
    }

    pub fn advance(&self, bytes: u64) {
        self.0.inc(bytes);
    }

    pub fn note(&self, line: &str) {
        self.0.suspend(|| writeln!(std::io::stderr(), "{}", printable(line)).ok());
    }

    /// A line for each file and message that has one of the blobs.
    pub async fn name(&self, user: &UserName, rows: &RowFile, lacking: &Lacking, trouble: &str) {
        if lacking.count == 0 {
            return;
        }
        match holders(rows, &lacking.first).await {
            Ok(holders) if holders.is_empty() => self.note(&format!("{user}: something deleted: {trouble}")),
            Ok(holders) => {
                holders.iter().for_each(|holder| self.note(&format!("{user}: {holder}: {trouble}")))
            }
            Err(error) => self.note(&format!("{user}: {trouble}; the paths cannot be found: {error:#}")),
        }
        if lacking.count > lacking.first.len() {
            self.note(&format!("{user}: and {}", count(lacking.count - lacking.first.len(), "more blob")));
        }
    }

    /// Returns the seconds that it took.
    pub fn finish(self) -> f32 {
        self.0.finish_and_clear();
        self.0.elapsed().as_secs_f32()
    }
}

async fn holders(rows: &RowFile, blobs: &HashSet<BlobId>) -> Result<Vec<String>> {
    let folder = tempfile::tempdir()?;
    let (scratch, mut row) = (Scratch::open(&folder.path().join("table")).await?, None);
    for piece in rows.pieces() {
        let piece = piece?;
        row = Some(piece.row.clone());
        scratch.load(piece).await?;
    }
    match row {
        Some(row) => Ok(scratch.holders(row, blobs).await?),
        None => Ok(Vec::new()),
    }
}

pub fn when(time: Time) -> String {
    time.timestamp().strftime("%Y-%m-%d %H:%M:%S UTC").to_string()
}

pub fn list(store: &Store) -> Result<()> {
    announce(&format!("{:<10}  {:<23}  {:>5}  {:>8}", "GENERATION", "TAKEN", "USERS", "SIZE"));
    for number in store.numbers()? {
        let Some(generation) = store.generation(number)? else {
            announce(&format!("{number:<10}  damaged"));
            continue;
        };
        let manifest = generation.manifest;
        let (taken, users, size) = (when(manifest.taken), manifest.accounts.len(), Size(manifest.bytes()));
        let remark = match manifest.accounts.iter().map(|account| account.missing).sum() {
            0 => String::new(),
            missing => format!("  {} could not be read", count(missing, "blob")),
        };
        announce(&format!("{number:<10}  {taken}  {users:>5}  {size:>8}{remark}"));
    }
    Ok(())
}
