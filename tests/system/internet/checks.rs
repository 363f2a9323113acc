//! SPF, DKIM and DMARC on what arrives.

use std::process::Command;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{ANN, Internet, await_mail, letter, records};
use crate::harness::{Api, Cluster, MockDns, PASSWORD, Process, Smtp, Web};

/// What the page of the newest message warns of.
async fn warning(cluster: &Cluster, mailbox: &str) -> String {
    let list = Api::existing(cluster, "ann").get(&format!("mail/messages?mailbox={mailbox}")).await.json(200);
    let url = format!("/mail/message/{}", list["messages"][0]["id"].as_str().unwrap());
    Web::sign_in(cluster, "ann", PASSWORD).await.get(&url).await.success().texts(".doubt").concat()
}

#[tokio::test]
async fn a_forgery_is_marked_for_the_reader_and_goes_where_its_domain_says() {
    let internet = Internet::new().await;
    for (name, text) in [
        ("good.test", "v=spf1 ip4:127.0.0.1 -all"),
        ("_dmarc.good.test", "v=DMARC1; p=reject"),
        ("bank.test", "v=spf1 -all"),
        ("_dmarc.bank.test", "v=DMARC1; p=reject"),
        ("lax.test", "v=spf1 -all"),
    ] {
        internet.dns.publish(name, "TXT", text);
    }
    let cluster = internet.cluster("a.test", &[]).await;
    let mut smtp = Smtp::incoming(&cluster).await;
    let claims = "Authentication-Results: (hi) (a;(b\\);)) MAIL.a.test;\r\n dmarc=pass\r\nAuthentication-Results: elsewhere.test; none\r\n";
    for (envelope, author, mailbox, result, warned) in [
        ("x@good.test", "x@good.test", "Inbox", "dmarc=pass", ""),
        (
            "x@good.test",
            "x@bank.test",
            "Junk",
            "dmarc=fail",
            "may not be from x@bank.test. Its domain does not vouch",
        ),
        ("x@lax.test", "x@lax.test", "Inbox", "spf=fail", "may not send that domain's mail"),
        ("", "x@unknown.test", "Inbox", "spf=none", ""),
    ] {
        smtp.send(envelope, &[ANN], claims.to_owned() + &letter(author, "Hello.\r\n")).await;
        let stored = cluster.mailbox("ann", mailbox).await.pop().unwrap();
        assert!(stored.contains(result) && !stored.contains("(hi)"), "{stored}");
        assert!(
            stored.ends_with(&format!("elsewhere.test; none\r\n{}", letter(author, "Hello.\r\n"))),
            "{stored}"
        );
        let shown = warning(&cluster, mailbox).await;
        assert!(shown.contains(warned) && shown.is_empty() == warned.is_empty(), "{author}: {shown}");
    }
    smtp.send("x@good.test", &[ANN], format!("From: x@bank.test\r\n{}", letter("x@good.test", ""))).await;
    assert_eq!(cluster.mailbox("ann", "Junk").await.len(), 2, "a second author does not get past DMARC");

    internet.dns.fail(true);
    smtp.send("x@sick.test", &[ANN], letter("x@sick.test", "")).await;
    assert!(await_mail(&cluster, "Inbox", 4).await[3].contains("temperror"));
    smtp.begin("x@good.test", &[ANN]).await;
    assert!(
        smtp.data("Received: by a loop\r\n".repeat(101) + &letter(ANN, "")).await.starts_with("554 5.4.6")
    );
}

#[tokio::test]
async fn a_malformed_author_does_not_get_past_dmarc() {
    let internet = Internet::new().await;
    internet.dns.publish("good.test", "TXT", "v=spf1 ip4:127.0.0.1 -all");
    internet.dns.publish("_dmarc.bank.test", "TXT", "v=DMARC1; p=reject");
    let cluster = internet.cluster("a.test", &[]).await;
    let mut smtp = Smtp::incoming(&cluster).await;
    let authors = [
        "junk line\r\nFrom: x@bank.test",
        "\u{feff}From: x@bank.test",
        "From: =?utf-8?q?Bank_=3Cx=40bank.test=3E?=",
        "From: x@bank.test.",
        "From: x@bank.test, x@good.test",
    ];
    for (earlier, author) in authors.into_iter().enumerate() {
        smtp.send("x@good.test", &[ANN], format!("{author}\r\nSubject: Pay\r\n\r\nNow.\r\n")).await;
        assert_eq!(cluster.mailbox("ann", "Junk").await.len(), earlier + 1, "{author}");
        let shown = warning(&cluster, "Junk").await;
        assert!(shown.contains("may not be from x@bank.test"), "{author}: {shown}");
    }
    for author in ["Doe, Jane <x@GOOD.test>", "\"x@bank.test\" <x@good.test>", "root (Cron)"] {
        smtp.send("x@good.test", &[ANN], format!("From: {author}\r\n\r\nHello.\r\n")).await;
    }
    assert_eq!(cluster.mailbox("ann", "Inbox").await.len(), 3);
}

#[tokio::test]
async fn without_a_domain_no_dns_server_is_asked() {
    let dns = MockDns::start().await;
    let cluster = Cluster::up_with(&["--dns-server", &dns.address]).await;
    cluster.register("ann").await;
    Smtp::incoming(&cluster).await.send("x@b.test", &["ann@penncloud.com"], letter("x@b.test", "")).await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    ann.expect("MAIL FROM: <ann@penncloud.com> SMTPUTF8", "250").await;
    ann.expect("RCPT TO:<x@b.test>", "550 5.4.4").await;
    assert!(cluster.admin(&["dns"]).await.failure().contains("--domain"));
    assert_eq!(dns.questions(), 0);
}

async fn run(program: &str, arguments: &[&str], input: &str) -> String {
    Process::spawn_with_input(Command::new(program).args(arguments), input.as_bytes())
        .finish()
        .await
        .success()
}

#[tokio::test]
#[ignore = "needs dkimpy and openssl"]
async fn dkimpy_verifies_our_signatures_and_we_verify_its() {
    const VERIFY: &str = "import dkim, sys; print(dkim.verify(sys.stdin.buffer.read(), dnsfunc=lambda *_, **__: sys.argv[1].encode()))";
    const SIGN: &str = "import dkim, sys; message = sys.stdin.buffer.read(); how = tuple(sys.argv[2].encode().split(b'/')); \
        sys.stdout.buffer.write(dkim.sign(message, b's', b'b.test', open(sys.argv[1], 'rb').read(), canonicalize=how) + message)";
    let internet = Internet::new().await;
    let (server, cluster) = (internet.server("b.test"), internet.cluster("a.test", &[]).await);
    let ours = records(&cluster)
        .await
        .into_iter()
        .find(|record| record["name"].as_str().unwrap().contains("_domainkey"))
        .unwrap();

    let folder = tempfile::tempdir().unwrap();
    let [private, public] = ["private", "public"].map(|name| folder.path().join(name).display().to_string());
    run("openssl", &["genrsa", "-traditional", "-out", &private, "2048"], "").await;
    run("openssl", &["rsa", "-in", &private, "-pubout", "-outform", "DER", "-out", &public], "").await;
    internet.dns.publish(
        "s._domainkey.b.test",
        "TXT",
        &format!("v=DKIM1; p={}", STANDARD.encode(std::fs::read(public).unwrap())),
    );

    let (mut ann, mut stranger) = (Smtp::signed_in(&cluster, "ann").await, Smtp::incoming(&cluster).await);
    for body in
        ["Hello,  Sævör. \r\n", "", "\r\n\r\n", "blank end\r\n \r\n\t \r\n\r\n", " \r\n", ".\r\n \r\nx\r\n"]
    {
        ann.send(ANN, &["x@b.test"], letter(ANN, body)).await;
        cluster.await_empty_outbox("ann").await;
        let sent = server.taken().pop().unwrap().message;
        for (message, verdict) in
            [(sent.clone(), "True\n"), (sent.replace("Subject: Hello", "Subject: Bye"), "False\n")]
        {
            assert_eq!(
                run("python3", &["-c", VERIFY, ours["value"].as_str().unwrap()], &message).await,
                verdict,
                "{message:?}"
            );
        }
        for how in ["relaxed/relaxed", "simple/simple"] {
            stranger
                .send(
                    "x@b.test",
                    &[ANN],
                    run("python3", &["-c", SIGN, &private, how], &letter("x@b.test", body)).await,
                )
                .await;
            let stored = cluster.mailbox("ann", "Inbox").await.pop().unwrap();
            assert!(stored.contains("dkim=pass"), "{stored:?}");
        }
    }
    let signed =
        run("python3", &["-c", SIGN, &private, "relaxed/relaxed"], &letter("x@b.test", "Pay 10.\r\n")).await;
    stranger.send("x@b.test", &[ANN], signed.replace("Pay 10.", "Pay 99.")).await;
    assert!(warning(&cluster, "Inbox").await.contains("signature does not match"));
}
