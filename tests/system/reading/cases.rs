//! The ways in which real senders bend MIME, through SMTP and the API.

use super::{Reader, encoded, html, multipart, png};
use crate::harness::{each, eventually, noise};

fn file(name: &str, bytes: &[u8]) -> (String, Vec<u8>) {
    (name.to_owned(), bytes.to_vec())
}

#[tokio::test]
async fn text_and_headers_are_readable_whatever_their_label() {
    let mut ann = Reader::start().await;
    let russian = "Привет, как твои дела? Увидимся завтра.";
    let in_1251 = encoding_rs::WINDOWS_1251.encode(russian).0;
    for (charset, bytes, words) in [
        ("\"\"", &b"S\xe6v\xf6r"[..], "Sævör"),
        ("\"\"", &in_1251, russian),
        ("nobody-knows", &in_1251, russian),
        ("nobody-knows", "Sævör".as_bytes(), "Sævör"),
        ("iso-8859-1", "Sævör".as_bytes(), "Sævör"),
        ("cp437", b"Gr\x81\xe1e \x9b \xfe", "Grüße ¢ ■"),
        ("koi8-r", b"\xe4\xc1", "Да"),
        ("ks_c_5601-1987", b"\xbe\xc8\xb3\xe7", "안녕"),
        ("iso-2022-jp", b"\x1b$B%F%9%H\x1b(B", "テスト"),
    ] {
        let head = format!("Content-Type: text/plain; charset={charset}\r\nSubject: ");
        let raw = [head.as_bytes(), bytes, b"\r\nFrom: \"", bytes, b"\" <a@x.test>\r\n\r\n", bytes, b"\r\n"];
        let message = ann.read(raw.concat()).await;
        assert_eq!(
            [&message["subject"], &message["from"]["name"], &message["text"]],
            [words; 3],
            "{charset}"
        );
    }
}

#[tokio::test]
async fn bodies_are_found_in_bent_messages() {
    let mut ann = Reader::start().await;
    let plain = |header: &str, body: &str| format!("Content-Type: text/plain; {header}\r\n\r\n{body}\r\n");
    let alternatives = multipart("alternative", &[&html("<p>rich</p>"), "\r\nplain"]);
    for (raw, text) in [
        (plain("format=flowed; delsp=yes", "Pen \r\nguin"), "Penguin"),
        (plain("format=Flowed", "King \r\npenguin"), "King penguin"),
        (plain("charset=utf-7", "Gr+APwA3w-e +IKw."), "Grüße €."),
        (plain("name=body.txt", "named"), "named"),
        (plain("\r\nContent-Transfer-Encoding: Quoted-Printable;", "a=3Db=\r\nc = d"), "a=bc = d"),
        (plain("\r\nContent-Transfer-Encoding: 8 bits", "as is"), "as is"),
        (
            plain("\r\nContent-Transfer-Encoding: base64", "Not encoded, after all."),
            "Not encoded, after all.",
        ),
        (plain("\r\nContent-Transfer-Encoding: base64", "aGk=\r\n____\r\nA list's footer"), "hi"),
        (
            multipart("mixed", &["\r\nsee --mixed here\r\n--mixedly\r\nend"]),
            "see --mixed here\n--mixedly\nend",
        ),
        (multipart("mixed", &["\r\nunclosed"]).replace("--mixed--\r\n", ""), "unclosed"),
        (multipart("mixed", &[&html("guessed")]).replace("boundary=mixed", "boundary=other"), "guessed"),
        (multipart("mixed", &["\r\nunindented"]).replace("; boundary", ";\r\nboundary"), "unindented"),
        (multipart("mixed", &[&multipart("mixed", &["\r\ninner"]), "\r\nouter"]), "inner\n\nouter"),
        ("Content-Type: multipart/mixed\r\n\r\nno parts\r\n".into(), "no parts"),
        ("From a@x.test Fri May 23 16:35:53 2025\r\nSubject: s\r\n\r\nmbox\r\n".into(), "mbox"),
        ("not a message\r\n".into(), "not a message"),
        (
            encoded(
                "Content-Type: multipart/mixed; boundary=b",
                b"--b\r\n\r\none\r\n--b\r\n\r\ntwo\r\n--b--\r\n",
            ),
            "one\n\ntwo",
        ),
        (alternatives, "plain"),
        (
            multipart("mixed", &["Content-Type: text/plain\r\n\r\nno gap"]).replacen("\r\n\r\n", "\r\n", 1),
            "no gap",
        ),
        ("Subject: s\r\nHello,\r\nNote: no gap\r\n\r\nBye\r\n".into(), "Hello,\nNote: no gap\n\nBye"),
        ("Subject: s\r\nhttps://x.test/\r\n".into(), "https://x.test/"),
        ("Subject: s\r\nstray\r\nX-Late: field\r\nOdd: field\r\n\r\nbody\r\n".into(), "body"),
        ("Content-Type: text/x-diff\r\n\r\n+patch\r\n".into(), "+patch"),
        (plain("\r\nContent-Disposition: attachment", "alone"), "alone"),
        (
            html("<a title='a > b' href=\"https://x.test/\">link</a> <b class=\"open>bold</b> \"end\""),
            "link <https://x.test/> bold \"end\"",
        ),
        (html("it&#146;s&nbspcaf&#233 &#x20ac;&#0; &#; AT&T"), "it’s café €\u{fffd} &#; AT&T"),
    ] {
        assert_eq!(ann.read(&raw).await["text"], text, "{raw}");
    }
}

#[tokio::test]
async fn every_named_part_is_offered_under_its_name() {
    let mut ann = Reader::start().await;
    let apple = multipart(
        "appledouble",
        &[
            "Content-Type: application/applefile; name=m.doc\r\n\r\nfork",
            "Content-Type: a/b; name=m.doc\r\n\r\ndata",
        ],
    );
    let raw = multipart(
        "signed",
        &[
            &multipart(
                "mixed",
                &[
                    "\r\nbody",
                    "Content-Disposition: attachment; filename*0*=UTF-8''%e2%82;\r\n filename*1*=%ac.txt\r\n\r\n1",
                    "Content-Type: a/b; name=\"=?utf-8?B?w6nD?=\r\n =?utf-8?B?qS5iaW4=?=\"\r\n\r\n2",
                    "Content-Type: image/gif\r\nContent-Location: http://x.test/a%20b.gif?c\r\n\r\n3",
                    "Content-Type: a/b; name=u\r\nContent-Transfer-Encoding: x-uuencode\r\n\r\nbegin 644 u\r\n#0V%T\r\n`\r\nend",
                    "Content-Type: a/b; name=\"bill\u{202e}fdp.exe\"\r\n\r\n4",
                    &apple,
                    &multipart("digest", &["\r\nSubject: First: a/b\r\n\r\nx"]),
                ],
            ),
            "Content-Type: application/pkcs7-signature; name=smime.p7s\r\nContent-Transfer-Encoding: BASE64\r\n\r\nYQ==Yg",
        ],
    );
    let message = ann.read(raw).await;
    let expected = [
        file("€.txt", b"1"),
        file("éé.bin", b"2"),
        file("a b.gif", b"3"),
        file("u", b"Cat"),
        file("bill_fdp.exe", b"4"),
        file("m.doc", b"fork"),
        file("m.doc", b"data"),
        file("First a b.eml", b"Subject: First: a/b\r\n\r\nx"),
        file("smime.p7s", b"ab"),
    ];
    assert_eq!(ann.files(&message).await, expected);

    let old =
        ann.read("Subject: s\r\n\r\nBefore\r\nbegin 644 cat.txt\r\n#0V%T\r\n`\r\nend\r\nAfter\r\n").await;
    assert_eq!(old["text"], "Before\n\nAfter");
    assert_eq!(ann.files(&old).await, [file("cat.txt", b"Cat")]);
}

#[tokio::test]
async fn a_picture_is_shown_if_the_html_refers_to_it_and_listed_if_not() {
    let mut ann = Reader::start().await;
    let picture = |id: &str| {
        encoded(&format!("Content-Type: image/png; name={id}.png\r\nContent-ID: <{id}@x>"), &png(4, 4))
    };
    let raw = multipart("mixed", &[&html("<img src='cid:used@x'>"), &picture("used"), &picture("unused")]);
    assert_eq!(each(&ann.read(&raw).await["attachments"], "name"), ["used.png", "unused.png"]);
    let page = ann.open(&raw).await;
    assert_eq!(page.texts(".attachment bdi"), ["unused.png"]);
    assert!(ann.frame(&page).await.attribute("img", "src").starts_with("data:image/png;base64,iVBORw0KGgo"));
}

/// Two files, the second with a long name among its MAPI properties.
fn winmail() -> Vec<u8> {
    let numbers =
        |numbers: &[u32]| numbers.iter().flat_map(|number| number.to_le_bytes()).collect::<Vec<_>>();
    let attribute = |kind: u32, value: &[u8]| {
        let sum = value.iter().map(|&byte| u16::from(byte)).fold(0, u16::wrapping_add);
        [&[2][..], &numbers(&[kind, value.len() as u32]), value, &sum.to_le_bytes()].concat()
    };
    let packed = |name: &[u8], content: &[u8]| {
        [attribute(0x0006_9002, &[0; 14]), attribute(0x0001_8010, name), attribute(0x0006_800f, content)]
            .concat()
    };
    let long_name: Vec<u8> = "Größe 1.txt\0".encode_utf16().flat_map(u16::to_le_bytes).collect();
    let properties = [numbers(&[2, 0x0e20_0003, 6, 0x3707_001f, 1, 24]), long_name].concat();
    let files = [
        packed(b"A.TXT\0", b"first"),
        packed(b"GRE1~1.TXT\0", b"second"),
        attribute(0x0006_9005, &properties),
    ];
    [numbers(&[0x223e_9f78]), vec![1, 0], files.concat()].concat()
}

#[tokio::test]
async fn winmail_gives_the_files_that_can_be_read_and_stays_on_offer() {
    let mut ann = Reader::start().await;
    let (whole, inside) = (winmail(), [file("A.TXT", b"first"), file("Größe 1.txt", b"second")]);
    for (bytes, readable) in [(&whole[..], 2), (&whole[..100], 1), (&noise(1, 500), 0)] {
        let packed = encoded("Content-Type: application/ms-tnef; name=winmail.dat", bytes);
        let message = ann.read(multipart("mixed", &["\r\nbody", &packed])).await;
        assert_eq!(message["text"], "body");
        assert_eq!(ann.files(&message).await, [&[file("winmail.dat", bytes)], &inside[..readable]].concat());
    }
}

#[tokio::test]
async fn five_hundred_attachments_are_all_there() {
    let mut ann = Reader::start().await;
    let parts: Vec<_> =
        (0..500).map(|number| format!("Content-Type: a/b; name={number}.bin\r\n\r\n{number}")).collect();
    let raw = multipart("mixed", &parts.iter().map(String::as_str).collect::<Vec<_>>());
    let message = ann.read(&raw).await;
    assert_eq!(ann.content(&message["attachments"][499]).await, b"499");
    assert_eq!(ann.open(&raw).await.texts(".attachment").len(), 500);
}

#[tokio::test]
async fn a_message_of_fifty_mebibytes_is_read_and_its_file_is_whole() {
    let mut ann = Reader::start().await;
    let content = noise(2, 37 << 20);
    let raw = multipart("mixed", &[&encoded("Content-Type: a/b; name=big.bin", &content), "\r\nlast words"]);
    assert!(raw.len() > 50 << 20);
    let page = ann.open(raw).await;
    assert_eq!(page.text(".letter-text"), "last words");
    assert!(ann.web.get(&page.attribute(".attachment", "href")).await.success().bytes == content);
}

async fn await_found(ann: &Reader, query: &str, count: usize) {
    eventually(query, async || {
        let found = ann.api.get(&format!("mail/messages?q={query}")).await.json(200);
        (each(&found["messages"], "id").len() == count).then_some(())
    })
    .await;
}

#[tokio::test]
async fn a_title_or_style_without_an_end_tag_hides_nothing() {
    let mut ann = Reader::start().await;
    let heads = ["<title/>", "<TITLE>News", "<style type=\"text/css\" /><style>p {}</style>", "<style>p {}"];
    for head in heads {
        let raw = html(&format!("<html><head>{head}</head><body><p>Penguins</p></body></html>"));
        let message = ann.read(raw).await;
        assert_eq!(message["text"], "Penguins", "{head}");
        let page = ann.web.get(&format!("/mail/message/{}", message["id"].as_str().unwrap())).await;
        assert_eq!(ann.frame(&page).await.text("body"), "Penguins", "{head}");
    }
    await_found(&ann, "penguins", heads.len()).await;
}

#[tokio::test]
async fn a_logo_is_no_attachment_and_a_preview_has_only_words() {
    let mut ann = Reader::start().await;
    let body = html("<img src=\"cid:logo\" alt=\"Logo\"><a href=\"https://x.test/a\">Spring</a> sale");
    let logo = encoded("Content-Type: image/png\r\nContent-ID: <logo>", &png(8, 8));
    ann.receive(multipart("related", &[&body, &logo])).await;
    assert_eq!(ann.web.get("/mail/box/Inbox").await.text(".preview"), "Spring sale");
    let with_file = ann.receive(multipart("mixed", &["\r\nsale", &logo])).await;
    await_found(&ann, "sale", 2).await;
    let found = ann.api.get("mail/messages?q=has:attachment").await.json(200);
    assert_eq!(each(&found["messages"], "id"), [with_file]);
}
