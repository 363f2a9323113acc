//! Brings mirrors up to date. All who ask while one statement is on its way share the next.

use std::collections::BTreeMap;

use penncloud_common::Result;
use tokio::sync::{mpsc, oneshot};

use super::mirror::{Pinned, SharedMirror};
use super::primary::Primary;
use super::session::{Session, Sighting};
use crate::engine::KeyBytes;

const MAX_LOOKS_PER_STATEMENT: usize = 256;

pub struct Look {
    pub row: KeyBytes,
    pub answer: oneshot::Sender<Pinned>,
}

pub async fn serve(primary: &Primary, session: &Session, mut queue: mpsc::Receiver<Look>) -> Result<()> {
    let mut looks = Vec::new();
    while queue.recv_many(&mut looks, MAX_LOOKS_PER_STATEMENT).await > 0 {
        let mut by_row = BTreeMap::<_, Vec<_>>::new();
        for Look { row, answer } in looks.drain(..) {
            by_row.entry(row).or_default().push(answer);
        }
        let rows: Vec<_> = by_row.keys().map(Vec::as_slice).collect();
        let mirrors: Vec<_> = rows.iter().map(|row| primary.mirrors.get(row)).collect();
        let seen: Vec<_> = mirrors.iter().map(|mirror| Some(mirror.as_ref()?.lock().version())).collect();
        let (sightings, time) = primary.run(session.look(&rows, &seen)).await?;
        primary.set_clock(time);
        if sightings.iter().zip(seen).any(|(sighting, seen)| Some(sighting.version) < seen) {
            return Err(primary.ending.end("a row has gone back to an earlier version"));
        }
        for (((row, answers), mirror), sighting) in by_row.into_iter().zip(mirrors).zip(sightings) {
            let pinned = catch_up(primary, row, mirror, &sighting).pin();
            answers.into_iter().for_each(|answer| drop(answer.send(pinned.clone())));
        }
    }
    Ok(())
}

/// A mirror that is too far behind is left to the views that have it, and another takes its place.
fn catch_up(primary: &Primary, row: KeyBytes, mirror: Option<SharedMirror>, now: &Sighting) -> SharedMirror {
    if let Some(mirror) = mirror {
        let grown = mirror.lock().follow(&now.changes);
        primary.mirrors.count(grown);
        if mirror.lock().version() >= now.version {
            return mirror;
        }
    }
    primary.mirrors.begin(row, now.version)
}
