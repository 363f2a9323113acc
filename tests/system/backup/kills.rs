//! Backups and restores that are killed.

use rustix::process::Signal;

use super::{Backup, MIB, assert_has, cluster_with, says, store};
use crate::harness::{Cluster, PASSWORD, Process, Smtp, eventually};

#[tokio::test]
async fn a_killed_backup_spoils_nothing_and_the_next_goes_on_from_there() {
    let ((cluster, first), backup) = (cluster_with(&[("first", 1000)]).await, Backup::new());
    backup.take(&cluster, &[]).await.success();
    let mut files = store(&cluster, "ann", &[("film", 72 * MIB)]).await;
    files.extend(first.clone());

    let running = Process::spawn(&mut backup.command("backup", &cluster, &[]));
    // Not `eventually`, whose pauses are long enough for the rest to be copied.
    while backup.files("pack").len() < 2 {
        assert!(running.output().is_empty());
        tokio::task::yield_now().await;
    }
    running.signal(Signal::STOP);
    says(&backup.take(&cluster, &[]).await.failure(), "is in use by another backup or restore");
    says(&backup.offline(&["--prune", "--keep", "1"]).await.failure(), "is in use");
    drop(running);

    backup.assert_whole().await;
    assert_has(&backup.restored(&[]).await, "ann", &first).await;
    let left = (72 * MIB + 1000).saturating_sub(backup.packed_bytes()).div_ceil(8 * MIB);
    says(&backup.take(&cluster, &[]).await.success(), &format!("Copied {left} new blob"));
    assert!(left < 9 && backup.packed_bytes() < 73 * MIB);
    assert_has(&backup.restored(&[]).await, "ann", &files).await;
}

#[tokio::test]
async fn a_cluster_stays_closed_from_a_killed_restore_until_it_is_run_again() {
    let ((old, files), backup) = (cluster_with(&[("a", 1000), ("b", 2 * MIB)]).await, Backup::new());
    backup.take(&old, &[]).await.success();
    backup.take(&old, &[]).await.success();

    // A node that takes nothing holds the restore up at its first blob.
    let mut new = Cluster::roles(1, &["--copies", "1"]).await;
    new.process("storage-1").signal(Signal::STOP);
    let (mut running, mut master) =
        (Process::spawn(&mut backup.command("restore", &new, &[])), new.master().await);
    eventually("the restore has begun", async || {
        // On a slow machine the master may have noticed the silence first.
        if running.has_ended() {
            new.process("storage-1").signal(Signal::CONT);
            new.await_state("1#1").await;
            new.process("storage-1").signal(Signal::STOP);
            running = Process::spawn(&mut backup.command("restore", &new, &[]));
        }
        // The cluster closes a moment before that is in the table, which it is once a blob is placed.
        master.ask("STATS").await.contains("\"PLACE\"").then_some(())
    })
    .await;
    drop(running);
    new.kill("master");
    new.process("storage-1").signal(Signal::CONT);
    new.start("master").await;

    for request in ["VIEW ann#DRIVE", &format!("REG ann#{PASSWORD}"), "ROWS"] {
        says(&new.master().await.ask(request).await, "-ERR unavailable: the cluster is being restored");
    }
    let mut smtp = Smtp::incoming(&new).await;
    smtp.expect("MAIL FROM:<zoe@example.org>", "250").await;
    smtp.expect("RCPT TO:<ann@penncloud.com>", "451").await;
    says(&backup.restore(&new, &["--generation", "1"]).await.failure(), "is half restored here");

    backup.restore(&new, &[]).await.success();
    assert_has(&new, "ann", &files).await;
    new.await_clean_check().await;
}

#[tokio::test]
async fn a_restore_that_ran_out_of_room_goes_on_with_more() {
    let ((old, files), backup) = (cluster_with(&[("film", 24 * MIB)]).await, Backup::new());
    old.register("bob").await;
    let his = store(&old, "bob", &[("film", 24 * MIB)]).await;
    backup.take(&old, &[]).await.success();

    let mut new = Cluster::stopped(&["--nodes", "1"]);
    let output = backup.restore(&new, &["--disk-limit", "44MB"]).await.failure();
    says(&output, "the storage nodes are full");
    says(&output, "run it again");
    says(&backup.restore(&new, &[]).await.success(), "Going on with the restore that was interrupted.");
    new.start("up").await;
    assert_has(&new, "ann", &files).await;
    assert_has(&new, "bob", &his).await;
    new.await_clean_check().await;
}

#[tokio::test]
async fn a_node_that_is_wiped_during_a_restore_is_filled_again_meanwhile() {
    let ((old, files), backup) = (cluster_with(&[("film", 24 * MIB)]).await, Backup::new());
    old.register("bob").await;
    let his = store(&old, "bob", &[("film", 24 * MIB)]).await;
    backup.take(&old, &[]).await.success();

    let mut new = Cluster::roles(2, &["--disk-limit", "44MB"]).await;
    says(&backup.restore(&new, &[]).await.failure(), "the storage nodes are full");
    new.wipe(2).await;
    eventually("the first account has both its copies again", async || {
        let is_filled = new.node_files(2, "large", "blob").len() == 3;
        let health = new.admin(&["health"]).await.success();
        (is_filled && health.starts_with("A restore is unfinished.")).then_some(())
    })
    .await;

    for node in [1, 2] {
        new.admin(&["node", &node.to_string(), "limit", "200MB"]).await.success();
        let has_room =
            async || new.node_state(node).await["vitals"]["free"].as_u64() > Some(100 * MIB as u64);
        eventually("the node knows its limit", async || has_room().await.then_some(())).await;
    }
    backup.restore(&new, &[]).await.success();
    assert_has(&new, "ann", &files).await;
    assert_has(&new, "bob", &his).await;
    new.await_clean_check().await;
}
