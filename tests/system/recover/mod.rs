//! Snapshots, the trimming of journals, and `penncloud recover`.

mod gaps;
mod history;
mod picture;
mod random;
mod snapshots;
mod tables;

use std::fs;
use std::path::{Path, PathBuf};

use crate::harness::{Cluster, Finished, Process, Wire};

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        if entry.file_type().unwrap().is_dir() {
            copy_folder(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
        }
    }
}

fn remove(cluster: &Cluster, folder: &str) {
    fs::remove_dir_all(cluster.data().join(folder)).unwrap();
}

/// The files with this extension in that folder of every node, each with its node's number.
fn files(cluster: &Cluster, folder: &str, extension: &str) -> Vec<(usize, PathBuf)> {
    let of_node = |node| {
        let entries = fs::read_dir(cluster.data().join(format!("storage-{node}/{folder}")));
        entries.into_iter().flatten().flatten().map(move |entry| (node, entry.path()))
    };
    let mut files: Vec<_> = (1..=9).flat_map(of_node).collect();
    files.retain(|(_, path)| path.extension().is_some_and(|found| found == extension));
    files.sort();
    files
}

/// Every copy of a snapshot, oldest first: its number, its node and its file.
fn snapshot_files(cluster: &Cluster) -> Vec<(u64, usize, PathBuf)> {
    let number = |path: &Path| path.file_name()?.to_str()?.split('-').next()?.parse().ok();
    let copies = files(cluster, "snapshots", "snap").into_iter();
    let mut copies: Vec<_> = copies.map(|(node, path)| (number(&path).unwrap(), node, path)).collect();
    copies.sort();
    copies
}

/// Returns its number.
async fn snapshot(cluster: &Cluster) -> u64 {
    cluster.master().await.json("SNAPSHOT", None).await["number"].as_u64().unwrap()
}

async fn recover(cluster: &Cluster, arguments: &[&str]) -> Finished {
    Process::spawn(cluster.command("recover").args(arguments)).finish().await
}

/// Kills `up`, deletes the master's folder, recovers, and starts again. Returns the report.
async fn lose_table(cluster: &mut Cluster) -> String {
    cluster.kill("up");
    remove(cluster, "master");
    let report = recover(cluster, &[]).await.success();
    cluster.start("up").await;
    report
}

async fn run(wire: &mut Wire, lines: &[&str]) {
    for line in lines {
        wire.fields(line).await;
    }
}

#[track_caller]
fn assert_says(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "no '{part}' in:\n{text}");
    }
}
