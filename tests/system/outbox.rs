//! Delivery of what users send: to each other, and through a relay on loopback.

use std::net::TcpListener;
use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::harness::{Cluster, MockRelay, PASSWORD, Process, Smtp, eventually, free_port, own_loopback};

const ANN: &str = "ann@penncloud.com";
const BOB: &str = "bob@penncloud.com";
const FRIEND: &str = "friend@example.org";
const HELLO: &str = "Subject: hello\r\n\r\nHello.\r\n";

async fn with_relay(relay: &str) -> (Cluster, Smtp) {
    let cluster = Cluster::up_with(&["--relay", relay]).await;
    cluster.register("ann").await;
    cluster.register("bob").await;
    let ann = Smtp::signed_in(&cluster, "ann").await;
    (cluster, ann)
}

#[tokio::test]
async fn each_recipient_gets_it_once_and_the_refused_one_is_named_in_a_bounce() {
    let relay = MockRelay::started();
    let (cluster, mut ann) = with_relay(&relay.address).await;
    let recipients = [FRIEND, "nobody@example.org", "later@example.org", BOB];
    ann.send(ANN, &recipients, format!("Bcc: later@example.org\r\n{HELLO}")).await;
    cluster.await_empty_outbox("ann").await;

    let taken = relay.taken();
    assert_eq!(
        taken.iter().map(|mail| &mail.recipients[..]).collect::<Vec<_>>(),
        [[FRIEND], ["later@example.org"]]
    );
    assert!(
        taken
            .iter()
            .all(|mail| mail.from == ANN && mail.message.ends_with(HELLO) && !mail.message.contains("Bcc"))
    );
    assert_eq!(cluster.mailbox("bob", "Inbox").await.len(), 1);
    let [bounce] = &cluster.mailbox("ann", "Inbox").await[..] else { panic!("Ann needs one bounce") };
    for expected in [
        "report-type=\"delivery-status\"",
        "Final-Recipient: rfc822; nobody@example.org\r\nAction: failed\r\nStatus: 5.1.1\r\n",
        "Diagnostic-Code: smtp; 550 5.1.1 never heard of them\r\n",
        "Subject: hello",
    ] {
        assert!(bounce.contains(expected), "no {expected} in {bounce}");
    }
}

#[tokio::test]
async fn a_recipient_too_many_gets_it_in_the_next_transaction() {
    let relay = MockRelay::started();
    let (cluster, mut ann) = with_relay(&relay.address).await;
    ann.send(ANN, &[FRIEND, "alone@example.org"], HELLO).await;
    cluster.await_empty_outbox("ann").await;
    let recipients: Vec<_> = relay.taken().into_iter().map(|mail| mail.recipients).collect();
    assert_eq!(recipients, [[FRIEND], ["alone@example.org"]]);
}

#[tokio::test]
async fn dots_bare_line_ends_and_eight_bits_reach_a_plain_relay_that_wants_a_login() {
    let relay = MockRelay::started();
    let (mut cluster, mut ann) = with_relay(&format!("smtp://us:open%20sesame@{}", relay.address)).await;
    ann.send(ANN, &[FRIEND, "sævör@example.org"], "Subject: x\r\n\r\n.a\r\n.\r\nb\n.\nSævör\r\n").await;
    cluster.await_empty_outbox("ann").await;

    let [mail] = &relay.taken()[..] else { panic!("the relay needs one copy") };
    assert!(mail.message.ends_with("\r\n\r\n.a\r\n.\r\nb\r\n.\r\nSævör\r\n"), "{mail:?}");
    assert_eq!(mail.login, Some(format!("AUTH PLAIN {}", STANDARD.encode("\0us\0open sesame"))));
    let bounce = cluster.mailbox("ann", "Inbox").await.remove(0);
    assert!(bounce.contains("rfc822; sævör@example.org") && bounce.contains("Status: 5.6.7"), "{bounce}");
    assert!(!cluster.stop("up").await.contains("sesame"));
}

#[tokio::test]
async fn waiting_mail_outlives_a_kill_and_the_deletion_of_its_copy() {
    let mut relay = MockRelay::stopped();
    let (mut cluster, mut ann) = with_relay(&relay.address).await;
    ann.send(ANN, &[FRIEND, BOB], HELLO).await;
    cluster.await_in_outbox("ann", "The relay cannot be reached").await;
    let copy = cluster.master().await.fields("VIEW ann#EMAIL").await.remove(0);
    cluster.node(1).await.expect(&format!("DEL ann#{copy}#EMAIL"), "+OK").await;

    cluster.kill("up");
    cluster.start("up").await;
    relay.start();
    cluster.await_empty_outbox("ann").await;
    let [mail] = &relay.taken()[..] else { panic!("the relay needs one copy") };
    assert!(mail.message.ends_with(HELLO));
    assert_eq!(cluster.mailbox("bob", "Inbox").await.len(), 1);
    assert!(cluster.mailbox("ann", "Inbox").await.is_empty());
}

#[tokio::test]
async fn a_silent_relay_holds_up_no_local_mail_and_no_shutdown() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (mut cluster, mut ann) = with_relay(&silent.local_addr().unwrap().to_string()).await;
    for _ in 0..24 {
        ann.send(ANN, &[FRIEND, BOB], HELLO).await;
    }
    eventually("Bob has them all", async || {
        (cluster.mailbox("bob", "Inbox").await.len() == 24).then_some(())
    })
    .await;
    let outbox = cluster.master().await.ask("OUTBOX ann").await;
    assert_eq!(outbox.matches("\"attempts\":0").count(), 24, "the first attempts still wait for the relay");
    assert!(!cluster.stop("up").await.contains("did not finish in time"));
}

#[tokio::test]
async fn mail_to_a_full_mailbox_here_bounces() {
    let (cluster, mut ann) = with_relay(&MockRelay::stopped().address).await;
    cluster.set_quota("bob", "10 B").await;
    ann.send(ANN, &[BOB, "admin@penncloud.com", "postmaster@penncloud.com"], HELLO).await;
    cluster.await_empty_outbox("ann").await;
    let [bounce] = &cluster.mailbox("ann", "Inbox").await[..] else { panic!("Ann needs one bounce") };
    assert!(bounce.contains("rfc822; bob@penncloud.com") && bounce.contains("Status: 5.2.2"), "{bounce}");
    assert_eq!(cluster.mailbox("admin", "Inbox").await.len(), 1, "two addresses of one user make one copy");
}

#[tokio::test]
async fn a_sender_whose_account_is_full_still_gets_the_bounce() {
    let mut relay = MockRelay::stopped();
    let (cluster, mut ann) = with_relay(&relay.address).await;
    ann.send(ANN, &["nobody@example.org"], HELLO).await;
    cluster.set_quota("ann", "10 B").await;
    relay.start();
    cluster.await_empty_outbox("ann").await;
    let [bounce] = &cluster.mailbox("ann", "Inbox").await[..] else { panic!("Ann needs one bounce") };
    assert!(bounce.contains("550 5.1.1 never heard of them"), "{bounce}");
}

#[tokio::test]
#[ignore = "needs aiosmtpd and swaks"]
async fn swaks_submits_and_aiosmtpd_gets_it_though_it_starts_late_and_the_cluster_restarts() {
    let address = free_port(own_loopback()).to_string();
    let (mut cluster, _) = with_relay(&address).await;
    let submit = async |cluster: &Cluster, body: &str| {
        let mut swaks = Command::new("swaks");
        swaks.args([
            "--server",
            &cluster.endpoints().submission,
            "--from",
            ANN,
            "--to",
            FRIEND,
            "--body",
            body,
        ]);
        swaks.args(["--auth", "LOGIN", "--auth-user", "ann", "--auth-password", PASSWORD]);
        Process::spawn(swaks.args(["--ehlo", "client.test"])).finish().await.success();
    };
    submit(&cluster, "The early one.").await;
    cluster.await_in_outbox("ann", "The relay cannot be reached").await;
    cluster.stop("up").await;
    cluster.start("up").await;

    let folder = tempfile::tempdir().unwrap();
    let mut aiosmtpd = Command::new("python3");
    aiosmtpd.args(["-m", "aiosmtpd", "-n", "-l", &address, "-c", "aiosmtpd.handlers.Mailbox"]);
    let _aiosmtpd = Process::spawn(aiosmtpd.arg(folder.path().join("mail")));
    cluster.await_empty_outbox("ann").await;
    submit(&cluster, "The timely one.").await;
    cluster.await_empty_outbox("ann").await;

    let files = std::fs::read_dir(folder.path().join("mail/new")).unwrap();
    let got: String = files.map(|file| std::fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    for (text, count) in [("The early one.", 1), ("The timely one.", 1), ("X-RcptTo: friend@example.org", 2)]
    {
        assert_eq!(got.matches(text).count(), count, "{text} in {got}");
    }
}
