use std::sync::atomic::Ordering::SeqCst;

use futures_util::future::join_all;
use futures_util::{FutureExt, stream};

use super::*;
use crate::records::{BLOCK_BYTES, LABEL_BYTES};

const BLOCK: usize = BLOCK_BYTES as usize;

#[tokio::test]
async fn every_size_and_range_comes_back_after_a_restart() {
    let rig = Rig::new();
    let node = rig.start();
    let samples =
        node.store_noise(&[0, 1, BLOCK - 1, BLOCK, BLOCK + 1, MAX_PACKED_BYTES, LARGE, MAX_BLOB_BYTES]).await;
    let used = node.blobs.shelf.space.used();
    node.stop().await;

    let node = rig.start();
    assert_eq!((node.damage, node.blobs.shelf.space.used(), rig.files("large", "").len()), (0, used, 2));
    assert_eq!(node.serves(&samples).await, [true; 8]);
    for sample in &samples {
        let len = sample.content.len();
        let edges = [0, 1, BLOCK - 1, BLOCK, 5 * BLOCK + 3, len].map(|edge| edge.min(len));
        for (start, end) in edges.iter().flat_map(|&start| edges.map(|end| (start, end.max(start)))) {
            let read = node.read(sample, start as u64, (end - start) as u64).await.unwrap();
            assert!(read == sample.content[start..end], "{start}..{end} of {len}");
        }
        for (offset, len) in [(1, len as u64), (u64::MAX, 2)] {
            assert!(matches!(node.read(sample, offset, len).await, Err(Error::BadRequest(_))));
        }
    }
}

#[tokio::test]
async fn blobs_that_wait_share_one_sync_and_none_is_acknowledged_before_it() {
    let rig = Rig::new();
    let node = rig.start();
    node.store_noise(&[1]).await;
    let (gate, before) = (rig.faults.gate.lock().await, rig.faults.syncs.load(SeqCst));
    let samples: Vec<_> = (0..25).map(|_| sample(noise(4096))).collect();
    let mut storing: Vec<_> = samples.iter().map(|sample| Box::pin(node.store(sample))).collect();
    assert!((&mut storing[0]).now_or_never().is_none());
    while rig.faults.syncs.load(SeqCst) == before {
        tokio::task::yield_now().await;
    }
    assert!(storing.iter_mut().all(|store| store.now_or_never().is_none()));
    assert_eq!(node.serves(&samples).await, [false; 25]);

    drop(gate);
    assert!(join_all(storing).await.iter().all(Result::is_ok));
    assert_eq!(rig.faults.syncs.load(SeqCst) - before, 2, "one for the first, one for all that waited");
    assert_eq!(node.serves(&samples).await, [true; 25]);
}

#[tokio::test]
async fn a_failed_sync_makes_the_node_read_only_until_it_restarts() {
    for len in [100, LARGE] {
        let rig = Rig::new();
        let node = rig.start();
        let earlier = node.store_noise(&[10, LARGE]).await;
        rig.faults.fails_syncs.store(true, SeqCst);
        let failed = [sample(noise(len))];
        assert!(node.store(&failed[0]).await.is_err());

        rig.faults.fails_syncs.store(false, SeqCst);
        let refusal = node.store(&sample(noise(5))).await.unwrap_err();
        assert!(refusal.to_string().contains("read-only"), "{refusal}");
        assert_eq!(node.blobs.shelf.space.free(), 0);
        assert_eq!((node.serves(&earlier).await, node.serves(&failed).await), (vec![true; 2], vec![false]));
        node.stop().await;
        assert!(rig.files("volumes", ".idx").is_empty(), "no index may vouch for what was not synced");

        let node = rig.start();
        node.store_noise(&[5]).await;
        assert_eq!(node.serves(&earlier).await, [true; 2]);
    }
}

#[tokio::test]
async fn a_full_disk_refuses_blobs_only_while_it_is_full() {
    let rig = Rig::new();
    let node = rig.start();
    rig.faults.is_full.store(true, SeqCst);
    assert_eq!(node.store(&sample(noise(10))).await, Err(Error::NoSpace), "with no volume yet");
    rig.faults.is_full.store(false, SeqCst);
    let mut samples = node.store_noise(&[10]).await;

    let used = node.blobs.shelf.space.used();
    rig.faults.is_full.store(true, SeqCst);
    for len in [5000, LARGE] {
        assert_eq!(node.store(&sample(noise(len))).await, Err(Error::NoSpace));
    }
    assert_eq!(node.blobs.shelf.space.used(), used);
    assert_eq!(rig.files("volumes", ".vol")[0].metadata().unwrap().len(), LABEL_BYTES + used);

    rig.faults.is_full.store(false, SeqCst);
    samples.extend(node.store_noise(&[20]).await);
    node.stop().await;
    let node = rig.start();
    assert_eq!((node.damage, node.serves(&samples).await), (0, vec![true; 2]));
    assert!(rig.files("large", "").is_empty());
}

#[tokio::test]
async fn the_limit_holds_for_blobs_stored_side_by_side() {
    let rig = Rig::new();
    let node = rig.start_with(Some(4 * record_bytes(1000) - 1), VOLUME_BYTES);
    let samples: Vec<_> = (0..5).map(|_| sample(noise(1000))).collect();
    let stored = join_all(samples.iter().map(|sample| node.store(sample))).await;
    assert_eq!(stored, [Ok(()), Ok(()), Ok(()), Err(Error::NoSpace), Err(Error::NoSpace)]);
    let offered = node.blobs.shelf.space.free() as usize;
    assert!((1..1000).contains(&offered), "{offered} bytes are offered");
    node.store_noise(&[offered]).await;
}

#[tokio::test]
async fn content_that_is_not_what_was_announced_leaves_nothing() {
    let rig = Rig::new();
    let node = rig.start();
    for len in [100, 2 * MAX_PACKED_BYTES] {
        let Sample { blob, content } = sample(noise(len));
        let cut_short = Body::arriving(blob.len, stream::iter([Ok(content.slice(1..))]));
        assert!(node.blobs.store(&blob, cut_short).await.is_err());
        assert!(node.blobs.store(&blob, content.slice(1..).into()).await.is_err());
        assert!(node.blobs.store(&NewBlob { crc: !blob.crc, ..blob }, content.into()).await.is_err());
    }
    assert!(matches!(node.store(&sample(vec![0; MAX_BLOB_BYTES + 1])).await, Err(Error::TooLarge(_))));
    assert_eq!(node.blobs.shelf.space.used(), 0);
    node.stop().await;
    assert!(rig.files("large", "").is_empty() && rig.files("volumes", "").is_empty());
}

#[tokio::test]
async fn a_new_copy_replaces_a_damaged_one_but_other_bytes_never_take_an_id() {
    for (len, folder, suffix) in [(500, "volumes", ".vol"), (LARGE, "large", ".blob")] {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[len]).await;
        let mut other = sample(vec![1; len]);
        other.blob.id = samples[0].blob.id;
        assert!(matches!(node.store(&other).await, Err(Error::Conflict(_))));

        edit(&rig.files(folder, suffix)[0], |bytes| bytes[200] ^= 1);
        assert_eq!(node.serves(&samples).await, [false]);
        node.store(&samples[0]).await.unwrap();
        assert_eq!(node.serves(&samples).await, [true]);
        node.stop().await;
        assert_eq!(rig.start().serves(&samples).await, [true]);
    }
}

#[tokio::test]
async fn a_read_gives_the_blocks_before_a_damaged_one_and_then_an_error() {
    let rig = Rig::new();
    let node = rig.start();
    let sample = node.store_noise(&[LARGE]).await.remove(0);
    edit(&rig.files("large", ".blob")[0], |bytes| bytes[2 * BLOCK + 1000] ^= 1);

    let mut body = node.blobs.read(sample.blob.id, 0, sample.blob.len).await.unwrap();
    for block in sample.content.chunks(BLOCK).take(2) {
        assert!(body.next_chunk().await.unwrap().unwrap() == block);
    }
    assert!(body.next_chunk().await.is_err());
    assert!(node.blobs.read(sample.blob.id, 2 * BLOCK_BYTES, 1).await.is_err());
    assert!(node.read(&sample, 3 * BLOCK_BYTES, 9).await.unwrap() == sample.content[3 * BLOCK..][..9]);
}
