//! Signing in, bad input, and a cluster that fails.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use super::{ann, message, with_messages};
use crate::harness::{Cluster, Imap, PASSWORD};

#[tokio::test]
async fn every_way_to_sign_in_works_and_nothing_does_before() {
    let (cluster, _) = with_messages(0).await;
    let connect = async || Imap::connect(&cluster.endpoints().imap).await;
    let mut imap = connect().await;
    for word in "IMAP4rev1 IDLE MOVE UIDPLUS UNSELECT LITERAL+ NAMESPACE SPECIAL-USE QUOTA ID SASL-IR CONDSTORE AUTH=PLAIN".split(' ') {
        assert!(imap.greeting.contains(&format!(" {word} ")), "{word} in {}", imap.greeting);
    }
    for command in ["SELECT INBOX", "IDLE", "STARTTLS", "APPEND INBOX {1+}\r\nx", "AUTHENTICATE PLAIN ?"] {
        imap.expect(command, "BAD").await;
    }
    imap.expect("LOGIN ann wrong", "NO [AUTHENTICATIONFAILED]").await;
    imap.expect("LOGIN nobody wrong", "NO [AUTHENTICATIONFAILED]").await;
    imap.expect(&format!("AUTHENTICATE PLAIN {}", STANDARD.encode(format!("admin\0ann\0{PASSWORD}"))), "NO")
        .await;
    imap.expect("AUTHENTICATE CRAM-MD5", "NO").await;
    for answer in ["*", "not base64"] {
        imap.expect("AUTHENTICATE PLAIN", "+ ").await;
        imap.send(format!("{answer}\r\n")).await;
        assert!(imap.reply().await.status.starts_with("BAD"));
    }
    imap.ok(&format!("AUTHENTICATE PLAIN {}", STANDARD.encode(format!("\0ann\0{PASSWORD}")))).await;
    imap.expect("AUTHENTICATE PLAIN", "BAD").await;
    assert_eq!(imap.ok("LOGOUT").await, ["BYE Signing out"]);
    assert_eq!(imap.line().await, "");

    let mut imap = connect().await;
    imap.expect("AUTHENTICATE LOGIN", &format!("+ {}", STANDARD.encode("Username:"))).await;
    imap.send(format!("{}\r\n{}\r\n", STANDARD.encode("ann"), STANDARD.encode(PASSWORD))).await;
    assert!(imap.line().await.starts_with("+ ") && imap.reply().await.status.starts_with("OK [CAPABILITY"));

    cluster.master().await.expect("REG eve#pässword \"1\"", "+OK").await;
    connect().await.ok("LOGIN eve \"pässword \\\"1\\\"\"").await;
    let mut imap = connect().await;
    imap.expect("LOGIN {3}", "+ ").await;
    imap.send("eve {13+}\r\npässword \"1\"\n").await;
    assert!(imap.reply().await.status.starts_with("OK"));
}

#[tokio::test]
async fn what_is_too_long_or_malformed_is_refused_and_never_taken_for_commands() {
    let (cluster, mut imap) = with_messages(1).await;
    let deep = format!("SEARCH {}ALL", "NOT ".repeat(5000));
    for command in
        ["", "NOPE", "FETCH 0 UID", "FETCH 1 (", "FETCH 1 BODY[0]", "SELECT \"\0\"", "STORE 1 FLAGS {", &deep]
    {
        imap.expect(command, "BAD").await;
    }
    imap.expect(&format!("FETCH {}1 UID", "1,".repeat(100_000)), "BAD [TOOBIG]").await;
    imap.expect("SEARCH TEXT {70000}", "BAD [TOOBIG]").await;
    imap.expect("APPEND INBOX {99999999999999999999999}", "NO [TOOBIG]").await;
    let hidden = "t DELETE Archive\r\n".repeat(4_000_000);
    imap.expect(&format!("APPEND INBOX {{{}+}}\r\n{hidden}", hidden.len()), "NO [TOOBIG]").await;
    assert_eq!(imap.search("ALL").await, [1]);
    assert_eq!(imap.ask("SEARCH TEXT {70000+}").await.lines(), ["BYE [TOOBIG] The command is too long"]);

    let mut imap = ann(&cluster).await;
    imap.send("t APPEND INBOX {100+}\r\ncut short").await;
    drop(imap);
    let mut imap = ann(&cluster).await;
    imap.send("nonsense\r\n".repeat(30)).await;
    for _ in 0..20 {
        assert!(imap.line().await.starts_with("nonsense BAD"));
    }
    assert_eq!(imap.line().await, "* BYE Too many bad commands");
    assert_eq!(cluster.mailbox("ann", "Inbox").await, [message(1)]);
}

#[tokio::test]
async fn without_its_nodes_the_session_says_so_and_goes_on() {
    let mut cluster = Cluster::roles(2, &[]).await;
    cluster.register("ann").await;
    let mut imap = ann(&cluster).await;
    imap.append("INBOX", message(1)).await;
    cluster.stop("storage-1").await;
    cluster.stop("storage-2").await;
    imap.expect("APPEND INBOX {1+}\r\nx", "NO [UNAVAILABLE]").await;
    imap.expect("FETCH 1 BODY.PEEK[]", "NO [UNAVAILABLE]").await;
    cluster.start("storage-1").await;
    assert_eq!(imap.item(1, "BODY.PEEK[]").await.bytes(), message(1).as_bytes());
}
