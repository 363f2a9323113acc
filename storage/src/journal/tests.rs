use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Node;
use penncloud_common::scope::Scope;
use penncloud_common::units::MIB;

use super::writer::SYNC_DELAY;
use super::*;
use crate::records::{FileName, LABEL_BYTES, record_bytes};
use crate::testing::{Rig, edit, noise};

fn start(rig: &Rig, scope: &Scope) -> Journal {
    let mut recovery = rig.recovery(None);
    let writer = JournalWriter::recover(&rig.root, &mut recovery).unwrap();
    assert_eq!(recovery.damage, 0);
    writer.start(scope, rig.cluster, Node { number: ServerNumber(4), url: "node:1".parse().unwrap() }, ())
}

/// Starts the journal, appends records of these versions and lengths, and stops it.
async fn append(rig: &Rig, records: &[(u64, usize)]) {
    let scope = Scope::new("test");
    let journal = start(rig, &scope);
    for &(version, len) in records {
        journal.append(AccountId(1), version, &noise(len)).await.unwrap();
    }
    drop(journal);
    scope.stop();
    scope.finished().await;
}

/// The versions in each segment, all of which must be intact.
fn versions(rig: &Rig) -> Vec<Vec<u64>> {
    let (folder, mut recovery) = (rig.root.child("journal").unwrap(), rig.recovery(None));
    let read = |name| {
        let found = recovery.open(&folder, (name, EXTENSION), LABEL_BYTES, false).unwrap();
        assert_eq!(recovery.damage, 0);
        let versions = found.records.into_iter().map(|(_, header)| match header.subject {
            Subject::Change { version, .. } => version,
            Subject::Blob { .. } => panic!("a blob in the journal"),
        });
        versions.collect()
    };
    FileName::series(&folder.list().unwrap(), EXTENSION).into_iter().map(read).collect()
}

#[tokio::test]
async fn a_tail_torn_at_any_byte_is_dropped_and_the_journal_goes_on() {
    let rig = Rig::new();
    append(&rig, &[(1, 20)]).await;
    let whole = (LABEL_BYTES + record_bytes(20)) as usize;
    for kept in 0..record_bytes(30) as usize {
        append(&rig, &[(2, 30)]).await;
        edit(&rig.files("journal", EXTENSION)[0], |bytes| bytes.truncate(whole + kept));
        append(&rig, &[(3, 5)]).await;
        assert_eq!(versions(&rig), [[1, 3]], "{kept} bytes kept");
        edit(&rig.files("journal", EXTENSION)[0], |bytes| bytes.truncate(whole));
    }
}

#[tokio::test]
async fn long_records_fill_one_segment_after_another() {
    let rig = Rig::new();
    append(&rig, &[(1, 9 * MIB), (2, 9 * MIB), (3, 10)]).await;
    append(&rig, &[(4, 10)]).await;
    assert_eq!(versions(&rig), [[1, 2], [3, 4]]);
}

#[tokio::test]
async fn a_record_is_synced_with_nothing_further_to_prompt_it() {
    let rig = Rig::new();
    append(&rig, &[(1, 10)]).await;
    let journal = start(&rig, &Scope::new("test"));
    let (before, deadline) = (rig.faults.syncs.load(SeqCst), Instant::now() + Duration::from_secs(60));
    journal.append(AccountId(1), 2, b"change").await.unwrap();
    while rig.faults.syncs.load(SeqCst) == before {
        assert!(Instant::now() < deadline, "it was never synced");
        tokio::time::sleep(SYNC_DELAY / 10).await;
    }
}

/// Starts the journal, lets `work` use it, and stops it.
async fn run(rig: &Rig, work: impl AsyncFnOnce(&Journal)) {
    let scope = Scope::new("test");
    work(&start(rig, &scope)).await;
    scope.stop();
    scope.finished().await;
}

fn change(version: u64) -> Option<LastChange> {
    Some(LastChange { account: AccountId(1), version })
}

#[tokio::test]
async fn a_trim_takes_what_came_before_its_own_seal_and_no_more() {
    let rig = Rig::new();
    run(&rig, async |journal| {
        journal.append(AccountId(1), 1, b"one").await.unwrap();
        let stale = journal.seal().await.unwrap();
        journal.append(AccountId(1), 2, b"two").await.unwrap();
        let seal = journal.seal().await.unwrap();
        journal.append(AccountId(1), 3, b"three").await.unwrap();
        assert!(journal.trim(stale, 7).await.is_err());
        assert_eq!(versions(&rig), [[1], [2], [3]]);
        journal.trim(seal, 7).await.unwrap();
        assert_eq!(journal.status().bytes, LABEL_BYTES + record_bytes(5));
    })
    .await;
    assert_eq!(versions(&rig), [[3]]);
}

#[tokio::test]
async fn the_last_change_is_remembered_across_restarts_and_trims() {
    let rig = Rig::new();
    append(&rig, &[(1, 10), (2, 10)]).await;
    run(&rig, async |journal| {
        assert_eq!(journal.status().last_change, change(2));
        journal.trim(journal.seal().await.unwrap(), 7).await.unwrap();
    })
    .await;
    run(&rig, async |journal| {
        assert_eq!(journal.status(), Status { last_change: change(2), bytes: 0, behind: 7 });
        journal.append(AccountId(1), 3, b"three").await.unwrap();
    })
    .await;
    run(&rig, async |journal| assert_eq!(journal.status().last_change, change(3))).await;
}

#[tokio::test]
async fn a_full_disk_is_trimmed_all_the_same() {
    let rig = Rig::new();
    run(&rig, async |journal| {
        journal.append(AccountId(1), 1, b"one").await.unwrap();
        rig.faults.is_full.store(true, SeqCst);
        journal.trim(journal.seal().await.unwrap(), 7).await.unwrap();
        assert_eq!(journal.status(), Status { last_change: change(1), bytes: 0, behind: 7 });
    })
    .await;
    assert!(versions(&rig).is_empty());
}
