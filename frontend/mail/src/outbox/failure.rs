//! Why a recipient did not get a message, and when to try again.

use std::time::Duration;

use penncloud_common::Error;
use penncloud_common::time::Time;

use crate::printable;

/// RFC 5321, section 4.5.4.1.
const GIVE_UP_AFTER: Duration = Duration::from_secs(5 * 24 * 60 * 60);
const MIN_DELAY: Duration = Duration::from_secs(1);
const MAX_DELAY: Duration = Duration::from_secs(30 * 60);
/// The reasons of all recipients travel in one request line.
const MAX_REASON_CHARS: usize = 200;

#[derive(Clone, Debug, PartialEq)]
pub struct Failure {
    /// RFC 3463. Class 5 is final.
    pub status: String,
    /// For the sender to read.
    pub reason: String,
    /// The other server's own words.
    pub diagnostic: Option<String>,
}

pub type Verdict = Result<(), Failure>;

impl Failure {
    pub fn new(status: &str, reason: &str) -> Self {
        Self { status: status.to_owned(), reason: printable(reason, MAX_REASON_CHARS), diagnostic: None }
    }

    pub fn is_final(&self, queued: Time, now: Time) -> bool {
        self.status.starts_with('5') || now >= queued + GIVE_UP_AFTER
    }
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::UnknownUser => Self::new("5.1.1", "Nobody here has this address."),
            Error::QuotaExceeded { .. } => Self::new("5.2.2", "The recipient's mailbox is full."),
            Error::NoSpace => Self::new("4.3.1", "The server is out of storage space."),
            Error::TooLarge(_) => Self::new("5.3.4", "The message is too large."),
            error => {
                tracing::warn!("cannot deliver mail: {error}");
                Self::new("4.3.0", "The server's storage is unavailable.")
            }
        }
    }
}

/// Each delay is half the time waited so far: quick after a hiccup, and gentle in a long outage.
pub fn next_attempt(queued: Time, now: Time) -> Time {
    let waited = Duration::from_millis(now.0.saturating_sub(queued.0).try_into().unwrap_or(0));
    now + (waited / 2).clamp(MIN_DELAY, MAX_DELAY)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_grow_from_a_second_to_half_an_hour_and_end_after_five_days() {
        let (failure, queued) = (Failure::new("4.4.1", "down"), Time(0));
        let mut times = vec![queued];
        while let Some(&now) = times.last().filter(|&&now| !failure.is_final(queued, now)) {
            times.push(next_attempt(queued, now));
        }
        let delays: Vec<_> = times.windows(2).map(|pair| pair[1].0 - pair[0].0).collect();
        assert!(delays.is_sorted());
        assert_eq!((delays[0], delays[delays.len() - 1]), (1000, 30 * 60 * 1000));
        assert_eq!(times[times.len() - 1].0 / 3_600_000, 5 * 24);
        assert!(Failure::new("5.1.1", "unknown").is_final(queued, queued));
    }
}
