//! A backup of a cluster that is busy, or partly down.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use futures_util::future::join_all;

use super::{Backup, Files, MIB, assert_has, files_of, says, spoil, store, tree};
use crate::harness::{Cluster, eventually, noise};

/// One user's changes, each a single commit. Returns the state after each, with seeds in place of contents.
async fn work(cluster: &Cluster, user: &str, done: &AtomicUsize, stop: &AtomicBool) -> Vec<Files> {
    let (mut node, mut states) = (cluster.node(2).await, vec![Files::new()]);
    let mut random = fastrand::Rng::new();
    for step in 0u64.. {
        let mut files = states.last().unwrap().clone();
        let (fresh, old) =
            (format!("{}/{step}", step % 3), random.choice(files.keys().cloned().collect::<Vec<_>>()));
        let reply = match (random.u8(..6), old) {
            (0, Some(old)) => {
                let seed = files.remove(&old).unwrap();
                files.insert(fresh.clone(), seed);
                node.ask(&format!("MOVE {user}#{old}#{fresh}#DRIVE")).await
            }
            (1 | 2, Some(old)) if files.len() > 10 => {
                files.remove(&old);
                node.expect(&format!("DEL {user}#{old}#DRIVE"), "+OK").await;
                node.ask(&format!("PURGE {user}")).await
            }
            (choice, old) => {
                let (path, seed) =
                    (old.filter(|_| choice == 3).unwrap_or(fresh), random.u64(..).to_be_bytes());
                files.insert(path.clone(), seed.into());
                node.put(&format!("{user}#{path}#DRIVE"), &content(&seed)).await
            }
        };
        assert_eq!(reply, "+OK");
        states.push(files);
        done.fetch_add(1, SeqCst);
        if stop.load(SeqCst) {
            break;
        }
    }
    states
}

/// It starts with its seed.
fn content(seed: &[u8]) -> Vec<u8> {
    let number = u64::from_be_bytes(seed.try_into().unwrap());
    [seed, &noise(number, (number % 100_000) as usize)].concat()
}

#[tokio::test]
async fn a_backup_under_load_restores_to_a_state_that_each_user_really_had() {
    let (cluster, backup) = (Cluster::up_with(&["--collect-delay", "0s"]).await, Backup::new());
    let (users, done) = (["ann", "bob", "cy"], [(); 3].map(|()| AtomicUsize::new(0)));
    for user in users {
        cluster.register(user).await;
    }
    let (stop, counts) = (AtomicBool::new(false), || done.each_ref().map(|done| done.load(SeqCst)));
    let working = join_all(users.iter().zip(&done).map(|(user, done)| work(&cluster, user, done, &stop)));
    let (histories, acknowledged) = tokio::join!(working, async {
        eventually("all have worked", async || counts().iter().all(|&count| count >= 40).then_some(())).await;
        backup.take(&cluster, &[]).await.success();
        let acknowledged = counts();
        backup.take(&cluster, &[]).await.success();
        stop.store(true, SeqCst);
        acknowledged
    });
    drop(cluster);

    let mut restored = Cluster::stopped(&["--nodes", "2", "--copies", "1"]);
    backup.restore(&restored, &[]).await.success();
    restored.start("up").await;
    for ((user, history), acknowledged) in users.into_iter().zip(histories).zip(acknowledged) {
        let files = files_of(&restored, user).await;
        assert!(files.values().all(|bytes| *bytes == content(&bytes[..8])), "{user} has wrong bytes");
        let seeds: Files = files.into_iter().map(|(path, bytes)| (path, bytes[..8].into())).collect();
        assert!(history[acknowledged..].contains(&seeds), "{user} never had {:?} since then", seeds.keys());
    }
    restored.await_clean_check().await;
}

#[tokio::test]
async fn a_row_of_many_pieces_is_taken_as_of_one_moment() {
    let (cluster, backup) = (Cluster::up_with(&["--nodes", "1"]).await, Backup::new());
    cluster.register("ann").await;
    let (mut node, long) = (cluster.node(1).await, "x".repeat(240));
    for top in 0..150 {
        node.expect(&format!("DIR ann#{top}/{}", [&long[..]; 30].join("/")), "+OK").await;
    }
    let files = store(&cluster, "ann", &[("here", 10)]).await;
    let stop = AtomicBool::new(false);
    // The file's cell goes back and forth between the first piece and the last.
    let places = ["here".to_owned(), format!("149/{}/there", [&long[..]; 30].join("/"))];
    let moving = async {
        for step in (0..).take_while(|_| !stop.load(SeqCst)) {
            node.expect(&format!("MOVE ann#{}#{}#DRIVE", places[step % 2], places[(step + 1) % 2]), "+OK")
                .await;
        }
    };
    tokio::join!(moving, async {
        backup.take(&cluster, &[]).await.success();
        stop.store(true, SeqCst);
    });
    assert!(backup.files("rows").iter().any(|rows| rows.metadata().unwrap().len() > MIB as u64 * 3 / 2));
    let restored = backup.restored(&[]).await;
    assert!(files_of(&restored, "ann").await.values().eq(files.values()));
}

#[tokio::test]
async fn a_node_that_is_down_or_a_bad_copy_costs_nothing_and_a_lost_blob_only_itself() {
    let mut cluster = Cluster::roles(2, &[]).await;
    cluster.register("ann").await;
    let mut files = store(&cluster, "ann", &[("a", 5000), ("docs/b", 5000), ("large", 2 * MIB)]).await;
    assert_eq!(spoil(&tree(&cluster.data().join("storage-2")), &files["large"]), 1);
    Backup::new().take(&cluster, &[]).await.success();

    cluster.kill("storage-2");
    let whole = Backup::new();
    whole.take(&cluster, &[]).await.success();
    assert_has(&whole.restored(&[]).await, "ann", &files).await;

    assert_eq!(spoil(&tree(&cluster.data().join("storage-1")), &files["docs/b"]), 1);
    let backup = Backup::new();
    let output = backup.take(&cluster, &[]).await.failure();
    says(&output, "ann: docs/b: the cluster has no good copy within reach");
    says(&output, "generation 1 lacks 1 blob");
    says(&backup.offline(&["--list"]).await.success(), "1 blob could not be read");

    let mut restored = Cluster::stopped(&["--nodes", "1"]);
    says(&backup.restore(&restored, &[]).await.failure(), "ann: docs/b: damaged or missing in the backup");
    restored.start("up").await;
    assert!(restored.node(1).await.get("ann#docs/b#DRIVE").await.is_err());
    says(&restored.admin(&["check"]).await.failure(), "docs/b");
    restored.node(1).await.expect("DEL ann#docs/b#DRIVE", "+OK").await;
    files.remove("docs/b");
    assert_has(&restored, "ann", &files).await;

    cluster.start("storage-2").await;
    says(&backup.take(&cluster, &[]).await.success(), "Copied 1 new blob");
    backup.assert_whole().await;
}
