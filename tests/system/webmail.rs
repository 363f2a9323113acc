//! Webmail without a script: lists, reading, writing and filing.

use std::process::Command;

use crate::harness::{Cluster, MockRelay, Page, Process, Smtp, Web, noise};

const ANN: &str = "ann@penncloud.com";
const COMPOSE: &str = "/mail/compose";

async fn subjects(web: &Web, mailbox: &str) -> Vec<String> {
    web.get(&format!("/mail/box/{mailbox}")).await.success().texts(".messages .subject")
}

async fn open_newest(web: &Web, mailbox: &str) -> Page {
    let list = web.get(&format!("/mail/box/{mailbox}")).await;
    web.get(&list.attribute(".message-link", "href")).await.success()
}

async fn attachments(web: &Web, message: &Page) -> Vec<(String, Vec<u8>)> {
    let mut files = Vec::new();
    for (name, url) in
        message.texts(".attachment bdi").into_iter().zip(message.attributes(".attachment", "href"))
    {
        files.push((name, web.get(&url).await.success().bytes));
    }
    files
}

async fn source(web: &Web, message: &Page) -> String {
    web.get(&message.link("View source")).await.success().source()
}

/// Ticks the rows at these places in a mailbox, and presses a button.
async fn press(web: &Web, mailbox: &str, rows: &[usize], button: (&str, &str)) -> Page {
    let list = web.get(&format!("/mail/box/{mailbox}")).await;
    let names = list.attributes(".messages input", "value");
    let fields: Vec<_> = rows.iter().map(|&row| ("ids", names[row].as_str())).chain([button]).collect();
    web.submit_form(&list, "form.mailbox", &fields).await
}

#[tokio::test]
async fn a_message_with_files_is_sent_read_answered_and_forwarded() {
    let cluster = Cluster::up().await;
    let [ann, bob, cy, di] = [
        Web::sign_up(&cluster, "ann").await,
        Web::sign_up(&cluster, "bob").await,
        Web::sign_up(&cluster, "cy").await,
        Web::sign_up(&cluster, "di").await,
    ];
    let files = [
        ("Résumé \"1\" 💫.bin", noise(1, 9 << 20)),
        ("ends.txt", b"a\nb\r\nc\r \xe6".to_vec()),
        ("empty", vec![]),
    ];
    let uploads: Vec<_> = files.iter().map(|(name, bytes)| ("files", *name, &bytes[..])).collect();
    let typed = [
        ("to", "\"Bø, B\" <Bob@penncloud.com>"),
        ("cc", "cy"),
        ("bcc", "di"),
        ("subject", "Grüße <b>\r\nX-Injected: yes"),
        ("text", "See https://example.org/a?b&c.\r\n.\r\nÆ"),
    ];
    assert_eq!(ann.submit_files(COMPOSE, &typed, &uploads).await.text(".toast"), "Message sent.");

    assert_eq!(bob.get("/mail").await.text(".side-nav .count"), "1 unread");
    let got = open_newest(&bob, "Inbox").await;
    assert!(!got.has(".side-nav .count") && !got.has(".unread-count"));
    assert_eq!(got.text("h1"), "Grüße <b> X-Injected: yes");
    assert_eq!(got.texts(".addressed div"), ["To \"Bø, B\" <Bob@penncloud.com>", "Cc cy@penncloud.com"]);
    assert_eq!(got.texts(".letter-text"), ["See https://example.org/a?b&c.\n.\nÆ"]);
    assert_eq!(got.attribute(".letter-text a", "href"), "https://example.org/a?b&c");
    let files = files.map(|(name, bytes)| (name.to_owned(), bytes));
    assert!(attachments(&bob, &got).await == files);
    let blind_copy = source(&di, &open_newest(&di, "Inbox").await).await;
    assert!(!blind_copy.contains("di@penncloud.com") && !blind_copy.contains("\nX-Injected"));
    assert_eq!(open_newest(&ann, "Sent").await.text(".addressed div:last-child"), "Bcc di@penncloud.com");

    let reply_url = got.link("Reply all");
    let reply = bob.get(&reply_url).await;
    let [to, cc, subject] =
        ["to", "cc", "subject"].map(|name| reply.attribute(&format!("[name={name}]"), "value"));
    assert_eq!([&to, &cc], [ANN, "cy@penncloud.com"]);
    assert!(reply.texts("textarea")[0].contains("ann@penncloud.com wrote:\n> See https"));
    bob.submit_files(&reply_url, &[("to", &to), ("cc", &cc), ("subject", &subject)], &[]).await.success();
    assert_eq!(subjects(&cy, "Inbox").await[0], "Re: Grüße <b> X-Injected: yes");
    let id = blind_copy.split("Message-ID: ").nth(1).unwrap().lines().next().unwrap();
    assert!(source(&ann, &open_newest(&ann, "Inbox").await).await.contains(&format!("In-Reply-To: {id}")));
    assert!(bob.get("/mail").await.has("[title=Answered]"));

    let forward_url = got.link("Forward");
    let kept = bob.get(&forward_url).await.attributes("[name=kept][checked]", "value");
    assert_eq!(kept.len(), 3);
    bob.submit_files(&forward_url, &[("to", "di"), ("kept", &kept[1]), ("kept", &kept[2])], &[])
        .await
        .success();
    assert_eq!(attachments(&di, &open_newest(&di, "Inbox").await).await, files[1..]);
    let stranger = Web::sign_up(&cluster, "ed").await;
    assert_eq!(stranger.get(got.url.path()).await.status, 404, "an id names only the reader's own mail");
}

#[tokio::test]
async fn a_refused_message_comes_back_as_typed_and_nobody_gets_it() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    let text = "\nDear </textarea> all";
    cluster.set_quota("ann", "1 KB").await;
    for (to, file, status, words) in [
        ("", &[][..], 400, "at least one recipient"),
        ("admin, nobody", &[], 400, "Nobody here has the address nobody@penncloud.com"),
        ("admin, a@@b", &[], 400, "“a@@b” is not a valid"),
        ("admin\r\nBcc: ann", &[], 400, "is not a valid"),
        ("admin, friend@example.org", &[], 400, "not set up for outside addresses"),
        ("admin", &[0; 2000], 507, "of your 1 KB"),
    ] {
        let typed = [("to", to), ("bcc", " "), ("subject", "\"Kept\""), ("text", text)];
        let page = ann.submit_files(COMPOSE, &typed, &[("files", "a.bin", file)]).await;
        page.assert_refused(status, words);
        assert_eq!(page.attribute("[name=to]", "value"), to.replace('\r', ""));
        assert_eq!(page.attribute("[name=subject]", "value"), "\"Kept\"");
        assert_eq!(page.texts("textarea"), [text]);
    }
    assert!(cluster.mailbox("admin", "Inbox").await.is_empty() && subjects(&ann, "Sent").await.is_empty());
}

#[tokio::test]
async fn the_same_form_goes_once_and_an_edited_one_goes_again() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    let token = ann.get(COMPOSE).await.attribute("[name=token]", "value");
    for subject in ["first", "first", "second"] {
        ann.submit_files(COMPOSE, &[("token", &token), ("to", "ann"), ("subject", subject)], &[])
            .await
            .success();
    }
    assert_eq!(subjects(&ann, "Inbox").await, ["second", "first"]);
    assert_eq!(subjects(&ann, "Sent").await, ["second", "first"]);
}

#[tokio::test]
async fn many_messages_are_paged_marked_filed_restored_and_deleted() {
    let cluster = Cluster::up().await;
    let (ann, mut smtp) = (Web::sign_up(&cluster, "ann").await, Smtp::incoming(&cluster).await);
    for number in 1..=52 {
        smtp.send("a@example.org", &[ANN], format!("Subject: {number}\r\n\r\n")).await;
    }
    let first = ann.get("/mail").await;
    assert_eq!(first.text(".pager span"), "1–50 of 52");
    assert_eq!(ann.get(&first.attribute("[rel=next]", "href")).await.texts(".subject"), ["2", "1"]);
    assert_eq!(ann.get("/mail?page=9").await.texts(".subject"), ["2", "1"]);

    assert_eq!(
        press(&ann, "Inbox", &[0, 1, 2], ("action", "read")).await.text(".side-nav .count"),
        "49 unread"
    );
    assert_eq!(
        press(&ann, "Inbox", &[1], ("action", "unread")).await.texts(".unread .subject")[..2],
        ["51", "49"]
    );
    assert_eq!(
        press(&ann, "Inbox", &[2], ("action", "star")).await.texts("li:has(.starred) .subject"),
        ["50"]
    );
    assert_eq!(
        press(&ann, "Inbox", &[], ("to", "Trash")).await.text(".toast"),
        "Select some messages first."
    );
    press(&ann, "Inbox", &[0], ("action", "purge")).await.assert_refused(400, "in the trash");

    let deleted = press(&ann, "Inbox", &[0, 2], ("to", "Trash")).await;
    assert_eq!(deleted.text(".toast p"), "2 messages moved to Trash.");
    assert_eq!(subjects(&ann, "Trash").await, ["52", "50"]);
    let restored = ann.press(&deleted, "Undo", &[]).await;
    assert_eq!(restored.texts(".subject")[..3], ["52", "51", "50"]);
    assert!(restored.has(".starred"));

    press(&ann, "Inbox", &[0], ("to", "Archive")).await.success();
    press(&ann, "Inbox", &[0, 1], ("to", "Trash")).await.success();
    assert_eq!(press(&ann, "Trash", &[0], ("action", "purge")).await.texts(".subject"), ["50"]);
    assert_eq!(subjects(&ann, "Archive").await, ["52"]);
    assert_eq!(ann.get("/mail").await.text(".pager span"), "1–49 of 49");
}

#[tokio::test]
async fn any_bytes_stored_by_a_plain_put_are_listed_read_and_never_overwritten() {
    let cluster = Cluster::up().await;
    let (ann, mut node) = (Web::sign_up(&cluster, "ann").await, cluster.node(1).await);
    assert_eq!(node.put("ann#Inbox/noise#EMAIL", &noise(2, 100_000)).await, "+OK");
    node.expect("PUT ann#Trash/a?b %23#EMAIL#older", "+OK").await;
    node.expect("PUT ann#inbox/a?b %23#EMAIL#hello", "+OK").await;
    assert_eq!(
        node.put("ann#Work/2026/m#EMAIL", b"From: Bo <bo@x.test>\nSubject: Plans\n\nSoon.").await,
        "+OK"
    );

    let inbox = ann.get("/mail").await;
    assert_eq!(inbox.text(".gist"), "(no subject) hello");
    assert!(
        cluster.master().await.ask("VIEW ann#EMAIL#folder=Inbox").await.contains("\"preview\":\"hello\"")
    );
    assert_eq!(open_newest(&ann, "Inbox").await.text(".letter-text"), "hello");
    ann.get(&inbox.attributes(".message-link", "href")[1]).await.success();
    assert_eq!(open_newest(&ann, "Work/2026").await.text(".sender"), "Bo bo@x.test");

    assert_eq!(press(&ann, "Inbox", &[0], ("to", "Trash")).await.texts(".subject").len(), 1);
    assert_eq!(ann.get("/mail/box/Trash").await.texts(".preview"), ["hello", "older"]);
    assert_eq!(ann.get("/mail/box/Nowhere").await.status, 404);
}

#[tokio::test]
async fn markup_in_a_message_stays_text_and_its_files_cannot_run() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    let message = "From: \"<img src=x>\" <a@example.org>\r\nContent-Type: multipart/mixed; boundary=b\r\n\r\n\
        --b\r\nContent-Type: text/html\r\n\r\n<script>run()</script><p>Hi &lt;script&gt;</p>\
        <img src=\"/tracker\"><a href=\"javascript:run()\">there</a>\r\n\
        --b\r\nContent-Type: text/html; name=\"<b>.html\"\r\n\r\n<script>run()</script>\r\n\
        --b\r\nContent-Type: image/svg+xml; name=a.svg\r\n\r\n<svg onload=\"run()\"/>\r\n--b--\r\n";
    Smtp::incoming(&cluster).await.send("", &[ANN], message).await;

    let page = open_newest(&ann, "Inbox").await;
    assert_eq!(ann.get(&page.attribute("iframe", "src")).await.text("body"), "Hi <script>there");
    assert!(!page.has("main :is(script, img, b)") && !ann.get("/mail").await.has("main img"));
    let urls = page.attributes(".attachment", "href");
    assert_eq!(urls.len(), 2);
    for url in urls {
        let file = ann.get(&format!("{url}?view")).await.success();
        assert_eq!(file.header("content-type"), "application/octet-stream");
        assert!(file.header("content-disposition").starts_with("attachment"));
    }
    assert!(ann.get(&page.link("View source")).await.header("content-type").starts_with("text/plain"));
}

#[tokio::test]
async fn the_outbox_page_says_what_waits_and_why_and_a_bounce_is_readable() {
    let mut relay = MockRelay::stopped();
    let cluster = Cluster::up_with(&["--relay", &relay.address]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    let typed = [("to", "friend@example.org nobody@example.org"), ("subject", "Out")];
    ann.submit_files(COMPOSE, &typed, &[]).await.success();
    cluster.await_in_outbox("ann", "The relay cannot be reached").await;
    assert_eq!(ann.get("/mail").await.text("[href='/mail/outbox'] .count"), "1 waiting");
    let waiting = ann.get("/mail/outbox").await.text(".outgoing .alert");
    assert!(waiting.starts_with("friend@example.org") && waiting.contains("Connection refused"), "{waiting}");

    relay.start();
    cluster.await_empty_outbox("ann").await;
    assert_eq!(relay.taken()[0].recipients, ["friend@example.org"]);
    assert_eq!(ann.get("/mail/outbox").await.text(".empty h2"), "Nothing is waiting");
    let bounce = open_newest(&ann, "Inbox").await;
    assert_eq!(bounce.text("h1"), "Not delivered to nobody@example.org: Out");
    assert!(bounce.text(".letter-text").contains("The relay answered: 550 5.1.1 never heard of them"));
}

#[tokio::test]
#[ignore = "needs swaks"]
async fn mail_sent_by_swaks_shows_in_the_inbox() {
    let cluster = Cluster::up().await;
    let ann = Web::sign_up(&cluster, "ann").await;
    let mut swaks = Command::new("swaks");
    swaks.args(["--server", &cluster.endpoints().smtp, "--ehlo", "client.test", "--pipeline", "--to", ANN]);
    swaks.args(["--from", "a@example.org", "--header", "Subject: From swaks", "--body", "It works."]);
    Process::spawn(&mut swaks).finish().await.success();
    assert_eq!(ann.get("/mail").await.text(".gist"), "From swaks It works.");
    assert_eq!(open_newest(&ann, "Inbox").await.text(".letter-text"), "It works.");
}
