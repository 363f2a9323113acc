//! When and where snapshots are stored, and what is trimmed behind them.

use std::collections::BTreeSet;
use std::fs;

use super::gaps::mark;
use super::{assert_says, remove, snapshot, snapshot_files};
use crate::harness::{Cluster, eventually};

/// The newest snapshot's number and its nodes.
fn newest(cluster: &Cluster) -> (u64, Vec<usize>) {
    let copies = snapshot_files(cluster);
    let number = copies.last().map_or(0, |copy| copy.0);
    (number, copies.iter().filter(|copy| copy.0 == number).map(|copy| copy.1).collect())
}

/// Waits for one beyond this number on two nodes, with every journal trimmed behind it.
async fn await_snapshot(cluster: &Cluster, beyond: u64) -> (u64, Vec<usize>) {
    eventually("a snapshot is stored and the journals are trimmed", async || {
        Some(newest(cluster))
            .filter(|(number, nodes)| *number > beyond && nodes.len() == 2 && mark(cluster).is_empty())
    })
    .await
}

async fn write(cluster: &Cluster, name: &str) {
    for node in 1..=3 {
        cluster.node(node).await.expect(&format!("PUT admin#{name}#DRIVE#text"), "+OK").await;
    }
}

#[tokio::test]
async fn the_command_stores_two_copies_trims_every_journal_and_keeps_one_older_snapshot() {
    let cluster = Cluster::up_with(&["--copies", "1"]).await;
    await_snapshot(&cluster, 0).await;
    for name in ["a", "b", "c"] {
        write(&cluster, name).await;
        // A round that finds nothing to do still seals, so a journal may have more than one segment.
        let journals: BTreeSet<_> =
            mark(&cluster).keys().map(|path| path.parent().unwrap().to_owned()).collect();
        assert_eq!(journals.len(), 3);
        assert_says(&cluster.admin(&["snapshot"]).await.success(), &["snapshot"]);
        assert!(mark(&cluster).is_empty());
    }
    let (last, numbers) = (newest(&cluster).0, snapshot_files(&cluster).into_iter().map(|copy| copy.0));
    assert_eq!(numbers.collect::<Vec<_>>(), [last - 1, last - 1, last, last]);
}

#[tokio::test]
async fn a_change_is_snapshotted_after_the_interval_and_an_unchanged_table_is_not() {
    let mut cluster = Cluster::up_with(&["--snapshot-interval", "1s"]).await;
    let first = await_snapshot(&cluster, 0).await.0;
    write(&cluster, "a").await;
    await_snapshot(&cluster, first).await;

    // Each round rewrites the journal's note, so that shows when two more have passed.
    let (last, note) = (snapshot(&cluster).await, cluster.data().join("storage-1/journal/note"));
    cluster.stop("up").await;
    cluster.start("up").await;
    for _ in 0..2 {
        let written = || fs::metadata(&note).unwrap().modified().unwrap();
        let before = written();
        eventually("a round passes", async || (written() != before).then_some(())).await;
    }
    assert_eq!(newest(&cluster).0, last);
}

#[tokio::test]
async fn a_snapshot_follows_an_unclean_start_and_journals_that_have_grown() {
    let mut cluster = Cluster::up().await;
    let first = snapshot(&cluster).await;
    write(&cluster, "a").await;
    cluster.kill("up");
    cluster.start("up").await;
    let second = await_snapshot(&cluster, first).await.0;

    // Each record names every folder above its change.
    let (mut node, deep) = (cluster.node(1).await, vec!["x".repeat(250); 12].join("/"));
    for number in 0..80 {
        node.expect(&format!("DIR admin#{deep}/{number}"), "+OK").await;
    }
    let is_small = || mark(&cluster).values().sum::<u64>() <= 1 << 20;
    eventually("the journals shrink", async || (newest(&cluster).0 > second && is_small()).then_some(()))
        .await;
}

#[tokio::test]
async fn a_snapshot_follows_a_node_that_is_wiped_or_stays_down() {
    let mut cluster = Cluster::roles(3, &["--repair-delay", "1s"]).await;
    snapshot(&cluster).await;
    let (first, nodes) = newest(&cluster);
    let wiped = format!("storage-{}", nodes[0]);
    cluster.stop(&wiped).await;
    remove(&cluster, &wiped);
    cluster.start(&wiped).await;
    await_snapshot(&cluster, first).await;

    write(&cluster, "a").await;
    let (second, nodes) = newest(&cluster);
    let down = format!("storage-{}", nodes[0]);
    cluster.kill(&down);
    let is_replaced = async || {
        let (number, holders) = newest(&cluster);
        (number > second && holders.len() == 2 && !holders.contains(&nodes[0])).then_some(())
    };
    eventually("the other two have a new snapshot", is_replaced).await;
    cluster.start(&down).await;
    await_snapshot(&cluster, second).await;
}

#[tokio::test]
async fn no_snapshot_goes_to_a_node_that_does_not_write_or_has_been_drained() {
    let cluster = Cluster::up_with(&["--nodes", "4"]).await;
    cluster.admin(&["node", "1", "mode", "read-only"]).await.success();
    let before = snapshot(&cluster).await;
    cluster.node(2).await.expect("DIR admin#a", "+OK").await;
    cluster.admin(&["drain", "2"]).await.success();
    assert!(newest(&cluster).0 > before && mark(&cluster).is_empty());
    snapshot(&cluster).await;
    assert_eq!(newest(&cluster).1, [3, 4]);
}

#[tokio::test]
async fn nodes_at_their_limit_still_take_snapshots_and_trim() {
    let cluster = Cluster::up_with(&["--disk-limit", "1"]).await;
    cluster.node(1).await.expect("PUT admin#a#DRIVE#text", "-ERR no space").await;
    cluster.node(1).await.expect("DIR admin#a", "+OK").await;
    snapshot(&cluster).await;
    assert!(newest(&cluster).1.len() == 2 && mark(&cluster).is_empty());
}
