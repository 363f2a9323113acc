//! Delivery straight to other domains' servers.

use super::{ANN, Internet, await_mail, letter};
use crate::harness::{Api, Cluster, MockRelay, Quirk, Smtp, eventually};
use crate::public_ports::{Files, new_identity};

#[tokio::test]
async fn two_clusters_exchange_signed_mail_and_one_offers_tls() {
    let (internet, files) = (Internet::new().await, Files::of(&new_identity()));
    let (a, b) =
        (internet.cluster("a.test,other.test", &[]).await, internet.cluster("b.test", &files.flags()).await);
    internet.publish(&a).await;
    internet.publish(&b).await;
    let mut ann = Smtp::signed_in(&a, "ann").await;
    let bodies = [".first\r\n.\r\nSævör\r\n", "", "ends in blanks\r\n \r\n\t\r\n", "bare\nline end\r\n"];
    for (sent, body) in bodies.into_iter().enumerate() {
        ann.send("ann@other.test", &["ann@b.test"], letter("ann@other.test", body)).await;
        let got = await_mail(&b, "Inbox", sent + 1).await.remove(sent);
        assert!(got.ends_with(&letter("ann@other.test", &body.replace("bare\n", "bare\r\n"))), "{got:?}");
        for words in [
            "Authentication-Results: mail.b.test;",
            "spf=pass",
            "dkim=pass header.d=other.test",
            "dmarc=pass",
            "from mail.a.test",
            "with ESMTPS ",
        ] {
            assert!(got.contains(words), "no {words} in {got}");
        }
    }
    let recipients = ["ann+ünïcode@a.test", "nobody@a.test", "abuse@a.test"];
    Smtp::signed_in(&b, "ann").await.send("ann@b.test", &recipients, letter("ann@b.test", "Back.\r\n")).await;
    assert!(await_mail(&a, "Inbox", 1).await[0].contains("dmarc=pass"));
    let bounce = await_mail(&b, "Inbox", bodies.len() + 1).await.pop().unwrap();
    assert!(bounce.contains("rfc822; nobody@a.test\r\nAction: failed\r\nStatus: 5.1.1"), "{bounce}");
    b.await_empty_outbox("ann").await;
    assert_eq!(
        (a.mailbox("admin", "Inbox").await.len(), b.mailbox("ann", "Inbox").await.len()),
        (1, bodies.len() + 1)
    );
}

#[tokio::test]
async fn servers_are_tried_by_preference_until_one_takes_it() {
    let internet = Internet::new().await;
    let _down = MockRelay::stopped_at(internet.host("down.b.test"));
    let [busy, good, last, plain] =
        ["busy.b.test", "good.b.test", "last.b.test", "xn--bcher-kva.test"].map(|name| internet.server(name));
    busy.behave(Some(Quirk::Busy));
    good.behave(Some(Quirk::BrokenTls));
    for exchanger in
        ["50 last.b.test", "20 down.b.test", "40 good.b.test", "10 nowhere.b.test", "30 busy.b.test"]
    {
        internet.dns.publish("b.test", "MX", exchanger);
    }
    let cluster = internet.cluster("a.test", &[]).await;
    Smtp::signed_in(&cluster, "ann")
        .await
        .send(ANN, &["x@b.test", "y@bücher.test", "z@B.test"], letter(ANN, ""))
        .await;
    cluster.await_empty_outbox("ann").await;
    let recipients =
        |server: &MockRelay| server.taken().into_iter().map(|mail| mail.recipients).collect::<Vec<_>>();
    assert_eq!(recipients(&good), [["x@b.test", "z@b.test"]]);
    assert_eq!(recipients(&plain), [["y@xn--bcher-kva.test"]], "a domain without MX takes its mail itself");
    assert!(last.taken().is_empty() && cluster.mailbox("ann", "Inbox").await.is_empty());
}

#[tokio::test]
async fn a_failure_of_dns_only_delays_and_its_answers_can_bounce() {
    let internet = Internet::new().await;
    let server = internet.server("b.test");
    internet.dns.publish("null.test", "MX", "0 .");
    internet.dns.publish("loop.test", "MX", "10 mail.a.test");
    let cluster = internet.cluster("a.test", &[]).await;
    internet.dns.fail(true);
    Smtp::signed_in(&cluster, "ann")
        .await
        .send(ANN, &["x@b.test", "x@null.test", "x@loop.test", "x@typo.test"], letter(ANN, ""))
        .await;
    cluster.await_in_outbox("ann", "\"attempts\":2").await;
    cluster.await_in_outbox("ann", "DNS does not answer about typo.test").await;
    assert!(cluster.mailbox("ann", "Inbox").await.is_empty());

    internet.dns.fail(false);
    cluster.await_empty_outbox("ann").await;
    let bounces = cluster.mailbox("ann", "Inbox").await;
    for (domain, status) in [("null", "5.1.10"), ("loop", "5.4.6"), ("typo", "5.1.2")] {
        let fields = format!("x@{domain}.test\r\nAction: failed\r\nStatus: {status}\r\n");
        assert!(bounces.iter().any(|bounce| bounce.contains(&fields)), "{domain}: {bounces:?}");
    }
    assert_eq!((server.taken().len(), bounces.len()), (1, 3));
}

#[tokio::test]
async fn a_referral_only_delays() {
    let internet = Internet::new().await;
    internet.dns.publish("b.test", "NS", "ns.b.test");
    let cluster = internet.cluster("a.test", &[]).await;
    Smtp::signed_in(&cluster, "ann").await.send(ANN, &["x@b.test"], letter(ANN, "")).await;
    cluster.await_in_outbox("ann", "only refers to others").await;
    cluster.await_in_outbox("ann", "\"attempts\":2").await;
    assert!(cluster.mailbox("ann", "Inbox").await.is_empty());
}

#[tokio::test]
async fn a_slow_domain_holds_up_no_other_and_a_kill_in_mid_delivery_loses_nothing() {
    let internet = Internet::new().await;
    let (slow, quick) = (internet.server("slow.test"), internet.server("quick.test"));
    slow.behave(Some(Quirk::Stalling));
    let mut cluster = internet.cluster("a.test", &[]).await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    for number in 0..20 {
        ann.send(ANN, &["x@slow.test", "x@quick.test"], letter(ANN, &format!("{number}\r\n"))).await;
    }
    let mut master = cluster.master().await;
    let is_only_slow = async || {
        (slow.stalled() == 4 && !master.ask("OUTBOX ann").await.contains("quick.test")).then_some(())
    };
    eventually("only the slow domain's mail is left", is_only_slow).await;

    cluster.kill("up");
    slow.behave(None);
    cluster.start("up").await;
    cluster.await_empty_outbox("ann").await;
    for server in [slow, quick] {
        let mut numbers: Vec<u32> =
            server.taken().iter().map(|mail| mail.message.lines().last().unwrap().parse().unwrap()).collect();
        numbers.sort();
        assert_eq!(numbers, Vec::from_iter(0..20));
    }
}

#[tokio::test]
async fn a_slow_domain_gets_only_its_share_of_memory() {
    let internet = Internet::new().await;
    let (slow, quick) = (internet.server("slow.test"), internet.server("quick.test"));
    slow.behave(Some(Quirk::Stalling));
    let cluster = internet.cluster("a.test", &[]).await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    let over_half_a_share = letter(ANN, &("x".repeat(1022) + "\r\n").repeat(17 * 1024));
    for (sent, message) in [&over_half_a_share, &over_half_a_share, &letter(ANN, "")].into_iter().enumerate()
    {
        ann.send(ANN, &["x@slow.test", "x@quick.test"], message).await;
        eventually("the quick domain has it", async || (quick.taken().len() > sent).then_some(())).await;
    }
    eventually("the small one has gone ahead", async || (slow.stalled() >= 2).then_some(())).await;
    assert_eq!(slow.stalled(), 2, "the second large message waits, outside memory");
}

#[tokio::test]
async fn a_user_sends_only_so_much_to_other_domains_in_an_hour() {
    let relay = MockRelay::started();
    let cluster = Cluster::up_with(&["--relay", &relay.address, "--send-limit", "3"]).await;
    let (api, from) = (Api::register(&cluster, "ann").await, "ann@penncloud.com");
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    ann.send(from, &["x@b.test", "y@b.test", from], letter(from, "")).await;
    ann.begin(from, &["x@b.test", "y@b.test"]).await;
    assert!(ann.data(letter(from, "")).await.starts_with("451 4.7.1"));
    ann.send(from, &["x@b.test"], letter(from, "")).await;
    let refusal = api.post("mail/send", serde_json::json!({"to": ["x@b.test"], "text": "more"})).await;
    assert!(refusal.status == 429 && refusal.source().contains("one hour"), "{}", refusal.source());
    ann.send(from, &[from], letter(from, "")).await;
    assert_eq!(cluster.mailbox("ann", "Sent").await.len(), 3);
}
