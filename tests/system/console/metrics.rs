//! `/metrics`, `/healthz` and `/readyz`.

use std::process::Command;

use reqwest::{Method, RequestBuilder};
use rustix::process::Signal;

use super::{FILE_BYTES, FILES, ann_with_files, await_safety};
use crate::harness::{ADMIN_PASSWORD, Cluster, PASSWORD, Page, Process, Web, eventually};

const TOKEN: &str = "a-token-for-the-scraper";

fn scrape(cluster: &Cluster) -> RequestBuilder {
    Web::new(cluster).request(Method::GET, "/metrics")
}

/// The values of the samples that start so.
fn values(metrics: &str, start: &str) -> Vec<f64> {
    let samples = metrics
        .lines()
        .filter(|line| line.strip_prefix("penncloud_").is_some_and(|line| line.starts_with(start)));
    samples.map(|line| line.rsplit(' ').next().unwrap().parse().unwrap()).collect()
}

#[tokio::test]
async fn only_an_admin_or_the_token_reads_the_metrics() {
    let mut cluster = Cluster::up().await;
    cluster.register("ann").await;
    for (request, status) in [
        (scrape(&cluster), 401),
        (scrape(&cluster).bearer_auth(""), 401),
        (scrape(&cluster).bearer_auth(TOKEN), 401),
        (scrape(&cluster).basic_auth("admin", Some(PASSWORD)), 401),
        (scrape(&cluster).basic_auth("ann", Some(PASSWORD)), 403),
        (scrape(&cluster).basic_auth("admin", Some(ADMIN_PASSWORD)), 200),
    ] {
        let page = Page::of(request).await;
        assert_eq!((page.status.as_u16(), page.source().contains("penncloud_up")), (status, status == 200));
    }

    cluster.stop("up").await;
    let weak = Process::spawn(cluster.command("up").env("PENNCLOUD_METRICS_TOKEN", "short"));
    assert!(weak.finish().await.failure().contains("at least 16 characters"));
}

#[tokio::test]
async fn one_scrape_covers_every_server_also_while_the_master_hangs() {
    let mut cluster = Cluster::roles(2, &["--metrics-token", TOKEN]).await;
    ann_with_files(&cluster).await;
    assert_eq!(Page::of(scrape(&cluster).bearer_auth(&TOKEN[1..])).await.status, 401);
    await_safety(&cluster, "safe").await;
    let await_up = async |cluster: &Cluster, up: [f64; 4]| {
        eventually("the scrape shows who is up", async || {
            let metrics = Page::of(scrape(cluster).bearer_auth(TOKEN)).await.success().source();
            (values(&metrics, "up{") == up).then_some(metrics)
        })
        .await
    };
    let metrics = await_up(&cluster, [1.0; 4]).await;
    let puts = r#"{server="frontend-1",protocol="webdav",operation="PUT""#;
    assert_eq!(values(&metrics, &format!("operations_total{puts}")), [FILES as f64, 0.0, 0.0]);
    assert_eq!(values(&metrics, &format!("operation_duration_seconds_count{puts}")), [FILES as f64]);
    let stored: f64 = values(&metrics, r#"content_bytes_total{server="storage-2""#).iter().sum();
    assert!(stored >= (FILES * FILE_BYTES) as f64, "{metrics}");
    assert_eq!(values(&metrics, "node_free_bytes").iter().filter(|&&free| free > 0.0).count(), 2);
    assert_eq!(values(&metrics, "data_safety").iter().sum::<f64>(), 1.0);
    assert_eq!(values(&metrics, "outbox_messages"), [0.0]);
    assert!(values(&metrics, r#"job_runs_total{server="storage-1",task="heartbeat"}"#)[0] > 0.0);
    assert!(!metrics.contains("file-1") && !metrics.contains(r#""ann""#));

    let web = Web::new(&cluster);
    let await_ready = async |status: u16, text: &str| {
        let ready = async || Some(web.get("/readyz").await).filter(|page| page.status == status);
        assert_eq!(eventually(text, ready).await.source(), text);
        assert_eq!(web.get("/healthz").await.success().source(), "ok\n");
    };
    await_ready(200, "ready\n").await;
    cluster.process("master").signal(Signal::STOP);
    await_ready(503, "not ready\n").await;
    assert!(values(&await_up(&cluster, [0.0, 1.0, 1.0, 1.0]).await, "data_safety").is_empty());
    cluster.process("master").signal(Signal::CONT);
    await_ready(200, "ready\n").await;
    cluster.kill("storage-2");
    await_up(&cluster, [1.0, 1.0, 0.0, 1.0]).await;
}

#[tokio::test]
#[ignore = "needs Python's prometheus_client"]
async fn a_real_parser_accepts_the_metrics_and_the_manual_names_each() {
    let cluster = Cluster::up().await;
    ann_with_files(&cluster).await;
    let page = Page::of(scrape(&cluster).basic_auth("admin", Some(ADMIN_PASSWORD))).await.success();
    assert!(page.header("content-type").starts_with("application/openmetrics-text"));
    let script = "import sys
from prometheus_client.openmetrics.parser import text_fd_to_metric_families as parse
print(*(family.name for family in parse(sys.stdin) if family.samples))";
    let parser = Process::spawn_with_input(Command::new("python3").args(["-c", script]), &page.bytes);
    let families = parser.finish().await.success();
    assert_eq!(families.split_whitespace().count(), page.source().matches("# TYPE").count());
    for family in families.split_whitespace() {
        let name = family.strip_prefix("penncloud_").unwrap();
        assert!(include_str!("../../../docs/monitoring.md").contains(&format!("`{name}")), "{name}");
    }
}
