//! `penncloud move-table`.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use futures_util::future::join_all;

use super::master;
use crate::harness::{Cluster, Dav, Finished, PASSWORD, Postgres, Process, Smtp, Web, eventually, noise};

async fn move_table(cluster: &Cluster, url: &str) -> Finished {
    Process::spawn(cluster.command("move-table").arg(url)).finish().await
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_running_cluster_moves_under_load_and_no_request_fails() {
    let (postgres, mut cluster) = (Postgres::start(), Cluster::up().await);
    let (browser, large) = (Web::sign_up(&cluster, "ann").await, noise(1, 9 << 20));
    browser.upload("large", &large).await;
    Smtp::incoming(&cluster)
        .await
        .send("bob@example.org", &["ann@penncloud.com"], "Subject: kept\r\n\r\n")
        .await;
    let blobs = cluster.master().await.json("GET ann#large#DRIVE#tag=1", Some("extents")).await;
    let bob = Dav::register(&cluster, "bob").await;

    let is_moved = AtomicBool::new(false);
    let write = async |writer: usize| {
        let (mut count, mut since_the_move) = (0, 0);
        while since_the_move < 5 {
            bob.put(&format!("{writer}-{count}"), count.to_string()).await;
            if count % 2 == 1 {
                assert_eq!(bob.status("DELETE", &format!("{writer}-{}", count - 1), &[]).await, 204);
            }
            (count, since_the_move) = (count + 1, since_the_move + usize::from(is_moved.load(SeqCst)));
        }
        (0..count)
            .filter(move |file| file % 2 == 1 || file + 1 == count)
            .map(move |file| format!("{writer}-{file}"))
    };
    let moving = async {
        let said = move_table(&cluster, &postgres.url()).await.success();
        is_moved.store(true, SeqCst);
        assert!(said.contains("The table is now in PostgreSQL"), "{said}");
    };
    let (written, ()) = tokio::join!(join_all((0..4).map(write)), moving);
    let mut written: Vec<_> = written.into_iter().flatten().collect();
    written.sort();
    assert!(move_table(&cluster, &postgres.url()).await.failure().contains("in PostgreSQL already"));
    eventually("the nodes have dropped their snapshots", async || {
        let state = cluster.master().await.json("STATE detail=1", Some("servers")).await;
        (!state.to_string().contains("fingerprint")).then_some(())
    })
    .await;

    // It starts as it always has, and needs nothing of the old table.
    cluster.kill("up");
    std::fs::remove_dir_all(cluster.data().join("master/table")).unwrap();
    cluster.start("up").await;
    let mut listed = bob.list("").await;
    listed.sort();
    assert_eq!(listed, written);
    assert!(browser.download("large").await == large);
    assert_eq!(cluster.mailbox("ann", "Inbox").await.len(), 1);
    let same = cluster.master().await.json("GET ann#large#DRIVE#tag=1", Some("extents")).await;
    assert_eq!([&same[0]["blob"], &same[1]["blob"]], [&blobs[0]["blob"], &blobs[1]["blob"]]);
    cluster.await_clean_check().await;

    let mut second = cluster.command("master-2");
    second.args(["--table", &postgres.url()]);
    cluster.start_as("master-2", second).await;
    master(&cluster, 2).await.fields("STAT ann#large#DRIVE").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_move_that_fails_changes_nothing_and_can_be_run_again() {
    let (postgres, mut cluster) = (Postgres::start(), Cluster::up().await);
    let ann = Dav::register(&cluster, "ann").await;
    ann.put("kept", "1").await;
    ann.put("deleted", "2").await;
    assert!(move_table(&cluster, "db.example.org").await.failure().contains("postgres://"));
    let mut other = Cluster::stopped(&["--table", &postgres.url()]);
    other.start("master").await;
    assert!(move_table(&cluster, &postgres.url()).await.failure().contains("has a table already"));

    // The note that decides the move cannot be written, so it fails at its very end.
    let (url, obstacle) =
        (postgres.url() + "?schema=new", cluster.data().join("master/table-in-postgresql.new"));
    std::fs::create_dir(&obstacle).unwrap();
    assert!(move_table(&cluster, &url).await.failure().contains("was not moved"));
    let hasty = Process::spawn(cluster.command("master-2").args(["--table", &url])).finish().await;
    assert!(hasty.failure().contains("half moved"));
    assert_eq!(ann.status("DELETE", "deleted", &[]).await, 204);

    std::fs::remove_dir(obstacle).unwrap();
    cluster.kill("up");
    move_table(&cluster, &url).await.success();
    cluster.start("up").await;
    assert_eq!(Dav::new(&cluster, "ann", PASSWORD).list("").await, ["kept"]);
    cluster.await_clean_check().await;
}
