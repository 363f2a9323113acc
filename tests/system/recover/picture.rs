//! All that a user can see of their files and mail, in a form that a recovery must not change.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::run;
use crate::harness::{Cluster, Wire, eventually};

#[derive(Debug, PartialEq)]
pub struct Picture(pub BTreeMap<String, Value>);

/// A reply's option as a list, which is left out when it is empty.
pub async fn list(master: &mut Wire, line: &str, name: &str) -> Vec<Value> {
    if !master.ask(line).await.contains(&format!("{name}=")) {
        return Vec::new();
    }
    master.json(line, Some(name)).await.as_array().unwrap().clone()
}

pub async fn mailboxes(master: &mut Wire, user: &str) -> Vec<Value> {
    list(master, &format!("CHANGES {user}#0#limit=1"), "mailboxes").await
}

pub async fn messages(master: &mut Wire, user: &str, mailbox: &str) -> Vec<Value> {
    list(master, &format!("VIEW {user}#EMAIL#folder={mailbox}#limit=1000"), "messages").await
}

fn without(mut value: Value, field: &str) -> Value {
    value.as_object_mut().unwrap().remove(field).unwrap();
    value
}

impl Picture {
    pub async fn of(cluster: &Cluster, user: &str) -> Self {
        let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
        let mut digest = async |path: &str, kind: &str| {
            let content = node.get(&format!("{user}#{path}#{kind}")).await;
            crc32c::crc32c(&content.unwrap_or_else(|error| panic!("{path}: {error}")))
        };
        let mut picture = BTreeMap::new();
        for pair in master.fields(&format!("VIEW {user}#DRIVE")).await.chunks(2) {
            let (path, kind) = (&pair[0], &pair[1]);
            let mut entry = master.json(&format!("STAT {user}#{path}#{kind}#dav=1"), Some("entry")).await;
            if kind == "DRIVE" {
                entry["digest"] = digest(path, kind).await.into();
                entry["versions"] = master.fields(&format!("VERSIONS {user}#{path}")).await.remove(1).into();
            }
            picture.insert(format!("drive {path}"), entry);
        }
        for mailbox in mailboxes(&mut master, user).await {
            let path = mailbox["path"].as_str().unwrap().to_owned();
            for message in messages(&mut master, user, &path).await {
                let path = message["path"].as_str().unwrap().to_owned();
                let content = digest(&path, "EMAIL").await;
                picture.insert(format!("message {path}"), json!([without(message, "conversation"), content]));
            }
            let line = format!("VIEW {user}#EMAIL#folder={path}#conversations=1#limit=1000");
            let conversations = list(&mut master, &line, "conversations").await;
            let conversations: Vec<_> =
                conversations.iter().map(|one| json!([one["ids"], one["count"]])).collect();
            picture
                .insert(format!("mailbox {path}"), json!([without(mailbox, "uid_validity"), conversations]));
        }
        picture.insert("trash".into(), master.json(&format!("TRASH {user}#limit=5000"), None).await);
        picture.insert("usage".into(), master.json(&format!("USER {user}"), None).await["usage"].take());
        Self(picture)
    }

    pub async fn assert_holds(&self, cluster: &Cluster, user: &str) {
        let now = Self::of(cluster, user).await;
        for key in self.0.keys().chain(now.0.keys()) {
            assert_eq!(now.0.get(key), self.0.get(key), "{user}: {key}");
        }
    }
}

/// Deletes all that the user has. A count or a reference that is wrong by one then shows.
pub async fn assert_empties(cluster: &Cluster, user: &str) {
    let (mut master, mut node) = (cluster.master().await, cluster.node(1).await);
    for kind in ["DRIVE", "EMAIL"] {
        for pair in master.fields(&format!("VIEW {user}#{kind}")).await.chunks(2).rev() {
            node.expect(&format!("DEL {user}#{}#{}", pair[0], pair[1]), "+OK").await;
        }
    }
    run(&mut node, &[&format!("PURGE {user}")]).await;
    let usage = json!({ "files": 0, "versions": 0, "trash": 0, "mail": 0, "uploads": 0 });
    assert_eq!(master.json(&format!("USER {user}"), None).await["usage"], usage);
    for mailbox in mailboxes(&mut master, user).await {
        assert_eq!((&mailbox["messages"], &mailbox["unread"]), (&json!(0), &json!(0)), "{mailbox}");
    }
    let is_empty = async || (master.ask(&format!("BLOBS {user}")).await == "+OK 0#0").then_some(());
    eventually("the row names no blob", is_empty).await;
}
