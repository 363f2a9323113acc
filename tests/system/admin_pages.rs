//! The console at `/admin`.

use reqwest::Method;

use crate::harness::{ADMIN_PASSWORD, Cluster, PASSWORD, Page, Web};

async fn admin(cluster: &Cluster) -> Web {
    Web::sign_in(cluster, "admin", ADMIN_PASSWORD).await
}

#[tokio::test]
async fn only_admins_get_in() {
    let cluster = Cluster::up().await;
    let (ann, stranger) = (Web::sign_up(&cluster, "ann").await, Web::new(&cluster));
    for url in [
        "",
        "/data",
        "/check",
        "/jobs",
        "/outbox",
        "/log",
        "/servers/1",
        "/servers/1/remove",
        "/table",
        "/users",
        "/users/admin",
        "/users/ann/delete",
        "/new-user",
        "/raw",
        "/servers/1/shutdown",
    ] {
        ann.get(&format!("/admin{url}")).await.assert_refused(403, "administrator");
        assert_eq!(stranger.get(&format!("/admin{url}")).await.url.path(), "/sign-in");
    }
    let (csrf, fields) = (
        ann.csrf().await,
        [("admin", "true"), ("server", "master"), ("lines", "TABLE"), ("name", "x"), ("password", PASSWORD)],
    );
    for url in [
        "users/ann",
        "users/admin/password",
        "users/ann/delete",
        "new-user",
        "raw",
        "servers/1/shutdown",
        "servers/1/start",
        "servers/1",
        "servers/1/remove",
        "data/copies",
        "data/repair",
        "data/collect",
        "check",
        "check/stop",
        "outbox",
    ] {
        let request =
            ann.request(Method::POST, &format!("/admin/{url}")).header("x-csrf-token", &csrf).form(&fields);
        Page::of(request).await.assert_refused(403, "administrator");
    }
    assert!(!ann.get("/drive").await.has("a[href='/admin']"));
    cluster.master().await.expect("STATE", "+OK 1#1#1#1").await;
}

#[tokio::test]
async fn a_node_is_shut_down_and_started_again() {
    let cluster = Cluster::up().await;
    let admin = admin(&cluster).await;
    let page = admin.submit("/admin/servers/storage-2/shutdown", &[]).await;
    assert_eq!([page.text("#storage-1 .badge"), page.text("#storage-2 .badge")], ["Up", "Down"]);
    assert!(page.text("#safety .warnings").starts_with("Storage 2 is down"));
    assert!(
        admin
            .get("/admin/servers/storage-3/shutdown")
            .await
            .text("main form")
            .contains("nothing can be written")
    );
    assert!(
        admin.get("/admin/log?server=master").await.text(".transcript").contains("storage 2 has stopped")
    );

    let page = admin.submit_form(&page, "#storage-2 form", &[]).await;
    assert_eq!(page.text("#storage-2 .badge"), "Up");
    assert!(admin.get("/admin/log?server=storage-2").await.text(".transcript").contains("told to shut down"));
}

#[tokio::test]
async fn typed_lines_reach_only_the_clusters_servers_and_show_in_the_table() {
    let cluster = Cluster::up().await;
    let admin = admin(&cluster).await;
    let folders: String = (1..=120).map(|number| format!("DIR admin#folder {number}\r\n")).collect();
    let lines = format!("{folders}PUT admin#<b>.txt#DRIVE#{{3}}\r\na\r\nb\r\nGET admin#<b>.txt#DRIVE");
    let page = admin.submit("/admin/raw", &[("server", "storage-1"), ("lines", &lines)]).await;
    assert_eq!(page.texts(".transcript"), [format!("{}+OK {{3}}\na\nb", "+OK\n".repeat(121))]);
    let elsewhere = cluster.endpoints().smtp;
    let page = admin.submit("/admin/raw", &[("server", &elsewhere), ("lines", "STATE")]).await;
    assert_eq!(page.text(".transcript"), "(unknown server)");

    let first = admin.get("/admin/table").await;
    let second = admin.get(&first.link("Next page")).await;
    assert_eq!([first.texts("tbody tr").len(), second.texts("tbody tr").len()], [100, 21]);
    let found = admin.get("/admin/table?user=admin&contains=%3CB").await;
    assert_eq!((found.text(".path"), found.texts(".nodes .badge").len()), ("DRIVE <b>.txt".to_owned(), 2));
    assert_eq!(admin.get("/admin/table?user=nobody").await.text("[role=alert]"), "There is no such user.");
}

#[tokio::test]
async fn accounts_are_made_changed_and_deleted() {
    let cluster = Cluster::up_with(&["--signup", "closed"]).await;
    let admin = admin(&cluster).await;
    let refused = admin.submit("/admin/new-user", &[("name", "ann"), ("password", "short")]).await;
    refused.assert_refused(400, "8 to 256");
    assert_eq!(refused.attribute("[name=name]", "value"), "ann");
    admin.submit("/admin/new-user", &[("name", "Ann"), ("password", PASSWORD)]).await.success();
    let ann = Web::sign_in(&cluster, "ann", PASSWORD).await;

    let page = admin.submit("/admin/users/ann", &[("quota", "2 gb")]).await;
    assert_eq!(page.text("main .used"), "0 B of 2 GB used");
    assert!(
        admin.submit("/admin/users/ann", &[("quota", "plenty")]).await.source().contains("is not a size")
    );
    admin.submit_form(&page, "form:has([name=admin])", &[]).await.success();
    ann.get("/admin").await.success();

    admin.submit_form(&page, "form[action$=password]", &[("password", "a new one")]).await.success();
    assert_eq!(ann.get("/drive").await.url.path(), "/sign-in");
    Web::sign_in(&cluster, "ann", "a new one").await;
    assert_eq!(admin.submit("/admin/users/ann/delete", &[]).await.texts("tbody tr").len(), 1);
    admin.submit("/admin/users/admin/delete", &[]).await.assert_refused(409, "cannot be deleted");
}
