//! The master's folder is lost after a life of every kind of change, on both sides of a snapshot.

use serde_json::{Value, json};

use super::picture::{Picture, assert_empties, mailboxes, messages};
use super::{assert_says, lose_table, recover, remove, run, snapshot};
use crate::harness::{ADMIN_PASSWORD, Api, Cluster, MockRelay, PASSWORD, Smtp, Web, each, eventually, noise};

const BLOB: usize = 8 << 20;
const ANN: &str = "ann@penncloud.com";

async fn receive(cluster: &Cluster, subject: &str, answers: &str) {
    let message = format!(
        "Subject: {subject}\r\nMessage-ID: <{subject}@x.test>\r\nIn-Reply-To: <{answers}@x.test>\r\n\r\n\
         All about the {subject}.\r\n"
    );
    Smtp::incoming(cluster).await.send("x@x.test", &[ANN], message).await;
}

async fn id_of(cluster: &Cluster, mailbox: &str, subject: &str) -> Value {
    let messages = messages(&mut cluster.master().await, "ann", mailbox).await;
    messages.iter().find(|message| message["summary"]["subject"] == subject).unwrap()["id"].clone()
}

async fn await_found(cluster: &Cluster, word: &str, subjects: &[&str]) {
    let ann = Api::existing(cluster, "ann");
    eventually(&format!("a search for {word} finds {subjects:?}"), async || {
        let found = ann.get(&format!("mail/messages?q={word}")).await.json(200);
        (each(&found["messages"], "subject") == subjects).then_some(())
    })
    .await;
}

async fn trashed_id(cluster: &Cluster, name: &str) -> Value {
    let trash = cluster.master().await.json("TRASH ann", None).await;
    trash.as_array().unwrap().iter().find(|one| one["entry"]["name"] == name).unwrap()["entry"]["id"].clone()
}

#[tokio::test]
async fn every_file_and_message_comes_back_under_its_latest_name() {
    let mut cluster = Cluster::up().await;
    for user in ["ann", "bob"] {
        cluster.register(user).await;
    }
    let (mut master, mut node) = (cluster.master().await, cluster.node(2).await);
    assert_eq!(node.put("ann#work/2024/film#DRIVE", &noise(1, BLOB + 5)).await, "+OK");
    let before = [
        "PUT ann#work/plan#DRIVE#first plan",
        "PUT ann#work/plan#DRIVE#second plan",
        "PUT ann#old/notes#DRIVE#notes",
        "PUT ann#junk#DRIVE#junk",
        "PUT bob#his#DRIVE#untouched since",
        "DEL ann#old#FOLDER",
        "DIR ann#Projects/Done#EMAIL",
        "PUT ann#Lists/digest#EMAIL#Subject: digest",
    ];
    run(&mut node, &before).await;
    for (subject, answers) in [("penguin", "nothing"), ("walrus", "penguin"), ("squid", "none")] {
        receive(&cluster, subject, answers).await;
    }
    run(&mut master, &[&format!("FLAG ann#[{}]#add=5", id_of(&cluster, "Inbox", "penguin").await)]).await;
    snapshot(&cluster).await;

    assert_eq!(node.put("ann#work/2024/cut#DRIVE", &noise(2, 2 * BLOB + 7)).await, "+OK");
    let (old, walrus) = (trashed_id(&cluster, "old").await, id_of(&cluster, "Inbox", "walrus").await);
    let after = [
        "MOVE ann#work#archive/work#FOLDER",
        "PUT ann#archive/work/plan#DRIVE#third plan",
        "COPY ann#archive/work/2024/film#film again",
        "MOVE ann#archive/work/2024/cut#final cut#DRIVE",
        &format!("RESTORE ann#{old}"),
        "DEL ann#junk#DRIVE",
        "DEL ann#archive/work/2024#FOLDER",
        &format!("REFILE ann#[{walrus}]#Projects/Done"),
        "MOVE ann#Projects#Plans#EMAIL",
        &format!("EXPUNGE ann#[{}]#Inbox", id_of(&cluster, "Inbox", "squid").await),
        "DEL ann#Lists#EMAIL",
    ];
    run(&mut node, &after).await;
    run(&mut node, &[&format!("PURGE ann#id={}", trashed_id(&cluster, "junk").await)]).await;
    receive(&cluster, "narwhal", "walrus").await;
    await_found(&cluster, "narwhal", &["narwhal"]).await;
    let (ann, bob) = (Picture::of(&cluster, "ann").await, Picture::of(&cluster, "bob").await);
    let validity = mailboxes(&mut master, "ann").await[0]["uid_validity"].clone();

    assert_says(&lose_table(&mut cluster).await, &["3 accounts, 5 files and 3 messages", "collect resume"]);
    cluster.await_clean_check().await;
    ann.assert_holds(&cluster, "ann").await;
    bob.assert_holds(&cluster, "bob").await;
    assert_ne!(mailboxes(&mut cluster.master().await, "ann").await[0]["uid_validity"], validity);
    assert_says(&cluster.admin(&["health"]).await.success(), &["recovered"]);

    receive(&cluster, "orca", "narwhal").await;
    await_found(&cluster, "about", &["orca", "narwhal", "walrus", "penguin"]).await;
    let grown = Picture::of(&cluster, "ann").await;
    assert_eq!(grown.0["mailbox Inbox"][1][0][1], 4, "one conversation");
    lose_table(&mut cluster).await;
    grown.assert_holds(&cluster, "ann").await;
    assert_empties(&cluster, "ann").await;
}

#[tokio::test]
async fn what_was_deleted_or_revoked_stays_so_and_a_new_account_is_locked() {
    let mut cluster = Cluster::up().await;
    for user in ["ann", "bob", "eve", "sam"] {
        cluster.register(user).await;
    }
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    run(
        &mut node,
        &["PUT ann#doc#DRIVE#text", "PUT eve#doc#DRIVE#hers", "PUT sam#doc#DRIVE#the first Sam's"],
    )
    .await;
    let mut share = async |to: &str| master.json(&format!("SHARE ann#doc#{to}#read"), None).await;
    let (kept, revoked, bobs) =
        (share("\"link\"").await, share("\"link\"").await, share("%7B\"user\":\"bob\"}").await);
    let session = master.fields(&format!("LOGIN ann#{PASSWORD}#device=phone")).await;
    let session = session.iter().find_map(|field| field.strip_prefix("session=")).unwrap();
    snapshot(&cluster).await;

    for grant in [&revoked, &bobs] {
        run(&mut node, &[&format!("UNSHARE ann#{}", grant["id"])]).await;
    }
    run(&mut node, &["UNREG eve", "UNREG sam"]).await;
    for user in ["new", "idle", "sam"] {
        cluster.register(user).await;
    }
    run(&mut node, &["PUT new#doc#DRIVE#new text", "PUT sam#other#DRIVE#the second Sam's"]).await;
    run(&mut master, &["PASS bob#a newer password"]).await;

    assert_says(&lose_table(&mut cluster).await, &["locked: idle, new, sam.", "passwords"]);
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    let open = |grant: &Value| format!("LINK {}", grant["token"].as_str().unwrap());
    run(&mut master, &[&open(&kept)]).await;
    master.expect(&open(&revoked), "-ERR file not found").await;
    assert_eq!(master.json("SHARED bob", None).await, json!([]));
    master.expect("USER eve", "-ERR username doesn't exist").await;
    master.expect("VIEW sam#DRIVE", "+OK other#DRIVE").await;
    master.expect(&format!("SESSION {session}"), "-ERR username not logged in").await;
    master.expect(&format!("LOGIN bob#{PASSWORD}"), "+OK").await;

    master.expect(&format!("LOGIN new#{PASSWORD}"), "-ERR password incorrect").await;
    master.expect(&format!("REG idle#{PASSWORD}"), "-ERR username already registered").await;
    cluster.admin(&["user", "password", "new", "unlocked again"]).await.success();
    assert_eq!(Web::sign_in(&cluster, "new", "unlocked again").await.download("doc").await, b"new text");
    node.expect("PUT idle#Inbox/first#EMAIL#Subject: first", "+OK").await;
    cluster.await_clean_check().await;
}

#[tokio::test]
async fn mail_that_was_sent_is_not_sent_again_and_mail_that_waited_goes_out() {
    let mut relay = MockRelay::stopped();
    let mut cluster = Cluster::up_with(&["--relay", &relay.address]).await;
    for user in ["ann", "bob"] {
        cluster.register(user).await;
    }
    snapshot(&cluster).await;
    let mut ann = Smtp::signed_in(&cluster, "ann").await;
    ann.send(ANN, &["bob@penncloud.com"], "Subject: sent\r\n\r\n").await;
    cluster.await_empty_outbox("ann").await;
    ann.send(ANN, &["friend@example.org"], "Subject: waiting\r\n\r\n").await;
    cluster.await_in_outbox("ann", "The relay cannot be reached").await;
    cluster.stop("up").await;

    remove(&cluster, "master");
    assert_says(&recover(&cluster, &[]).await.success(), &["The outbox has 1 message still"]);
    relay.start();
    cluster.start("up").await;
    cluster.await_empty_outbox("ann").await;
    assert_eq!((relay.taken().len(), cluster.mailbox("bob", "Inbox").await.len()), (1, 1));
}

#[tokio::test]
async fn the_journals_alone_are_enough_and_admin_gets_a_password_again() {
    let mut cluster = Cluster::up().await;
    snapshot(&cluster).await;
    cluster.register("ann").await;
    run(&mut cluster.node(1).await, &["PUT ann#a/b#DRIVE#hers", "PUT admin#Inbox/c#EMAIL#Subject: his"])
        .await;
    let (ann, admin) = (Picture::of(&cluster, "ann").await, cluster.mailbox("admin", "Inbox").await);
    cluster.kill("up");
    for folder in ["master", "storage-1/snapshots", "storage-2/snapshots", "storage-3/snapshots"] {
        remove(&cluster, folder);
    }
    assert_says(
        &recover(&cluster, &[]).await.success(),
        &["no snapshot", "locked: ann.", "`admin` a password"],
    );

    cluster.start("up").await;
    ann.assert_holds(&cluster, "ann").await;
    assert_eq!(cluster.mailbox("admin", "Inbox").await, admin);
    Web::sign_in(&cluster, "admin", ADMIN_PASSWORD).await.get("/admin/users").await.success();
    cluster.await_clean_check().await;
}
