//! A cluster in a temporary folder: `penncloud up`, or a process for each role.

use std::collections::BTreeMap;
use std::path::Path;
use std::process::Command;
use std::time::Instant;

use rustix::process::Signal;
use serde::Deserialize;
use tempfile::TempDir;

use super::{Finished, PASSWORD, PATIENCE, Postgres, Process, Wire, eventually, own_loopback, penncloud};

pub const ADMIN_PASSWORD: &str = "the admin's password";
/// With a URL in this variable, each cluster has its table in a schema of that database.
pub const SUITE_DATABASE: &str = "SUITE_DATABASE";

#[derive(Clone, Default, Deserialize)]
#[serde(default)]
pub struct Endpoints {
    pub web: String,
    pub master: Vec<String>,
    pub storage: Vec<String>,
    pub frontend: Vec<String>,
    pub smtp: String,
    pub submission: String,
    pub submissions: String,
    pub imap: String,
    pub imaps: String,
    pub fastdfs: String,
    pub tracker: String,
    pub tracker_ids: String,
    pub tracker_storage: String,
    pub xml: String,
    pub small_files: String,
    pub listeners: BTreeMap<String, String>,
}

/// Its processes are `up`, or else `master`, `master-2` …, `storage-1` … and `frontend-1` ….
pub struct Cluster {
    processes: BTreeMap<String, Process>,
    data: TempDir,
    flags: Vec<String>,
    pub postgres: Option<Postgres>,
}

impl Cluster {
    pub async fn up() -> Self {
        Self::up_with(&[]).await
    }

    pub async fn up_with(flags: &[&str]) -> Self {
        let mut cluster = Self::stopped(flags);
        cluster.start("up").await;
        cluster
    }

    /// A master, storage nodes and a frontend, each in its own process. One that is killed and started
    /// again has the same addresses.
    pub async fn roles(nodes: usize, flags: &[&str]) -> Self {
        let mut cluster = Self::stopped(flags);
        cluster.start_roles(1, nodes, 1).await;
        cluster
    }

    pub async fn on_postgres(masters: usize, nodes: usize, frontends: usize) -> Self {
        Self::on_postgres_with(masters, nodes, frontends, &[]).await
    }

    /// Like [`Cluster::roles`], with the table in a server of its own.
    pub async fn on_postgres_with(masters: usize, nodes: usize, frontends: usize, flags: &[&str]) -> Self {
        let postgres = Postgres::start();
        let mut cluster = Self::stopped(&[&["--table", &postgres.url()], flags].concat());
        cluster.postgres = Some(postgres);
        cluster.start_roles(masters, nodes, frontends).await;
        cluster
    }

    pub async fn start_roles(&mut self, masters: usize, nodes: usize, frontends: usize) {
        self.start("master").await;
        for (role, numbers) in [("master", 2..=masters), ("storage", 1..=nodes), ("frontend", 1..=frontends)]
        {
            for number in numbers {
                self.start(&format!("{role}-{number}")).await;
            }
        }
    }

    /// A data folder in which nothing has run yet.
    pub fn stopped(flags: &[&str]) -> Self {
        let mut flags: Vec<_> = flags.iter().map(ToString::to_string).collect();
        if cfg!(target_os = "linux") && !flags.iter().any(|flag| flag == "--bind") {
            flags.extend(["--bind".to_owned(), own_loopback().to_string()]);
        }
        if let Ok(database) = std::env::var(SUITE_DATABASE) {
            flags.extend(["--table".to_owned(), format!("{database}?schema=test_{}", fastrand::u64(..))]);
        }
        Self { processes: BTreeMap::new(), data: TempDir::new().unwrap(), flags, postgres: None }
    }

    pub fn data(&self) -> &Path {
        self.data.path()
    }

    pub fn endpoints(&self) -> Endpoints {
        serde_json::from_slice(&std::fs::read(self.data().join("endpoints.json")).unwrap()).unwrap()
    }

    pub fn key(&self) -> String {
        std::fs::read_to_string(self.data().join("cluster.key")).unwrap()
    }

    /// The command line of one of its processes.
    pub fn command(&self, name: &str) -> Command {
        let mut command = penncloud();
        match name.split_once('-').filter(|(_, number)| number.parse::<u32>().is_ok()) {
            Some((role, number)) => command.args([role, "--number", number]),
            None => command.arg(name),
        };
        command.arg("--data").arg(self.data()).args(["--ports", "auto"]).args(&self.flags);
        command.env("PENNCLOUD_ADMIN_PASSWORD", ADMIN_PASSWORD);
        command
    }

    /// With its clock ahead, as in `+3d`. It needs libfaketime.
    pub fn ahead(mut command: Command, offset: &str) -> Command {
        command.env("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1");
        command.env("FAKETIME", offset).env("FAKETIME_DONT_FAKE_MONOTONIC", "1");
        command
    }

    pub async fn start(&mut self, name: &str) {
        self.start_as(name, self.command(name)).await;
    }

    /// Returns once the process has written `endpoints.json`, which it does when it serves.
    pub async fn start_as(&mut self, name: &str, mut command: Command) {
        let written = || self.data().join("endpoints.json").metadata().and_then(|file| file.modified()).ok();
        let before = written();
        let mut process = Process::spawn(&mut command);
        eventually(&format!("{name} serves"), async || {
            assert!(!process.has_ended(), "{name} did not start");
            written().filter(|&now| Some(now) != before)
        })
        .await;
        assert!(self.processes.insert(name.to_owned(), process).is_none(), "{name} was running");
    }

    pub fn process(&self, name: &str) -> &Process {
        &self.processes[name]
    }

    /// `kill -9`. `up` keeps its addresses when it is started again after this.
    pub fn kill(&mut self, name: &str) {
        drop(self.processes.remove(name).unwrap());
    }

    /// Ctrl-C, which must end the process cleanly. Returns all that it printed.
    pub async fn stop(&mut self, name: &str) -> String {
        self.process(name).signal(Signal::INT);
        self.ended(name).await
    }

    /// Waits for a process that has been told to stop.
    pub async fn ended(&mut self, name: &str) -> String {
        self.processes.remove(name).unwrap().finish().await.success()
    }

    /// Waits for a process that gives up by itself.
    pub async fn failed(&mut self, name: &str) -> String {
        self.processes.remove(name).unwrap().finish().await.failure()
    }

    pub async fn admin(&self, arguments: &[&str]) -> Finished {
        Process::spawn(self.command("admin").args(arguments)).finish().await
    }

    pub async fn master(&self) -> Wire {
        self.wire(&self.endpoints().master[0]).await
    }

    /// Storage nodes count from 1.
    pub async fn node(&self, number: usize) -> Wire {
        self.wire(&self.endpoints().storage[number - 1]).await
    }

    pub async fn wire(&self, url: &str) -> Wire {
        let mut wire = Wire::connect(url).await;
        wire.expect(&format!("AUTH {}", self.key()), "+OK").await;
        wire
    }

    /// Makes an account with [`PASSWORD`].
    pub async fn register(&self, user: &str) {
        self.master().await.expect(&format!("REG {user}#{PASSWORD}"), "+OK").await;
    }

    /// Waits until `admin check` finds everything whole and fully copied.
    pub async fn await_clean_check(&self) {
        let deadline = Instant::now() + PATIENCE;
        eventually("the check is clean", async || {
            let check = self.admin(&["check"]).await;
            assert!(check.status.success() || Instant::now() < deadline, "{}", check.output);
            check.status.success().then_some(())
        })
        .await;
    }

    pub async fn await_state(&self, state: &str) {
        let (mut master, wanted) = (self.master().await, format!("+OK {state}"));
        eventually(&format!("STATE is {state}"), async || {
            (master.ask("STATE").await == wanted).then_some(())
        })
        .await;
    }
}
