//! How much an account has sent to other domains, so that a stolen password cannot ruin the server's name.

use std::time::Duration;

use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::table::{Key, Row, cells};

const PERIOD: Duration = Duration::from_hours(1);

/// A period begins with the first message after the last has ended.
#[derive(Serialize, Deserialize)]
struct Tally {
    ends: Time,
    recipients: u32,
}

cells!(Tally = SendTally);

pub async fn count_sending(row: &mut Row, recipients: u32, limit: u32) -> Result<()> {
    if recipients == 0 {
        return Ok(());
    }
    let current = row.get(&Key::<Tally>::new()).await?.filter(|tally| tally.ends > row.now());
    let mut tally = current.unwrap_or(Tally { ends: row.now() + PERIOD, recipients: 0 });
    tally.recipients = tally.recipients.saturating_add(recipients);
    if tally.recipients > limit {
        return Err(Error::SendLimit);
    }
    row.put(&Key::new(), &tally);
    Ok(())
}
