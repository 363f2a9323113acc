//! Envelopes, structures and sections.

use super::{message, with_messages};

const NESTED: &str = "From: \"Doe, Jane\" <jane@example.org>\r\nTo: Team: a@example.org;\r\n\
    Subject: =?utf-8?q?caf=C3=A9?=\r\n \"again\"\r\nDate: Mon, 7 Feb 1994 21:52:25 -0800\r\n\
    Content-Type: multipart/mixed; boundary=b\r\n\r\npreamble\r\n\
    --b\r\n\r\none\r\ntwo\r\n\
    --b\r\nContent-Type: application/pdf; name=\"a b.pdf\"\r\nContent-Transfer-Encoding: BASE64\r\n\
    Content-Disposition: attachment; filename=\"a b.pdf\"\r\nContent-Language: en, de\r\nContent-ID: <p>\r\n\r\nYWJj\r\n\
    --b\r\nContent-Type: message/rfc822\r\n\r\nSubject: Sævör\r\n\r\ninner\r\n\r\n\
    --b--\r\n";

#[tokio::test]
async fn the_structure_has_the_extension_fields_and_every_section_is_reached() {
    let (_cluster, mut imap) = with_messages(0).await;
    imap.append("INBOX", NESTED).await;
    let jane = r#"(("Doe, Jane" NIL "jane" "example.org"))"#;
    let team = r#"((NIL NIL "Team" NIL) (NIL NIL "a" "example.org") (NIL NIL NIL NIL))"#;
    assert_eq!(
        imap.item(1, "ENVELOPE").await.to_string(),
        format!(
            r#"("Mon, 7 Feb 1994 21:52:25 -0800" "=?utf-8?q?caf=C3=A9?= "again"" {jane} {jane} {jane} {team} NIL NIL NIL NIL)"#
        )
    );
    let text = r#""text" "plain" ("charset" "us-ascii") NIL NIL "7bit""#;
    assert_eq!(
        imap.item(1, "BODYSTRUCTURE").await.to_string(),
        [
            &format!("(({text} 8 1 NIL NIL NIL NIL)"),
            r#"("application" "pdf" ("name" "a b.pdf") "<p>" NIL "base64" 4 NIL ("attachment" ("filename" "a b.pdf")) ("en" "de") NIL)"#,
            r#"("message" "rfc822" NIL NIL NIL "7bit" 27 (NIL "Sævör" NIL NIL NIL NIL NIL NIL NIL NIL)"#,
            &format!("({text} 7 1 NIL NIL NIL NIL) 3 NIL NIL NIL NIL)"),
            r#""mixed" ("boundary" "b") NIL NIL NIL)"#,
        ]
        .join(" ")
    );
    assert!(imap.item(1, "BODY").await.to_string().ends_with(r#" 7 1) 3) "mixed")"#));
    for (section, content) in [
        ("[1]", "one\r\ntwo"),
        ("[1]<2.4>", "e\r\nt"),
        ("[1]<99.4>", ""),
        ("[1.MIME]", "\r\n"),
        ("[2]", "YWJj"),
        ("[3]", "Subject: Sævör\r\n\r\ninner\r\n"),
        ("[3.HEADER]", "Subject: Sævör\r\n\r\n"),
        ("[3.TEXT]", "inner\r\n"),
        ("[3.1]", "inner\r\n"),
        ("[4]", ""),
        ("[2.1]", ""),
        ("[TEXT]<0.8>", "preamble"),
        ("[]<6.5>", "\"Doe,"),
        ("[HEADER.FIELDS (subject Nothing)]", "Subject: =?utf-8?q?caf=C3=A9?=\r\n \"again\"\r\n\r\n"),
        ("[HEADER.FIELDS.NOT (From Subject Date Content-Type)]", "To: Team: a@example.org;\r\n\r\n"),
    ] {
        let name = section.split_once('<').map_or(format!("BODY{section}"), |(section, range)| {
            format!("BODY{section}<{}>", range.split('.').next().unwrap())
        });
        let items = imap.fetch(&format!("FETCH 1 BODY.PEEK{section}")).await.remove(0);
        assert_eq!(items[&name].bytes(), content.as_bytes(), "{section}");
    }
}

#[tokio::test]
async fn reading_marks_as_seen_unless_it_peeks() {
    let (_cluster, mut imap) = with_messages(3).await;
    let full = imap.fetch("FETCH 1 FULL").await.remove(0);
    assert_eq!(Vec::from_iter(full.keys()), ["BODY", "ENVELOPE", "FLAGS", "INTERNALDATE", "RFC822.SIZE"]);
    imap.ok("FETCH 1:* (RFC822.HEADER BODY.PEEK[1])").await;
    assert!(imap.search("SEEN").await.is_empty());
    let read = imap.fetch("FETCH 2 RFC822").await.remove(0);
    assert_eq!(
        (read["RFC822"].bytes(), read["FLAGS"].to_string()),
        (message(2).as_bytes(), r"(\Seen)".into())
    );
    assert_eq!(imap.search("SEEN").await, [2]);
    assert_eq!(imap.fetch("UID FETCH 99:* UID").await.len(), 1, "such a range has the last message");
    assert_eq!(imap.fetch("FETCH 3:2,2,*:3 UID").await.len(), 2);
}

#[tokio::test]
async fn mail_that_was_stored_with_bare_line_ends_is_served_with_crlf() {
    let (cluster, mut imap) = with_messages(0).await;
    let stored = format!("Subject: old\n\n{}nul \0\r\n", "line\n".repeat(200_000));
    imap.append("INBOX", &stored).await;
    assert_eq!(cluster.node(1).await.put("ann#Inbox/plain#EMAIL", stored.as_bytes()).await, "+OK");
    let served = [b"Subject: old\r\n\r\n", "line\r\n".repeat(200_000).as_bytes(), b"nul \x80\r\n"].concat();
    for uid in [1, 2] {
        assert_eq!(imap.item(uid, "RFC822.SIZE").await.to_string(), served.len().to_string());
        assert!(imap.item(uid, "BODY.PEEK[]").await.bytes() == served);
        assert!(imap.item(uid, "BODY.PEEK[]<1000003.300000>").await.bytes() == &served[1_000_003..]);
        assert!(imap.item(uid, "BODY.PEEK[TEXT]").await.bytes() == &served[16..]);
    }
    assert!(cluster.mailbox("ann", "Inbox").await == [stored.clone(), stored]);
}

#[tokio::test]
async fn endless_nesting_and_endless_parts_are_bounded() {
    let (_cluster, mut imap) = with_messages(0).await;
    imap.append("INBOX", "Content-Type: message/rfc822\r\n\r\n".repeat(10_000)).await;
    imap.append(
        "INBOX",
        format!("Content-Type: multipart/mixed; boundary=b\r\n\r\n{}", "--b\r\n".repeat(100_000)),
    )
    .await;
    let fans = "Content-Type: multipart/mixed; boundary=c\r\n\r\n".to_owned() + &"--c\r\n".repeat(3000);
    imap.append(
        "INBOX",
        format!("Content-Type: multipart/mixed; boundary=b\r\n\r\n{}", format!("--b\r\n{fans}").repeat(3000)),
    )
    .await;
    assert_eq!(imap.item(1, "BODY").await.to_string().matches("rfc822").count(), 30);
    assert_eq!(imap.item(2, "BODY").await.list().len(), 5000);
    assert!(imap.item(3, "BODY").await.to_string().matches("7bit").count() < 10_000);
    imap.expect(&format!("FETCH 3 ({})", ["BODY.PEEK[TEXT]"; 5].join(" ")), "NO [LIMIT]").await;
}
