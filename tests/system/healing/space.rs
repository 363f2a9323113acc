//! Collection, and disks that are full.

use std::fs;
use std::io::Write;
use std::path::Path;
use std::process::Command;

use futures_util::{StreamExt, stream};
use serde_json::json;

use super::*;
use crate::harness::{disk_usage, eventually};

fn usage(cluster: &Cluster) -> u64 {
    (1..=3).map(|node| disk_usage(&cluster.node_folder(node))).sum()
}

async fn await_collected(cluster: &Cluster, node: usize, id: u128) {
    let mut wire = cluster.node(node).await;
    let inventory = format!("INVENTORY {node}#1000#tag=1");
    eventually("it is collected", async || {
        (!wire.ask(&inventory).await.contains(&format!("{id:012x}\""))).then_some(())
    })
    .await;
}

#[tokio::test]
async fn deleting_nine_in_ten_small_files_gives_back_four_fifths_of_the_space() {
    const FILES: u64 = 2000;
    let cluster = Cluster::up_with(&["--collect-delay", "0"]).await;
    cluster.register("ann").await;
    let name =
        |number: u64| format!("{}/{number}", if number.is_multiple_of(10) { "kept" } else { "doomed" });
    let fill = async |first: u64| {
        let mut node = cluster.node(first as usize % 3 + 1).await;
        for number in (first..FILES).step_by(16) {
            assert_eq!(node.put(&format!("ann#{}#DRIVE", name(number)), &noise(number, 32_000)).await, "+OK");
        }
    };
    stream::iter(0..16).for_each_concurrent(None, fill).await;
    let before = usage(&cluster);
    delete_for_good(&cluster, ["doomed"]).await;
    eventually("the space is back", async || (usage(&cluster) <= before / 5).then_some(())).await;

    cluster.admin(&["check"]).await.success();
    let mut node = cluster.node(1).await;
    for number in (0..FILES).step_by(10) {
        assert!(node.get(&format!("ann#{}#DRIVE", name(number))).await.unwrap() == noise(number, 32_000));
    }
}

#[tokio::test]
async fn a_blob_stays_while_anything_names_it_and_while_collection_is_paused() {
    let cluster = Cluster::up_with(&["--nodes", "2", "--collect-delay", "0"]).await;
    let (ann, bob) = (Api::register(&cluster, "ann").await, Api::register(&cluster, "bob").await);
    let large = || cluster.node_files(1, "large", "blob").len();
    for (owner, name, seed) in [(&ann, "shared", 1), (&ann, "marker", 2), (&bob, "his", 3)] {
        owner.create(name, noise(seed, 2 * MIB)).await;
    }
    cluster.node(1).await.expect("COPY ann#shared#copy", "+OK").await;
    delete_for_good(&cluster, ["shared", "marker"]).await;
    eventually("the marker is collected", async || (large() == 2).then_some(())).await;
    assert!(ann.read("copy").await == noise(1, 2 * MIB));

    cluster.admin(&["collect", "pause"]).await.success();
    cluster.admin(&["user", "delete", "bob", "--yes"]).await.success();
    delete_for_good(&cluster, ["copy"]).await;
    eventually("the table names nothing", async || (recount(&cluster).await == 0).then_some(())).await;
    let has_come_round =
        async || cluster.admin(&["jobs"]).await.success().contains("paused: the operator").then_some(());
    eventually("collection has come round", has_come_round).await;
    assert_eq!(large(), 2);
    cluster.admin(&["collect", "resume"]).await.success();
    eventually("all is collected", async || (large() == 0).then_some(())).await;
}

#[tokio::test]
async fn what_was_deleted_while_a_node_was_down_is_collected_at_its_return() {
    let mut cluster = Cluster::roles(2, &["--collect-delay", "0"]).await;
    Api::register(&cluster, "ann").await.create("film", noise(1, 2 * MIB)).await;
    cluster.stop("storage-2").await;
    delete_for_good(&cluster, ["film"]).await;
    let is_empty =
        |cluster: &Cluster, node| cluster.node_files(node, "large", "blob").is_empty().then_some(());
    eventually("the first node has let go", async || is_empty(&cluster, 1)).await;
    cluster.start("storage-2").await;
    eventually("the second has too", async || is_empty(&cluster, 2)).await;
}

#[tokio::test]
async fn an_upload_that_is_paused_while_collection_runs_is_whole() {
    let cluster = Cluster::up_with(&["--nodes", "2", "--collect-delay", "0"]).await;
    let ann = Api::register(&cluster, "ann").await;
    let (content, mut node) = (noise(1, 20 * MIB), cluster.node(1).await);
    node.send(format!("PUT ann#film#DRIVE#{{{}}}\r\n", content.len())).await;
    node.send(&content[..12 * MIB]).await;
    let large = || cluster.node_files(2, "large", "blob").len();
    eventually("its first blob is stored", async || (large() == 1).then_some(())).await;

    ann.create("marker", noise(2, 2 * MIB)).await;
    delete_for_good(&cluster, ["marker"]).await;
    eventually("collection has run", async || {
        cluster.find_on_disk(2, &noise(2, 16)).is_empty().then_some(())
    })
    .await;
    node.send(&content[12 * MIB..]).await;
    assert_eq!(node.line().await.unwrap(), "+OK");
    assert!(ann.read("film").await == content);
    cluster.await_clean_check().await;
}

#[tokio::test]
async fn a_blob_that_was_collected_before_its_report_came_is_never_named() {
    let cluster = Cluster::up_with(&["--nodes", "1", "--collect-delay", "0"]).await;
    cluster.register("ann").await;
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    let ask = "PUT ann#late#DRIVE#size=5";
    let (owner, nodes) = (master.json(ask, Some("owner")).await, master.json(ask, Some("nodes")).await);
    let blob = json!({"id": format!("{:032x}", 77), "owner": owner, "len": 5, "crc": crc32c::crc32c(b"hello"), "nodes": nodes});
    node.expect(&format!("REPLICATE %7B{}#hello", &blob.to_string()[1..]), "+OK").await;
    await_collected(&cluster, 1, 77).await;

    let report = format!("SPUT ann#late#DRIVE#{}#blob={blob}", cluster.endpoints().storage[0]);
    master.expect(&report, "-ERR unavailable: the blob was placed too long ago; send it again").await;
    assert_eq!(node.put("ann#late#DRIVE", b"hello").await, "+OK");
    cluster.await_clean_check().await;
}

/// Stores files until one is refused, and returns those that were not.
async fn fill_up(ann: &Api) -> Vec<(String, Vec<u8>)> {
    let mut files = Vec::new();
    for len in [500_000, 20_000, 100] {
        loop {
            let (name, content) = (format!("file-{}", files.len()), noise(files.len() as u64, len));
            let reply = ann.put(&Api::url("content", &name), content.clone()).await;
            if reply.status != 201 {
                reply.api_error(507, "no_space");
                break;
            }
            files.push((name, content));
        }
    }
    files
}

/// On a cluster that is full: mail is deferred, reads and deletes go on, and deleting makes room.
async fn assert_deleting_makes_room(cluster: &Cluster, ann: &Api, files: Vec<(String, Vec<u8>)>) {
    let mut smtp = Smtp::incoming(cluster).await;
    smtp.begin("bob@example.org", &["ann@penncloud.com"]).await;
    let reply = smtp.data(MESSAGE).await;
    assert!(reply.starts_with("452"), "{reply}");

    let (kept, doomed): (Vec<_>, Vec<_>) =
        files.into_iter().enumerate().partition(|(number, _)| number % 3 == 0);
    delete_for_good(cluster, doomed.iter().map(|(_, (name, _))| name)).await;
    let fits = async || {
        (ann.put(&Api::url("content", "again"), noise(1, 2 * MIB)).await.status == 201).then_some(())
    };
    eventually("there is room again", fits).await;
    smtp.send("bob@example.org", &["ann@penncloud.com"], MESSAGE).await;
    for (_, (name, content)) in kept {
        assert!(ann.read(&name).await == content, "{name} has other bytes");
    }
    cluster.await_clean_check().await;
}

#[tokio::test]
async fn at_the_disk_limit_deleting_makes_room() {
    let cluster = Cluster::up_with(&["--nodes", "2", "--disk-limit", "8MB", "--collect-delay", "0"]).await;
    let ann = Api::register(&cluster, "ann").await;
    let files = fill_up(&ann).await;
    assert_deleting_makes_room(&cluster, &ann, files).await;
}

#[tokio::test]
#[ignore = "needs unshare, and the right to mount a tmpfs in a namespace of its own"]
async fn on_a_file_system_without_one_free_byte_deleting_makes_room() {
    let mut cluster = Cluster::stopped(&["--collect-delay", "0"]);
    cluster.start("master").await;
    for node in 1..=2 {
        let (name, folder) = (format!("storage-{node}"), cluster.node_folder(node));
        fs::create_dir(&folder).unwrap();
        let (storage, mut mounted) = (cluster.command(&name), Command::new("unshare"));
        mounted.args([
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            r#"mount -t tmpfs -o size=200m tmpfs "$0" && exec "$@""#,
        ]);
        mounted.arg(folder).arg(storage.get_program()).args(storage.get_args());
        cluster.start_as(&name, mounted).await;
    }
    cluster.start("frontend-1").await;
    let ann = Api::register(&cluster, "ann").await;
    let files = fill_up(&ann).await;

    // Another program takes even the reserve, and keeps it.
    for node in 1..=2 {
        let root = format!("/proc/{}/root", cluster.process(&format!("storage-{node}")).id());
        let folder = Path::new(&root).join(cluster.node_folder(node).strip_prefix("/").unwrap());
        let mut hog = fs::File::create(folder.join("hog")).unwrap();
        let full = std::iter::repeat_with(|| hog.write_all(&[1; 4096])).find_map(Result::err).unwrap();
        assert_eq!(full.kind(), std::io::ErrorKind::StorageFull);
    }
    assert_deleting_makes_room(&cluster, &ann, files).await;
}
