//! What operators and users are told to set up.

use super::{Internet, records};
use crate::harness::{ADMIN_PASSWORD, Cluster, PASSWORD, Process, Web};

async fn states(cluster: &Cluster) -> Vec<String> {
    let word = |value: &serde_json::Value| value.as_str().unwrap().to_owned();
    records(cluster)
        .await
        .iter()
        .map(|record| format!("{} {}", word(&record["kind"]), word(&record["state"])))
        .collect()
}

async fn key(cluster: &Cluster) -> serde_json::Value {
    records(cluster)
        .await
        .into_iter()
        .find(|record| record["name"].as_str().unwrap().contains("_domainkey"))
        .unwrap()
}

#[tokio::test]
async fn the_console_names_each_record_and_checks_it() {
    let internet = Internet::new().await;
    let cluster = internet.cluster("a.test,other.test", &[]).await;
    internet.dns.publish("other.test", "MX", "10 old.example.org");
    internet.dns.publish("other.test", "TXT", "v=spf1 -all");
    let (missing, different) =
        (["MX missing", "TXT missing", "TXT missing", "TXT missing"], ["MX different", "TXT different"]);
    // The resolver names every address on loopback `localhost`.
    assert_eq!(
        states(&cluster).await,
        [&["A published", "PTR different"][..], &missing, &different, &missing[2..]].concat()
    );
    let zone = cluster.admin(&["dns"]).await.success();
    for line in [
        "\na.test. IN MX 10 mail.a.test.\n",
        "Different: 10 old.example.org\n",
        "._domainkey.a.test. IN TXT \"v=DKIM1; k=rsa; p=MIIBIjAN",
    ] {
        assert!(zone.contains(line), "no {line} in {zone}");
    }

    internet.publish(&cluster).await;
    let page = Web::sign_in(&cluster, "admin", ADMIN_PASSWORD).await.get("/admin/dns").await.success();
    assert_eq!(page.text("#summary"), "3 of 10 records need your attention.");
    assert_eq!(page.texts(".records .badge.error"), ["Different"; 3]);
    assert_eq!(Web::sign_in(&cluster, "ann", PASSWORD).await.get("/admin/dns").await.status, 403);
    internet.dns.fail(true);
    assert!(states(&cluster).await.iter().all(|state| state.ends_with("unknown")));
}

#[tokio::test]
async fn the_signing_key_outlives_the_table_and_travels_with_a_backup() {
    let (internet, shelf) = (Internet::new().await, tempfile::tempdir().unwrap());
    let mut cluster = internet.cluster("a.test", &[]).await;
    let made = key(&cluster).await;
    Process::spawn(cluster.command("backup").arg(shelf.path())).finish().await.success();
    cluster.kill("up");
    std::fs::remove_dir_all(cluster.data().join("master")).unwrap();
    Process::spawn(&mut cluster.command("recover")).finish().await.success();
    cluster.start("up").await;
    assert_eq!(key(&cluster).await, made);

    let restored = Cluster::up_with(&["--domain", "a.test", "--dns-server", &internet.dns.address]).await;
    assert_ne!(key(&restored).await, made);
    Process::spawn(restored.command("restore").arg(shelf.path())).finish().await.success();
    assert_eq!(key(&restored).await, made);
}

#[tokio::test]
async fn apps_and_people_are_told_the_public_name_and_ports() {
    let internet = Internet::new().await;
    let cluster = internet
        .cluster("a.test,other.test", &["--hostname", "cloud.a.test", "--app-ports", "993,465"])
        .await;
    let file = Web::new(&cluster)
        .get("/.well-known/autoconfig/mail/config-v1.1.xml?emailaddress=ann@a.test")
        .await
        .success()
        .source();
    assert_eq!(Web::new(&cluster).get("/mail/config-v1.1.xml").await.source(), file);
    let document = roxmltree::Document::parse(&file).unwrap();
    let texts = |name: &str| {
        document
            .descendants()
            .filter(|node| node.has_tag_name(name))
            .filter_map(|node| node.text())
            .collect::<Vec<_>>()
    };
    assert_eq!(
        ["domain", "hostname", "port", "socketType"].map(texts),
        [["a.test", "other.test"], ["cloud.a.test"; 2], ["993", "465"], ["SSL"; 2]]
    );
    let ann = Web::sign_in(&cluster, "ann", PASSWORD).await;
    let page = ann.get(&ann.get("/mail/settings").await.link("Show what to type")).await.success();
    assert_eq!(page.texts("#imap dd")[..3], ["cloud.a.test", "993", "SSL/TLS"]);
    assert_eq!(page.texts("#smtp dd")[1], "465");
}
