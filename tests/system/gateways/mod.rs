//! The four older storage protocols, over real sockets.

mod failures;
mod fastdfs;
mod fastdfs_clients;
mod fastdfs_tracker;
mod frames;
mod settings;
mod small_files;
mod tracker;
mod xml;

use crate::harness::{Cluster, Dav};

const MIB: usize = 1 << 20;

/// With all four gateways on, and the drive of their account, which is registered after the start.
async fn gateways(flags: &[&str]) -> (Cluster, Dav) {
    let cluster = Cluster::up_with(&[&["--gateways", "ann"], flags].concat()).await;
    let dav = Dav::register(&cluster, "ann").await;
    (cluster, dav)
}

async fn set_quota(cluster: &Cluster, bytes: usize) {
    cluster.master().await.fields(&format!(r#"USER ann#quota={{"bytes":{bytes}}}"#)).await;
}

/// The bytes of her files, their earlier versions and the trash.
async fn usage(cluster: &Cluster) -> [u64; 3] {
    let profile = cluster.master().await.json("USER ann", None).await;
    ["files", "versions", "trash"].map(|kind| profile["usage"][kind].as_u64().unwrap())
}
