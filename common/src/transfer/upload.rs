//! Cuts content into blobs and stores each on its nodes.
//!
//! - A blob stays in memory until the master has committed it, so another node can take a failed one's place.
//! - All uploads share one memory budget. When it runs short, blobs are cut early instead of waiting for more.
//! - Content that fits one blob is one `PUT`. Longer content is an upload, whose last blob gives it its name;
//!   content that fails before then changes no file.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::{Instant, timeout, timeout_at};

use crate::cluster::Cluster;
use crate::commands::{Outcome, Put, Route, Upload, Wishes};
use crate::ids::{BlobId, RequestId, ServerNumber, UploadId};
use crate::model::{MAX_BLOB_BYTES, NewBlob};
use crate::units::MIB;
use crate::wire::Chunks;
use crate::{Error, Result};

const BUDGET_BYTES: usize = 96 * MIB;
const BUDGET_WAIT: Duration = Duration::from_secs(60);
/// How long a slow sender may hold memory while others need it.
const HOLD_TIME: Duration = Duration::from_secs(2);
/// How long a sender may send nothing.
const STALL_TIME: Duration = Duration::from_secs(120);

/// So that the disk writes one blob while it syncs another. A resumable upload must keep its order, and has one.
const PARTS_AT_ONCE: usize = 3;

const _: () = assert!(BUDGET_BYTES >= 2 * (PARTS_AT_ONCE + 1) * MAX_BLOB_BYTES, "one upload must leave room");

const MAX_NAMES_DRAWN: usize = 4;

/// Gives a file its name once all its content has been read, knowing the first node of its last blob.
pub type Naming<'a> = &'a (dyn Fn(ServerNumber) -> String + Sync);

#[derive(Clone)]
pub struct Uploader {
    cluster: Cluster,
    budget: Arc<Semaphore>,
    first: Option<ServerNumber>,
}

/// The bytes of one blob, and their share of the budget.
struct Piece {
    bytes: Bytes,
    is_last: bool,
    _budget: Option<OwnedSemaphorePermit>,
}

impl Uploader {
    /// `first` is the node to write through while it can take blobs.
    pub fn new(cluster: Cluster, first: Option<ServerNumber>) -> Self {
        Self { cluster, budget: Arc::new(Semaphore::new(BUDGET_BYTES)), first }
    }

    /// Stores `content` as `put` describes. If `size` is given, content of any other length is refused.
    pub async fn store(&self, put: Put, size: Option<u64>, content: Chunks) -> Result<Outcome> {
        self.store_named(put, size, content, None).await
    }

    /// With `naming`, the last name of the path only stands in. Another is drawn if one is taken.
    pub async fn store_named(
        &self,
        put: Put,
        size: Option<u64>,
        content: Chunks,
        naming: Option<Naming<'_>>,
    ) -> Result<Outcome> {
        let mut cutter = Cutter::new(self.budget.clone(), size, content);
        let first = cutter.next_piece().await?;
        if first.is_last {
            return self.store_piece(put, size, first, naming).await;
        }
        // Boxed, so that a small file's future need not have room for it.
        Box::pin(self.store_long(put, size, first, cutter, naming)).await
    }

    async fn store_long(
        &self,
        put: Put,
        size: Option<u64>,
        first: Piece,
        cutter: Cutter,
        naming: Option<Naming<'_>>,
    ) -> Result<Outcome> {
        let upload =
            Upload { via: put.terms.via.clone(), ..Upload::new(put.user.clone(), UploadId::generate()) };
        self.cluster.ask(&Upload { begin: Some(put.path.clone()), size, ..upload.clone() }).await?;
        let stored = async {
            let (put, last) = self
                .store_parts(Put { upload: Some(upload.id), ..put }, size, first, cutter, PARTS_AT_ONCE)
                .await?;
            self.store_piece(put, size, last, naming).await
        };
        let stored = stored.await;
        if stored.is_err() {
            // Safe after an unknown outcome too: a last blob that did commit has ended the upload.
            // One that is not cancelled expires.
            self.cluster.ask_once(&Upload { cancel: true, ..upload }).await.ok();
        }
        stored
    }

    /// Continues a resumable upload of `size` bytes with `content`, from `put.offset`. What arrives is kept
    /// even if the sender then goes away. Returns the new offset, and the outcome if that is the end.
    pub async fn resume(&self, put: Put, size: u64, content: Chunks) -> Result<(u64, Option<Outcome>)> {
        let mut cutter = Cutter::new(self.budget.clone(), size.checked_sub(put.offset), content);
        cutter.may_end_early = true;
        let first = cutter.next_piece().await?;
        let (mut put, last) = self.store_parts(put, Some(size), first, cutter, 1).await?;
        let offset = put.offset + last.bytes.len() as u64;
        put.more = offset < size;
        if put.more && last.bytes.is_empty() {
            return Ok((offset, None));
        }
        let outcome = self.store_piece(put, Some(size), last, None).await?;
        Ok((offset, (offset == size).then_some(outcome)))
    }

    /// Stores every piece but the last, which it returns with its `put`.
    async fn store_parts(
        &self,
        mut put: Put,
        size: Option<u64>,
        mut piece: Piece,
        mut cutter: Cutter,
        at_once: usize,
    ) -> Result<(Put, Piece)> {
        let mut storing = FuturesUnordered::new();
        while !piece.is_last {
            let mut part =
                Put { more: true, summary: None, send: None, delivery: false, draft: None, ..put.clone() };
            part.terms.request = Some(RequestId::generate());
            put.offset += piece.bytes.len() as u64;
            storing.push(self.store_piece(part, size, piece, None));
            let mut reading = pin!(cutter.next_piece());
            let next = loop {
                tokio::select! {
                    Some(stored) = storing.next() => drop(stored?),
                    next = &mut reading => break next,
                }
            };
            // A blob on its way is worth finishing even if the sender has gone.
            let may_stay = if next.as_ref().is_ok_and(|next| !next.is_last) { at_once - 1 } else { 0 };
            while storing.len() > may_stay {
                storing.next().await.transpose()?;
            }
            piece = next?;
        }
        Ok((put, piece))
    }

    async fn store_piece(
        &self,
        put: Put,
        size: Option<u64>,
        piece: Piece,
        naming: Option<Naming<'_>>,
    ) -> Result<Outcome> {
        let (len, crc) = (piece.bytes.len() as u64, crc32c::crc32c(&piece.bytes));
        let wishes = Wishes { size: size.unwrap_or(put.offset + len), first: self.first, ..Wishes::new() };
        let with_blob = |put: &Put, route: &Route| {
            let owner = route.owner.ok_or_else(|| Error::unavailable("the master named no owner"))?;
            let blob = NewBlob { id: BlobId::generate(), owner, len, crc, nodes: route.nodes.clone() };
            let mut put = Put { blob: Some(blob), ..put.clone() };
            if let Some((naming, node)) = naming.zip(route.nodes.first()) {
                put.path = put.path.parent().child(&naming(node.number))?;
            }
            Ok(put)
        };
        let mut names_left = naming.map_or(1, |_| MAX_NAMES_DRAWN);
        loop {
            names_left -= 1;
            match self.cluster.routed(put.clone(), wishes.clone(), piece.bytes.clone(), with_blob).await {
                Err(Error::NameTaken) if names_left > 0 => {}
                stored => return stored,
            }
        }
    }
}

struct Cutter {
    budget: Arc<Semaphore>,
    content: Chunks,
    /// Read from the content, and in no piece yet.
    carried: Bytes,
    /// How much of the announced size has yet to be read.
    awaited: Option<u64>,
    /// Whether content that stops, stalls or fails before that simply ends there.
    may_end_early: bool,
}

impl Cutter {
    fn new(budget: Arc<Semaphore>, size: Option<u64>, content: Chunks) -> Self {
        Self { budget, content, carried: Bytes::new(), awaited: size, may_end_early: false }
    }

    async fn next_piece(&mut self) -> Result<Piece> {
        let mut bytes = Vec::new();
        let mut held: Option<OwnedSemaphorePermit> = None;
        let (began, mut stalls) = (Instant::now(), Instant::now() + STALL_TIME);
        let is_last = loop {
            if self.carried.is_empty() {
                match timeout_at(stalls.min(Instant::now() + HOLD_TIME), self.read()).await {
                    Ok(Ok(false)) => break true,
                    Ok(read) => stalls = read.map(|_| Instant::now() + STALL_TIME)?,
                    Err(_) if Instant::now() >= stalls && self.may_end_early => break true,
                    Err(_) if Instant::now() >= stalls => {
                        return Err(Error::bad_request("the upload stalled"));
                    }
                    Err(_) => {}
                }
            }
            let is_hogging =
                began.elapsed() >= HOLD_TIME && self.budget.available_permits() < BUDGET_BYTES / 2;
            if bytes.len() == MAX_BLOB_BYTES && !self.carried.is_empty() || is_hogging && !bytes.is_empty() {
                break false;
            }
            let taken = self.carried.len().min(MAX_BLOB_BYTES - bytes.len());
            if taken == 0 {
                continue;
            }
            match &mut held {
                // Waiting for more while holding some could deadlock.
                Some(held) => match self.budget.clone().try_acquire_many_owned(taken as u32) {
                    Ok(more) => held.merge(more),
                    Err(_) => break false,
                },
                None => {
                    held = Some(self.wait_for_budget(taken).await?);
                    let expected = self.carried.len() as u64 + self.awaited.unwrap_or(0);
                    bytes.reserve_exact(expected.min(MAX_BLOB_BYTES as u64) as usize);
                }
            }
            bytes.extend_from_slice(&self.carried.split_to(taken));
        };
        Ok(Piece { bytes: bytes.into(), is_last, _budget: held })
    }

    async fn wait_for_budget(&mut self, bytes: usize) -> Result<OwnedSemaphorePermit> {
        let permit = timeout(BUDGET_WAIT, self.budget.clone().acquire_many_owned(bytes as u32)).await;
        permit.ok().and_then(Result::ok).ok_or_else(|| Error::unavailable("too many uploads at once"))
    }

    /// Reads the next chunk into `carried`; `false` at the content's end.
    async fn read(&mut self) -> Result<bool> {
        let chunk = match self.content.next().await {
            Some(Ok(chunk)) => chunk,
            _ if self.may_end_early => return Ok(false),
            Some(Err(error)) => return Err(error),
            None if self.awaited.unwrap_or(0) > 0 => {
                return Err(Error::bad_request("the upload was cut short"));
            }
            None => return Ok(false),
        };
        if let Some(awaited) = &mut self.awaited {
            *awaited = (awaited.checked_sub(chunk.len() as u64))
                .ok_or_else(|| Error::bad_request("the upload is longer than announced"))?;
        }
        self.carried = chunk;
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use futures_util::stream;

    use super::*;

    fn cutter(budget: usize, size: Option<u64>, chunks: &[usize]) -> Cutter {
        let chunks: Vec<_> = chunks.iter().map(|&len| Ok(Bytes::from(vec![7; len]))).collect();
        Cutter::new(Arc::new(Semaphore::new(budget)), size, stream::iter(chunks).boxed())
    }

    async fn piece_lengths(mut cutter: Cutter) -> Result<Vec<usize>> {
        let mut lengths = Vec::new();
        loop {
            let piece = cutter.next_piece().await?;
            lengths.push(piece.bytes.len());
            if piece.is_last {
                return Ok(lengths);
            }
        }
    }

    #[tokio::test]
    async fn content_is_cut_at_the_blob_size_with_no_empty_tail() {
        assert_eq!(piece_lengths(cutter(BUDGET_BYTES, None, &[])).await, Ok(vec![0]));
        assert_eq!(
            piece_lengths(cutter(BUDGET_BYTES, None, &[MAX_BLOB_BYTES, 0])).await,
            Ok(vec![MAX_BLOB_BYTES])
        );
        assert_eq!(
            piece_lengths(cutter(BUDGET_BYTES, None, &[1, MAX_BLOB_BYTES])).await,
            Ok(vec![MAX_BLOB_BYTES, 1])
        );
    }

    #[tokio::test]
    async fn a_short_budget_cuts_early_and_never_deadlocks() {
        assert_eq!(piece_lengths(cutter(100, None, &[40, 40, 40, 40, 40])).await, Ok(vec![80, 80, 40]));
    }

    #[tokio::test]
    async fn another_length_than_announced_never_gives_a_last_piece() {
        assert!(piece_lengths(cutter(BUDGET_BYTES, Some(10), &[9])).await.is_err());
        assert!(piece_lengths(cutter(BUDGET_BYTES, Some(10), &[10, 1])).await.is_err());
    }
}
