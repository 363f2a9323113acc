//! Several apps and the web on one account.

use super::{ann, message, with_messages};
use crate::harness::{Api, Cluster, Imap, Smtp};

async fn idle(imap: &mut Imap) {
    imap.send("t IDLE\r\n").await;
    assert!(imap.line().await.starts_with("+ "));
}

#[tokio::test]
async fn an_idling_app_hears_of_what_happens_at_another_frontend_and_on_the_web() {
    let mut cluster = Cluster::stopped(&[]);
    cluster.start_roles(1, 2, 2).await;
    let api = Api::register(&cluster, "ann").await;
    let (mut near, mut far) =
        (ann(&cluster).await, Imap::signed_in_at(&cluster.endpoints().listeners["imap-2"], "ann").await);
    far.ok("SELECT INBOX").await;
    idle(&mut far).await;

    Smtp::incoming(&cluster).await.send("bob@example.org", &["ann@penncloud.com"], message("news")).await;
    assert_eq!(far.line().await, "* 1 EXISTS");
    near.ok(r"UID STORE 1 +FLAGS (\Flagged)").await;
    assert_eq!(far.line().await, r"* 1 FETCH (UID 1 FLAGS (\Flagged))");
    let starred = api.get("mail/messages?q=is:starred").await.json(200);
    api.delete(&format!("mail/messages/{}", starred["messages"][0]["id"].as_str().unwrap())).await.success();
    assert_eq!(far.line().await, "* 1 EXPUNGE");
    far.send("done\r\n").await;
    assert!(far.reply().await.status.starts_with("OK"));

    idle(&mut far).await;
    cluster.stop("frontend-2").await;
    assert_eq!(far.line().await, "* BYE [UNAVAILABLE] Shutting down");
}

#[tokio::test]
async fn sequence_numbers_hold_until_the_app_may_hear_of_an_expunge() {
    let (cluster, mut imap) = with_messages(3).await;
    let mut other = ann(&cluster).await;
    other.ok("MOVE 1 Trash").await;
    assert_eq!(
        imap.expect("FETCH 1:3 UID", "OK [EXPUNGEISSUED]").await.lines(),
        ["2 FETCH (UID 2)", "3 FETCH (UID 3)"]
    );
    assert_eq!(imap.ok(r"STORE 2 +FLAGS (\Seen)").await, [r"2 FETCH (UID 2 FLAGS (\Seen))"]);
    assert_eq!(imap.ok("SEARCH SEEN").await, ["SEARCH 2"]);
    assert_eq!(imap.ok("NOOP").await, ["1 EXPUNGE"]);

    // Out and back in, it is another message to an app.
    other.ok("UID MOVE 2 Archive").await;
    other.ok("SELECT Archive").await;
    other.ok("MOVE 1 INBOX").await;
    assert_eq!(imap.ok("NOOP").await, ["3 EXISTS", "1 EXPUNGE"]);
    assert_eq!(imap.search("ALL").await, [3, 4]);
}

#[tokio::test]
async fn deleting_all_spares_what_the_app_has_not_heard_of() {
    let (cluster, mut imap) = with_messages(2).await;
    ann(&cluster).await.append("INBOX", message("unheard")).await;
    assert_eq!(imap.ok(r"STORE 1:* +FLAGS.SILENT (\Deleted)").await, ["3 EXISTS"]);
    imap.ok("EXPUNGE").await;
    assert_eq!(cluster.mailbox("ann", "Inbox").await, [message("unheard")]);
}

#[tokio::test]
async fn an_app_that_has_missed_more_than_a_page_of_changes_catches_up() {
    let (cluster, mut imap) = with_messages(3).await;
    let mut other = ann(&cluster).await;
    for _ in 0..9 {
        other.ok("COPY 1:* INBOX").await;
    }
    other.ok("UID MOVE 2 Trash").await;
    other.ok(r"UID STORE 3:4 +FLAGS (\Seen)").await;
    assert_eq!(imap.ok("NOOP").await, ["1536 EXISTS", "2 EXPUNGE", r"2 FETCH (UID 3 FLAGS (\Seen))"]);
    assert_eq!(imap.search("ALL").await, other.search("ALL").await);
}

#[tokio::test]
async fn a_session_ends_with_its_mailbox_or_its_password() {
    let (cluster, mut imap) = with_messages(0).await;
    let mut other = ann(&cluster).await;
    other.ok("CREATE Doomed").await;
    other.ok("SELECT Doomed").await;
    imap.ok("DELETE Doomed").await;
    assert_eq!(other.ask("NOOP").await.lines(), ["BYE The selected mailbox is gone"]);

    cluster.master().await.expect("PASS ann#another password", "+OK").await;
    let ended = async || Some(imap.ask("NOOP").await.lines()).filter(|lines| !lines.is_empty());
    assert_eq!(crate::harness::eventually("the session ends", ended).await, ["BYE The password has changed"]);
}
