//! Turning gateways on, and who may reach them.

use tokio::io::BufReader;
use tokio::net::TcpSocket;

use super::frames::{Frames, body, int};
use crate::harness::{Cluster, Process, Wire};

#[tokio::test]
async fn gateways_are_off_until_the_settings_turn_them_on_one_by_one() {
    let mut cluster = Cluster::stopped(&[]);
    let steps = [
        ("", [false; 4]),
        ("fastdfs_account = 'ann'\nxml = true", [true, false, true, false]),
        ("tracker = true\nsmall_files_account = 'ann'\nsmall_files_zone = 8", [false, true, false, true]),
        ("gateways = 'ann'\ntracker = false", [true, false, true, true]),
    ];
    for (settings, expected) in steps {
        std::fs::write(cluster.data().join("penncloud.toml"), settings).unwrap();
        cluster.start("up").await;
        let at = cluster.endpoints();
        assert_eq!(
            [at.fastdfs, at.tracker, at.xml, at.small_files].map(|address| address.starts_with("127.0.0.1:")),
            expected
        );
        assert_eq!(
            cluster.stop("up").await.matches("gateway at").count(),
            expected.iter().filter(|&&is_on| is_on).count()
        );
    }
}

#[tokio::test]
async fn a_gateway_without_a_login_leaves_loopback_only_with_a_list_of_peers() {
    let cluster = Cluster::stopped(&["--gateways", "ann"]);
    let refusals = [
        ("--fastdfs-bind=0.0.0.0", "needs --fastdfs-peers"),
        ("--tracker-bind=0.0.0.0", "needs --tracker-peers"),
        ("--small-files-bind=::", "needs --small-files-peers"),
        ("--small-files-limit=4GB", "below 4GB"),
        ("--small-files-zone=Paris", "offset from UTC"),
        ("--fastdfs-group=../x", "letters or digits"),
        ("--fastdfs-advertise=2001:db8::1234:5678", "v6.13"),
    ];
    for (flag, words) in refusals {
        let output = Process::spawn(cluster.command("up").arg(flag)).finish().await.failure();
        assert!(output.contains(words), "{output}");
    }

    let cluster = Cluster::up_with(&[
        "--gateways",
        "ann",
        "--fastdfs-peers",
        "127.0.0.2",
        "--tracker-peers",
        "127.0.0.2/31",
        "--small-files-peers",
        "127.0.0.2",
    ])
    .await;
    let (at, frame) = (cluster.endpoints(), body![int(0), [111, 0]]);
    let probes = [
        (at.fastdfs, &frame[..]),
        (at.tracker, &frame),
        (at.tracker_ids, &frame),
        (at.tracker_storage, &frame),
        (at.small_files, b"GET / HTTP/1.1\r\n\r\n"),
    ];
    for (address, request) in probes {
        assert!(Frames::connect(&address).await.is_closed().await);
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.2:0".parse().unwrap()).unwrap();
        let mut allowed =
            Frames(Wire(BufReader::new(socket.connect(address.parse().unwrap()).await.unwrap())));
        allowed.0.send(request).await;
        assert!(!allowed.is_closed().await);
    }
}
