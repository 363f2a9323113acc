//! Reads every copy from the disk now and then, so that damage is found while another copy is still good.
//!
//! A round goes through the blobs in the order of their ids, spread over half the interval.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use bytes::Buf;
use penncloud_common::Result;
use penncloud_common::ids::BlobId;
use penncloud_common::jobs::{Job, Next};
use penncloud_common::units::MIB;
use uuid::Uuid;

use super::Blobs;
use crate::disk::Folder;

const POSITION_FILE: &str = "scrub";
const BATCH_BYTES: u64 = 4 * MIB as u64;
const BATCH_BLOBS: usize = 256;
/// The node's data may grow meanwhile, and the clock be set.
const MAX_PAUSE: Duration = Duration::from_secs(600);

/// `began u64 | bytes u64 | after 16`, the last two only during a round.
#[derive(Clone, Copy, Default)]
struct Position {
    /// When the last round began, in milliseconds since 1970.
    began: u64,
    /// How much of the round has been read, and up to which blob.
    reached: Option<(u64, BlobId)>,
}

impl Position {
    fn load(folder: &Folder) -> Option<Self> {
        let bytes = folder.load(POSITION_FILE)?;
        let mut fields = bytes.as_slice();
        let began = fields.try_get_u64_le().ok()?;
        Some(Self {
            began,
            reached: fields.try_get_u64_le().ok().zip(Uuid::from_slice(fields).ok().map(BlobId)),
        })
    }

    fn save(self, folder: &Folder) {
        let mut bytes = self.began.to_le_bytes().to_vec();
        if let Some((read, after)) = self.reached {
            bytes.extend(read.to_le_bytes().into_iter().chain(after.0.into_bytes()));
        }
        if let Err(cause) = folder.save(POSITION_FILE, bytes) {
            tracing::warn!("cannot note how far the scrub has come: {cause}");
        }
    }
}

pub struct Scrub {
    blobs: Arc<Blobs>,
    interval: Duration,
    /// Loaded by the first step.
    position: Option<Position>,
    /// Marked as damaged at the start. They are read first, because someone may have put their files right.
    suspects: Vec<BlobId>,
}

impl Scrub {
    pub fn new(blobs: Arc<Blobs>, interval: Duration) -> Self {
        let suspects = blobs.inventory(None, true, usize::MAX).iter().map(|held| held.id).collect();
        Self { blobs, interval, position: None, suspects }
    }

    async fn clear_if_whole(&self, id: BlobId) -> Result<()> {
        let clear = move |blobs: &Blobs| {
            for examined in blobs.examine_all(&[id], true)?.iter().filter(|examined| examined.has_passed) {
                blobs.shelf.catalog.write().unmark(examined.entry);
            }
            Ok(())
        };
        self.blobs.blocking(clear).await
    }
}

impl Job for Scrub {
    const NAME: &'static str = "scrub";

    async fn step(&mut self) -> Result<Next> {
        if let Some(suspect) = self.suspects.pop() {
            return self.clear_if_whole(suspect).await.map(|()| Next::Now);
        }
        let Some(mut position) = self.position else {
            let load = |blobs: &Blobs| Ok(Position::load(&blobs.shelf.root).unwrap_or_default());
            self.position = Some(self.blobs.blocking(load).await?);
            return Ok(Next::Now);
        };
        if position.reached.is_none() {
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_millis() as u64;
            let wait = self.interval.saturating_sub(Duration::from_millis(now.abs_diff(position.began)));
            if !wait.is_zero() {
                return Ok(Next::After(wait.min(MAX_PAUSE)));
            }
            position.began = now;
        }
        let started = Instant::now();
        let (position, bytes) = self.blobs.blocking(move |blobs| read_batch(blobs, position)).await?;
        self.position = Some(position);
        let share = (bytes as f64 / self.blobs.shelf.space.used().max(1) as f64).min(1.0);
        // However short the interval, users get the disk for half the time.
        Ok(Next::After((self.interval / 2).mul_f64(share).max(started.elapsed()).min(MAX_PAUSE)))
    }

    fn report(&self) -> String {
        let round = match self.position.and_then(|position| position.reached) {
            Some((read, _)) => {
                format!("{}% read", (100 * read / self.blobs.shelf.space.used().max(1)).min(99))
            }
            None => "waiting for its next round".into(),
        };
        match self.blobs.damaged() {
            0 => round,
            1 => format!("{round}; 1 copy is damaged"),
            damaged => format!("{round}; {damaged} copies are damaged"),
        }
    }
}

/// Returns the next position, and how many bytes it has read.
fn read_batch(blobs: &Blobs, position: Position) -> Result<(Position, u64)> {
    let (read, after) = position.reached.unzip();
    let (mut ids, mut bytes) = (Vec::new(), 0);
    for entry in blobs.shelf.catalog.read().after(after).take(BATCH_BLOBS) {
        if bytes < BATCH_BYTES {
            ids.push(entry.id);
            bytes += entry.place.bytes();
        }
    }
    blobs.examine_all(&ids, true)?;
    let last =
        ids.last().copied().filter(|&last| blobs.shelf.catalog.read().after(Some(last)).next().is_some());
    let position = Position { reached: last.map(|last| (read.unwrap_or(0) + bytes, last)), ..position };
    position.save(&blobs.shelf.root);
    Ok((position, bytes))
}
