//! Storage users, their quotas and their files.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::Xml;
use crate::gateways::{MIB, gateways, usage};
use crate::harness::{PASSWORD, noise};

#[tokio::test]
async fn a_storage_user_has_an_area_with_a_quota_that_every_interface_obeys() {
    let (cluster, dav) = gateways(&[]).await;
    let admin = Xml::admin(&cluster).await;
    let ann = admin.logged_in("ann", PASSWORD).await;
    let in_area = [
        "l p=",
        "md p=",
        "r p=",
        "e p=",
        "fa p=",
        "fr p= b= e=",
        "fw p= b= d=",
        "df p=",
        "<hr a='$' k1='a' k2='b'/>",
        "<hw a='$' k1='a' k2='b'/>",
        "<hd a='$' k1='a'/>",
    ];
    ann.expect(&in_area.map(|request| (request, "!21"))).await;
    admin
        .expect(&[
            ("mul", ""),
            ("mua u=", "!2"),
            ("mua u=nobody", "!4"),
            ("mud u=", "!2"),
            ("mud u=ann", "!19"),
            ("mur u=", "!2"),
            ("mur u=nobody", "!19"),
            ("mus u= q=", "!2"),
            ("mus u=ann q=", "!19"),
            ("mua u=ann", ""),
            ("mua u=ann", "!18"),
            ("mul", "<u>ann</u>"),
            ("ug u=ann", "<g>app</g>"),
            ("mur u=ann", "<q>100(MB)</q><a>0(MB)</a>"),
            ("mus u=ann q=", "!20"),
            ("mus u=ann q=-1", "!20"),
            ("mus u=ann q=1.5", "!20"),
            ("mus u=ann q=99999999999999999999", "!20"),
            ("mus u=ann q=2", ""),
        ])
        .await;
    let almost = format!("fw p=big b=0 d={}", "x".repeat(2 * MIB - 1));
    ann.expect(&[
        (&almost, ""),
        (&almost, ""),
        ("fw p=more b=0 d=xx", "!37"),
        ("e p=more", "false"),
        ("<hw a='$' k1='a' k2='b'/>", "!37"),
    ])
    .await;
    assert_eq!(dav.send("PUT", "app/more", &[], "xx").await.status, 507);
    dav.put("beside", "xx").await;
    admin.expect(&[("mur u=ann", "<q>2(MB)</q><a>1(MB)</a>"), ("mus u=ann q=0", "")]).await;
    ann.expect(&[
        ("fw p=big b=3 d=", ""),
        ("fw p=big b=3 d=x", "!37"),
        ("fr p=big b=0 e=9", "<![CDATA[xxx]]>"),
    ])
    .await;
    admin.expect(&[("mud u=ann", ""), ("mul", "")]).await;
    ann.expect(&[("l p=/", "!21")]).await;
    assert_eq!((usage(&cluster).await, dav.status("GET", "app/", &[]).await), ([2, 0, 0], 404));
    dav.put("app", "no longer limited").await;
}

#[tokio::test]
async fn files_and_folders_are_written_read_listed_and_deleted_within_the_area() {
    let (cluster, dav) = gateways(&[]).await;
    let ann = Xml::storage_user(&cluster).await;
    for path in ["", "..", "a/../../x", r"a\..", ".hash", "/./.hash/k.xml", &"n".repeat(256)] {
        for (command, code) in [
            ("l", "!22"),
            ("md", "!22"),
            ("r", "!22"),
            ("e", "!31"),
            ("fa", "!31"),
            ("fr", "!31"),
            ("fw", "!31"),
            ("df", "!31"),
        ] {
            ann.expect(&[(&format!("{command} p={path} b=x e=x d="), code)]).await;
        }
    }
    ann.expect(&[
        (r"md p=/a\.//b", ""),
        ("md p=a/b", "!26"),
        ("md p=/", "!26"),
        ("fw p=a/f b=7 d=abcdef", ""),
        ("md p=a/f", "!27"),
        ("md p=a/f/c", "!27"),
        ("fr p=a/f b=1 e=3", "<![CDATA[bc]]>"),
        ("fr p=a/f b=5 e=99", "<![CDATA[f]]>"),
        ("fr p=a/f b=2 e=2", "<![CDATA[]]>"),
        ("fr p=a/f b=6 e=6", "!33"),
        ("fr p=a/f b=-1 e=3", "!33"),
        ("fr p=a/f b=3 e=2", "!33"),
        ("fr p=a/f b=x e=2", "!33"),
        ("fr p=a b=x e=1", "!29"),
        ("fr p=none b=0 e=1", "!29"),
        ("fw p=a/f b=99 d=XY", ""),
        ("fr p=a/f b=0 e=99", "<![CDATA[abcdefXY]]>"),
        ("fw p=a/f b=2 d=XY", ""),
        ("fr p=a/f b=0 e=99", "<![CDATA[abXY]]>"),
        ("fw p=a/f b=-1 d=", "!33"),
        ("fw p=no/f b=0 d=", "!34"),
        ("fw p=a b=0 d=", "!34"),
        ("fw p=/ b=0 d=", "!34"),
        ("fw p=a/f/g b=0 d=", "!34"),
        ("<fw><si>$</si><p>no/f</p><b>0</b><d b64='true'>aGk</d></fw>", "!35"),
        ("fw p=a/Z&lt;&#10; b=0 d=", ""),
        ("fr p=a/Z&lt;&#10; b=0 e=0", "!33"),
        ("fw p=a/b/g b=0 d=1234567", ""),
        ("l p=a", "<f>Z&lt;&#10;</f><f>f</f>"),
        ("l p=ann/a/b", "<f>g</f>"),
        ("l p=ann", ""),
        ("l p=bob/a", "!23"),
        ("l p=a/f", "!23"),
        ("l p=ann/.hash", "!22"),
        ("e p=a", "true"),
        ("e p=a/f", "true"),
        ("e p=f", "false"),
        ("fa p=none", "!29"),
    ])
    .await;
    dav.send("PUT", "app/dated", &[("x-oc-mtime", "1551690300")], "hello world").await.success();
    let (file, folder) = (ann.ask("fa p=dated").await, ann.ask("fa p=a").await);
    assert!(
        file.starts_with("<t>f</t><i>")
            && file.ends_with("</i><m>Mon Mar 04 09:05:00 UTC 2019</m><l>11(B)</l>"),
        "{file}"
    );
    assert!(folder.starts_with("<t>d</t>") && folder.ends_with("<l>11(B)</l>"), "{folder}");
    ann.expect(&[
        ("df p=a", "!29"),
        ("df p=/", "!29"),
        ("df p=dated", ""),
        ("df p=dated", "!29"),
        ("r p=a/f", "!23"),
        ("r p=/", "!28"),
        ("r p=a", ""),
        ("r p=a", "!23"),
        ("e p=a/b/g", "false"),
    ])
    .await;
    assert_eq!(usage(&cluster).await, [0, 0, 0]);
    assert_eq!(dav.status("DELETE", "app", &[]).await, 204);
    ann.expect(&[("fw p=again b=0 d=x", "")]).await;
}

#[tokio::test]
async fn text_travels_as_it_is_and_other_bytes_in_base64() {
    let (cluster, dav) = gateways(&[]).await;
    let ann = Xml::storage_user(&cluster).await;
    let write = |data: &str| format!("<fw><si>$</si><p>f</p><b>0</b>{data}</fw>");
    ann.expect(&[(&write("<d> <![CDATA[a\r\n<b>]]]]><![CDATA[>\n]]>&amp;é</d>"), "")]).await;
    assert_eq!(dav.get("app/f").await, " a\r\n<b>]]>\n&é".as_bytes());
    ann.expect(&[
        ("fr p=f b=3 e=99", "<![CDATA[\n<b>]]]]><![CDATA[>\n&é]]>"),
        ("fr p=f b=1 e=3", "b64:YQ0="),
        ("fr p=f b=12 e=13", "b64:ww=="),
        ("<fr b64=true><si>$</si><p>f</p><b>1</b><e>2</e></fr>", "b64:YQ=="),
        (&write("<d b64=true>AAE=</d>"), ""),
        ("fr p=f b=0 e=2", "b64:AAE="),
    ])
    .await;
    let encoded = BASE64_STANDARD.encode(noise(1, 9 * MIB + 1));
    ann.expect(&[(&write(&format!("<d b64=\"true\">{encoded}</d>")), "")]).await;
    assert!(ann.ask("fr p=f b=0 e=99999999999999999999").await == format!("b64:{encoded}"));
    // Characters and section ends fall across the blocks that are read.
    dav.put("app/f", "€]]>é]".repeat(100_000)).await;
    assert!(
        ann.ask("fr p=f b=0 e=999999").await
            == format!("<![CDATA[{}]]>", "€]]]]><![CDATA[>é]".repeat(100_000))
    );
}
