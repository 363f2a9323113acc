//! `--cluster-bind`, `--advertise`, `--host` and `--key-file`.

use std::fs;

use crate::harness::{Api, Cluster, Process, eventually, noise};

#[tokio::test]
async fn addresses_that_others_could_not_use_are_refused() {
    let cluster = Cluster::stopped(&[]);
    for (flags, advice) in [
        ("--advertise store.invalid", "needs --cluster-bind"),
        ("--masters master.invalid:7100", "would listen on loopback only"),
        ("--advertise store.invalid:7101", "with no port"),
        ("--advertise 0.0.0.0", "every address"),
        ("--cluster-bind 0.0.0.0", "needs --advertise"),
        ("--cluster-bind 192.0.2.1 --advertise localhost", "does not lead to"),
    ] {
        let refusal =
            Process::spawn(cluster.command("storage").args(flags.split(' '))).finish().await.failure();
        assert!(refusal.contains(advice), "{flags}: {refusal}");
    }
    assert!(!cluster.data().join("storage-1").exists());
}

#[tokio::test]
async fn the_key_comes_from_a_file_elsewhere_and_is_never_made_up() {
    let mut cluster = Cluster::stopped(&[]);
    fs::write(cluster.data().join("penncloud.toml"), "key_file = 'shared.key'").unwrap();
    let refusal = Process::spawn(&mut cluster.command("up")).finish().await.failure();
    assert!(refusal.contains("cannot read the cluster key") && refusal.contains("shared.key"), "{refusal}");

    fs::write(cluster.data().join("shared.key"), "0123456789abcdef\n").unwrap();
    cluster.start("up").await;
    assert_eq!(cluster.admin(&["raw", "STATE"]).await.success().trim(), "+OK 1#1#1#1");
    assert!(!cluster.data().join("cluster.key").exists());
}

/// For each of Ann's files, whether the node at `url` has it.
async fn held_by(cluster: &Cluster, url: &str) -> Vec<bool> {
    let fields = cluster.master().await.fields("TABLE").await;
    let files = fields.chunks(4).filter(|entry| entry[0] == "ann" && entry[2] == "DRIVE");
    files.map(|entry| entry[3].split(',').any(|holder| holder == url)).collect()
}

#[tokio::test]
async fn copies_go_to_different_hosts_and_are_spread_when_a_host_returns() {
    let mut cluster = Cluster::stopped(&[]);
    cluster.start("master").await;
    for (name, host) in [("storage-1", "attic"), ("storage-2", "attic"), ("storage-3", "cellar")] {
        cluster.start_with(name, &["--host", host]).await;
    }
    cluster.start("frontend-1").await;
    let ann = Api::register(&cluster, "ann").await;
    for number in 0..20 {
        ann.create(&format!("early-{number}"), noise(number, 100)).await;
    }
    let state = cluster.admin(&["state"]).await.success();
    assert!(state.lines().any(|line| line.starts_with("storage-3") && line.contains(" cellar ")), "{state}");

    cluster.stop("storage-3").await;
    for number in 0..20 {
        ann.create(&format!("late-{number}"), noise(number, 100)).await;
    }
    let held = held_by(&cluster, &cluster.endpoints().storage[2]).await;
    // By chance it would be two in three. A loaded machine may have had a write pass over the node.
    assert!(held[..20].iter().filter(|held| **held).count() >= 19 && held[20..] == [false; 20], "{held:?}");

    cluster.start_with("storage-3", &["--host", "shed"]).await;
    assert_eq!(cluster.node_state(3).await["host"], "shed");
    let is_spread =
        async || (held_by(&cluster, &cluster.endpoints().storage[2]).await == [true; 40]).then_some(());
    eventually("every file is on both hosts", is_spread).await;
    cluster.await_clean_check().await;
    cluster.kill("storage-1");
    cluster.kill("storage-2");
    assert_eq!(ann.read("late-7").await, noise(7, 100));
}
