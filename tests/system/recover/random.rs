//! Random histories, with and without gaps in the journals. `RECOVER_SEED` repeats a run.

use fastrand::Rng;
use serde_json::json;

use super::gaps::{erase, mark};
use super::picture::{Picture, assert_empties, mailboxes, messages};
use super::{lose_table, snapshot};
use crate::harness::{Cluster, Wire};

/// Few, so that paths collide.
const NAMES: [&str; 4] = ["a", "A", "b", "é"];
const MAILBOXES: [&str; 5] = ["Inbox", "Trash", "Work", "Work/Old", "Play"];

struct History {
    random: Rng,
    master: Wire,
    node: Wire,
}

impl History {
    async fn begin(cluster: &Cluster) -> Self {
        let seed =
            std::env::var("RECOVER_SEED").map_or_else(|_| fastrand::u64(..), |seed| seed.parse().unwrap());
        println!("RECOVER_SEED={seed}");
        cluster.register("ann").await;
        Self { random: Rng::with_seed(seed), master: cluster.master().await, node: cluster.node(1).await }
    }

    fn pick(&mut self, words: &[&'static str]) -> &'static str {
        words[self.random.usize(..words.len())]
    }

    async fn path(&mut self) -> String {
        let listed = self.master.fields("VIEW ann#DRIVE").await;
        let known = self.random.choice(listed.chunks(2)).map(|pair| pair[0].clone());
        match (known, self.random.u8(..4), self.pick(&NAMES)) {
            (Some(known), 0..2, _) => known,
            (Some(known), 2, name) => format!("{known}/{name}"),
            (_, _, name) => format!("{name}/{}", self.pick(&NAMES)),
        }
    }

    async fn drive_change(&mut self) -> String {
        let (path, other) = (self.path().await, self.path().await);
        let trash = self.master.json("TRASH ann", None).await;
        let trashed = self.random.choice(trash.as_array().unwrap()).map(|one| &one["entry"]["id"]);
        match (self.random.u8(..20), trashed) {
            (0, _) => format!("DIR ann#{path}#FOLDER"),
            (1..4, _) => format!("DEL ann#{path}#DRIVE"),
            (4..9, _) => format!("MOVE ann#{path}#{other}#DRIVE#overwrite=1"),
            (9..11, _) => format!("COPY ann#{path}#{other}"),
            (11..13, Some(id)) => format!("RESTORE ann#{id}"),
            (13, Some(id)) => format!("PURGE ann#id={id}"),
            _ => format!("PUT ann#{path}#DRIVE#{}", self.random.u64(..) >> self.random.u8(..60)),
        }
    }

    /// A message with a summary, so that no frontend fills one in behind the test's back.
    fn delivery(&mut self, mailbox: &str) -> String {
        let (key, name) = (self.random.u64(1..1 << 50), self.random.u8(..20));
        let summary = json!({
            "subject": "", "from": { "name": "", "address": "" }, "to": [], "preview": "",
            "has_attachments": false, "key": key, "ancestors": [self.random.u8(..8)], "digest": key,
        });
        let (content, summary) = (format!("Subject: {key}"), summary.to_string().replacen('{', "%7B", 1));
        format!("PUT ann#{mailbox}/m{name}#EMAIL#{{{}}}#summary={summary}\r\n{content}", content.len() + 2)
    }

    async fn mail_change(&mut self) -> String {
        let (mailbox, other) = (self.pick(&MAILBOXES), self.pick(&MAILBOXES));
        let exists = mailboxes(&mut self.master, "ann").await.iter().any(|one| one["path"] == mailbox);
        let held = if exists { messages(&mut self.master, "ann", mailbox).await } else { Vec::new() };
        match (self.random.u8(..20), self.random.choice(&held).map(|message| &message["id"])) {
            (0, _) => format!("DEL ann#{mailbox}#EMAIL"),
            (1..4, _) => format!("MOVE ann#{mailbox}#{other}#EMAIL"),
            (4..9, Some(id)) => format!("REFILE ann#[{id}]#{other}"),
            (9..11, Some(id)) => format!("EXPUNGE ann#[{id}]#{mailbox}"),
            _ => self.delivery(mailbox),
        }
    }

    /// Returns how many of the changes were not refused.
    async fn live(&mut self, changes: usize) -> usize {
        let mut done = 0;
        for _ in 0..changes {
            let line = if self.random.bool() { self.drive_change().await } else { self.mail_change().await };
            let reply = self.node.ask(&line).await;
            assert!(!reply.contains("unavailable"), "{reply} in reply to {line}");
            done += usize::from(reply.starts_with("+OK"));
        }
        done
    }
}

#[tokio::test]
async fn a_random_history_looks_the_same_after_each_recovery() {
    let mut cluster = Cluster::up().await;
    let mut history = History::begin(&cluster).await;
    for _ in 0..2 {
        history.live(60).await;
        snapshot(&cluster).await;
        assert!(history.live(150).await > 50);
        let before = Picture::of(&cluster, "ann").await;
        assert!(before.0.keys().any(|key| key.starts_with("message ")));
        lose_table(&mut cluster).await;
        before.assert_holds(&cluster, "ann").await;
        (history.master, history.node) = (cluster.master().await, cluster.node(1).await);
    }
    cluster.await_clean_check().await;
    assert_empties(&cluster, "ann").await;
}

#[tokio::test]
async fn a_random_history_with_random_gaps_gives_a_sound_table() {
    let mut cluster = Cluster::up().await;
    let mut history = History::begin(&cluster).await;
    history.live(60).await;
    snapshot(&cluster).await;
    for _ in 0..25 {
        let (start, lost) = (mark(&cluster), history.random.usize(1..6));
        history.live(lost).await;
        erase(&cluster, &start);
        history.live(5).await;
    }
    lose_table(&mut cluster).await;
    cluster.await_clean_check().await;
    let picture = Picture::of(&cluster, "ann").await.0;
    for (path, folder) in picture.iter().filter(|(_, entry)| entry["is_folder"] == true) {
        let beneath = picture
            .iter()
            .filter_map(|(other, entry)| Some((other.strip_prefix(&format!("{path}/"))?, entry)));
        let children: Vec<_> = beneath.filter(|(rest, _)| !rest.contains('/')).collect();
        let size: u64 = children.iter().map(|(_, entry)| entry["size"].as_u64().unwrap()).sum();
        assert_eq!((&folder["size"], &folder["children"]), (&json!(size), &json!(children.len())), "{path}");
    }
    (history.master, history.node) = (cluster.master().await, cluster.node(1).await);
    history.live(100).await;
    assert_empties(&cluster, "ann").await;
}
