//! Watching and steering a cluster: the keeper's commands and pages, counts, jobs, metrics and tracing.

mod browser;
mod commands;
mod metrics;
mod outbox;
mod pages;
mod tracing;

use serde_json::Value;

use crate::harness::{ADMIN_PASSWORD, Cluster, Dav, Web, eventually, noise};

const FILES: usize = 12;
const FILE_BYTES: usize = 5000;

async fn admin(cluster: &Cluster) -> Web {
    Web::sign_in(cluster, "admin", ADMIN_PASSWORD).await
}

/// What a command that succeeds prints with `--json`, which must be all that it prints.
async fn ask(cluster: &Cluster, command: &str) -> Value {
    let arguments: Vec<_> = command.split(' ').chain(["--json"]).collect();
    let output = cluster.admin(&arguments).await.success();
    serde_json::from_str(&output).unwrap_or_else(|error| panic!("{error} in {output}"))
}

/// The member of a JSON list that has this `name`.
#[track_caller]
fn named<'a>(list: &'a Value, name: &str) -> &'a Value {
    let found = list.as_array().unwrap().iter().find(|member| member["name"] == name);
    found.unwrap_or_else(|| panic!("no {name} in {list}"))
}

async fn await_safety(cluster: &Cluster, safety: &str) -> Value {
    eventually(safety, async || {
        Some(ask(cluster, "health").await).filter(|health| health["safety"] == safety)
    })
    .await
}

/// Ann, with files on every node.
async fn ann_with_files(cluster: &Cluster) -> Dav {
    let ann = Dav::register(cluster, "ann").await;
    for number in 0..FILES {
        ann.put(&format!("file-{number}"), noise(number as u64, FILE_BYTES)).await;
    }
    ann
}

/// The name of a storage node that has a copy of one of Ann's files.
async fn holder_of(cluster: &Cluster, path: &str) -> String {
    let table = ask(cluster, &format!("table --user ann --contains {path}")).await;
    let url = table["entries"][0]["servers"][0].as_str().unwrap();
    format!("storage-{}", cluster.endpoints().storage.iter().position(|node| node == url).unwrap() + 1)
}
