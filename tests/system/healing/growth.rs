//! Adding and draining nodes, the number of copies, modes and limits.

use std::fs;

use super::*;
use crate::harness::eventually;

async fn await_duty(cluster: &Cluster, node: usize, duty: &str) {
    let has_it = async || (cluster.node_state(node).await["duty"] == duty).then_some(());
    eventually(&format!("node {node} is {duty}"), has_it).await;
}

#[tokio::test]
async fn a_node_that_knows_only_the_master_and_the_key_gets_its_share() {
    let mut cluster = Cluster::roles(2, &["--collect-delay", "0", "--host", "attic"]).await;
    let ann = Api::register(&cluster, "ann").await;
    for number in 0..60 {
        ann.create(&format!("{number}"), noise(number, 50_000)).await;
    }
    let mut elsewhere = Cluster::stopped(&["--masters", &cluster.endpoints().master[0], "--host", "attic"]);
    fs::write(elsewhere.data().join("cluster.key"), cluster.key()).unwrap();
    elsewhere.start("storage").await;
    await_duty(&cluster, 3, "serving").await;

    assert_eq!(recount(&cluster).await, 3_000_000);
    let named = named_bytes(&cluster, 3).await;
    assert!(named.iter().all(|bytes| (1_900_000..=2_100_000).contains(bytes)), "{named:?}");
    let has_shrunk =
        async || (cluster.node_state(1).await["vitals"]["used"].as_u64() < Some(2_500_000)).then_some(());
    eventually("the first node has given up what moved", has_shrunk).await;
    cluster.admin(&["check"]).await.success();
    cluster.kill("storage-1");
    for number in 0..60 {
        assert!(ann.read(&format!("{number}")).await == noise(number, 50_000));
    }
}

#[tokio::test]
async fn a_node_drained_while_users_write_may_go() {
    let mut cluster = Cluster::up().await;
    let mut belongings = Belongings::store(&cluster).await;
    let refusal = cluster.admin(&["node", "2", "remove"]).await.failure();
    assert!(refusal.contains("drain it first"), "{refusal}");

    let ann = Api::existing(&cluster, "ann");
    let writing = async {
        while cluster.node_state(2).await["duty"] != "drained" {
            let file = (format!("new-{}", belongings.files.len()), noise(belongings.files.len() as u64, 999));
            ann.create(&file.0, file.1.clone()).await;
            belongings.files.push(file);
        }
    };
    let (drain, ()) = tokio::join!(cluster.admin(&["drain", "2"]), writing);
    assert!(drain.success().contains("may"));
    let refusal = cluster.admin(&["drain", "3"]).await.failure();
    assert!(refusal.contains("2 copies need 2 storage nodes, and 1 would be left"), "{refusal}");

    cluster.admin(&["node", "2", "remove"]).await.success();
    cluster.await_state("1#1#1").await;
    cluster.stop("up").await;
    fs::remove_dir_all(cluster.node_folder(2)).unwrap();
    cluster.start("up").await;
    assert_eq!(cluster.endpoints().storage.len(), 2);
    // Whole at once, with nothing left to repair.
    cluster.admin(&["check"]).await.success();
    belongings.assert_readable(&cluster).await;

    cluster.stop("up").await;
    fs::create_dir(cluster.node_folder(2)).unwrap();
    cluster.start("up").await;
    cluster.await_state("1#1#1#1").await;
}

#[tokio::test]
async fn a_dead_node_is_drained_from_the_other_copies_and_refused_once_removed() {
    let mut cluster = Cluster::roles(3, &[]).await;
    let belongings = Belongings::store(&cluster).await;
    cluster.kill("storage-3");
    cluster.admin(&["drain", "3"]).await.success();
    cluster.admin(&["node", "3", "remove"]).await.success();
    belongings.assert_whole(&cluster).await;
    let refusal = crate::harness::Process::spawn(&mut cluster.command("storage-3")).finish().await.failure();
    assert!(refusal.contains("was removed from the cluster"), "{refusal}");
}

#[tokio::test]
async fn the_number_of_copies_applies_to_what_is_stored_and_is_remembered() {
    let mut cluster = Cluster::up_with(&["--collect-delay", "0"]).await;
    let belongings = Belongings::store(&cluster).await;
    assert!(cluster.admin(&["copies", "4"]).await.failure().contains("4 copies need 4 storage nodes"));
    cluster.admin(&["copies", "3"]).await.success();
    let bytes = cluster.await_safety("safe").await["bytes"].as_u64().unwrap();
    assert_eq!(named_bytes(&cluster, 3).await, [bytes; 3]);
    cluster.stop("up").await;
    cluster.start("up").await;
    assert_eq!(cluster.await_safety("safe").await["copies"], 3);
    cluster.admin(&["check"]).await.success();

    cluster.stop("up").await;
    let mut with_one_copy = cluster.command("up");
    with_one_copy.args(["--copies", "1"]);
    cluster.start_as("up", with_one_copy).await;
    let large = || (1..=3).map(|node| cluster.node_files(node, "large", "blob").len()).sum::<usize>();
    eventually("each of two large blobs has one copy", async || (large() == 2).then_some(())).await;
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_spare_copy_is_not_dropped_in_favour_of_one_that_is_silently_damaged() {
    let cluster = Cluster::up_with(&["--nodes", "2", "--collect-delay", "0"]).await;
    let belongings = Belongings::store(&cluster).await;
    for (node, (_, content)) in (1..=2).cycle().zip(&belongings.files[1..9]) {
        cluster.flip(node, content, 10);
    }
    cluster.admin(&["copies", "1"]).await.success();
    for (name, _) in &belongings.files {
        eventually("it has one copy", async || (holders(&cluster, name).await.len() == 1).then_some(()))
            .await;
    }
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_mode_decides_whether_a_node_is_read_and_written() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let set = async |node: &str, mode| cluster.admin(&["node", node, "mode", mode]).await.success();
    set("1", "read-only").await;
    ann.create("on 2 and 3", "text").await;
    assert_eq!(holders(&cluster, "on 2 and 3").await, [2, 3].into());

    set("2", "off").await;
    ann.put(&Api::url("content", "refused"), "text").await.api_error(503, "unavailable");
    assert_eq!(ann.read("on 2 and 3").await, b"text");
    let health = cluster.await_safety("degraded").await;
    assert!(health["warnings"].to_string().contains("New files and mail are refused"), "{health}");

    set("3", "write-only").await;
    set("1", "read-write").await;
    ann.create("on 1 and 3", "text").await;
    assert_eq!(ann.read("on 1 and 3").await, b"text");
    let refusal = cluster.master().await.ask("GET ann#on 2 and 3#DRIVE").await;
    assert!(refusal.starts_with("-ERR unavailable"), "{refusal}");

    // Repair may read what users may not.
    cluster.admin(&["repair"]).await.success();
    cluster.await_clean_check().await;
    assert_eq!(ann.read("on 2 and 3").await, b"text");
}

#[tokio::test]
async fn a_node_over_its_limit_takes_nothing_and_hands_data_to_the_others() {
    let cluster = Cluster::up_with(&["--collect-delay", "0"]).await;
    let ann = Api::register(&cluster, "ann").await;
    for number in 0..30 {
        ann.create(&format!("{number}"), noise(number, 100_000)).await;
    }
    cluster.admin(&["node", "1", "limit", "500KB"]).await.success();
    ann.create("large", noise(1, MIB)).await;
    assert_eq!(holders(&cluster, "large").await, [2, 3].into());
    let is_within =
        async || (cluster.node_state(1).await["vitals"]["used"].as_u64() <= Some(512_000)).then_some(());
    eventually("it is within its limit", is_within).await;
    cluster.await_clean_check().await;
}
