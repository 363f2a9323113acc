//! A row that comes back from a backup or a snapshot has had a future that is lost, and browsers, mail apps
//! and frontends may remember it. A new incarnation sees to it that nothing of that future is used again.
//!
//! Every id and ETag is made from the row's version, so it is enough that the version leaps. A UID has only
//! 32 bits and stays as it is; the mailbox's UIDVALIDITY changes instead.

use futures_util::FutureExt;
use penncloud_common::Result;
use penncloud_common::ids::AccountId;
use penncloud_common::time::Time;

use crate::accounts::{Account, Session, if_user_exists};
use crate::mail;
use crate::quota::Ledger;
use crate::table::{Key, Row, RowId, Table};

/// 2025, in milliseconds. The counters' clocks start here.
const ORIGIN: i64 = 1_735_689_600_000;

/// A counter that can leap past every value that a lost future gave it.
pub struct Counter {
    /// More than it can rise in a second, on average.
    per_second: u64,
    least_leap: u64,
}

/// It has 48 bits, which last until 2164.
const VERSION: Counter = Counter { per_second: 64_000, least_leap: 1 << 32 };
/// For the write epoch and UIDVALIDITY. Their 32 bits last until 2161.
pub const SHORT: Counter = Counter { per_second: 1, least_leap: 1 << 16 };

impl Counter {
    /// Where it would be had it always risen as fast as it can.
    pub fn clock(&self, now: Time) -> u64 {
        now.0.saturating_sub(ORIGIN).max(0).cast_unsigned() * self.per_second / 1000
    }

    /// To the clock, which is also past whatever an earlier incarnation of the same backup reached. If the
    /// clock is not well ahead (the last leap was recent, or it is wrong), to a random place that is.
    pub fn leap(&self, value: u64, now: Time) -> u64 {
        let (least, clock) = (value + self.least_leap, self.clock(now));
        if clock >= least { clock } else { least + fastrand::u64(..self.least_leap) }
    }
}

/// A version beyond every one that a row at `version` can have reached since.
pub fn later_version(version: u64) -> u64 {
    VERSION.leap(version, Time::now())
}

/// In one commit. It does no harm to begin twice.
pub async fn begin(table: &Table, account: AccountId) -> Result<()> {
    table.change(RowId::Account(account), (), |row, ()| renew(row).boxed()).await
}

async fn renew(row: &mut Row) -> Result<()> {
    let now = row.now();
    row.leap_to(VERSION.leap(row.version(), now));
    Ledger::update(row, |ledger| ledger.epoch = SHORT.leap(ledger.epoch.into(), now) as u32).await?;
    if if_user_exists(Account::of(row).await)?.is_none() {
        return Ok(());
    }
    for (key, _) in row.scan(Key::<Session>::new().first(usize::MAX)).await? {
        row.remove(&key);
    }
    mail::renew_uid_validity(row).await?;
    mail::restart_log(row).await
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_second_leap_from_one_backup_passes_all_that_followed_the_first() {
        let (first, later) = (Time(ORIGIN) + Duration::from_hours(9000), Duration::from_secs(60));
        for counter in [VERSION, SHORT] {
            let reached = counter.leap(500, first) + 59 * counter.per_second;
            assert!(counter.leap(500, first + later) > reached);
        }
    }

    #[test]
    fn a_clock_that_is_behind_does_not_shorten_the_leap() {
        let leaps = [(); 3].map(|()| VERSION.leap(1 << 40, Time(0)));
        assert!(leaps.iter().all(|&leap| leap >= (1 << 40) + VERSION.least_leap));
        assert!(leaps[0] != leaps[1] || leaps[1] != leaps[2]);
    }
}
