//! Files from the computer and from the drive, attached or as links.

use super::{Form, SAVE, SEND, ann_and_bob, attached, ids, linked, newest};
use crate::drive::fill;
use crate::harness::{Api, each, noise};

pub const TOO_LARGE: usize = (18 << 20) + 1;

#[tokio::test]
async fn files_are_picked_from_the_drives_folders_and_by_search() {
    let (cluster, ann, bob) = ann_and_bob().await;
    fill(&ann, &["Work/", "Work/plan #1.txt", "other.txt"]).await;
    let film = noise(1, TOO_LARGE);
    ann.upload("Work/film.mp4", &film).await;
    let form = Form::open(&ann, "").await.with(&[("to", "bob"), ("text", "Look.\n\n-- \nAnn")]);
    let top = form.post("/mail/compose/drive", &[]).await.success();
    assert_eq!(top.texts(".offered bdi"), ["Work", "other.txt"]);
    let work = ann.get(&top.link("Work")).await;
    assert_eq!(work.texts(".offered label:has(.badge) bdi"), ["film.mp4"]);
    let found = ann.get(&format!("{}&q=plan", top.url)).await;
    assert_eq!(found.attributes(".offered input", "value"), ["Work/plan #1.txt"]);

    let page =
        ann.submit_form(&work, "#choice", &[("drive", "Work/plan #1.txt"), ("drive", "Work/film.mp4")]).await;
    assert_eq!(page.texts("#attached bdi"), ["plan #1.txt", "film.mp4"]);
    assert_eq!(page.text(".linked small"), "18 MB · goes as a link");
    assert!(
        !ann.get("/drive/shared").await.source().contains("film.mp4"),
        "nothing is shared before sending"
    );
    Form::on(&ann, &page).send().await;
    let got = newest(&bob, "Inbox").await;
    assert_eq!(attached(&bob, &got).await, [("plan #1.txt".into(), ann.download("Work/plan #1.txt").await)]);
    let text = got["text"].as_str().unwrap();
    assert!(text.starts_with("Look.\n\nfilm.mp4 (18 MB)\nhttp") && text.ends_with("\n\n-- \nAnn"), "{text}");
    assert!(linked(&cluster, &got).await == [film]);
}

#[tokio::test]
async fn an_upload_that_is_too_large_goes_as_a_link_once_the_writer_has_seen_that() {
    let (cluster, ann, bob) = ann_and_bob().await;
    fill(&ann, &["Mail attachments/", "Mail attachments/film.mp4"]).await;
    let film = noise(2, TOO_LARGE);
    let form = Form::open(&ann, "").await.with(&[("to", "bob")]);
    let page = form.post(SEND, &[("film.mp4", &film), ("a.txt", b"a")]).await;
    page.assert_refused(413, "Press Send again");
    assert!(ids(&bob, "Inbox").await.is_empty());
    assert_eq!(ann.list("Mail attachments").await.len(), 2);
    Form::on(&ann, &page).send().await;
    let got = newest(&bob, "Inbox").await;
    assert_eq!(each(&got["attachments"], "name"), ["a.txt"]);
    assert!(linked(&cluster, &got).await == [film]);
}

#[tokio::test]
async fn five_hundred_files_are_saved_sent_and_forwarded() {
    let (cluster, ann, bob) = ann_and_bob().await;
    let names: Vec<_> = (0..=500).map(|number| format!("file {number}.txt")).collect();
    let files: Vec<_> = names.iter().map(|name| (&name[..], name.as_bytes())).collect();
    let page = Form::open(&ann, "").await.with(&[("to", "ann")]).post(SAVE, &files).await;
    assert_eq!(page.text(".toast p"), "“file 500.txt” is not attached. A message takes at most 500 files.");
    Form::on(&ann, &page).send().await;

    let own = Api::existing(&cluster, "ann");
    let id = ids(&own, "Inbox").await.remove(0);
    let forward = Form::open(&ann, &format!("forward={id}")).await.with(&[("to", "bob")]).save(&[]).await;
    own.delete(&format!("mail/messages/{id}?forever=true")).await.success();
    forward.send().await;
    let got = newest(&bob, "Inbox").await;
    assert_eq!(each(&got["attachments"], "name"), names[..500]);
    let last = each(&got["attachments"], "url").remove(499);
    assert_eq!(bob.get(last.trim_start_matches("/api/v1/")).await.source(), "file 499.txt");
}
