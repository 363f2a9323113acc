//! Records that no journal has, as after a power cut.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use serde_json::json;

use super::picture::assert_empties;
use super::{assert_says, files, lose_table, recover, remove, run, snapshot};
use crate::harness::{Cluster, eventually, noise};

const LABEL_BYTES: u64 = 32;

/// Where each segment of the journals ends.
pub fn mark(cluster: &Cluster) -> BTreeMap<PathBuf, u64> {
    let with_size = |(_, path): (_, PathBuf)| Some((path.clone(), path.metadata().ok()?.len()));
    files(cluster, "journal", "log").into_iter().filter_map(with_size).collect()
}

/// Overwrites all that has been journaled since the mark.
pub fn erase(cluster: &Cluster, since: &BTreeMap<PathBuf, u64>) {
    for (path, end) in mark(cluster) {
        let start = since.get(&path).copied().unwrap_or(LABEL_BYTES);
        let file = fs::File::options().write(true).open(path).unwrap();
        file.write_all_at(&vec![0xee; (end - start) as usize], start).unwrap();
    }
}

#[tokio::test]
async fn later_records_make_up_for_missing_ones() {
    let mut cluster = Cluster::up().await;
    cluster.register("ann").await;
    let (mut node, large) = (cluster.node(1).await, noise(1, (8 << 20) + 1));
    let before = [
        "PUT ann#a/x#DRIVE#x",
        "PUT ann#b#DRIVE#first b",
        "PUT ann#Work/m#EMAIL#m",
        "PUT ann#Inbox/n#EMAIL#n",
    ];
    run(&mut node, &before).await;
    snapshot(&cluster).await;

    let start = mark(&cluster);
    assert_eq!(node.put("ann#large#DRIVE", &large).await, "+OK");
    let lost = [
        "MOVE ann#a#c/a#FOLDER",
        "MOVE ann#b#elsewhere#DRIVE",
        "PUT ann#small#DRIVE#small",
        "MOVE ann#Work#Play#EMAIL",
        "MOVE ann#Inbox/n#Archive/n#EMAIL",
    ];
    run(&mut node, &lost).await;
    erase(&cluster, &start);
    let kept = [
        "PUT ann#c/a/y#DRIVE#yy",
        "PUT ann#b#DRIVE#second b",
        "MOVE ann#large#c/large#DRIVE",
        "MOVE ann#small#c/small#DRIVE",
        "PUT ann#Play/o#EMAIL#o",
        "DEL ann#Archive/n#EMAIL",
    ];
    run(&mut node, &kept).await;

    assert_says(&lose_table(&mut cluster).await, &["are no intact record", "a change is missing: 1."]);
    cluster.await_clean_check().await;
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    let expected: [(_, &[u8]); 6] = [
        ("c/a/x", b"x"),
        ("c/a/y", b"yy"),
        ("c/large", &large),
        ("c/small", b"small"),
        ("b", b"second b"),
        ("b (2)", b"first b"),
    ];
    for (path, content) in expected {
        assert!(node.get(&format!("ann#{path}#DRIVE")).await.unwrap() == content, "{path}");
    }
    master.expect("VIEW ann#FOLDER", "+OK c#FOLDER#c/a#FOLDER").await;
    master.expect("VIEW ann#EMAIL", "+OK Play/m#EMAIL#Play/o#EMAIL").await;
    assert_eq!(master.json("USER ann", None).await["usage"]["files"], large.len() + 23);
    assert_empties(&cluster, "ann").await;
}

#[tokio::test]
async fn what_has_been_collected_does_not_come_back_as_damaged() {
    let mut cluster = Cluster::up_with(&["--collect-delay", "0"]).await;
    cluster.register("ann").await;
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    for (name, seed) in [("trashed", 1), ("edited", 2)] {
        assert_eq!(node.put(&format!("ann#{name}#DRIVE"), &noise(seed, (1 << 20) + 1)).await, "+OK");
    }
    run(&mut node, &["DEL ann#trashed#DRIVE", "PUT ann#edited#DRIVE#short"]).await;
    snapshot(&cluster).await;

    // The keeper's expiry of the trash and of versions leaves no record either.
    let versions: serde_json::Value =
        serde_json::from_str(&master.fields("VERSIONS ann#edited").await[1]).unwrap();
    let start = mark(&cluster);
    run(&mut node, &["PURGE ann", &format!("PRUNE ann#edited#{}", versions[0]["id"])]).await;
    erase(&cluster, &start);
    eventually("they are collected", async || files(&cluster, "large", "blob").is_empty().then_some(()))
        .await;
    cluster.stop("up").await;
    remove(&cluster, "master");
    recover(&cluster, &[]).await.success();

    cluster.start("up").await;
    cluster.await_clean_check().await;
    let usage = json!({ "files": 5, "versions": 0, "trash": 0, "mail": 0, "uploads": 0 });
    assert_eq!(cluster.master().await.json("USER ann", None).await["usage"], usage);
}
