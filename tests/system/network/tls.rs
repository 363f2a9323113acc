//! A server that goes by a name is reached over TLS, so `localhost` stands for another machine here.

use super::MIB;
use super::tap::Tap;
use crate::harness::{Api, Cluster, Process, noise};

#[tokio::test]
async fn a_cluster_runs_over_tls_and_shows_the_network_nothing() {
    let mut cluster = Cluster::stopped(&["--bind", "127.0.0.1", "--advertise", "localhost"]);
    cluster.start("master").await;
    let tap = Tap::before(&cluster.endpoints().master[0]).await;
    let master = format!("localhost:{}", tap.port);
    for name in ["storage-1", "storage-2", "frontend-1"] {
        cluster.start_with(name, &["--masters", &master]).await;
    }
    let ann = Api::register(&cluster, "ann").await;
    for len in [0, 1000, 100_000, 20 * MIB] {
        let (name, content) = (format!("diary-{len}"), noise(1, len));
        ann.create(&name, content.clone()).await;
        assert!(ann.read(&name).await == content);
    }
    let node = cluster.node_state(2).await;
    assert!(node["url"].as_str().unwrap().starts_with("localhost:") && node["host"] == "localhost", "{node}");
    let raw =
        ["raw", "--masters", &master, "--to", "2", "PUT ann#typed#DRIVE#text", "PING", "GET ann#typed#DRIVE"];
    assert_eq!(cluster.admin(&raw).await.success(), "+OK\r\n+OK\r\n+OK text\r\n");
    cluster.await_clean_check().await;

    assert!(tap.carried_bytes() > 1000);
    for secret in [&cluster.key(), "diary", "HEARTBEAT"] {
        assert!(!tap.has_carried(secret), "{secret}");
    }
}

#[tokio::test]
async fn a_server_with_another_key_is_told_why_and_gives_nothing_away() {
    let (mut ours, theirs) = (Cluster::stopped(&[]), Cluster::stopped(&[]));
    ours.start("master").await;
    let tap = Tap::before(&ours.endpoints().master[0]).await;
    let (master, key) = (format!("localhost:{}", tap.port), "the-key-of-another-cluster");
    std::fs::write(theirs.data().join("cluster.key"), key).unwrap();

    let node = Process::spawn(theirs.command("storage").args(["--masters", &master])).finish().await;
    for refusal in [node.failure(), theirs.admin(&["user", "list", "--masters", &master]).await.failure()] {
        assert!(refusal.contains(&format!("the server at {master} has another cluster key")), "{refusal}");
    }
    assert!(tap.carried_bytes() > 0 && !tap.has_carried(key));
    ours.master().await.expect("STATE", "+OK").await;
}
