//! Choosing a master and passing over one. Two ways to one master stand for two masters here.

use rustix::process::Signal;

use super::tap::Tap;
use crate::harness::{Api, Cluster, Smtp, eventually};

const MEMBERS: [&str; 3] = ["storage-1", "storage-2", "frontend-1"];

async fn tapped_master() -> (Cluster, [Tap; 2]) {
    let mut cluster = Cluster::stopped(&[]);
    cluster.start("master").await;
    let master = &cluster.endpoints().master[0];
    (cluster, [Tap::before(master).await, Tap::before(master).await])
}

/// The frontend names the masters in another order than the nodes.
async fn start_members(cluster: &mut Cluster, [one, two]: &[Tap; 2]) {
    for name in MEMBERS {
        let masters = if name == "frontend-1" { [two.url(), one.url()] } else { [one.url(), two.url()] };
        cluster.start_with(name, &["--masters", &masters.join(",")]).await;
    }
}

/// Writes until the frontend's request and the node's report take the same way, and one that `is_wanted`.
async fn way_of(user: &Api, taps: &[Tap; 2], is_wanted: impl Fn(usize) -> bool) -> usize {
    eventually("both hops take that way", async || {
        let name = format!("file-{}", fastrand::u64(..));
        user.create(&name, "text").await;
        let has_it = |way: &usize| taps[*way].has_carried(&name);
        let ways: Vec<_> = (0..2).filter(has_it).collect();
        (ways.len() == 1 && is_wanted(ways[0])).then(|| ways[0])
    })
    .await
}

/// Waits until one of the ways has been cut, and keeps the other open.
async fn first_cut(taps: &[Tap; 2]) -> &Tap {
    let cut = eventually("a way is cut", async || taps.iter().position(Tap::is_cut)).await;
    taps[1 - cut].mend();
    &taps[cut]
}

#[tokio::test]
async fn a_user_leaves_a_master_that_is_cut_off_and_returns_to_it() {
    let (mut cluster, taps) = tapped_master().await;
    start_members(&mut cluster, &taps).await;
    let mut users = 0;
    for way in [0, 1] {
        let user = eventually("a user prefers that way", async || {
            users += 1;
            let user = Api::register(&cluster, &format!("user{users}")).await;
            (way_of(&user, &taps, |_| true).await == way).then_some(user)
        })
        .await;
        taps[way].cut();
        way_of(&user, &taps, |taken| taken != way).await;
        taps[way].mend();
        way_of(&user, &taps, |taken| taken == way).await;
    }
}

#[tokio::test]
async fn a_change_whose_reply_is_lost_applies_once() {
    let (mut cluster, taps) = tapped_master().await;
    start_members(&mut cluster, &taps).await;
    cluster.register("ann").await;
    let mut node = cluster.node(1).await;
    node.expect("PUT ann#old#DRIVE#text", "+OK").await;
    taps.iter().for_each(|tap| tap.cut_after("SMOVE"));
    // A second move would find no file.
    tokio::join!(node.expect("MOVE ann#old#new#DRIVE", "+OK"), first_cut(&taps));
    node.expect("GET ann#new#DRIVE", "+OK text").await;
}

#[tokio::test]
async fn a_refused_change_does_not_apply_when_its_first_attempt_arrives_late() {
    let (mut cluster, taps) = tapped_master().await;
    start_members(&mut cluster, &taps).await;
    let (ann, url) = (Api::register(&cluster, "ann").await, Api::url("entries", "file"));
    taps.iter().for_each(|tap| tap.cut_before("SDEL"));
    let (refusal, holding) = tokio::join!(ann.delete(&url), first_cut(&taps));
    refusal.api_error(404, "not_found");

    ann.create("file", "text").await;
    holding.mend();
    let has_answered = async || holding.has_carried("the request was abandoned").then_some(());
    eventually("the master refuses the late attempt", has_answered).await;
    assert_eq!(ann.read("file").await, b"text");
}

#[tokio::test]
async fn servers_join_while_a_master_is_cut_off() {
    for way in [0, 1] {
        let (mut cluster, taps) = tapped_master().await;
        taps[way].cut();
        start_members(&mut cluster, &taps).await;
        Api::register(&cluster, "ann").await.create("file", "text").await;
    }
}

#[tokio::test]
async fn the_only_master_is_waited_for_although_it_is_silent() {
    let cluster = Cluster::roles(2, &[]).await;
    let (ann, master) = (Api::register(&cluster, "ann").await, &cluster.endpoints().master[0]);
    cluster.process("master").signal(Signal::STOP);
    let resuming = async {
        for name in MEMBERS {
            cluster.await_found_silent(name, master).await;
        }
        cluster.process("master").signal(Signal::CONT);
    };
    tokio::join!(ann.create("file", "text"), resuming);
    assert_eq!(ann.read("file").await, b"text");
}

#[tokio::test]
async fn mail_goes_out_though_the_reply_to_its_claim_is_lost() {
    let (mut cluster, [tap, _]) = tapped_master().await;
    for name in MEMBERS {
        cluster.start_with(name, &["--masters", &tap.url()]).await;
    }
    cluster.register("ann").await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    let sending = ann.send("ann@penncloud.com", &["admin@penncloud.com"], "Subject: hello\r\n\r\n");
    tap.lose_reply(r#""extents":[{"#, sending).await;
    cluster.await_empty_outbox("ann").await;
    assert_eq!(cluster.mailbox("admin", "Inbox").await.len(), 1);
}
