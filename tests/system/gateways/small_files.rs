//! The small-file store.

use futures_util::future::join_all;
use serde_json::{Value, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::frames::body;
use super::{MIB, gateways, set_quota, usage};
use crate::harness::{Cluster, Page, Wire, eventually, http_client, noise};

pub async fn request(cluster: &Cluster, method: &str, url: &str, body: &[u8]) -> Page {
    let url = format!("http://{}{url}", cluster.endpoints().small_files);
    Page::of(http_client().build().unwrap().request(method.parse().unwrap(), url).body(body.to_vec())).await
}

/// Returns its id.
pub async fn upload(cluster: &Cluster, query: &str, content: &[u8]) -> String {
    let reply = request(cluster, "POST", &format!("/file/upload?{query}"), content).await.json(200);
    reply["id"].as_str().unwrap().to_owned()
}

pub async fn download(cluster: &Cluster, id: &str) -> Page {
    request(cluster, "GET", &format!("/file/download?id={id}"), b"").await
}

async fn statistics(cluster: &Cluster) -> Value {
    request(cluster, "GET", "/system/stat", b"").await.json(200)
}

#[track_caller]
pub fn assert_failed(page: &Page, status: u16, code: u8) {
    let reply = page.json(status);
    assert!(reply["code"] == code && reply["message"].as_str().unwrap().len() > 5, "{reply}");
}

/// Sends the bytes as they are, says no more, and returns all that comes back.
async fn raw(cluster: &Cluster, bytes: &[u8]) -> String {
    let (mut wire, mut answer) = (Wire::connect(&cluster.endpoints().small_files).await, String::new());
    wire.send(bytes).await;
    wire.0.shutdown().await.unwrap();
    wire.0.read_to_string(&mut answer).await.unwrap();
    answer
}

#[tokio::test]
async fn a_file_gets_an_id_that_says_where_it_is_and_comes_back_with_its_name() {
    let (cluster, dav) = gateways(&["--small-files-zone", "-03:30"]).await;
    let url = "/file/upload?other=1&group=7&timestamp=1551700000&filename=..%2Fm%C3%A9+%22cat%22%5C.JPG";
    let reply = request(&cluster, "POST", url, b"a=b&c").await.json(200);
    let id = reply["id"].as_str().unwrap();
    assert_eq!(
        reply,
        json!({ "code": 0, "message": "success", "group": 7, "filename": "../mé \"cat\"\\.JPG", "id": id })
    );
    assert_eq!((&id[..4], &id[8..]), ("0100", "0700e307030401000000000000000000"));
    let entries = cluster.master().await.json("TABLE user=ann#limit=9", Some("entries")).await;
    let node = cluster.endpoints().storage[id[4..6].parse::<usize>().unwrap() - 1].clone();
    assert!(
        entries.as_array().unwrap().last().unwrap()["servers"].as_array().unwrap().contains(&node.into())
    );
    assert_eq!(dav.get(&format!("small-files/7/20190304/{id}")).await, b"a=b&c");

    let page = download(&cluster, &id.to_uppercase()).await.success();
    let disposition =
        r#"attachment; filename="../m_ _cat__.JPG"; filename*=UTF-8''..%2Fm%C3%A9%20%22cat%22%5C.JPG"#;
    let headers = ["content-length", "content-type", "content-disposition", "x-content-type-options"];
    assert_eq!(headers.map(|name| page.header(name)), ["5", "image/jpeg", disposition, "nosniff"]);
    assert_eq!(page.bytes, b"a=b&c");

    let times = [
        ("1551657600", "e3070303"),
        ("1551700000000", "e3070304"),
        ("0", "b1070c1f"),
        ("253402300799000", "0f270c1f"),
    ];
    for (timestamp, day) in times {
        assert_eq!(
            &upload(&cluster, &format!("group=65535&timestamp={timestamp}"), b"").await[8..20],
            format!("ffff{day}")
        );
    }
    let content = noise(1, 17 * MIB);
    let large = upload(&cluster, "group=0&timestamp=", &content).await;
    let page = download(&cluster, &large).await;
    assert!(page.bytes == content && page.header("content-type") == "application/octet-stream");
    assert!(page.header("content-disposition").starts_with(&format!("attachment; filename=\"{large}\";")));
}

#[tokio::test]
async fn chunks_continue_pipelining_and_the_longest_name_work() {
    let (cluster, _) = gateways(&[]).await;
    let mut wire = Wire::connect(&cluster.endpoints().small_files).await;
    let head = "POST /file/upload?group=1 HTTP/1.1\r\nExpect: 100-continue\r\nTransfer-Encoding: chunked\r\n";
    wire.expect(head, "HTTP/1.1 100 Continue").await;
    wire.send("3;x=y\r\nabc\r\nA\r\n0123456789\r\n0\r\nTrailer: 1\r\n\r\nGET /system/stat HTTP/1.0\r\n\r\n")
        .await;
    let mut answers = String::new();
    wire.0.read_to_string(&mut answers).await.unwrap();
    assert!(
        answers.matches("HTTP/1.1 200 OK").count() == 2 && answers.contains(r#""diskUsed":13"#),
        "{answers}"
    );
    let id_in = |answer: &str| answer.split_once(r#""id":""#).unwrap().1[..40].to_owned();
    assert_eq!(download(&cluster, &id_in(&answers)).await.bytes, b"abc0123456789");

    for (length, status) in [(65_535, "200"), (65_536, "400")] {
        let name = "%25".repeat(length);
        let answer =
            raw(&cluster, format!("POST /file/upload?group=1&filename={name} HTTP/1.1\r\n\r\n").as_bytes())
                .await;
        assert_eq!(&answer[9..12], status);
        if status == "200" {
            let answer = raw(
                &cluster,
                format!("GET /file/download?id={} HTTP/1.1\r\n\r\n", id_in(&answer)).as_bytes(),
            )
            .await;
            assert!(answer.contains(&format!("UTF-8''{name}\r\n")));
        }
    }
}

#[tokio::test]
async fn bad_requests_get_their_code_and_leave_nothing() {
    let (cluster, _) = gateways(&["--small-files-limit", "10MB"]).await;
    let uploads = [
        "",
        "group=65536",
        "group=%2B1",
        "group=1&timestamp=-1",
        "group=1&timestamp=1.5",
        "group=1&timestamp=253402300800000",
        "group=1&timestamp=18446744073709551615",
        "group=1&filename=a%0Ab",
        "group=1&filename=%FF",
    ];
    for query in uploads {
        assert_failed(&request(&cluster, "POST", &format!("/file/upload?{query}"), b"x").await, 400, 1);
    }
    let absent = "010000000700e307030401002a00000000000000";
    for id in [
        "",
        "../../x",
        &absent[2..],
        &absent.replacen("01", "02", 1),
        &absent.replace("0304", "021e"),
        &absent.replace('e', "g"),
    ] {
        assert_failed(&download(&cluster, id).await, 400, 1);
    }
    for query in
        ["group=1", "day=20190304", "group=1&day=20190230", "group=1&day=2019-3-4", "group=1&day=../../.."]
    {
        assert_failed(&request(&cluster, "DELETE", &format!("/file/batchDelete?{query}"), b"").await, 400, 1);
    }
    assert_failed(&download(&cluster, absent).await, 404, 2);
    assert_failed(&request(&cluster, "GET", "/file", b"").await, 404, 2);
    for (url, right) in [
        ("/file/upload", "POST"),
        ("/file/download", "GET"),
        ("/file/batchDelete", "DELETE"),
        ("/system/stat", "GET"),
    ] {
        let page = request(&cluster, "PUT", url, b"").await;
        assert_failed(&page, 405, 3);
        assert_eq!(page.header("allow"), right);
    }
    let post = |rest: &str, content: &[u8]| body!["POST /file/upload?group=1 HTTP/1.1\r\n", rest, content];
    let (chunked, megabytes) = ("Transfer-Encoding: chunked\r\n\r\n", noise(1, 9 * MIB));
    let raws = [
        (post("Content-Length: 5\r\n\r\n", b"four"), 1),
        (post(chunked, b"4\r\nfour\r\n"), 1),
        (post(chunked, b"4\r\nfour\r\n\r\n\r\n"), 1),
        (post(chunked, &body!["900000\r\n", megabytes, "\r\nzz\r\n"]), 1),
        (post(&format!("Content-Length: 1\r\n{chunked}"), b"0\r\n\r\n"), 1),
        (post("Content-Length: -1\r\n\r\n", b""), 1),
        (post(&"X: y\r\n".repeat(50_000), b""), 1),
        (b"\x16\x03 nonsense\r\n\r\n".into(), 1),
        (post("Expect: 100-continue\r\nContent-Length: 10485761\r\n\r\n", b""), 4),
        (post(chunked, &body!["900000\r\n", megabytes, "\r\n100001\r\n"]), 4),
    ];
    for (bytes, code) in raws {
        let (answer, status) =
            (raw(&cluster, &bytes).await, if code == 1 { "HTTP/1.1 400" } else { "HTTP/1.1 413" });
        assert!(answer.starts_with(status) && answer.contains(&format!(r#""code":{code}"#)), "{answer}");
    }
    set_quota(&cluster, 10).await;
    assert_failed(&request(&cluster, "POST", "/file/upload?group=1", &megabytes).await, 507, 5);
    assert_eq!(usage(&cluster).await, [0, 0, 0]);

    set_quota(&cluster, MIB).await;
    let content = noise(2, 100);
    let id = upload(&cluster, "group=1", &content).await;
    for node in (1..=3).filter(|&node| !cluster.find_on_disk(node, &content).is_empty()) {
        cluster.flip(node, &content, 50);
    }
    assert_failed(&download(&cluster, &id).await, 500, 7);
}

/// Checks that each level is the sum of the one beneath it, and returns its files and bytes.
fn totals(level: &Value, beneath: &[&str]) -> [u64; 2] {
    let own = ["fileNum", "diskUsed"].map(|field| level[field].as_u64().unwrap());
    if let [list, rest @ ..] = beneath {
        let parts = level[list].as_array().unwrap().iter().map(|part| totals(part, rest));
        assert_eq!(parts.fold([0, 0], |sum, part| [sum[0] + part[0], sum[1] + part[1]]), own, "{level}");
    }
    own
}

#[tokio::test]
async fn a_day_is_deleted_at_once_and_the_statistics_follow_every_change() {
    let (cluster, dav) = gateways(&["--disk-limit", "50MB"]).await;
    let counted = async || {
        let all = statistics(&cluster).await;
        assert_eq!(totals(&all, &["nodes"]), totals(&all, &["groups", "nodes", "partitions", "blocks"]));
        totals(&all, &[])
    };
    let (empty, address) = (statistics(&cluster).await, &cluster.endpoints().storage[0]);
    let address: std::net::SocketAddr = address.parse().unwrap();
    let node = json!({ "id": 1, "alive": true, "status": 3, "host": address.ip(), "port": address.port(), "fileNum": 0, "diskUsed": 0, "diskLimited": 50 * MIB });
    assert_eq!((&empty["code"], &empty["groups"], &empty["nodes"][0]), (&json!(0), &json!([]), &node));

    let doomed = join_all((0..30).map(|_| upload(&cluster, "group=7&timestamp=1551657600", b"12345"))).await;
    let kept = [
        upload(&cluster, "group=7&timestamp=1551657599", b"1").await,
        upload(&cluster, "group=10&timestamp=1551657600", b"12").await,
    ];
    dav.put("small-files/7/20190303/notes", "not the gateway's").await;
    assert_eq!(counted().await, [32, 153]);
    for day in ["2019-03-04", "20190304"] {
        let reply = request(&cluster, "DELETE", &format!("/file/batchDelete?group=7&day={day}"), b"").await;
        assert_eq!(reply.json(200), json!({ "code": 0, "message": "success" }));
    }
    assert_failed(&download(&cluster, &doomed[0]).await, 404, 2);
    assert_eq!((counted().await, usage(&cluster).await), ([2, 3], [20, 0, 0]));
    let all = statistics(&cluster).await;
    let (group, share) = (&all["groups"][1], &all["groups"][1]["nodes"][0]);
    let block = json!({ "id": 1, "fileNum": 1, "diskUsed": 2 });
    let partition = json!({ "date": "20190304", "limitedBlockNum": 65535, "fileNum": 1, "diskUsed": 2, "blocks": [block] });
    assert_eq!((&group["id"], &share["partitions"]), (&json!(10), &json!([partition])));
    assert!(
        share["id"] == kept[1][4..6].parse::<u8>().unwrap()
            && share["diskAvailable"].as_u64() > Some(MIB as u64)
    );

    let again = upload(&cluster, "group=7&timestamp=1551657600", b"again").await;
    assert!(doomed.iter().all(|id| id[24..] != again[24..]) && counted().await == [3, 8]);
    let mut master = cluster.master().await;
    eventually("the day's blobs are let go", async || {
        (master.ask("BLOBS ann").await == "+OK 4#4").then_some(())
    })
    .await;
    master.fields("NODE 1#mode=read-only").await;
    master.fields("NODE 2#mode=write-only").await;
    cluster.node(3).await.expect("SHUTDOWN", "+OK").await;
    cluster.await_state("1#1#0#1").await;
    let nodes = statistics(&cluster).await["nodes"].take();
    assert_eq!(
        [0, 1, 2].map(|node| (nodes[node]["status"].as_u64().unwrap(), nodes[node]["alive"] == true)),
        [(1, true), (2, true), (0, false)]
    );
}
