//! Cuts the power after each write and sync of a workload, and starts a node on what is left.

use std::collections::BTreeMap;

use futures_util::future::join_all;

use super::*;
use crate::testing::{Luck, Moment, SimulatedDisk, Skipped};

const SMALL_VOLUME_BYTES: u64 = 60_000;
const ALL_LOST: Luck = Luck { data: 0.0, entries: 0.0 };
/// These tear nothing, so a start has no excuse for reporting damage.
const CLEAN_CUTS: [Luck; 3] = [ALL_LOST, Luck { data: 0.0, entries: 1.0 }, Luck { data: 1.0, entries: 0.0 }];
const TEARING_CUTS: [Luck; 2] = [Luck { data: 0.5, entries: 0.5 }, Luck { data: 0.8, entries: 0.8 }];

/// What was promised about a blob. Times count the disk's writes and syncs.
struct Promise {
    sample: Sample,
    /// When each copy was acknowledged, and its id.
    copies: Vec<(usize, u64)>,
    /// When the order to discard it was given.
    discarded: Option<usize>,
}

struct Workload {
    disk: SimulatedDisk,
    cluster: ClusterId,
    promises: BTreeMap<BlobId, Promise>,
}

impl Workload {
    fn start(&self, disk: &SimulatedDisk) -> Running {
        Running::start(&disk.root(), self.cluster, None, SMALL_VOLUME_BYTES)
    }

    fn time(&self) -> usize {
        self.disk.0.lock().history.as_ref().unwrap().len()
    }

    /// Side by side, so that they share writes.
    async fn store(&mut self, node: &Running, samples: &[Sample]) {
        let storing = samples.iter().map(async |sample| {
            node.store(sample).await.unwrap();
            self.time()
        });
        for (sample, time) in samples.iter().zip(join_all(storing).await) {
            let promise = Promise { sample: sample.clone(), copies: Vec::new(), discarded: None };
            self.promises.entry(sample.blob.id).or_insert(promise).copies.push((time, node.copy_id(sample)));
        }
    }

    async fn discard(&mut self, node: &Running, samples: impl IntoIterator<Item = &Sample>) {
        for sample in samples {
            let time = self.time();
            self.promises.get_mut(&sample.blob.id).unwrap().discarded = Some(time);
            node.discard([sample]).await;
        }
    }

    /// Small and large blobs, new copies of both, full volumes, index files, a restart, and compaction with
    /// writes and discards between its steps.
    async fn run(skipped: Option<Skipped>) -> Self {
        let disk = SimulatedDisk::default();
        let mut this = Self { disk: disk.clone(), cluster: ClusterId::generate(), promises: BTreeMap::new() };
        disk.0.lock().history = Some(Vec::new());
        disk.0.lock().skipped = skipped;

        let node = this.start(&disk);
        let small = samples([0, 700, 9000, 3000, 12_000, 40, 70_000, 5000, 9100, 800, 14_000, 2500]);
        for some in small.chunks(4) {
            this.store(&node, some).await;
        }
        this.store(&node, &small[1..3]).await;
        this.discard(&node, [&small[4], &small[6], &small[10]]).await;

        let mut compaction = node.compaction(4000);
        let mut victims = [&small[7], &small[0], &small[8]].into_iter();
        for step in 0.. {
            if !compaction.advance(later()).await.unwrap() {
                assert!(step > 6, "compaction had only {step} steps");
                break;
            }
            match step {
                1 | 4 => this.store(&node, &[sample(noise(600 + step)), small[3].clone()]).await,
                2 | 3 | 6 => this.discard(&node, victims.next()).await,
                _ => {}
            }
        }
        compaction.save().await.unwrap();
        drop(compaction);
        node.stop().await;

        let node = this.start(&disk);
        let large = samples([LARGE, LARGE + 5]);
        this.store(&node, &large[..1]).await;
        this.store(&node, &[large[0].clone(), sample(noise(1234))]).await;
        this.discard(&node, &large[..1]).await;
        this.store(&node, &large[1..]).await;
        node.stop().await;
        this
    }

    /// The copies that the node serves. Fails on wrong bytes, and on a blob or copy that had to be there.
    fn check(&self, node: &Running, time: usize) -> Result<BTreeMap<BlobId, u64>, String> {
        let mut served = BTreeMap::new();
        for (&id, Promise { sample, copies, discarded }) in &self.promises {
            let len = sample.blob.len;
            let read = node.read_directly(id);
            if read.as_ref().is_some_and(|(_, content)| *content != sample.content) {
                return Err(format!("wrong bytes for the blob of {len}"));
            }
            served.extend(read.map(|(copy, _)| (id, copy)));
            let acknowledged = copies.iter().rposition(|&(since, _)| since <= time);
            let Some(newest) = acknowledged.filter(|_| discarded.is_none_or(|since| time < since)) else {
                continue;
            };
            match served.get(&id) {
                None => return Err(format!("lost the blob of {len} bytes")),
                Some(found) if copies[newest..].iter().all(|(_, copy)| copy != found) => {
                    return Err(format!("lost the newest copy of the blob of {len} bytes"));
                }
                Some(_) => {}
            }
        }
        Ok(served)
    }

    async fn check_cut(&self, left: Moment, time: usize, is_clean: bool) -> Result<(), String> {
        let node = self.start(&SimulatedDisk::at(left));
        let (checked, damage) = (self.check(&node, time), node.damage);
        node.stop().await;
        checked?;
        if is_clean && damage > 0 { Err("reported damage".into()) } else { Ok(()) }
    }

    /// Each way in which the power can fail at each moment, as an error if the node breaks a promise.
    async fn cut_everywhere(&self, is_failure: impl Fn(&str) -> bool) -> Result<(), String> {
        let (history, seed) = (self.disk.0.lock().history.clone().unwrap(), fastrand::u64(..));
        let mut dice = fastrand::Rng::with_seed(seed);
        for (time, moment) in (1..).zip(&history) {
            let cuts = CLEAN_CUTS.map(|luck| (luck, true)).into_iter();
            for (luck, is_clean) in cuts.chain(TEARING_CUTS.map(|luck| (luck, false))) {
                if let Err(fault) = self.check_cut(moment.after_cut(luck, &mut dice), time, is_clean).await
                    && is_failure(&fault)
                {
                    return Err(format!(
                        "{fault} at step {time} of {}, {luck:?}, seed {seed}",
                        history.len()
                    ));
                }
            }
        }
        Ok(())
    }
}

#[tokio::test]
async fn a_power_cut_at_any_write_or_sync_loses_nothing_that_was_acknowledged() {
    Workload::run(None).await.cut_everywhere(|_| true).await.unwrap();
}

#[tokio::test]
async fn the_power_cuts_notice_each_kind_of_sync_that_is_taken_out() {
    for (skipped, harm) in [
        (Skipped::Writes("volumes", ".vol"), "lost"),
        (Skipped::Folder("volumes"), "lost"),
        (Skipped::Writes("large", ".new"), "lost"),
        (Skipped::Folder("large"), "lost"),
        (Skipped::Writes("volumes", ".idx.new"), "reported damage"),
        (Skipped::Truncations, "reported damage"),
    ] {
        let outcome =
            Workload::run(Some(skipped)).await.cut_everywhere(|fault| fault.starts_with(harm)).await;
        assert!(outcome.is_err(), "no node {harm} without {skipped:?}");
    }
}

#[tokio::test]
async fn a_kill_at_each_step_of_compaction_beside_writes_and_then_another_compaction_loses_nothing() {
    let workload = Workload::run(None).await;
    let history = workload.disk.0.lock().history.clone().unwrap();
    for (time, moment) in (1..).zip(history) {
        let check =
            |node: &Running| workload.check(node, time).unwrap_or_else(|fault| panic!("{fault} at {time}"));
        // A kill leaves the cache as it is.
        let disk = SimulatedDisk::at(moment);
        let node = workload.start(&disk);
        assert_eq!(node.damage, 0, "at {time}");
        let served = check(&node);
        let started = disk.0.lock().now.clone();
        let written = node.store_noise(&[333]).await;
        node.compact().await;
        assert_eq!(check(&node), served, "at {time}");

        // The keeper may count on all that the node has listed, so that must outlast the power too.
        let compacted = disk.0.lock().now.clone();
        for (moment, has_written) in [(started, false), (compacted, true)] {
            let next =
                workload.start(&SimulatedDisk::at(moment.after_cut(ALL_LOST, &mut fastrand::Rng::new())));
            let kept = check(&next);
            assert!(served.iter().all(|(id, copy)| kept.get(id) == Some(copy)), "at {time}");
            assert_eq!((next.damage, next.serves(&written).await), (0, vec![has_written]), "at {time}");
            next.stop().await;
        }
        node.stop().await;
    }
}
