//! Random changes to an account's mail, against a model and against a reader of the change log.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use penncloud_common::commands::{Del, Expunge, Flag, Put, Refile, View};
use penncloud_common::ids::{AccountId, BlobId};
use penncloud_common::model::{
    Conversation, Envelope, Flags, MessageId, MessageState, NewBlob, Owner, SpecialUse, Summary,
};
use penncloud_common::names::{Kind, Path, UserName};
use penncloud_common::time::Time;

use super::*;
use crate::changes::Decide;
use crate::engine::Direction;
use crate::sharing::Reach;
use crate::table::testing::TestTable;
use crate::table::{Row, RowId, Tag};

const MAILBOXES: [&str; 3] = ["Inbox", "Trash", "Work"];

fn ann() -> UserName {
    "ann".parse().unwrap()
}

fn path(text: &str) -> Path {
    text.parse().unwrap()
}

async fn new_account(test: &TestTable) -> Row {
    let mut row = test.table.read(RowId::Account(AccountId(1))).await.unwrap();
    create_standard_mailboxes(&mut row).await.unwrap();
    mailboxes::MailboxCell::find_or_make(&mut row, &path("Work"), false).await.unwrap();
    row
}

async fn store(row: &mut Row, mailbox: &str, received: i64, key: u64, ancestors: Vec<u64>) -> MessageId {
    let owner = Owner { account: row.account_id(), epoch: 0 };
    let blob = NewBlob { id: BlobId::generate(), owner, len: 1, crc: 0, nodes: Vec::new() };
    let put = Put::new(ann(), path(&format!("{mailbox}/{}", blob.id)), Kind::Email);
    let summary = Some(Summary { key: Some(key), ancestors, ..Summary::default() });
    let put = Put { blob: Some(blob), modified: Some(Time(received)), summary, ..put };
    put.decide(row, &Reach::OWNER).await.unwrap().message.unwrap().id
}

async fn listed(row: &Row, mailbox: &str) -> Vec<Conversation> {
    let view = View { conversations: true, ..View::new(ann(), Kind::Email) };
    let listing = list(row, &path(mailbox), &view).await.unwrap();
    assert_eq!(listing.total, listing.conversations.len() as u64);
    listing.conversations
}

#[derive(Default)]
struct Follower {
    since: u64,
    floor: u64,
    messages: BTreeMap<MessageId, MessageState>,
}

impl Follower {
    /// Reads one short page, and returns whether that was the last.
    async fn step(&mut self, row: &Row) -> bool {
        let page = log::read(row, self.since, 3).await.unwrap();
        if page.floor != self.floor && page.floor > self.since {
            *self = Self { floor: page.floor, ..Self::default() };
            return false;
        }
        self.messages.extend(page.present.iter().map(|state| (state.id, *state)));
        self.messages.retain(|id, _| !page.gone.contains(id));
        (self.since, self.floor) = (page.reached, page.floor);
        page.reached == page.head
    }
}

#[tokio::test]
async fn replies_find_their_conversation_in_any_order_of_arrival() {
    let test = TestTable::new().await;
    for seed in 0..20 {
        let (row, mut random) = (&mut new_account(&test).await, fastrand::Rng::with_seed(seed));
        // Three conversations, in which each message names only its parent.
        let mut keys: Vec<u64> = (0..30).collect();
        random.shuffle(&mut keys);
        let mut ids = BTreeMap::new();
        for key in keys {
            ids.insert(
                key,
                store(row, "Inbox", key as i64, key, key.checked_sub(3).into_iter().collect()).await,
            );
        }
        let expected = [2, 1, 0].map(|first| (first..30).step_by(3).map(|key| ids[&key]).collect::<Vec<_>>());
        let found: Vec<_> = listed(row, "Inbox").await.into_iter().map(|found| found.ids).collect();
        assert_eq!(found, expected, "seed {seed}");
    }
}

#[tokio::test]
async fn a_full_conversation_goes_on_as_a_new_one() {
    let test = TestTable::new().await;
    let row = &mut new_account(&test).await;
    for key in 1..=205 {
        store(row, "Inbox", key as i64, key, vec![1, key - 1]).await;
    }
    assert_eq!(listed(row, "Inbox").await.iter().map(|found| found.count).collect::<Vec<_>>(), [5, 200]);
}

#[tokio::test]
async fn a_sender_is_answered_again_a_week_after_the_last_reply() {
    let test = TestTable::new().await;
    let row = &mut new_account(&test).await;
    let to = |address: &str| Envelope { from: String::new(), recipients: vec![address.into()] };
    for (hours, address, is_due) in [
        (0, "bo@x.test", true),
        (167, "BO@x.test", false),
        (0, "cy@x.test", true),
        (1, "bo@x.test", true),
        (0, "cy@x.test", false),
        (167, "bo@x.test", false),
    ] {
        row.pass_time(Duration::from_hours(hours));
        assert_eq!(settings::begin_auto_reply(row, &to(address)).await.unwrap(), is_due, "{hours} {address}");
    }
}

#[tokio::test]
async fn lists_and_the_log_agree_with_a_model_and_nothing_is_left_behind() {
    let test = TestTable::new().await;
    for seed in 0..4 {
        let (row, mut random) = (&mut new_account(&test).await, fastrand::Rng::with_seed(seed));
        let (mut model, mut follower) = (BTreeMap::<MessageId, (&str, bool)>::new(), Follower::default());
        for _ in 0..200 {
            let mailbox = MAILBOXES[random.usize(..3)];
            let ids: Vec<_> = model.keys().copied().filter(|_| random.u8(..6) == 0).collect();
            match random.u8(..8) {
                0 => {
                    let flag = Flag { add: Flags::SEEN, ..Flag::new(ann(), ids.clone()) };
                    edits::set_flags(row, &flag).await.unwrap();
                    ids.iter().for_each(|id| model.get_mut(id).unwrap().1 = true);
                }
                1 => {
                    refile(row, &Refile::new(ann(), ids.clone(), path(mailbox))).await.unwrap();
                    ids.iter().for_each(|id| model.get_mut(id).unwrap().0 = mailbox);
                }
                2 => {
                    expunge(row, &Expunge::new(ann(), ids.clone(), path(mailbox))).await.unwrap();
                    model.retain(|id, (home, _)| !ids.contains(id) || *home != mailbox);
                }
                3 => {
                    row.pass_time(Duration::from_hours(8 * 24));
                    trim_log(row, 2).await.unwrap();
                }
                _ => {
                    let id =
                        store(row, mailbox, random.i64(-9..9), random.u64(..150), vec![random.u64(..150)])
                            .await;
                    model.insert(id, (mailbox, false));
                }
            }
            follower.step(row).await;
        }
        while !follower.step(row).await {}
        let mailboxes = mailboxes::MailboxCell::by_id(row).await.unwrap();
        let as_modelled = |state: &MessageState| {
            (state.id, (mailboxes[&state.mailbox].path.as_str(), state.flags == Flags::SEEN))
        };
        assert_eq!(
            follower.messages.values().map(as_modelled).collect::<BTreeMap<_, _>>(),
            model,
            "seed {seed}"
        );

        for mailbox in MAILBOXES {
            let conversations = listed(row, mailbox).await;
            assert!(conversations.is_sorted_by_key(|found| std::cmp::Reverse(found.latest.received)));
            assert!(
                conversations.iter().all(|found| found.is_unread == found.ids.iter().any(|id| !model[id].1))
            );
            let ids: BTreeSet<_> = conversations.into_iter().flat_map(|found| found.ids).collect();
            assert_eq!(
                ids,
                model.keys().copied().filter(|id| model[id].0 == mailbox).collect(),
                "seed {seed}"
            );
        }

        refile(row, &Refile::new(ann(), model.into_keys().collect(), path("Work"))).await.unwrap();
        Del::new(ann(), path("Work"), Kind::Email).decide(row, &Reach::OWNER).await.unwrap();
        while purge(row, 7).await.unwrap() {}
        row.pass_time(Duration::from_hours(7 * 24));
        while trim_log(row, 7).await.unwrap() {}
        let cells = row.scan_bytes(vec![0]..vec![u8::MAX], Direction::Ascending, 1000).await.unwrap();
        assert_eq!(
            cells.iter().filter(|(key, _)| key[0] == Tag::MailboxName as u8).count(),
            SpecialUse::ALL.len()
        );
        let tags: BTreeSet<_> = cells.iter().map(|(key, _)| key[0]).collect();
        assert_eq!(
            tags,
            [Tag::Ledger, Tag::Mailbox, Tag::MailboxName, Tag::UidValidity, Tag::LogEnds]
                .map(|tag| tag as u8)
                .into(),
            "seed {seed}"
        );
    }
}
