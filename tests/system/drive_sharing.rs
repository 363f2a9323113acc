//! Shares and links through the pages: what each lets a guest do, and what it does not.

use jiff::{SignedDuration, Timestamp};
use reqwest::{Method, StatusCode};

use crate::drive::{act_on, ada, fill, walk};
use crate::harness::{Cluster, Page, Web, drive_url, eventually, noise};

const NOTHING: [&str; 0] = [];

pub async fn share(web: &Web, path: &str, who: &str, right: &str) -> Page {
    let dialog = web.get(&drive_url("share", path)).await;
    web.submit_form(&dialog, "#invite", &[("who", who), ("right", right)]).await
}

async fn try_link(web: &Web, path: &str, options: &[(&str, &str)]) -> Page {
    web.submit_form(&web.get(&drive_url("share", path)).await, "#new-link", options).await
}

/// The address that the dialog offers to copy.
pub async fn new_link(web: &Web, path: &str, options: &[(&str, &str)]) -> String {
    try_link(web, path, options).await.attribute("li:has([autofocus]) .address", "value")
}

/// Ada's drive has a folder `plans` to share, and `secret` beside it.
async fn ada_and_bob() -> (Cluster, Web, Web) {
    let (cluster, ada) = ada().await;
    fill(&ada, &["plans/", "plans/inner/", "plans/inner/map", "plans/note.txt", "secret"]).await;
    let bob = Web::sign_up(&cluster, "bob").await;
    (cluster, ada, bob)
}

async fn first_share(guest: &Web) -> Page {
    guest.get(&guest.get("/shared").await.attribute(".entry", "href")).await.success()
}

/// What comes before the verb in the address of a share's or a link's first page.
fn base_of(folder: &Page) -> String {
    folder.url.path().strip_suffix("/files").unwrap().to_owned()
}

/// Sends a form that no page has offered.
async fn post(web: &Web, url: &str, fields: &[(&str, &str)]) -> Page {
    let csrf = web.csrf().await;
    Page::of(web.request(Method::POST, url).form(&[&[("csrf", csrf.as_str())], fields].concat())).await
}

async fn put(web: &Web, url: &str, content: impl Into<reqwest::Body>) -> Page {
    Page::of(web.request(Method::PUT, url).header("x-csrf-token", web.csrf().await).body(content)).await
}

async fn assert_read_only(guest: &Web, base: &str) {
    let folder = guest.get(&format!("{base}/files")).await.success();
    assert!(!folder.has("[data-upload], .new-folder, [data-rename], [data-move], [data-delete]"));
    for refused in [
        put(guest, &format!("{base}/upload/note.txt"), "changed").await,
        post(guest, &format!("{base}/new-folder"), &[("name", "x")]).await,
        post(guest, &format!("{base}/rename/note.txt"), &[("name", "x")]).await,
        post(guest, &format!("{base}/move?drive=own&to=/"), &[("item", "note.txt")]).await,
        post(guest, &format!("{base}/delete"), &[("item", "note.txt"), ("confirmed", "true")]).await,
        post(guest, &format!("{base}/restore-version/note.txt?id=1"), &[]).await,
        guest.get(&format!("{base}/versions/note.txt")).await,
    ] {
        refused.assert_refused(403, "does not allow that");
    }
    assert_eq!(guest.get(&format!("{base}/download/note.txt")).await.source(), "plans/note.txt");
    assert_eq!(guest.list("").await, NOTHING);
}

#[tokio::test]
async fn a_share_is_given_changed_and_revoked() {
    let (_cluster, ada, bob) = ada_and_bob().await;
    assert!(bob.get("/shared").await.has(".empty") && ada.get("/drive/shared").await.has(".empty"));
    let dialog = share(&ada, "plans", " Bob@penncloud.com ", "read").await;
    assert_eq!(dialog.texts(".holder"), ["bob"]);
    assert_eq!(ada.get("/drive").await.texts(".entry:has(.shared-mark) bdi"), ["plans"]);
    assert_eq!(ada.get("/drive/share/plans/inner").await.text(".inherited p"), "bobThrough plans");
    assert_eq!(bob.get("/shared").await.text("td.detail"), "ada · Can view");
    let folder = first_share(&bob).await;
    assert_eq!(folder.names(), ["inner", "note.txt"]);
    let base = base_of(&folder);
    assert_read_only(&bob, &base).await;

    ada.press(&dialog, "Save", &[("right", "write")]).await.success();
    bob.submit_files(&format!("{base}/upload"), &[], &[("file", "note.txt", b"by bob")]).await.success();
    assert_eq!(ada.download("plans/note.txt").await, b"by bob");
    bob.press(&bob.get(&format!("{base}/versions/note.txt")).await, "Restore", &[]).await.success();
    assert_eq!(ada.download("plans/note.txt").await, b"plans/note.txt");
    let question = act_on(&bob, &first_share(&bob).await, &["inner"], "Delete").await;
    assert!(question.text("main").contains("Only ada can restore"));
    let deleted = bob.press(&question, "Delete", &[]).await;
    assert_eq!((deleted.names(), deleted.has(".undo-button")), (vec!["note.txt".into()], false));
    assert_eq!(ada.get("/drive/trash").await.names(), ["inner"]);

    assert!(!ada.press(&dialog, "Stop sharing with bob", &[]).await.has(".holder"));
    ada.press(&dialog, "Save", &[("right", "write")]).await.assert_refused(409, "changed meanwhile");
    bob.get(&format!("{base}/download/note.txt")).await.assert_refused(404, "nothing here");
    assert!(bob.get("/shared").await.has(".empty") && !ada.get("/drive").await.has(".shared-mark"));
}

#[tokio::test]
async fn a_group_is_shared_with_and_a_mistake_is_explained() {
    let (cluster, ada, bob) = ada_and_bob().await;
    let carol = Web::sign_up(&cluster, "carol").await;
    let mut master = cluster.master().await;
    master.fields("GROUP Family#add=bob").await;
    master.fields("GROUP carol#add=bob").await;
    share(&ada, "plans", "family", "read").await.success();
    share(&ada, "secret", "carol (group)", "read").await.success();
    new_link(&ada, "plans", &[]).await;
    assert_eq!(bob.get("/shared").await.names(), ["plans", "secret"]);
    assert_eq!(carol.get("/shared").await.names(), NOTHING);
    assert_eq!(
        ada.get("/drive/shared").await.texts("td.detail"),
        ["Family (group), 1 link", "carol (group)"]
    );

    for who in ["nobody", "bob@example.com", "<b>"] {
        let refused = share(&ada, "plans", who, "write").await;
        refused.assert_refused(404, &format!("No user or group here is called “{who}”"));
        assert_eq!(refused.attribute("[name=who]", "value"), who);
    }
    share(&ada, "plans", "ada", "read").await.assert_refused(400, "yours already");
    try_link(&ada, "plans", &[("right", "write")]).await.assert_refused(400, "for reading or for dropping");
    try_link(&ada, "secret", &[("right", "drop")]).await.assert_refused(400, "only into a folder");
    try_link(&ada, "plans", &[("expires", "2001-02-03")]).await.assert_refused(400, "has passed");
    try_link(&ada, "plans", &[("expires", "24.12.2099")]).await.assert_refused(400, "like 2031-12-24");
    let dated = try_link(&ada, "secret", &[("expires", "2099-12-24")]).await;
    assert_eq!(dated.text(".links small"), "Can view · Until 24 Dec 2099, 23:59 UTC");

    master.fields("GROUP Family#remove=bob").await;
    assert_eq!(bob.get("/shared").await.names(), ["secret"]);
}

#[tokio::test]
async fn files_are_copied_and_moved_between_ones_own_drive_and_a_share() {
    let (_cluster, ada, bob) = ada_and_bob().await;
    share(&ada, "plans", "bob", "read").await.success();
    let picker = bob.get(&bob.get("/shared").await.link("Copy")).await;
    assert!(!picker.has(".tabs"));
    assert_eq!(walk(&bob, picker, &["Copy here"]).await.text(".toast"), "Copied “plans” to “My Drive”.");
    assert_eq!(bob.download("plans/inner/map").await, b"plans/inner/map");

    share(&ada, "plans", "bob", "write").await.success();
    assert_eq!(bob.get(&bob.get("/shared").await.link("Copy")).await.text(".picker h2"), "My Drive");
    fill(&bob, &["gift"]).await;
    let way = ["Shared with me", "plans", "inner", "Move here"];
    assert_eq!(walk(&bob, bob.get("/drive/move/gift").await, &way).await.names(), ["plans"]);
    assert_eq!(ada.download("plans/inner/gift").await, b"gift");
    let picker = act_on(&bob, &first_share(&bob).await, &["note.txt"], "Move").await;
    assert_eq!(walk(&bob, picker, &["My Drive", "Move here"]).await.names(), ["inner"]);
    assert_eq!(bob.download("note.txt").await, b"plans/note.txt");
}

#[tokio::test]
async fn no_path_or_id_leads_out_of_a_share_or_a_link() {
    let (cluster, ada, bob) = ada_and_bob().await;
    ada.upload("secret", b"newer").await;
    let version = ada.get("/drive/versions/secret").await.attribute("[href^='/drive/version/']", "href");
    let (_, version) = version.split_once('?').unwrap();
    share(&ada, "plans", "bob", "write").await.success();
    let shared = base_of(&first_share(&bob).await);
    let linked = base_of(&bob.get(&new_link(&ada, "plans", &[]).await).await);
    for base in [&shared, &linked] {
        bob.get(&format!("{base}/download/..%2Fsecret")).await.assert_refused(400, "cannot be '.' or '..'");
        bob.get(&format!("{base}/download/%2Fsecret")).await.assert_refused(404, "nothing here");
        for item in ["../secret", "%2E%2E%2Fsecret"] {
            let copied = post(&bob, &format!("{base}/copy?drive=own&to=/"), &[("item", item)]).await;
            copied.assert_refused(400, "cannot be '.' or '..'");
        }
        assert!(bob.get(&format!("{base}/version/note.txt?{version}")).await.status.is_client_error());
        assert_eq!(bob.get(&format!("{base}/share/note.txt")).await.status, 404);
    }
    let upward = post(&bob, &format!("{shared}/move?to=/.."), &[("item", "note.txt")]).await;
    assert_eq!(upward.status, 400);
    let itself = [("item", ""), ("confirmed", "true")];
    post(&bob, &format!("{shared}/delete"), &itself).await.assert_refused(403, "does not allow that");

    let carol = Web::sign_up(&cluster, "carol").await;
    share(&ada, "secret", "carol", "read").await.success();
    let secret = carol.get("/shared").await.link("Download");
    assert_eq!(carol.get(&secret).await.source(), "newer");
    // The first ids are those of a drive's root and of its trash.
    for url in [&secret, "/shared/ada/1/files", "/shared/ada/2/files", "/shared/ada/x/files"] {
        bob.get(url).await.assert_refused(404, "nothing here");
    }
    fill(&bob, &["mine"]).await;
    post(&bob, "/drive/copy?drive=ada/1&to=/", &[("item", "mine")]).await.assert_refused(404, "nothing here");
    carol.get(&format!("{shared}/files")).await.assert_refused(404, "nothing here");
    carol.get("/shared/nobody/1/files").await.assert_refused(404, "nothing here");
    assert_eq!(ada.list("").await, ["plans", "secret"]);
}

#[tokio::test]
async fn a_link_opens_a_folder_or_a_file_for_reading() {
    let (cluster, ada, bob) = ada_and_bob().await;
    let (stranger, link) = (Web::new(&cluster), new_link(&ada, "plans", &[]).await);
    let folder = stranger.get(&link).await;
    assert_eq!(
        (folder.text("h1"), folder.names()),
        ("plans".into(), vec!["inner".into(), "note.txt".into()])
    );
    assert_eq!(folder.header("referrer-policy"), "no-referrer");
    assert!(!folder.has(".sidebar, [role=search], [formaction*=copy]"));
    let inner = stranger.get(&folder.link("inner")).await;
    assert_eq!(inner.texts(".crumb"), ["plans"]);
    assert_eq!(stranger.get(&inner.link("Download")).await.source(), "plans/inner/map");

    assert_read_only(&bob, &base_of(&folder)).await;
    walk(&bob, act_on(&bob, &bob.get(&link).await, &["inner"], "Copy").await, &["Copy here"]).await.success();
    assert_eq!(bob.download("inner/map").await, b"plans/inner/map");

    let link = new_link(&ada, "plans/note.txt", &[]).await;
    let page = stranger.get(&link).await.success();
    assert!(!page.source().contains("inner"));
    assert_eq!(stranger.get(&format!("{link}/download")).await.source(), "plans/note.txt");
    assert_eq!(stranger.get(&format!("{link}/files")).await.url, page.url);
    stranger.get(&format!("{link}/download/inner/map")).await.assert_refused(404, "nothing here");
}

#[tokio::test]
async fn a_link_with_a_password_shows_nothing_until_it_is_given() {
    let (cluster, ada, _) = ada_and_bob().await;
    let options = [("password", "open sesame")];
    let (link, other) = (new_link(&ada, "plans", &options).await, new_link(&ada, "plans", &options).await);
    let stranger = Web::new(&cluster);
    let prompt = stranger.get(&format!("{link}/download/note.txt")).await;
    assert_eq!(prompt.text("h1"), "This link needs a password");
    assert!(!prompt.source().contains("plans") && !prompt.text("body").contains("ada"));
    stranger.press(&prompt, "Open", &[("password", "guess")]).await.assert_refused(403, "password is wrong");
    assert_eq!(stranger.press(&prompt, "Open", &options).await.source(), "plans/note.txt");
    assert_eq!(stranger.get(&link).await.names(), ["inner", "note.txt"]);
    assert!(stranger.get(&other).await.has("[type=password]"));
    let elsewhere = stranger.submit(&format!("{other}?next=/sign-in"), &options).await;
    assert_eq!(elsewhere.names(), ["inner", "note.txt"]);
}

/// All of an error page but the request's id, which is random.
fn impression(page: &Page) -> (StatusCode, String) {
    (page.status, page.source().replace(page.header("x-request-id"), ""))
}

#[tokio::test]
async fn expired_revoked_deleted_and_guessed_links_look_the_same() {
    let (cluster, ada, _) = ada_and_bob().await;
    let stranger = Web::new(&cluster);
    let expired = eventually("a link is made within its short life", async || {
        let soon = (Timestamp::now() + SignedDuration::from_secs(2)).to_string();
        try_link(&ada, "secret", &[("expires_at", &soon)]).await.attributes(".address", "value").pop()
    })
    .await;
    let (revoked, deleted) = (new_link(&ada, "plans", &[]).await, new_link(&ada, "plans/inner", &[]).await);
    let live = new_link(&ada, "plans/note.txt", &[]).await;
    for link in [&revoked, &deleted] {
        stranger.get(link).await.success();
    }
    ada.press(&ada.get("/drive/share/plans").await, "Revoke this link", &[]).await.success();
    let undo = ada.submit("/drive/delete/plans/inner", &[]).await;
    eventually("the link expires", async || (stranger.get(&expired).await.status == 404).then_some(())).await;

    let guessed = format!("{}{}", &live[..live.len() - 1], if live.ends_with('0') { '1' } else { '0' });
    let nowhere = stranger.get("/s/nonsense").await;
    nowhere.assert_refused(404, "This link does not work");
    for link in [&expired, &revoked, &deleted, &guessed, "/s/%F0%9F%92%AB%0D%0A", "/s/0000000000000000ab"] {
        for tail in ["", "/files", "/download/note.txt"] {
            let page = stranger.get(&format!("{link}{tail}")).await;
            assert_eq!(impression(&page), impression(&nowhere), "{link}{tail}");
        }
    }
    assert!(ada.get("/drive/share/secret").await.text(".expired").contains("Expired"));
    ada.press(&undo, "Undo", &[]).await.success();
    assert_eq!(stranger.get(&deleted).await.names(), ["map"]);
}

#[tokio::test]
async fn a_drop_box_takes_files_and_reveals_none() {
    let cluster = Cluster::up_with(&["--quota", "1MB"]).await;
    let (ada, stranger) = (Web::sign_up(&cluster, "ada").await, Web::new(&cluster));
    fill(&ada, &["inbox/", "inbox/earlier.txt"]).await;
    let link = new_link(&ada, "inbox", &[("right", "drop")]).await;
    let files = [("file", "earlier.txt", &b"mine"[..]), ("file", "new.txt", b"new")];
    let thanks = stranger.submit_files(&link, &[], &files).await;
    assert_eq!(
        (thanks.text("h1"), thanks.text(".toast")),
        ("Send files to ada".into(), "Uploaded 2 files.".into())
    );
    assert_eq!(ada.list("inbox").await, ["earlier.txt", "earlier (2).txt", "new.txt"]);
    assert_eq!(ada.download("inbox/earlier.txt").await, b"inbox/earlier.txt");

    for verb in ["files", "download", "open", "preview", "thumbnail", "zip", "versions", "rename", "delete"] {
        let there = stranger.get(&format!("{link}/{verb}/earlier.txt")).await;
        let missing = stranger.get(&format!("{link}/{verb}/missing.txt")).await;
        assert_eq!(impression(&there), impression(&missing), "{verb}");
        assert!(!there.source().contains("earlier"), "{verb}");
    }
    let refused = stranger.submit_files(&link, &[], &[("file", "big", &noise(1, 1 << 20))]).await;
    refused.assert_refused(507, "ada has not that much space left");
}

#[tokio::test]
async fn a_folder_that_two_shares_reach_cannot_replace_itself() {
    let (_cluster, ada, bob) = ada_and_bob().await;
    fill(&ada, &["plans/inner/deep/", "plans/inner/deep/key"]).await;
    for path in ["plans", "plans/inner"] {
        share(&ada, path, "bob", "write").await.success();
    }
    let mut bases = Vec::new();
    for url in bob.get("/shared").await.attributes(".entry", "href") {
        bases.push(base_of(&bob.get(&url).await));
    }
    // The inner folder was made later, so its id is the greater.
    bases.sort_by_key(|base| (base.len(), base.clone()));
    let (outer, inner) = (&bases[0], bases[1].strip_prefix("/shared/").unwrap());
    let url = format!("{outer}/copy/inner?drive={inner}&to=/&clash=replace");
    let refused = post(&bob, &url, &[("item", "deep")]).await.source();
    assert!(refused.contains("a folder cannot be replaced"), "{refused}");
    assert_eq!(ada.list("plans/inner/deep").await, ["key"]);
}
