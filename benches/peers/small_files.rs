//! The small-file gateway on the default cluster.

use std::time::Duration;

use serde_json::Value;

use crate::harness::{Cluster, Page, http_client};
use crate::race::{spread, timed};
use crate::wrk::{self, FILE_BYTES};

const DAY_FILES: u64 = 100_000;
const LEAST_TURNS: usize = 5;

async fn ask(method: &str, url: String) -> (Value, Duration) {
    let (page, time) =
        timed(Page::of(http_client().build().unwrap().request(method.parse().unwrap(), url))).await;
    (page.json(200), time)
}

pub async fn upload_and_delete() {
    let cluster = Cluster::up_with(&["--gateways", "ann"]).await;
    cluster.register("ann").await;
    let (site, mut turns, mut acknowledged) =
        (format!("http://{}", cluster.endpoints().small_files), Vec::new(), 0);
    while turns.len() < LEAST_TURNS || acknowledged < DAY_FILES {
        let (sample, requests) =
            wrk::post(&site, "/file/upload?group=7&timestamp=1551657600&filename=cat.jpg").await;
        turns.push(sample);
        acknowledged += requests as u64;
    }
    let (counted, counting) = ask("GET", format!("{site}/system/stat")).await;
    let files = counted["fileNum"].as_u64().unwrap();
    assert!(files >= acknowledged && counted["diskUsed"] == files * FILE_BYTES as u64, "{counted}");
    let (_, deleting) = ask("DELETE", format!("{site}/file/batchDelete?group=7&day=20190304")).await;
    assert_eq!(ask("GET", format!("{site}/system/stat")).await.0["fileNum"], 0);
    println!(
        "\nSmall files: {:.0?} uploads a second, {:.1?} at the median and the 99th percentile; a day of {files} is \
         counted in {counting:.0?} and deleted in {deleting:.1?}",
        spread(turns.iter().map(|turn| turn.value)),
        turns[turns.len() / 2].latency.unwrap()
    );
}
