//! FastDFS's storage commands.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use futures_util::future::join_all;

use super::frames::{Frames, Reply, body, int, numbers, pad};
use super::{MIB, gateways, set_quota, usage};
use crate::harness::{Cluster, noise};

pub const GROUP: &[u8; 16] = b"group1\0\0\0\0\0\0\0\0\0\0";
/// Well-formed, with and without the appender's mark.
pub const ABSENT: &str = "M00/00/00/fwAAAWVT8QCAAAABAAAACw1KEYU552.txt";
const ABSENT_APPENDER: &str = "M00/00/00/fwAAAWVT8QCEAAABAAAAAA1KEYU552.txt";

/// Opens a new connection after a status that closes one, and insists that it does.
pub struct Client {
    address: String,
    pub frames: Frames,
}

pub fn upload(extension: &str, content: &[u8]) -> Vec<u8> {
    body![[0], int(content.len()), pad(extension, 6), content]
}

fn slave(master: &str, prefix: &str, extension: &str) -> Vec<u8> {
    body![int(master.len()), int(5), pad(prefix, 16), pad(extension, 6), master, "slave"]
}

fn append(name: &str, content: &[u8]) -> Vec<u8> {
    body![int(name.len()), int(content.len()), name, content]
}

fn modify(name: &str, offset: i64, content: &[u8]) -> Vec<u8> {
    body![int(name.len()), int(offset), int(content.len()), name, content]
}

pub fn metadata(name: &str, flag: &str, pairs: &[u8]) -> Vec<u8> {
    body![int(name.len()), int(pairs.len()), flag, GROUP, name, pairs]
}

fn facts(name: &str) -> Vec<u8> {
    BASE64_URL_SAFE_NO_PAD.decode(&name[10..37]).unwrap()
}

impl Client {
    pub async fn to(address: &str) -> Self {
        Self { address: address.to_owned(), frames: Frames::connect(address).await }
    }

    pub async fn new(cluster: &Cluster) -> Self {
        Self::to(&cluster.endpoints().fastdfs).await
    }

    pub async fn ask(&mut self, command: u8, body: &[u8]) -> Result<Vec<u8>, u8> {
        let Reply { command: answered, status, body } = self.frames.ask(command, body).await;
        assert!(answered == 100 && (status == 0 || body.is_empty()), "{command}");
        if matches!(status, 22 | 95) {
            assert!(self.frames.is_closed().await, "{command}");
            self.frames = Frames::connect(&self.address).await;
        }
        if status == 0 { Ok(body) } else { Err(status) }
    }

    pub async fn name_from(&mut self, command: u8, body: &[u8]) -> String {
        String::from_utf8(self.ask(command, body).await.unwrap().strip_prefix(GROUP).unwrap().to_vec())
            .unwrap()
    }

    pub async fn part(&mut self, name: &str, offset: i64, count: i64) -> Result<Vec<u8>, u8> {
        self.ask(14, &body![int(offset), int(count), GROUP, name]).await
    }

    pub async fn get(&mut self, name: &str) -> Vec<u8> {
        self.part(name, 0, 0).await.unwrap()
    }
}

#[tokio::test]
async fn a_file_is_uploaded_under_a_name_that_describes_it_read_in_parts_and_deleted() {
    let (cluster, dav) = gateways(&[]).await;
    let mut client = Client::new(&cluster).await;
    let name = client.name_from(11, &upload("txt", b"hello world")).await;
    assert!(name.len() == 44 && name.starts_with("M00/") && name.ends_with(".txt"), "{name}");
    let (told, now) = (facts(&name), jiff::Timestamp::now().as_second());
    assert_eq!(
        (&told[..4], told[8], &told[12..]),
        (&[127, 0, 0, 1][..], 0x80, &[0, 0, 0, 11, 0x0d, 0x4a, 0x11, 0x85][..])
    );
    assert!((now - i64::from(u32::from_be_bytes(told[4..8].try_into().unwrap()))).abs() < 600);
    assert_eq!(dav.get(&format!("fastdfs/group1/{name}")).await, b"hello world");

    for (offset, count, expected) in
        [(0, 0, "hello world"), (6, 0, "world"), (6, 2, "wo"), (10, i64::MAX, "d")]
    {
        assert_eq!(client.part(&name, offset, count).await, Ok(expected.into()));
    }
    for (offset, count) in [(11, 0), (-1, 0), (0, -1)] {
        assert_eq!(client.part(&name, offset, count).await, Err(22));
    }
    let info = client.ask(22, &body![GROUP, name]).await.unwrap();
    assert!(matches!(numbers(&info)[..3], [11, modified, 0x0d4a_1185] if (now - modified).abs() < 600));
    assert_eq!(info[24..], pad("127.0.0.1", 16));
    client.frames.0.send(body![int(60), [22, 0xff], GROUP, name]).await;
    assert_eq!(numbers(&client.frames.reply().await.body)[2], 0);
    let negative = client.name_from(11, &upload("", b"a")).await;
    assert!(negative[37..].bytes().all(|digit| digit.is_ascii_digit()), "{negative}");
    assert_eq!(
        numbers(&client.ask(22, &body![GROUP, negative]).await.unwrap())[2],
        i64::from(0xe8b7_be43_u32.cast_signed())
    );

    let empty = client.name_from(11, &body![[255], int(0), "tar.gz"]).await;
    assert!(empty.len() == 44 && empty.ends_with(".tar.gz") && client.get(&empty).await.is_empty());
    let content = noise(1, 17 * MIB);
    let large = client.name_from(11, &upload("bin", &content)).await;
    assert!(client.get(&large).await == content);
    assert_eq!(facts(&large)[16..], client.ask(22, &body![GROUP, large]).await.unwrap()[20..24]);

    for name in [&name, &negative, &empty, &large] {
        assert_eq!(client.ask(12, &body![GROUP, name]).await, Ok(vec![]));
    }
    for command in [12, 15, 22] {
        assert_eq!(client.ask(command, &body![GROUP, name]).await, Err(2));
    }
    assert_eq!(client.part(&name, 0, 0).await, Err(2));
    assert_eq!(usage(&cluster).await, [0, 0, 0]);
    cluster.master().await.expect("BLOBS ann", "+OK 0#0").await;
}

#[tokio::test]
async fn metadata_is_replaced_or_merged_in_any_bytes_and_stays_out_of_webdav() {
    let (cluster, dav) = gateways(&[]).await;
    let mut client = Client::new(&cluster).await;
    let name = client.name_from(11, &upload("jpg", b"picture")).await;
    let many =
        (0..800).map(|number| body![format!("{number:04}\x02"), [b'%'; 256]]).collect::<Vec<_>>().join(&1);
    let steps: [(&str, &[u8], &[u8]); 5] = [
        ("O", b"width\x02800\x01\xff\x02<\xe9", b"width\x02800\x01\xff\x02<\xe9"),
        ("M", b"width\x02640\x01by\x02", b"by\x02\x01width\x02640\x01\xff\x02<\xe9"),
        ("O", &many, &many),
        ("O", b"", b""),
        ("M", b"a\x02b", b"a\x02b"),
    ];
    for (flag, pairs, expected) in steps {
        assert_eq!(client.ask(13, &metadata(&name, flag, pairs)).await, Ok(vec![]));
        assert!(
            client.ask(15, &body![GROUP, name]).await
                == if expected.is_empty() { Err(2) } else { Ok(expected.into()) }
        );
        dav.list(&format!("fastdfs/group1/{}", &name[..10])).await;
    }
    let (long_key, long_value) = (body![[b'k'; 65], "\x02v"], body!["k\x02", [b'v'; 257]]);
    for (flag, pairs) in [("X", &b"a\x02c"[..]), ("O", b"no separator"), ("O", &long_key), ("O", &long_value)]
    {
        assert_eq!(client.ask(13, &metadata(&name, flag, pairs)).await, Err(22));
    }
    assert_eq!(client.ask(13, &metadata(ABSENT, "O", b"a\x02b")).await, Err(2));
    assert_eq!(client.ask(15, &body![GROUP, name]).await, Ok(b"a\x02b".into()));
}

#[tokio::test]
async fn an_appender_is_appended_to_modified_and_truncated_like_a_vector_and_then_made_normal() {
    let (cluster, _) = gateways(&[]).await;
    let (mut client, mut model) = (Client::new(&cluster).await, noise(1, 9 * MIB));
    let name = client.name_from(23, &upload("log", &model)).await;
    assert_eq!((facts(&name)[8], &facts(&name)[12..16]), (0x84, &[0; 4][..]));
    let mut random = fastrand::Rng::with_seed(9);
    for step in 0..60 {
        let (content, at) =
            (noise(step, random.usize(..40)), random.usize(model.len().saturating_sub(60)..=model.len()));
        let (command, request) = match random.u8(..3) {
            0 => {
                model.extend(&content);
                (24, append(&name, &content))
            }
            1 => {
                model.splice(at..model.len().min(at + content.len()), content.clone());
                (34, modify(&name, at as i64, &content))
            }
            _ => {
                model.resize(if step == 41 { 0 } else { at + content.len() }, 0);
                (36, body![int(name.len()), int(model.len()), name])
            }
        };
        assert_eq!(client.ask(command, &request).await, Ok(vec![]), "step {step}");
        let from = model.len().saturating_sub(200);
        assert_eq!(client.part(&name, from as i64, 0).await.unwrap(), model[from..], "step {step}");
    }
    assert_eq!(client.ask(34, &modify(&name, model.len() as i64 + 1, b"x")).await, Err(22));
    assert_eq!(usage(&cluster).await, [model.len() as u64, 0, 0]);
    cluster.await_clean_check().await;

    client.ask(13, &metadata(&name, "O", b"a\x02b")).await.unwrap();
    let normal = client.name_from(38, name.as_bytes()).await;
    let info = client.ask(22, &body![GROUP, normal]).await.unwrap();
    assert!(normal.ends_with(".log") && client.get(&normal).await == model);
    assert_eq!((facts(&normal)[8], &facts(&normal)[12..]), (0x80, &body![info[4..8], info[20..24]][..]));
    assert_eq!(
        (client.part(&name, 0, 0).await, client.ask(15, &body![GROUP, normal]).await),
        (Err(2), Err(2))
    );
    for (name, status) in [(normal.as_str(), 22), (ABSENT_APPENDER, 2)] {
        let requests = [
            (24, append(name, b"x")),
            (34, modify(name, 0, b"x")),
            (36, body![int(44), int(1), name]),
            (38, name.into()),
        ];
        for (command, request) in requests {
            assert_eq!(client.ask(command, &request).await, Err(status), "{command}");
        }
    }
    client.ask(12, &body![GROUP, normal]).await.unwrap();
    cluster.master().await.expect("BLOBS ann", "+OK 0#0").await;
}

#[tokio::test]
async fn appends_through_two_frontends_all_land_whole_and_a_file_keeps_few_blobs() {
    let mut cluster = Cluster::stopped(&["--gateways", "ann"]);
    cluster.start_roles(1, 2, 2).await;
    cluster.register("ann").await;
    let mut client = Client::new(&cluster).await;
    let name = client.name_from(23, &upload("", b"")).await;
    join_all((0..4).map(async |writer| {
        let mut client =
            Client::to(&cluster.endpoints().listeners[&format!("fastdfs-{}", writer % 2 + 1)]).await;
        for line in 0..15 {
            client.ask(24, &append(&name, format!("{writer} {line:02}\n").as_bytes())).await.unwrap();
        }
    }))
    .await;
    for line in 0..80 {
        client.ask(24, &append(&name, format!("4 {line:02}\n").as_bytes())).await.unwrap();
    }
    let text = String::from_utf8(client.get(&name).await).unwrap();
    for (writer, count) in [(0, 15), (1, 15), (2, 15), (3, 15), (4, 80)] {
        let own = text.lines().filter(|line| line.starts_with(&format!("{writer} ")));
        assert!(own.eq((0..count).map(|line| format!("{writer} {line:02}"))), "{text}");
    }
    assert!(cluster.master().await.fields("BLOBS ann").await[0].parse::<u32>().unwrap() <= 66);
}

#[tokio::test]
async fn a_slave_is_named_after_its_master_and_outlives_it() {
    let (cluster, _) = gateways(&[]).await;
    let mut client = Client::new(&cluster).await;
    let master = client.name_from(23, &upload("jpg", b"master")).await;
    let small = client.name_from(21, &slave(&master, "_150x150", "png")).await;
    assert_eq!(small, format!("{}_150x150.png", &master[..40]));
    assert_eq!(client.name_from(21, &slave(&master, "-b", "")).await, format!("{}-b", &master[..40]));
    let refusals = [
        (&*master, "_150x150", "png", 17),
        (ABSENT, "_a", "", 2),
        (&master, "", "png", 22),
        (&master, "-m", "", 22),
        (&master, "/../x", "", 22),
    ];
    for (master, prefix, extension, status) in refusals {
        assert_eq!(client.ask(21, &slave(master, prefix, extension)).await, Err(status), "{prefix}");
    }
    assert_eq!(client.ask(24, &append(&small, b"x")).await, Err(22));
    client.ask(12, &body![GROUP, master]).await.unwrap();
    assert_eq!(client.get(&small).await, b"slave");
}

#[tokio::test]
async fn bad_requests_get_their_status_and_change_nothing() {
    let (cluster, dav) = gateways(&[]).await;
    let mut client = Client::new(&cluster).await;
    dav.put("secret", "mine").await;
    let long = format!("M00/00/00/{}", "a".repeat(118));
    for name in [
        "M00/00/00/..",
        "M00/00/00/../../../../../secret",
        "M00/0a/00/x",
        "M01/00/00/x",
        "M00/00/00/",
        "M00/00/00/a b",
        &long,
        "",
    ] {
        assert_eq!(
            (client.part(name, 0, 0).await, client.ask(12, &body![GROUP, name]).await),
            (Err(22), Err(22)),
            "{name}"
        );
    }
    let malformed = [
        (12, body![pad("other", 16), ABSENT]),
        (11, upload("a/b", b"x")),
        (11, body![[1], int(1), pad("", 6), "x"]),
        (11, body![[0], int(2), pad("", 6), "x"]),
        (11, body![[0], int(-1), pad("", 6)]),
        (11, vec![0; 14]),
        (13, body![int(i64::MAX), int(i64::MAX), "O", GROUP]),
        (21, body![int(i64::MAX), [0; 30]]),
        (24, body![int(-1), int(0)]),
        (36, body![int(43), int(0), ABSENT_APPENDER]),
        (36, body![int(44), int(-1), ABSENT_APPENDER]),
        (0, vec![]),
        (200, vec![1, 2, 3]),
    ];
    for (command, request) in malformed {
        assert_eq!(client.ask(command, &request).await, Err(22), "{command} {request:?}");
    }
    for command in [9, 35, 37, 40, 81, 108, 109]
        .into_iter()
        .chain([16..=20, 25..=33, 58..=79, 83..=89, 93..=98].into_iter().flatten())
    {
        assert_eq!(client.ask(command, b"anything").await, Err(95), "{command}");
    }
    let huge = body![[0], int(1_i64 << 50), pad("", 6)];
    for (length, command, start, status) in
        [(-1, 11, vec![], 22), (256 * 1024 + 1, 13, vec![], 22), ((1 << 50) + 15, 11, huge, 28)]
    {
        let mut frames = Frames::connect(&cluster.endpoints().fastdfs).await;
        assert_eq!(frames.announce(length, command, &start).await.status, status);
        assert!(frames.is_closed().await);
    }

    let name = client.name_from(23, &upload("", b"kept")).await;
    for (command, request) in [(11, upload("", &noise(1, 9 * MIB))), (24, append(&name, b"lost"))] {
        Client::new(&cluster).await.frames.cut_short(command, &request).await;
    }
    set_quota(&cluster, MIB).await;
    assert_eq!(client.ask(11, &upload("", &noise(1, 20 * MIB))).await, Err(28));
    assert_eq!(client.ask(36, &body![int(44), int(1_i64 << 39), name]).await, Err(28));
    assert_eq!((client.get(&name).await, usage(&cluster).await), (b"kept".into(), [8, 0, 0]));
}
