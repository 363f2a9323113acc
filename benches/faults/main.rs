//! `cargo bench --bench faults`: the seeded fault run on the compose cluster, as docs/reliability.md describes it.
//! It needs Linux, Docker, `nft` and `nsenter`, and root.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed benchmark")]

mod compose;
#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../../tests/system/harness/mod.rs"]
mod harness;
mod patroni;
mod project;
#[path = "../../tests/system/faults/run/mod.rs"]
mod run;
mod tunnel;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use crate::compose::Compose;
use crate::project::Project;
use crate::run::Plan;
use crate::run::schedule::{Manner, Target, schedule};

/// Kills, pauses and cuts off the containers of a cluster of its own, and checks what its clients saw.
#[derive(Parser)]
struct Options {
    /// How many faults. The first 30 are every target in every manner
    #[arg(long, default_value_t = 200)]
    faults: usize,
    /// Repeats a run's faults [default: random]
    #[arg(long)]
    seed: Option<u64>,
    /// Only these targets
    #[arg(long, value_delimiter = ',')]
    targets: Vec<Target>,
    /// Only these manners
    #[arg(long, value_delimiter = ',')]
    manners: Vec<Manner>,
    /// Begins no fault after this many minutes
    #[arg(long, default_value_t = 24 * 60)]
    minutes: u64,
    /// A client's mean rest between requests, in milliseconds
    #[arg(long, default_value_t = 250)]
    rest: u64,
    /// The binary to put in the images
    #[arg(long, default_value = env!("CARGO_BIN_EXE_penncloud"))]
    binary: PathBuf,
    /// Cargo passes it.
    #[arg(long, hide = true)]
    bench: bool,
}

fn chosen_or_all<T: clap::ValueEnum>(chosen: &[T]) -> &[T] {
    if chosen.is_empty() { T::value_variants() } else { chosen }
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<()> {
    let options = Options::parse();
    let seed = options.seed.unwrap_or_else(|| fastrand::u32(..).into());
    let name = format!("faults-{seed}-{}", std::process::id());
    let plan = Plan {
        seed,
        faults: schedule(
            seed,
            options.faults,
            chosen_or_all(&options.targets),
            chosen_or_all(&options.manners),
        ),
        rest: Duration::from_millis(options.rest),
        folder: PathBuf::from(env!("CARGO_TARGET_TMPDIR")).join(&name),
    };
    ensure!(rustix::process::geteuid().is_root(), "cutting a container off needs root");
    println!("Seed {seed}. The history, the figures and the logs go to {}", plan.folder.display());
    project::build_images(&options.binary)?;

    // From here on a signal ends the run in order, so that it is checked and taken down.
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let mut stage = Compose::start(Project::up(name, &plan.folder).await?).await?;
    let stop = async {
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
            () = tokio::time::sleep(Duration::from_mins(options.minutes)) => {}
        }
    };
    let report = run::run(&mut stage, &plan, stop).await;

    println!("\n{}", report.figures);
    let problems = report.problems.join("\n");
    std::fs::write(plan.folder.join("problems.txt"), &problems)?;
    ensure!(
        problems.is_empty(),
        "the run has failed, with {} problems:\n{problems:.8000}",
        report.problems.len()
    );
    println!(
        "Passed: every file and message is linearizable, no bytes are wrong, and `admin check` is clean."
    );
    Ok(())
}
