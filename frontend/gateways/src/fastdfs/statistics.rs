//! What the gateway has done since it started, as `fdfs_monitor` shows it.

use parking_lot::Mutex;
use penncloud_common::time::Time;

use crate::frames::Record;

/// In the order of the record.
#[derive(Clone, Copy)]
enum Work {
    Upload,
    Append,
    Modify,
    Truncate,
    SetMetadata,
    Delete,
    Download,
    GetMetadata,
}

const KINDS: usize = Work::GetMetadata as usize + 1;
/// Links, bytes, and operations on the server's own files.
const UNTRACKED_PAIRS: usize = 11;

#[derive(Default)]
pub struct Statistics(Mutex<Counts>);

#[derive(Clone, Default)]
struct Counts {
    open: u32,
    peak: u32,
    /// Attempted, and succeeded.
    work: [[u64; 2]; KINDS],
    last_change: Time,
}

pub struct OpenConnection<'a>(&'a Statistics);

impl Drop for OpenConnection<'_> {
    fn drop(&mut self) {
        self.0.0.lock().open -= 1;
    }
}

pub fn seconds(time: Time) -> u64 {
    time.timestamp().as_second().cast_unsigned()
}

impl Statistics {
    pub fn connection(&self) -> OpenConnection<'_> {
        let mut counts = self.0.lock();
        counts.open += 1;
        counts.peak = counts.peak.max(counts.open);
        OpenConnection(self)
    }

    pub fn count(&self, command: u8, has_succeeded: bool) {
        let work = match command {
            11 | 21 | 23 => Work::Upload,
            12 => Work::Delete,
            13 => Work::SetMetadata,
            14 => Work::Download,
            15 => Work::GetMetadata,
            24 => Work::Append,
            34 => Work::Modify,
            36 => Work::Truncate,
            _ => return,
        };
        let mut counts = self.0.lock();
        counts.work[work as usize][0] += 1;
        counts.work[work as usize][1] += u64::from(has_succeeded);
        if has_succeeded && !matches!(work, Work::Download | Work::GetMetadata) {
            counts.last_change = Time::now();
        }
    }

    pub fn write(&self, record: Record) -> Record {
        let Counts { open, peak, work, last_change } = self.0.lock().clone();
        record
            .bytes([peak, open, peak].map(u32::to_be_bytes).as_flattened())
            .numbers(work.into_iter().flatten())
            .numbers([0; 2 * UNTRACKED_PAIRS])
            .numbers([seconds(last_change), 0, 0, seconds(Time::now())])
    }

    pub fn write_first_generation(&self, record: Record) -> Record {
        let counts = self.0.lock().clone();
        let shown = [Work::Upload, Work::SetMetadata, Work::Delete, Work::Download, Work::GetMetadata];
        record
            .numbers(shown.into_iter().flat_map(|work| counts.work[work as usize]))
            .numbers([seconds(counts.last_change), 0])
    }
}
