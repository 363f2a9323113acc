//! The two-key table.

use futures_util::future::join_all;

use super::Xml;
use crate::gateways::{gateways, usage};
use crate::harness::{Cluster, Dav};

#[tokio::test]
async fn entries_are_written_read_and_deleted_in_one_file_for_each_first_key() {
    let (cluster, dav) = gateways(&[]).await;
    let ann = Xml::storage_user(&cluster).await;
    ann.expect(&[
        ("<hr a='$' k1='User' k2='word'></hr>", "!41"),
        ("<hw a='$' k1='User' k2='word' b64='true'>aGk=</hw>", ""),
        ("<hw a='$' k1='User' k2='\"&lt;&#10;&#1;'></hw>", ""),
        ("<hw a='$' k1='../\\%' k2='k'>text</hw>", ""),
        ("<hw a='$' k1='User' k2='word' b64='true'>!</hw>", "!35"),
        ("<hr a='$' k1='User' k2='word'/>", "b64:aGk="),
        ("<hr a='$' k1='User' k2='\"&lt;&#10;&#1;'/>", "b64:"),
        ("<hr a='$' k1='user' k2='word'/>", "!41"),
        ("<hr a='$' k1='User' k2='Word'/>", "!41"),
        ("<hd a='$' k1='User' k2=''/>", "!1"),
        ("<hr a='$' k1='' k2='k'/>", "!1"),
        ("<hr a='$' k1='User'/>", "!1"),
        (&format!("<hw a='$' k1='{}' k2='k'/>", "k".repeat(81)), "!1"),
        (&format!("<hw a='$' k1='k' k2='{}'/>", "k".repeat(1025)), "!1"),
        (&format!("<hw a='$' k1='{}' k2='{}'/>", "%".repeat(80), "k".repeat(1024)), ""),
        (&format!("<hd a='$' k1='{}'/>", "%".repeat(80)), ""),
        ("<hd a='$' k1='User' k2='\"&lt;&#10;&#1;'/>", ""),
        ("<hd a='$' k1='User' k2='absent'/>", ""),
    ])
    .await;
    assert_eq!(dav.get("app/.hash/User.xml").await, br#"<h><e k="word">aGk=</e></h>"#);
    assert_eq!(dav.get("app/.hash/..%2F%5C%25.xml").await, br#"<h><e k="k">dGV4dA==</e></h>"#);
    let deletions = ["<hd a='$' k1='User' k2='word'/>", "<hd a='$' k1='../\\%'/>", "<hd a='$' k1='absent'/>"];
    ann.expect(&deletions.map(|request| (request, ""))).await;
    assert_eq!((dav.list("app/.hash/").await, usage(&cluster).await), (vec![], [0, 0, 0]));
    dav.put("app/.hash/spoilt.xml", "by hand").await;
    ann.expect(&[("<hw a='$' k1='spoilt' k2='k'/>", "!50")]).await;
    assert_eq!(dav.get("app/.hash/spoilt.xml").await, b"by hand");
}

#[tokio::test]
async fn updates_through_two_frontends_lose_none() {
    let mut cluster = Cluster::stopped(&["--xml"]);
    cluster.start_roles(1, 2, 2).await;
    let dav = Dav::register(&cluster, "ann").await;
    let ann = Xml::storage_user(&cluster).await;
    join_all((0..30).map(async |key| {
        let address = cluster.endpoints().listeners[&format!("xml-{}", key % 2 + 1)].clone();
        Xml { address, ..ann.clone() }.expect(&[(&format!("<hw a='$' k1='t' k2='{key}'>v</hw>"), "")]).await;
    }))
    .await;
    assert_eq!(String::from_utf8(dav.get("app/.hash/t.xml").await).unwrap().matches("<e ").count(), 30);
}
