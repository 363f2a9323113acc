//! The cluster mends itself. Each story ends in a clean `admin check`, with every byte as it was.

mod growth;
mod repair;
mod space;

use std::collections::BTreeSet;

use crate::harness::{Api, Cluster, Smtp, noise};

const MIB: usize = 1 << 20;
const MESSAGE: &str = "Subject: Kept\r\n\r\nA message that must outlive its disk.\r\n";

/// What ann has stored: packed and large files, one of two blobs, an earlier version, trash and a message.
struct Belongings {
    files: Vec<(String, Vec<u8>)>,
}

impl Belongings {
    async fn store(cluster: &Cluster) -> Self {
        let ann = Api::register(cluster, "ann").await;
        let lengths = (0..30).map(|number| number * 7001).chain([2 * MIB, 8 * MIB + 5]);
        let files: Vec<_> = lengths.map(|len| (format!("file-{len}"), noise(len as u64, len))).collect();
        ann.create(&files[1].0, "an earlier version").await;
        for (name, content) in &files {
            ann.put(&Api::url("content", name), content.clone()).await.success();
        }
        ann.create("binned", "in the trash").await;
        cluster.node(1).await.expect("DEL ann#binned#DRIVE", "+OK").await;
        Smtp::incoming(cluster).await.send("bob@example.org", &["ann@penncloud.com"], MESSAGE).await;
        Self { files }
    }

    async fn assert_readable(&self, cluster: &Cluster) {
        let ann = Api::existing(cluster, "ann");
        for (name, content) in &self.files {
            assert!(ann.read(name).await == *content, "{name} has other bytes");
        }
        let [message] = cluster.mailbox("ann", "Inbox").await.try_into().unwrap();
        assert!(message.ends_with(MESSAGE), "{message}");
    }

    /// With no read before the check, so that the keeper has done it all by itself.
    async fn assert_whole(&self, cluster: &Cluster) {
        cluster.await_safety("safe").await;
        cluster.admin(&["check"]).await.success();
        self.assert_readable(cluster).await;
    }
}

/// The numbers of the nodes that the table names for the first blob of one of ann's files.
async fn holders(cluster: &Cluster, name: &str) -> BTreeSet<usize> {
    let extents = cluster.master().await.json(&format!("GET ann#{name}#DRIVE#tag=1"), Some("extents")).await;
    extents[0]["nodes"]
        .as_array()
        .unwrap()
        .iter()
        .map(|node| node["number"].as_u64().unwrap() as usize)
        .collect()
}

/// The bytes of blobs on each node, as the keeper has counted them in the table.
async fn named_bytes(cluster: &Cluster, nodes: usize) -> Vec<u64> {
    let mut bytes = Vec::new();
    for node in 1..=nodes {
        bytes.push(cluster.node_state(node).await["named_bytes"].as_u64().unwrap());
    }
    bytes
}

/// Has the keeper count afresh, and returns the bytes of one copy of everything.
async fn recount(cluster: &Cluster) -> u64 {
    cluster.admin(&["repair"]).await.success();
    cluster.await_safety("safe").await["bytes"].as_u64().unwrap()
}

async fn delete_for_good(cluster: &Cluster, names: impl IntoIterator<Item = impl AsRef<str>>) {
    let mut node = cluster.node(1).await;
    for name in names {
        node.expect(&format!("DEL ann#{}#DRIVE", name.as_ref()), "+OK").await;
    }
    node.expect("PURGE ann", "+OK").await;
}
