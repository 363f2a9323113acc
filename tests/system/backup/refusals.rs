//! What is refused, and left as it was.

use std::fs;
use std::process::Command;

use super::{Backup, MIB, assert_has, cluster_with, says, store, tree};
use crate::harness::{Cluster, Process};

#[tokio::test]
async fn a_backup_goes_only_into_its_own_folder() {
    let ((cluster, _), backup) = (cluster_with(&[("a", 10)]).await, Backup::new());
    says(&backup.take(&Cluster::stopped(&[]), &[]).await.failure(), "holds no cluster");
    for flags in [&["--verify"][..], &["--list"], &["--prune", "--keep", "1"]] {
        says(&backup.offline(flags).await.failure(), "there is no PennCloud backup in");
    }
    assert!(!backup.path().exists());

    fs::create_dir(backup.path()).unwrap();
    fs::write(backup.path().join("thesis.txt"), "mine").unwrap();
    says(&backup.take(&cluster, &[]).await.failure(), "has other things in it");
    assert_eq!(tree(&backup.path()).len(), 2);
    fs::remove_file(backup.path().join("thesis.txt")).unwrap();
    backup.take(&cluster, &[]).await.success();

    let (other, before) = (Cluster::up_with(&["--nodes", "1"]).await, tree(&backup.path()));
    says(&backup.take(&other, &["--keep", "1"]).await.failure(), "is the backup of another cluster");
    says(&backup.offline(&["--prune", "--keep", "0"]).await.failure(), "--keep");
    assert_eq!(tree(&backup.path()), before);

    let label = backup.path().join("penncloud-backup.json");
    fs::write(&label, fs::read_to_string(&label).unwrap().replace("\"format\": 1", "\"format\": 2")).unwrap();
    says(&backup.take(&cluster, &[]).await.failure(), "newer version of PennCloud");
    says(&backup.restore(&other, &[]).await.failure(), "newer version of PennCloud");
    // Without its label it still knows whose it is.
    fs::remove_file(&label).unwrap();
    says(&backup.take(&other, &[]).await.failure(), "is the backup of another cluster");
    backup.take(&cluster, &[]).await.success();
    backup.assert_whole().await;
}

#[tokio::test]
async fn a_restore_goes_only_into_an_empty_cluster() {
    let ((mut cluster, files), backup) = (cluster_with(&[("a", 10)]).await, Backup::new());
    says(&backup.restore(&cluster, &[]).await.failure(), "there is no PennCloud backup in");
    backup.take(&cluster, &[]).await.success();
    says(&backup.restore(&cluster, &["--generation", "7"]).await.failure(), "has no generation 7");
    says(&backup.restore(&cluster, &[]).await.failure(), "the cluster is not empty: it has the user ann");
    cluster.stop("up").await;
    says(&backup.restore(&cluster, &[]).await.failure(), "the cluster is not empty");
    cluster.start("up").await;
    assert_has(&cluster, "ann", &files).await;
    cluster.master().await.expect("LOADEND key", "+OK").await;
    assert!(
        cluster.master().await.json("KEEPER", None).await["collection_paused"]
            .as_str()
            .is_none_or(|why| !why.contains("restored"))
    );

    let other = Cluster::up_with(&["--nodes", "1"]).await;
    let admins = store(&other, "admin", &[("notes", 10)]).await;
    says(&backup.restore(&other, &[]).await.failure(), "admin has files, mail or contacts");
    assert_has(&other, "admin", &admins).await;
}

/// A small disk, for as long as this lives.
struct Mounted(std::path::PathBuf);

impl Drop for Mounted {
    fn drop(&mut self) {
        Command::new("umount").arg(&self.0).status().ok();
    }
}

#[tokio::test]
#[ignore = "needs root, to mount a small disk"]
async fn a_full_disk_is_named_and_keeps_its_generations() {
    let ((cluster, first), backup) = (cluster_with(&[("first", MIB)]).await, Backup::new());
    let mount = async |options: &str| {
        let mut mount = Command::new("mount");
        mount.args(["-t", "tmpfs", "-o", options, "tmpfs"]).arg(backup.0.path());
        Process::spawn(&mut mount).finish().await.success();
    };
    mount("size=3m").await;
    let _mounted = Mounted(backup.0.path().to_owned());
    backup.take(&cluster, &[]).await.success();
    store(&cluster, "ann", &[("second", 4 * MIB)]).await;
    says(&backup.take(&cluster, &[]).await.failure(), "is full. Its generations are whole");
    backup.assert_whole().await;
    assert_has(&backup.restored(&[]).await, "ann", &first).await;
    mount("remount,size=8m").await;
    backup.take(&cluster, &[]).await.success();
}
