//! Logins, TLS, refusals at the start, and what a request costs.

use std::fs;
use std::process::Command;

use crate::harness::{Api, Cluster, Postgres, Process, eventually};

async fn refusal(cluster: &Cluster, name: &str, flags: &[&str]) -> String {
    Process::spawn(cluster.command(name).args(flags)).finish().await.failure()
}

#[tokio::test]
async fn a_master_that_cannot_have_its_table_says_why() {
    let mut cluster = Cluster::stopped(&[]);
    let said = refusal(&cluster, "master", &["--table", "mysql://ann:secret@db/mail"]).await;
    assert!(said.contains("postgres://user:password@") && !said.contains("secret"), "{said}");
    assert!(refusal(&cluster, "master-2", &[]).await.contains("several masters need a table in PostgreSQL"));
    cluster.start("master").await;
    cluster.stop("master").await;
    let said = refusal(&cluster, "master", &["--table", "postgres://ann@127.0.0.1:1/mail"]).await;
    assert!(said.contains("has a table of its own") && said.contains("move-table"), "{said}");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_wrong_login_database_or_format_is_named() {
    let (postgres, mut cluster) = (Postgres::start(), Cluster::stopped(&[]));
    postgres.sql("CREATE USER ann PASSWORD 'open sesame'");
    postgres.sql("CREATE DATABASE mail OWNER ann");
    let url = |login: &str, database: &str| format!("postgres://{login}@{}/{database}", postgres.address);
    let right = url("ann:open%20sesame", "mail");
    for (url, cause) in [
        (url("ann:wrong", "mail"), "password authentication failed"),
        (url("ann", "mail"), "password missing"),
        (url("ann:open%20sesame", "male"), "does not exist"),
        (url("ann:open%20sesame", "postgres"), "permission denied"),
        (format!("{right}?sslmode=require"), "does not support TLS"),
    ] {
        let said = refusal(&cluster, "master", &["--table", &url]).await;
        assert!(said.contains(cause) && !said.contains("sesame"), "{said}");
    }
    let mut command = cluster.command("master");
    command.args(["--table", &right]);
    cluster.start_as("master", command).await;
    cluster.stop("master").await;
    assert!(refusal(&cluster, "master", &[]).await.contains("is in PostgreSQL; name it with --table"));

    let mut psql = postgres.program("psql");
    Process::spawn(psql.args([&right, "-c", "UPDATE penncloud.format SET format = 99"]))
        .finish()
        .await
        .success();
    assert!(refusal(&cluster, "master", &["--table", &right]).await.contains("newer version of PennCloud"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_master_waits_for_a_database_that_is_not_up_yet() {
    let mut postgres = Postgres::start();
    postgres.kill();
    let cluster = Cluster::stopped(&["--table", &postgres.url()]);
    let master = Process::spawn(&mut cluster.command("master"));
    eventually("it waits", async || master.output().contains("waiting for PostgreSQL").then_some(())).await;
    postgres.resume();
    eventually("it serves", async || master.output().contains("serving as master").then_some(())).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and openssl"]
async fn the_servers_certificate_is_checked_as_sslmode_says() {
    let (postgres, files) = (Postgres::start(), tempfile::tempdir().unwrap());
    let path = |name: &str| files.path().join(name).display().to_string();
    let issue = async |name: &str, extra: &[&str]| {
        let (certificate, key, subject) =
            (format!("{name}.crt"), format!("{name}.key"), format!("/CN={name}"));
        let mut openssl = Command::new("openssl");
        openssl.args(["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes"]);
        openssl.args(["-subj", &subject, "-out", &certificate, "-keyout", &key]).args(extra);
        Process::spawn(openssl.current_dir(&files)).finish().await.success();
    };
    issue("ours", &[]).await;
    issue("theirs", &[]).await;
    let signed = ["-CA", "ours.crt", "-CAkey", "ours.key", "-addext", "basicConstraints=CA:FALSE", "-addext"];
    issue("right", &[&signed[..], &[&format!("subjectAltName=IP:{}", postgres.address.ip())]].concat()).await;
    issue("misnamed", &[&signed[..], &["subjectAltName=DNS:elsewhere.test"]].concat()).await;

    for (served, mode, root, refusal_has) in [
        ("right", "verify-full", "ours", None),
        ("right", "verify-full", "theirs", Some("UnknownIssuer")),
        ("misnamed", "verify-full", "ours", Some("not valid for name")),
        ("misnamed", "verify-ca", "ours", None),
        ("theirs", "verify-ca", "theirs", None),
    ] {
        for kind in ["crt", "key"] {
            postgres
                .write(&format!("{served}.{kind}"), &fs::read(path(&format!("{served}.{kind}"))).unwrap());
        }
        postgres.set("ssl", "off");
        postgres.set("ssl_cert_file", &format!("{served}.crt"));
        postgres.set("ssl_key_file", &format!("{served}.key"));
        postgres.set("ssl", "on");
        let url = format!("{}?sslmode={mode}&sslrootcert={}.crt", postgres.url(), path(root));
        let mut cluster = Cluster::stopped(&["--table", &url]);
        if let Some(cause) = refusal_has {
            let said = refusal(&cluster, "master", &[]).await;
            assert!(said.contains(cause), "{said}");
            continue;
        }
        cluster.start("master").await;
        let ours = "pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'penncloud'";
        assert_eq!(postgres.sql(&format!("SELECT bool_and(ssl) FROM {ours}")), "t");
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_typical_request_costs_one_or_two_statements() {
    const FILES: usize = 100;
    let cluster = Cluster::on_postgres(1, 2, 1).await;
    let (postgres, mut node) = (cluster.postgres.as_ref().unwrap(), cluster.node(1).await);
    Api::register(&cluster, "ann").await.create("first", "x").await;
    let rows = postgres.sql("SELECT encode(id, 'hex') FROM penncloud.rows WHERE id < '\\x62' OR id = 'nann'");
    postgres.set("log_statement", "all");
    // Those about a user's rows. The keeper's look for strays may add a few.
    let statements = || {
        let log = postgres.log();
        let is_counted =
            |line: &&str| line.contains("parameters:") && rows.lines().any(|row| line.contains(row));
        log.lines().filter(is_counted).count()
    };

    for file in 0..FILES {
        assert_eq!(node.put(&format!("ann#{file}#DRIVE"), b"content").await, "+OK");
    }
    // The `PUT` that places the blob costs one, and the `SPUT` two.
    let writing = statements();
    assert!((2 * FILES..4 * FILES).contains(&writing), "{writing}");
    let mut master = cluster.master().await;
    for file in 0..FILES {
        master.fields(&format!("GET ann#{file}#DRIVE")).await;
    }
    let reading = statements() - writing;
    assert!((FILES..2 * FILES).contains(&reading), "{reading}");
}
