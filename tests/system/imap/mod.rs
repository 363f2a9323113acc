//! Mail apps.

mod dovecot;
mod fetching;
mod limits;
mod live;
mod mailboxes;
mod mbsync;
mod messages;
mod searching;

use crate::harness::{Cluster, Imap};

/// With her inbox selected.
async fn ann(cluster: &Cluster) -> Imap {
    let mut imap = Imap::signed_in(cluster, "ann").await;
    imap.ok("SELECT INBOX").await;
    imap
}

/// Ann's inbox has so many messages, each with its UID for a subject.
async fn with_messages(count: u32) -> (Cluster, Imap) {
    let cluster = Cluster::up().await;
    cluster.register("ann").await;
    let mut imap = ann(&cluster).await;
    for uid in 1..=count {
        assert_eq!(imap.append("INBOX", message(uid)).await, uid);
    }
    (cluster, imap)
}

fn message(subject: impl std::fmt::Display) -> String {
    format!(
        "From: bob@example.org\r\nSubject: {subject}\r\nMessage-ID: <{subject}@example.org>\r\n\r\nHello.\r\n"
    )
}

/// The number that follows `name` in one of the lines.
fn number_after(lines: &[String], name: &str) -> u64 {
    let (_, rest) = lines
        .iter()
        .find_map(|line| line.split_once(name))
        .unwrap_or_else(|| panic!("no {name} in {lines:?}"));
    rest.split(|c: char| !c.is_ascii_digit()).find(|digits| !digits.is_empty()).unwrap().parse().unwrap()
}
