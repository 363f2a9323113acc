//! A storage node that is paused says nothing and closes nothing, like one that is cut off.

use reqwest::Method;
use rustix::process::Signal;

use super::MIB;
use crate::harness::{Api, Cluster, eventually, noise};

/// Runs `round` again until `name` has met the silence of node 1 itself. On a loaded machine the master may
/// notice first, and then sends nobody there.
async fn until_met_by(cluster: &Cluster, name: &str, mut round: impl AsyncFnMut(usize)) {
    let (url, mut rounds) = (cluster.endpoints().storage[0].clone(), 0);
    eventually(&format!("{name} meets the paused node"), async || {
        rounds += 1;
        round(rounds).await;
        cluster.process("storage-1").signal(Signal::CONT);
        cluster.await_state("1#1#1#1").await;
        cluster.has_found_silent(name, &url).then_some(())
    })
    .await;
}

#[tokio::test]
async fn writes_and_reads_go_on_while_a_node_is_paused() {
    let cluster = Cluster::roles(3, &[]).await;
    let ann = Api::register(&cluster, "ann").await;
    for number in 0..10 {
        ann.create(&format!("old-{number}"), noise(number, 1000)).await;
    }
    until_met_by(&cluster, "frontend-1", async |round| {
        cluster.process("storage-1").signal(Signal::STOP);
        for (number, len) in (0..10).zip([1000, 2 * MIB].into_iter().cycle()) {
            let name = format!("new-{round}-{number}");
            // Applied twice, it would be reported as replaced.
            ann.create(&name, noise(number, len)).await;
            assert!(ann.read(&name).await == noise(number, len));
            assert_eq!(ann.read(&format!("old-{number}")).await, noise(number, 1000));
            ann.delete(&Api::url("entries", &name)).await.success();
        }
    })
    .await;
    assert_eq!(ann.names("").await.len(), 10);
    cluster.await_clean_check().await;
}

#[tokio::test]
async fn a_download_goes_on_when_a_node_is_paused_in_the_middle() {
    let cluster = Cluster::roles(3, &[]).await;
    let ann = Api::register(&cluster, "ann").await;
    // Through node 1, so that it has every blob.
    let content = noise(1, 48 * MIB);
    assert_eq!(cluster.node(1).await.put("ann#film#DRIVE", &content).await, "+OK");
    until_met_by(&cluster, "frontend-1", async |_| {
        let mut response = ann.request(Method::GET, &Api::url("content", "film")).send().await.unwrap();
        let mut read = response.chunk().await.unwrap().unwrap().to_vec();
        cluster.process("storage-1").signal(Signal::STOP);
        read.extend_from_slice(&response.bytes().await.unwrap());
        assert!(read == content);
    })
    .await;
}

#[tokio::test]
async fn a_node_passes_over_a_paused_peer_for_copies_and_for_its_journal() {
    let cluster = Cluster::roles(3, &[]).await;
    cluster.register("ann").await;
    let (mut two, mut three) = (cluster.node(2).await, cluster.node(3).await);
    until_met_by(&cluster, "storage-2", async |_| {
        cluster.process("storage-1").signal(Signal::STOP);
        for number in 0..6 {
            assert_eq!(two.put("ann#file#DRIVE", &noise(number, MIB)).await, "+OK");
        }
    })
    .await;
    until_met_by(&cluster, "storage-3", async |round| {
        cluster.process("storage-1").signal(Signal::STOP);
        for number in 0..6 {
            three.expect(&format!("DIR ann#folder-{round}-{number}"), "+OK").await;
        }
    })
    .await;
    assert!(three.get("ann#file#DRIVE").await.unwrap() == noise(5, MIB));
}
