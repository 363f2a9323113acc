//! `SEARCH`.

use super::with_messages;

#[tokio::test]
async fn every_key_finds_its_messages() {
    let (_cluster, mut imap) = with_messages(0).await;
    let messages = [
        (
            r#"(\Seen \Answered) "01-Mar-2020 10:00:00 +0000""#,
            "From: Jane Doe <jane@example.org>\r\nTo: ann@penncloud.com\r\nSubject: Quarterly meeting\r\n\
             Date: Sat, 29 Feb 2020 23:30:00 -0800\r\nMessage-ID: <one@example.org>\r\n\r\nThe budget is approved.\r\n",
        ),
        (
            r#"(\Flagged Work) "02-Mar-2020 10:00:00 +0000""#,
            "From: bob@other.net\r\nTo: team@other.net\r\nCc: jane@example.org\r\nSubject: =?utf-8?q?R=C3=A9sum=C3=A9?=\r\n\
             Date: Mon, 2 Mar 2020 09:00:00 +0000\r\nList-Id: Jobs <jobs.other.net>\r\n\
             Content-Type: text/plain; charset=utf-8\r\nContent-Transfer-Encoding: base64\r\n\r\n5piO5pel44Gu5Lya6K2wIG1lZXRpbmc=\r\n",
        ),
        (
            r#"(\Draft \Deleted) "03-Mar-2020 10:00:00 +0000""#,
            "Bcc: jane@example.org\r\nSubject: budget 5%\r\n\r\n💫\r\n",
        ),
    ];
    for (how, message) in messages {
        imap.append(&format!("INBOX {how}"), message).await;
    }
    imap.append("Archive", messages[0].1).await;
    for (keys, uids) in [
        ("ALL", &[1, 2, 3][..]),
        ("SEEN ANSWERED UNFLAGGED UNDRAFT UNDELETED", &[1]),
        ("UNSEEN UNANSWERED OR FLAGGED (DRAFT DELETED)", &[2, 3]),
        ("UNKEYWORD Work OLD", &[1, 3]),
        ("OR NEW OR RECENT KEYWORD unknown", &[]),
        ("2:* NOT UID 3", &[2]),
        ("BEFORE 2-Mar-2020", &[1]),
        ("ON 2-Mar-2020", &[2]),
        ("SINCE 2-Mar-2020", &[2, 3]),
        ("SENTON 29-Feb-2020", &[1]),
        ("SENTBEFORE 1-Mar-2020", &[1]),
        ("SENTSINCE 1-Mar-2020", &[2]),
        ("SMALLER 100", &[3]),
        ("LARGER 100", &[1, 2]),
        ("FROM JANE@example.org", &[1]),
        ("FROM \"ne do\"", &[1]),
        ("TO other.net", &[2]),
        ("TO jane", &[]),
        ("CC jane", &[2]),
        ("BCC jane", &[3]),
        ("SUBJECT arterl", &[1]),
        ("BODY budget", &[1]),
        ("BODY \"budget approved\"", &[]),
        ("TEXT budget", &[1, 3]),
        ("TEXT meeting NOT SUBJECT meeting", &[2]),
        ("CHARSET UTF-8 SUBJECT {8+}\r\nrésumé", &[2]),
        ("CHARSET utf-8 BODY \"会議\"", &[2]),
        (&format!("TEXT {}", "é1".repeat(40).replace('é', "e")), &[]),
        ("SUBJECT \"%\"", &[3]),
        ("BODY \"%\"", &[]),
        ("TEXT \"$$$\"", &[]),
        ("FROM \"@\"", &[1, 2]),
        ("CHARSET UTF-8 TEXT \"💫\"", &[3]),
        ("SUBJECT \"\"", &[1, 2, 3]),
        ("HEADER List-Id jobs.OTHER", &[2]),
        ("HEADER Date \"\"", &[1, 2]),
        ("HEADER Message-ID <one@example.org>", &[1]),
        ("HEADER Message-ID one@", &[1]),
    ] {
        assert_eq!(imap.search(keys).await, uids, "{keys}");
    }
    imap.expect("SEARCH CHARSET KOI8-R TEXT x", "NO [BADCHARSET").await;
    imap.ok("MOVE 1 Trash").await;
    assert_eq!(imap.ok("SEARCH TEXT budget").await, ["SEARCH 2"]);
}
