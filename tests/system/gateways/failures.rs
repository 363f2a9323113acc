//! All four gateways while servers are down, and after the table has been lost.

use super::fastdfs::{Client, GROUP, metadata, upload};
use super::frames::{body, int};
use super::small_files::{self, assert_failed};
use super::tracker::{self, key, next_id, refused};
use super::xml::Xml;
use crate::harness::{Cluster, Dav, PASSWORD, Process, Web};

struct Stored {
    fastdfs: String,
    small: String,
}

/// With an appended file, labels and a splice among them.
async fn store_in_each(cluster: &Cluster, ann: &Xml) -> Stored {
    let mut client = Client::new(cluster).await;
    let fastdfs = client.name_from(23, &upload("txt", b"by Slow")).await;
    client.ask(34, &body![int(44), int(3), int(7), fastdfs, "FastDFS"]).await.unwrap();
    client.ask(13, &metadata(&fastdfs, "O", b"a\x02b")).await.unwrap();
    tracker::put(cluster, &key("ann", "file"), b"by the tracker").await.unwrap();
    ann.expect(&[("fw p=file b=0 d=by-HTML", ""), ("fw p=file b=3 d=XML", "")]).await;
    let small = small_files::upload(cluster, "group=7&timestamp=0&filename=a.png", b"by HTTP").await;
    Stored { fastdfs, small }
}

async fn read_from_each(cluster: &Cluster, ann: &Xml, stored: &Stored) {
    let mut client = Client::new(cluster).await;
    assert_eq!(client.get(&stored.fastdfs).await, b"by FastDFS");
    assert_eq!(client.ask(15, &body![GROUP, stored.fastdfs]).await, Ok(b"a\x02b".into()));
    assert_eq!(tracker::get(cluster, &key("ann", "file"), 0, 0).await, Ok(b"by the tracker".into()));
    ann.expect(&[("fr p=file b=0 e=9", "<![CDATA[by-XML]]>")]).await;
    let page = small_files::download(cluster, &stored.small).await;
    assert_eq!((page.source().as_str(), page.header("content-type")), ("by HTTP", "image/png"));
}

#[tokio::test]
async fn what_each_gateway_stores_opens_in_the_drive_outlives_any_node_and_each_names_an_outage() {
    let mut cluster = Cluster::roles(3, &["--gateways", "ann"]).await;
    assert_eq!(Client::new(&cluster).await.ask(11, &upload("", b"too early")).await, Err(5));
    let web = Web::sign_up(&cluster, "ann").await;
    let ann = Xml::storage_user(&cluster).await;
    let stored = store_in_each(&cluster, &ann).await;
    let files = [
        (format!("fastdfs/group1/{}", stored.fastdfs), "by FastDFS"),
        ("tracker/tnvideo/file".to_owned(), "by the tracker"),
        ("app/file".to_owned(), "by-XML"),
        (format!("small-files/7/19700101/{}", stored.small), "by HTTP"),
    ];
    for (path, content) in files {
        let (folder, name) = path.rsplit_once('/').unwrap();
        assert_eq!(
            (web.list(folder).await, web.download(&path).await),
            (vec![name.to_owned()], content.into())
        );
    }
    for node in ["storage-1", "storage-2", "storage-3"] {
        cluster.kill(node);
        read_from_each(&cluster, &ann, &stored).await;
        cluster.start(node).await;
    }

    for node in ["storage-1", "storage-2", "storage-3"] {
        cluster.stop(node).await;
    }
    cluster.await_state("0#0#0#1").await;
    let (mut reader, mut writer, file) =
        (Client::new(&cluster).await, Client::new(&cluster).await, key("ann", "file"));
    assert_eq!(reader.ask(92, GROUP).await.unwrap()[0], 5);
    assert_eq!(tracker::ask(&cluster, 12, &file).await, refused("no active storage"));
    assert!(tracker::ask(&cluster, 13, b"").await.unwrap().ends_with(b"STATUS: OFFLINE\0"));
    // Side by side, since each waits for the nodes to return.
    tokio::join!(
        async { assert_eq!(reader.part(&stored.fastdfs, 0, 0).await, Err(5)) },
        async { assert_eq!(writer.ask(11, &upload("", b"x")).await, Err(5)) },
        async { assert_eq!(tracker::get(&cluster, &file, 0, 0).await, refused("cluster unavailable")) },
        ann.expect(&[("fr p=file b=0 e=9", "!50")]),
        ann.expect(&[("fw p=file b=0 d=x", "!36")]),
        async { assert_failed(&small_files::download(&cluster, &stored.small).await, 503, 6) },
        async {
            assert_failed(&small_files::request(&cluster, "POST", "/file/upload?group=1", b"x").await, 503, 6)
        },
    );
}

#[tokio::test]
async fn after_a_recovery_and_after_a_restore_all_is_there_and_no_number_comes_again() {
    let (mut cluster, _) = super::gateways(&[]).await;
    let ann = Xml::storage_user(&cluster).await;
    cluster.master().await.fields("SNAPSHOT").await;
    let stored = store_in_each(&cluster, &ann).await;
    let first = next_id(&cluster, "unknown to the snapshot").await;
    cluster.kill("up");
    std::fs::remove_dir_all(cluster.data().join("master")).unwrap();
    Process::spawn(&mut cluster.command("recover")).finish().await.success();
    cluster.start("up").await;
    read_from_each(&cluster, &Xml::new(&cluster).logged_in("ann", PASSWORD).await, &stored).await;
    assert!(small_files::upload(&cluster, "group=7", b"").await[24..] != stored.small[24..]);

    let backup = tempfile::tempdir().unwrap();
    Process::spawn(cluster.command("backup").arg(backup.path().join("backup"))).finish().await.success();
    let second = next_id(&cluster, "unknown to the snapshot").await;
    let mut restored = Cluster::stopped(&["--gateways", "ann", "--nodes", "1"]);
    Process::spawn(restored.command("restore").arg(backup.path().join("backup"))).finish().await.success();
    restored.start("up").await;
    read_from_each(&restored, &Xml::new(&restored).logged_in("ann", PASSWORD).await, &stored).await;
    assert!(first < second && second < next_id(&restored, "unknown to the snapshot").await);
    assert_eq!(Dav::new(&restored, "ann", PASSWORD).get("app/file").await, b"by-XML");
    restored.await_clean_check().await;
}
