//! Backing up again and again into one folder.

use std::os::unix::fs::PermissionsExt;

use super::{Backup, MIB, assert_has, cluster_with, says, store, tree};
use crate::harness::eventually;

#[tokio::test]
async fn later_runs_copy_only_what_is_new_and_pruning_gives_the_space_back() {
    let names: Vec<_> = (0..50).map(|number| format!("small/{number}")).collect();
    let sizes: Vec<_> = names.iter().map(|name| (name.as_str(), 1000)).chain([("film", 3 * MIB)]).collect();
    let ((mut cluster, first), backup) = (cluster_with(&sizes).await, Backup::new());
    cluster.register("bob").await;
    store(&cluster, "bob", &[("his", MIB)]).await;
    says(&backup.take(&cluster, &[]).await.success(), "Copied 52 new blobs");
    assert_eq!(backup.files("pack").len(), 2);
    says(&backup.take(&cluster, &[]).await.success(), "Copied 0 new blobs (0 B); 52 already in the backup.");

    let (mut node, mut last) = (cluster.node(1).await, first.clone());
    for request in ["DEL ann#film#DRIVE", "PURGE ann", "UNREG bob"] {
        node.expect(request, "+OK").await;
    }
    last.remove("film");
    last.extend(store(&cluster, "ann", &[("new", 2048)]).await);
    let mut master = cluster.master().await;
    eventually("the film is purged", async || (master.ask("BLOBS ann").await == "+OK 51#51").then_some(()))
        .await;
    // A stopped folder is backed up as well, and is as before afterwards.
    cluster.stop("up").await;
    says(&backup.take(&cluster, &[]).await.success(), "Copied 1 new blob (2 KB); 50 already in the backup.");
    cluster.start("up").await;
    assert_has(&cluster, "ann", &last).await;

    let listed = backup.offline(&["--list"]).await.success();
    assert_eq!(listed.lines().skip(1).map(|line| &line[..2]).collect::<Vec<_>>(), ["1 ", "2 ", "3 "]);
    for path in tree(&backup.path()) {
        assert_eq!(path.metadata().unwrap().permissions().mode() & 0o077, 0, "{}", path.display());
    }
    says(&backup.offline(&["--prune", "--keep", "2"]).await.success(), "Removed 1 old generation");
    assert_has(&backup.restored(&["--generation", "2"]).await, "ann", &first).await;

    assert!(backup.packed_bytes() > 4 * MIB);
    says(
        &backup.take(&cluster, &["--keep", "1"]).await.success(),
        "Removed 2 old generations and gave back 4 MB",
    );
    assert!(backup.packed_bytes() < 60_000);
    backup.assert_whole().await;
    assert_has(&backup.restored(&[]).await, "ann", &last).await;
}
