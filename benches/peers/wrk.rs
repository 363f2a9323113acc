//! Small requests from wrk, on 32 connections.

use std::process::Command;
use std::time::Duration;

use crate::harness::Process;
use crate::race::Sample;
use crate::servers::Server;

pub const FILE_BYTES: usize = 4096;
const TURN: &str = "5s";

/// wrk counts statuses and bytes by itself. A Lua hook for each reply would cost it more than nginx spends.
const REPORT: &str = r#"
function done(summary, latency)
  local e = summary.errors
  print("result", summary.requests, summary.duration, summary.bytes, e.connect + e.read + e.write + e.status + e.timeout,
    latency:percentile(50), latency:percentile(99))
end"#;

/// GETs `FOLDER/NUMBER` at random, for folders of `per_folder` files named by their number.
pub async fn get(server: &Server, folders: usize, per_folder: usize) -> Sample {
    let path = format!(r#"math.random(0, {}) .. "/" .. math.random(0, {})"#, folders - 1, per_folder - 1);
    let script = format!(r#"function request() return "GET /dav/" .. {path} .. rest end"#);
    let (sample, requests, bytes) = run(&server.web, &server.dav().authorization, "", &script).await;
    assert!(bytes > requests * FILE_BYTES, "{requests} replies have only {bytes} bytes");
    sample
}

/// PUTs new files into a new folder, and reads some of them back.
pub async fn put(server: &Server, folder: &str) -> Sample {
    let dav = server.dav();
    dav.make_folders(&[&format!("{folder}/")]).await;
    let script = format!(
        r#"local count, filler = 0, string.rep("x", {FILE_BYTES} - 8)
        function request()
          count = count + 1
          return "PUT /dav/{folder}/" .. count .. rest .. string.format("%08d", count) .. filler
        end"#
    );
    let (sample, requests, _) = run(&server.web, &dav.authorization, &length_header(), &script).await;
    // wrk asks for the first request only to look at it, and leaves the last ones unanswered.
    for number in (2..requests - 32).step_by(97) {
        let content = format!("{number:08}{}", "x".repeat(FILE_BYTES - 8));
        assert!(dav.get(&format!("{folder}/{number}")).await == content.as_bytes());
    }
    sample
}

/// POSTs the same file again and again. Also returns how many replies came.
pub async fn post(site: &str, url: &str) -> (Sample, usize) {
    let script =
        format!(r#"function request() return "POST {url}" .. rest .. string.rep("x", {FILE_BYTES}) end"#);
    let (sample, requests, _) = run(site, "none", &length_header(), &script).await;
    (sample, requests)
}

fn length_header() -> String {
    format!(r"Content-Length: {FILE_BYTES}\r\n")
}

/// Also returns how many replies came, and their bytes.
async fn run(site: &str, authorization: &str, header: &str, script: &str) -> (Sample, usize, usize) {
    let file = tempfile::NamedTempFile::new().unwrap();
    let rest = format!(r" HTTP/1.1\r\nHost: localhost\r\nAuthorization: {authorization}\r\n{header}\r\n");
    std::fs::write(&file, format!("local rest = \"{rest}\"\n{script}{REPORT}")).unwrap();
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "-c32", "--timeout", "30s", "-d", TURN, "-s"]).arg(file.path()).arg(site);
    let output = Process::spawn(&mut wrk).finish().await.success();
    let numbers = output.split_once("result").unwrap().1.split_whitespace().map(|word| word.parse().unwrap());
    let [requests, micros, bytes, errors, median, slow]: [usize; 6] =
        numbers.collect::<Vec<_>>().try_into().unwrap();
    assert_eq!(errors, 0, "{site}: {output}");
    let latency = [median, slow].map(|micros| Duration::from_micros(micros as u64));
    (Sample { value: requests as f64 * 1e6 / micros as f64, latency: Some(latency) }, requests, bytes)
}
