//! Tables that are in the way, and nodes that are missing, damaged, elsewhere or running.

use std::fs;
use std::path::PathBuf;

use super::picture::Picture;
use super::{assert_says, copy_folder, files, recover, remove, run, snapshot, snapshot_files};
use crate::harness::{Cluster, PASSWORD, Process, eventually};

/// Ann gets files on both sides of a snapshot.
async fn fill(cluster: &Cluster) -> Picture {
    cluster.register("ann").await;
    let mut node = cluster.node(1).await;
    for number in 0..20 {
        if number == 10 {
            snapshot(cluster).await;
        }
        node.expect(&format!("PUT ann#folder/{number}#DRIVE#file {number}"), "+OK").await;
    }
    Picture::of(cluster, "ann").await
}

async fn start_and_compare(cluster: &mut Cluster, picture: &Picture) {
    cluster.start("up").await;
    cluster.await_clean_check().await;
    picture.assert_holds(cluster, "ann").await;
}

fn replaced_tables(cluster: &Cluster) -> usize {
    let entries =
        fs::read_dir(cluster.data().join("master")).unwrap().map(|entry| entry.unwrap().file_name());
    entries.filter(|name| name.to_string_lossy().starts_with("replaced-table-")).count()
}

/// The bytes of all that the nodes keep.
fn holdings(cluster: &Cluster) -> Vec<(PathBuf, Vec<u8>)> {
    let kinds = [("snapshots", "snap"), ("journal", "log"), ("volumes", "vol")];
    let paths = kinds.into_iter().flat_map(|(folder, extension)| files(cluster, folder, extension));
    paths.map(|(_, path)| (path.clone(), fs::read(path).unwrap())).collect()
}

async fn refused_start(cluster: &Cluster) -> String {
    Process::spawn(&mut cluster.command("up")).finish().await.failure()
}

#[tokio::test]
async fn an_empty_table_over_full_nodes_harms_nothing_and_names_recover() {
    let mut cluster = Cluster::up_with(&["--collect-delay", "0"]).await;
    let picture = fill(&cluster).await;
    cluster.stop("up").await;
    remove(&cluster, "master");
    let before = holdings(&cluster);
    for _ in 0..2 {
        assert_says(&refused_start(&cluster).await, &["penncloud recover"]);
    }
    assert!(holdings(&cluster) == before);

    assert_says(&recover(&cluster, &[]).await.success(), &["was empty", "20 files"]);
    assert!(holdings(&cluster) == before);
    assert_eq!(replaced_tables(&cluster), 1);
    start_and_compare(&mut cluster, &picture).await;
}

#[tokio::test]
async fn nodes_that_run_on_under_an_empty_table_are_left_alone_and_then_recovered_from() {
    let mut cluster = Cluster::roles(3, &["--collect-delay", "0"]).await;
    let picture = fill(&cluster).await;
    cluster.kill("master");
    remove(&cluster, "master");
    let before = holdings(&cluster);
    cluster.start("master").await;
    for node in ["storage-1", "storage-2", "storage-3"] {
        let is_told = async || cluster.process(node).output().contains("penncloud recover").then_some(());
        eventually("the node is refused", is_told).await;
    }
    cluster.admin(&["snapshot"]).await.failure();
    assert!(holdings(&cluster) == before);
    assert_says(&recover(&cluster, &[]).await.failure(), &["stop the master"]);

    cluster.stop("master").await;
    recover(&cluster, &[]).await.success();
    cluster.start("master").await;
    cluster.await_state("1#1#1#1").await;
    cluster.await_clean_check().await;
    picture.assert_holds(&cluster, "ann").await;
}

#[tokio::test]
async fn an_older_copy_of_the_masters_folder_is_refused_and_then_replaced() {
    // The one has missed changes that are in the journals, the other only a snapshot.
    for (later, is_journaled) in [("PUT ann#later#DRIVE#later", true), ("PASS ann#a later password", false)] {
        let mut cluster = Cluster::up().await;
        fill(&cluster).await;
        cluster.stop("up").await;
        copy_folder(&cluster.data().join("master"), &cluster.data().join("copy"));
        cluster.start("up").await;
        run(&mut if is_journaled { cluster.node(1).await } else { cluster.master().await }, &[later]).await;
        snapshot(&cluster).await;
        let picture = Picture::of(&cluster, "ann").await;
        cluster.stop("up").await;
        remove(&cluster, "master");
        fs::rename(cluster.data().join("copy"), cluster.data().join("master")).unwrap();

        let before = holdings(&cluster);
        assert_says(&refused_start(&cluster).await, &["penncloud recover"]);
        assert!(holdings(&cluster) == before);
        assert_says(&recover(&cluster, &[]).await.success(), &["was older"]);
        start_and_compare(&mut cluster, &picture).await;
        let password = if is_journaled { PASSWORD } else { "a later password" };
        cluster.master().await.expect(&format!("LOGIN ann#{password}"), "+OK").await;
    }
}

#[tokio::test]
async fn a_healthy_table_is_replaced_only_by_force_and_a_damaged_one_without() {
    let mut cluster = Cluster::up().await;
    let picture = fill(&cluster).await;
    cluster.stop("up").await;
    assert_says(&recover(&cluster, &[]).await.failure(), &["nothing to recover", "--force"]);
    assert_eq!(replaced_tables(&cluster), 0);
    recover(&cluster, &["--force"]).await.success();
    assert_says(&recover(&cluster, &[]).await.failure(), &["nothing to recover"]);

    for file in ["table/version", "identity.json"] {
        fs::write(cluster.data().join("master").join(file), "rubbish").unwrap();
    }
    assert_says(&recover(&cluster, &[]).await.success(), &["was damaged"]);
    assert_eq!(replaced_tables(&cluster), 2);
    start_and_compare(&mut cluster, &picture).await;
}

#[tokio::test]
async fn a_recovery_that_is_killed_can_be_run_again() {
    let mut cluster = Cluster::up().await;
    let picture = fill(&cluster).await;
    cluster.kill("up");
    remove(&cluster, "master");
    let master = cluster.data().join("master");
    let killed = Process::spawn(&mut cluster.command("recover"));
    let has_begun =
        async || ["recovering", "table"].iter().any(|name| master.join(name).exists()).then_some(());
    eventually("it is building", has_begun).await;
    drop(killed);
    recover(&cluster, &["--force"]).await.success();
    start_and_compare(&mut cluster, &picture).await;
}

#[tokio::test]
async fn any_one_node_can_be_lost_with_the_table() {
    let mut cluster = Cluster::up().await;
    let picture = fill(&cluster).await;
    for node in 1..=3 {
        cluster.stop("up").await;
        remove(&cluster, "master");
        remove(&cluster, &format!("storage-{node}"));
        if node == 2 {
            // The empty disk may join the empty table.
            refused_start(&cluster).await;
        }
        assert_says(
            &recover(&cluster, &[]).await.success(),
            &[&format!("node {node} was not read"), "20 files"],
        );
        start_and_compare(&mut cluster, &picture).await;
        snapshot(&cluster).await;
    }
}

#[tokio::test]
async fn a_node_that_joined_after_the_snapshot_keeps_its_number() {
    let mut cluster = Cluster::roles(2, &[]).await;
    cluster.register("ann").await;
    let last = snapshot(&cluster).await;
    cluster.stop("master").await;
    let kept = tempfile::tempdir().unwrap();
    for node in ["storage-1", "storage-2"] {
        copy_folder(&cluster.data().join(node).join("snapshots"), &kept.path().join(node));
    }
    cluster.start("master").await;
    cluster.start("storage-7").await;
    cluster.await_state("1#1#1#1").await;
    snapshot(&cluster).await;
    let mut node = cluster.node(1).await;
    for number in 0..20 {
        node.expect(&format!("PUT ann#{number}#DRIVE#file {number}"), "+OK").await;
    }
    let picture = Picture::of(&cluster, "ann").await;

    // Only the snapshot from before it joined is left, and its folder is now another's by name.
    ["master", "storage-1", "storage-2", "storage-7"].iter().for_each(|name| cluster.kill(name));
    snapshot_files(&cluster).into_iter().for_each(|(_, _, path)| fs::remove_file(path).unwrap());
    for node in ["storage-1", "storage-2"] {
        copy_folder(&kept.path().join(node), &cluster.data().join(node).join("snapshots"));
    }
    assert_eq!(snapshot_files(&cluster).last().unwrap().0, last);
    remove(&cluster, "master");
    let elsewhere = kept.path().join("disk");
    fs::rename(cluster.data().join("storage-7"), &elsewhere).unwrap();
    let from = ["--from", cluster.data().to_str().unwrap(), "--from", elsewhere.to_str().unwrap()];
    recover(&cluster, &from).await.success();
    fs::rename(&elsewhere, cluster.data().join("storage-3")).unwrap();
    for name in ["master", "storage-1", "storage-2", "storage-3"] {
        cluster.start(name).await;
    }
    assert_says(&cluster.process("storage-3").output(), &["serving as storage 7"]);
    cluster.await_clean_check().await;
    picture.assert_holds(&cluster, "ann").await;
}

#[tokio::test]
async fn a_damaged_snapshot_gives_way_to_its_other_copy_and_then_to_the_one_before() {
    let mut cluster = Cluster::up().await;
    fill(&cluster).await;
    snapshot(&cluster).await;
    cluster.node(1).await.expect("PUT ann#last#DRIVE#last", "+OK").await;
    cluster.stop("up").await;
    let mut copies = snapshot_files(&cluster);
    for (files, has_gap) in [("21 files", false), ("11 files", true)] {
        let (_, _, path) = copies.pop().unwrap();
        let mut bytes = fs::read(&path).unwrap();
        bytes[100] ^= 1;
        fs::write(path, bytes).unwrap();
        remove(&cluster, "master");
        let report = recover(&cluster, &[]).await.success();
        assert_says(&report, &[files]);
        assert_eq!(report.contains("CHANGES ARE MISSING"), has_gap, "{report}");
    }
    cluster.start("up").await;
    cluster.await_clean_check().await;
}

#[tokio::test]
async fn a_folder_without_nodes_is_refused_and_left_empty() {
    let cluster = Cluster::stopped(&[]);
    assert_says(&recover(&cluster, &[]).await.failure(), &["no storage node's folder"]);
    assert_eq!(fs::read_dir(cluster.data()).unwrap().count(), 0);
}
