//! One connection, and the statements in `sql/` as calls.

use std::collections::BTreeMap;
use std::error::Error as _;
use std::ops::Range;
use std::time::Duration;

use bytes::Bytes;
use penncloud_common::time::Time;
use tokio_postgres::{Client, Error, Row, Statement};

use super::TURN_TIME;
use super::mirror::{Change, Wanted};
use crate::engine::{Commit, KeyBytes, row_prefix};

/// The most commits of one row that a statement brings back.
const MAX_CHANGES: i64 = 128;
pub const CHANGES_PER_TRIM: i64 = 2000;

pub struct Session {
    client: Client,
    /// Tells this master's turns and pulses from those of others.
    master: i64,
    look: Statement,
    fetch: Statement,
    commit: Statement,
    rows: Statement,
}

/// A row as one statement saw it.
#[derive(Default)]
pub struct Sighting {
    pub version: u64,
    /// The first commits since the version that was asked about, in order, as far as they are still logged.
    pub changes: Vec<Change>,
}

pub enum Attempt {
    Won(Change),
    Lost,
    NotOurTurn,
}

impl Session {
    pub async fn prepare(client: Client, master: i64) -> Result<Self, Error> {
        let (look, fetch, commit, rows) = tokio::try_join!(
            client.prepare(concat!(include_str!("sql/pulse.sql"), include_str!("sql/look.sql"))),
            client.prepare(include_str!("sql/fetch.sql")),
            client.prepare(include_str!("sql/commit.sql")),
            client.prepare(concat!(include_str!("sql/pulse.sql"), include_str!("sql/rows.sql"))),
        )?;
        Ok(Self { client, master, look, fetch, commit, rows })
    }

    /// Each row is given with the version at which it was last seen. Returns the server's time too.
    pub async fn look(&self, rows: &[&[u8]], seen: &[Option<u64>]) -> Result<(Vec<Sighting>, Time), Error> {
        let seen: Vec<_> = seen.iter().map(|seen| seen.map(u64::cast_signed)).collect();
        let (mut sightings, mut time) = (Vec::new(), Time::default());
        sightings.resize_with(rows.len(), Sighting::default);
        for line in self.client.query(&self.look, &[&self.master, &rows, &seen, &MAX_CHANGES]).await? {
            let place = number(&line, 0)? as usize - 1;
            (sightings[place].version, time) = (number(&line, 1)?, Time(line.try_get(2)?));
            sightings[place].changes.extend(change_in(&line, rows[place])?);
        }
        sightings.iter_mut().for_each(|sighting| sighting.changes.sort_by_key(|change| change.since));
        Ok((sightings, time))
    }

    pub async fn fetch(
        &self,
        row: &[u8],
        seen: u64,
        Wanted { range, pivot, below, above }: &Wanted,
    ) -> Result<(Sighting, BTreeMap<KeyBytes, Bytes>), Error> {
        let prefix = row_prefix(row);
        let [start, pivot, end] = [&range.start, pivot, &range.end].map(|key| [&prefix[..], key].concat());
        let (seen, below, above) = (seen.cast_signed(), *below as i64, *above as i64);
        let lines = self
            .client
            .query(&self.fetch, &[&row, &seen, &MAX_CHANGES, &start, &pivot, &end, &below, &above])
            .await?;
        let (mut sighting, mut cells) = (Sighting::default(), BTreeMap::new());
        for line in lines {
            match line.try_get::<_, i32>(0)? {
                0 => sighting.version = number(&line, 3)?,
                1 => sighting.changes.extend(change_in(&line, row)?),
                _ => {
                    let value = Bytes::copy_from_slice(line.try_get(2)?);
                    cells.insert(within(row, line.try_get(1)?), value);
                }
            }
        }
        sighting.changes.sort_by_key(|change| change.since);
        Ok((sighting, cells))
    }

    pub async fn commit(&self, Commit { row, versions, cells }: &Commit) -> Result<Attempt, Error> {
        let prefix = row_prefix(row);
        let keys: Vec<_> = cells.iter().map(|(key, _)| [&prefix[..], key].concat()).collect();
        let values: Vec<_> = cells.iter().map(|(_, value)| value.as_deref()).collect();
        let (since, until) = (versions.start.cast_signed(), versions.end.cast_signed());
        let turn = TURN_TIME.as_secs_f64();
        // Unlike the statement's first line, the end of its reply comes after the commit.
        let lines = self
            .client
            .query(&self.commit, &[row, &since, &until, &self.master, &keys, &values, &turn])
            .await?;
        let Some(line) = lines.first() else { return Ok(Attempt::NotOurTurn) };
        let Some(olds) = line.try_get(0)? else { return Ok(Attempt::Lost) };
        let before = pair(cells.iter().map(|(key, _)| key.clone()), olds);
        Ok(Attempt::Won(Change { since: versions.start, until: versions.end, before }))
    }

    pub async fn rows(&self, range: &Range<KeyBytes>, limit: usize) -> Result<Vec<KeyBytes>, Error> {
        // A pulse of its own, or a walk of the table would hold up users' reads.
        let (pulse, limit) = (!self.master, i64::try_from(limit).unwrap_or(i64::MAX));
        let lines = self.client.query(&self.rows, &[&pulse, &range.start, &range.end, &limit]).await?;
        lines.iter().map(|line| line.try_get(0)).collect()
    }

    /// Returns how many commits it forgot.
    pub async fn trim(&self, age: Duration) -> Result<u64, Error> {
        self.client.execute(include_str!("sql/trim.sql"), &[&age.as_secs_f64(), &CHANGES_PER_TRIM]).await
    }
}

fn number(line: &Row, column: usize) -> Result<u64, Error> {
    line.try_get(column).map(i64::cast_unsigned)
}

/// From the columns of `undo`, which come fourth to seventh.
fn change_in(line: &Row, row: &[u8]) -> Result<Option<Change>, Error> {
    let Some(keys) = line.try_get::<_, Option<Vec<&[u8]>>>(5)? else { return Ok(None) };
    let before = pair(keys.into_iter().map(|key| within(row, key)), line.try_get(6)?);
    Ok(Some(Change { since: number(line, 3)?, until: number(line, 4)?, before }))
}

fn pair(keys: impl Iterator<Item = KeyBytes>, olds: Vec<Option<&[u8]>>) -> Vec<(KeyBytes, Option<Bytes>)> {
    keys.zip(olds.into_iter().map(|old| old.map(Bytes::copy_from_slice))).collect()
}

/// A stored key without its row's prefix.
fn within(row: &[u8], stored: &[u8]) -> KeyBytes {
    stored.get(1 + row.len()..).unwrap_or_default().to_vec()
}

/// With its cause, which the error's own text leaves out.
pub fn describe(error: &Error) -> String {
    match (error.as_db_error(), error.source()) {
        (Some(refusal), _) => refusal.message().to_owned(),
        (None, Some(cause)) => format!("{error}: {cause}"),
        (None, None) => error.to_string(),
    }
}
