//! The PROXY protocol. The tests connect from 127.0.0.1, and play the proxy themselves.

use base64::prelude::{BASE64_STANDARD, Engine};
use reqwest::Method;

use super::{Files, browser, new_identity, sign_in, web_address};
use crate::harness::{Cluster, PASSWORD, Page, Process, Smtp, Web, Wire, eventually};

const MESSAGE: &str = "From: ada@penncloud.com\r\nSubject: hello\r\n\r\nHello.\r\n";

async fn ada_behind(proxies: &str, ports: &str) -> Cluster {
    let cluster = Cluster::up_with(&["--trusted-proxies", proxies, "--proxy-protocol", ports]).await;
    cluster.register("ada").await;
    cluster
}

fn text_header(client: &str) -> String {
    format!("PROXY TCP4 {client} 192.0.2.1 4711 25\r\n")
}

/// Version 2, for a client at 203.0.113.`last` whose TLS the proxy has ended.
fn header_with_tls(last: u8) -> Vec<u8> {
    let addresses = [203, 0, 113, last, 192, 0, 2, 1, 0x12, 0x67, 0x01, 0xd1];
    [&b"\r\n\r\n\0\r\nQUIT\n\x21\x11\0\x14"[..], &addresses, &[0x20, 0, 5, 1, 0, 0, 0, 0]].concat()
}

async fn smtp_after(header: impl AsRef<[u8]>, url: &str) -> Smtp {
    let mut smtp = Smtp { wire: Wire::connect(url).await, extensions: String::new() };
    smtp.wire.send(header).await;
    smtp.expect_reply("220 ").await;
    smtp.extensions = smtp.ask("EHLO client.test").await;
    smtp
}

fn auth(password: &str) -> String {
    format!("AUTH PLAIN {}", BASE64_STANDARD.encode(format!("\0ada\0{password}")))
}

#[tokio::test]
async fn the_clients_address_reaches_the_received_header() {
    let cluster = ada_behind("10.0.0.1,127.0.0.0/8", "mail").await;
    let cases = [
        (text_header("203.0.113.9"), "([203.0.113.9])"),
        ("PROXY TCP6 2001:db8::9 ::1 4711 25\r\n".to_owned(), "([IPv6:2001:db8::9])"),
    ];
    for (header, client) in cases {
        let mut smtp = smtp_after(header, &cluster.endpoints().smtp).await;
        smtp.send("bob@example.test", &["ada@penncloud.com"], MESSAGE).await;
        let inbox = cluster.mailbox("ada", "Inbox").await;
        assert!(inbox.iter().any(|message| message.contains(client)), "{inbox:?}");
    }
    assert_eq!(Web::new(&cluster).get("/healthz").await.status, 200, "the web port expects no header");
}

#[tokio::test]
async fn a_forwarded_connection_is_never_loopback() {
    let cluster = ada_behind("127.0.0.1", "mail,web").await;
    for header in [text_header("127.0.0.1"), "PROXY UNKNOWN\r\n".to_owned()] {
        let mut smtp = smtp_after(&header, &cluster.endpoints().submission).await;
        assert!(!smtp.extensions.contains("AUTH"), "{}", smtp.extensions);
        smtp.expect(&auth(PASSWORD), "538").await;

        let mut http = Wire::connect(&web_address(&cluster)).await;
        let request = format!("{header}GET /dav/ HTTP/1.1\r\nHost: a\r\nX-Forwarded-Proto: https\r\n");
        http.expect(&request, "HTTP/1.1 403 Forbidden").await;
    }
}

#[tokio::test]
async fn submission_takes_passwords_when_the_proxy_has_ended_tls_and_suspends_only_the_guesser() {
    let cluster = ada_behind("127.0.0.1", "mail").await;
    let mut guesser = smtp_after(header_with_tls(66), &cluster.endpoints().submission).await;
    for _ in 0..3 {
        guesser.expect(&auth("a wrong guess"), "535").await;
    }
    guesser.expect(&auth(PASSWORD), "454").await;

    let mut ada = smtp_after(header_with_tls(9), &cluster.endpoints().submission).await;
    ada.expect(&auth(PASSWORD), "235").await;
    ada.send("ada@penncloud.com", &["ada@penncloud.com"], MESSAGE).await;
    let message = eventually("it arrives", async || cluster.mailbox("ada", "Inbox").await.pop()).await;
    assert!(message.contains("([203.0.113.9])") && message.contains("with ESMTPSA"), "{message}");
}

#[tokio::test]
async fn tls_passes_through_a_proxy_with_the_clients_address() {
    let identity = new_identity();
    let files = Files::of(&identity);
    let mut cluster = files.cluster(&["--trusted-proxies", "127.0.0.1", "--proxy-protocol", "web"]);
    cluster.start("up").await;
    cluster.register("ada").await;
    let guesser = browser(&cluster, &text_header("127.0.0.1"), &identity).await;
    assert!(!guesser.get("/sign-in").await.has("a[href='/sign-up']"), "sign-up is open on loopback only");
    for _ in 0..3 {
        sign_in(&guesser, "a wrong guess").await.assert_refused(403, "is wrong");
    }
    let disguised = guesser.request(Method::GET, "/dav/").header("x-forwarded-for", "203.0.113.9");
    assert_eq!(Page::of(disguised.basic_auth("ada", Some(PASSWORD))).await.status, 429);

    let ada = browser(&cluster, &text_header("203.0.113.9"), &identity).await;
    assert!(sign_in(&ada, PASSWORD).await.has("#account-menu"));
}

#[tokio::test]
async fn a_strangers_header_is_a_bad_command() {
    let cluster = ada_behind("192.0.2.0/24", "mail,web").await;
    let mut smtp = Smtp::incoming(&cluster).await;
    smtp.expect(text_header("203.0.113.9").trim_end(), "500").await;
    smtp.send("bob@example.test", &["ada@penncloud.com"], MESSAGE).await;
    let message = cluster.mailbox("ada", "Inbox").await.remove(0);
    assert!(message.contains("([127.") && !message.contains("203.0.113.9"), "{message}");

    let mut http = Wire::connect(&web_address(&cluster)).await;
    let request = text_header("203.0.113.9") + "GET /healthz HTTP/1.1\r\n";
    http.expect(&request, "HTTP/1.1 400 Bad Request").await;
}

#[tokio::test]
async fn a_proxy_that_sends_no_header_is_hung_up_on_and_the_log_says_why() {
    let cluster = ada_behind("127.0.0.1", "mail").await;
    for (sent, cause) in
        [("EHLO client.test\r\n", "sent something else"), ("PROXY TCP4 x\r\n", "sent a bad one")]
    {
        let mut wire = Wire::connect(&cluster.endpoints().submission).await;
        wire.send(sent).await;
        assert_eq!(wire.line().await, None);
        let log = cluster.process("up").output();
        assert!(log.contains(&format!("127.0.0.1 must begin with a PROXY header, but it {cause}")), "{log}");
    }
}

#[tokio::test]
async fn settings_that_cannot_work_are_refused() {
    let cases = [
        (["--proxy-protocol", "mail"], "needs --trusted-proxies"),
        (["--proxy-protocol", "smtp"], "write mail, web or mail,web"),
        (["--trusted-proxies", "10.0.0.0/33"], "a range such as 10.0.0.0/24"),
    ];
    for (flags, cause) in cases {
        let cluster = Cluster::stopped(&flags);
        let output = Process::spawn(&mut cluster.command("up")).finish().await.failure();
        assert!(output.contains(cause), "{output}");
    }
}
