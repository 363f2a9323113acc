//! The outbox of the whole cluster.

use serde_json::json;

use super::{admin, ask};
use crate::harness::{Cluster, MockRelay, Smtp, eventually};

const IN_THE_YEAR_2100: i64 = 4_102_444_800_000;

#[tokio::test]
async fn waiting_mail_is_listed_with_its_reason_and_sent_when_the_operator_says() {
    let mut relay = MockRelay::stopped();
    let mut cluster = Cluster::roles(2, &["--relay", &relay.address]).await;
    let senders = ["ann", "bob", "cat"];
    for user in senders {
        cluster.register(user).await;
        let (from, to) = (format!("{user}@penncloud.com"), format!("friend-of-{user}@example.org"));
        Smtp::signed_in(&cluster, user).await.send(&from, &[&to], "Subject: private\r\n\r\nHello.\r\n").await;
        cluster.await_in_outbox(user, "relay").await;
    }
    // With no frontend to try them meanwhile, the next attempts can be put off for good.
    cluster.stop("frontend-1").await;
    let (mut master, mut ids) = (cluster.master().await, Vec::new());
    for mail in ask(&cluster, "outbox").await["messages"].as_array().unwrap() {
        let [sender, id] = ["sender", "id"].map(|key| mail[key].as_str().unwrap().to_owned());
        assert_eq!(sender, senders[ids.len()], "the oldest is first");
        assert_eq!(mail["recipients"][0]["address"], format!("friend-of-{sender}@example.org"));
        master.expect(&format!("SETTLE {sender}#{id}#retry={IN_THE_YEAR_2100}"), "+OK").await;
        ids.push(id);
    }
    let second = master.ask(&format!("QUEUE limit=1#after={}", ids[0])).await;
    assert!(second.starts_with("+OK 3#") && second.contains("bob") && second.ends_with("more=1"), "{second}");
    assert!(!second.contains("cat") && !second.contains("private"), "{second}");

    relay.start();
    cluster.start("frontend-1").await;
    assert!(cluster.admin(&["outbox"]).await.success().contains("to friend-of-ann@example.org: The "));
    assert_eq!(ask(&cluster, &format!("outbox retry {}", ids[1])).await, json!({ "retried": 1 }));
    cluster.await_empty_outbox("bob").await;
    assert!(cluster.admin(&["outbox", "retry", &ids[1]]).await.failure().contains("not in the outbox"));

    let admin = admin(&cluster).await;
    let page = admin.get("/admin/outbox").await;
    assert_eq!(page.texts(".queue strong"), ["ann", "cat"]);
    admin.submit_form(&page, &format!("#mail-{} form", ids[2]), &[]).await.success();
    cluster.await_empty_outbox("cat").await;
    assert_eq!(ask(&cluster, "outbox retry --all").await, json!({ "retried": 1 }));
    eventually("no mail waits", async || admin.get("/admin/outbox").await.has(".empty").then_some(())).await;
    let from: Vec<_> = relay.taken().into_iter().map(|mail| mail.from).collect();
    assert_eq!(from, ["bob@penncloud.com", "cat@penncloud.com", "ann@penncloud.com"]);
}
