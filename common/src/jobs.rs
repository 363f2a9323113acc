//! Background work. A job does one small step; the runner owns waiting, backoff and shutdown.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Notify;

use crate::Result;
use crate::scope::Scope;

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

pub fn spawn<J: Job>(scope: &Scope, mut job: J, waker: Waker) {
    let run = async move {
        let mut backoff = FIRST_BACKOFF;
        loop {
            let step = job.step().await;
            let wait = match &step {
                Ok(Next::Now) => Duration::ZERO,
                Ok(Next::After(wait)) => *wait,
                Err(error) => {
                    tracing::warn!("{} failed and will try again: {error}", J::NAME);
                    backoff
                }
            };
            backoff = if step.is_ok() { FIRST_BACKOFF } else { MAX_BACKOFF.min(backoff * 2) };
            if wait.is_zero() {
                tokio::task::yield_now().await;
            } else {
                tokio::time::timeout(wait, waker.0.notified()).await.ok();
            }
        }
    };
    let server = scope.clone();
    scope.spawn(async move {
        server.until_stop(run).await;
    });
}
