//! Listing, making, renaming and deleting mailboxes; subscriptions and quotas.

use super::{ann, message, number_after, with_messages};
use crate::harness::{Imap, PASSWORD, Web};

async fn names(imap: &mut Imap, command: &str) -> Vec<String> {
    imap.ok(command).await.iter().map(|line| line.rsplit('"').nth(1).unwrap().to_owned()).collect()
}

#[tokio::test]
async fn a_plain_list_marks_the_standard_mailboxes() {
    let (_cluster, mut imap) = with_messages(0).await;
    let marked = ["Drafts", "Sent", "Archive", "Junk", "Trash"]
        .map(|name| format!(r#"LIST (\HasNoChildren \{name}) "/" "{name}""#));
    let all = imap.ok(r#"LIST "" "*""#).await;
    assert_eq!((&*all[0], &all[1..]), (r#"LIST (\HasNoChildren) "/" "INBOX""#, &marked[..]));
    assert_eq!(imap.ok(r#"list (special-use) "" * RETURN (SPECIAL-USE)"#).await, marked);
    assert_eq!(imap.ok(r#"LIST "" """#).await, [r#"LIST (\Noselect) "/" """#]);
    assert_eq!(imap.ok("NAMESPACE").await, [r#"NAMESPACE (("" "/")) NIL NIL"#]);
    assert!(imap.ok(r#"ID ("name" "test")"#).await[0].contains("PennCloud"));
}

#[tokio::test]
async fn names_beyond_ascii_are_the_same_in_apps_and_on_the_web() {
    let (cluster, mut imap) = with_messages(0).await;
    for name in ["L&APg-bende", "&BCAEMAQxBD4EQgQw-/R&-D v1.2"] {
        imap.ok(&format!("CREATE \"{name}\"")).await;
        imap.ok(&format!("SELECT \"{name}\"")).await;
        assert_eq!(names(&mut imap, &format!("LIST \"\" \"{name}\"")).await, [name]);
    }
    let page = Web::sign_in(&cluster, "ann", PASSWORD).await.get("/mail").await.texts("nav a").join("\n");
    assert!(["Løbende", "Работа", "R&D v1.2"].iter().all(|name| page.contains(name)), "{page}");
}

#[tokio::test]
async fn a_tree_is_made_renamed_and_deleted_from_its_leaves() {
    let (_cluster, mut imap) = with_messages(0).await;
    imap.ok("CREATE a/b/c/").await;
    imap.ok("CREATE inbox/d").await;
    imap.expect("CREATE a/b", "NO [ALREADYEXISTS]").await;
    imap.expect("CREATE a//b", "NO [CANNOT]").await;
    assert_eq!(imap.ok(r#"LIST "a/" %"#).await, [r#"LIST (\HasChildren) "/" "a/b""#]);
    assert_eq!(names(&mut imap, r#"LIST "" Inbox*"#).await, ["INBOX", "INBOX/d"]);

    imap.append("a/b/c", message("kept")).await;
    let before = imap.ok("STATUS a/b/c (UIDVALIDITY)").await;
    imap.ok("RENAME a/b x/y").await;
    let after = imap.ok("STATUS x/y/c (UIDVALIDITY MESSAGES UNSEEN UIDNEXT RECENT)").await;
    assert_eq!(number_after(&after, "UIDVALIDITY"), number_after(&before, "UIDVALIDITY"));
    assert!(after[0].ends_with(" MESSAGES 1 UNSEEN 1 UIDNEXT 2 RECENT 0)"), "{after:?}");

    imap.expect("DELETE x/y", "NO [CANNOT]").await;
    imap.expect("DELETE Sent", "NO [CANNOT]").await;
    imap.expect("DELETE a/b", "NO [NONEXISTENT]").await;
    imap.ok("SELECT x/y/c").await;
    imap.ok("DELETE x/y/c").await;
    imap.expect("FETCH 1 UID", "BAD").await;
    imap.ok("CREATE x/y/c").await;
    assert!(
        number_after(&imap.ok("SELECT x/y/c").await, "UIDVALIDITY") > number_after(&before, "UIDVALIDITY")
    );
}

#[tokio::test]
async fn renaming_the_inbox_moves_its_mail() {
    let (_cluster, mut imap) = with_messages(2).await;
    assert_eq!(imap.ok("RENAME INBOX Old").await, ["2 EXPUNGE", "1 EXPUNGE"]);
    imap.ok("SELECT Old").await;
    assert_eq!(imap.item(1, "BODY.PEEK[]").await.bytes(), message(1).as_bytes());
}

#[tokio::test]
async fn subscriptions_are_kept() {
    let (cluster, mut imap) = with_messages(0).await;
    for command in ["CREATE a/b", "UNSUBSCRIBE a", "UNSUBSCRIBE Archive", "UNSUBSCRIBE gone"] {
        imap.ok(command).await;
    }
    let mut imap = ann(&cluster).await;
    assert_eq!(names(&mut imap, r#"LSUB "" *"#).await, ["INBOX", "Drafts", "Sent", "Junk", "Trash", "a/b"]);
    assert_eq!(imap.ok(r#"LSUB "" a%"#).await, [r#"LSUB (\Noselect) "/" "a""#]);
    imap.ok("SUBSCRIBE a").await;
    assert_eq!(imap.ok(r#"LSUB "" a%"#).await, [r#"LSUB () "/" "a""#]);
    imap.expect("SUBSCRIBE gone", "NO").await;
}

#[tokio::test]
async fn the_quota_is_shown_and_holds_for_appends_and_copies() {
    let (cluster, mut imap) = with_messages(0).await;
    assert_eq!(imap.ok("GETQUOTAROOT INBOX").await, [r#"QUOTAROOT "INBOX""#]);
    cluster.set_quota("ann", "10240 B").await;
    let large = message(1) + &"x".repeat(6000);
    imap.append("INBOX", &large).await;
    assert_eq!(
        imap.ok("GETQUOTAROOT INBOX").await,
        [r#"QUOTAROOT "INBOX" """#, r#"QUOTA "" (STORAGE 6 10)"#]
    );
    imap.expect(&format!("APPEND INBOX {{{}+}}\r\n{large}", large.len()), "NO [OVERQUOTA]").await;
    imap.expect("COPY 1 Archive", "NO [OVERQUOTA]").await;
    imap.expect(r#"SETQUOTA "" (STORAGE 99)"#, "NO [NOPERM]").await;
    imap.ok("MOVE 1 Archive").await;
}
