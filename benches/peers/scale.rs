//! The default cluster by itself: its memory, its start, and how it bears size and crowds.

use std::cell::Cell;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::join_all;
use futures_util::{StreamExt, stream};
use reqwest::Body;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::time::sleep;

use crate::files::{FOLDER_FILES, MIB, fill, verify};
use crate::harness::{Cluster, Dav, Imap, Page, Smtp, Web, noise};
use crate::race::{latency, spread, timed};
use crate::servers::{Name, Server, USER};
use crate::wrk;

const SETTLING_TIME: Duration = Duration::from_secs(10);
const RATE_TURNS: usize = 3;
const SLOW_DOWNLOADS: usize = 100;
const IDLE_CONNECTIONS: usize = 5000;

fn about_process(cluster: &Cluster, file: &str) -> String {
    std::fs::read_to_string(format!("/proc/{}/{file}", cluster.process("up").id())).unwrap()
}

/// Resident MiB, now and at the peak.
fn memory(cluster: &Cluster) -> [u64; 2] {
    let status = about_process(cluster, "status");
    ["VmRSS:", "VmHWM:"].map(|field| {
        status.split_once(field).unwrap().1.split_whitespace().next().unwrap().parse::<u64>().unwrap() / 1024
    })
}

/// The share of one core that it takes over the next while, in percent.
async fn processor_use(cluster: &Cluster) -> f64 {
    let hundredths = || {
        about_process(cluster, "stat")
            .split(' ')
            .skip(13)
            .take(2)
            .map(|ticks| ticks.parse::<f64>().unwrap())
            .sum::<f64>()
    };
    let before = hundredths();
    sleep(SETTLING_TIME).await;
    (hundredths() - before) / SETTLING_TIME.as_secs_f64()
}

/// From its start until it has signed a user in and served a file.
async fn time_to_serve(cluster: &mut Cluster, path: &str) -> Duration {
    let serving = async {
        cluster.start("up").await;
        Dav::new(cluster, USER, crate::harness::PASSWORD).get(path).await;
    };
    timed(serving).await.1
}

pub async fn idle() {
    let (mut cluster, first) = timed(Cluster::up()).await;
    Dav::register(&cluster, USER).await.put("file", "content").await;
    cluster.stop("up").await;
    let later = time_to_serve(&mut cluster, "file").await;
    let busy = processor_use(&cluster).await;
    println!(
        "\nIdle: {} MiB, {busy:.1}% of a core; first start {first:.0?}, a later one {later:.0?}",
        memory(&cluster)[0]
    );
}

pub async fn million_files() {
    let (mut server, mut filled) = (Server::start(Name::Default).await, 0);
    println!();
    for folders in [10, 100] {
        for folder in filled..folders {
            fill(&server.dav(), folder).await;
        }
        filled = folders;
        let (mut gets, mut puts) = (Vec::new(), Vec::new());
        sleep(SETTLING_TIME).await;
        for _ in 0..RATE_TURNS {
            gets.push(wrk::get(&server, folders, FOLDER_FILES).await.value);
        }
        for turn in 0..RATE_TURNS {
            puts.push(wrk::put(&server, &format!("new-{folders}-{turn}")).await.value);
        }
        let (files, peak) = (folders * FOLDER_FILES, memory(server.cluster())[1]);
        println!(
            "{files} files: GET {:.0?}/s, PUT {:.0?}/s; {peak} MiB at the peak",
            spread(gets),
            spread(puts)
        );
    }
    let cluster = server.cluster();
    cluster.kill("up");
    let after_kill = time_to_serve(cluster, "99/0").await;
    cluster.stop("up").await;
    let after_stop = time_to_serve(cluster, "99/0").await;
    verify(&Dav::new(cluster, USER, crate::harness::PASSWORD), 50).await;
    println!(
        "They are served {after_stop:.1?} after a start, or {after_kill:.1?} after a kill; then {} MiB",
        memory(cluster)[0]
    );
}

async fn upload(dav: &Dav, path: &str, mib: usize) {
    let body = stream::repeat(Bytes::from(noise(1, MIB))).take(mib).map(std::io::Result::Ok);
    let request = dav.request("PUT", path, &[("content-length", &(mib * MIB).to_string())]);
    Page::of(request.timeout(Duration::from_mins(10)).body(Body::wrap_stream(body))).await.success();
}

pub async fn large_transfers() {
    let mut server = Server::start(Name::Default).await;
    let dav = server.dav();
    let ((), time) = timed(upload(&dav, "large", 10 * 1024)).await;
    println!("\nA 10 GiB upload in {time:.0?}: {} MiB at the peak", memory(server.cluster())[1]);
    let expected = noise(1, MIB).repeat(2);
    join_all((0..SLOW_DOWNLOADS).map(async |reader| {
        let range = format!("bytes={}-", reader * 100 * MIB);
        let (mut reply, mut position) =
            (dav.request("GET", "large", &[("range", &range)]).send().await.unwrap(), 0);
        // At a MiB a second.
        while position < 20 * MIB {
            let chunk = reply.chunk().await.unwrap().unwrap();
            assert!(expected[position % MIB..].starts_with(&chunk));
            position += chunk.len();
            sleep(Duration::from_secs_f64(chunk.len() as f64 / MIB as f64)).await;
        }
    }))
    .await;
    println!("And {SLOW_DOWNLOADS} slow downloads of it: {} MiB at the peak", memory(server.cluster())[1]);
}

pub async fn idle_connections() {
    let most = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: most, maximum: most }).unwrap();
    let cluster = Cluster::up().await;
    let users: Vec<_> = (0..IDLE_CONNECTIONS / 50).map(|number| format!("user{number}")).collect();
    let mut smtp = Smtp::incoming(&cluster).await;
    let mut deliver = async |user: &str| {
        smtp.send("sender@example.org", &[&format!("{user}@penncloud.com")], "Subject: Hello\r\n\r\n").await;
    };
    for user in &users {
        cluster.register(user).await;
        for _ in 0..100 {
            deliver(user).await;
        }
    }
    let (busy_before, before, mut sessions) =
        (processor_use(&cluster).await, memory(&cluster)[0], Vec::new());
    for user in users.iter().cycle().take(IDLE_CONNECTIONS) {
        let mut imap = Imap::signed_in(&cluster, user).await;
        imap.ok("SELECT INBOX").await;
        imap.expect("IDLE", "+ ").await;
        sessions.push(imap);
    }
    let (busy, after) = (processor_use(&cluster).await, memory(&cluster)[0]);
    deliver(&users[0]).await;
    assert_eq!(sessions[0].line().await, "* 101 EXISTS");
    println!(
        "\n{IDLE_CONNECTIONS} IMAP connections in IDLE: from {before} to {after} MiB, and from {busy_before:.1}% to {busy:.1}% of a core"
    );
}

pub async fn pages_beside_uploads() {
    let mut server = Server::start(Name::Default).await;
    let (dav, web) = (server.dav(), Web::sign_up(server.cluster(), "bob").await);
    let mut smtp = Smtp::incoming(server.cluster()).await;
    for number in 0..100 {
        web.upload(&format!("file {number}"), b"content").await;
        smtp.send("sender@example.org", &["bob@penncloud.com"], format!("Subject: {number}\r\n\r\n")).await;
    }
    let browse = async |what: &str, load: &mut (dyn Future<Output = ()> + Unpin)| {
        let is_over = Cell::new(false);
        let browsing = async {
            let mut times = Vec::new();
            for url in ["/drive/files/", "/mail"].iter().cycle().take_while(|_| !is_over.get()) {
                let (page, time) = timed(web.get(url)).await;
                page.success();
                times.push(time);
                sleep(Duration::from_millis(20)).await;
            }
            latency(times)
        };
        let ([median, slow], ()) = tokio::join!(browsing, async {
            load.await;
            is_over.set(true);
        });
        println!("Another user's pages beside {what}: median {median:.1?}, 99th percentile {slow:.1?}");
    };
    println!();
    let large = join_all((0..4).map(async |number| upload(&dav, &format!("large-{number}"), 1024).await));
    browse("four large uploads", &mut Box::pin(async { drop(large.await) })).await;
    let small = async {
        for turn in 0..RATE_TURNS {
            wrk::put(&server, &format!("new-{turn}")).await;
        }
    };
    browse("small uploads on 32 connections", &mut Box::pin(small)).await;
}
