//! Counts a server's operations. Counting one takes a short lock, and allocates nothing after the first of its kind.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Instant;

use parking_lot::Mutex;

use crate::model::{LATENCY_BOUNDS, Operation, OperationCounts, Protocol};
use crate::time::Time;
use crate::{Error, trace};

/// An open console bringing itself up to date.
pub const POLL: &str = "POLL";
/// A monitor asking for health, readiness or metrics.
pub const PROBE: &str = "PROBE";
const ROUTINE: [&str; 10] =
    [POLL, PROBE, "HEARTBEAT", "CLAIM", "WATCH", "STATE", "STATS", "LOG", "KEEPER", "QUEUE"];
/// How many seconds of load are remembered, besides the one that is running.
const LOAD_SECONDS: u64 = 60;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Ending {
    Done,
    Refused,
    Failed,
}

impl Ending {
    pub fn of(error: &Error) -> Self {
        if error.is_temporary() || *error == Error::NoSpace { Self::Failed } else { Self::Refused }
    }
}

/// An operation that is under way.
pub struct Begun {
    protocol: Protocol,
    name: &'static str,
    at: Instant,
    /// Bytes of content.
    pub received: u64,
    pub sent: u64,
}

impl Begun {
    /// `name` comes from a fixed set, since each is counted for good.
    pub fn now(protocol: Protocol, name: &'static str) -> Self {
        Self { protocol, name, at: Instant::now(), received: 0, sent: 0 }
    }
}

pub struct Stats {
    pub started: Time,
    epoch: Instant,
    tally: Mutex<Tally>,
}

struct Tally {
    operations: BTreeMap<(Protocol, &'static str), OperationCounts>,
    /// A ring of seconds since the epoch, each with its number of operations.
    load: [(u64, u64); LOAD_SECONDS as usize + 1],
}

fn slot(second: u64) -> usize {
    (second % (LOAD_SECONDS + 1)) as usize
}

impl Stats {
    pub(crate) fn new() -> Self {
        let tally = Tally { operations: BTreeMap::new(), load: [(0, 0); _] };
        Self { started: Time::now(), epoch: Instant::now(), tally: Mutex::new(tally) }
    }

    /// Counts an operation. One that is part of a user's request also gets a debug line, with its `answer`.
    pub fn record(&self, begun: Begun, ending: Ending, answer: impl Display) {
        let (Begun { protocol, name, at, received, sent }, now) = (begun, Instant::now());
        let (microseconds, second) = ((now - at).as_micros() as u64, (now - self.epoch).as_secs());
        if tracing::enabled!(tracing::Level::DEBUG) && trace::current().is_some() {
            tracing::debug!("{protocol} {name} {answer} in {:.2} ms", microseconds as f64 / 1000.0);
        }
        let bucket = LATENCY_BOUNDS.partition_point(|&bound| bound < microseconds);
        let is_load = !ROUTINE.contains(&name);

        let mut tally = self.tally.lock();
        if is_load {
            let (counted, count) = &mut tally.load[slot(second)];
            (*counted, *count) = (second, if *counted == second { *count + 1 } else { 1 });
        }
        let counts = tally.operations.entry((protocol, name)).or_default();
        *match ending {
            Ending::Done => &mut counts.done,
            Ending::Refused => &mut counts.refused,
            Ending::Failed => &mut counts.failed,
        } += 1;
        if let Some(count) = counts.latencies.get_mut(bucket) {
            *count += 1;
        }
        counts.microseconds += microseconds;
        counts.received += received;
        counts.sent += sent;
    }

    pub fn operations(&self) -> Vec<Operation> {
        let operations = self.tally.lock().operations.clone();
        let describe = |((protocol, name), counts): ((Protocol, &str), _)| Operation {
            protocol,
            name: name.to_owned(),
            is_routine: ROUTINE.contains(&name),
            counts,
        };
        operations.into_iter().map(describe).collect()
    }

    /// The operations, routine aside, in each whole second of the last minute, oldest first.
    pub fn load(&self) -> Vec<u64> {
        let (now, load) = (self.epoch.elapsed().as_secs(), self.tally.lock().load);
        let count_in = |second| Some(load[slot(second)]).filter(|(counted, _)| *counted == second);
        let seconds = (1..=LOAD_SECONDS).rev().map(|ago| now.checked_sub(ago));
        seconds.map(|second| second.and_then(count_in).map_or(0, |(_, count)| count)).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn load_leaves_out_routine_and_forgets_what_is_over_a_minute_old() {
        let mut stats = Stats::new();
        for name in ["GET", "GET", "HEARTBEAT"] {
            stats.record(Begun::now(Protocol::Wire, name), Ending::Done, "");
        }
        stats.epoch -= Duration::from_secs(2);
        assert_eq!(stats.load().iter().sum::<u64>(), 2);
        stats.epoch -= Duration::from_secs(LOAD_SECONDS + 1);
        assert_eq!(stats.load(), [0; LOAD_SECONDS as usize]);
    }
}
