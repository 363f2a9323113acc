//! `FETCH`, which makes new copies from whatever intact blocks other nodes and this one have, and the `READ`
//! by which it gets them.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::{self, FuturesUnordered};
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use penncloud_common::commands::{Fetch, Fetched};
use penncloud_common::ids::{BlobId, ServerNumber};
use penncloud_common::model::{NewBlob, Node, Wanted};
use penncloud_common::units::MIB;
use penncloud_common::wire::{Body, MAX_SHARED_BODY_BYTES, Response};
use penncloud_common::{Error, Result, message};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep_until, timeout, timeout_at};

use super::StorageNode;
use crate::records::BLOCK_BYTES;

pub const MAX_FETCHES: usize = 4;
/// Less than the keeper waits, so that it learns what has been stored.
const FETCH_TIME: Duration = Duration::from_secs(12);
const PIECE_TIME: Duration = Duration::from_secs(4);
const MAX_PIECE_BYTES: u64 = MIB as u64;
/// What the blobs in flight may weigh together. Small ones share syncs, and large ones overlap theirs.
const FLIGHT_BYTES: u64 = 16 * MIB as u64;
/// A large blob is streamed, so no more of it is in memory.
const MAX_WEIGHT: u64 = 2 * MAX_PIECE_BYTES;
/// With a rate, this much time's worth of bytes goes at once.
const BEAT: Duration = Duration::from_millis(20);

message! {
    /// Node to node, in any mode: a range of the blob with this checksum, up to its first damaged block.
    ReadPiece = "READ" -> () {
        fixed { blob: BlobId, crc: u32, offset: u64, len: u64 }
    }
}

impl StorageNode {
    pub(super) async fn read_piece(self: Arc<Self>, piece: ReadPiece, _: Body) -> Result<Response> {
        if piece.len > MAX_PIECE_BYTES {
            return Err(Error::too_large(format!("a piece is at most {MAX_PIECE_BYTES} bytes")));
        }
        let content = self.blobs.read_intact(piece.blob, piece.crc, piece.offset, piece.len).await?;
        if content.len() <= MAX_SHARED_BODY_BYTES {
            return Ok(Response::with_content(&(), content.collect(MAX_SHARED_BODY_BYTES as usize).await?));
        }
        Ok(Response::with_content(&(), content))
    }

    pub(super) async fn fetch(self: Arc<Self>, order: Fetch) -> Result<Fetched> {
        let deadline = Instant::now() + FETCH_TIME;
        self.check_addressee(order.node)?;
        self.lease.admit(order.lease).await?;
        self.check_writes()?;
        if order.rate == Some(0) {
            return Err(Error::bad_request("the rate must be above 0"));
        }
        let mut fetched = Fetched::new();
        let Ok(_turn) = timeout_at(deadline, self.fetches.acquire()).await else { return Ok(fetched) };
        let fetching = Arc::new(Fetching::new(self.clone(), order.sources, order.rate));
        let mut copies: FuturesUnordered<_> =
            order.blobs.into_iter().map(|blob| fetching.copy(blob)).collect();
        let mut refusal = None;
        while let Ok(Some((id, outcome))) = timeout_at(deadline, copies.next()).await {
            match outcome {
                Ok(()) => fetched.stored.push(id),
                Err(Failure::Unreadable) => fetched.unreadable.push(id),
                Err(Failure::NotStored(error)) => refusal = Some((id, error)),
            }
        }
        if let Some((id, error)) = refusal {
            tracing::warn!("cannot store a copy of blob {id}: {error}");
        }
        Ok(fetched)
    }
}

enum Failure {
    Unreadable,
    NotStored(Error),
}

/// One order.
struct Fetching {
    node: Arc<StorageNode>,
    sources: Vec<Node>,
    /// Those that have let a request time out, which are asked last from then on.
    silent: Mutex<HashSet<ServerNumber>>,
    flight: Semaphore,
    flight_bytes: u64,
    piece_bytes: u64,
    /// Bytes a second, and when all that were taken so far are paid for.
    pace: Option<(u64, Mutex<Instant>)>,
}

impl Fetching {
    fn new(node: Arc<StorageNode>, sources: Vec<Node>, rate: Option<u64>) -> Self {
        let beat_bytes = rate.map_or(u64::MAX, |rate| (rate as f64 * BEAT.as_secs_f64()) as u64);
        // Few in flight at a low rate, or the time would run out with all begun and none finished.
        let flight_bytes = beat_bytes.saturating_mul(16).clamp(BLOCK_BYTES, FLIGHT_BYTES);
        Self {
            node,
            sources,
            silent: Mutex::default(),
            flight: Semaphore::new(flight_bytes as usize),
            flight_bytes,
            piece_bytes: beat_bytes.clamp(BLOCK_BYTES, MAX_PIECE_BYTES) / BLOCK_BYTES * BLOCK_BYTES,
            pace: rate.map(|rate| (rate, Mutex::new(Instant::now()))),
        }
    }

    async fn copy(self: &Arc<Self>, wanted: Wanted) -> (BlobId, Result<(), Failure>) {
        let Wanted { id, owner, len, crc, .. } = wanted;
        let weight = len.min(MAX_WEIGHT).min(self.flight_bytes);
        let _in_flight = self.flight.acquire_many(weight as u32).await;
        let is_unreadable = Arc::new(AtomicBool::new(false));
        let start = (self.clone(), self.candidates(&wanted), 0);
        let pieces = stream::try_unfold(start, move |(fetching, mut sources, offset)| async move {
            let piece = ReadPiece::new(id, crc, offset, fetching.piece_bytes.min(len - offset));
            let chunks = fetching.read_from_any(&mut sources, &piece).await?;
            let reached = offset + chunks.iter().map(|chunk| chunk.len() as u64).sum::<u64>();
            Ok(Some((stream::iter(chunks.into_iter().map(Ok)), (fetching, sources, reached))))
        });
        let flag = is_unreadable.clone();
        let content =
            Body::arriving(len, pieces.inspect_err(move |_: &Error| flag.store(true, Relaxed)).try_flatten());
        let stored = self.node.blobs.mend(&NewBlob { id, owner, len, crc, nodes: Vec::new() }, content).await;
        let failure =
            |error| if is_unreadable.load(Relaxed) { Failure::Unreadable } else { Failure::NotStored(error) };
        (id, stored.map_err(failure))
    }

    /// This node is always one, since even a damaged copy may have the block that all others lack.
    fn candidates(&self, wanted: &Wanted) -> Vec<Node> {
        let me = &self.node.me;
        let mut sources = self.sources.clone();
        if sources.iter().all(|source| source.number != me.number) {
            sources.push(me.clone());
        }
        sources.sort_by_key(|source| {
            wanted.from.iter().position(|&from| from == source.number).unwrap_or(usize::MAX)
        });
        sources
    }

    /// The start of the piece, from the first source that has it. That source is then at the front.
    async fn read_from_any(&self, sources: &mut [Node], piece: &ReadPiece) -> Result<Vec<Bytes>> {
        self.wait_for_turn(piece.len).await;
        sources.sort_by_key(|source| self.silent.lock().contains(&source.number));
        for _ in 0..sources.len() {
            match timeout(PIECE_TIME, self.read(&sources[0], piece)).await {
                Ok(Ok(chunks)) => return Ok(chunks),
                Ok(Err(error)) => {
                    tracing::debug!("node {} lacks blob {}: {error}", sources[0].number, piece.blob)
                }
                Err(_) => drop(self.silent.lock().insert(sources[0].number)),
            }
            sources.rotate_left(1);
        }
        Err(Error::unavailable("no source has it"))
    }

    async fn read(&self, source: &Node, piece: &ReadPiece) -> Result<Vec<Bytes>> {
        let client = self.node.cluster.client();
        let content = if source.number == self.node.me.number {
            self.node.blobs.read_intact(piece.blob, piece.crc, piece.offset, piece.len).await?
        } else if piece.len <= MAX_SHARED_BODY_BYTES {
            client.exchange(&source.url, piece, Body::default()).await?.1.into()
        } else {
            client.stream(&source.url, piece, Body::default()).await?.1
        };
        if !(1..=piece.len).contains(&content.len()) {
            return Err(Error::unavailable("it offers another length"));
        }
        content.into_chunks().try_collect().await
    }

    async fn wait_for_turn(&self, bytes: u64) {
        let Some((rate, paid)) = &self.pace else { return };
        let turn = {
            let mut paid = paid.lock();
            // Time lost to a slow source or sync is made up for only within one beat.
            *paid = (*paid).max(Instant::now() - BEAT) + Duration::from_secs_f64(bytes as f64 / *rate as f64);
            *paid
        };
        sleep_until(turn).await;
    }
}
