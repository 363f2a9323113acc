//! Drives the real binary. Nothing here has a fixed port, and nothing waits for a fixed time.

mod api;
mod chromium;
mod cluster;
mod dav;
mod disks;
mod dns;
mod imap;
mod postgres;
mod process;
mod smtp;
mod web;
mod wire;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::{Duration, Instant};

pub use self::api::{Api, each};
pub use self::chromium::Chromium;
pub use self::cluster::{ADMIN_PASSWORD, Cluster, SUITE_DATABASE};
pub use self::dav::{Dav, Found};
pub use self::disks::disk_usage;
pub use self::dns::MockDns;
pub use self::imap::{Imap, Value};
pub use self::postgres::Postgres;
pub use self::process::{Finished, Process, penncloud};
pub use self::smtp::{MockRelay, Quirk, Smtp};
pub use self::web::{Page, Web, drive_url};
pub use self::wire::Wire;

/// Every test user's.
pub const PASSWORD: &str = "correct horse";
/// How long anything may take on a loaded machine before the test fails.
pub const PATIENCE: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// Polls until `probe` gives a value.
pub async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(value) = probe().await {
            return value;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}

/// A loopback address that no other test has, so that none can take a port on it that is free for a while.
pub fn own_loopback() -> Ipv4Addr {
    Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255))
}

/// For a program that cannot say which port it has taken.
pub fn free_port(host: Ipv4Addr) -> SocketAddr {
    TcpListener::bind((host, 0)).unwrap().local_addr().unwrap()
}

/// Bytes that differ with the seed and do not repeat, so that a misplaced block shows.
pub fn noise(seed: u64, len: usize) -> Vec<u8> {
    let mut bytes = vec![0; len];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

/// Names that addresses, markup or length limits tend to spoil.
pub fn awkward_names() -> Vec<String> {
    let names =
        ["a#1", "a%25b", "a+b", "99%", "💫.txt", "<b>\"x'&.txt", "a?b=c;d", "ends in a dot.", " spaces "];
    names.map(String::from).into_iter().chain(["\u{e9}".repeat(127) + "x"]).collect()
}

/// It drops an idle connection well before the server would, so that no request meets one that is closing.
pub fn http_client() -> reqwest::ClientBuilder {
    reqwest::Client::builder().no_proxy().read_timeout(PATIENCE).pool_idle_timeout(Duration::from_secs(10))
}
