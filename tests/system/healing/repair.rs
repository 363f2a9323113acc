//! Lost disks, lost nodes and damaged copies.

use std::fs;

use super::*;
use crate::harness::eventually;

#[tokio::test]
async fn a_wiped_node_takes_its_old_place_and_is_filled_again() {
    let mut cluster = Cluster::roles(3, &[]).await;
    let belongings = Belongings::store(&cluster).await;
    // Each in turn, so that in the end no copy is an original.
    for node in 1..=3 {
        cluster.wipe(node).await;
        cluster.await_safety("safe").await;
    }
    // Also at another address, before the master has missed it.
    cluster.kill("storage-1");
    fs::remove_dir_all(cluster.node_folder(1)).unwrap();
    let mut elsewhere = cluster.command("storage-1");
    elsewhere.args(["--storage-port", "0"]);
    cluster.start_as("storage-1", elsewhere).await;
    cluster.await_state("1#1#1#1").await;
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_folder_lost_while_up_was_stopped_is_filled_again_at_the_next_start() {
    let mut cluster = Cluster::up().await;
    let belongings = Belongings::store(&cluster).await;
    cluster.stop("up").await;
    fs::remove_dir_all(cluster.node_folder(2)).unwrap();
    cluster.start("up").await;
    belongings.assert_whole(&cluster).await;
    cluster.await_state("1#1#1#1").await;
}

/// In one step, so that the node never sees it half done.
fn empty_the_folder(cluster: &Cluster, node: usize) {
    let (empty, cwd) = (cluster.data().join("empty"), rustix::fs::CWD);
    fs::create_dir(&empty).unwrap();
    rustix::fs::renameat_with(cwd, &empty, cwd, cluster.node_folder(node), rustix::fs::RenameFlags::EXCHANGE)
        .unwrap();
    fs::remove_dir_all(empty).unwrap();
}

#[tokio::test]
async fn a_folder_wiped_while_up_runs_is_filled_again() {
    let mut cluster = Cluster::up_with(&["--nodes", "2"]).await;
    let belongings = Belongings::store(&cluster).await;
    empty_the_folder(&cluster, 2);
    let large = || fs::read_dir(cluster.node_folder(2).join("large")).map_or(0, Iterator::count);
    eventually("the node is being filled", async || (large() > 0).then_some(())).await;
    cluster.await_clean_check().await;
    assert!(cluster.stop("up").await.contains("was wiped or replaced"));
    fs::remove_dir_all(cluster.node_folder(1)).unwrap();
    cluster.start("up").await;
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_node_whose_folder_is_wiped_stops_and_is_filled_at_its_next_start() {
    let mut cluster = Cluster::roles(2, &[]).await;
    let belongings = Belongings::store(&cluster).await;
    empty_the_folder(&cluster, 2);
    cluster.await_safety("degraded").await;
    assert!(cluster.failed("storage-2").await.contains("start the node again"));
    cluster.start("storage-2").await;
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_node_that_is_down_is_waited_for_until_the_operator_says_otherwise() {
    let mut cluster = Cluster::roles(3, &[]).await;
    let belongings = Belongings::store(&cluster).await;
    cluster.kill("storage-2");
    let health = cluster.await_safety("degraded").await;
    assert_eq!(
        health["warnings"][0],
        "Storage 2 is down. Its copies will be made again in 10 min unless it returns."
    );
    let check = cluster.admin(&["check"]).await.failure();
    assert!(check.contains("ann") && check.contains("node 2: down"), "{check}");

    cluster.admin(&["repair"]).await.success();
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_node_that_stays_down_is_replaced_and_its_return_leaves_no_spare_copies() {
    let mut cluster = Cluster::roles(3, &["--repair-delay", "1s", "--collect-delay", "1s"]).await;
    let belongings = Belongings::store(&cluster).await;
    cluster.kill("storage-2");
    cluster.await_state("1#0#1#1").await;
    belongings.assert_whole(&cluster).await;
    cluster.kill("storage-3");
    belongings.assert_readable(&cluster).await;

    cluster.start("storage-3").await;
    cluster.start("storage-2").await;
    let large = || (1..=3).map(|node| cluster.node_files(node, "large", "blob").len()).sum::<usize>();
    eventually("each of two large blobs has two copies", async || (large() == 4).then_some(())).await;
    let bytes = recount(&cluster).await;
    assert_eq!(named_bytes(&cluster, 3).await.iter().sum::<u64>(), 2 * bytes);
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn a_read_that_meets_flipped_bytes_gets_the_right_ones_and_has_the_copy_mended() {
    let cluster = Cluster::up_with(&["--nodes", "2"]).await;
    let belongings = Belongings::store(&cluster).await;
    for (name, content) in [&belongings.files[5], &belongings.files[30]] {
        cluster.flip(1, content, 100);
        // A node reads its own copy first.
        assert!(cluster.node(1).await.get(&format!("ann#{name}#DRIVE")).await.unwrap() == *content);
        eventually("it is mended", async || cluster.find_on_disk(1, &content[100..116]).pop()).await;
    }
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn the_scrub_finds_flipped_bytes_that_nobody_reads() {
    let cluster = Cluster::up_with(&["--nodes", "2", "--scrub-interval", "2s"]).await;
    let belongings = Belongings::store(&cluster).await;
    for (node, (_, content)) in [(1, &belongings.files[9]), (2, &belongings.files[30])] {
        cluster.flip(node, content, 9000);
        eventually("it is mended", async || cluster.find_on_disk(node, &content[9000..9016]).pop()).await;
    }
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn the_check_names_what_is_damaged_wherever_it_is_kept_and_repair_follows() {
    let cluster = Cluster::up_with(&["--nodes", "2"]).await;
    let belongings = Belongings::store(&cluster).await;
    let ann = Api::existing(&cluster, "ann");
    ann.create("thrown/away", noise(99, 500)).await;
    cluster.node(1).await.expect("DEL ann#thrown#DRIVE", "+OK").await;
    cluster.flip(1, &noise(99, 500), 0);
    cluster.flip(1, b"an earlier version", 0);
    cluster.flip(2, MESSAGE.as_bytes(), 20);
    cluster.flip(2, &belongings.files[31].1, 5 * MIB);

    let check = cluster.admin(&["check", "--json"]).await.failure();
    let check: serde_json::Value = serde_json::from_str(check.lines().next().unwrap()).unwrap();
    let describe = |fault: &serde_json::Value| {
        let path = fault["path"].as_str().unwrap().split_inclusive("Inbox/").next().unwrap().to_owned();
        format!("{} {path} {} {}", fault["user"], fault["aside"], fault["problem"]).replace('"', "")
    };
    let faults: BTreeSet<_> = check["faults"].as_array().unwrap().iter().map(describe).collect();
    let expected = [
        "ann thrown/away in the trash node 1: damaged",
        "ann file-7001 an earlier version node 1: damaged",
        "ann Inbox/ null node 2: damaged",
        "ann file-8388613 null node 2: damaged",
    ];
    assert_eq!(faults, expected.map(String::from).into());
    cluster.await_clean_check().await;
    belongings.assert_readable(&cluster).await;
}

#[tokio::test]
async fn two_copies_that_are_damaged_in_different_blocks_make_whole_ones() {
    let cluster = Cluster::up_with(&["--nodes", "2"]).await;
    let belongings = Belongings::store(&cluster).await;
    cluster.flip(1, &belongings.files[30].1, 0);
    cluster.flip(2, &belongings.files[30].1, MIB);
    cluster.await_clean_check().await;
    belongings.assert_readable(&cluster).await;
}

#[tokio::test]
async fn with_no_good_copy_the_user_gets_an_error_and_the_operator_the_name() {
    let cluster = Cluster::up_with(&["--nodes", "2", "--collect-delay", "0"]).await;
    let mut belongings = Belongings::store(&cluster).await;
    let (name, content) = belongings.files.remove(3);
    (1..=2).for_each(|node| cluster.flip(node, &content, 50));
    Api::existing(&cluster, "ann").get(&Api::url("content", &name)).await.api_error(503, "unavailable");
    assert_eq!(cluster.await_safety("lost").await["lost"], 1);
    let check = cluster.admin(&["check"]).await.failure();
    assert!(check.contains(&format!("ann: file {name}: unreadable")), "{check}");

    delete_for_good(&cluster, [name]).await;
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn volumes_that_are_cut_short_or_gone_are_made_good() {
    let mut cluster = Cluster::roles(3, &[]).await;
    let belongings = Belongings::store(&cluster).await;
    let halve = |cluster: &Cluster, node| {
        let volume =
            fs::File::options().write(true).open(&cluster.node_files(node, "volumes", "vol")[0]).unwrap();
        volume.set_len(200_000).unwrap();
    };
    // After a crash it looks like a torn tail, and after a clean stop the index shows it.
    cluster.kill("storage-1");
    halve(&cluster, 1);
    cluster.start("storage-1").await;
    belongings.assert_whole(&cluster).await;
    cluster.stop("storage-2").await;
    halve(&cluster, 2);
    cluster.start("storage-2").await;
    cluster.await_clean_check().await;

    // Under a running node, only a read can notice.
    halve(&cluster, 3);
    cluster.node_files(3, "large", "blob").into_iter().for_each(|path| fs::remove_file(path).unwrap());
    cluster.admin(&["check"]).await.failure();
    cluster.await_clean_check().await;
    cluster.kill("storage-3");
    cluster.start("storage-3").await;
    belongings.assert_whole(&cluster).await;
}

#[tokio::test]
async fn the_only_copy_is_found_again_on_a_node_that_had_been_given_up() {
    let mut cluster = Cluster::roles(2, &["--copies", "1", "--collect-delay", "0"]).await;
    let belongings = Belongings::store(&cluster).await;
    // The disk was only not mounted: the node starts empty, and later has its old folder back.
    let (folder, aside) = (cluster.node_folder(2), cluster.data().join("unmounted"));
    cluster.stop("storage-2").await;
    fs::rename(&folder, &aside).unwrap();
    cluster.start("storage-2").await;
    cluster.await_safety("lost").await;
    fs::rename(&aside, cluster.node_folder(3)).unwrap();
    cluster.start("storage-3").await;
    belongings.assert_whole(&cluster).await;
}
