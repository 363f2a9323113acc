//! What comes back, and what a new incarnation changes.

use std::collections::HashSet;

use reqwest::Method;
use serde_json::{Value, json};

use super::{Backup, MIB, assert_has, says, store};
use crate::harness::{ADMIN_PASSWORD, Api, Cluster, MockRelay, PASSWORD, Page, Smtp, Web, each, eventually};

const ANN: &str = "ann@penncloud.com";
const RULE: &str =
    r#"SETTINGS ann#rules=[{"tests":[],"move_to":null,"mark":1,"forward_to":null,"discard":false}]"#;

/// Without the cluster's own address, which links begin with.
async fn listing(cluster: &Cluster, user: &str, url: &str) -> String {
    Api::existing(cluster, user).get(url).await.json(200).to_string().replace(&cluster.endpoints().web, "")
}

/// All that users and the operator can list, as text.
async fn listings(cluster: &Cluster) -> Vec<String> {
    let mut seen = Vec::new();
    let of_ann = ["account", "drives/me/folders/work", "drives/me/trash", "drives/me/versions/work/plan"];
    let more =
        ["drives/me/shares", "drives/me/links", "mail/messages", "mail/mailboxes", "mail/messages?q=heron"];
    for (user, url) in of_ann.iter().chain(&more).map(|url| ("ann", *url)).chain([("bob", "shared-with-me")])
    {
        seen.push(listing(cluster, user, url).await);
    }
    let mut master = cluster.master().await;
    for request in
        ["GROUPS members=1", "ALIAS ann", "SETTINGS ann", "CONTACTS ann", "RESOLVE annie@penncloud.com#tag=1"]
    {
        seen.push(master.fields(request).await.join("#"));
    }
    seen
}

#[tokio::test]
async fn everything_comes_back_in_a_running_cluster_of_another_shape_and_key() {
    let mut relay = MockRelay::stopped();
    let mut old = Cluster::up_with(&["--relay", &relay.address]).await;
    let (ann, mut master) = (Api::register(&old, "ann").await, old.master().await);
    for user in ["bob", "gone"] {
        old.register(user).await;
    }
    store(&old, "ann", &[("work/plan", 10), ("junk", 20)]).await;
    let files = store(&old, "ann", &[("work/plan", 30), ("empty", 0), ("film", 9 * MIB)]).await;
    ann.delete("drives/me/entries/junk").await.success();
    old.node(1).await.expect("UNREG gone", "+OK").await;
    let contact = json!([{
        "id": "0190b7c1-0000-7000-8000-000000000001", "name": "Zoe", "emails": [], "phones": [], "addresses": [],
        "organization": "", "title": "", "birthday": "", "note": "", "other": [],
    }]);
    for request in ["GROUP team#add=bob", "ALIAS ann#add=annie", &format!("CONTACT ann#save={contact}"), RULE]
    {
        master.fields(request).await;
    }
    ann.post("drives/me/shares", json!({"path": "work", "group": "team"})).await.json(201);
    ann.post("drives/me/shares", json!({"path": "film", "user": "bob"})).await.json(201);
    let link = ann.post("drives/me/links", json!({"path": "work"})).await.json(201);
    let link = link["url"].as_str().unwrap().replace(&old.endpoints().web, "");
    Smtp::incoming(&old).await.send("", &[ANN], "Subject: Birds\r\n\r\nA heron.\r\n").await;
    let id = &each(&ann.get("mail/messages").await.json(200)["messages"], "id")[0];
    Page::of(ann.request(Method::PATCH, &format!("mail/messages/{id}")).json(&json!({"is_starred": true})))
        .await
        .success();
    Smtp::signed_in(&old, "ann")
        .await
        .send(ANN, &["friend@example.org"], "Subject: Waiting\r\n\r\nHello.\r\n")
        .await;
    let cookies = Web::sign_in(&old, "ann", PASSWORD).await.cookies();
    let (backup, before) = (Backup::new(), listings(&old).await);
    says(&backup.take(&old, &[]).await.success(), "Backed up 3 users");
    old.kill("up");

    relay.start();
    let mut new = Cluster::stopped(&["--nodes", "4", "--copies", "3", "--relay", &relay.address]);
    let mut up = new.command("up");
    up.env("PENNCLOUD_ADMIN_PASSWORD", "the new cluster's own");
    new.start_as("up", up).await;
    assert_ne!(old.key(), new.key());
    says(&backup.restore(&new, &[]).await.success(), "Every password is as it was then, that of admin too.");

    assert_eq!(listings(&new).await, before);
    assert_has(&new, "ann", &files).await;
    let mut master = new.master().await;
    assert!(
        master
            .fields("TABLE")
            .await
            .chunks(4)
            .all(|entry| entry[2] == "FOLDER" || entry[3].split(',').count() >= 3)
    );
    master.expect("LOGIN admin#the new cluster's own", "-ERR password incorrect").await;
    master.expect(&format!("LOGIN admin#{ADMIN_PASSWORD}"), "+OK").await;
    master.expect(&format!("LOGIN gone#{PASSWORD}"), "-ERR username doesn't exist").await;
    let guest = Web::new(&new);
    assert!(guest.get(&link).await.success().source().contains("plan"));
    let stale = Page::of(guest.request(Method::GET, "/drive").header("cookie", cookies)).await;
    assert!(stale.has("input[type=password]"));
    eventually("the waiting mail leaves", async || relay.taken().pop()).await;
    new.await_clean_check().await;
    assert!(master.json("KEEPER", None).await["collection_paused"].as_str().unwrap().contains("restored"));

    // The link also outlives a second change of key.
    let second = Backup::new();
    second.take(&new, &[]).await.success();
    let third = second.restored(&[]).await;
    says(&listing(&third, "ann", "drives/me/links").await, &format!("\"{link}\""));
    assert!(Web::new(&third).get(&link).await.success().source().contains("plan"));
}

/// Makes a file and a message, and returns all that names them or counts changes.
async fn live_on(cluster: &Cluster, word: &str) -> Vec<Value> {
    let (ann, mut master) = (Api::existing(cluster, "ann"), cluster.master().await);
    let (made, changed) =
        (ann.create("new", word).await, ann.put("drives/me/content/old", word).await.json(200));
    Smtp::incoming(cluster).await.send("", &[ANN], format!("Subject: {word}\r\n\r\nbird\r\n")).await;
    let message = ann.get("mail/messages?limit=1").await.json(200)["messages"][0]["id"].clone();
    let inbox = master.json("CHANGES ann#0#limit=1", Some("mailboxes")).await[0].clone();
    vec![made["id"].clone(), changed["etag"].clone(), message, inbox["uid_validity"].clone()]
}

async fn found(cluster: &Cluster) -> Vec<String> {
    each(&Api::existing(cluster, "ann").get("mail/messages?q=bird").await.json(200)["messages"], "subject")
}

#[tokio::test]
async fn no_id_of_a_lost_future_comes_again_and_a_frontend_forgets_that_future() {
    let (mut cluster, backup) = (Cluster::roles(1, &["--copies", "1"]).await, Backup::new());
    Api::register(&cluster, "ann").await.create("old", "old").await;
    Smtp::incoming(&cluster).await.send("", &[ANN], "Subject: kept\r\n\r\nbird\r\n").await;
    backup.take(&cluster, &[]).await.success();
    let mut used = live_on(&cluster, "lost").await;
    assert_eq!(found(&cluster).await, ["lost", "kept"]);

    // The frontend runs on through this, with its index and its place in the change log.
    for word in ["second", "third"] {
        cluster.node(1).await.expect("UNREG ann", "+OK").await;
        backup.restore(&cluster, &[]).await.success();
        assert_eq!(found(&cluster).await, ["kept"]);
        used.extend(live_on(&cluster, word).await);
        assert_eq!(found(&cluster).await, [word, "kept"]);
    }
    assert_eq!(used.iter().map(Value::to_string).collect::<HashSet<_>>().len(), 12, "{used:?}");

    // The copies from before each restore are strays, and those in use must not go with them.
    cluster.kill("storage-1");
    cluster.start("storage-1").await;
    cluster.admin(&["collect", "resume"]).await.success();
    cluster.await_clean_check().await;
}
