use std::fs;
use std::sync::atomic::Ordering::SeqCst;

use super::*;
use crate::records::LABEL_BYTES;

/// A stopped node with one volume of three blobs.
struct Written {
    rig: Rig,
    samples: Vec<Sample>,
    path: std::path::PathBuf,
    volume: Vec<u8>,
    /// Where each record ends.
    ends: Vec<usize>,
}

impl Written {
    async fn new() -> Self {
        let rig = Rig::new();
        let node = rig.start();
        let samples = node.store_noise(&[30, 0, 50]).await;
        node.stop().await;
        let path = rig.files("volumes", ".vol").remove(0);
        let ends = samples.iter().scan(LABEL_BYTES, |end, sample| {
            *end += record_bytes(sample.blob.len);
            Some(*end as usize)
        });
        Self { ends: ends.collect(), volume: fs::read(&path).unwrap(), path, samples, rig }
    }

    /// Starts on this volume alone, as after a crash, and checks that the node goes on working.
    async fn restart_on(&self, volume: &[u8]) -> (Vec<bool>, usize) {
        self.rig.files("volumes", "").iter().for_each(|file| fs::remove_file(file).unwrap());
        fs::write(&self.path, volume).unwrap();
        let node = self.rig.start();
        let found = (node.serves(&self.samples).await, node.damage);
        let later = node.store_noise(&[40]).await;
        node.stop().await;

        lose_indexes(&self.rig);
        let node = self.rig.start();
        assert_eq!(node.serves(&later).await, [true]);
        assert_eq!((node.serves(&self.samples).await, node.damage), found, "the next start finds the same");
        node.stop().await;
        found
    }
}

#[tokio::test]
async fn a_volume_torn_at_any_byte_keeps_the_records_before_it() {
    let written = Written::new().await;
    for cut in 0..=written.volume.len() {
        let expected = (written.ends.iter().map(|&end| end <= cut).collect(), 0);
        assert_eq!(written.restart_on(&written.volume[..cut]).await, expected, "cut at {cut}");
        if cut >= LABEL_BYTES as usize {
            let preallocated = [&written.volume[..cut], &[0; 500]].concat();
            // Zeros complete a record whose checksum happens to end in them.
            let whole = written.ends.iter().map(|&end| preallocated[..end] == written.volume[..end]);
            assert_eq!(written.restart_on(&preallocated).await, (whole.collect(), 0), "zeros from {cut}");
        }
    }
}

#[tokio::test]
async fn any_flipped_byte_costs_one_blob_at_most_and_is_reported_unless_it_is_in_the_tail() {
    let written = Written::new().await;
    for at in 0..written.volume.len() {
        let mut volume = written.volume.clone();
        volume[at] ^= 0x10;
        let hit = written.ends.iter().position(|&end| at < end).filter(|_| at >= LABEL_BYTES as usize);
        let expected = ((0..3).map(|record| Some(record) != hit).collect(), usize::from(hit != Some(2)));
        assert_eq!(written.restart_on(&volume).await, expected, "flipped at {at}");
    }
}

#[tokio::test]
async fn records_inside_a_torn_blob_are_not_taken_for_records() {
    let (written, foreign) = (Written::new().await, Written::new().await);
    // Someone keeps a backup of this very volume, and of another, in their drive.
    let node = written.rig.start();
    node.store(&sample([&written.volume[..], &foreign.volume].concat())).await.unwrap();
    node.stop().await;
    let mut volume = fs::read(&written.path).unwrap();
    volume[written.volume.len()] ^= 1;

    assert_eq!(written.restart_on(&volume).await, (vec![true; 3], 0));
    assert_eq!(written.rig.start().serves(&foreign.samples).await, [false; 3]);
}

#[tokio::test]
async fn a_start_reads_no_volume_until_its_index_is_lost_or_damaged() {
    let rig = Rig::new();
    let node = rig.start_with(None, 250_000);
    let samples = node.store_noise(&[100_000; 8]).await;
    node.stop().await;
    let restart = async || {
        let before = rig.faults.bytes_read.load(SeqCst);
        let node = rig.start();
        let read = rig.faults.bytes_read.load(SeqCst) - before;
        assert_eq!((node.damage, node.serves(&samples).await), (0, vec![true; 8]));
        node.stop().await;
        read / 100_000
    };
    assert_eq!((rig.files("volumes", ".vol").len(), restart().await), (3, 0));
    lose_indexes(&rig);
    assert_eq!((restart().await, restart().await), (8, 0));
    edit(&rig.files("volumes", ".idx")[0], |bytes| bytes[40] ^= 1);
    assert_eq!((restart().await, restart().await), (3, 0));
}

#[tokio::test]
async fn the_end_of_an_older_volume_is_never_taken_for_a_torn_tail() {
    let harms: [fn(&mut Vec<u8>); 3] =
        [|bytes| bytes.truncate(1500), |bytes| bytes[1500] ^= 1, |bytes| bytes[1100..].fill(0)];
    for harm in harms {
        let rig = Rig::new();
        let node = rig.start_with(None, 2000);
        let samples = node.store_noise(&[1000; 3]).await;
        node.stop().await;
        lose_indexes(&rig);
        let older = &rig.files("volumes", ".vol")[0];
        edit(older, harm);
        let damaged = fs::read(older).unwrap();

        let node = rig.start();
        assert_eq!((node.damage, node.serves(&samples).await), (1, vec![true, false, true]));
        assert!(fs::read(older).unwrap() == damaged);
    }
}

#[tokio::test]
async fn a_volume_that_is_shorter_than_its_index_or_gone_is_reported() {
    let Written { rig, samples, path, ends, .. } = Written::new().await;
    edit(&path, |bytes| bytes.truncate(ends[1]));
    let node = rig.start();
    assert_eq!((node.damage, node.serves(&samples).await), (1, vec![true, true, false]));
    let later = node.store_noise(&[10]).await;
    node.stop().await;

    fs::remove_file(&path).unwrap();
    let node = rig.start();
    assert_eq!((node.damage, node.serves(&samples).await), (1, vec![false; 3]));
    assert_eq!(node.serves(&later).await, [true]);
}

#[tokio::test]
async fn files_say_which_cluster_they_belong_to() {
    for len in [10, MAX_PACKED_BYTES + 1] {
        let rig = Rig::new();
        let node = rig.start();
        node.store_noise(&[len]).await;
        node.stop().await;
        let mut without_identity = Recovery { cluster: None, ..rig.recovery(None) };
        RecoveredBlobs::recover(&rig.root, &mut without_identity).unwrap();
        assert_eq!(without_identity.cluster, Some(rig.cluster));
    }
    let written = Written::new().await;
    let refusal = RecoveredBlobs::recover(&written.rig.root, &mut Rig::new().recovery(None)).err().unwrap();
    assert!(refusal.to_string().ends_with("it belongs to another cluster"), "{refusal}");
}
