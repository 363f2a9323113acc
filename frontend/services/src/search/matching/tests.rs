//! Random searches of a changing mailbox, against looking at every message.

use std::collections::BTreeMap;

use fastrand::Rng;
use jiff::tz::TimeZone;
use penncloud_common::commands::Changed;
use penncloud_common::ids::AccountId;

use super::*;
use crate::mail::{Headers, Letter};
use crate::search::index::Document;

const DAY: i64 = 86_400_000;
const WORDS: [(&str, u8); 4] = [("often", 200), ("half", 128), ("halt", 40), ("seldom", 6)];
const TERMS: [&str; 10] = [
    "often",
    "half",
    "seldom",
    "never",
    "hal*",
    "\"often half\"",
    "\"often hal*\"",
    "is:starred",
    "in:sent",
    "before:1970-01-03",
];

struct Message {
    state: MessageState,
    text: String,
    is_indexed: bool,
}

impl Message {
    fn random(id: u64, random: &mut Rng) -> Self {
        let flags = if random.u8(..8) == 0 { Flags::FLAGGED } else { Flags::default() };
        let received = Time(random.i64(-9..9) * DAY);
        let state = MessageState {
            id: MessageId(id),
            mailbox: random.u64(..2),
            uid: 1,
            changed: id,
            flags,
            received,
            likeness: 0,
        };
        let words = WORDS.iter().filter(|(_, share)| random.u8(..) < *share);
        Self { state, text: words.map(|(word, _)| format!("{word} ")).collect(), is_indexed: false }
    }

    fn holds(&self, term: &str) -> bool {
        let (is_negated, term) = term.strip_prefix('-').map_or((false, term), |term| (true, term));
        match term {
            "is:starred" => (self.state.flags == Flags::FLAGGED) != is_negated,
            "in:sent" => (self.state.mailbox == 1) != is_negated,
            "before:1970-01-03" => (self.state.received.0 < 2 * DAY) != is_negated,
            words => self.is_indexed && self.text.contains(words.trim_matches(['"', '*'])) != is_negated,
        }
    }
}

fn changes(round: u64) -> Changed {
    let mailbox = |(id, special_use): (u64, SpecialUse)| Mailbox {
        id,
        path: special_use.path(),
        special_use: Some(special_use),
        uid_validity: 1,
        last_uid: 0,
        is_subscribed: true,
        messages: 0,
        unread: 0,
    };
    let mailboxes = [(0, SpecialUse::Inbox), (1, SpecialUse::Sent)].map(mailbox).into();
    Changed { mailboxes, ..Changed::new(AccountId(1), round, round, 0) }
}

#[test]
fn every_search_gives_what_looking_at_each_message_gives() {
    let (folder, random) = (tempfile::tempdir().unwrap(), &mut Rng::with_seed(1));
    let (mut index, mut catalog) = (Snapshot::open(folder.path()).unwrap(), Catalog::default());
    let mut model = BTreeMap::<MessageId, Message>::new();
    // Enough commits for a merge, each with mail of any date.
    for round in 1..=10 {
        let gone = model.extract_if(.., |_, _| random.u8(..20) == 0).map(|(id, _)| id).collect();
        let new: Vec<_> = (0..60).map(|number| Message::random(100 * round + number, random)).collect();
        catalog.follow(Changed {
            present: new.iter().map(|one| one.state).collect(),
            gone,
            ..changes(round)
        });
        model.extend(new.into_iter().map(|message| (message.state.id, message)));
        let backlog: Vec<_> = catalog.missing().filter(|_| random.u8(..10) > 0).collect();
        let documents = backlog.into_iter().map(|place| {
            let message = model.get_mut(&place.id).unwrap();
            message.is_indexed = true;
            let (headers, text) = (Headers::default(), message.text.clone());
            Document::of(
                place,
                &Letter { headers, text, is_cut: false, attachments: Vec::new(), has_attachments: false },
                "",
            )
        });
        index = index.write(documents.collect(), &catalog.stale).unwrap();
        catalog.attach(index.messages());
        assert!(catalog.stale.is_empty());
        assert_eq!(catalog.unindexed, model.values().filter(|message| !message.is_indexed).count());

        for _ in 0..60 {
            let (groups, terms) = (random.usize(1..4), random.usize(1..3));
            let mut term =
                |_| format!("{}{}", ["", "", "-"][random.usize(..3)], TERMS[random.usize(..TERMS.len())]);
            let groups: Vec<Vec<_>> = (0..groups).map(|_| (0..terms).map(&mut term).collect()).collect();
            let is_match =
                |one: &&Message| groups.iter().all(|group| group.iter().any(|term| one.holds(term)));
            let mut expected: Vec<_> =
                model.values().filter(is_match).map(|one| (one.state.received, one.state.id)).collect();
            expected.sort();

            let typed = groups.iter().map(|group| group.join(" OR ")).collect::<Vec<_>>().join(" ");
            let (query, skip) = (Query::parse(&typed, &TimeZone::UTC).unwrap(), random.usize(..3).pow(6));
            let found = run(&query, &catalog, Some(&index), skip, 100).unwrap().into_iter().map(|hit| hit.id);
            assert!(
                found.eq(expected.iter().rev().skip(skip).take(100).map(|(_, id)| *id)),
                "{typed}, round {round}"
            );
        }
    }
}
