//! A private PostgreSQL server, from Debian's package or the `PATH`. The master's unit tests use it too.

use std::fs::{self, File};
use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;

/// PostgreSQL refuses to run as root.
const NOBODY: u32 = 65534;
const PATIENCE: Duration = Duration::from_secs(90);
const POLL_INTERVAL: Duration = Duration::from_millis(25);

pub struct Postgres {
    pub address: SocketAddr,
    server: Option<Child>,
    folder: TempDir,
}

impl Postgres {
    /// The user `postgres` needs no password, and every other does.
    pub fn start() -> Self {
        let mut postgres = Self::empty();
        run(postgres.program("initdb").args([
            "--no-sync",
            "--locale=C",
            "-E",
            "UTF8",
            "-U",
            "postgres",
            "data",
        ]));
        let rules = "host all,replication postgres all trust\nhost all all all scram-sha-256\n";
        postgres.write("pg_hba.conf", rules.as_bytes());
        postgres.resume();
        postgres
    }

    /// A copy that follows this server, and without which none of its commits ends.
    pub fn add_standby(&self) -> Self {
        let mut standby = Self::empty();
        run(standby.program("pg_basebackup").args([
            "-d",
            &self.url(),
            "-D",
            "data",
            "-R",
            "-N",
            "-c",
            "fast",
        ]));
        standby.resume();
        self.set("synchronous_standby_names", "*");
        self.await_answer("SELECT sync_state FROM pg_stat_replication", "sync");
        standby
    }

    fn empty() -> Self {
        let folder = TempDir::new().unwrap();
        give_away(folder.path());
        // On a loopback address of its own, no other test can take the port while it is let go.
        let own = Ipv4Addr::new(127, fastrand::u8(1..), fastrand::u8(..), fastrand::u8(1..255));
        Self { address: TcpListener::bind((own, 0)).unwrap().local_addr().unwrap(), server: None, folder }
    }

    pub fn url(&self) -> String {
        format!("postgres://postgres@{}/postgres", self.address)
    }

    /// Starts it, and waits until it answers.
    pub fn resume(&mut self) {
        let log = File::options().create(true).append(true).open(self.folder.path().join("log")).unwrap();
        let (host, port) = (self.address.ip().to_string(), self.address.port().to_string());
        let mut command = self.program("postgres");
        command.args(["-D", "data", "-h", &host, "-p", &port, "-k", "", "-c", "shared_buffers=32MB"]);
        self.server = Some(command.stderr(log).spawn().unwrap());
        self.await_answer("SELECT 1", "1");
    }

    /// Ends it as a crash would.
    pub fn kill(&mut self) {
        if let Some(mut server) = self.server.take() {
            kill_process(Pid::from_child(&server), Signal::QUIT).ok();
            server.wait().unwrap();
        }
    }

    /// It then commits without a standby of its own.
    pub fn promote(&self) {
        self.set("synchronous_standby_names", "");
        assert_eq!(self.sql("SELECT pg_promote()"), "t");
    }

    pub fn set(&self, setting: &str, value: &str) {
        self.sql(&format!("ALTER SYSTEM SET {setting} = '{value}'"));
        self.sql("SELECT pg_reload_conf()");
        self.await_answer(&format!("SHOW {setting}"), value);
    }

    /// A file in its data folder, where its settings look for one.
    pub fn write(&self, name: &str, content: &[u8]) {
        let path = self.folder.path().join("data").join(name);
        fs::write(&path, content).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        give_away(&path);
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.folder.path().join("log")).unwrap()).into_owned()
    }

    pub fn sql(&self, statement: &str) -> String {
        run(&mut self.psql(statement))
    }

    pub fn await_answer(&self, statement: &str, answer: &str) {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let output = self.psql(statement).output().unwrap();
            if output.status.success() && output.stdout.trim_ascii() == answer.as_bytes() {
                return;
            }
            assert!(
                Instant::now() < deadline,
                "{statement} does not give {answer}: {output:?}\n{}",
                self.log()
            );
            std::thread::sleep(POLL_INTERVAL);
        }
    }

    fn psql(&self, statement: &str) -> Command {
        let mut command = self.program("psql");
        command.args(["-XAtq", "-v", "ON_ERROR_STOP=1", "-d", &self.url(), "-c", statement]);
        command
    }

    /// One of PostgreSQL's, to run in this server's folder.
    pub fn program(&self, name: &str) -> Command {
        let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let debians =
            versions.map(|version| version.path().join("bin")).filter(|bin| bin.join("initdb").exists());
        let mut command = Command::new(debians.max().map_or(PathBuf::from(name), |bin| bin.join(name)));
        if geteuid().is_root() {
            command.uid(NOBODY).gid(NOBODY);
        }
        command.current_dir(&self.folder).env("HOME", self.folder.path());
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.kill();
    }
}

fn give_away(path: &Path) {
    if geteuid().is_root() {
        chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8_lossy(&output.stdout).trim().to_owned()
}
