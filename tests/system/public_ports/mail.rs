//! TLS on the mail ports, and how many connections they take.

use std::process::Command;

use tokio::io::AsyncWriteExt;
use tokio::net::TcpStream;

use super::{Files, connect, connector, new_identity};
use crate::harness::{Cluster, Imap, PASSWORD, Process, Web, eventually};

const BEHIND_A_PROXY: [&str; 4] = ["--trusted-proxies", "127.0.0.0/8", "--proxy-protocol", "mail"];

fn proxy_header(client: &str) -> String {
    format!("PROXY TCP4 {client} 127.0.0.1 4711 25\r\n")
}

/// The client for IMAP reads any lines.
async fn from_afar(address: &str, client: &str) -> Imap {
    let mut socket = TcpStream::connect(address).await.unwrap();
    socket.write_all(proxy_header(client).as_bytes()).await.unwrap();
    Imap::over(socket).await
}

async fn ehlo(smtp: &mut Imap) -> String {
    smtp.send("EHLO client.test\r\n").await;
    let mut reply = String::new();
    while !reply.contains("250 ") {
        reply += &smtp.line().await;
    }
    reply
}

#[tokio::test]
async fn passwords_from_afar_need_tls_and_nothing_from_before_it_counts() {
    let identity = new_identity();
    let (files, tls) = (Files::of(&identity), connector(&identity));
    let mut cluster = files.cluster(&BEHIND_A_PROXY);
    cluster.start("up").await;
    cluster.register("ann").await;
    let (ports, login) = (cluster.endpoints(), format!("LOGIN ann \"{PASSWORD}\""));
    let secure = async |plain: Imap| {
        Imap::resume(tls.connect("localhost".try_into().unwrap(), plain.stream.into_inner()).await.unwrap())
    };

    let mut imap = from_afar(&ports.imap, "203.0.113.9").await;
    assert!(imap.greeting.contains(" STARTTLS LOGINDISABLED]"), "{}", imap.greeting);
    imap.expect(&login, "NO [PRIVACYREQUIRED]").await;
    imap.expect("AUTHENTICATE PLAIN", "NO [PRIVACYREQUIRED]").await;
    imap.ok("STARTTLS\r\nsmuggled LOGOUT").await;
    let mut imap = secure(imap).await;
    assert!(imap.ok("CAPABILITY").await[0].ends_with("UNSELECT AUTH=PLAIN AUTH=LOGIN"));
    imap.ok(&login).await;
    Imap::over(connect(&ports.imaps, &proxy_header("203.0.113.9"), &tls).await.unwrap())
        .await
        .ok(&login)
        .await;

    for (port, takes_passwords) in [(&ports.smtp, false), (&ports.submission, true)] {
        let mut smtp = from_afar(port, "203.0.113.9").await;
        let offered = ehlo(&mut smtp).await;
        assert!(
            ["STARTTLS", "PIPELINING", "SIZE", "8BITMIME", "SMTPUTF8", "ENHANCED"]
                .iter()
                .all(|word| offered.contains(word))
        );
        assert!(!offered.contains("AUTH"));
        smtp.send("STARTTLS\r\nQUIT\r\n").await;
        assert!(smtp.line().await.starts_with("220 "));
        let mut smtp = secure(smtp).await;
        smtp.send("MAIL FROM:<>\r\n").await;
        assert!(smtp.line().await.starts_with("503 "));
        let offered = ehlo(&mut smtp).await;
        assert_eq!(
            (offered.contains("AUTH PLAIN LOGIN"), offered.contains("STARTTLS")),
            (takes_passwords, false)
        );
    }

    let renewed = new_identity();
    files.write(&renewed);
    let shake_hands =
        async || connect(&ports.submissions, &proxy_header("203.0.113.9"), &connector(&renewed)).await.ok();
    assert!(
        ehlo(&mut Imap::over(eventually("it is renewed", shake_hands).await).await).await.contains("AUTH")
    );
}

#[tokio::test]
async fn a_flood_from_one_address_is_refused_and_keeps_out_nobody_else() {
    let cluster = Cluster::up_with(&BEHIND_A_PROXY).await;
    let ports = cluster.endpoints();
    for (port, limit, welcome, refusal) in
        [(&ports.smtp, 32, "220 ", "421 4.3.2"), (&ports.imap, 200, "* OK", "* BYE [UNAVAILABLE]")]
    {
        let mut flood = Vec::new();
        for _ in 0..limit {
            flood.push(from_afar(port, "203.0.113.9").await);
        }
        assert!(flood.iter().all(|client| client.greeting.starts_with(welcome)));
        assert!(from_afar(port, "203.0.113.9").await.greeting.starts_with(refusal));
        assert!(from_afar(port, "203.0.113.10").await.greeting.starts_with(welcome));
        flood.pop();
        eventually("there is room", async || {
            from_afar(port, "203.0.113.9").await.greeting.starts_with(welcome).then_some(())
        })
        .await;
    }
}

#[tokio::test]
async fn the_plain_port_leads_to_https() {
    let files = Files::of(&new_identity());
    let mut cluster = files.cluster(&["--http-port", "0"]);
    cluster.start("up").await;
    let plain = format!("http://{}", cluster.endpoints().listeners["http-1"]);
    let browser =
        reqwest::Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none()).build().unwrap();
    let answer = browser.get(format!("{plain}/mail?a=b")).send().await.unwrap();
    assert_eq!(answer.headers()["location"], format!("{}/mail?a=b", cluster.endpoints().web));
    assert_eq!(Web::at(&plain).get("/.well-known/acme-challenge/unknown").await.status, 404);
    assert_eq!(browser.get(format!("{plain}/mail/config-v1.1.xml")).send().await.unwrap().status(), 200);
}

#[tokio::test]
#[ignore = "needs swaks and Python"]
async fn swaks_sends_and_imaplib_reads_by_both_kinds_of_tls() {
    const READ: &str = "
import imaplib, ssl, sys
trust = ssl.create_default_context(cafile=sys.argv[1])
trust.check_hostname = False
plain = imaplib.IMAP4(*sys.argv[2].split(':'))
plain.starttls(trust)
for imap in plain, imaplib.IMAP4_SSL(*sys.argv[3].split(':'), ssl_context=trust):
    imap.login('ann', sys.argv[4])
    imap.append('Archive', None, None, b'Subject: kept\\r\\n\\r\\n')
    imap.select()
    for number in imap.search(None, 'SUBJECT', 'secured')[1][0].split():
        print(imap.fetch(number, '(RFC822)')[1][0][1].decode())
    imap.logout()
";
    let files = Files::of(&new_identity());
    let mut cluster = files.cluster(&[]);
    cluster.start("up").await;
    cluster.register("ann").await;
    let (ports, login) = (cluster.endpoints(), ["--auth", "--auth-user", "ann", "--auth-password", PASSWORD]);
    for (port, tls, login) in [
        (&ports.smtp, "--tls", &[][..]),
        (&ports.submission, "--tls", &login),
        (&ports.submissions, "--tls-on-connect", &login),
    ] {
        let mut swaks = Command::new("swaks");
        swaks
            .args([
                "--server",
                port,
                tls,
                "--pipeline",
                "--ehlo",
                "client.test",
                "--header",
                "Subject: secured",
            ])
            .args(login);
        Process::spawn(swaks.args(["--from", "ann@penncloud.com", "--to", "ann@penncloud.com"]))
            .finish()
            .await
            .success();
    }
    cluster.await_empty_outbox("ann").await;
    let mut python = Command::new("python3");
    python.args(["-c", READ]).arg(files.chain()).args([&ports.imap, &ports.imaps, PASSWORD]);
    let read = Process::spawn(&mut python).finish().await.success();
    assert_eq!(
        (read.matches("with ESMTPS ").count(), read.matches("with ESMTPSA ").count()),
        (2, 4),
        "{read}"
    );
    assert_eq!(cluster.mailbox("ann", "Archive").await.len(), 2);
}
