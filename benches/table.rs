//! `cargo bench --bench table`: what accounts, files and messages take in PostgreSQL, and how long `move-table`
//! halts a cluster that is being written to. It needs PostgreSQL's programs.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed benchmark")]

#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../tests/system/harness/mod.rs"]
mod harness;

use std::cell::Cell;
use std::time::{Duration, Instant};

use futures_util::future::join_all;

use crate::harness::{Cluster, Dav, Postgres, Process, Smtp, noise};

const ACCOUNTS: usize = 200;
const FILES: usize = 10_000;
const MESSAGES: usize = 5_000;
const CONNECTIONS: usize = 20;

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let postgres = Postgres::start();
    sizes(&postgres).await;
    moving(&postgres).await;
}

/// The bytes of the rows and cells with their indexes, compacted, and without receipts, which pass.
fn table_bytes(postgres: &Postgres) -> usize {
    postgres.sql(
        "DROP SCHEMA IF EXISTS copy CASCADE; CREATE SCHEMA copy;
        CREATE TABLE copy.rows (LIKE penncloud.rows INCLUDING ALL) WITH (fillfactor = 70);
        CREATE TABLE copy.cells (LIKE penncloud.cells INCLUDING ALL) WITH (fillfactor = 90);
        INSERT INTO copy.rows SELECT * FROM penncloud.rows ORDER BY id;
        INSERT INTO copy.cells SELECT * FROM penncloud.cells WHERE get_byte(key, 1 + get_byte(key, 0)) <> 5 ORDER BY key",
    );
    postgres
        .sql("SELECT pg_total_relation_size('copy.rows') + pg_total_relation_size('copy.cells')")
        .parse()
        .unwrap()
}

async fn sizes(postgres: &Postgres) {
    let cluster = Cluster::up_with(&["--table", &postgres.url()]).await;
    let mut bytes = table_bytes(postgres);
    let mut report = |what: &str, count: usize, began: Instant| {
        let (rate, before) = (count as f64 / began.elapsed().as_secs_f64(), bytes);
        bytes = table_bytes(postgres);
        println!("{what}: {} bytes each; {count} made at {rate:.0}/s", (bytes - before) / count);
    };

    let began = Instant::now();
    for account in 0..ACCOUNTS {
        cluster.register(&format!("person.{account}")).await;
    }
    report("accounts", ACCOUNTS, began);

    let (user, began) = (Dav::new(&cluster, "person.0", harness::PASSWORD), Instant::now());
    store_files(&user).await;
    report("files", FILES, began);

    let began = Instant::now();
    join_all((0..CONNECTIONS).map(async |connection| {
        let mut smtp = Smtp::incoming(&cluster).await;
        for number in (connection..MESSAGES).step_by(CONNECTIONS) {
            smtp.send("sender@example.org", &["person.1@penncloud.com"], message(number)).await;
        }
    }))
    .await;
    report("messages", MESSAGES, began);
}

async fn store_files(user: &Dav) {
    join_all((0..CONNECTIONS).map(async |folder| {
        user.make_folders(&[&format!("Album {folder}")]).await;
        for file in 0..FILES / CONNECTIONS {
            user.put(&format!("Album {folder}/Holiday picture {file:04}.jpg"), noise(file as u64, 4096))
                .await;
        }
    }))
    .await;
}

/// Every second one answers the one before.
fn message(number: usize) -> String {
    let reference =
        if number % 2 == 1 { format!("References: <{}@example.org>\r\n", number - 1) } else { String::new() };
    format!(
        "From: Some Sender <sender{}@example.org>\r\nTo: Person One <person.1@penncloud.com>\r\n\
         Subject: The minutes of last week's meeting, number {}\r\nMessage-ID: <{number}@example.org>\r\n\
         {reference}\r\n{}",
        number % 500,
        number / 2,
        "A line of ordinary text, of which a list shows the beginning.\r\n".repeat(40)
    )
}

async fn moving(postgres: &Postgres) {
    let cluster = Cluster::up().await;
    let (user, is_moved) = (Dav::register(&cluster, "ann").await, Cell::new(false));
    store_files(&user).await;
    let writing = join_all((0..4).map(async |writer| {
        let mut longest = Duration::ZERO;
        for file in (0..).take_while(|_| !is_moved.get()) {
            let sent = Instant::now();
            user.put(&format!("{writer}-{file}"), "written during the move").await;
            longest = longest.max(sent.elapsed());
        }
        longest
    }));
    let moving = async {
        let (url, began) = (postgres.url() + "?schema=moved", Instant::now());
        let said = Process::spawn(cluster.command("move-table").arg(url)).finish().await.success();
        is_moved.set(true);
        println!("{} The command took {:.1?}.", said.lines().next().unwrap(), began.elapsed());
    };
    let (longest, ()) = tokio::join!(writing, moving);
    println!("the longest write meanwhile took {:.1?}", longest.into_iter().max().unwrap());
    cluster.await_clean_check().await;
}
