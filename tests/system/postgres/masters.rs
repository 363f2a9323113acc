//! Any master serves any user, and one of them is the keeper.

use rustix::process::Signal;

use super::{master, settled};
use crate::harness::{Cluster, Dav, PASSWORD, Process, Smtp, Web, Wire, eventually};
use crate::mail_lists;

const NO_WAITING: [&str; 4] = ["--repair-delay", "0s", "--collect-delay", "0s"];

/// Enough that each master is some user's first choice.
async fn users_with_files(cluster: &Cluster) -> Vec<Dav> {
    let mut users = Vec::new();
    for number in 0..8 {
        users.push(Dav::register(cluster, &format!("user{number}")).await);
        users[number].put("file", number.to_string()).await;
    }
    users
}

async fn assert_files(users: &[Dav]) {
    for (number, user) in users.iter().enumerate() {
        assert_eq!(user.get("file").await, number.to_string().as_bytes());
    }
}

async fn await_keeper(cluster: &Cluster, number: usize) {
    let mut master = master(cluster, number).await;
    eventually(&format!("master {number} is the keeper"), async || {
        master.ask("STATS").await.contains("this master is the keeper").then_some(())
    })
    .await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn sessions_lockouts_locks_and_names_hold_across_masters() {
    let cluster = Cluster::on_postgres(2, 2, 2).await;
    let (mut one, mut two) = (master(&cluster, 1).await, master(&cluster, 2).await);
    let ann = Dav::register(&cluster, "ann").await;
    one.expect(&format!("LOGIN ann#{PASSWORD}"), "+OK").await;
    two.expect(&format!("LOGIN ann#{PASSWORD}"), "-ERR user already logged in").await;
    two.expect("LOGOUT ann", "+OK").await;
    one.expect("LOGOUT ann", "-ERR username not logged in").await;

    for turn in 0..3 {
        let master = if turn % 2 == 0 { &mut one } else { &mut two };
        master.expect("LOGIN ann#a wrong guess#client=192.0.2.1", "-ERR password incorrect").await;
    }
    two.expect(&format!("LOGIN ann#{PASSWORD}#client=192.0.2.1"), "-ERR login suspended").await;

    ann.put("file", "first").await;
    ann.lock("file", &[]).await.success();
    assert_eq!(ann.at(&cluster, 2).status("DELETE", "file", &[]).await, 423);
    for master in [&mut one, &mut two] {
        assert!(master.ask("STAT ann#file#DRIVE#dav=1").await.contains("locks="));
    }

    // Both masters know the old account by its name.
    cluster.node(1).await.expect("UNREG ann", "+OK").await;
    one.expect("GET ann#file#DRIVE", "-ERR username doesn't exist").await;
    cluster.register("ann").await;
    two.expect("GET ann#file#DRIVE", "-ERR file not found").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn two_masters_that_write_one_row_flat_out_both_get_through() {
    let cluster = Cluster::on_postgres(2, 1, 1).await;
    let write = async |number: usize| {
        let mut master = master(&cluster, number).await;
        for group in 0..60 {
            master.expect(&format!("GROUP by {number}, {group}"), "+OK").await;
        }
    };
    futures_util::future::join_all([1, 1, 1, 2].map(write)).await;
    let groups = cluster.master().await.ask("GROUPS").await;
    assert_eq!([1, 2].map(|number| groups.matches(&format!("by {number}, ")).count()), [60, 60]);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn mail_is_delivered_and_announced_whichever_master_commits_it() {
    let cluster = Cluster::on_postgres(2, 2, 2).await;
    cluster.register("ann").await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    for number in 0..6 {
        let name = format!("user{number}");
        let web = Web::sign_up(&cluster, &name).await;
        let pages = mail_lists::waiting(&web).await;
        ann.send("ann@penncloud.com", &[&format!("{name}@penncloud.com")], "Subject: news\r\n\r\n").await;
        for page in pages {
            assert_eq!(page.await.json(200)["unread"], 1);
        }
        cluster.await_empty_outbox("ann").await;
        assert_eq!(cluster.mailbox(&name, "Inbox").await.len(), 1);
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn the_other_master_serves_everybody_and_takes_over_the_repair() {
    let mut cluster = Cluster::on_postgres_with(2, 3, 1, &NO_WAITING).await;
    let users = users_with_files(&cluster).await;
    let browser = Web::sign_in(&cluster, "user0", PASSWORD).await;
    cluster.kill("master");
    assert_files(&users).await;
    for user in &users {
        user.put("another", "after the loss").await;
    }
    assert_eq!(browser.list("").await, ["another", "file"]);
    let state = cluster.admin(&["state"]).await.success();
    let is_listed =
        |name: &str, word: &str| state.lines().any(|line| line.starts_with(name) && line.contains(word));
    assert!(is_listed("master ", "down") && is_listed("master-2", "up"), "{state}");

    cluster.kill("storage-1");
    await_keeper(&cluster, 2).await;
    cluster.await_clean_check().await;
    cluster.start("master").await;
    cluster.stop("master-2").await;
    await_keeper(&cluster, 1).await;
    assert_files(&users).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_keeper_that_wakes_from_a_pause_gives_way_and_its_orders_are_refused() {
    let mut cluster = Cluster::on_postgres_with(2, 3, 1, &NO_WAITING).await;
    let users = users_with_files(&cluster).await;
    cluster.process("master").signal(Signal::STOP);
    cluster.kill("storage-1");
    await_keeper(&cluster, 2).await;
    let mut second = master(&cluster, 2).await;
    eventually("it has repaired", async || {
        second.ask("KEEPER").await.contains("Your data is safe").then_some(())
    })
    .await;
    // What the old keeper would send next.
    let mut node = cluster.node(2).await;
    eventually("the node knows of the new lease", async || {
        node.ask("DISCARD 2#1#[]").await.starts_with("-ERR conflict").then_some(())
    })
    .await;

    cluster.process("master").signal(Signal::CONT);
    cluster.start("storage-1").await;
    let mut first = master(&cluster, 1).await;
    eventually("it has given way", async || {
        first.ask("STATS").await.contains("the keeper is the master at").then_some(())
    })
    .await;
    cluster.await_safety("safe").await;
    cluster.await_clean_check().await;
    assert_files(&users).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn orders_to_a_master_that_is_not_the_keeper_are_carried_out() {
    let cluster = Cluster::on_postgres(2, 3, 1).await;
    let users = users_with_files(&cluster).await;
    let mut other = master(&cluster, 2).await;
    assert!(settled(&mut other, "KEEPER copies=1").await.contains("\"copies\":1"));
    assert_eq!(settled(&mut other, "NODE 1#drain=1").await, "+OK");
    eventually("it is drained", async || other.ask("STATE detail=1").await.contains("drained").then_some(()))
        .await;
    other.expect("NODE 1#remove=1", "+OK").await;
    cluster.await_state("1#1#1").await;
    cluster.await_clean_check().await;
    assert_files(&users).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and libfaketime"]
async fn a_master_whose_clock_is_days_ahead_expires_nothing_early() {
    const DAY: i64 = 24 * 60 * 60 * 1000;
    let mut cluster = Cluster::on_postgres(1, 2, 1).await;
    cluster.start_as("master-2", Cluster::ahead(cluster.command("master-2"), "+3d")).await;
    let (mut right, mut wrong) = (master(&cluster, 1).await, master(&cluster, 2).await);
    let started = async |master: &mut Wire| master.fields("STATS").await[0].parse::<i64>().unwrap();
    assert!(started(&mut wrong).await - started(&mut right).await >= 3 * DAY);

    let ann = Dav::register(&cluster, "ann").await;
    ann.put("file", "locked for an hour at most").await;
    ann.lock("file", &[]).await.success();
    right.expect(&format!("LOGIN ann#{PASSWORD}"), "+OK").await;
    assert!(wrong.ask("STAT ann#file#DRIVE#dav=1").await.contains("locks="));
    wrong.expect("LOGOUT ann", "+OK").await;
    assert!(wrong.ask("STATS").await.contains("the keeper is the master at"));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_backup_of_two_masters_is_restored_to_two_others() {
    let (from, folder) = (Cluster::on_postgres(2, 2, 1).await, tempfile::tempdir().unwrap());
    let backup = folder.path().join("backup");
    users_with_files(&from).await;
    Process::spawn(from.command("backup").arg(&backup)).finish().await.success();
    drop(from);

    let to = Cluster::on_postgres(2, 2, 1).await;
    Process::spawn(to.command("restore").arg(&backup)).finish().await.success();
    let users: Vec<_> = (0..8).map(|number| Dav::new(&to, &format!("user{number}"), PASSWORD)).collect();
    assert_files(&users).await;
    for number in [1, 2] {
        assert!(settled(&mut master(&to, number).await, "STAT user0#file#DRIVE").await.starts_with("+OK"));
    }
    to.await_clean_check().await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn users_and_new_servers_are_served_while_either_master_is_paused() {
    let mut cluster = Cluster::on_postgres(2, 2, 1).await;
    let users = users_with_files(&cluster).await;
    for (paused, newcomer) in [("master", "storage-3"), ("master-2", "storage-4")] {
        cluster.process(paused).signal(Signal::STOP);
        for user in &users {
            user.put(paused, paused).await;
            assert_eq!(user.get(paused).await, paused.as_bytes());
        }
        cluster.start(newcomer).await;
        cluster.process(paused).signal(Signal::CONT);
    }
    assert_files(&users).await;
    cluster.await_clean_check().await;
}
