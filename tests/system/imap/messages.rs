//! Storing, marking, copying, moving and expunging.

use futures_util::future::join_all;

use super::{ann, message, number_after, with_messages};
use crate::harness::{Imap, Smtp};

#[tokio::test]
async fn what_is_appended_keeps_its_bytes_flags_date_and_uid_across_a_kill() {
    let (mut cluster, mut imap) = with_messages(0).await;
    let large = message("large") + &"0123456789\r\n".repeat(2_500_000);
    imap.send(format!(
        "t APPEND {{5+}}\r\nINBOX (\\Seen $label1) \" 7-Feb-1994 21:52:25 -0800\" {{{}}}\r\n",
        large.len()
    ))
    .await;
    assert!(imap.line().await.starts_with("+ "));
    imap.send(format!("{large}\r\n")).await;
    let reply = imap.reply().await;
    assert!(reply.lines().contains(&"1 EXISTS".to_owned()), "{:?}", reply.lines());
    assert_eq!(imap.append("INBOX", "").await, 2);
    imap.expect("APPEND Nowhere {1+}\r\nx", "NO [TRYCREATE]").await;

    cluster.kill("up");
    cluster.start("up").await;
    let mut imap = Imap::signed_in(&cluster, "ann@penncloud.com").await;
    let validity = number_after(&imap.ok("SELECT INBOX").await, "UIDVALIDITY");
    assert!(reply.status.starts_with(&format!("OK [APPENDUID {validity} 1]")), "{}", reply.status);
    assert!(imap.item(1, "BODY.PEEK[]").await.bytes() == large.as_bytes());
    assert_eq!(imap.item(1, "FLAGS").await.to_string(), r"(\Seen $label1)");
    assert_eq!(imap.item(1, "INTERNALDATE").await.bytes(), b"08-Feb-1994 05:52:25 +0000");
    assert_eq!(imap.item(2, "BODY.PEEK[]").await.bytes(), b"");
}

#[tokio::test]
async fn appends_from_several_connections_all_succeed_with_rising_uids() {
    let (cluster, mut imap) = with_messages(0).await;
    let each = join_all((0..8).map(async |writer| {
        let (mut imap, mut uids) = (ann(&cluster).await, Vec::new());
        for number in 0..25 {
            uids.push(imap.append("INBOX", message(format!("{writer}.{number}"))).await);
        }
        assert!(uids.is_sorted(), "{uids:?}");
        uids
    }));
    let mut uids = each.await.concat();
    uids.sort();
    assert_eq!(uids, Vec::from_iter(1..=200));
    assert_eq!(imap.search("ALL").await, uids);
}

#[tokio::test]
async fn flags_are_added_removed_and_replaced() {
    let (cluster, mut imap) = with_messages(3).await;
    assert_eq!(
        imap.ok(r"STORE 2:* +FLAGS (\Flagged)").await,
        [r"2 FETCH (UID 2 FLAGS (\Flagged))", r"3 FETCH (UID 3 FLAGS (\Flagged))"]
    );
    assert!(imap.ok(r"STORE 3 -FLAGS.SILENT (\flagged never)").await.is_empty());
    let lines = imap.ok(r"UID STORE 2 FLAGS (Work $Forwarded \Answered)").await;
    assert!(lines[0].starts_with("FLAGS (") && lines[0].ends_with(" Work)"), "{lines:?}");
    assert_eq!(lines[2], r"2 FETCH (UID 2 FLAGS (\Answered $Forwarded Work))");
    assert_eq!(ann(&cluster).await.search("KEYWORD work").await, [2]);
    imap.expect(r"STORE 4 +FLAGS (\Seen)", "BAD").await;
    assert!(imap.ok(r"UID STORE 4 +FLAGS (\Seen)").await.is_empty());

    let many: Vec<_> = (0..60).map(|number| format!("k{number}")).collect();
    let lines = imap.ok(&format!("STORE 1 FLAGS ({})", many.join(" "))).await;
    assert!(lines[1].ends_with(" k54)] These are kept") && lines[2].ends_with(" k54))"), "{lines:?}");

    imap.expect("EXAMINE INBOX", "OK [READ-ONLY]").await;
    for command in [r"STORE 1 +FLAGS (\Seen)", "EXPUNGE", "MOVE 1 Trash"] {
        imap.expect(command, "NO [READ-ONLY]").await;
    }
    imap.ok("FETCH 1 BODY[]").await;
    assert!(imap.search("SEEN").await.is_empty());
}

#[tokio::test]
async fn copies_and_moves_name_their_uids_and_keep_flags() {
    let (cluster, mut imap) = with_messages(4).await;
    let validity = number_after(&imap.ok("STATUS Archive (UIDVALIDITY)").await, "UIDVALIDITY");
    imap.ok(r"STORE 1 +FLAGS (\Flagged Work)").await;
    imap.expect("COPY 4,1:2 Archive", &format!("OK [COPYUID {validity} 1:2,4 1:3]")).await;
    assert_eq!(
        imap.ok("UID MOVE 2:3 Archive").await,
        [&format!("OK [COPYUID {validity} 2:3 4:5] Done"), "3 EXPUNGE", "2 EXPUNGE"]
    );
    assert_eq!(imap.ok("COPY 1 INBOX").await, ["3 EXISTS"]);
    imap.expect("COPY 1 Nowhere", "NO [TRYCREATE]").await;

    imap.ok(r"STORE 1:* +FLAGS (\Deleted)").await;
    assert_eq!(imap.ok("UID EXPUNGE 4").await, ["2 EXPUNGE"]);
    imap.ok("UNSELECT").await;
    assert!(imap.ok("SELECT INBOX").await.contains(&"2 EXISTS".to_owned()));
    assert!(imap.ok("CLOSE").await.is_empty());
    assert!(cluster.mailbox("ann", "Inbox").await.is_empty());

    imap.ok("SELECT Archive").await;
    assert_eq!(imap.item(1, "FLAGS").await.to_string(), r"(\Flagged Work)");
    assert_eq!(imap.item(1, "BODY.PEEK[]").await.bytes(), message(1).as_bytes());
    cluster.await_clean_check().await;
}

#[tokio::test]
async fn condstore_gives_what_has_changed_and_guards_a_store() {
    let (cluster, mut other) = with_messages(3).await;
    let mut imap = Imap::signed_in(&cluster, "ann").await;
    let start = number_after(&imap.ok("SELECT INBOX (CONDSTORE)").await, "HIGHESTMODSEQ");
    assert!(imap.ok(&format!("FETCH 1:* (FLAGS) (CHANGEDSINCE {start})")).await.is_empty());
    other.ok(r"STORE 2 +FLAGS (\Seen)").await;
    let changed = imap.ok(&format!("UID FETCH 1:* (FLAGS) (CHANGEDSINCE {start})")).await;
    let later = number_after(&changed, "MODSEQ");
    assert!(later > start);
    assert_eq!(changed, [format!(r"2 FETCH (UID 2 FLAGS (\Seen) MODSEQ ({later}))")]);
    assert_eq!(number_after(&imap.ok("STATUS INBOX (HIGHESTMODSEQ)").await, "HIGHESTMODSEQ"), later);
    assert_eq!(
        imap.ok(&format!("SEARCH MODSEQ {}", start + 1)).await,
        [format!("SEARCH 2 (MODSEQ {later})")]
    );

    let store = format!(r"STORE 1:3 (UNCHANGEDSINCE {start}) +FLAGS.SILENT (\Deleted)");
    assert_eq!(imap.expect(&store, "OK [MODIFIED 2]").await.data.len(), 2);
    assert_eq!(other.search("DELETED").await, [1, 3]);
    assert_eq!(other.ok("ENABLE CONDSTORE X-UNKNOWN").await.pop().unwrap(), "ENABLED CONDSTORE");
}

#[tokio::test]
async fn an_apps_own_copy_in_sent_takes_the_place_of_the_submitted_one() {
    let (cluster, mut imap) = with_messages(0).await;
    let sent = message("sent").replace("bob@example.org", "ann@penncloud.com");
    Smtp::signed_in(&cluster, "ann").await.send("ann@penncloud.com", &["admin@penncloud.com"], &sent).await;
    imap.append("Sent", message("another")).await;
    assert_eq!(cluster.mailbox("ann", "Sent").await.len(), 2);
    imap.append("Sent", &sent).await;
    imap.append("Sent", &sent).await;
    assert_eq!(cluster.mailbox("ann", "Sent").await, [message("another"), sent.clone(), sent]);
}
