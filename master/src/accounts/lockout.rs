//! Wrong passwords in a row suspend one user's logins from one address, so a stranger cannot lock the
//! owner out. Names that nobody has are counted too: a suspension must not tell who exists.

use std::net::IpAddr;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::table::{Key, Row, RowId, Table, cells};

const ALLOWED_FAILURES: u32 = 3;
const SUSPENSION: Duration = Duration::from_secs(5 * 60);

#[derive(Serialize, Deserialize)]
pub struct Lockout {
    failures: u32,
    pub expires: Time,
}

cells!(Lockout = Lockout);

/// Where a password comes from.
pub enum Origin {
    Address(IpAddr),
    /// One whose protocol counts the failures from all addresses together, however far apart in time.
    Gateway(String),
}

/// Runs `verify` unless `subject`, a user name or a link, is suspended, and counts its verdict.
pub async fn guard(
    table: &Table,
    subject: &str,
    origin: Option<Origin>,
    verify: impl Future<Output = Result<bool>>,
) -> Result<bool> {
    // The operator, at the wire protocol, gives no address.
    let (origin, memory) = match origin {
        None => return verify.await,
        Some(Origin::Address(client)) => (client.to_canonical().to_string(), SUSPENSION),
        Some(Origin::Gateway(name)) => (format!("gateway {name:.40}"), Duration::MAX),
    };
    let key = Key::new().text(subject).text(&origin);
    failures_so_far(&table.read(RowId::Lockouts).await?, &key).await?;
    let is_right = verify.await?;
    // Checked again in turn, so that guesses sent side by side get no more verdicts than one after another.
    table
        .change(RowId::Lockouts, (key, is_right), move |row, (key, is_right)| {
            count(row, key, *is_right, memory).boxed()
        })
        .await?;
    Ok(is_right)
}

async fn failures_so_far(row: &Row, key: &Key<Lockout>) -> Result<u32> {
    match row
        .get(key)
        .await?
        .filter(|lockout| lockout.expires > row.now())
        .map_or(0, |lockout| lockout.failures)
    {
        ALLOWED_FAILURES.. => Err(Error::LoginSuspended),
        failures => Ok(failures),
    }
}

/// `memory` is how long failures count that have not led to a suspension.
async fn count(row: &mut Row, key: &Key<Lockout>, is_right: bool, memory: Duration) -> Result<()> {
    match (failures_so_far(row, key).await?, is_right) {
        (0, true) => {}
        (_, true) => row.remove(key),
        (failures, false) => {
            let lasts = if failures + 1 < ALLOWED_FAILURES { memory } else { SUSPENSION };
            row.put(key, &Lockout { failures: failures + 1, expires: row.now() + lasts })
        }
    }
    Ok(())
}
