//! The lifetime of one server: its tasks, its log, its counts, and how it stops.
//!
//! Several servers share a process under `up`, and one can stop and start again while the others go
//! on. So a server spawns every task through its scope, which waits for them all.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::{Poll, Waker};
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
pub struct Scope(Arc<Shared>);

struct Shared {
    name: String,
    span: Span,
    stop: Arc<Signal>,
    /// Follows `stop`, and may come before it.
    jobs_stop: CancellationToken,
    abort: Arc<Signal>,
    tasks: TaskTracker,
    stats: Stats,
    jobs: Roster,
}

/// Every task of a server waits on the same two, so a look at one must take no lock.
#[derive(Default)]
struct Signal {
    token: CancellationToken,
    is_given: AtomicBool,
}

impl Signal {
    fn give(&self) {
        self.is_given.store(true, SeqCst);
        self.token.cancel();
    }

    async fn unless_given<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        if self.is_given.load(SeqCst) {
            return None;
        }
        let (mut work, mut given, mut waiting) = (pin!(work), pin!(self.token.cancelled()), None::<Waker>);
        poll_fn(|context| {
            if let Poll::Ready(outcome) = work.as_mut().poll(context) {
                return Poll::Ready(Some(outcome));
            }
            if self.is_given.load(SeqCst) {
                return Poll::Ready(None);
            }
            if waiting.as_ref().is_some_and(|waker| waker.will_wake(context.waker())) {
                return Poll::Pending;
            }
            waiting = Some(context.waker().clone());
            given.as_mut().poll(context).map(|()| None)
        })
        .await
    }
}

impl Scope {
    /// `name` marks the server's log lines, as in `storage-1`.
    pub fn new(name: &str) -> Self {
        let stop = Arc::<Signal>::default();
        Self(Arc::new(Shared {
            name: name.into(),
            span: tracing::error_span!(parent: None, "server", server = name),
            jobs_stop: stop.token.child_token(),
            stop,
            abort: Arc::default(),
            tasks: TaskTracker::new(),
            stats: Stats::new(),
            jobs: Roster::default(),
        }))
    }

    pub fn name(&self) -> &str {
        &self.0.name
    }

    pub fn stats(&self) -> &Stats {
        &self.0.stats
    }

    pub(crate) fn jobs(&self) -> &Roster {
        &self.0.jobs
    }

    /// For threads: events inside this span reach the server's log.
    pub fn span(&self) -> &Span {
        &self.0.span
    }

    /// Runs `task` to its end, or until a stopping server has run out of patience.
    pub fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let abort = self.0.abort.clone();
        // Boxed, or each of the wrappers would hold a copy of it.
        let task = Box::pin(task);
        self.0.tasks.spawn(async move { abort.unless_given(task).await }.instrument(self.0.span.clone()));
    }

    /// Runs blocking work on a thread. It cannot be ended early, so [`Scope::finished`] always waits for it.
    pub fn spawn_blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let (span, request) = (self.0.span.clone(), trace::current());
        self.0.tasks.spawn_blocking(move || span.in_scope(|| trace::within_call(request, work)))
    }

    /// Tells the server to take no new work.
    pub fn stop(&self) {
        self.0.stop.give();
    }

    /// Ends the background jobs while requests are still served. A master that is about to stop with its nodes
    /// would otherwise make up for each one that goes.
    pub fn stop_jobs(&self) {
        self.0.jobs_stop.cancel();
    }

    pub(crate) fn spawn_job(&self, job: impl Future<Output = ()> + Send + 'static) {
        let job = self.0.jobs_stop.clone().run_until_cancelled_owned(job);
        self.spawn(async move { job.await.unwrap_or_default() });
    }

    pub fn is_stopping(&self) -> bool {
        self.0.stop.is_given.load(SeqCst)
    }

    pub async fn stopping(&self) {
        self.0.stop.token.cancelled().await;
    }

    /// Runs `work` unless the server is told to stop first.
    pub async fn until_stop<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        self.0.stop.unless_given(work).await
    }

    /// Returns once the server has been told to stop and all its tasks have ended.
    pub async fn finished(&self) {
        self.stopping().await;
        self.0.tasks.close();
        if tokio::time::timeout(DRAIN_TIME, self.0.tasks.wait()).await.is_err() {
            tracing::warn!(parent: &self.0.span, "ending {} tasks that did not finish in time", self.0.tasks.len());
            self.0.abort.give();
            self.0.tasks.wait().await;
        }
    }
}
