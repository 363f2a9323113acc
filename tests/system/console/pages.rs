//! The keeper's pages, without JavaScript.

use reqwest::Method;

use super::{FILES, admin, ann_with_files, ask, await_safety, holder_of, named};
use crate::harness::{Cluster, Page, Web, eventually};

async fn await_text(admin: &Web, url: &str, selector: &str, text: &str) -> Page {
    eventually(text, async || Some(admin.get(url).await).filter(|page| page.text(selector).contains(text)))
        .await
}

#[tokio::test]
async fn a_lost_node_is_shown_checked_repaired_and_removed() {
    let cluster = Cluster::up().await;
    ann_with_files(&cluster).await;
    let admin = admin(&cluster).await;
    let page = await_text(&admin, "/admin", ".verdict", "Your data is safe").await;
    assert_eq!(page.texts(".server h3"), ["frontend-1", "master", "storage-1", "storage-2", "storage-3"]);
    let puts = admin.get("/admin/servers/frontend-1").await.texts("#webdav-PUT .number");
    assert_eq!(puts[..4], [FILES, FILES, 0, 0].map(|count| count.to_string()));
    assert!(admin.get("/admin/jobs").await.text("#frontend-1").contains("outbox"));

    let node = holder_of(&cluster, "file-7").await;
    admin.submit(&format!("/admin/servers/{node}/shutdown"), &[]).await.success();
    let degraded = await_text(&admin, "/admin", ".verdict", "fewer than 2 copies").await;
    assert!(
        admin.submit("/admin/check", &[("user", "nobody")]).await.text(".toast").contains("no such user")
    );
    admin.submit("/admin/check", &[]).await.success();
    let page = await_text(&admin, "/admin/check", ".verdict", "Found").await;
    assert!(page.texts(".fault").contains(&"ann · file-7".to_owned()));

    admin.submit_form(&degraded, "#safety form", &[]).await.success();
    await_safety(&cluster, "safe").await;
    admin.submit("/admin/check", &[("user", "ann")]).await.success();
    await_text(&admin, "/admin/check", ".verdict", "All is whole").await;

    let removal = format!("/admin/servers/{node}/remove");
    assert!(admin.submit(&removal, &[]).await.has(".toast.error"));
    assert_eq!(admin.submit(&removal, &[("force", "true")]).await.texts(".storage .server").len(), 2);
}

#[tokio::test]
async fn the_forms_steer_the_nodes_and_the_keeper() {
    let cluster = Cluster::up().await;
    let admin = admin(&cluster).await;
    let page = admin.get("/admin/servers/storage-2").await;
    admin.submit_form(&page, "#mode", &[("mode", "write-only")]).await.success();
    assert!(
        admin.submit_form(&page, "#limit", &[("limit", "lots")]).await.text(".toast").contains("not a size")
    );
    let page = admin.submit_form(&page, "#limit", &[("limit", "2 gb")]).await;
    assert_eq!(page.text("#limit p"), "It may hold 2 GB.");
    assert_eq!(page.attribute("#mode [checked]", "value"), "write-only");
    let page = admin.submit_form(&page, "#drain", &[]).await;
    assert!(page.text(".tags").starts_with("write-only drain"));
    assert!(!admin.submit_form(&page, "#drain", &[]).await.text(".tags").contains("drain"));

    let page = admin.get("/admin/data").await;
    assert!(admin.submit_form(&page, "#copies", &[("copies", "99")]).await.has(".toast.error"));
    admin.submit_form(&page, "#copies", &[("copies", "3")]).await.success();
    let page = admin.submit_form(&page, "#collect", &[]).await;
    assert!(page.text("#safety").contains("the operator has paused it"));
    assert_eq!(admin.submit_form(&page, "#collect", &[]).await.text("#collect .badge"), "On");

    let fields = [("mode", "off"), ("copies", "1"), ("collect", "false"), ("force", "true")];
    for url in [
        "servers/2",
        "servers/2/remove",
        "data/copies",
        "data/repair",
        "data/collect",
        "check",
        "check/stop",
        "outbox",
    ] {
        let without_token = admin.request(Method::POST, &format!("/admin/{url}")).form(&fields);
        Page::of(without_token).await.assert_refused(403, "nothing was changed");
    }
    let state = ask(&cluster, "state").await;
    assert!(state["copies"] == 3 && named(&state["servers"], "storage-2")["mode"] == "write-only", "{state}");
}
