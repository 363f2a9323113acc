use std::fs;
use std::sync::atomic::Ordering::SeqCst;

use futures_util::future::join_all;

use super::*;
use crate::testing::SimulatedDisk;

/// Stores blobs of about this length, and returns every tenth and the others.
async fn fill(node: &Running, count: usize, len: usize) -> (Vec<Sample>, Vec<Sample>) {
    let all = samples(len..len + count);
    for some in all.chunks(20) {
        assert!(join_all(some.iter().map(|sample| node.store(sample))).await.iter().all(Result::is_ok));
    }
    all.into_iter().partition(|sample| sample.blob.len.is_multiple_of(10))
}

fn bytes_of(samples: &[Sample]) -> u64 {
    samples.iter().map(|sample| record_bytes(sample.blob.len)).sum()
}

#[tokio::test]
async fn the_space_of_discarded_blobs_comes_back_and_the_rest_keep_their_copies() {
    // Without holes, in full volumes and in the open one.
    for (has_no_holes, volume_bytes) in [(true, 50_000), (false, 50_000), (false, VOLUME_BYTES)] {
        let (disk, cluster) = (SimulatedDisk::default(), ClusterId::generate());
        disk.0.lock().has_no_holes = has_no_holes;
        let node = Running::start(&disk.root(), cluster, None, volume_bytes);
        let (kept, dropped) = fill(&node, 400, 800).await;
        let copies = |node: &Running| kept.iter().map(|sample| node.copy_id(sample)).collect::<Vec<_>>();
        let (before, free) = (copies(&node), node.blobs.shelf.space.free());
        node.discard(&dropped).await;
        node.compact().await;
        assert_eq!(
            (node.used(), node.blobs.shelf.space.free()),
            (bytes_of(&kept), free + bytes_of(&dropped))
        );
        node.stop().await;
        assert!(disk.used() < bytes_of(&dropped) / 5, "{} bytes are left", disk.used());

        let node = Running::start(&disk.root(), cluster, None, volume_bytes);
        assert_eq!((node.damage, node.used(), copies(&node)), (0, bytes_of(&kept), before));
        assert!(node.serves_all(&kept).await && node.blobs.inventory(None, false, 400).len() == kept.len());
        node.discard(&kept).await;
        node.compact().await;
        assert_eq!((node.used(), disk.used()), (0, 0));
    }
}

#[tokio::test]
async fn a_little_garbage_is_worth_no_rewrite_until_space_is_short() {
    let rig = Rig::new();
    let node = rig.start();
    let (dropped, kept) = fill(&node, 100, 1000).await;
    let (volumes, used) = (rig.files("volumes", ".vol"), node.used());
    node.discard(&dropped).await;
    node.compact().await;
    assert_eq!((rig.files("volumes", ".vol"), node.used()), (volumes, used));

    node.blobs.shelf.space.set_limit(Some(used));
    assert_eq!(node.store(&dropped[0]).await, Err(Error::NoSpace));
    node.compact().await;
    node.store(&dropped[0]).await.unwrap();
    assert!(node.serves_all(&kept).await);
}

#[tokio::test]
async fn at_the_limit_compaction_takes_room_for_one_batch_only() {
    let disk = SimulatedDisk::default();
    let node = Running::start(&disk.root(), ClusterId::generate(), None, VOLUME_BYTES);
    let (dropped, kept) = fill(&node, 200, 2000).await;
    let limit = node.used();
    node.blobs.shelf.space.set_limit(Some(limit));
    node.discard(&dropped).await;
    let mut compaction = node.compaction(20_000);
    while compaction.advance(later()).await.unwrap() {
        assert!(node.used() < limit + 20_000);
    }
    assert!(node.used() == bytes_of(&kept) && node.serves_all(&kept).await);
}

#[tokio::test]
async fn when_the_disk_fills_during_compaction_nothing_is_lost_and_deleting_still_frees_space() {
    for full_from in 0..8 {
        let (disk, cluster) = (SimulatedDisk::default(), ClusterId::generate());
        let node = Running::start(&disk.root(), cluster, None, 150_000);
        let (kept, others) = fill(&node, 300, 900).await;
        // No two neighbours go at first, so no block of the disk is all garbage.
        let (first, second): (Vec<_>, Vec<_>) =
            others.into_iter().partition(|sample| sample.blob.len % 2 == 1);
        node.discard(&first).await;
        let mut compaction = node.compaction(20_000);
        for step in 0.. {
            // Whatever compaction frees, the other program takes.
            if step >= full_from {
                disk.leave_free(0);
            }
            if !compaction.advance(later()).await.unwrap() {
                break;
            }
        }
        drop(compaction);
        assert!(node.serves_all(&kept).await && node.serves_all(&second).await, "full from step {full_from}");
        let refused = sample(noise(100_000));
        assert_eq!(node.store(&refused).await, Err(Error::NoSpace));

        node.discard(&second).await;
        node.compact().await;
        assert_eq!(node.used(), bytes_of(&kept), "full from step {full_from}");
        node.store(&refused).await.unwrap();
        node.stop().await;
        let node = Running::start(&disk.root(), cluster, None, VOLUME_BYTES);
        assert!(node.damage == 0 && node.serves_all(&kept).await && node.serves_all(&[refused]).await);
    }
}

#[tokio::test]
async fn a_read_follows_a_blob_that_is_moved_under_it() {
    let rig = Rig::new();
    let node = rig.start();
    let samples = node.store_noise(&[900_000, 800_000]).await;
    let mut body = node.blobs.read(samples[0].blob.id, 0, 900_000).await.unwrap();
    let first = body.next_chunk().await.unwrap().unwrap();
    node.discard(&samples[1..]).await;
    node.compact().await;
    assert_eq!(node.used(), bytes_of(&samples[..1]));
    assert!([first, body.collect(MAX_BLOB_BYTES).await.unwrap()].concat() == samples[0].content);
    assert_eq!(node.blobs.damaged(), 0);
}

#[tokio::test]
async fn a_copy_on_its_way_out_of_a_volume_never_shadows_a_newer_one() {
    for shares_the_write in [false, true] {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[100, 5000]).await;
        let (old, other) = (node.copy_id(&samples[0]), sample(noise(7)));
        node.discard(&samples[1..]).await;
        let mut compaction = node.compaction(4000);
        assert!(compaction.advance(later()).await.unwrap());
        node.store_noise(&[1]).await;

        // The packer is held in a sync while the new copy, and then the moved one, join its queue.
        let (gate, syncs) = (rig.faults.gate.lock().await, rig.faults.syncs.load(SeqCst));
        let is_held = || rig.faults.syncs.load(SeqCst) > syncs;
        let queued = || QUEUED_BLOBS - node.blobs.queue.capacity();
        let ahead = usize::from(shares_the_write);
        tokio::join!(
            async { node.store(if shares_the_write { &other } else { &samples[0] }).await.unwrap() },
            async {
                if shares_the_write {
                    until(is_held).await;
                    node.store(&samples[0]).await.unwrap();
                }
            },
            async {
                until(|| is_held() && queued() == ahead).await;
                compaction.advance(later()).await.unwrap();
            },
            async {
                until(|| is_held() && queued() == ahead + 1).await;
                drop(gate);
            },
        );
        drop(compaction);
        let new = node.copy_id(&samples[0]);
        assert_ne!(new, old);
        node.stop().await;

        lose_indexes(&rig);
        assert_eq!(rig.start().copy_id(&samples[0]), new);
    }
}

#[tokio::test]
async fn a_blob_that_is_discarded_while_it_moves_stays_discarded() {
    let rig = Rig::new();
    let node = rig.start();
    let samples = node.store_noise(&[100, 5000]).await;
    node.discard(&samples[1..]).await;
    let mut compaction = node.compaction(4000);
    assert!(compaction.advance(later()).await.unwrap());
    let (gate, syncs) = (rig.faults.gate.lock().await, rig.faults.syncs.load(SeqCst));
    let (moved, ()) = tokio::join!(compaction.advance(later()), async {
        until(|| rig.faults.syncs.load(SeqCst) > syncs).await;
        node.discard(&samples[..1]).await;
        drop(gate);
    });
    assert!(moved.unwrap());
    drop(compaction);
    node.stop().await;

    let node = rig.start();
    node.compact().await;
    assert_eq!((node.serves(&samples).await, node.used()), (vec![false; 2], 0));
}

#[tokio::test]
async fn a_damaged_volume_is_reported_until_its_blobs_are_mended_and_then_goes() {
    type Harm = fn(&Rig, &std::path::Path);
    let harms: [(Harm, [bool; 3]); 4] = [
        (|_, path| edit(path, |bytes| bytes[3] ^= 1), [true; 3]),
        (|_, path| edit(path, |bytes| bytes.truncate(25_000)), [true, true, false]),
        (|_, path| fs::remove_file(path).unwrap(), [false; 3]),
        (
            |rig, path| {
                edit(path, |bytes| bytes[15_000] ^= 1);
                lose_indexes(rig);
            },
            [true, false, true],
        ),
    ];
    for (harm, intact) in harms {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[10_000, 10_001, 10_002]).await;
        node.stop().await;
        let volume = rig.files("volumes", ".vol").remove(0);
        harm(&rig, &volume);

        let damaged: Vec<_> = samples.iter().zip(intact).filter(|(_, is)| !is).map(|(one, _)| one).collect();
        for is_first in [true, false] {
            let node = rig.start();
            assert_eq!(node.damage, usize::from(is_first || !damaged.is_empty()));
            assert_eq!(node.damaged_ids(), damaged.iter().map(|sample| sample.blob.id).collect::<Vec<_>>());
            node.compact().await;
            assert_eq!(node.serves(&samples).await, intact);
            for sample in damaged.iter().filter(|_| !is_first) {
                node.store(sample).await.unwrap();
            }
            node.compact().await;
            node.stop().await;
        }
        let node = rig.start();
        assert_eq!((node.damage, node.blobs.damaged(), node.used()), (0, 0, bytes_of(&samples)));
        assert!(node.serves_all(&samples).await && !volume.exists());
    }
}

#[tokio::test]
async fn a_volume_that_the_disk_refused_to_read_is_left_alone() {
    let rig = Rig::new();
    let node = rig.start();
    let samples = node.store_noise(&[100, 200]).await;
    node.stop().await;
    lose_indexes(&rig);
    rig.faults.fails_reads.store(true, SeqCst);
    let node = rig.start();
    rig.faults.fails_reads.store(false, SeqCst);
    node.compact().await;
    assert_eq!(node.serves(&samples).await, [false; 2]);
    node.stop().await;
    assert!(rig.start().serves_all(&samples).await);
}
