//! Mail from other servers, and from users on the submission port.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::harness::{Cluster, PASSWORD, Smtp, eventually};

const STRANGER: &str = "stranger@example.org";
const ANN: &str = "ann@penncloud.com";
const BOB: &str = "bob@penncloud.com";
const HELLO: &str = "Subject: hello\r\n\r\nHello.\r\n";
const MIB: usize = 1 << 20;

async fn ann_and_bob() -> Cluster {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    cluster.register("bob").await;
    cluster
}

/// What follows the `Received` header, which ends in a date.
fn after_trace(stored: &str) -> &str {
    stored.split_once(" +0000\r\n").unwrap().1
}

fn of_size(bytes: usize) -> String {
    HELLO.to_owned() + &("x".repeat(1022) + "\r\n").repeat(bytes / 1024)
}

#[tokio::test]
async fn acknowledged_mail_is_in_every_inbox_after_a_kill() {
    let mut cluster = ann_and_bob().await;
    let mut smtp = Smtp::incoming(&cluster).await;
    for extension in ["SIZE 67108864", "8BITMIME", "PIPELINING", "ENHANCEDSTATUSCODES"] {
        assert!(smtp.extensions.contains(extension), "{}", smtp.extensions);
    }
    let recipients = [ANN, "ANN@PennCloud.com", BOB, "Postmaster"].map(|to| format!("RCPT TO:<{to}>\r\n"));
    smtp.wire.send(format!("MAIL FROM: <{STRANGER}> BODY=8BITMIME\r\n{}", recipients.concat())).await;
    for _ in 0..=recipients.len() {
        smtp.expect_reply("250").await;
    }
    assert!(smtp.data("Subject: Grüße\r\n\r\nSævör\r\n").await.starts_with("250"));
    cluster.kill("up");
    cluster.start("up").await;

    for user in ["ann", "bob", "admin"] {
        let [message] = &cluster.mailbox(user, "Inbox").await[..] else { panic!("{user} needs one copy") };
        assert!(
            message.starts_with(&format!("Return-Path: <{STRANGER}>\r\nReceived: from client.test ([127."))
        );
        assert_eq!(after_trace(message), "Subject: Grüße\r\n\r\nSævör\r\n");
    }
}

#[tokio::test]
async fn dots_the_empty_message_and_false_endings_survive() {
    let cluster = ann_and_bob().await;
    let mut smtp = Smtp::incoming(&cluster).await;
    let smuggling = format!("a\n.\r\nMAIL FROM:<x@y.test>\r\nRCPT TO:<{BOB}>\r\nDATA\r\nb\r.\r\nc\r\n");
    let messages = ["", ".first\r\n.\r\n..\r\n", &smuggling];
    for message in messages {
        smtp.send("", &[ANN], message).await;
    }
    let stored = cluster.mailbox("ann", "Inbox").await;
    assert_eq!(stored.iter().map(|message| after_trace(message)).collect::<Vec<_>>(), messages);
    assert!(cluster.mailbox("bob", "Inbox").await.is_empty());
}

#[tokio::test]
async fn strangers_get_clear_refusals_and_no_relay() {
    let cluster = ann_and_bob().await;
    let mut smtp = Smtp::incoming(&cluster).await;
    for (command, reply) in [
        ("RCPT TO:<ann@penncloud.com>", "503 5.5.1"),
        ("DATA", "503 5.5.1"),
        ("AUTH LOGIN", "502 5.5.1"),
        ("", "500"),
        ("DANCE", "500 5.5.1"),
        (&format!("NOOP {}", "x".repeat(20_000)), "500 5.5.2"),
        ("MAIL FROM:nobrackets", "501"),
        ("MAIL FROM:<a@[nowhere]>", "501 5.1.7"),
        ("MAIL FROM:<a@[IPv6:::1]> SIZE=99999999", "552 5.3.4"),
        ("MAIL FROM:<a@b.test> SIZE=99999999", "552 5.3.4"),
        ("MAIL FROM:<a@b.test> BODY=BINARYMIME", "555 5.5.4"),
        ("MAIL FROM:<ann@penncloud.com>", "250"),
        ("MAIL FROM:<a@b.test>", "503 5.5.1"),
        ("RCPT TO:<someone@example.org>", "550 5.7.1"),
        ("RCPT TO:<someone%example.org@penncloud.com>", "550 5.1.1"),
        ("RCPT TO:<nobody@penncloud.com>", "550 5.1.1"),
        ("DATA", "554 5.5.1"),
        ("RSET", "250"),
    ] {
        smtp.expect(command, reply).await;
    }
    smtp.send("a@[127.0.0.1]", &[ANN], HELLO).await;
    assert!(cluster.mailbox("ann", "Inbox").await[0].starts_with("Return-Path: <a@[127.0.0.1]>\r\n"));

    for _ in 0..20 {
        smtp.expect("DANCE", "500").await;
    }
    smtp.expect_reply("421 4.7.0").await;
    assert_eq!(smtp.wire.line().await, None);
}

#[tokio::test]
async fn fifty_mebibytes_arrive_and_what_is_too_large_or_cut_short_does_not() {
    let cluster = ann_and_bob().await;
    let mut cut = Smtp::incoming(&cluster).await;
    cut.begin(STRANGER, &[ANN]).await;
    cut.expect("DATA", "354").await;
    cut.wire.send(of_size(MIB)).await;
    drop(cut);

    let mut smtp = Smtp::incoming(&cluster).await;
    smtp.begin(STRANGER, &[ANN]).await;
    assert!(smtp.data(of_size(64 * MIB)).await.starts_with("552 5.3.4"));
    let large = of_size(50 * MIB);
    smtp.send(STRANGER, &[ANN], &large).await;
    let [stored] = &cluster.mailbox("ann", "Inbox").await[..] else { panic!("only one message is whole") };
    assert!(after_trace(stored) == large);
}

#[tokio::test]
async fn a_full_mailbox_costs_the_other_recipients_nothing() {
    let cluster = ann_and_bob().await;
    cluster.set_quota("bob", "10 KB").await;
    let (mut smtp, message) = (Smtp::incoming(&cluster).await, of_size(20 * 1024));
    let to_bob = format!("RCPT TO:<{BOB}>");

    smtp.expect(&format!("MAIL FROM:<{STRANGER}> SIZE={}", message.len()), "250").await;
    smtp.expect(&to_bob, "552 5.2.2").await;
    smtp.expect("RSET", "250").await;

    // Without a size it may or may not fit, so Bob is put off to a transaction of his own.
    smtp.begin(STRANGER, &[ANN]).await;
    smtp.expect(&to_bob, "452 4.5.3").await;
    assert!(smtp.data(&message).await.starts_with("250"));
    smtp.begin(STRANGER, &[BOB]).await;
    assert!(smtp.data(&message).await.starts_with("552 5.2.2"));

    // With a wrong size, nobody gets it and the sender keeps it.
    smtp.expect(&format!("MAIL FROM:<{STRANGER}> SIZE=10"), "250").await;
    smtp.expect(&format!("RCPT TO:<{ANN}>"), "250").await;
    smtp.expect(&to_bob, "250").await;
    assert!(smtp.data(&message).await.starts_with("452 4.2.2"));

    smtp.send(STRANGER, &[BOB], HELLO).await;
    assert_eq!(cluster.mailbox("ann", "Inbox").await.len(), 1);
    assert_eq!(cluster.mailbox("bob", "Inbox").await.len(), 1);
}

#[tokio::test]
async fn mail_that_cannot_be_committed_is_put_off_with_451() {
    let mut cluster = Cluster::roles(2, &[]).await;
    cluster.register("ann").await;
    let mut smtp = Smtp::incoming(&cluster).await;
    smtp.begin(STRANGER, &[ANN]).await;
    cluster.kill("master");
    assert!(smtp.data(HELLO).await.starts_with("451 4.3.0"));

    cluster.start("master").await;
    cluster.await_state("1#1#1").await;
    smtp.send(STRANGER, &[ANN], HELLO).await;
    assert_eq!(cluster.mailbox("ann", "Inbox").await.len(), 1);
}

#[tokio::test]
async fn submission_needs_a_login_and_ones_own_address() {
    let cluster = ann_and_bob().await;
    let destination = cluster.master().await.fields(&format!("SEND ann#{STRANGER}")).await;
    assert_eq!(destination, ["REMOTE", &cluster.endpoints().submission]);
    let mut smtp = Smtp::connect(&destination[1]).await;
    let plain = |login: &str| format!("AUTH PLAIN {}", STANDARD.encode(login));
    for (command, reply) in [
        ("MAIL FROM:<ann@penncloud.com>", "530 5.7.0"),
        (&plain("\0ann\0not the password"), "535 5.7.8"),
        (&plain(&format!("\0nobody\0{PASSWORD}")), "535 5.7.8"),
        (&plain(&format!("bob\0ann\0{PASSWORD}")), "535 5.7.8"),
        ("AUTH PLAIN", "334"),
        ("*", "501"),
        ("AUTH LOGIN", "334 VXNlcm5hbWU6"),
        (&STANDARD.encode(ANN), "334 UGFzc3dvcmQ6"),
        (&STANDARD.encode(PASSWORD), "235"),
        ("MAIL FROM:<bob@penncloud.com>", "550 5.7.1"),
        ("MAIL FROM:<>", "550 5.7.1"),
        ("MAIL FROM:<Ann@penncloud.com>", "250"),
        ("RCPT TO:<nobody@penncloud.com>", "550 5.1.1"),
        ("RCPT TO:<stranger@example.org>", "550 5.4.4"),
        ("RCPT TO:<bob@penncloud.com>", "250"),
    ] {
        smtp.expect(command, reply).await;
    }
    assert!(smtp.data(format!("From: {ANN}\r\nFrom: {BOB}\r\n{HELLO}")).await.starts_with("550 5.7.1"));
    assert!(cluster.mailbox("ann", "Sent").await.is_empty());

    smtp.send(ANN, &[BOB], format!("Bcc: {BOB}\r\n{HELLO}")).await;
    let sent = cluster.mailbox("ann", "Sent").await.remove(0);
    let got = eventually("Bob has it", async || cluster.mailbox("bob", "Inbox").await.pop()).await;
    assert!(
        ["with ESMTPA", "\nFrom: <ann@", "\nDate: ", "\nMessage-ID: <"]
            .iter()
            .all(|added| sent.contains(added))
    );
    assert_eq!(got, format!("Return-Path: <{ANN}>\r\n") + &sent.replace(&format!("Bcc: {BOB}\r\n"), ""));
    assert!(sent.contains("Bcc:"));
}

#[tokio::test]
async fn no_header_hides_another_author() {
    let cluster = ann_and_bob().await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    let padding = format!("X-Padding: {}\r\n", "a".repeat(900)).repeat(300);
    let boundary = "Content-Type: multipart/mixed; boundary=x\r\n--x: 1\r\n";
    for (fields, refusal) in [
        (format!("X-A: 1\rFrom: {BOB}"), "550 5.6.0"),
        (format!(" , {BOB}\r\nDate: Fri, 1 May 2020 10:00:00 +0000\r\nMessage-ID: <1@a>"), "550 5.6.0"),
        (format!("{padding}From: {BOB}"), "552 5.3.4"),
        (format!("{boundary}From: {BOB}"), "550 5.7.1"),
        (format!("{boundary}\u{feff}From: {BOB}"), "550 5.7.1"),
        (format!("From: <{BOB}> <{ANN}>"), "550 5.7.1"),
        (format!("From: {BOB} <{ANN}>"), "550 5.7.1"),
        (format!("From: {ANN}\r\nSender: {BOB}"), "550 5.7.1"),
    ] {
        ann.begin(ANN, &[BOB]).await;
        let reply = ann.data(format!("{fields}\r\n{HELLO}")).await;
        assert!(reply.starts_with(refusal), "{fields:.100}: {reply}");
    }
    let own =
        format!("From: \"Ann @ home, \\\"A\\\"\"\r\n <{ANN}> (a@b)\r\nSender: ann+app@penncloud.com\r\n");
    ann.send(ANN, &[BOB], format!("{own}\r\nA bare\rCR.\r\nFrom: {BOB}\r\n")).await;
    assert_eq!(cluster.mailbox("ann", "Sent").await.len(), 1);
}

#[tokio::test]
async fn a_login_ends_with_its_password_or_its_account() {
    let cluster = ann_and_bob().await;
    let (mut idle, mut begun) =
        (Smtp::signed_in(&cluster, "ann").await, Smtp::signed_in(&cluster, "ann").await);
    begun.begin(ANN, &[BOB]).await;
    cluster.master().await.expect("PASS ann#another password", "+OK").await;
    idle.expect(&format!("MAIL FROM:<{ANN}>"), "530 5.7.0").await;
    assert!(begun.data(HELLO).await.starts_with("530 5.7.0"));

    let mut bob = Smtp::signed_in(&cluster, "bob").await;
    cluster.admin(&["user", "delete", "bob", "--yes"]).await.success();
    cluster.register("bob").await;
    bob.expect(&format!("MAIL FROM:<{BOB}>"), "530 5.7.0").await;
}

#[tokio::test]
async fn only_the_set_domain_is_ours_and_a_stopping_server_says_so() {
    let mut cluster = Cluster::up_with(&["--domain", "lab.test"]).await;
    cluster.register("ann").await;
    let mut smtp = Smtp::incoming(&cluster).await;
    smtp.begin(STRANGER, &["ann@lab.test"]).await;
    smtp.expect(&format!("RCPT TO:<{ANN}>"), "550 5.7.1").await;
    cluster.stop("up").await;
    smtp.expect_reply("421 4.3.2").await;
}
