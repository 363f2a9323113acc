//! The database fails, fails over, or goes back in time.

use super::{master, settled};
use crate::harness::{Api, Cluster, PASSWORD, Postgres, Process, eventually};

/// On a primary and its synchronous standby, which is named first.
async fn replicated() -> (Cluster, Postgres, Postgres) {
    let primary = Postgres::start();
    let standby = primary.add_standby();
    let url = format!("postgres://postgres@{},{}/postgres", standby.address, primary.address);
    let mut cluster = Cluster::stopped(&["--table", &url]);
    cluster.start_roles(1, 2, 1).await;
    (cluster, primary, standby)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_master_follows_a_failover_and_nothing_acknowledged_is_lost() {
    let (cluster, mut primary, standby) = replicated().await;
    let ann = Api::register(&cluster, "ann").await;
    ann.create("before", "kept").await;
    primary.kill();
    let mut master = cluster.master().await;
    assert!(master.ask("GET ann#before#DRIVE").await.starts_with("-ERR unavailable"));
    standby.promote();
    assert!(settled(&mut master, "GET ann#before#DRIVE").await.starts_with("+OK"));
    ann.create("after", "too").await;
    assert_eq!(ann.read("before").await, b"kept");
    cluster.await_clean_check().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_deposed_primary_that_still_runs_serves_no_stale_read() {
    let (cluster, primary, standby) = replicated().await;
    cluster.register("ann").await;
    let mut first = cluster.master().await;
    first.fields(r#"USER ann#quota={"bytes":1000}"#).await;
    standby.promote();

    // A master that knows only the new primary changes what the first has in memory.
    let mut other = Cluster::stopped(&["--table", &standby.url()]);
    other.start("master").await;
    other.master().await.fields(r#"USER ann#quota={"bytes":2000}"#).await;
    assert_eq!(primary.sql("SELECT pg_is_in_recovery()"), "f");
    let profile = settled(&mut first, "USER ann").await;
    assert!(profile.contains("\"quota\":2000"), "{profile}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_commit_that_no_standby_has_is_neither_acknowledged_nor_seen() {
    let (cluster, primary, mut standby) = replicated().await;
    cluster.register("ann").await;
    let mut master = cluster.master().await;
    // It commits without reading first, on the row as it has last seen it.
    master.fields("GROUP first").await;
    standby.kill();
    master.send("GROUP second\r\n").await;
    let waiting = "pg_stat_activity WHERE wait_event = 'SyncRep' AND query LIKE '%INSERT INTO rows%'";
    let is_written = "SELECT count(*) > 0 FROM penncloud.cells WHERE position('second' IN key) > 0";
    primary.await_answer(
        &format!("SELECT ({is_written}) OR count(pg_cancel_backend(pid)) < 0 FROM {waiting}"),
        "t",
    );
    assert!(master.line().await.unwrap().starts_with("-ERR unavailable"));
    assert!(master.ask("GROUPS").await.starts_with("-ERR unavailable"));

    standby.resume();
    assert!(settled(&mut master, "GROUPS").await.contains("second"));
    assert_eq!(standby.sql("SELECT pg_promote()"), "t");
    assert_eq!(standby.sql(is_written), "t");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_older_database_collects_nothing_until_the_operator_accepts_it() {
    let mut cluster = Cluster::on_postgres_with(1, 2, 1, &["--collect-delay", "0s"]).await;
    let postgres = cluster.postgres.take().unwrap();
    let tool = async |name: &str, arguments: &[&str]| {
        Process::spawn(postgres.program(name).args(["-d", &postgres.url()]).args(arguments))
            .finish()
            .await
            .success()
    };
    let ann = Api::register(&cluster, "ann").await;
    ann.create("old", "in the dump").await;
    tool("pg_dump", &["-Fc", "-f", "dump"]).await;
    ann.create("new", "only on the nodes").await;
    Api::register(&cluster, "bob").await.create("his", "likewise").await;
    let recover = async |cluster: &Cluster| Process::spawn(&mut cluster.command("recover")).finish().await;

    cluster.stop("master").await;
    assert!(recover(&cluster).await.failure().contains("nothing to recover"));
    tool("pg_restore", &["--clean", "dump"]).await;
    cluster.start("master").await;
    await_outdated(&cluster).await;
    cluster.stop("master").await;
    assert!(recover(&cluster).await.success().contains("admin collect resume"));

    cluster.start("master").await;
    cluster.await_clean_check().await;
    assert_eq!(ann.names("").await, ["old"]);
    assert!(cluster.await_safety("safe").await["collection_paused"].is_string());
    cluster.master().await.expect(&format!("REG bob#{PASSWORD}"), "+OK").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_running_master_notices_a_failover_that_lost_commits() {
    let (cluster, mut primary, mut standby) = replicated().await;
    standby.kill();
    primary.set("synchronous_standby_names", "");
    settled(&mut master(&cluster, 1).await, "KEEPER copies=1").await;
    primary.kill();
    standby.resume();
    standby.promote();
    await_outdated(&cluster).await;
}

async fn await_outdated(cluster: &Cluster) {
    let mut master = cluster.master().await;
    eventually("the table is known to be older", async || {
        master.ask("KEEPER").await.contains("older than the nodes' data").then_some(())
    })
    .await;
}
