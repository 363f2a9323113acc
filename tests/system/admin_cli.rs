//! `penncloud admin …`

use crate::harness::{Cluster, Process};

/// The words of the output's line that starts with `first`.
fn row<'a>(output: &'a str, first: &str) -> Vec<&'a str> {
    let mut rows = output.lines().map(|line| line.split_whitespace().collect::<Vec<_>>());
    rows.find(|words| words.first() == Some(&first)).unwrap_or_else(|| panic!("no {first} in {output}"))
}

#[tokio::test]
async fn a_node_is_shut_down_and_started_again() {
    let cluster = Cluster::up().await;
    let url = &cluster.endpoints().storage[1];
    cluster.admin(&["shutdown", "2"]).await.success();
    let state = cluster.admin(&["state"]).await.success();
    assert_eq!(row(&state, "storage-2"), ["storage-2", url, "down", url.rsplit_once(':').unwrap().0]);
    assert_eq!(
        [row(&state, "master")[2], row(&state, "storage-1")[2], row(&state, "frontend-1")[2]],
        ["up"; 3]
    );
    assert!(cluster.admin(&["shutdown", url]).await.failure().contains("is down already"));
    assert!(cluster.admin(&["shutdown", "storage-7"]).await.failure().contains("unknown server"));

    cluster.admin(&["start", "storage-2"]).await.success();
    assert_eq!(row(&cluster.admin(&["state"]).await.success(), "storage-2")[1..3], [url, "up"]);
    assert!(cluster.admin(&["log", "storage-2"]).await.success().contains("told to shut down"));
    assert!(cluster.admin(&["log"]).await.success().contains("storage 2 has stopped"));
}

#[tokio::test]
async fn raw_types_lines_and_table_lists_the_result() {
    let cluster = Cluster::up().await;
    assert_eq!(
        cluster.admin(&["raw", "REG ann#eight888", "LOGOUT ann"]).await.success(),
        "+OK\r\n-ERR username not logged in\r\n"
    );
    let typed = b"PUT ann#notes/a#DRIVE#{3}\na\nb\nGET ann#notes/a#DRIVE\nPUT ann#%1B[2Jb#DRIVE#text\n";
    let raw = Process::spawn_with_input(cluster.command("admin").args(["raw", "--to", "storage-1"]), typed);
    assert_eq!(raw.finish().await.success(), "+OK\r\n+OK {3}\r\na\nb+OK\r\n");

    let table = cluster.admin(&["table"]).await.success();
    assert!(table.lines().count() == 4 && table.contains("\\u{1b}[2Jb"), "{table}");
    let table = cluster.admin(&["table", "--user", "ann", "--contains", "S/A"]).await.success();
    let words = row(&table, "ann");
    assert_eq!(
        (&words[..4], words[4].split(',').count(), words[5]),
        (&["ann", "DRIVE", "3", "B"][..], 2, "notes/a")
    );
    assert_eq!(table.lines().count(), 2);
}

#[tokio::test]
async fn accounts_are_made_changed_and_deleted() {
    let cluster = Cluster::up().await;
    let mut master = cluster.master().await;
    let added = cluster.admin(&["user", "add", "ann"]).await.success();
    let generated = added.split_whitespace().last().unwrap();
    master.expect(&format!("LOGIN ann#{generated}"), "+OK").await;
    assert!(
        cluster.admin(&["user", "add", "ann", "eight888"]).await.failure().contains("already registered")
    );

    let reset = Process::spawn_with_input(
        cluster.command("admin").args(["user", "password", "ann", "-"]),
        b"a new one\r\n",
    );
    reset.finish().await.success();
    master.expect("LOGIN ann#a new one", "+OK").await;

    cluster.admin(&["user", "quota", "ann", "1.5GB"]).await.success();
    cluster.admin(&["user", "promote", "ann"]).await.success();
    assert_eq!(
        row(&cluster.admin(&["user"]).await.success(), "ann"),
        ["ann", "admin", "0", "B", "1.5", "GB"]
    );
    assert_eq!(row(&cluster.admin(&["user", "demote", "ann"]).await.success(), "ann")[1], "user");
    cluster.admin(&["user", "demote", "admin"]).await.failure();

    assert!(cluster.admin(&["user", "delete", "ann"]).await.failure().contains("--yes"));
    cluster.admin(&["user", "delete", "ann", "--yes"]).await.success();
    assert_eq!(cluster.admin(&["user", "list"]).await.success().lines().count(), 2);
}

#[tokio::test]
async fn without_a_cluster_it_says_what_is_missing() {
    let mut cluster = Cluster::stopped(&[]);
    assert!(cluster.admin(&["state"]).await.failure().contains("cluster.key"));
    cluster.start("up").await;
    cluster.kill("up");
    assert!(cluster.admin(&["state"]).await.failure().contains("is PennCloud running?"));
}
