//! The lifetime of one server: its tasks, its log, its counts, and how it stops.
//!
//! Several servers share a process under `up`, and one can stop and start again while the others go
//! on. So a server spawns every task through its scope, which waits for them all.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinHandle;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use tracing::{Instrument, Span};

use crate::jobs::Roster;
use crate::stats::Stats;
use crate::trace;

/// How long requests in hand may take once a server has been told to stop.
const DRAIN_TIME: Duration = Duration::from_secs(10);

#[derive(Clone)]
pub struct Scope {
    name: Arc<str>,
    span: Span,
    stop: CancellationToken,
    /// Follows `stop`, and may come before it.
    jobs_stop: CancellationToken,
    abort: CancellationToken,
    tasks: TaskTracker,
    stats: Arc<Stats>,
    jobs: Arc<Roster>,
}

impl Scope {
    /// `name` marks the server's log lines, as in `storage-1`.
    pub fn new(name: &str) -> Self {
        let stop = CancellationToken::new();
        Self {
            name: name.into(),
            span: tracing::error_span!(parent: None, "server", server = name),
            jobs_stop: stop.child_token(),
            stop,
            abort: CancellationToken::new(),
            tasks: TaskTracker::new(),
            stats: Arc::new(Stats::new()),
            jobs: Arc::default(),
        }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn stats(&self) -> &Stats {
        &self.stats
    }

    pub(crate) fn jobs(&self) -> &Roster {
        &self.jobs
    }

    /// For threads: events inside this span reach the server's log.
    pub fn span(&self) -> &Span {
        &self.span
    }

    /// Runs `task` to its end, or until a stopping server has run out of patience.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        self.tasks.spawn(self.abort.clone().run_until_cancelled_owned(task).instrument(self.span.clone()));
    }

    /// Runs blocking work on a thread. It cannot be ended early, so [`Scope::finished`] always waits for it.
    pub fn spawn_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let (span, request) = (self.span.clone(), trace::current());
        self.tasks.spawn_blocking(move || span.in_scope(|| trace::within_call(request, work)))
    }

    /// Tells the server to take no new work.
    pub fn stop(&self) {
        self.stop.cancel();
    }

    /// Ends the background jobs while requests are still served. A master that is about to stop with its nodes
    /// would otherwise make up for each one that goes.
    pub fn stop_jobs(&self) {
        self.jobs_stop.cancel();
    }

    pub(crate) fn spawn_job(&self, job: impl Future<Output = ()> + Send + 'static) {
        let job = self.jobs_stop.clone().run_until_cancelled_owned(job);
        self.spawn(async move { job.await.unwrap_or_default() });
    }

    pub fn is_stopping(&self) -> bool {
        self.stop.is_cancelled()
    }

    pub async fn stopping(&self) {
        self.stop.cancelled().await;
    }

    /// Runs `work` unless the server is told to stop first.
    pub async fn until_stop<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.stop.run_until_cancelled(work).await
    }

    /// Returns once the server has been told to stop and all its tasks have ended.
    pub async fn finished(&self) {
        self.stopping().await;
        self.tasks.close();
        if tokio::time::timeout(DRAIN_TIME, self.tasks.wait()).await.is_err() {
            tracing::warn!(parent: &self.span, "ending {} tasks that did not finish in time", self.tasks.len());
            self.abort.cancel();
            self.tasks.wait().await;
        }
    }
}
