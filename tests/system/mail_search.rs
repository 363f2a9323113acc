//! Searching mail, through the API.

use reqwest::Method;
use serde_json::json;

use crate::harness::{Api, Cluster, Page, Smtp, Web, each, eventually};

const ANN: &str = "ann@penncloud.com";

async fn search(api: &Api, query: &str) -> Page {
    Page::of(api.request(Method::GET, "mail/messages").query(&[("q", query)])).await
}

async fn subjects(api: &Api, query: &str) -> Vec<String> {
    let page = search(api, query).await.json(200);
    assert_eq!(page["unindexed"], 0);
    each(&page["messages"], "subject")
}

async fn url_of(api: &Api, query: &str) -> String {
    format!("mail/messages/{}", each(&search(api, query).await.json(200)["messages"], "id")[0])
}

fn indexes(cluster: &Cluster) -> Vec<std::path::PathBuf> {
    let folders = std::fs::read_dir(cluster.data().join("frontend-1/search")).unwrap();
    folders.map(|folder| folder.unwrap().path()).collect()
}

#[tokio::test]
async fn operators_phrases_accents_chinese_and_japanese() {
    let cluster = Cluster::up().await;
    let (ann, mut node) = (Api::register(&cluster, "ann").await, cluster.node(1).await);
    let file = "Content-Type: multipart/mixed; boundary=b\n\n--b\n\nThe fox is quick and brown.\n\
                --b\nContent-Type: application/pdf; name=tax-2023.pdf\n\n%PDF\n--b--\n";
    let html = "Content-Type: text/html\n\n<style>p{color:teal}</style><p>我们明天在北京开会</p>";
    // At noon on 1 January 2020 and 2021, and early in each January after.
    for (year, (mailbox, message)) in (0..).zip([
        ("Inbox", "From: Zoë Lee <zoe@example.org>\nSubject: Café\n\nThe quick brown fox. Grüße"),
        ("Work/2021", &format!("From: bo@example.org\nCc: zoe@example.org\nSubject: Tax\n{file}")),
        ("Inbox", &format!("Subject: 会议\n{html}")),
        ("Sent", "To: bo@example.org\nSubject: 予定\n\n東京都でミーティングがあります。京都ではない"),
        ("Trash", "Subject: Old\n\nfox"),
    ]) {
        let (received, size) = (1_577_880_000_000u64 + year * 366 * 86_400_000, message.len());
        node.send(format!("PUT ann#{mailbox}/{year}#EMAIL#{{{size}}}#modified={received}\r\n{message}"))
            .await;
        assert!(node.line().await.unwrap().starts_with("+OK"));
    }
    for (query, expected) in [
        ("FOX", &["Tax", "Café"][..]),
        ("\"quick brown\"", &["Café"]),
        ("quick brown -tax", &["Café"]),
        ("cafe grusse", &["Café"]),
        ("qui", &[]),
        ("qui*", &["Tax", "Café"]),
        ("\"quick br*\"", &["Café"]),
        ("from:zoe", &["Café"]),
        ("from:\"zoë lee\"", &["Café"]),
        ("to:zoe@example.org", &["Tax"]),
        ("bo@example.org", &["予定", "Tax"]),
        ("subject:fox", &[]),
        ("subject:tax OR subject:café", &["Tax", "Café"]),
        ("has:attachment", &["Tax"]),
        ("filename:pdf", &["Tax"]),
        ("fox in:inbox", &["Café"]),
        ("in:2021 OR in:trash", &["Old", "Tax"]),
        ("fox in:anywhere", &["Old", "Tax", "Café"]),
        ("after:2021-01-01 before:2023/1/1", &["会议", "Tax"]),
        ("北京", &["会议"]),
        ("京", &["予定", "会议"]),
        ("京北", &[]),
        ("東京 ﾐｰﾃｨﾝｸﾞ", &["予定"]),
        ("teal", &[]),
        ("title:(a^2 [", &[]),
    ] {
        assert_eq!(subjects(&ann, query).await, expected, "{query}");
    }
    assert!(search(&ann, "before:soon").await.api_error(400, "bad_request").contains("2024-03-31"));
    assert!(search(&ann, "in:nowhere").await.api_error(400, "bad_request").contains("nowhere"));
    assert!(subjects(&Api::register(&cluster, "bob").await, "fox").await.is_empty());
}

#[tokio::test]
async fn all_that_a_page_shows_is_found() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let message = "Subject: Ticket\r\nContent-Type: multipart/mixed; boundary=m\r\n\r\n\
        --m\r\nContent-Type: multipart/alternative; boundary=a\r\n\r\n--a\r\n\r\nUse another program\r\n\
        --a\r\nContent-Type: text/html\r\n\r\n<p>Use <b>platform</b> four</p>\r\n--a--\r\n\
        --m\r\nContent-Type: message/rfc822\r\n\r\nSubject: Booking\r\n\r\nA window seat\r\n--m--\r\n";
    Smtp::incoming(&cluster).await.send("", &[ANN], message).await;
    for query in ["program", "\"use platform four\"", "\"window seat\""] {
        assert_eq!(subjects(&ann, query).await, ["Ticket"], "{query}");
    }
    assert!(subjects(&ann, "\"ticket use\" OR \"program use\"").await.is_empty());
}

#[tokio::test]
async fn a_search_says_how_many_messages_it_could_not_look_into() {
    let mut cluster = Cluster::roles(1, &["--copies", "1"]).await;
    let ann = Web::sign_up(&cluster, "ann").await;
    Smtp::incoming(&cluster).await.send("", &[ANN], "Subject: Hay\r\n\r\nneedle\r\n").await;
    assert_eq!(ann.get("/search?q=needle").await.texts(".subject"), ["Hay"]);
    cluster.kill("frontend-1");
    std::fs::remove_dir_all(&indexes(&cluster)[0]).unwrap();
    cluster.kill("storage-1");
    cluster.start("frontend-1").await;

    for query in ["needle", "-needle"] {
        let page = ann.get(&format!("/search?q={query}")).await.success();
        assert!(page.text(".indexing").contains("1 message could not be searched") && !page.has(".subject"));
    }
    assert_eq!(search(&Api::existing(&cluster, "ann"), "needle").await.json(200)["unindexed"], 1);
    let by_flag = ann.get("/search?q=is:unread").await;
    assert!(by_flag.texts(".subject") == ["Hay"] && !by_flag.has(".indexing"));

    cluster.start("storage-1").await;
    cluster.kill("frontend-1");
    cluster.start("frontend-1").await;
    let page = ann.get("/search?q=needle").await;
    assert!(page.texts(".subject") == ["Hay"] && !page.has(".indexing"));
}

#[tokio::test]
async fn a_search_sees_each_change_at_once() {
    let cluster = Cluster::up().await;
    let (ann, mut smtp) = (Api::register(&cluster, "ann").await, Smtp::incoming(&cluster).await);
    for number in ["1", "2", "3"] {
        smtp.send("", &[ANN], format!("Subject: {number}\r\n\r\nneedle\r\n")).await;
        assert_eq!(subjects(&ann, "needle is:unread").await[0], number);
    }
    let change = json!({ "is_read": true, "mailbox": "Archive" });
    Page::of(ann.request(Method::PATCH, &url_of(&ann, "2").await).json(&change)).await.json(200);
    assert_eq!(subjects(&ann, "needle is:unread").await, ["3", "1"]);
    assert_eq!(subjects(&ann, "needle in:archive").await, ["2"]);

    let page = ann.get("mail/messages?q=needle&limit=2").await.json(200);
    let rest =
        ann.get(&format!("mail/messages?q=needle&cursor={}", page["next"].as_str().unwrap())).await.json(200);
    assert_eq!((each(&rest["messages"], "subject"), &rest["next"]), (vec!["1".into()], &json!(null)));

    ann.delete(&format!("{}?forever=true", url_of(&ann, "3").await)).await.success();
    ann.put("mail/mailbox/Work", "").await.success();
    Page::of(ann.request(Method::PATCH, &url_of(&ann, "1").await).json(&json!({ "mailbox": "Work" })))
        .await
        .json(200);
    ann.delete("mail/mailbox/Work").await.success();
    assert_eq!(subjects(&ann, "needle in:anywhere").await, ["2"]);
}

#[tokio::test]
async fn an_index_that_is_lost_or_damaged_is_made_again() {
    let mut cluster = Cluster::up().await;
    cluster.register("ann").await;
    let mut expected = Vec::new();
    for damage in ["nothing", "deleted while running", "deleted", "flipped", "cut short"] {
        let is_running = matches!(damage, "nothing" | "deleted while running");
        if !is_running {
            cluster.stop("up").await;
        }
        match damage {
            "nothing" => {}
            "deleted" | "deleted while running" => std::fs::remove_dir_all(&indexes(&cluster)[0]).unwrap(),
            _ => {
                for file in std::fs::read_dir(&indexes(&cluster)[0]).unwrap().map(|file| file.unwrap().path())
                {
                    let mut bytes = std::fs::read(&file).unwrap();
                    match damage {
                        "cut short" => bytes.truncate(bytes.len() / 2),
                        _ if file.extension().is_some_and(|kind| kind == "term") => bytes[20] ^= 0xff,
                        _ => {}
                    }
                    std::fs::write(file, bytes).unwrap();
                }
            }
        }
        if !is_running {
            cluster.start("up").await;
        }
        Smtp::incoming(&cluster).await.send("", &[ANN], format!("Subject: {damage}\r\n\r\nneedle\r\n")).await;
        expected.insert(0, damage);
        assert_eq!(subjects(&Api::existing(&cluster, "ann"), "needle").await, expected);
    }
}

#[tokio::test]
async fn mail_is_indexed_unasked_and_a_deleted_account_leaves_no_index() {
    let mut cluster = Cluster::up().await;
    cluster.register("ann").await;
    Smtp::incoming(&cluster).await.send("", &[ANN], "Subject: secret\r\n\r\n").await;
    let search_folder = cluster.data().join("frontend-1/search");
    eventually("the index is made", async || search_folder.read_dir().ok()?.next()).await.unwrap();
    let old = url_of(&Api::existing(&cluster, "ann"), "secret").await;
    let old_index = indexes(&cluster).remove(0);

    cluster.node(1).await.expect("UNREG ann", "+OK").await;
    let heir = Api::register(&cluster, "ann").await;
    assert!(subjects(&heir, "secret").await.is_empty());
    assert_eq!(heir.get(&old).await.status, 404);
    cluster.stop("up").await;
    cluster.start("up").await;
    eventually("the old index is deleted", async || (!old_index.exists()).then_some(())).await;
}
