//! Lists of mail, folders, undo, the search page and waiting for news, without a script.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use futures_util::FutureExt;
use futures_util::future::select_all;
use jiff::tz::{TimeZone, offset};
use reqwest::{Method, RequestBuilder};

use crate::harness::{Cluster, Page, Smtp, Web, awkward_names};

pub const ANN: &str = "ann@penncloud.com";

pub async fn ann() -> (Cluster, Web, Smtp) {
    let cluster = Cluster::up().await;
    let (web, smtp) = (Web::sign_up(&cluster, "ann").await, Smtp::incoming(&cluster).await);
    (cluster, web, smtp)
}

pub async fn deliver(smtp: &mut Smtp, subjects: impl IntoIterator<Item = impl std::fmt::Display>) {
    for subject in subjects {
        smtp.send("", &[ANN], format!("From: Bo Berg <bo@x.test>\r\nSubject: {subject}\r\n\r\nHello\r\n"))
            .await;
    }
}

async fn open(web: &Web, mailbox: &str) -> Page {
    web.get(&format!("/mail/box/{mailbox}")).await.success()
}

pub async fn subjects(web: &Web, mailbox: &str) -> Vec<String> {
    open(web, mailbox).await.texts(".subject")
}

/// Ticks the rows with these subjects, and presses a button.
async fn act(web: &Web, list: &Page, ticked: &[&str], button: (&str, &str)) -> Page {
    let (subjects, ids) = (list.texts(".subject"), list.attributes(".messages input", "value"));
    let row = |subject: &&str| subjects.iter().position(|listed| listed == subject).unwrap();
    let fields: Vec<_> =
        ticked.iter().map(|subject| ("ids", ids[row(subject)].as_str())).chain([button]).collect();
    web.submit_form(list, "form.mailbox", &fields).await
}

async fn file(web: &Web, subject: &str, to: &str) -> Page {
    act(web, &open(web, "Inbox").await, &[subject], ("to", to)).await.success()
}

async fn act_on_all(web: &Web, list: &Page, button: (&str, &str)) -> Page {
    web.submit_form(list, "form.mailbox", &[("all", &list.attribute("[name=all]", "value")), button]).await
}

async fn new_folder(web: &Web, parent: &str, name: &str) -> Page {
    web.submit("/mail/folders/edit", &[("parent", parent), ("name", name)]).await
}

#[tokio::test]
async fn a_conversation_is_one_row_and_is_filed_and_starred_as_one() {
    let (cluster, web, mut smtp) = ann().await;
    let first = "From: \"Berg, Bo\" <bo@x.test>\r\nMessage-ID: <1@x>\r\nSubject: Trip\r\n\
        Content-Type: application/pdf; name=map.pdf\r\n\r\nmap\r\n";
    smtp.send("", &[ANN], first).await;
    let own = format!(
        "From: {ANN}\r\nTo: bo@x.test\r\nMessage-ID: <2@x>\r\nReferences: <1@x>\r\nSubject: Re: Trip\r\n\r\nYes"
    );
    assert_eq!(cluster.node(1).await.put("ann#Sent/own#EMAIL", own.as_bytes()).await, "+OK");
    assert_eq!(open(&web, "Sent").await.text(".who"), "To: bo@x.test");
    deliver(&mut smtp, ["Other"]).await;
    let last = "From: Cy Dahl <cy@x.test>\r\nReferences: <1@x> <2@x>\r\nSubject: Re: Trip\r\n\r\nMe too\r\n";
    smtp.send("", &[ANN], last).await;

    let inbox = web.get("/mail").await;
    assert_eq!(inbox.text("title"), "(3) Inbox · PennCloud");
    assert_eq!(inbox.texts(".subject"), ["Re: Trip", "Other"]);
    assert_eq!([inbox.text(".people"), inbox.text(".preview")], ["Bo, me, Cy 3 messages", "Me too"]);
    assert_eq!(inbox.texts("li:has([title='Has attachments']) .subject"), ["Re: Trip"]);

    act(&web, &inbox, &["Re: Trip"], ("action", "star")).await.success();
    act(&web, &open(&web, "Sent").await, &["Re: Trip"], ("action", "star")).await.success();
    assert_eq!(web.get("/mail/starred").await.texts(".home"), ["Inbox", "Sent"]);
    let unstarred = act(&web, &inbox, &["Re: Trip"], ("action", "unstar")).await;
    assert!(!unstarred.has(".starred") && web.get("/mail/starred").await.has(".empty"));
    assert!(web.press(&unstarred, "Undo", &[]).await.has(".starred"));

    let archived = file(&web, "Re: Trip", "Archive").await;
    assert_eq!(archived.text(".toast p"), "2 messages moved to Archive.");
    assert_eq!([archived.texts(".subject"), subjects(&web, "Sent").await], [["Other"], ["Re: Trip"]]);

    let archive = open(&web, "Archive").await;
    let conversation = web.get(&archive.attribute(".message-link", "href")).await;
    let ids = archive.attribute(".messages input", "value");
    let fields: Vec<_> = ids.split(',').map(|id| ("ids", id)).chain([("to", "Trash")]).collect();
    let deleted = web.submit_form(&conversation, "form[action='/mail/act']", &fields).await;
    assert!(deleted.has(".empty"));
    assert_eq!(web.press(&deleted, "Undo", &[]).await.text(".thread-count"), "3 messages");
}

#[tokio::test]
async fn the_copies_of_a_labelled_message_are_one_result() {
    let (_cluster, web, _) = ann().await;
    let entry = |subject: &str, labels: &str| {
        format!(
            "From 1@xxx Fri May 23 16:35:53 +0000 2025\nX-Gmail-Labels: {labels}\nSubject: {subject}\n\nplan\n\n"
        )
    };
    let takeout = entry("Trip", "Work,Inbox,Starred,Unread,Home") + &entry("Other", "Home");
    web.submit_files("/mail/import", &[("to", "")], &[("file", "takeout.mbox", takeout.as_bytes())])
        .await
        .success();
    assert_eq!(web.get("/mail/starred").await.texts(".home"), ["Inbox"]);
    assert_eq!(web.get("/search?q=trip+in:work").await.texts(".home"), ["Work"]);
    let found = web.get("/search?q=plan").await;
    assert_eq!(found.texts(".subject").len(), 2);

    act(&web, &found, &["Trip"], ("action", "read")).await.success();
    assert!(!open(&web, "Work").await.has(".messages .unread"));
    act(&web, &found, &["Trip"], ("to", "Archive")).await.success();
    for (mailbox, count) in [("Inbox", 0), ("Archive", 1), ("Work", 1)] {
        assert_eq!(subjects(&web, mailbox).await.len(), count, "{mailbox}");
    }
    let deleted = act(&web, &found, &["Trip"], ("to", "Trash")).await;
    assert_eq!(deleted.texts(".subject"), ["Other"]);
    web.press(&deleted, "Undo", &[]).await.success();
    assert_eq!(subjects(&web, "Work").await, ["Trip"]);
}

#[tokio::test]
async fn undo_puts_each_result_of_a_search_back_where_it_was() {
    let (_cluster, web, mut smtp) = ann().await;
    deliver(&mut smtp, ["plan a", "plan b", "plan c", "plan d"]).await;
    new_folder(&web, "", "Work").await.success();
    new_folder(&web, "", "Brief").await.success();
    for (subject, to) in [("plan a", "Archive"), ("plan b", "Work"), ("plan d", "Brief")] {
        file(&web, subject, to).await;
    }
    let found = web.get("/search?q=plan").await;
    assert_eq!(found.texts(".home"), ["Brief", "Inbox", "Work", "Archive"]);
    act(&web, &found, &["plan a"], ("action", "read")).await.success();
    let read = act(&web, &found, &["plan a", "plan b"], ("action", "read")).await;
    assert_eq!(web.press(&read, "Undo", &[]).await.texts(".unread .subject"), ["plan d", "plan c", "plan b"]);

    let junked = act(&web, &found, &["plan a", "plan b", "plan c", "plan d"], ("to", "Junk")).await;
    assert_eq!(
        [junked.text(".toast p"), junked.text(".empty h2")],
        ["4 messages moved to Junk.", "No mail matches"]
    );
    web.submit("/mail/folders/edit?path=Work", &[("name", "Job")]).await.success();
    web.submit("/mail/folders/delete?path=Brief", &[]).await.success();
    let undone = web.press(&junked, "Undo", &[]).await;
    assert_eq!(undone.texts(".home"), ["Inbox", "Job", "Archive"]);
    assert!(undone.text(".toast p").starts_with("1 message could not go back"));
    assert_eq!(subjects(&web, "Junk").await, ["plan d"]);

    act(&web, &found, &["plan a"], ("to", "Drafts")).await.assert_refused(400, "Drafts holds only");
    act(&web, &found, &["plan a"], ("to", "Nowhere")).await.assert_refused(409, "folder is gone");
    let csrf = web.csrf().await;
    for steps in ["", "x.1", "1.ffffffffffffffff.1", "purge.1"] {
        let request = web.request(Method::POST, "/mail/undo").form(&[("csrf", &*csrf), ("steps", steps)]);
        Page::of(request).await.assert_refused(400, "malformed");
    }
}

#[tokio::test]
async fn a_whole_folder_is_marked_deleted_restored_and_emptied() {
    let (_cluster, web, mut smtp) = ann().await;
    deliver(&mut smtp, 1..=510).await;
    let inbox = web.get("/mail").await;
    assert_eq!(inbox.text(".whole-folder"), "Select all 510 messages in Inbox");
    deliver(&mut smtp, ["unseen"]).await;
    assert!(
        act_on_all(&web, &inbox, ("action", "read"))
            .await
            .text("main")
            .contains("510 messages marked as read.")
    );
    let deleted = act_on_all(&web, &inbox, ("to", "Trash")).await;
    assert_eq!(web.get("/mail").await.texts(".unread .subject"), ["unseen"]);
    assert_eq!(open(&web, "Trash").await.text(".pager span"), "1–50 of 510");
    assert_eq!(web.press(&deleted, "Undo", &[]).await.text(".pager span"), "1–50 of 511");

    act_on_all(&web, &inbox, ("to", "Junk")).await.success();
    let question = act_on_all(&web, &open(&web, "Junk").await, ("action", "purge")).await;
    assert!(question.text(".dialog p").starts_with("510 messages will be deleted forever."));
    deliver(&mut smtp, ["late"]).await;
    file(&web, "late", "Junk").await;
    assert_eq!(web.press(&question, "Delete forever", &[]).await.texts(".subject"), ["late"]);
    assert!(web.submit(&open(&web, "Junk").await.link("Empty Junk"), &[]).await.has(".empty"));
    let fields = [("csrf", web.csrf().await), ("version", u64::MAX.to_string())];
    let request = web.request(Method::POST, "/mail/folders/empty?path=Inbox").form(&fields);
    Page::of(request).await.assert_refused(400, "in the trash");
    assert_eq!(subjects(&web, "Inbox").await, ["unseen"]);
}

#[tokio::test]
async fn folders_are_nested_renamed_moved_and_deleted_without_losing_mail() {
    let (cluster, web, mut smtp) = ann().await;
    deliver(&mut smtp, ["a", "b", "c"]).await;
    for (parent, name) in [("", "Work"), ("Work", "2026"), ("", "Home"), ("", "Workshop")] {
        assert_eq!(
            new_folder(&web, parent, name).await.text("h1"),
            format!("{parent}/{name}").trim_matches('/')
        );
    }
    for (name, status, words) in
        [("Work", 409, "already"), ("inbox", 409, "already"), (" ", 400, "empty"), ("a/b", 400, "'/'")]
    {
        let refused = new_folder(&web, "", name).await;
        refused.assert_refused(status, words);
        assert_eq!(refused.attribute("[name=name]", "value"), name);
    }
    file(&web, "a", "Work").await;
    file(&web, "c", "Workshop").await;
    assert_eq!(file(&web, "b", "Work/2026").await.text(".side-nav .depth-1"), "2026 1 unread");

    let edit = open(&web, "Work").await.link("Rename or move");
    web.submit(&edit, &[("name", "x"), ("parent", "Work/2026")]).await.assert_refused(400, "into itself");
    let moved = web.submit(&edit, &[("name", "Job"), ("parent", "Home")]).await;
    assert_eq!([moved.text("h1"), moved.text(".side-nav .depth-2")], ["Home/Job", "2026 1 unread"]);

    let refusal = cluster.node(1).await.ask("DEL ann#Home#EMAIL#exclusive=1").await;
    assert!(refusal.contains("still has mail"), "{refusal}");
    let question = web.get(&open(&web, "Home").await.link("Delete the folder")).await;
    assert_eq!(
        question.text(".dialog p"),
        "2 messages will be moved to Trash. The 2 folders inside it will go too."
    );
    assert!(!web.press(&question, "Delete the folder", &[]).await.has(".side-nav [title^=Home]"));
    assert_eq!(subjects(&web, "Trash").await, ["b", "a"]);
    assert_eq!(subjects(&web, "Workshop").await, ["c"]);
    let request =
        web.request(Method::POST, "/mail/folders/delete?path=Inbox").form(&[("csrf", web.csrf().await)]);
    Page::of(request).await.assert_refused(400, "standard folder");

    for name in awkward_names() {
        let made = new_folder(&web, "", &name).await.success();
        assert_eq!(made.texts("h1"), [name.trim()]);
        assert_eq!(
            web.submit(&made.link("Delete the folder"), &[]).await.texts(".toast p"),
            [format!("Deleted {}.", name.trim())]
        );
    }
}

#[tokio::test]
async fn one_box_finds_mail_and_files_and_explains_a_bad_query() {
    let (_cluster, web, mut smtp) = ann().await;
    deliver(&mut smtp, (1..=51).map(|number| format!("Tax {number}"))).await;
    for name in (1..=7).map(|number| format!("tax {number}.txt")).chain(["💫".into()]) {
        web.upload(&name, b"x").await;
    }
    for url in ["/mail", "/drive"] {
        assert_eq!(web.get(url).await.attribute("[role=search]", "action"), "/search");
    }
    let found = web.get("/search?q=tax").await;
    assert_eq!((found.texts(".found-files li").len(), found.text(".pager span")), (6, "1–50 of many".into()));
    assert_eq!(web.get(&found.link("More files")).await.names().len(), 7);
    assert_eq!(web.get(&found.attribute("[rel=next]", "href")).await.texts(".subject"), ["Tax 1"]);
    assert_eq!(web.get("/search?q=tax&page=4000000000").await.text(".subject"), "Tax 51");
    assert_eq!(
        web.get("/search?q=%22tax+3%22").await.texts(".subject, .found-files bdi"),
        ["tax 3.txt", "Tax 3"]
    );
    assert_eq!(web.get("/search?q=subject:tax+3").await.texts(".subject, .found-files bdi"), ["Tax 3"]);
    assert_eq!(web.get("/search?q=💫").await.texts(".found-files bdi"), ["💫"]);
    assert!(web.get("/search").await.success().text(".empty .tips").contains("has:attachment"));

    for (typed, words) in
        [("is:<new>", "takes unread"), ("before:soon", "a date as"), ("in:nowhere", "No folder")]
    {
        let refused = web.get(&format!("/search?q={typed}")).await;
        assert!(
            refused.status == 400 && refused.text("[role=search] [role=alert]").contains(words),
            "{typed}"
        );
        assert_eq!(refused.attribute("[name=q]", "value"), typed);
    }
    web.get(&format!("/search?q={}", "x".repeat(3000))).await.assert_refused(400, "at most");
}

fn with_cookie(web: &Web, url: &str, name: &str, value: &str) -> RequestBuilder {
    let cookies = format!("{}; {name}={}", web.cookies(), URL_SAFE_NO_PAD.encode(value));
    web.request(Method::GET, url).header("cookie", cookies)
}

#[tokio::test]
async fn a_searched_day_begins_in_the_readers_zone() {
    let (_cluster, web, mut smtp) = ann().await;
    let today = jiff::Timestamp::now().to_zoned_datetime(TimeZone::fixed(offset(14))).date();
    deliver(&mut smtp, ["now"]).await;
    let url = format!("/search?q=after:{today}");
    // A day begins 26 hours later in the second than in the first.
    for (zone, is_found) in [("Pacific/Kiritimati", true), ("Etc/GMT+12", false)] {
        assert_eq!(
            Page::of(with_cookie(&web, &url, "penncloud_zone", zone)).await.success().has(".subject"),
            is_found
        );
    }
    Page::of(with_cookie(&web, &url, "penncloud_zone", "No/Where")).await.success();
}

#[tokio::test]
async fn a_live_update_leaves_the_notice_for_the_tab_that_acted() {
    let (_cluster, web, _smtp) = ann().await;
    let request = || with_cookie(&web, "/mail", "penncloud_notice", "check  Done.");
    assert_eq!(Page::of(request()).await.text(".toast"), "Done.");
    let background = Page::of(request().header("x-background", "1")).await;
    assert!(!background.has(".toast") && background.header("set-cookie").is_empty());
}

#[tokio::test]
async fn a_draft_is_marked_in_its_conversation_and_opens_for_editing() {
    let (cluster, web, mut smtp) = ann().await;
    smtp.send("", &[ANN], "Message-ID: <1@x>\r\nSubject: Trip\r\n\r\n").await;
    let draft = b"To: bo@x.test\r\nIn-Reply-To: <1@x>\r\nSubject: Re: Trip\r\n\r\nMaybe";
    assert_eq!(cluster.node(1).await.put("ann#Drafts/d#EMAIL", draft).await, "+OK");
    let id = open(&web, "Drafts").await.attribute(".messages input", "value");
    cluster.master().await.expect(&format!("FLAG ann#[{id}]#add=16"), "+OK").await;
    assert_eq!(web.get("/mail").await.texts("li:has(.draft-mark) .subject"), ["Trip"]);
    let drafts = open(&web, "Drafts").await;
    assert_eq!(drafts.attribute(".message-link", "href"), format!("/mail/compose?draft={id}"));
    assert_eq!(drafts.text(".side-nav [aria-current]"), "Drafts 1 saved");
}

async fn news(web: &Web, since: &str) -> Page {
    Page::of(
        web.request(Method::GET, &format!("/mail/events?since={since}")).header("accept", "application/json"),
    )
    .await
}

/// One more request than a user may have waiting. Once it is refused, the others are known to wait.
pub async fn waiting(web: &Web) -> Vec<impl Future<Output = Page> + Unpin> {
    let since = web.get("/mail").await.attribute("#mail-version", "value");
    let ask = |_| {
        let (web, since) = (web.clone(), since.clone());
        tokio::spawn(async move {
            loop {
                let answer = news(&web, &since).await;
                if !answer.source().contains(&format!("\"{since}\"")) {
                    return answer;
                }
            }
        })
        .map(Result::unwrap)
    };
    let (first, _, others) = select_all((0..17).map(ask)).await;
    assert_eq!(first.status, 429);
    others
}

#[tokio::test]
async fn waiting_for_news_is_bounded_and_tells_nothing_after_the_session() {
    let (_cluster, web, mut smtp) = ann().await;
    let requests = waiting(&web).await;
    deliver(&mut smtp, ["one"]).await;
    for request in requests {
        assert_eq!(request.await.json(200)["unread"], 1);
    }

    let requests = waiting(&web).await;
    web.press(&web.get("/mail").await, "Sign out", &[]).await.success();
    deliver(&mut smtp, ["two"]).await;
    for request in requests {
        assert_eq!(request.await.status, 401);
    }
}

#[tokio::test]
async fn a_stopping_server_answers_those_who_wait() {
    let (mut cluster, web, smtp) = ann().await;
    drop(smtp);
    let since = web.get("/mail").await.attribute("#mail-version", "value");
    let url = format!("/mail/events?since={since}");
    let requests = (0..17).map(|_| tokio::spawn(web.request(Method::GET, &url).send()));
    let (refused, _, requests) = select_all(requests).await;
    assert_eq!(refused.unwrap().unwrap().status(), 429);
    let log = cluster.stop("up").await;
    assert!(!log.contains("did not finish in time"), "{log}");
    for request in requests {
        // One that had not yet read the version is told that the master has gone.
        assert!([200, 503].contains(&request.await.unwrap().unwrap().status().as_u16()));
    }
}
