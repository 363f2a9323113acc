use std::fs;
use std::time::Duration;

use penncloud_common::jobs::{Job, Next};

use super::*;
use crate::records::{BLOCK_BYTES, HEADER_BYTES, LABEL_BYTES};

const HEADER_AT: usize = LABEL_BYTES as usize;
const KINDS: [(usize, &str, &str); 2] = [(200_000, "volumes", ".vol"), (LARGE, "large", ".blob")];
const WEEK: Duration = Duration::from_hours(7 * 24);

#[tokio::test]
async fn a_discard_takes_only_the_copy_that_it_names_and_outlasts_a_restart() {
    for (len, ..) in KINDS {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[len, 1_000_000]).await;
        let (id, old) = (samples[0].blob.id, node.copy_id(&samples[0]));
        node.store(&samples[0]).await.unwrap();
        node.blobs.discard(vec![(id, old), (BlobId::generate(), old)]).await.unwrap();
        assert!(node.serves_all(&samples).await);

        node.discard(&samples[..1]).await;
        assert_eq!(node.blobs.lacking(&[id, samples[1].blob.id]).missing, [id]);
        node.stop().await;
        assert_eq!(rig.start().serves(&samples).await, [false, true]);
        assert!(rig.files("large", "").is_empty());
    }
}

#[tokio::test]
async fn a_copy_without_a_header_can_be_discarded_and_that_order_hits_no_later_one() {
    for (len, folder, suffix) in KINDS {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[len]).await;
        let id = samples[0].blob.id;
        let behead = async |at: usize| {
            edit(&rig.files(folder, suffix)[0], |bytes| bytes[at + 20] ^= 1);
            let copy = node.blobs.inspect(vec![id], false).await.unwrap()[0];
            assert!(copy.is_damaged && copy.header.is_none());
            copy.copy
        };
        let first = behead(HEADER_AT).await;
        node.store(&samples[0]).await.unwrap();
        node.blobs.discard(vec![(id, first)]).await.unwrap();
        assert!(node.serves_all(&samples).await && node.blobs.damaged() == 0);

        let second =
            behead(HEADER_AT + if len == LARGE { 0 } else { record_bytes(len as u64) as usize }).await;
        node.blobs.discard(vec![(id, first)]).await.unwrap();
        assert_eq!(node.blobs.lacking(&[id]).damaged, [id]);
        node.blobs.discard(vec![(id, second)]).await.unwrap();
        assert_eq!((node.blobs.lacking(&[id]).missing, node.blobs.damaged()), (vec![id], 0));
    }
}

#[tokio::test]
async fn a_peer_gets_the_good_blocks_of_a_copy_that_has_lost_its_header_and_its_end() {
    for (len, folder, suffix) in KINDS {
        let rig = Rig::new();
        let node = rig.start();
        let Sample { blob, content } = node.store_noise(&[len]).await.remove(0);
        let read = async |crc, offset| {
            node.blobs.read_intact(blob.id, crc, offset, blob.len - offset).await?.collect(len).await
        };
        assert!(matches!(read(!blob.crc, 0).await, Err(Error::Conflict(_))));
        edit(&rig.files(folder, suffix)[0], |bytes| {
            bytes[HEADER_AT..][..HEADER_BYTES].fill(0);
            bytes.truncate(150_000);
        });
        assert!(read(blob.crc, 0).await.unwrap() == content[..2 * BLOCK_BYTES as usize]);
        assert!(read(blob.crc, 2 * BLOCK_BYTES).await.is_err());
    }
}

#[tokio::test]
async fn files_that_vanish_under_a_running_node_are_found_and_mended_elsewhere() {
    for (len, folder, suffix) in KINDS {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[len]).await;
        assert!(node.serves_all(&samples).await);
        fs::remove_file(&rig.files(folder, suffix)[0]).unwrap();
        assert!(node.blobs.inspect(vec![samples[0].blob.id], true).await.unwrap()[0].is_damaged);

        node.blobs.shelf.space.set_limit(Some(1));
        node.blobs.mend(&samples[0].blob, samples[0].content.clone().into()).await.unwrap();
        node.compact().await;
        node.stop().await;
        let node = rig.start();
        assert!((node.damage, node.blobs.damaged()) == (0, 0) && node.serves_all(&samples).await);
    }
}

/// Steps until the scrub pauses, and returns for how long.
async fn until_pause(scrub: &mut Scrub) -> Duration {
    loop {
        if let Next::After(pause) = scrub.step().await.unwrap() {
            return pause;
        }
    }
}

#[tokio::test]
async fn the_scrub_finds_damage_and_keeps_its_place_and_its_findings_across_restarts() {
    let rig = Rig::new();
    let node = rig.start();
    let samples = node.store_noise(&[5 * MIB, 5 * MIB + 1, 100]).await;
    let ids: Vec<_> = samples.iter().map(|sample| sample.blob.id).collect();
    node.stop().await;
    let flip = |path: &std::path::PathBuf| edit(path, |bytes| *bytes.last_mut().unwrap() ^= 1);
    let (large, volume) = (rig.files("large", ".blob"), rig.files("volumes", ".vol").remove(0));
    let batch = async |interval| {
        let node = rig.start();
        let mut scrub = Scrub::new(node.blobs.clone(), interval);
        assert!(until_pause(&mut scrub).await >= interval.min(Duration::from_secs(1)));
        drop(scrub);
        let damaged = node.damaged_ids();
        node.stop().await;
        damaged
    };
    flip(&large[1]);
    flip(&volume);
    assert_eq!(batch(WEEK).await, []);
    // The first is behind it now.
    flip(&large[0]);
    assert_eq!(batch(WEEK).await, ids[1..2]);
    assert_eq!(batch(WEEK).await, ids[1..]);
    assert_eq!(batch(WEEK).await, ids[1..], "the next round is not due");

    // The operator puts a file right.
    flip(&large[1]);
    assert_eq!(batch(Duration::ZERO).await, [ids[0], ids[2]]);
}
