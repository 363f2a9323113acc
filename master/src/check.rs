//! `CHECK`: has the nodes read every copy of what users have, a page at a time, and names what is not whole.
//!
//! It goes from files and messages to their blobs, so it also finds a blob that has no cell. A node marks a
//! copy that it finds damaged, so repair follows by itself.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::join_all;
use penncloud_common::commands::{Check, Checked};
use penncloud_common::ids::BlobId;
use penncloud_common::model::Fault;
use penncloud_common::names::UserName;
use penncloud_common::units::MIB;
use penncloud_common::{Error, Result};

use crate::Master;
use crate::accounts::{self, if_user_exists};
use crate::blobs::{Blob, blob_key};
use crate::engine::KeyBytes;
use crate::holders::{self, Whereabouts};
use crate::keeper::{inspect, is_intact};
use crate::table::Row;

const PAGE_BLOBS: usize = 512;
const PAGE_BYTES: u64 = 32 * MIB as u64;
/// Twice this is less than a client waits for its reply.
const READ_TIME: Duration = Duration::from_secs(7);

/// Where a page begins: at this span of the first holder after `after`.
#[derive(Default)]
struct Place {
    after: Option<KeyBytes>,
    span: usize,
}

struct Piece {
    holder: KeyBytes,
    id: BlobId,
    blob: Option<Blob>,
}

struct Verdict {
    good: usize,
    /// Empty if it is whole and fully copied.
    problems: Vec<String>,
}

pub async fn check(master: Arc<Master>, Check { user: only, after }: Check) -> Result<Checked> {
    master.servers.warm_up().await;
    let (mut user, place) = match after {
        Some(cursor) => {
            parse_cursor(&cursor).ok_or_else(|| Error::bad_request("'after' is not from a page"))?
        }
        None => (only.clone(), only.as_ref().map(|_| Place::default())),
    };
    let row = match (&user, &place) {
        (Some(user), Some(_)) if only.is_some() => Some(master.read_user(user).await?),
        (Some(user), Some(_)) => if_user_exists(master.read_user(user).await)?,
        _ => accounts::next_user(&master, &mut user).await?,
    };
    let (mut page, had_place) = (Checked::new(), place.is_some());
    let Some(user) = user.filter(|_| row.is_some() || had_place) else { return Ok(page) };
    let mut next = None;
    if let Some(row) = row {
        let pieces;
        (pieces, next) = gather(&row, place.unwrap_or_default()).await?;
        page = examine(&master, &user, &row, pieces).await?;
    }
    page.next = match next {
        Some(Place { after, span }) => {
            Some(format!("{user}/{}/{span}", hex::encode(after.unwrap_or_default())))
        }
        None => only.is_none().then(|| user.to_string()),
    };
    Ok(page)
}

/// A user alone is one who has been checked.
fn parse_cursor(cursor: &str) -> Option<(Option<UserName>, Option<Place>)> {
    match cursor.split('/').collect::<Vec<_>>()[..] {
        [user] => Some((Some(user.parse().ok()?), None)),
        [user, after, span] => {
            let place = Place { after: Some(hex::decode(after).ok()?), span: span.parse().ok()? };
            Some((Some(user.parse().ok()?), Some(place)))
        }
        _ => None,
    }
}

/// One page's blobs, and where the next begins unless this ends the row.
async fn gather(row: &Row, mut place: Place) -> Result<(Vec<Piece>, Option<Place>)> {
    let holders = holders::holders(row, place.after.as_ref(), PAGE_BLOBS).await?;
    let (is_last, mut pieces, mut bytes) = (holders.len() < PAGE_BLOBS, Vec::new(), 0);
    for holder in holders {
        for span in holder.spans.iter().skip(place.span) {
            if pieces.len() == PAGE_BLOBS || bytes >= PAGE_BYTES {
                return Ok((pieces, Some(place)));
            }
            let blob = row.get(&blob_key(span.blob)).await?;
            bytes += blob.as_ref().map_or(0, |blob| blob.len);
            pieces.push(Piece { holder: holder.key.clone(), id: span.blob, blob });
            place.span += 1;
        }
        place = Place { after: Some(holder.key), span: 0 };
    }
    Ok((pieces, (!is_last).then_some(place)))
}

async fn examine(master: &Master, user: &UserName, row: &Row, pieces: Vec<Piece>) -> Result<Checked> {
    let blobs: BTreeMap<_, _> =
        pieces.iter().filter_map(|piece| Some((piece.id, piece.blob.clone()?))).collect();
    let mut verdicts = judge(master, &blobs).await;
    let mut page = Checked::new();
    page.blobs = pieces.len() as u64;
    page.bytes = blobs.iter().map(|(id, blob)| blob.len * verdicts[id].good as u64).sum();

    // What has been deleted or moved to another node meanwhile is no fault.
    let (now, mut moved) = (master.table.read(row.id().clone()).await?, BTreeMap::new());
    for (id, verdict) in verdicts.iter_mut().filter(|(_, verdict)| !verdict.problems.is_empty()) {
        match now.get(&blob_key(*id)).await? {
            None => verdict.problems.clear(),
            Some(blob) if blob.nodes != blobs[id].nodes => drop(moved.insert(*id, blob)),
            Some(_) => {}
        }
    }
    verdicts.extend(judge(master, &moved).await);

    let without_cell = Verdict { good: 0, problems: vec!["the table does not say where it is".to_owned()] };
    for Piece { holder, id, .. } in pieces {
        let verdict = verdicts.get(&id).unwrap_or(&without_cell);
        if !verdict.problems.is_empty()
            && let Some(Whereabouts { path, kind, aside }) = holders::whereabouts(row, &holder).await?
        {
            let (aside, problem) = (aside.map(str::to_owned), verdict.problems.join("; "));
            page.faults.push(Fault {
                user: user.clone(),
                path,
                kind,
                aside,
                blob: id,
                good_copies: verdict.good,
                problem,
            });
        }
    }
    Ok(page)
}

async fn judge(master: &Master, blobs: &BTreeMap<BlobId, Blob>) -> BTreeMap<BlobId, Verdict> {
    let (roster, wanted) = (master.roster(), master.keeper.copies());
    let reading = roster.up().map(|state| async move {
        let number = state.node.number;
        let named =
            blobs.iter().filter(|(_, blob)| blob.nodes.contains(&number)).map(|(id, _)| *id).collect();
        let read = tokio::time::timeout(READ_TIME, inspect(master, &state.node, named, true)).await;
        (number, read.ok().and_then(Result::ok))
    });
    let answers: BTreeMap<_, _> = join_all(reading.collect::<Vec<_>>()).await.into_iter().collect();
    let verdict = |id: &BlobId, blob: &Blob| {
        let (mut good, mut is_faulty, mut problems) = (0, false, Vec::new());
        for number in &blob.nodes {
            let problem = match answers.get(number).map(|copies| copies.as_ref().map(|copies| copies.get(id)))
            {
                Some(Some(Some(copy))) if is_intact(copy, blob.len, blob.crc) => {
                    good += 1;
                    continue;
                }
                Some(Some(Some(_))) => "damaged",
                Some(Some(None)) => "missing",
                Some(None) => "not answering",
                None if roster.get(*number).is_some() => "down",
                None => "removed",
            };
            // A copy on a node that is away does no harm where there are enough others.
            is_faulty |= matches!(problem, "damaged" | "missing");
            problems.push(format!("node {number}: {problem}"));
        }
        if good < wanted && problems.is_empty() {
            problems.push(format!("it needs {wanted} copies"));
        }
        Verdict { good, problems: if is_faulty || good < wanted { problems } else { Vec::new() } }
    };
    blobs.iter().map(|(id, blob)| (*id, verdict(id, blob))).collect()
}
