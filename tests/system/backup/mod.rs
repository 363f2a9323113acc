//! `penncloud backup` and `penncloud restore`.

mod damage;
mod everything;
mod generations;
mod kills;
mod load;
mod refusals;

use std::collections::BTreeMap;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::harness::{Cluster, Finished, Process, noise, penncloud};

const MIB: usize = 1 << 20;

/// A user's files by their paths.
type Files = BTreeMap<String, Vec<u8>>;

/// A backup's folder, which is not there at first.
struct Backup(TempDir);

impl Backup {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn path(&self) -> PathBuf {
        self.0.path().join("backup")
    }

    fn command(&self, verb: &str, cluster: &Cluster, flags: &[&str]) -> Command {
        let mut command = cluster.command(verb);
        command.arg(self.path()).args(flags);
        command
    }

    async fn take(&self, cluster: &Cluster, flags: &[&str]) -> Finished {
        Process::spawn(&mut self.command("backup", cluster, flags)).finish().await
    }

    async fn restore(&self, cluster: &Cluster, flags: &[&str]) -> Finished {
        Process::spawn(&mut self.command("restore", cluster, flags)).finish().await
    }

    /// With no cluster at all.
    async fn offline(&self, flags: &[&str]) -> Finished {
        Process::spawn(penncloud().arg("backup").arg(self.path()).args(flags)).finish().await
    }

    async fn assert_whole(&self) {
        says(&self.offline(&["--verify"]).await.success(), "The backup is whole.");
    }

    /// A running cluster of one node, made by restoring into a new folder.
    async fn restored(&self, flags: &[&str]) -> Cluster {
        let mut cluster = Cluster::stopped(&["--nodes", "1"]);
        self.restore(&cluster, flags).await.success();
        cluster.start("up").await;
        cluster
    }

    fn files(&self, extension: &str) -> Vec<PathBuf> {
        let has_it = |path: &PathBuf| path.extension().is_some_and(|found| found == extension);
        tree(&self.path()).into_iter().filter(has_it).collect()
    }

    fn packed_bytes(&self) -> usize {
        self.files("pack").iter().map(|pack| pack.metadata().unwrap().len() as usize).sum()
    }
}

/// Every file and folder, the top included.
fn tree(top: &Path) -> Vec<PathBuf> {
    let entries = walkdir::WalkDir::new(top).sort_by_file_name().into_iter().flatten();
    entries.map(|entry| entry.into_path()).collect()
}

#[track_caller]
fn says(output: &str, words: &str) {
    assert!(output.contains(words), "no '{words}' in: {output}");
}

/// Stores files of these lengths, each with bytes of its own.
async fn store(cluster: &Cluster, user: &str, files: &[(&str, usize)]) -> Files {
    let (mut node, mut stored) = (cluster.node(1).await, Files::new());
    for &(path, len) in files {
        let content = noise(fastrand::u64(..), len);
        assert_eq!(node.put(&format!("{user}#{path}#DRIVE"), &content).await, "+OK");
        stored.insert(path.to_owned(), content);
    }
    stored
}

async fn files_of(cluster: &Cluster, user: &str) -> Files {
    let listed = cluster.master().await.fields(&format!("VIEW {user}#DRIVE")).await;
    let (mut node, mut files) = (cluster.node(1).await, Files::new());
    for entry in listed.chunks(2).filter(|entry| entry[1] == "DRIVE") {
        files.insert(entry[0].clone(), node.get(&format!("{user}#{}#DRIVE", entry[0])).await.unwrap());
    }
    files
}

async fn assert_has(cluster: &Cluster, user: &str, files: &Files) {
    let found = files_of(cluster, user).await;
    assert!(found == *files, "{user} has {:?}, and not {:?} or not their bytes", found.keys(), files.keys());
}

async fn cluster_with(files: &[(&str, usize)]) -> (Cluster, Files) {
    let cluster = Cluster::up_with(&["--nodes", "1"]).await;
    cluster.register("ann").await;
    let files = store(&cluster, "ann", files).await;
    (cluster, files)
}

/// Changes a byte of `content` in each of these files that has it. Returns how many did.
fn spoil(files: &[PathBuf], content: &[u8]) -> usize {
    let spoil_one = |path: &&PathBuf| {
        let bytes = std::fs::read(path).unwrap_or_default();
        let at = memchr::memmem::find(&bytes, &content[..content.len().min(64)]);
        let file = || std::fs::File::options().write(true).open(path).unwrap();
        at.inspect(|&at| file().write_all_at(&[!bytes[at]], at as u64).unwrap()).is_some()
    };
    files.iter().filter(spoil_one).count()
}
