//! The keeper's command line, and the counts and jobs of the servers.

use serde_json::{Value, json};

use super::{FILE_BYTES, FILES, ann_with_files, ask, await_safety, holder_of, named};
use crate::harness::{Api, Cluster, Smtp, eventually, noise};

#[tokio::test]
async fn a_check_names_what_has_lost_a_copy_until_repair_has_mended_it() {
    let cluster = Cluster::up().await;
    ann_with_files(&cluster).await;
    cluster.register("bob").await;
    let clean = json!({ "faults": [], "blobs": FILES, "bytes": 2 * FILES * FILE_BYTES, "clean": true });
    assert_eq!(ask(&cluster, "check").await, clean);

    let node = holder_of(&cluster, "file-7").await;
    cluster.admin(&["shutdown", &node]).await.success();
    assert!(cluster.admin(&["check"]).await.failure().contains("ann: file file-7: too few copies"));
    let output = cluster.admin(&["check", "--user", "ann", "--json"]).await.failure();
    let checked: Value = serde_json::from_str(output.lines().next().unwrap()).unwrap();
    let fault = checked["faults"].as_array().unwrap().iter().find(|fault| fault["path"] == "file-7").unwrap();
    assert_eq!(
        (&fault["user"], &fault["good_copies"], &checked["clean"]),
        (&json!("ann"), &json!(1), &json!(false))
    );
    assert_eq!(ask(&cluster, "check --user bob").await["clean"], true);
    assert!(cluster.admin(&["check", "--user", "nobody"]).await.failure().contains("doesn't exist"));

    await_safety(&cluster, "degraded").await;
    assert!(cluster.admin(&["health"]).await.success().contains("is down"));
    cluster.admin(&["repair"]).await.success();
    await_safety(&cluster, "safe").await;
    assert_eq!(ask(&cluster, "check").await, clean);
}

#[tokio::test]
async fn a_node_is_tuned_drained_and_removed() {
    let cluster = Cluster::up().await;
    ann_with_files(&cluster).await;
    assert_eq!(ask(&cluster, "node 2 mode read-only").await["mode"], "read-only");
    assert_eq!(ask(&cluster, "node storage-2 limit 1.5GB").await["limit"], 3 << 29);
    assert_eq!(ask(&cluster, "node 2 limit default").await["limit"], Value::Null);
    cluster.admin(&["node", "2", "mode", "read-write"]).await.success();
    for (command, complaint) in [
        ("node frontend-1 mode off", "not a storage node"),
        ("node 9 mode off", "unknown server"),
        ("node 2 mode asleep", "read-write, read-only"),
        ("node 2 limit 0", "more than 0"),
        ("node 2 remove", "drain"),
    ] {
        let output = cluster.admin(&command.split(' ').collect::<Vec<_>>()).await.failure();
        assert!(output.contains(complaint), "{command}: {output}");
    }

    assert_ne!(ask(&cluster, "drain 2 --no-wait").await["duty"], "serving");
    cluster.admin(&["drain", "2", "--cancel"]).await.success();
    let duty = named(&ask(&cluster, "state").await["servers"], "storage-2")["duty"].clone();
    assert!(duty == "serving" || duty == "filling", "{duty}");

    assert!(cluster.admin(&["drain", "2"]).await.success().contains("storage-2 is drained and may go"));
    cluster.admin(&["shutdown", "2"]).await.success();
    assert_eq!(ask(&cluster, "check").await["clean"], true);
    assert_eq!(ask(&cluster, "node 2 remove").await, json!({ "removed": "storage-2" }));
    cluster.await_state("1#1#1").await;
}

#[tokio::test]
async fn copies_and_collection_are_set_and_shown() {
    let cluster = Cluster::up().await;
    assert_eq!(cluster.admin(&["copies"]).await.success(), "2\n");
    assert_eq!(ask(&cluster, "copies 3").await["copies"], 3);
    cluster.admin(&["copies", "0"]).await.failure();
    assert_eq!(ask(&cluster, "state").await["copies"], 3);
    assert!(cluster.admin(&["copies", "1"]).await.success().contains("set the number back before"));

    assert!(ask(&cluster, "collect pause").await["collection_paused"].is_string());
    assert!(cluster.admin(&["health"]).await.success().contains("Collection is paused"));
    assert!(ask(&cluster, "collect resume").await["collection_paused"].is_null());
}

#[tokio::test]
async fn health_warns_of_write_only_nodes_and_fails_once_data_is_lost() {
    let cluster = Cluster::up().await;
    let content = noise(1, 5000);
    Api::register(&cluster, "ann").await.create("file", content.clone()).await;
    for (node, warns) in [("1", false), ("2", true)] {
        cluster.admin(&["node", node, "mode", "write-only"]).await.success();
        assert_eq!(cluster.admin(&["health"]).await.success().contains("write-only"), warns);
    }
    cluster.ruin(&content[..16]);
    cluster.admin(&["check"]).await.failure();
    cluster.await_safety("lost").await;
    assert!(cluster.admin(&["health"]).await.failure().contains("no good copy"));
}

#[tokio::test]
async fn the_state_shows_a_node_whose_disk_has_failed() {
    let cluster = Cluster::up().await;
    let ann = Api::register(&cluster, "ann").await;
    let large = cluster.node_folder(1).join("large");
    std::fs::remove_dir(&large).unwrap();
    std::fs::write(large, "not a folder").unwrap();
    eventually("a write has failed on the node", async || {
        ann.put(&Api::url("content", "file"), noise(1, 2 << 20)).await.success();
        (cluster.node_state(1).await["vitals"]["has_failed"] == true).then_some(())
    })
    .await;
    let state = cluster.admin(&["state"]).await.success();
    let line = state.lines().find(|line| line.starts_with("storage-1")).unwrap();
    assert!(line.contains("read-only  failed"), "{state}");
}

#[tokio::test]
async fn the_other_commands_speak_json_too() {
    let cluster = Cluster::up().await;
    let password = ask(&cluster, "user add ann").await["password"].as_str().unwrap().to_owned();
    cluster.master().await.expect(&format!("LOGIN ann#{password}"), "+OK").await;
    assert_eq!(ask(&cluster, "user quota ann 1KB").await["quota"], 1024);
    assert_eq!(named(&ask(&cluster, "user").await["users"], "admin")["admin"], true);
    assert_eq!(ask(&cluster, "group create lab").await, json!({ "name": "lab", "members": [] }));
    assert_eq!(ask(&cluster, "group add lab ann").await["members"], json!(["ann"]));
    assert_eq!(named(&ask(&cluster, "group").await["groups"], "lab")["members"], json!(["ann"]));
    assert_eq!(ask(&cluster, "table").await, json!({ "entries": [] }));
    assert_eq!(ask(&cluster, "raw STATE").await, json!({ "replies": "+OK 1#1#1#1\r\n" }));
    assert_eq!(ask(&cluster, "shutdown 3").await, json!({ "stopping": "storage-3" }));
    assert_eq!(ask(&cluster, "log all").await["silent"], json!(["storage-3"]));
    assert_eq!(ask(&cluster, "start 3").await, json!({ "started": "storage-3" }));
    assert_eq!(ask(&cluster, "user delete ann --yes").await, json!({ "deleted": "ann" }));
}

/// Tried, succeeded, refusals and failed.
async fn counts(cluster: &Cluster, server: &str, protocol: &str, name: &str) -> [u64; 4] {
    let stats = ask(cluster, &format!("stats {server}")).await;
    let mut operations = stats["operations"].as_array().unwrap().iter();
    let operation = operations.find(|found| found["protocol"] == protocol && found["name"] == name).unwrap();
    ["tried", "succeeded", "refusals", "failed"].map(|key| operation[key].as_u64().unwrap())
}

#[tokio::test]
async fn a_right_refusal_counts_as_a_success_and_a_fault_as_a_failure() {
    let cluster = Cluster::up().await;
    let ann = ann_with_files(&cluster).await;
    ann.get("file-1").await;
    assert_eq!(ann.status("GET", "missing", &[]).await, 404);
    assert_eq!(counts(&cluster, "frontend-1", "webdav", "GET").await, [2, 2, 1, 0]);

    let mut smtp = Smtp::incoming(&cluster).await;
    smtp.begin("friend@example.org", &["ann@penncloud.com"]).await;
    smtp.expect("RCPT TO:<nobody@penncloud.com>", "550").await;
    assert_eq!(counts(&cluster, "frontend-1", "smtp", "RCPT").await, [2, 2, 1, 0]);

    let mut master = cluster.master().await;
    master.expect("MOVE ann#missing#other#DRIVE", "-ERR file doesn't exist").await;
    for node in ["1", "2", "3"] {
        cluster.admin(&["shutdown", node]).await.success();
    }
    assert!(master.ask("MOVE ann#file-1#other#DRIVE").await.starts_with("-ERR unavailable"));
    assert_eq!(counts(&cluster, "master", "wire", "MOVE").await, [2, 1, 1, 1]);

    let servers = ask(&cluster, "stats").await["servers"].take();
    assert_eq!(
        named(&servers, "frontend-1")["tried"],
        FILES + 2 + 4,
        "heartbeats and the console do not count"
    );
    assert_eq!(named(&servers, "storage-1")["answers"], false);
}

#[tokio::test]
async fn every_server_lists_its_jobs_with_their_errors() {
    let mut cluster = Cluster::roles(2, &[]).await;
    let jobs = ask(&cluster, "jobs").await["jobs"].take();
    for server in ["master", "storage-1", "storage-2", "frontend-1"] {
        assert!(jobs.as_array().unwrap().iter().any(|job| job["server"] == server), "{server} in {jobs}");
    }
    assert!(named(&jobs, "heartbeat")["report"].as_str().unwrap().ends_with("answers"));

    let mut frontend = cluster.wire(&cluster.endpoints().frontend[0]).await;
    cluster.kill("master");
    eventually("a job fails", async || {
        frontend.ask("STATS").await.contains(r#""name":"outbox","state":"failing""#).then_some(())
    })
    .await;
    cluster.start("master").await;
    let outbox = eventually("the job recovers", async || {
        let jobs = ask(&cluster, "jobs").await["jobs"].take();
        jobs.as_array()?.iter().find(|job| job["name"] == "outbox" && job["state"] == "waiting").cloned()
    })
    .await;
    assert!(outbox["errors"].as_u64() > Some(0) && outbox["runs"].as_u64() > outbox["errors"].as_u64());
    assert!(outbox["last_error"]["message"].as_str().unwrap().starts_with("unavailable"), "{outbox}");
}
