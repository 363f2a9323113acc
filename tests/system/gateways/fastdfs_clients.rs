//! PyPI's FastDFS clients.

use std::process::Command;

use super::{gateways, usage};
use crate::harness::Process;

#[tokio::test]
#[ignore = "needs Python's fastdfs-client and py3Fdfs"]
async fn both_python_clients_pass_their_usable_calls() {
    let (cluster, _) = gateways(&["--fastdfs-profiles", "v6.12,v5"]).await;
    for (package, listener, bytes_left) in
        [("fastdfs-client", "fastdfs-1", 11), ("py3Fdfs", "fastdfs2-1", 25)]
    {
        let (mut python, folder) = (Command::new("python3"), tempfile::tempdir().unwrap());
        python.args([
            "-c",
            include_str!("fastdfs_clients.py"),
            package,
            &cluster.endpoints().listeners[listener],
        ]);
        Process::spawn(python.arg(folder.path())).finish().await.success();
        assert_eq!(usage(&cluster).await, [bytes_left, 0, 0]);
    }
}
