//! Importing and exporting in the browser.

use std::io::{Cursor, Read};

use fantoccini::Locator;
use serde_json::json;

use super::export::{assert_same, fill};
use super::*;
use crate::harness::{Chromium, PASSWORD, Page, Web};

async fn send(web: &Web, to: &str, files: &[(&str, &[u8])]) -> Page {
    let files: Vec<_> = files.iter().map(|&(name, content)| ("file", name, content)).collect();
    web.submit_files("/mail/import", &[("to", to)], &files).await
}

#[tokio::test]
async fn a_zip_of_either_format_unpacks_to_what_the_plain_form_takes_back() {
    let cluster = Cluster::up().await;
    let (web, ann) = (Web::sign_up(&cluster, "ann").await, Api::existing(&cluster, "ann"));
    fill(&cluster).await;
    for format in ["mbox", "maildir"] {
        let download = web.get(&format!("/mail/export/{format}")).await.success();
        let mut archive = zip::ZipArchive::new(Cursor::new(download.bytes)).unwrap();
        let count = archive.len();
        let unpack = |index| {
            let (mut member, mut content) = (archive.by_index(index).unwrap(), Vec::new());
            member.read_to_end(&mut content).unwrap();
            (String::from_utf8(member.name_raw().to_vec()).unwrap(), content)
        };
        let members: Vec<_> = (0..count).map(unpack).filter(|(name, _)| !name.ends_with('/')).collect();
        assert!(members.iter().all(|(name, _)| !name.contains('\\') && !name.contains("/../")));
        let files: Vec<_> = members.iter().map(|(name, content)| (&**name, &content[..])).collect();
        let page = send(&Web::sign_up(&cluster, format).await, "", &files).await.success();
        assert!(page.text("#outcome").starts_with("Imported 11 messages"), "{}", page.text("#outcome"));
        assert_same(&ann, &Api::existing(&cluster, format)).await;
        assert!(send(&web, "", &files).await.text("#outcome").contains("Skipped 11"));
    }
}

#[tokio::test]
async fn a_zip_lists_the_message_that_cannot_be_read_and_holds_the_others() {
    let cluster = Cluster::up().await;
    let web = Web::sign_up(&cluster, "ann").await;
    let mbox =
        entry("before", "") + &entry("damaged", "X-Mark: only in this message\n") + &entry("after", "");
    send(&web, "", &[("Work.mbox", mbox.as_bytes())]).await.success();
    cluster.ruin(b"only in this message");
    for format in ["mbox", "maildir"] {
        let download = web.get(&format!("/mail/export/{format}")).await.success();
        let mut archive = zip::ZipArchive::new(Cursor::new(download.bytes)).unwrap();
        let (mut all, mut list) = (String::new(), String::new());
        for index in 0..archive.len() {
            let mut member = archive.by_index(index).unwrap();
            let is_list = member.name_raw().ends_with(b"/Unreadable messages.txt");
            member.read_to_string(if is_list { &mut list } else { &mut all }).unwrap();
        }
        assert!(
            all.contains("Subject: before") && all.contains("Subject: after") && !all.contains("damaged")
        );
        assert!(list.ends_with(&format!("\n\n{FROM_LINE_TIME}\tWork\t\tdamaged\n")), "{list}");
    }
}

#[tokio::test]
async fn the_form_names_what_it_refuses_and_answers_after_a_long_upload() {
    let cluster = Cluster::up().await;
    let (web, ann) = (Web::sign_up(&cluster, "ann").await, Api::existing(&cluster, "ann"));
    let (zip, mbox) = ([&b"PK\x03\x04"[..], &vec![0; 20 << 20]].concat(), entry("a", ""));
    send(&web, "", &[]).await.assert_refused(400, "Choose a file");
    send(&web, "../a", &[("a.mbox", mbox.as_bytes())]).await.assert_refused(400, "'..'");
    let page = send(&web, "Old", &[("<b>.zip", &zip), ("a.mbox", mbox.as_bytes())]).await.success();
    assert!(page.text("#outcome li").starts_with("<b>.zip: It is a zip archive; unpack it"));
    assert_eq!(overview(&ann).await, ["Old: a ()"]);

    cluster.admin(&["user", "quota", "ann", "1KB"]).await.success();
    let many: String = (0..200).map(|number| entry(&number.to_string(), "")).collect();
    send(&web, "", &[("Inbox", many.as_bytes()), ("b.zip", &zip)]).await.assert_refused(507, "of your 1 KB");
}

#[tokio::test]
#[ignore = "needs Chromium"]
async fn files_and_folders_are_chosen_or_dropped_and_the_page_follows_their_import() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let browser = Chromium::start(&cluster).await;
    browser.sign_in("ann", PASSWORD).await;
    browser.open("/mail/import").await;
    browser.screenshot("mail-import").await;
    let folder = source(&[
        ("Maildir/.L&APg-bende/cur/1400000000.a:2,S", "Subject: chosen\n"),
        ("Maildir/backup.pst", "!BDN"),
        ("Family/a \"b\".eml", "Subject: dropped\n"),
        ("Sent Items.mbox", &entry("sent", "")),
    ]);
    let path = |name: &str| folder.path().join(name).to_str().unwrap().to_owned();

    let chooser = browser.client.find(Locator::Css("[webkitdirectory]")).await.unwrap();
    chooser.send_keys(&path("Maildir")).await.unwrap();
    browser.see("#chosen", "Maildir (2 files)").await;
    browser.click("#import .primary", "Import").await;
    browser.see("#outcome", "Imported 1 message").await;
    browser.see("#outcome li", "Maildir/backup.pst: It is an Outlook data file").await;
    browser.see(".side-nav", "Løbende").await;
    browser.screenshot("mail-import-done").await;

    let data =
        json!({ "items": [], "files": [path("Family"), path("Sent Items.mbox")], "dragOperationsMask": 1 });
    for step in ["dragEnter", "dragOver", "drop"] {
        browser
            .devtools("Input.dispatchDragEvent", json!({ "type": step, "x": 400, "y": 300, "data": data }))
            .await;
    }
    browser.see("#chosen", "2 files").await;
    cluster.process("up").signal(rustix::process::Signal::STOP);
    browser.click("#import .primary", "Import").await;
    browser.see("#importing progress", "").await;
    browser.screenshot("mail-import-busy").await;
    cluster.process("up").signal(rustix::process::Signal::CONT);
    browser.see("#outcome", "Imported 2 messages").await;
    assert_eq!(overview(&ann).await, ["Family: dropped ()", "Løbende: chosen (read)", "Sent: sent ()"]);
    assert_eq!(find(&ann, "dropped").await.received, "2020-09-13T12:26:40Z");

    browser.click("a[download]", "mbox").await;
    assert!(browser.downloaded("ann-mbox.zip").await.starts_with(b"PK"));
    assert_eq!(browser.faults().await, [""; 0]);
}
