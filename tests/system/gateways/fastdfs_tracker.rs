//! FastDFS's tracker commands, in each profile.

use super::fastdfs::{ABSENT, Client, GROUP, upload};
use super::frames::{Frames, Reply, body, int, numbers, pad};
use super::gateways;

fn port_of(address: &str) -> i64 {
    address.rsplit_once(':').unwrap().1.parse().unwrap()
}

#[tokio::test]
async fn each_modern_profile_has_its_own_widths_over_the_same_files() {
    let (cluster, _) =
        gateways(&["--fastdfs-profiles", "current,v6.13,v6.12,v5", "--disk-limit", "100MB"]).await;
    let name = Client::new(&cluster).await.name_from(11, &upload("", b"shared")).await;
    let profiles = [
        ("fastdfs", 16, 113, 487),
        ("fastdfs2", 46, 113, 517),
        ("fastdfs3", 46, 105, 644),
        ("fastdfs4", 16, 105, 612),
    ];
    for (downloads, (listener, width, group_bytes, storage_bytes)) in (1..).zip(profiles) {
        let address = &cluster.endpoints().listeners[&format!("{listener}-1")];
        let (mut client, port) = (Client::to(address).await, port_of(address));
        assert_eq!(client.get(&name).await, b"shared");
        assert_eq!(client.ask(22, &body![GROUP, name]).await.unwrap()[24..], pad("127.0.0.1", width));
        assert_eq!(client.ask(111, b"").await, Ok(vec![]));
        let here = body![GROUP, pad("127.0.0.1", width - 1), int(port)];
        for (command, request) in [(101, &b""[..]), (104, GROUP), (106, b""), (107, GROUP)] {
            assert_eq!(client.ask(command, request).await, Ok(body![here, [0]]));
        }
        for command in [102, 103, 105] {
            assert_eq!(client.ask(command, &body![GROUP, ABSENT]).await.as_ref(), Ok(&here));
        }

        let group = client.ask(91, b"").await.unwrap();
        assert_eq!((group.len(), &group[..17]), (group_bytes, &pad("group1", 17)[..]));
        assert_eq!(client.ask(90, GROUP).await.unwrap()[33..], group[33..]);
        let (figures, is_new) = (numbers(&group[17..]), group_bytes == 113);
        assert_eq!(figures[..2], [299, 299]);
        let rest = if is_new {
            vec![0, 0, 1, port, 1, 1, 0, 1, 256, 0]
        } else {
            vec![0, 1, port, 0, 1, 0, 1, 256, 0]
        };
        assert_eq!(figures[2..], rest);

        let server = client.ask(92, GROUP).await.unwrap();
        let (text, tail) = server.split_at(storage_bytes - 80 - 348 - 1);
        let (ip, id) = (pad("127.0.0.1", width), pad("1", 16));
        let (expected, figures) = if is_new {
            (body![[7, 6], id, ip, [0; 16], pad("6.16.1", 8)], [299, 299, 0, 10, 1, 256, 0, port])
        } else {
            (
                body![[7], id, ip, [0; 144], pad("6.12", if width == 16 { 6 } else { 8 })],
                [299, 299, 10, 1, 256, 0, port, 0],
            )
        };
        assert_eq!((text, &numbers(tail)[2..10], tail.len()), (&expected[..], &figures[..], 429));
        let work = numbers(&tail[92..]);
        assert_eq!((&work[..2], &work[12..14]), (&[1, 1][..], &[downloads; 2][..]));
        for filter in ["1", "127.0.0.1"] {
            assert_eq!(client.ask(92, &body![GROUP, filter]).await.unwrap().len(), storage_bytes);
        }
    }
}

#[tokio::test]
async fn a_tracker_refuses_other_groups_and_bad_lengths_and_names_the_advertised_address() {
    let (cluster, _) =
        gateways(&["--fastdfs-group", "Sixteen6teen6tee", "--fastdfs-advertise", "192.0.2.7:23000"]).await;
    let (mut client, own) = (Client::new(&cluster).await, "Sixteen6teen6tee");
    assert_eq!(client.ask(101, b"").await, Ok(body![own, pad("192.0.2.7", 15), int(23000), [0]]));
    for (command, rest) in
        [(90, ""), (92, ""), (104, ""), (107, ""), (102, ABSENT), (103, ABSENT), (105, ABSENT)]
    {
        assert_eq!(client.ask(command, &body![GROUP, rest]).await, Err(2), "{command}");
    }
    assert_eq!(client.ask(92, &body![own, "192.0.2.8"]).await, Err(2));
    for (command, request) in [(101, "x"), (91, "x"), (111, "x"), (104, "short"), (90, ""), (102, own)] {
        assert_eq!(client.ask(command, request.as_bytes()).await, Err(22), "{command}");
    }
    client.frames.0.send(body![int(0), [82, 0]]).await;
    assert!(client.frames.is_closed().await);
}

#[tokio::test]
async fn the_first_generation_has_its_own_reply_commands_and_shorter_records() {
    let (cluster, _) = gateways(&["--fastdfs-profiles", "v1", "--disk-limit", "100MB"]).await;
    let address = cluster.endpoints().fastdfs;
    let (mut frames, port) = (Frames::connect(&address).await, int(port_of(&address)));
    let ok = |command, body| Reply { command, status: 0, body };
    let here = body![GROUP, pad("127.0.0.1", 15), port];
    assert_eq!(frames.ask(101, b"").await, ok(100, here.clone()));
    assert_eq!(frames.ask(102, &body![GROUP, ABSENT]).await, ok(100, here));
    let Reply { command: 10, status: 0, body: id } =
        frames.ask(11, &body![int(3), int(5), "a\x02b", "first"]).await
    else {
        panic!("the upload failed")
    };
    assert_eq!(frames.ask(14, &id).await, ok(10, b"first".into()));
    assert_eq!(frames.ask(15, &id).await, ok(10, b"a\x02b".into()));
    assert_eq!(frames.ask(12, &id).await, ok(10, vec![]));
    assert_eq!(frames.ask(14, &id).await, Reply { command: 10, status: 2, body: vec![] });
    assert_eq!(
        frames.ask(91, b"").await,
        ok(90, body![pad("group1", 17), int(299), int(1), port, int(1), int(0)])
    );
    let Reply { command, body: server, .. } = frames.ask(92, GROUP).await;
    assert_eq!((command, server.len(), &server[..17]), (90, 129, &body![[7], pad("127.0.0.1", 16)][..]));
    assert_eq!(numbers(&server[17..])[..12], [299, 299, 1, 1, 0, 0, 1, 1, 2, 1, 1, 1]);
}
