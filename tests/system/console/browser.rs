//! The console in Chromium.

use super::{ann_with_files, holder_of};
use crate::harness::{ADMIN_PASSWORD, Chromium, Cluster};

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn the_picture_follows_the_cluster_by_itself() {
    let mut cluster = Cluster::roles(3, &[]).await;
    ann_with_files(&cluster).await;
    let browser = Chromium::start(&cluster).await;
    browser.sign_in("admin", ADMIN_PASSWORD).await;
    browser.open("/admin").await;
    browser.see(".verdict", "Your data is safe").await;
    browser.run("window.isSamePage = true").await;

    let node = holder_of(&cluster, "file-7").await;
    cluster.kill(&node);
    browser.see(&format!("#{node} .badge"), "Down").await;
    browser.see(".verdict", "fewer than 2 copies").await;
    browser.screenshot("console-node-down").await;
    browser.click("#safety button", "Repair now").await;
    browser.see(".verdict", "Your data is safe").await;

    cluster.kill("master");
    browser.see("#stale", "This is how things stood").await;
    cluster.start("master").await;
    cluster.start(&node).await;
    browser.see(&format!("main:not(:has(#stale)) #{node} .badge"), "Up").await;
    assert_eq!(browser.run("return window.isSamePage").await, true);

    for page in ["data", "check", "jobs", "outbox", "log", "servers/master", "servers/storage-1"] {
        browser.open(&format!("/admin/{page}")).await;
        browser.screenshot(&format!("console-{}", page.replace('/', "-"))).await;
    }
    assert_eq!(browser.faults().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn an_update_keeps_the_focus_the_typed_text_and_the_scroll_position() {
    let cluster = Cluster::up().await;
    let browser = Chromium::start(&cluster).await;
    browser.sign_in("admin", ADMIN_PASSWORD).await;
    browser.open("/admin/servers/storage-2").await;
    browser.click("[name=mode][value=off]", "").await;
    browser.type_in("[name=limit]", "12").await;
    browser.run("scrollTo(0, 60)").await;

    cluster.admin(&["node", "2", "limit", "7GB"]).await.success();
    browser.see("#limit", "It may hold 7 GB").await;
    let kept = browser.run("return [scrollY, document.querySelector('[name=mode]:checked').value]").await;
    assert_eq!(kept, serde_json::json!([60, "off"]));
    browser.press_keys(" GB\n").await;
    browser.see("#limit", "It may hold 12 GB").await;

    browser.open("/admin/log").await;
    browser.type_in("[name=request]", "abc").await;
    cluster.admin(&["shutdown", "3"]).await.success();
    browser.see(".log li", "storage 3 has stopped").await;
    assert_eq!(browser.run("return document.activeElement.value").await, "abc");
    assert_eq!(browser.faults().await, [""; 0]);
}

#[tokio::test]
#[ignore = "needs chromium and chromedriver"]
async fn jobs_have_readable_times_and_the_sidebar_no_usage() {
    let cluster = Cluster::up().await;
    ann_with_files(&cluster).await;
    let browser = Chromium::start(&cluster).await;
    browser.sign_in("admin", ADMIN_PASSWORD).await;
    browser.open("/admin/jobs").await;
    browser.see("#jobs-of-master", " UTC, ").await;
    assert_eq!(browser.run("return document.querySelectorAll('.usage').length").await, 0);
    browser.screenshot("console-snapshot-job").await;
    assert_eq!(browser.faults().await, [""; 0]);
}
