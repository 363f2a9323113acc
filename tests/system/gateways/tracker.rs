//! The tracker, ID server and storage protocol.

use std::collections::BTreeSet;

use futures_util::future::join_all;

use super::frames::{Frames, Reply, body, int, numbers, pad};
use super::{MIB, gateways, set_quota, usage};
use crate::harness::{Cluster, noise};

pub type Answer = Result<Vec<u8>, String>;

pub fn key(user: impl AsRef<[u8]>, file: impl AsRef<[u8]>) -> Vec<u8> {
    body![pad("tnvideo\0garbage", 16), pad(user, 256), pad(file, 128)]
}

pub fn refused(reason: &str) -> Answer {
    Err(reason.to_owned())
}

/// At the port whose role has this command, or at the tracker.
pub async fn ask(cluster: &Cluster, command: u8, body: &[u8]) -> Answer {
    let at = cluster.endpoints();
    let (address, role) = match command {
        40 => (at.tracker_ids, 101),
        70..=73 => (at.tracker_storage, 102),
        _ => (at.tracker, 100),
    };
    let mut frames = Frames::connect(&address).await;
    let reply = frames.ask(command, body).await;
    understand(reply, role, frames).await
}

async fn understand(Reply { command, status, body }: Reply, role: u8, mut frames: Frames) -> Answer {
    assert_eq!(command, role);
    if status == 0 {
        return Ok(body);
    }
    assert!(status == 0xfd && frames.is_closed().await);
    let reason = body.strip_prefix(b"\xff\xff[penncloud.com] ").and_then(|rest| rest.strip_suffix(b"\0"));
    Err(String::from_utf8(reason.unwrap().to_vec()).unwrap())
}

pub async fn put(cluster: &Cluster, key: &[u8], content: &[u8]) -> Answer {
    ask(cluster, 70, &body![key, int(content.len()), content]).await
}

pub async fn get(cluster: &Cluster, key: &[u8], offset: i64, count: i64) -> Answer {
    ask(cluster, 72, &body![key, int(offset), int(count)]).await
}

pub async fn next_id(cluster: &Cluster, key: &str) -> i64 {
    numbers(&ask(cluster, 40, &pad(key, 65)).await.unwrap())[0]
}

fn join(group: &str, host: &str, port: &[u8]) -> Vec<u8> {
    body![pad("2.1", 7), pad(group, 17), pad(host, 129), port, int(1_551_690_300), int(1_551_690_301)]
}

fn beat(group: &str, host: &str) -> Vec<u8> {
    body![pad(group, 17), pad(host, 129)]
}

#[tokio::test]
async fn a_file_is_uploaded_once_sized_read_in_parts_and_deleted() {
    let (cluster, dav) = gateways(&[]).await;
    let clip = key("ann", "clip");
    let mut pooled = Frames::connect(&cluster.endpoints().tracker_storage).await;
    assert_eq!(
        pooled.ask(70, &body![clip, int(11), "hello world"]).await,
        Reply { command: 102, status: 0, body: vec![] }
    );
    assert_eq!(pooled.ask(71, &clip).await.body, int(11));
    assert_eq!(put(&cluster, &clip, &noise(1, 20 * MIB)).await, refused("file exists"));
    assert_eq!(dav.get("tracker/tnvideo/clip").await, b"hello world");
    let reads = [
        (0, 0, Ok("hello world")),
        (6, 5, Ok("world")),
        (6, 0, Ok("world")),
        (11, 0, Ok("")),
        (12, 0, Err("invalid offset")),
        (-1, 0, Err("invalid offset")),
        (6, 6, Err("invalid size")),
        (0, -1, Err("invalid size")),
    ];
    for (offset, count, expected) in reads {
        assert_eq!(get(&cluster, &clip, offset, count).await, expected.map(Vec::from).map_err(String::from));
    }
    assert_eq!(ask(&cluster, 73, &clip).await, Ok(vec![]));
    dav.make_folders(&["tracker/tnvideo/clip"]).await;
    for answer in
        [ask(&cluster, 71, &clip).await, get(&cluster, &clip, 0, 0).await, ask(&cluster, 73, &clip).await]
    {
        assert_eq!(answer, refused("file not found"));
    }
    assert_eq!(usage(&cluster).await, [0, 0, 0]);
    dav.put("tracker/tnvideo/by hand", "from the drive").await;
    assert_eq!(get(&cluster, &key("ANN", "by hand"), 0, 0).await, Ok(b"from the drive".into()));
    for (name, content) in [("empty", vec![]), ("large", noise(2, 17 * MIB))] {
        put(&cluster, &key("ann", name), &content).await.unwrap();
        assert!(get(&cluster, &key("ann", name), 0, 0).await == Ok(content));
    }
}

#[tokio::test]
async fn with_a_shared_account_any_ids_are_single_names_beneath_its_folder() {
    let (cluster, dav) =
        gateways(&["--tracker-account", "ann", "--tracker-applications", "other,tnvideo"]).await;
    let ids: [(&[u8], &str); 6] = [
        (b"..", "%2E%2E"),
        (b"../../x", "..%2F..%2Fx"),
        (b"a\\b%\n\xff", "a%5Cb%25%0A%FF"),
        (b".", "%2E"),
        ("é".as_bytes(), "é"),
        ("e\u{301}".as_bytes(), "e%CC%81"),
    ];
    for (id, name) in ids {
        put(&cluster, &key(id, id), id).await.unwrap();
        assert_eq!(dav.get(&format!("tracker/tnvideo/{name}/{name}")).await, id);
    }
    assert_eq!(put(&cluster, &key("u", [b'/'; 127]), b"").await, refused("invalid field"));
}

#[tokio::test]
async fn bad_requests_get_their_reason_and_change_nothing() {
    let (cluster, _) = gateways(&[]).await;
    let cases = [
        (12, body![pad("other", 16), key("ann", "")[16..]], "unknown application"),
        (71, body![pad("other", 16), key("ann", "x")[16..]], "unknown application"),
        (12, key("nobody", ""), "unknown user"),
        (70, body![key("nobody", "x"), int(1), "x"], "unknown user"),
        (73, key("not a name", "x"), "unknown user"),
        (12, key("", ""), "invalid field"),
        (71, key("ann", ""), "invalid field"),
        (71, key("ann", [b'x'; 128]), "invalid field"),
        (40, vec![0], "invalid field"),
        (40, b"no end".into(), "invalid field"),
        (10, join("penncloud", "h", &[1, 1]), "invalid field"),
        (10, join("a-b", "h", &[1, 1]), "invalid field"),
        (10, join("video", "h", &[0, 0]), "invalid field"),
        (70, body![key("ann", "x"), int(2), "x"], "invalid file size"),
        (70, body![key("ann", "x"), int(-1)], "invalid file size"),
        (11, beat("video", "h"), "storage not joined"),
        (99, vec![], "unknown command"),
    ];
    for (command, request, reason) in cases {
        assert_eq!(ask(&cluster, command, &request).await, refused(reason), "{command}");
    }
    for (command, length) in [
        (10, 172),
        (11, 145),
        (12, 401),
        (13, 1),
        (40, 66),
        (40, 0),
        (70, 407),
        (71, 0),
        (72, 400),
        (73, 416),
    ] {
        assert_eq!(
            ask(&cluster, command, &vec![0; length]).await,
            refused("invalid body length"),
            "{command}"
        );
    }
    let storage = cluster.endpoints().tracker_storage;
    let announced = [
        (-1, 71, vec![], "invalid body length"),
        (i64::MAX, 72, vec![], "invalid body length"),
        (0, 13, vec![], "unknown command"),
        ((1 << 50) + 408, 70, body![key("ann", "x"), int(1_i64 << 50)], "invalid file size"),
    ];
    for (length, command, start, reason) in announced {
        let mut frames = Frames::connect(&storage).await;
        let reply = frames.announce(length, command, &start).await;
        assert_eq!(understand(reply, 102, frames).await, refused(reason));
    }
    Frames::connect(&storage).await.cut_short(70, &body![key("ann", "x"), int(4), "lost"]).await;
    set_quota(&cluster, 10).await;
    assert_eq!(put(&cluster, &key("ann", "x"), &[0; 11]).await, refused("no space"));
    assert_eq!(usage(&cluster).await, [0, 0, 0]);
}

#[tokio::test]
async fn external_servers_join_beat_are_listed_and_are_handed_to_routed_users() {
    let (cluster, _) = gateways(&["--tracker-account", "ann", "--tracker-routes", "far=video"]).await;
    let (own, far) = (cluster.endpoints().tracker_storage, key("far", ""));
    assert_eq!(ask(&cluster, 12, &key("near", "")).await, Ok(body![pad("penncloud", 17), own, ";\0"]));
    assert_eq!(ask(&cluster, 10, &join("video", "h1", &[0, 1, 9, 9])).await, Ok(vec![]));
    assert_eq!(ask(&cluster, 12, &far).await, refused("no active storage"));
    let report = String::from_utf8(ask(&cluster, 13, b"").await.unwrap()).unwrap();
    let lines = [
        "               GROUPNAME: video",
        "       COUNT OF STORAGES: 1",
        "COUNT OF ACTIVE STORAGES: 0",
        "                 VERSION: 2.1",
        "                HOSTNAME: h1",
        "                 ADDRESS: 127.0.0.1:1",
        "            STARTUP TIME: Mon Mar  4 09:05:00 2019",
        "               JOIN TIME: Mon Mar  4 09:05:01 2019",
        "               BEAT TIME: Mon Mar  4 09:05:01 2019",
        "                  STATUS: ONLINE\0",
    ];
    assert!(
        report.starts_with("         COUNT OF GROUPS: 2\n               GROUPNAME: penncloud\n"),
        "{report}"
    );
    assert!(report.ends_with(&format!("STATUS: ACTIVE\n{}", lines.join("\n"))), "{report}");
    assert!(report.contains("VERSION: 1.0\n") && report.contains(&format!("ADDRESS: {own}\n")), "{report}");

    assert_eq!(ask(&cluster, 11, &beat("video", "h1")).await, Ok(vec![]));
    assert_eq!(ask(&cluster, 12, &far).await, Ok(body![pad("video", 17), "127.0.0.1:1;\0"]));
    let mut frames = Frames::connect(&cluster.endpoints().tracker).await;
    for number in 2..=1024_u16 {
        assert_eq!(
            frames.ask(10, &join("video", &format!("h{number}"), &number.to_be_bytes())).await.status,
            0
        );
        assert_eq!(frames.ask(11, &beat("video", &format!("h{number}"))).await.status, 0);
    }
    assert_eq!(ask(&cluster, 10, &join("video", "one more", &[1, 1])).await, refused("too many storages"));
    assert_eq!(ask(&cluster, 10, &join("video", "h1", &[1, 1])).await, Ok(vec![]));
    let lists: BTreeSet<_> =
        join_all((0..8).map(async |_| ask(&cluster, 12, &far).await.unwrap())).await.into_iter().collect();
    assert!(
        lists.len() > 1 && lists.iter().all(|list| list.iter().filter(|&&byte| byte == b';').count() == 3)
    );
}

#[tokio::test]
async fn each_key_counts_from_zero_and_no_value_comes_twice_after_a_kill() {
    let (mut cluster, _) = gateways(&[]).await;
    let values: BTreeSet<_> =
        join_all((0..50).map(|_| next_id(&cluster, "video"))).await.into_iter().collect();
    assert!(values.into_iter().eq(0..50));
    assert_eq!(ask(&cluster, 40, b"\xff\0").await, Ok(int(0).into()));
    cluster.kill("up");
    cluster.start("up").await;
    assert_eq!(ask(&cluster, 40, b"video\0").await, Ok(int(50).into()));
}
