//! The seeded fault run: clients work on a [`Stage`] while it suffers one fault after another, and then their
//! history is checked. The tests run it on plain processes, and `benches/faults` on the compose cluster.
//!
//! - A seed repeats the faults and the clients' choices, though not their timing.
//! - A fault lasts until the clients are served in spite of it. The next begins when the cluster has healed.
//! - Whatever goes wrong, the history and the figures so far are in the plan's folder.

pub mod check;
mod clients;
pub mod content;
pub mod figures;
pub mod history;
mod requests;
pub mod schedule;
pub mod stage;

use std::panic::AssertUnwindSafe;
use std::path::PathBuf;
use std::pin::pin;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use futures_util::FutureExt;

use self::clients::Clients;
use self::figures::{Cost, figures, seconds};
use self::history::{Episode, History};
use self::schedule::{Fault, name};
use self::stage::{Stage, listed};
use crate::harness::{PASSWORD, PATIENCE};

const POLL_INTERVAL: Duration = Duration::from_millis(200);
/// How often each kind of operation must succeed. Each fault adds one.
const LEAST_SUCCESSES: usize = 12;

pub struct Plan {
    pub seed: u64,
    pub faults: Vec<Fault>,
    /// A client's mean time between requests.
    pub rest: Duration,
    /// Gets `history.jsonl` and `figures.md`.
    pub folder: PathBuf,
}

pub struct Report {
    pub figures: String,
    /// None if the run has passed. Speed is no part of that.
    pub problems: Vec<String>,
}

struct Run<'a> {
    plan: &'a Plan,
    history: &'a History,
    clients: Clients<'a>,
}

/// Once `stop` is ready, no further fault begins.
pub async fn run(stage: &mut impl Stage, plan: &Plan, stop: impl Future<Output = ()>) -> Report {
    for user in requests::USERS {
        stage.admin(&["user", "add", user, PASSWORD]).await.unwrap();
    }
    std::fs::create_dir_all(&plan.folder).unwrap();
    let history = History::create(&plan.folder.join("history.jsonl"));
    let run = Run { plan, history: &history, clients: Clients::new(&stage.doors(), &history).await };

    let mut episodes = Vec::new();
    let conducting = async {
        let conducted = surviving_panics(run.conduct(stage, &mut episodes, stop)).await;
        run.clients.stop();
        conducted
    };
    let (conducted, ()) = tokio::join!(conducting, run.clients.work(plan.seed, plan.rest));
    let inspected = surviving_panics(run.inspect(stage)).await;

    let mut problems = check::problems(&history.ops(), PATIENCE);
    problems.extend([conducted, inspected].into_iter().filter_map(|end| Some(format!("{:#}", end.err()?))));
    Report { figures: run.save_figures(&episodes), problems }
}

impl Run<'_> {
    async fn conduct(
        &self,
        stage: &mut impl Stage,
        episodes: &mut Vec<Episode>,
        stop: impl Future<Output = ()>,
    ) -> Result<()> {
        let mut stop = pin!(stop);
        self.await_healing(stage).await?;
        for (number, &fault) in (1..).zip(&self.plan.faults) {
            if stop.as_mut().now_or_never().is_some() {
                break;
            }
            let Fault { target, manner, .. } = fault;
            let victims = until("the fault has victims", async || stage.victims(fault).await).await?;
            let name = format!("{} {} ({})", name(manner), name(target), victims.join(" "));
            let struck = self.history.now();
            let mut episode = Episode { target, manner, victims, struck, lifted: struck, healed: struck };
            let inflicted = self.inflict(stage, fault, &mut episode).await;
            episode.healed = self.history.now();

            let Cost { requests, failed, stall, .. } = Cost::of(&episode, &self.history.ops());
            let times = [struck, episode.lifted - struck, episode.healed - episode.lifted, stall];
            let ([at, lasted, healing, stall], all) = (times.map(seconds), self.plan.faults.len());
            println!(
                "{number}/{all} at {at}: {name} for {lasted}, healed in {healing}; stall {stall}, {failed} of {requests} failed"
            );
            self.history.note(&episode);
            episodes.push(episode);
            self.save_figures(episodes);
            inflicted.with_context(|| format!("fault {number}, {name}"))?;
            self.clients.turn_to_next_file();
        }
        // A slow machine gets more time, and no lower bar.
        let least = LEAST_SUCCESSES + episodes.len();
        until("the clients have done enough", async || check::ensure_exercised(&self.history.ops(), least))
            .await
    }

    async fn inflict(&self, stage: &mut impl Stage, fault: Fault, episode: &mut Episode) -> Result<()> {
        stage.strike(fault.manner, &episode.victims).await?;
        tokio::time::sleep(fault.least_time).await;
        let served = if stage.has_spare(fault.target) {
            self.clients.await_service(&episode.victims).await
        } else {
            Ok(())
        };
        episode.lifted = self.history.now();
        stage.lift(fault.manner, &episode.victims).await?;
        let healed = self.await_healing(stage).await;
        served.context("while it lasted").and(healed.context("after it"))
    }

    async fn await_healing(&self, stage: &impl Stage) -> Result<()> {
        let healing = until("the cluster has healed", async || stage.ensure_healed().await);
        let (healed, served) = tokio::join!(healing, self.clients.await_service(&[]));
        healed.and(served)
    }

    async fn inspect(&self, stage: &impl Stage) -> Result<()> {
        until("the outbox is empty", async || {
            let waiting = listed(&stage.admin(&["outbox", "--json"]).await?, "messages")?;
            ensure!(waiting.is_empty(), "{} messages wait, first {}", waiting.len(), waiting[0]);
            Ok(())
        })
        .await?;
        self.clients.read_everything().await?;
        let verdict = until("`admin check` is clean", async || stage.admin(&["check"]).await).await?;
        println!("{}", verdict.trim());
        Ok(())
    }

    fn save_figures(&self, episodes: &[Episode]) -> String {
        let text = format!("Seed {}: {}", self.plan.seed, figures(episodes, &self.history.ops()));
        std::fs::write(self.plan.folder.join("figures.md"), &text).unwrap();
        text
    }
}

/// Polls until `probe` succeeds, or else gives its last error.
pub async fn until<T>(what: &str, mut probe: impl AsyncFnMut() -> Result<T>) -> Result<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        match probe().await {
            Err(_) if Instant::now() < deadline => tokio::time::sleep(POLL_INTERVAL).await,
            result => return result.with_context(|| format!("gave up waiting until {what}")),
        }
    }
}

async fn surviving_panics(work: impl Future<Output = Result<()>>) -> Result<()> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|_| Err(anyhow!("the run itself panicked")))
}
