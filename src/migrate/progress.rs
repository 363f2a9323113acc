//! What the operator sees of an import or export: a bar on a terminal, a line for each failure, a summary,
//! and the exit status.

use std::ffi::OsStr;
use std::io::Write;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use penncloud_admin::printable;
use penncloud_common::Error;
use penncloud_common::units::{Size, count};
use tokio::sync::SetOnce;

use super::workers::JOBS_AT_ONCE;
use crate::process::{announce, stop_signal};

const BAR: &str =
    "{wide_bar} {binary_bytes} of {binary_total_bytes}, {binary_bytes_per_sec}, {eta} left {msg}";
const REDRAW_INTERVAL: Duration = Duration::from_millis(200);
/// Each has been retried for seconds, so going on through a large tree would take days.
const MAX_UNAVAILABLE_IN_A_ROW: usize = 2 * JOBS_AT_ONCE;

/// What became of one item.
#[derive(Clone, Copy)]
pub enum Fate {
    Copied { bytes: u64 },
    Unchanged,
}

#[derive(Clone)]
pub struct Progress(Arc<Shared>);

struct Shared {
    /// It draws nothing unless standard error is a terminal.
    bar: ProgressBar,
    /// What an item is called, such as "file".
    noun: &'static str,
    tally: Mutex<Tally>,
    stop_reason: SetOnce<&'static str>,
}

#[derive(Clone, Copy, Default)]
struct Tally {
    copied: usize,
    bytes: u64,
    unchanged: usize,
    failed: usize,
    unavailable_in_a_row: usize,
}

/// One item's part of the bar. What is left of it counts as passed when it is dropped.
pub struct Meter {
    progress: Progress,
    remaining: u64,
}

pub fn byte_bar() -> ProgressBar {
    ProgressBar::new(0)
        .with_style(ProgressStyle::with_template(BAR).expect("the bar's template is well formed"))
}

impl Progress {
    pub fn new(noun: &'static str) -> Self {
        Self(Arc::new(Shared { bar: byte_bar(), noun, tally: Mutex::default(), stop_reason: SetOnce::new() }))
    }

    /// Adds to the bytes that the bar stands for.
    pub fn expect(&self, bytes: u64) {
        self.0.bar.inc_length(bytes);
    }

    pub fn meter(&self, bytes: u64) -> Meter {
        Meter { progress: self.clone(), remaining: bytes }
    }

    /// The work should then take up nothing new, and tidy away what it has begun.
    pub fn is_stopping(&self) -> bool {
        self.0.stop_reason.get().is_some()
    }

    pub fn stop(&self, reason: &'static str) {
        self.0.stop_reason.set(reason).ok();
    }

    /// Whether no item has been copied, or found to be there already.
    pub fn is_empty(&self) -> bool {
        let tally = self.0.tally.lock();
        tally.copied + tally.unchanged == 0
    }

    /// For work that leaves nothing behind when it is dropped.
    pub async fn until_stop<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        tokio::select! {
            done = work => done,
            reason = self.0.stop_reason.wait() => bail!(*reason),
        }
    }

    pub fn record(&self, name: impl AsRef<OsStr>, fate: Result<Fate>) {
        let fate = match fate {
            Ok(fate) => fate,
            Err(error) => return self.fail(name, error),
        };
        let mut tally = self.0.tally.lock();
        match fate {
            Fate::Unchanged => tally.unchanged += 1,
            Fate::Copied { bytes } => {
                (tally.copied, tally.bytes) = (tally.copied + 1, tally.bytes + bytes);
                tally.unavailable_in_a_row = 0;
            }
        }
        self.0.bar.set_message(format!("({})", count(tally.copied + tally.unchanged, self.0.noun)));
    }

    pub fn fail(&self, name: impl AsRef<OsStr>, error: anyhow::Error) {
        if self.is_stopping() {
            return;
        }
        let line = printable(&format!("{}: {}", spell_out(name.as_ref()), cause(&error)));
        self.0.bar.suspend(|| writeln!(std::io::stderr(), "{line}").ok());
        let mut tally = self.0.tally.lock();
        tally.failed += 1;
        tally.unavailable_in_a_row += usize::from(error.downcast_ref().is_some_and(Error::is_temporary));
        if tally.unavailable_in_a_row >= MAX_UNAVAILABLE_IN_A_ROW {
            self.stop("the cluster is unavailable");
        }
    }

    /// Shows `work` to its end, and then prints the summary, which begins with `verb`.
    pub async fn follow(&self, verb: &str, work: impl Future<Output = ()>) -> Result<()> {
        let (interrupted, mut work) = (stop_signal()?, pin!(work));
        self.0.bar.enable_steady_tick(REDRAW_INTERVAL);
        tokio::select! {
            () = &mut work => {}
            () = interrupted => {
                self.stop("interrupted");
                work.await;
            }
        }
        self.0.bar.finish_and_clear();
        let Tally { copied, bytes, unchanged, failed, .. } = *self.0.tally.lock();
        let (copied, seconds) = (count(copied, self.0.noun), self.0.bar.elapsed().as_secs_f32());
        announce(&format!(
            "{verb} {copied} ({}) in {seconds:.1} s; {unchanged} unchanged, {failed} failed.",
            Size(bytes)
        ));
        match self.0.stop_reason.get() {
            Some(reason) => bail!("{reason}; run it again to copy the rest"),
            None if failed > 0 => {
                bail!("not everything was copied; see the {} above", count(failed, "failure"))
            }
            None => Ok(()),
        }
    }
}

impl Meter {
    /// Fails once the run is stopping, so that a long copy ends early.
    pub fn advance(&mut self, bytes: usize) -> penncloud_common::Result<()> {
        let bytes = self.remaining.min(bytes as u64);
        self.remaining -= bytes;
        self.progress.0.bar.inc(bytes);
        self.progress.0.stop_reason.get().map_or(Ok(()), |reason| Err(Error::conflict(reason)))
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        self.progress.0.bar.inc(self.remaining);
    }
}

/// Bytes that are not UTF-8 are written as in `\xe9`, so that the file can be found.
fn spell_out(name: &OsStr) -> String {
    let chunks = name.as_encoded_bytes().utf8_chunks();
    chunks.map(|chunk| format!("{}{}", chunk.valid(), chunk.invalid().escape_ascii())).collect()
}

fn cause(error: &anyhow::Error) -> String {
    match error.downcast_ref() {
        Some(&Error::QuotaExceeded { used, quota, needed }) => {
            format!(
                "over the quota: it needs {}, and {} of {} are used",
                Size(needed),
                Size(used),
                Size(quota)
            )
        }
        Some(Error::NoSpace) => "the storage nodes are full".to_owned(),
        Some(Error::NameTaken) => "something else has that name in the drive".to_owned(),
        Some(Error::PreconditionFailed) => "it changed in the drive meanwhile".to_owned(),
        Some(Error::Conflict(cause) | Error::BadRequest(cause) | Error::TooLarge(cause)) => cause.clone(),
        _ => format!("{error:#}"),
    }
}
