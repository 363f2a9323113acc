//! Background work. A job does one small step; the runner owns waiting, backoff, shutdown, and the
//! status that the console shows.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;

use crate::Result;
use crate::model::{JobState, JobStatus};
use crate::scope::Scope;
use crate::time::Time;

const FIRST_BACKOFF: Duration = Duration::from_millis(200);
const MAX_BACKOFF: Duration = Duration::from_secs(10);

pub enum Next {
    Now,
    /// After this long, or when woken.
    After(Duration),
}

pub trait Job: Send + 'static {
    const NAME: &'static str;

    /// Dropped midway when the server stops, so it must be safe to repeat.
    fn step(&mut self) -> impl Future<Output = Result<Next>> + Send;

    /// What it is doing or has done, in a few words for the console, as in "volume 3 of 12".
    fn report(&self) -> String {
        String::new()
    }
}

/// Ends a job's wait early. A wake during a step is kept for the next wait.
#[derive(Clone, Default)]
pub struct Waker(Arc<Notify>);

impl Waker {
    pub fn wake(&self) {
        self.0.notify_one();
    }
}

/// A server's jobs, in the order in which they began.
#[derive(Default)]
pub(crate) struct Roster(Mutex<Vec<Arc<Mutex<JobStatus>>>>);

impl Roster {
    pub fn list(&self) -> Vec<JobStatus> {
        self.0.lock().iter().map(|status| status.lock().clone()).collect()
    }
}

impl JobStatus {
    /// One that is failing stays so until a step succeeds.
    fn begin_step(&mut self) {
        self.next_run = None;
        if self.state == JobState::Waiting {
            self.state = JobState::Running;
        }
    }

    fn end_step(&mut self, step: &Result<Next>, wait: Duration, report: String) {
        let now = Time::now();
        (self.report, self.last_run, self.next_run) = (report, Some(now), Some(now + wait));
        self.runs += 1;
        self.state = match step {
            Ok(Next::Now) => JobState::Running,
            Ok(Next::After(_)) => JobState::Waiting,
            Err(error) => {
                self.errors += 1;
                self.last_error = Some((now, error.to_string()));
                JobState::Failing
            }
        };
    }
}

pub fn spawn<J: Job>(scope: &Scope, mut job: J, waker: Waker) {
    let status = JobStatus { name: J::NAME.to_owned(), report: job.report(), ..JobStatus::default() };
    let status = Arc::new(Mutex::new(status));
    scope.jobs().0.lock().push(status.clone());
    let run = async move {
        let mut backoff = FIRST_BACKOFF;
        loop {
            status.lock().begin_step();
            let step = job.step().await;
            let wait = match &step {
                Ok(Next::Now) => Duration::ZERO,
                Ok(Next::After(wait)) => *wait,
                Err(error) => {
                    tracing::warn!("{} failed and will try again: {error}", J::NAME);
                    backoff
                }
            };
            let report = job.report();
            status.lock().end_step(&step, wait, report);
            backoff = if step.is_ok() { FIRST_BACKOFF } else { MAX_BACKOFF.min(backoff * 2) };
            if wait.is_zero() {
                tokio::task::yield_now().await;
            } else {
                tokio::time::timeout(wait, waker.0.notified()).await.ok();
            }
        }
    };
    scope.spawn_job(run);
}
