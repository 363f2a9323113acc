//! The work by WebDAV.

use std::io::Write;
use std::process::Command;

use futures_util::future::join_all;

use crate::harness::{Dav, Found, Page, Process, noise};
use crate::race::{Race, Sample, timed};
use crate::servers::{Name, Server};
use crate::wrk::{self, FILE_BYTES};

pub const FOLDER_FILES: usize = 10_000;
pub const MIB: usize = 1 << 20;
const PEERS: [Name; 2] = [Name::Nginx, Name::Rclone];
const CONNECTIONS: usize = 32;
const LARGE_FILE_BYTES: usize = 1024 * MIB;
const LISTINGS: usize = 9;

async fn for_each_file(folder: usize, work: impl AsyncFn(String, Vec<u8>)) {
    join_all((0..CONNECTIONS).map(async |first| {
        for file in (first..FOLDER_FILES).step_by(CONNECTIONS) {
            work(format!("{folder}/{file}"), noise((folder * FOLDER_FILES + file) as u64, FILE_BYTES)).await;
        }
    }))
    .await;
}

pub async fn fill(dav: &Dav, folder: usize) {
    dav.make_folders(&[&format!("{folder}/")]).await;
    for_each_file(folder, async |path, content| drop(dav.send("PUT", &path, &[], content).await.success()))
        .await;
}

pub async fn verify(dav: &Dav, folder: usize) {
    for_each_file(folder, async |path, content| assert!(dav.get(&path).await == content, "{path}")).await;
}

async fn with_a_full_folder(race: &Race<'_>) -> Vec<Server> {
    let servers = race.start(&PEERS).await;
    for server in &servers {
        fill(&server.dav(), 0).await;
    }
    servers
}

pub async fn get(race: &Race<'_>) {
    let servers = with_a_full_folder(race).await;
    for server in &servers {
        verify(&server.dav(), 0).await;
    }
    race.run("GET of 4 KiB, a second", &servers, async |server, _| wrk::get(server, 1, FOLDER_FILES).await)
        .await;
}

pub async fn put(race: &Race<'_>) {
    let turn = async |server: &Server, round| wrk::put(server, &format!("new-{round}")).await;
    race.run("PUT of 4 KiB, a second", &race.start(&PEERS).await, turn).await;
}

pub async fn propfind(race: &Race<'_>) {
    race.run("PROPFIND of 10,000 files, in ms", &with_a_full_folder(race).await, async |server, _| {
        let (dav, mut times) = (server.dav(), Vec::new());
        for _ in 0..LISTINGS {
            let (page, time) = timed(Page::of(dav.request("PROPFIND", "0/", &[("depth", "1")]))).await;
            let found = Found::all(page);
            assert_eq!(found.len(), FOLDER_FILES + 1);
            assert!(found[1..].iter().all(|file| file.value("getcontentlength") == FILE_BYTES.to_string()));
            times.push(time);
        }
        Sample::of_times(times)
    })
    .await;
}

pub async fn large(race: &Race<'_>) {
    let (servers, mut file, mut crc) = (race.start(&PEERS).await, tempfile::NamedTempFile::new().unwrap(), 0);
    for piece in (0..LARGE_FILE_BYTES / MIB).map(|number| noise(number as u64, MIB)) {
        file.write_all(&piece).unwrap();
        crc = crc32c::crc32c_append(crc, &piece);
    }
    let source = file.path().to_str().unwrap();
    let up = async |server: &Server, _| curl(server, "upload", &["--upload-file", source]).await;
    race.run("1 GiB up, in MB/s", &servers, up).await;
    for server in &servers {
        let (mut reply, mut received) = (server.dav().request("GET", "large", &[]).send().await.unwrap(), 0);
        while let Some(chunk) = reply.chunk().await.unwrap() {
            received = crc32c::crc32c_append(received, &chunk);
        }
        assert_eq!(received, crc, "{:?}", server.name);
    }
    race.run("1 GiB down, in MB/s", &servers, async |server, _| curl(server, "download", &[]).await).await;
}

async fn curl(server: &Server, direction: &str, arguments: &[&str]) -> Sample {
    let (dav, mut curl) = (server.dav(), Command::new("curl"));
    curl.args([
        "-fsS",
        "--noproxy",
        "*",
        "-o",
        "/dev/null",
        "-H",
        &format!("Authorization: {}", dav.authorization),
    ]);
    curl.args(["-w", &format!("%{{size_{direction}}} %{{time_total}}"), &dav.url("large")]).args(arguments);
    let output = Process::spawn(&mut curl).finish().await.success();
    let (bytes, seconds) = output.split_once(' ').unwrap();
    assert_eq!(bytes, LARGE_FILE_BYTES.to_string());
    Sample { value: LARGE_FILE_BYTES as f64 / 1e6 / seconds.parse::<f64>().unwrap(), latency: None }
}
