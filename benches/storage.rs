//! `cargo bench --bench storage [NAME]`: how fast a wiped node is filled again, what that costs users, and how
//! much space comes back. Every cluster ends in a clean check.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed benchmark")]

#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../tests/system/harness/mod.rs"]
mod harness;

use std::fs::File;
use std::io::Write;
use std::ops::Range;
use std::time::{Duration, Instant};

use futures_util::future::join_all;
use rustix::fs::{Advice, fadvise};

use crate::harness::{Cluster, Web, disk_usage, noise};

const MIB: usize = 1 << 20;
const LARGE_FILE_BYTES: usize = 64 * MIB;
const LARGE_FILES: u64 = 48;
const SMALL_FILE_BYTES: usize = 4096;
const WRITERS: usize = 32;
const READERS: usize = 4;
const READ_FILES: u64 = 5000;
const REPEATS: usize = 3;
const USUAL_TIME: Duration = Duration::from_secs(10);
/// The space has stopped coming back when it has not shrunk for this long.
const SETTLED_TIME: Duration = Duration::from_secs(30);
const POLL_INTERVAL: Duration = Duration::from_millis(50);

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let wanted = std::env::args().skip(1).find(|argument| !argument.starts_with('-')).unwrap_or_default();
    if "repair".contains(&wanted) {
        repair().await;
    }
    if "space".contains(&wanted) {
        space().await;
    }
}

/// Stores a file for each number, under the name that `name` gives it.
async fn fill(cluster: &Cluster, numbers: Range<u64>, len: usize, name: impl Fn(u64) -> String) {
    let writers = if len > MIB { 2 } else { WRITERS };
    let writer = async |turn: usize| {
        let mut node = cluster.node(turn % 3 + 1).await;
        for number in numbers.clone().skip(turn).step_by(writers) {
            assert_eq!(node.put(&format!("ann#{}#DRIVE", name(number)), &noise(number, len)).await, "+OK");
        }
    };
    join_all((0..writers).map(writer)).await;
}

/// In MiB/s, writing 2 GiB to one file and syncing it.
fn disk_speed(cluster: &Cluster) -> f64 {
    let (path, chunk, started) = (cluster.data().join("speed"), noise(1, 8 * MIB), Instant::now());
    let mut file = File::create(&path).unwrap();
    (0..256).for_each(|_| file.write_all(&chunk).unwrap());
    file.sync_all().unwrap();
    let speed = 2048.0 / started.elapsed().as_secs_f64();
    std::fs::remove_file(path).unwrap();
    rustix::fs::sync();
    speed
}

/// Wipes a node, and returns when it has its copies again: their MiB, and the time from its start.
async fn refill(cluster: &mut Cluster) -> (f64, Duration) {
    cluster.admin(&["repair"]).await.success();
    cluster.await_safety("safe").await;
    let bytes = cluster.node_state(2).await["named_bytes"].as_f64().unwrap();
    cluster.stop("storage-2").await;
    std::fs::remove_dir_all(cluster.node_folder(2)).unwrap();
    rustix::fs::sync();
    cluster.start("storage-2").await;
    let (mut master, started) = (cluster.master().await, Instant::now());
    while master.json("KEEPER", None).await["safety"] != "safe" {
        tokio::time::sleep(POLL_INTERVAL).await;
    }
    let time = started.elapsed();
    assert!(disk_usage(&cluster.node_folder(2)) as f64 >= bytes, "it is called safe too early");
    (bytes / MIB as f64, time)
}

/// So that repair reads its sources from the disk, as it would with more data than memory.
fn forget_cached(cluster: &Cluster) {
    for path in [1, 3].into_iter().flat_map(|node| cluster.node_files(node, "large", "blob")) {
        fadvise(File::open(path).unwrap(), 0, None, Advice::DontNeed).unwrap();
    }
}

/// Reads small files until `until` ends, and returns its result with when each read began and what it took.
async fn reading<T>(web: &Web, until: impl Future<Output = T>) -> (T, Vec<(Instant, Duration)>) {
    let times = std::cell::RefCell::new(Vec::new());
    let reader = async |_| loop {
        let (number, began) = (fastrand::u64(..READ_FILES), Instant::now());
        assert!(web.download(&format!("small/{number}")).await == noise(number, SMALL_FILE_BYTES));
        times.borrow_mut().push((began, began.elapsed()));
    };
    let outcome = tokio::select! {
        outcome = until => outcome,
        _ = join_all((0..READERS).map(reader)) => unreachable!("the readers never end"),
    };
    (outcome, times.into_inner())
}

/// The median and the 99th percentile of the reads in the last `period`.
fn latency(reads: &[(Instant, Duration)], period: Duration) -> [Duration; 2] {
    let since = reads.last().unwrap().0 - period;
    let mut times: Vec<_> =
        reads.iter().filter(|(began, _)| *began >= since).map(|(_, time)| *time).collect();
    times.sort();
    [times[times.len() / 2], times[times.len() * 99 / 100]]
}

async fn repair() {
    let mut cluster = Cluster::roles(3, &[]).await;
    let web = Web::sign_up(&cluster, "ann").await;
    fill(&cluster, 0..LARGE_FILES, LARGE_FILE_BYTES, |number| format!("large/{number}")).await;
    for is_cached in [true, false].into_iter().flat_map(|is_cached| [is_cached; REPEATS]) {
        let disk = disk_speed(&cluster);
        if !is_cached {
            forget_cached(&cluster);
        }
        let (mib, time) = refill(&mut cluster).await;
        let (speed, source) = (mib / time.as_secs_f64(), if is_cached { "memory" } else { "the same disk" });
        println!(
            "idle, from {source}: {mib:.0} MiB at {speed:.0} MiB/s, {:.2} of the disk's {disk:.0}",
            speed / disk
        );
    }

    fill(&cluster, 0..READ_FILES, SMALL_FILE_BYTES, |number| format!("small/{number}")).await;
    let ((), reads) = reading(&web, tokio::time::sleep(USUAL_TIME)).await;
    let usual = latency(&reads, USUAL_TIME);
    let ((mib, time), reads) = reading(&web, refill(&mut cluster)).await;
    println!("under reads: {mib:.0} MiB at {:.0} MiB/s", mib / time.as_secs_f64());
    for (what, (usual, during)) in
        ["median", "99th percentile"].iter().zip(usual.into_iter().zip(latency(&reads, time)))
    {
        println!(
            "read {what}: {usual:.2?} usually, {during:.2?} during repair ({:.2}x)",
            during.div_duration_f64(usual)
        );
    }
    cluster.admin(&["check"]).await.success();
}

async fn space() {
    const FILES: u64 = 100_000;
    let mut cluster = Cluster::roles(3, &["--collect-delay", "0"]).await;
    cluster.register("ann").await;
    let name =
        |number: u64| format!("{}/{number}", if number.is_multiple_of(10) { "kept" } else { "doomed" });
    fill(&cluster, 0..FILES, SMALL_FILE_BYTES, name).await;
    let (mib, time) = refill(&mut cluster).await;
    let blobs = mib * (MIB / SMALL_FILE_BYTES) as f64;
    println!("idle, small files: {blobs:.0} copies at {:.0} a second", blobs / time.as_secs_f64());

    let usage = || (1..=3).map(|node| disk_usage(&cluster.node_folder(node))).sum::<u64>();
    let table = || disk_usage(&cluster.data().join("master"));
    let (before, table_before, started) = (usage(), table(), Instant::now());
    // One by one, which leaves the most in the journals.
    let deleter = async |turn: usize| {
        let mut node = cluster.node(turn % 3 + 1).await;
        for number in (0..FILES).skip(turn).step_by(WRITERS).filter(|number| !number.is_multiple_of(10)) {
            node.expect(&format!("DEL ann#{}#DRIVE", name(number)), "+OK").await;
        }
    };
    join_all((0..WRITERS).map(deleter)).await;
    let mut node = cluster.node(1).await;
    for _ in 0..FILES / 1000 {
        node.expect("PURGE ann", "+OK").await;
    }
    let (mut least, mut reached) = (usage(), Instant::now());
    while reached.elapsed() < SETTLED_TIME {
        tokio::time::sleep(10 * POLL_INTERVAL).await;
        if usage() < least {
            (least, reached) = (usage(), Instant::now());
        }
    }
    let [before, after, table_before, table] =
        [before, usage(), table_before, table()].map(|bytes| bytes as f64 / MIB as f64);
    println!(
        "the nodes' folders: {before:.0} MiB, and {after:.0} MiB {:.0?} after the first deletion: {:.1}% back",
        reached - started,
        100.0 * (1.0 - after / before)
    );
    println!("the master's folder: {table_before:.0} MiB, and then {table:.0} MiB");
    cluster.admin(&["check"]).await.success();
}
