use super::{ANN, BOB, FRIEND, SETTINGS, add_alias, add_rule, letter, place, subjects};
use crate::harness::{Api, Cluster, MockRelay, Smtp, Web, eventually};

async fn make_folder(cluster: &Cluster, web: &Web, name: &str) -> String {
    cluster.node(1).await.expect(&format!("DIR ann#{name}#EMAIL"), "+OK").await;
    place(web, name).await
}

async fn await_subjects(cluster: &Cluster, user: &str, expected: &[&str]) {
    let what = format!("{user} has {expected:?}");
    eventually(&what, async || (subjects(cluster, user, "Inbox").await == expected).then_some(())).await;
}

#[tokio::test]
async fn rules_are_added_edited_reordered_and_deleted_and_bad_ones_come_back() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    for (field, value, words) in [
        ("forward_to", FRIEND, "not set up for outside addresses"),
        ("forward_to", "nobody", "Nobody here has the address"),
        ("forward_to", "a b@c", "not a valid mail address"),
        ("forward_to", "ann+me", "your own address"),
        ("list", "news", "Choose what the rule should do"),
    ] {
        let refused = add_rule(&ann, &[("subject", "\"typed\""), (field, value)]).await;
        refused.assert_refused(400, words);
        assert_eq!(refused.attribute("#rule [name=subject]", "value"), "\"typed\"");
        assert_eq!(refused.attribute(&format!("#rule [name={field}]"), "value"), value);
    }
    add_rule(&ann, &[("place", "discard")]).await.assert_refused(400, "discard all your mail");

    add_rule(&ann, &[("from", "boss"), ("text", "now"), ("star", "true")]).await.success();
    let before = add_rule(&ann, &[("subject", "sale"), ("place", "discard")]).await;
    assert_eq!(before.texts(".rule strong"), ["From has “boss” and Text has “now”", "Subject has “sale”"]);
    assert_eq!(ann.press(&before, "Move rule 2 up", &[]).await.texts(".rule .muted"), ["Discard", "Star"]);
    ann.press(&before, "Move rule 1 down", &[]).await.assert_refused(409, "changed meanwhile");

    let form = ann.get("/mail/settings/rules/1").await;
    assert!(form.attribute("#rule [name=from]", "value") == "boss" && form.has("[name=star][checked]"));
    let edited = ann.submit_form(&form, "#rule", &[("mark_read", "true")]).await;
    assert_eq!(edited.texts(".rule .muted"), ["Discard", "Mark as read"]);
    let left = ann.press(&ann.get("/mail/settings/rules/0").await, "Delete rule", &[]).await;
    assert_eq!(left.texts(".rule strong"), ["Every message"]);
    assert_eq!(ann.get("/mail/settings/rules/1").await.status, 404);
}

#[tokio::test]
async fn each_test_and_action_works_for_mail_from_outside_and_from_another_user() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    cluster.register("bob").await;
    add_alias(&ann, "sales").await.success();
    let (filed, junk) = (make_folder(&cluster, &ann, "Filed").await, place(&ann, "Junk").await);
    add_rule(&ann, &[("from", "SOREN"), ("star", "true")]).await.success();
    add_rule(&ann, &[("subject", "résumé"), ("text", "last chance"), ("place", "discard")]).await.success();
    for test in [("to", "+shop@"), ("to", "sales@"), ("to", "team@example.org"), ("list", "news.example")] {
        add_rule(&ann, &[test, ("place", &filed), ("mark_read", "true")]).await.success();
    }
    add_rule(&ann, &[("to", "+shop@"), ("place", &junk)]).await.success();

    let (mut outside, mut bob) = (Smtp::incoming(&cluster).await, Smtp::signed_in(&cluster, "bob").await);
    for (smtp, from) in [(&mut outside, FRIEND), (&mut bob, BOB)] {
        for (to, rest) in [
            (
                "ann+shop@penncloud.com",
                format!("From: =?utf-8?q?S=C3=B8ren?= <{from}>\r\nSubject: tag\r\n\r\n"),
            ),
            ("sales@penncloud.com", "Subject: alias\r\n\r\n".into()),
            (ANN, "Subject: cc\r\nCc: Team <TEAM@example.org>\r\n\r\n".into()),
            (ANN, "Subject: list\r\nList-ID: News\r\n <news.example.org>\r\n\r\n".into()),
            (ANN, "Subject: RESUME\r\nContent-Type: text/html\r\n\r\n<b>Last</b>\r\nchance\r\n".into()),
            (
                ANN,
                "Subject: RESUME\r\nContent-Type: multipart/alternative; boundary=b\r\n\r\n--b\r\n\r\nSee the HTML\r\n\
                 --b\r\nContent-Type: text/html\r\n\r\nLast chance\r\n--b--\r\n".into(),
            ),
            (ANN, "Subject: resume\r\n\r\nOnly one of two tests holds.\r\n".into()),
        ] {
            smtp.send(from, &[to], rest).await;
        }
    }
    cluster.await_empty_outbox("bob").await;
    assert_eq!(subjects(&cluster, "ann", "Inbox").await, ["resume", "resume"]);
    assert_eq!(
        subjects(&cluster, "ann", "Filed").await,
        ["alias", "alias", "cc", "cc", "list", "list", "tag", "tag"]
    );
    assert!(subjects(&cluster, "ann", "Junk").await.is_empty());
    let listed = Api::existing(&cluster, "ann").get("mail/messages?mailbox=Filed").await.json(200);
    for message in listed["messages"].as_array().unwrap() {
        assert!(
            message["is_read"] == true && message["is_starred"] == (message["subject"] == "tag"),
            "{message}"
        );
    }
}

#[tokio::test]
async fn a_rule_follows_its_folder_and_one_that_cannot_be_carried_out_leaves_the_mail_in_the_inbox() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    cluster.register("bob").await;
    let folder = make_folder(&cluster, &ann, "Old").await;
    add_rule(&ann, &[("subject", "file"), ("place", &folder)]).await.success();
    add_rule(&ann, &[("subject", "pass"), ("forward_to", "bob"), ("place", "discard")]).await.success();
    let (mut node, mut outside) = (cluster.node(1).await, Smtp::incoming(&cluster).await);
    node.expect("MOVE ann#Old#New#EMAIL", "+OK").await;
    outside.send(FRIEND, &[ANN], letter(ANN, "file 1", "")).await;
    assert_eq!(subjects(&cluster, "ann", "New").await, ["file 1"]);

    node.expect("DEL ann#New#EMAIL", "+OK").await;
    cluster.admin(&["user", "delete", "bob", "--yes"]).await.success();
    outside.send(FRIEND, &[ANN], letter(ANN, "file 2", "")).await;
    outside.send(FRIEND, &[ANN], letter(ANN, "pass", "")).await;
    assert_eq!(subjects(&cluster, "ann", "Inbox").await, ["file 2", "pass"]);
    assert!(ann.get(SETTINGS).await.text(".lost").contains("folder is gone"));
}

#[tokio::test]
async fn a_forward_is_committed_with_its_message_and_goes_once() {
    let mut relay = MockRelay::stopped();
    let mut cluster = Cluster::up_with(&["--relay", &relay.address]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    cluster.register("bob").await;
    add_rule(&ann, &[("forward_to", "away@example.net")]).await.success();
    add_rule(&ann, &[("subject", "large"), ("place", "discard")]).await.success();
    // The outbox delivers to each of these, with the id that a retry would have.
    let twice = [ANN, "ann+again@penncloud.com"];
    Smtp::signed_in(&cluster, "bob").await.send(BOB, &twice, "Subject: local\r\n\r\n").await;
    cluster.await_empty_outbox("bob").await;
    let large = letter(ANN, "large", "") + &format!("{}\r\n", "x".repeat(998)).repeat(9000);
    Smtp::incoming(&cluster).await.send(FRIEND, &[ANN], &large).await;
    cluster.kill("up");
    relay.start();
    cluster.start("up").await;

    cluster.await_empty_outbox("ann").await;
    assert_eq!(subjects(&cluster, "ann", "Inbox").await, ["local"]);
    let taken = relay.taken();
    assert_eq!((taken.len(), taken.iter().filter(|mail| mail.message.ends_with(&large)).count()), (2, 1));
    for mail in taken {
        assert!(mail.from == ANN && mail.recipients == ["away@example.net"]);
        let (signature, _) = mail.message.split_once("X-Loop: ann@penncloud.com\r\nReceived:").unwrap();
        assert!(
            signature.starts_with("DKIM-Signature:")
                && signature.lines().skip(1).all(|line| line.starts_with('\t'))
        );
    }
}

#[tokio::test]
async fn a_message_that_a_full_outbox_cannot_forward_stays_in_the_inbox() {
    let relay = MockRelay::stopped();
    let mut cluster = Cluster::roles(1, &["--copies", "1", "--relay", &relay.address]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    add_rule(&ann, &[("forward_to", "away@example.net"), ("place", "discard")]).await.success();
    // So that nothing works on the outbox while it fills.
    cluster.kill("frontend-1");
    let send = serde_json::json!({ "from": ANN, "recipients": [FRIEND] });
    let fill = async |_| {
        let mut node = cluster.node(1).await;
        for _ in 0..37 {
            node.send(format!("PUT ann#x#EMAIL#{{1}}#send={send}#unfiled=1\r\nx")).await;
            assert!(node.line().await.unwrap().starts_with("+OK"));
        }
    };
    futures_util::future::join_all((0..27).map(fill)).await;
    cluster.start("frontend-1").await;

    let mut outside = Smtp::incoming(&cluster).await;
    for subject in ["the thousandth", "one too many"] {
        outside.send(FRIEND, &[ANN], letter(ANN, subject, "")).await;
    }
    assert_eq!(subjects(&cluster, "ann", "Inbox").await, ["one too many"]);
    assert!(!cluster.mailbox("ann", "Inbox").await[0].contains("X-Loop"));
}

#[tokio::test]
async fn a_full_account_gets_a_failed_forward_back_and_starts_no_other() {
    let mut relay = MockRelay::stopped();
    let cluster = Cluster::up_with(&["--relay", &relay.address]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    cluster.register("bob").await;
    add_rule(&ann, &[("forward_to", "nobody@example.net"), ("place", "discard")]).await.success();
    let of_two_blobs = letter(ANN, "early", "") + &("x".repeat(1022) + "\r\n").repeat(9 * 1024);
    Smtp::incoming(&cluster).await.send(FRIEND, &[ANN], of_two_blobs).await;
    cluster.set_quota("ann", "10 B").await;
    relay.start();
    cluster.await_empty_outbox("ann").await;

    Smtp::signed_in(&cluster, "bob").await.send(BOB, &[ANN], "Subject: late\r\n\r\n").await;
    await_subjects(&cluster, "bob", &["Not delivered to ann@penncloud.com: late"]).await;
    assert_eq!(
        subjects(&cluster, "ann", "Inbox").await,
        ["Not delivered to nobody@example.net: early", "early"]
    );
}

#[tokio::test]
async fn two_users_who_forward_to_each_other_make_no_loop_and_lose_nothing() {
    let cluster = Cluster::up().await;
    let (ann, bob) = (Web::sign_up(&cluster, "ann").await, Web::sign_up(&cluster, "bob").await);
    add_rule(&ann, &[("forward_to", BOB), ("place", "discard")]).await.success();
    add_rule(&bob, &[("forward_to", ANN), ("place", "discard")]).await.success();
    Smtp::incoming(&cluster).await.send(FRIEND, &[ANN], letter(ANN, "round", "")).await;
    await_subjects(&cluster, "ann", &["round"]).await;
    cluster.await_empty_outbox("bob").await;
    cluster.await_empty_outbox("ann").await;
    let [kept] = &cluster.mailbox("ann", "Inbox").await[..] else { panic!("Ann needs one copy") };
    assert_eq!((kept.matches("X-Loop").count(), kept.matches("Return-Path").count()), (2, 1));
    assert!(subjects(&cluster, "bob", "Inbox").await.is_empty());
}

#[tokio::test]
async fn what_comes_back_from_outside_is_kept_and_not_forwarded_again() {
    let relay = MockRelay::started();
    let cluster = Cluster::up_with(&["--relay", &relay.address]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    let refused = [("subject", "refused"), ("forward_to", "nobody@example.net"), ("place", "discard")];
    add_rule(&ann, &refused).await.success();
    add_rule(&ann, &[("forward_to", "away@example.net"), ("place", "discard")]).await.success();
    let mut outside = Smtp::incoming(&cluster).await;
    outside.send(FRIEND, &[ANN], letter(ANN, "circle", "")).await;
    cluster.await_empty_outbox("ann").await;

    outside.send("away@example.net", &[ANN], &relay.taken()[0].message).await;
    outside.send(FRIEND, &[ANN], letter(ANN, "hops", &"Received: by a server\r\n".repeat(50))).await;
    outside.send("", &[ANN], letter(ANN, "bounce", "")).await;
    outside.send(FRIEND, &[ANN], letter(ANN, "refused", "")).await;
    cluster.await_empty_outbox("ann").await;
    let expected = ["Not delivered to nobody@example.net: refused", "bounce", "circle", "hops", "refused"];
    assert_eq!(subjects(&cluster, "ann", "Inbox").await, expected);
    assert_eq!(relay.taken().len(), 1);
}
