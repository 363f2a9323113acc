//! Damage in the backup itself.

use std::fs;

use super::{Backup, assert_has, cluster_with, says, spoil, store};
use crate::harness::Cluster;

#[tokio::test]
async fn damaged_blobs_are_named_and_the_next_run_mends_every_generation() {
    let (cluster, files) = cluster_with(&[("a", 3000), ("tax/2024.pdf", 3000), ("z", 3000)]).await;
    let (backup, letter) = (Backup::new(), b"Subject: A letter that will be damaged\r\n\r\nHello.\r\n");
    assert_eq!(cluster.node(1).await.put("ann#Inbox/letter#EMAIL", letter).await, "+OK");
    backup.take(&cluster, &[]).await.success();
    backup.assert_whole().await;

    for content in [&files["tax/2024.pdf"][..], letter] {
        assert_eq!(spoil(&backup.files("pack"), content), 1);
    }
    let output = backup.offline(&["--verify"]).await.failure();
    says(&output, "ann: tax/2024.pdf: damaged or missing in generation 1");
    says(&output, "Inbox/letter");
    assert_eq!(output.matches("ann: ").count(), 2, "{output}");
    says(&backup.take(&cluster, &[]).await.success(), "Copied 2 new blobs");
    backup.assert_whole().await;

    // A pack that is cut short keeps what is before the cut, and one that is gone is copied again.
    let packs = backup.files("pack");
    let largest = packs.iter().max_by_key(|pack| pack.metadata().unwrap().len()).unwrap();
    fs::File::options().write(true).open(largest).unwrap().set_len(4000).unwrap();
    says(&backup.offline(&["--verify"]).await.failure(), "ann: z: damaged or missing in generation 2");
    says(&backup.take(&cluster, &[]).await.success(), "Copied 1 new blob ");
    backup.files("pack").iter().for_each(|pack| fs::remove_file(pack).unwrap());
    says(&backup.offline(&["--verify"]).await.failure(), "whole generations: none");
    says(&backup.take(&cluster, &[]).await.success(), "Copied 4 new blobs");
    backup.assert_whole().await;
    assert_has(&backup.restored(&["--generation", "1"]).await, "ann", &files).await;
}

#[tokio::test]
async fn a_changed_byte_is_found_in_every_part_of_every_file() {
    let ((cluster, _), backup) = (cluster_with(&[("a", 40)]).await, Backup::new());
    backup.take(&cluster, &[]).await.success();
    for path in ["pack", "rows", "json"].into_iter().flat_map(|extension| backup.files(extension)) {
        let whole = fs::read(&path).unwrap();
        for at in [0, whole.len() / 2, whole.len() * 3 / 4, whole.len() - 1] {
            let mut changed = whole.clone();
            changed[at] ^= 1;
            fs::write(&path, changed).unwrap();
            says(&backup.offline(&["--verify"]).await.failure(), "the backup is damaged");
        }
        fs::write(&path, whole).unwrap();
    }
    backup.assert_whole().await;
}

#[tokio::test]
async fn a_damaged_row_costs_one_account_of_one_generation() {
    let ((cluster, files), backup) = (cluster_with(&[("hers", 100)]).await, Backup::new());
    cluster.register("bob").await;
    store(&cluster, "bob", &[("a name that only his row has", 100)]).await;
    backup.take(&cluster, &[]).await.success();
    let older = backup.files("rows");
    backup.take(&cluster, &[]).await.success();
    let newer: Vec<_> = backup.files("rows").into_iter().filter(|rows| !older.contains(rows)).collect();
    assert_eq!(spoil(&newer, b"a name that only his row has"), 1);

    let output = backup.offline(&["--verify"]).await.failure();
    says(&output, "generation 2: the whole account of bob");
    says(&output, "whole generations: 1");
    says(&backup.offline(&["--prune", "--keep", "1"]).await.failure(), "nothing was removed");

    let mut restored = Cluster::stopped(&["--nodes", "1"]);
    says(&backup.restore(&restored, &[]).await.failure(), "nothing was restored");
    assert_eq!(fs::read_dir(restored.data()).unwrap().count(), 0);
    says(&backup.restore(&restored, &["--skip-damaged"]).await.failure(), "Restored 2 users");
    restored.start("up").await;
    assert_has(&restored, "ann", &files).await;
    restored.register("bob").await;

    backup.take(&cluster, &["--keep", "1"]).await.success();
    backup.assert_whole().await;
}
