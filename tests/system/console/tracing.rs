//! A request's id, from the frontend through the nodes to the master.

use std::collections::BTreeSet;

use super::{admin, ask};
use crate::harness::{Cluster, Dav, Page, Process, Smtp, Web, eventually, noise};

/// Waits until the request's lines have all of `hops`, each a part of "server: message".
async fn await_hops(cluster: &Cluster, id: &str, hops: &[&str]) -> Vec<String> {
    eventually(&format!("{id} is logged at {hops:?}"), async || {
        let lines = ask(cluster, &format!("log --request {id}")).await["lines"].take();
        let text = |line: &serde_json::Value, key| line[key].as_str().unwrap().to_owned();
        assert!(lines.as_array()?.iter().all(|line| line["request"] == id));
        let lines = lines
            .as_array()?
            .iter()
            .map(|line| format!("{}: {}", text(line, "server"), text(line, "message")));
        let lines: Vec<_> = lines.collect();
        hops.iter().all(|hop| lines.iter().any(|line| line.contains(hop))).then_some(lines)
    })
    .await
}

#[tokio::test]
async fn an_id_follows_a_write_a_read_and_a_message_through_every_process() {
    let cluster = Cluster::roles(2, &["--log", "debug"]).await;
    let ann = Dav::register(&cluster, "ann").await;
    let put = Page::of(ann.request("PUT", "secret-name", &[]).body(noise(1, 300_000))).await.success();
    let id = put.header("x-request-id");
    let hops =
        ["frontend-1: webdav PUT /dav/{*path} 201 in", "wire REPLICATE +OK in", "master: wire SPUT +OK in"];
    let lines = await_hops(&cluster, id, &hops).await;
    let servers: BTreeSet<_> = lines.iter().map(|line| line.split(':').next().unwrap()).collect();
    assert_eq!(Vec::from_iter(servers), ["frontend-1", "master", "storage-1", "storage-2"]);
    assert!(cluster.process("master").output().contains(&format!("master: [{id}] wire SPUT +OK")));
    assert_eq!(
        admin(&cluster).await.get(&format!("/admin/log?request={id}")).await.texts(".log li").len(),
        lines.len()
    );

    let get = Page::of(ann.request("GET", "secret-name", &[])).await.success();
    let lines =
        await_hops(&cluster, get.header("x-request-id"), &["webdav GET", "master: wire FINISH +OK"]).await;
    assert!(
        lines.iter().any(|line| line.starts_with("storage-") && line.contains("wire GET +OK")),
        "{lines:?}"
    );
    assert!(!lines.iter().any(|line| line.contains("PUT")), "{lines:?}");

    let mut smtp = Smtp::incoming(&cluster).await;
    let mut ids = BTreeSet::new();
    for _ in 0..2 {
        smtp.begin("friend@example.org", &["ann@penncloud.com"]).await;
        let reply = smtp.data("Subject: hello\r\n\r\nHello.\r\n").await;
        let id = reply.trim_end_matches(')').rsplit(' ').next().unwrap();
        await_hops(&cluster, id, &["smtp MAIL 250", "smtp RCPT 250", "smtp DATA 250", "master: wire SPUT"])
            .await;
        assert!(cluster.mailbox("ann", "Inbox").await.concat().contains(&format!("with ESMTP id {id};")));
        assert!(ids.insert(id.to_owned()));
    }
    assert!(!cluster.admin(&["log", "all"]).await.success().contains("secret-name"));
}

#[tokio::test]
async fn an_error_page_shows_the_id_that_finds_its_cause() {
    let mut cluster = Cluster::roles(2, &[]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    cluster.kill("master");
    let page = ann.get("/drive/files").await;
    page.assert_refused(503, "cannot reach its storage");
    let id = page.text("#request-id");
    assert_eq!(page.header("x-request-id"), id);

    cluster.start("master").await;
    let lines = await_hops(&cluster, &id, &["frontend-1: a page could not be served: unavailable"]).await;
    assert!(!lines.iter().any(|line| line.contains(" ms")), "hops are logged only at debug: {lines:?}");
    assert!(cluster.admin(&["log", "--request", "nonsense"]).await.failure().contains("16 hexadecimal"));
}

#[tokio::test]
async fn a_typed_request_can_carry_an_id_and_one_without_options_gets_its_exact_reply() {
    let cluster = Cluster::up_with(&["--log", "debug"]).await;
    let follower = Process::spawn(cluster.command("admin").args(["log", "all", "--follow"]));
    let await_line =
        async |text: &str| eventually(text, async || follower.output().contains(text).then_some(())).await;
    await_line("serving as master").await;

    let mut master = cluster.master().await;
    master.expect("LOGOUT nobody", "-ERR username doesn't exist").await;
    master.expect("LOGOUT nobody#trace=00000000000000aa#tag=1", "-ERR username doesn't exist#tag=1").await;
    master
        .expect("LOGOUT nobody#trace=%0Aforged", "-ERR bad request: a request id is 16 hexadecimal digits")
        .await;
    await_line("[00000000000000aa] wire LOGOUT -ERR username doesn't exist in").await;
    master.ask("DIR admin#../secret-name#FOLDER#trace=00000000000000bb").await;
    await_line("[00000000000000bb] wire DIR -ERR bad request in").await;
    let output = follower.output();
    assert_eq!(
        ["serving as master", "wire LOGOUT"].map(|text| output.matches(text).count()),
        [1, 1],
        "{output}"
    );
}
