//! Storage nodes with damaged disks, full disks and dying peers.

use std::fs;

use rustix::process::Signal;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::harness::{Cluster, Wire, eventually, noise};

const MIB: usize = 1 << 20;
const BLOB: usize = 8 * MIB;

async fn with_ann(cluster: Cluster) -> Cluster {
    cluster.register("ann").await;
    cluster
}

async fn put(node: &mut Wire, name: &str, content: &[u8]) {
    assert_eq!(node.put(&format!("ann#{name}#DRIVE"), content).await, "+OK", "PUT {name}");
}

async fn assert_serves(cluster: &Cluster, node: usize, name: &str, content: &[u8]) {
    let got = cluster.node(node).await.get(&format!("ann#{name}#DRIVE")).await;
    let got = got.unwrap_or_else(|error| panic!("GET {name} at node {node}: {error}"));
    assert!(got == content, "node {node} gives other bytes for {name}");
}

async fn log(cluster: &Cluster, node: usize) -> String {
    String::from_utf8(cluster.node(node).await.content("LOG").await.unwrap()).unwrap()
}

#[tokio::test]
async fn a_file_of_any_size_put_at_one_node_is_served_by_every_node() {
    let cluster = with_ann(Cluster::up().await).await;
    for (len, writer) in [0, 1, 65_536, 65_537, MIB, MIB + 1, 2 * BLOB + 5].into_iter().zip((1..=3).cycle()) {
        let (name, content) = (format!("file-{len}"), noise(len as u64, len));
        put(&mut cluster.node(writer).await, &name, &content).await;
        for reader in 1..=3 {
            assert_serves(&cluster, reader, &name, &content).await;
        }
    }
    let copies: usize = (1..=3).map(|node| cluster.node_files(node, "large", "blob").len()).sum();
    assert_eq!(copies, 2 * 3, "two copies of each of three large blobs");
}

#[tokio::test]
async fn flipped_bits_give_the_right_bytes_while_a_block_has_one_good_copy_and_then_an_error() {
    let cluster = with_ann(Cluster::up_with(&["--nodes", "2"]).await).await;
    let sizes = [("tiny", 3000), ("packed", 500_000), ("large", 2 * MIB)];
    for (name, len) in sizes {
        put(&mut cluster.node(1).await, name, &noise(len as u64, len)).await;
    }
    // Or the keeper would mend the copies between the flips.
    for number in 1..=2 {
        cluster.master().await.expect(&format!("NODE {number}#mode=read-only"), "+OK").await;
        let mut node = cluster.node(number).await;
        let refuses =
            async || node.ask("PUT ann#probe#DRIVE#x").await.ends_with("is read-only").then_some(());
        eventually("the node is read-only", refuses).await;
    }
    for (name, len) in sizes {
        let (content, late) = (noise(len as u64, len), len - 100);
        cluster.flip(1, &content, late);
        if len > 65_536 {
            cluster.flip(2, &content, 0);
        }
        assert_serves(&cluster, 1, name, &content).await;
        assert_serves(&cluster, 2, name, &content).await;

        cluster.flip(2, &content, late);
        for node in 1..=2 {
            let failure =
                cluster.node(node).await.get(&format!("ann#{name}#DRIVE")).await.map(|_| ()).unwrap_err();
            let expected = if len > 65_536 { "cut short" } else { "-ERR unavailable: no copy of blob" };
            assert!(failure.starts_with(expected), "{name}: {failure}");
        }
    }
    assert!(log(&cluster, 1).await.contains("block 7 is damaged"));
}

#[tokio::test]
async fn an_upload_goes_on_when_a_node_that_holds_part_of_it_is_killed() {
    let mut cluster = with_ann(Cluster::roles(3, &[]).await).await;
    let (content, mut node) = (noise(1, 3 * BLOB), cluster.node(1).await);
    node.send(format!("PUT ann#film#DRIVE#{{{}}}\r\n", content.len())).await;
    node.send(&content[..BLOB + MIB]).await;
    let holds_some = |&node: &usize| {
        ["new", "blob"].iter().any(|kind| !cluster.node_files(node, "large", kind).is_empty())
    };
    let victim = eventually("a copy is under way", async || (2..=3).find(holds_some)).await;
    cluster.kill(&format!("storage-{victim}"));
    node.send(&content[BLOB + MIB..]).await;
    assert_eq!(node.line().await.unwrap(), "+OK");

    // Every blob has its second copy, so the node that took the upload is not needed either.
    cluster.start(&format!("storage-{victim}")).await;
    cluster.kill("storage-1");
    assert_serves(&cluster, victim, "film", &content).await;
    assert!(cluster.node_files(victim, "large", "new").is_empty());
}

#[tokio::test]
async fn an_overwrite_that_is_cut_off_or_whose_node_is_killed_leaves_the_old_bytes() {
    let mut cluster = with_ann(Cluster::roles(2, &[]).await).await;
    put(&mut cluster.node(1).await, "film", b"the old bytes").await;
    for (blobs_so_far, is_killed) in [(1, false), (2, true)] {
        let mut node = cluster.node(1).await;
        node.send(format!("PUT ann#film#DRIVE#{{{}}}\r\n", BLOB + MIB)).await;
        node.send(noise(2, BLOB + MIB - 1)).await;
        let is_stored = async || (cluster.node_files(2, "large", "blob").len() == blobs_so_far).then_some(());
        eventually("its first blob is stored", is_stored).await;
        if is_killed {
            cluster.kill("storage-1");
            cluster.start("storage-1").await;
        } else {
            node.0.shutdown().await.unwrap();
            assert_eq!(node.line().await.unwrap(), "-ERR unavailable: the content was cut short");
        }
        assert_serves(&cluster, 1, "film", b"the old bytes").await;
    }
}

#[tokio::test]
async fn a_download_goes_on_when_either_node_that_holds_the_file_is_killed() {
    let mut cluster = with_ann(Cluster::roles(2, &[]).await).await;
    // Far more than the sockets on the way can buffer.
    let content = noise(3, 6 * BLOB);
    put(&mut cluster.node(1).await, "film", &content).await;
    cluster.start("storage-3").await;
    for victim in ["storage-1", "storage-2"] {
        let (mut node, mut got) = (cluster.node(3).await, vec![0; content.len()]);
        node.expect("GET ann#film#DRIVE", &format!("+OK {{{}}}", content.len())).await;
        node.0.read_exact(&mut got[..MIB]).await.unwrap();
        cluster.kill(victim);
        node.0.read_exact(&mut got[MIB..]).await.unwrap();
        assert!(got == content, "other bytes after {victim} was killed");
        cluster.start(victim).await;
    }
}

#[tokio::test]
async fn a_blob_is_not_committed_while_one_of_its_nodes_is_silent_or_dead() {
    let mut cluster = with_ann(Cluster::roles(2, &[]).await).await;
    let (mut node, urls) = (cluster.node(1).await, cluster.endpoints().storage);
    put(&mut node, "first", b"this opens the connection to the peer").await;
    let mut put_on = async |id: u8, numbers: &[usize]| {
        let nodes: Vec<_> =
            numbers.iter().map(|&number| json!({"number": number, "url": urls[number - 1]})).collect();
        let (owner, crc) = (json!({"account": 1, "epoch": 0}), crc32c::crc32c(b"hello"));
        let blob = json!({"id": format!("{id:032x}"), "owner": owner, "len": 5, "crc": crc, "nodes": nodes});
        node.ask(&format!("PUT ann#second#DRIVE#{{5}}#blob={blob}\r\nhello")).await
    };
    assert_eq!(put_on(1, &[2]).await, "-ERR unavailable: this is node 1, which the blob does not name");
    assert_eq!(put_on(2, &[1, 1]).await, "-ERR bad request: the blob names a node twice");

    let blames_the_peer = "-ERR unavailable: node 2 did not take its copy#node=2";
    cluster.process("storage-2").signal(Signal::STOP);
    assert_eq!(put_on(3, &[1, 2]).await, blames_the_peer);
    cluster.kill("storage-2");
    assert_eq!(put_on(4, &[1, 2]).await, blames_the_peer);
    node.expect("GET ann#second#DRIVE", "-ERR file doesn't exist").await;
    // No peer is left to take the journal's record, which must not stop a deletion.
    node.expect("DEL ann#first#DRIVE", "+OK").await;
    node.expect("GET ann#first#DRIVE", "-ERR file doesn't exist").await;
}

#[tokio::test]
async fn a_deleted_index_is_rebuilt_from_the_volumes() {
    let mut cluster = with_ann(Cluster::up_with(&["--nodes", "1"]).await).await;
    let contents: Vec<_> =
        (0..20).map(|seed| (format!("file-{seed}"), noise(seed, 9000 * seed as usize))).collect();
    for (name, content) in &contents {
        put(&mut cluster.node(1).await, name, content).await;
    }
    cluster.stop("up").await;
    let [index] = cluster.node_files(1, "volumes", "idx").try_into().unwrap();
    let indexed = fs::read(&index).unwrap();
    fs::remove_file(&index).unwrap();

    cluster.start("up").await;
    for (name, content) in &contents {
        assert_serves(&cluster, 1, name, content).await;
    }
    assert_eq!(fs::read(&index).unwrap(), indexed);
}

#[tokio::test]
async fn every_change_is_in_two_journals_by_the_time_it_is_acknowledged() {
    let cluster = with_ann(Cluster::up().await).await;
    // Or the first snapshot could trim the journals while they are counted.
    cluster.master().await.fields("SNAPSHOT").await;
    let records = || {
        [1, 2, 3].map(|node| {
            let segments = cluster.node_files(node, "journal", "log").into_iter();
            let bytes: Vec<_> = segments.flat_map(|segment| fs::read(segment).unwrap()).collect();
            bytes.windows(4).filter(|window| window == b"PCRD").count()
        })
    };
    let mut node = cluster.node(2).await;
    for change in
        ["PUT ann#a#DRIVE#hello", "DIR ann#folder", "MOVE ann#a#folder/b#DRIVE", "DEL ann#folder/b#DRIVE"]
    {
        let before = records();
        node.expect(change, "+OK").await;
        let after = records();
        let added = [0, 1, 2].map(|node| after[node] - before[node]);
        // Both peers get it when the first is slow.
        assert!(added[1] == 1 && added[0] + added[2] >= 1, "{change} added {added:?}");
    }
}

#[tokio::test]
async fn at_the_disk_limit_writes_are_refused_while_reads_and_deletes_go_on() {
    let cluster = with_ann(Cluster::up_with(&["--nodes", "2", "--disk-limit", "3MB"]).await).await;
    let (content, mut node) = (noise(4, 2 * MIB), cluster.node(1).await);
    put(&mut node, "fits", &content).await;
    assert_eq!(node.put("ann#too much#DRIVE", &content).await, "-ERR no space");
    // The content alone would fit, but not with its header and checksums.
    assert_eq!(node.put("ann#too much#DRIVE", &content[..MIB - 250]).await, "-ERR no space");
    put(&mut node, "small", b"this still fits").await;

    node.expect("GET ann#too much#DRIVE", "-ERR file doesn't exist").await;
    assert_serves(&cluster, 2, "fits", &content).await;
    node.expect("DEL ann#fits#DRIVE", "+OK").await;
}
