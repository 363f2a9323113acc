//! Short fault runs on plain processes. They judge safety, and never speed.
//!
//! `FAULT_SEED` repeats a run's choices, though not its timing.

mod judging;
mod processes;
mod relay;
mod run;

use std::future::pending;
use std::time::Duration;

use tempfile::TempDir;

use self::processes::{FRONTENDS, NODES, Processes};
use self::relay::Bug;
use self::run::Plan;
use self::run::schedule::{Manner, Target, schedule};
use crate::harness::Cluster;

const MANNERS: [Manner; 2] = [Manner::Kill, Manner::Pause];
/// Short, so that repair and collection take part.
const FLAGS: [&str; 4] = ["--repair-delay", "2s", "--collect-delay", "5s"];
const REST: Duration = Duration::from_millis(200);

async fn embedded() -> Cluster {
    let mut cluster = Cluster::stopped(&FLAGS);
    cluster.start_roles(1, NODES, FRONTENDS).await;
    cluster
}

/// Kills and pauses each target once, and returns the problems. Unless a bug was planted, their history is kept.
async fn problems(cluster: Cluster, targets: &[Target], bug: Option<Bug>) -> Vec<String> {
    let seed = std::env::var("FAULT_SEED").map_or_else(|_| fastrand::u64(..), |seed| seed.parse().unwrap());
    println!("FAULT_SEED={seed}");
    let mut folder = TempDir::with_prefix_in("faults-", env!("CARGO_TARGET_TMPDIR")).unwrap();
    let plan = Plan {
        seed,
        faults: schedule(seed, targets.len() * MANNERS.len(), targets, &MANNERS),
        rest: REST,
        folder: folder.path().to_owned(),
    };
    let mut stage = Processes::new(cluster, bug).await;
    let report = run::run(&mut stage, &plan, pending()).await;
    println!("{}", report.figures);
    if bug.is_none() && !report.problems.is_empty() {
        folder.disable_cleanup(true);
        // While the stage stands, so that its processes print their logs.
        panic!("{:#?}\nThe history is in {}", report.problems, folder.path().display());
    }
    report.problems
}

#[tokio::test]
async fn clients_see_one_order_of_events_while_each_role_is_killed_and_paused() {
    let targets = [Target::Storage, Target::Master, Target::Frontend];
    assert!(problems(embedded().await, &targets, None).await.is_empty());
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn clients_see_one_order_of_events_while_two_masters_on_postgres_are_killed_and_paused() {
    let targets = [Target::Storage, Target::Master, Target::Frontend, Target::Host];
    let cluster = Cluster::on_postgres_with(2, NODES, FRONTENDS, &FLAGS).await;
    assert!(problems(cluster, &targets, None).await.is_empty());
}

/// The run finds something, and only in registers of this kind.
async fn assert_caught(bug: Bug, kind: &str) {
    let problems = problems(embedded().await, &[], Some(bug)).await;
    let is_expected = |problem: &String| problem.starts_with(kind) && problem.contains("is not linearizable");
    assert!(!problems.is_empty() && problems.iter().all(is_expected), "{problems:#?}");
}

#[tokio::test]
async fn the_run_fails_when_a_proxy_acknowledges_writes_and_drops_them() {
    assert_caught(Bug::DropsWrites, "file").await;
}

#[tokio::test]
async fn the_run_fails_when_a_proxy_serves_stale_reads() {
    assert_caught(Bug::ServesStaleReads, "file").await;
}

#[tokio::test]
async fn the_run_fails_when_deleted_mail_is_still_there() {
    assert_caught(Bug::DropsMailDeletions, "message").await;
}
