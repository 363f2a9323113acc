//! The table in a real PostgreSQL, and several masters on it.

mod connecting;
mod failover;
mod masters;
mod moving;

use std::process::Command;

use crate::harness::{Cluster, Postgres, SUITE_DATABASE, Wire, eventually};

/// The modules whose tests hold for any engine.
const SUITES: [&str; 17] = [
    "accounts::",
    "api::",
    "api_mail::",
    "drive::",
    "drive_model::",
    "drive_pages::",
    "drive_rules::",
    "drive_sharing::",
    "gateways::xml::",
    "healing::",
    "mail_lists::",
    "mail_search::",
    "outbox::",
    "protocol::",
    "smtp::",
    "webdav",
    "webmail::",
];

#[test]
#[ignore = "needs PostgreSQL"]
fn the_other_suites_pass_on_it() {
    let postgres = Postgres::start();
    let mut suites = Command::new(std::env::current_exe().unwrap());
    let output = suites.args(SUITES).env(SUITE_DATABASE, postgres.url()).output().unwrap();
    let report = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success(), "{report}");
    for suite in SUITES {
        let has_passed = |line: &str| line.starts_with(&format!("test {suite}")) && line.ends_with("ok");
        assert!(report.lines().any(has_passed), "no test of {suite} ran");
    }
    let tables = postgres.sql("SELECT count(*) FROM pg_tables WHERE tablename = 'cells'");
    assert!(tables.parse::<usize>().unwrap() >= SUITES.len(), "only {tables} clusters used it");
}

/// Masters count from 1.
async fn master(cluster: &Cluster, number: usize) -> Wire {
    cluster.wire(&cluster.endpoints().master[number - 1]).await
}

/// The first answer that is not a temporary failure.
async fn settled(wire: &mut Wire, line: &str) -> String {
    eventually(&format!("{line} has an answer"), async || {
        Some(wire.ask(line).await).filter(|reply| !reply.starts_with("-ERR unavailable"))
    })
    .await
}
