//! What other programs write.

use super::*;
use crate::migrate::assert_named;

#[tokio::test]
async fn takeout_keeps_its_dates_folders_and_flags_in_any_language() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let labels = [
        "Inbox,Unread,Work/2024",
        "Inbox,Important,Opened,Category Updates,Starred",
        "Archived,Opened",
        "Work,Trash",
        "Sent,\"Smith, \"\"J\"\"\"",
        "=?UTF-8?Q?Posteingang,Ungelesen,Ge=C3=B6ffnet,?=\n =?UTF-8?Q?Kategorie_Neuigkeiten?=",
        "Messages envoyés,Ouvert",
        "=?UTF-8?B?0KHQv9Cw0Lw=?=",
        "Drafts",
    ];
    let file: String = (labels.iter().enumerate())
        .map(|(number, labels)| {
            entry(
                &number.to_string(),
                &format!("X-Gmail-Labels: {labels}\nDate: 1 Jan 2001 00:00:00 +0000\n"),
            )
        })
        .collect();
    let (all, per_label) = (file.replace('\n', "\r\n"), &file[..file.find("\n\nFrom ").unwrap() + 2]);
    let folder =
        source(&[("Mail/All mail Including Spam and Trash.mbox", &*all), ("Mail/Inbox.mbox", per_label)]);
    assert_counts(&import(&cluster, folder.path()).await, 11, 2);
    assert_counts(&import(&cluster, folder.path()).await, 0, 13);
    let expected = [
        "Archive: 2 (read)",
        "Drafts: 8 (read draft)",
        "Inbox: 0 ()",
        "Inbox: 1 (read starred)",
        "Inbox: 5 ()",
        "Junk: 7 (read)",
        "Sent: 4 (read)",
        "Sent: 6 (read)",
        "Smith, \"J\": 4 (read)",
        "Trash: 3 (read)",
        "Work/2024: 0 ()",
    ];
    assert_eq!(overview(&ann).await, expected);
    assert!(filed(&ann).await.iter().all(|message| message.received == FROM_LINE_TIME));
    assert_eq!(mailboxes(&ann).await.len(), 9);
}

#[tokio::test]
async fn takeout_labels_that_resemble_gmails_stay_the_users_own() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let cases = [
        ("Inbox,Bin,Work", "Bin,Inbox,Work"),
        ("Inbox,Starred,Junk Mail,Work", "Inbox,Junk Mail,Work"),
        ("Archived,Opened,Draft,Book", "Book,Draft"),
        ("Archived,Categories/Taxes", "Categories/Taxes"),
        ("Archived,Kategorien,Favoris", "Favoris,Kategorien"),
        ("Deleted Items,Work", "Deleted Items,Work"),
        ("Inbox,Trash,Work", "Inbox,Work"),
        ("Bin,Work", "Trash"),
    ];
    let file: String =
        cases.map(|(labels, _)| entry(labels, &format!("X-Gmail-Labels: {labels}\n"))).concat();
    import(&cluster, source(&[("All mail.mbox", file)]).path()).await;
    let all = filed(&ann).await;
    for (labels, folders) in cases {
        let copies = all.iter().filter(|message| message.subject == labels);
        assert_eq!(
            copies.map(|message| &*message.mailbox).collect::<Vec<_>>().join(","),
            folders,
            "{labels}"
        );
    }
}

#[tokio::test]
async fn thunderbird_apple_maildir_and_single_files_find_their_folders_flags_and_dates() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let thunderbird = entry("kept", "X-Mozilla-Status: 0007\n") + &entry("moved", "X-Mozilla-Status: 0009\n");
    let received = "Received: by a;\n Tue, 3 Mar 2015 10:00:00 +0100\nDate: 1 Jan 2001 00:00:00 +0000\n";
    let folder = source(&[
        ("Mail/Local Folders/Work", ""),
        ("Mail/Local Folders/Work.msf", "// <!-- <mdb:mork:z v=\"1.4\"/> -->"),
        ("Mail/Local Folders/Work.sbd/Old", &thunderbird),
        ("Sent Messages.mbox/mbox", &format!("\u{feff}{}", entry("apple", "Status: RO\nX-Status: F\n"))),
        ("Sent Messages.mbox/table_of_contents", "\0"),
        ("Maildir/new/1400000000.1.host", "Subject: new\n"),
        ("Maildir/tmp/1400000000.2.host", "Subject: unfinished\n"),
        ("Maildir/dovecot-uidlist", "3 V1"),
        ("Maildir/.L&APg-bende.2024/cur/1700000000.3.host,S=9:2,RSa", "Subject: nested\n"),
        ("Maildir/.Empty/maildirfolder", ""),
        ("Saved/a.eml", &format!("{received}Subject: received\n")),
        ("Saved/b", "Subject: dated\r\nDate: 1 Jan 2001 00:00:00 +0000\r\n"),
        ("Saved/c.eml", "\u{1}no header at all"),
    ]);
    assert_counts(&import(&cluster, folder.path()).await, 7, 0);
    let all = filed(&ann).await;
    let found: Vec<_> =
        all.iter().map(|one| [&*one.mailbox, &one.subject, &one.flags, &one.received]).collect();
    let expected = [
        ["Inbox", "new", "", "2014-05-13T16:53:20Z"],
        ["Løbende/2024", "nested", "read answered", "2020-09-13T12:26:40Z"],
        ["Saved", "", "", "2020-09-13T12:26:40Z"],
        ["Saved", "dated", "", "2001-01-01T00:00:00Z"],
        ["Saved", "received", "", "2015-03-03T09:00:00Z"],
        ["Sent", "apple", "read starred", FROM_LINE_TIME],
        ["Work/Old", "kept", "read starred answered", FROM_LINE_TIME],
    ];
    assert_eq!(found, expected);
    assert_eq!(bytes(&ann, &all[2]).await, b"\x01no header at all");
    assert!(mailboxes(&ann).await.contains(&"Empty".to_owned()));
}

#[tokio::test]
async fn what_is_not_mail_or_too_large_is_named_and_the_rest_goes_on() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let utf16: Vec<_> =
        format!("\u{feff}{}", entry("a", "")).encode_utf16().flat_map(u16::to_le_bytes).collect();
    let large = format!("{FROM_LINE}Subject: Film\n\n{}\n\n{}", "x".repeat(65 << 20), entry("after", ""));
    let folder = source(&[
        ("a.mbox", &b"PK\x03\x04"[..]),
        ("b.tgz", b"\x1f\x8b\x08"),
        ("c.pst", b"!BDN"),
        ("d.mbox", &utf16),
        ("e.txt", b"From here on, it is prose.\n"),
        ("f.emlx", b"11   \nSubject: a\n<plist/>"),
        ("g.mbox", entry("a", "").replace('\n', "\r").as_bytes()),
        ("h.mbox", large.as_bytes()),
    ]);
    std::os::unix::fs::symlink("h.mbox", folder.path().join("i")).unwrap();
    let output = run(&cluster, "import", "ann", folder.path(), &["--to", "Old"]).await.failure();
    let failures = [
        ("a.mbox", "zip archive; unpack it"),
        ("b.tgz", "tgz archive; unpack it"),
        ("c.pst", "readpst"),
        ("d.mbox", "UTF-16"),
        ("e.txt", "not mail"),
        ("f.emlx", "Export Mailbox"),
        ("g.mbox", "CR alone"),
        ("h.mbox, message 1", "“Film” has 65 MB, and the limit is 64 MB"),
        ("i", "symbolic link"),
    ];
    assert_named(&output, &failures);
    assert_eq!(overview(&ann).await, ["Old/h: after ()"]);
}
