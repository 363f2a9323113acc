//! The storage nodes' folders, as an operator or a failing disk would touch them.

use std::fs;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::{Cluster, eventually};

/// What a folder takes on its disk. Files may come and go meanwhile.
pub fn disk_usage(folder: &Path) -> u64 {
    let usage = |entry: fs::DirEntry| match entry.metadata() {
        Ok(metadata) if metadata.is_dir() => disk_usage(&entry.path()),
        metadata => metadata.map_or(0, |metadata| metadata.blocks() * 512),
    };
    fs::read_dir(folder).into_iter().flatten().flatten().map(usage).sum()
}

impl Cluster {
    pub fn node_folder(&self, node: usize) -> PathBuf {
        self.data().join(format!("storage-{node}"))
    }

    /// In the order of their names.
    pub fn node_files(&self, node: usize, folder: &str, extension: &str) -> Vec<PathBuf> {
        let entries = fs::read_dir(self.node_folder(node).join(folder)).unwrap();
        let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
        paths.retain(|path| path.extension().is_some_and(|found| found == extension));
        paths.sort();
        paths
    }

    /// Every file and offset at which a node has these bytes, which must lie within one block of a blob.
    pub fn find_on_disk(&self, node: usize, bytes: &[u8]) -> Vec<(PathBuf, u64)> {
        let files =
            [self.node_files(node, "volumes", "vol"), self.node_files(node, "large", "blob")].concat();
        let places = |path: PathBuf| {
            let stored = fs::read(&path).unwrap_or_default();
            memchr::memmem::find_iter(&stored, bytes).map(|at| (path.clone(), at as u64)).collect::<Vec<_>>()
        };
        files.into_iter().flat_map(places).collect()
    }

    /// Flips a bit in a node's copy of `content`, at `offset`.
    pub fn flip(&self, node: usize, content: &[u8], offset: usize) {
        let places = self.find_on_disk(node, &content[offset..][..16]);
        assert!(!places.is_empty(), "node {node} has no copy");
        for (path, at) in places {
            fs::File::options()
                .write(true)
                .open(path)
                .unwrap()
                .write_all_at(&[content[offset] ^ 1], at)
                .unwrap();
        }
    }

    /// Damages every copy of the blob that has these 16 bytes or more, in a cluster of three nodes.
    pub fn ruin(&self, bytes: &[u8]) {
        let holders: Vec<_> = (1..=3).filter(|&node| !self.find_on_disk(node, bytes).is_empty()).collect();
        assert!(!holders.is_empty(), "no node has a copy");
        holders.into_iter().for_each(|node| self.flip(node, bytes, 0));
    }

    /// Kills a node's process, and starts it again with an empty folder.
    pub async fn wipe(&mut self, node: usize) {
        self.kill(&format!("storage-{node}"));
        fs::remove_dir_all(self.node_folder(node)).unwrap();
        self.start(&format!("storage-{node}")).await;
    }

    /// The keeper's account of the data, once it has this `safety` and nothing is being copied.
    pub async fn await_safety(&self, safety: &str) -> Value {
        let mut master = self.master().await;
        eventually(&format!("the data is {safety}"), async || {
            let health = master.json("KEEPER", None).await;
            (health["safety"] == safety && health["progress"].is_null()).then_some(health)
        })
        .await
    }

    /// What `STATE` says of a storage node.
    pub async fn node_state(&self, node: usize) -> Value {
        let servers = self.master().await.json("STATE detail=1", Some("servers")).await;
        let mut servers = servers.as_array().unwrap().iter();
        servers.find(|server| server["role"] == "storage" && server["number"] == node).unwrap().clone()
    }
}
