//! The spam filter.

use std::process::Command;
use std::sync::{Arc, Mutex};

use axum::Router;
use axum::http::{HeaderMap, Uri};
use tokio::net::{TcpListener, TcpStream};

use super::letter;
use crate::harness::{Cluster, Imap, Process, Smtp, eventually, free_port, own_loopback};

const ANN: &str = "ann@penncloud.com";
const STRANGER: &str = "x@b.test";

async fn with_filter(url: &str) -> (Cluster, Smtp) {
    let cluster = Cluster::up_with(&["--rspamd", url]).await;
    cluster.register("ann").await;
    let smtp = Smtp::incoming(&cluster).await;
    (cluster, smtp)
}

#[tokio::test]
async fn the_filter_decides_and_learns_from_moves_to_and_from_junk() {
    // It takes the action that a message's last line names.
    let lessons = Arc::new(Mutex::new(Vec::new()));
    let learned = lessons.clone();
    let filter = Router::new().fallback(async move |uri: Uri, headers: HeaderMap, message: String| {
        assert_eq!(headers["password"], "open sesame");
        let action = message.lines().last().unwrap();
        if uri == "/checkv2" {
            assert_eq!(
                [&headers["from"], &headers["rcpt"], &headers["helo"]],
                [STRANGER, ANN, "client.test"]
            );
        } else {
            learned.lock().unwrap().push(format!("{uri} {action}"));
        }
        format!(r#"{{"action": "{action}", "score": 7.25}}"#)
    });
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (cluster, mut smtp) =
        with_filter(&format!("http://:open%20sesame@{}", listener.local_addr().unwrap())).await;
    tokio::spawn(axum::serve(listener, filter).into_future());
    for (action, reply) in [
        ("no action", "250"),
        ("add header", "250"),
        ("soft reject", "451 4.7.1"),
        ("reject", "554 5.7.1"),
        ("\"", "250"),
    ] {
        smtp.begin(STRANGER, &[ANN]).await;
        assert!(smtp.data(letter(STRANGER, &format!("{action}\r\n"))).await.starts_with(reply), "{action}");
    }
    assert_eq!(cluster.mailbox("ann", "Inbox").await.len(), 2);
    assert!(cluster.mailbox("ann", "Junk").await[0].contains("X-Spam-Status: Yes, score=7.2\r\n"));

    let mut imap = Imap::signed_in(&cluster, "ann").await;
    for command in [
        "SELECT INBOX",
        "UID MOVE 2 Archive",
        "UID MOVE 1 Junk",
        "SELECT Junk",
        "UID MOVE 2 Trash",
        "UID MOVE 1 INBOX",
    ] {
        imap.ok(command).await;
    }
    let taught = eventually("it has had two lessons", async || {
        Some(lessons.lock().unwrap().clone()).filter(|all| all.len() >= 2)
    });
    assert_eq!(taught.await, ["/learnspam no action", "/learnham add header"]);
}

#[tokio::test]
async fn mail_arrives_while_the_filter_is_down() {
    let (cluster, mut smtp) = with_filter(&free_port(own_loopback()).to_string()).await;
    smtp.send(STRANGER, &[ANN], letter(STRANGER, "Hello.\r\n")).await;
    assert_eq!(cluster.mailbox("ann", "Inbox").await.len(), 1);
}

/// Its workers end with it.
struct Rspamd(Process);

impl Drop for Rspamd {
    fn drop(&mut self) {
        self.0.kill_group();
    }
}

#[tokio::test]
#[ignore = "needs rspamd"]
async fn rspamd_refuses_its_test_spam_and_learns_what_else_is_junk() {
    use std::os::unix::process::CommandExt;
    const GTUBE: &str = "XJS*C4JDBQADN1.NSBN3*2IDNEN*GTUBE-STANDARD-ANTI-UBE-TEST-EMAIL*C.34X";
    let (folder, address, dns) =
        (tempfile::tempdir().unwrap(), free_port(own_loopback()), crate::harness::MockDns::start().await);
    // Only the statistics, so it has nothing to ask the network.
    let settings = format!(
        r#"options {{ tempdir = "{0}"; url_tld = "/usr/share/rspamd/effective_tld_names.dat"; filters = ""; disable_hyperscan = true;
                     disable_monitoring = true; dns {{ nameserver = ["{1}"]; }} }}
        lang_detection {{ languages = "{0}"; }}
        logging {{ type = console; level = info; }}
        actions {{ reject = 15; add_header = 2; }}
        group "statistics" {{ symbols {{ BAYES_SPAM {{ weight = 5; }} BAYES_HAM {{ weight = -3; }} }} }}
        classifier "bayes" {{
            tokenizer {{ name = osb; }} cache {{ path = "{0}/cache"; }} backend = sqlite3;
            min_tokens = 5; min_learns = 1; min_token_hits = 1;
            statfile {{ symbol = BAYES_HAM; path = "{0}/ham"; spam = false; }}
            statfile {{ symbol = BAYES_SPAM; path = "{0}/spam"; spam = true; }}
        }}
        worker "controller" {{ bind_socket = "{address}"; secure_ip = "127.0.0.0/8"; }}"#,
        folder.path().display(),
        dns.address
    );
    std::fs::write(folder.path().join("rspamd.conf"), settings).unwrap();
    let mut command = Command::new("rspamd");
    command.args(["--no-fork", "--insecure", "--var", &format!("DBDIR={}", folder.path().display()), "-c"]);
    let mut rspamd = Rspamd(Process::spawn(command.arg(folder.path().join("rspamd.conf")).process_group(0)));
    eventually("rspamd answers", async || {
        assert!(!rspamd.0.has_ended());
        TcpStream::connect(address).await.ok()?;
        reqwest::Client::builder()
            .no_proxy()
            .build()
            .unwrap()
            .get(format!("http://{address}/ping"))
            .send()
            .await
            .ok()
    })
    .await;

    let (cluster, mut smtp) = with_filter(&address.to_string()).await;
    smtp.begin(STRANGER, &[ANN]).await;
    assert!(smtp.data(letter(STRANGER, &format!("{GTUBE}\r\n"))).await.starts_with("554 5.7.1"));

    let offer = "Claim your lottery prize today and wire the modest handling fee to our trusted agent abroad for instant riches";
    let minutes = "The committee discussed next year's garden budget and agreed to repair the greenhouse roof before winter comes";
    for text in [offer, minutes] {
        smtp.send(STRANGER, &[ANN], letter(STRANGER, &format!("{text}\r\n"))).await;
    }
    let mut imap = Imap::signed_in(&cluster, "ann").await;
    imap.append("Junk", letter(STRANGER, &format!("{minutes} again\r\n"))).await;
    for command in ["SELECT Junk", "MOVE 1 Archive", "SELECT INBOX", "MOVE 1 Junk"] {
        imap.ok(command).await;
    }
    eventually("it has learned", async || {
        cluster.admin(&["jobs"]).await.success().contains("2 learned").then_some(())
    })
    .await;
    for text in [offer, minutes] {
        smtp.send(STRANGER, &[ANN], letter(STRANGER, &format!("Dear friend! {text}\r\n"))).await;
    }
    assert!(cluster.mailbox("ann", "Junk").await[1].contains("Dear friend! Claim"));
    assert!(cluster.mailbox("ann", "Inbox").await[1].contains("Dear friend! The committee"));
}
