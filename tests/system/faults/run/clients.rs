//! The load: at each door two writers and a reader of the same few files, and a user of one inbox. A browser
//! uses the proxy.

use std::cell::Cell;
use std::ops::Range;
use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use futures_util::future::join_all;
use futures_util::{StreamExt, TryStreamExt, stream};

use super::history::Verb::{self, *};
use super::history::{Action, History, Micros, Op, Outcome};
use super::requests::Requests;
use super::stage::Door;
use super::until;

const FILES_IN_USE: u64 = 4;
const MESSAGES_IN_USE: usize = 8;
/// One read in this many is of any file or message, however old.
const OLD_READ_ODDS: u8 = 8;
const FINAL_READERS: usize = 8;

// A client goes through its deck again and again, shuffled.
const WRITER: &[Verb] =
    &[Write, Write, Write, Write, Write, Read, Read, Read, Read, Delete, Delete, EmptyTrash];
const READER: &[Verb] = &[Read];
const MAIL_USER: &[Verb] =
    &[Deliver, Deliver, Send, ListNewest, ListNewest, Open, Open, Open, Expunge, Expunge];
const BROWSER: &[Verb] = &[Visit];

struct Client {
    number: usize,
    door: Door,
    deck: &'static [Verb],
    /// When its last answered request began.
    served: Cell<Micros>,
}

pub struct Clients<'a> {
    all: Vec<Client>,
    history: &'a History,
    requests: Requests,
    /// Files with lower numbers are written no more, so they must last to the end.
    first_file: Cell<u64>,
    versions: Cell<u64>,
    messages: Cell<u64>,
    /// When the last acknowledged write of a file began.
    written: Cell<Micros>,
    is_over: Cell<bool>,
}

impl<'a> Clients<'a> {
    pub async fn new(doors: &[Door], history: &'a History) -> Self {
        let proxy = doors.last().unwrap();
        let roles =
            doors.iter().flat_map(|door| [WRITER, WRITER, READER, MAIL_USER].map(|deck| (door, deck)));
        let all = roles.chain([(proxy, BROWSER)]).enumerate().map(|(number, (door, deck))| Client {
            number,
            door: door.clone(),
            deck,
            served: Cell::new(-1),
        });
        Self {
            all: all.collect(),
            history,
            requests: Requests::sign_in(proxy).await,
            first_file: Cell::new(0),
            versions: Cell::new(0),
            messages: Cell::new(0),
            written: Cell::new(-1),
            is_over: Cell::new(false),
        }
    }

    /// Until [`Clients::stop`]. `rest` is a client's mean time between requests.
    pub async fn work(&self, seed: u64, rest: Duration) {
        let mut random = Rng::with_seed(seed);
        join_all(self.all.iter().map(|client| self.work_as(client, random.fork(), rest))).await;
    }

    pub fn stop(&self) {
        self.is_over.set(true);
    }

    /// Retires the oldest file in use, and begins a new one. It also keeps each register's history short.
    pub fn turn_to_next_file(&self) {
        self.first_file.update(|first| first + 1);
    }

    /// Waits until a write, and a request of every client whose door is not among `victims`, have begun and
    /// been answered.
    pub async fn await_service(&self, victims: &[String]) -> Result<()> {
        let since = self.history.now();
        until("the clients are served", async || {
            for Client { number, door, served, .. } in &self.all {
                let is_served = served.get() >= since || victims.contains(&door.server);
                ensure!(is_served, "client {number} has no answer from {}", door.server);
            }
            ensure!(self.written.get() >= since, "no write succeeds");
            Ok(())
        })
        .await
    }

    /// Lists the inbox, and reads every message in it and every file that was ever used.
    pub async fn read_everything(&self) -> Result<()> {
        let insist = async |verb, item: u64| {
            let client = &self.all[item as usize % self.all.len()];
            until("everything can be read", async || {
                let outcome = self.perform(client, Action { verb, item, version: None }).await;
                ensure!(outcome.is_answer(), "{verb:?} of {item}: {outcome:?}");
                Ok(outcome)
            })
            .await
        };
        let Outcome::Listed(messages) = insist(ListAll, 0).await? else {
            unreachable!("a list's only answer")
        };
        let files = (0..self.files_in_use().end).map(|file| (Read, file));
        let reads = stream::iter(files.chain(messages.into_iter().map(|message| (Open, message))));
        reads
            .map(|(verb, item)| insist(verb, item))
            .buffer_unordered(FINAL_READERS)
            .map_ok(drop)
            .try_collect()
            .await
    }

    async fn work_as(&self, client: &Client, mut random: Rng, rest: Duration) {
        let mut hand = Vec::new();
        while !self.is_over.get() {
            if hand.is_empty() {
                hand = client.deck.to_vec();
                random.shuffle(&mut hand);
            }
            let action = self.choose(hand.pop().unwrap(), &mut random);
            // It tries again until it is served, which is how long a stall lasts. A deletion is followed by a
            // write, since each one in doubt could excuse a loss.
            if !self.perform(client, action).await.is_answer() {
                hand.push(match action.verb {
                    Delete => Write,
                    Expunge => Deliver,
                    verb => verb,
                });
            }
            tokio::time::sleep(rest.mul_f32(0.5 + random.f32())).await;
        }
    }

    fn files_in_use(&self) -> Range<u64> {
        self.first_file.get()..self.first_file.get() + FILES_IN_USE
    }

    fn choose(&self, verb: Verb, random: &mut Rng) -> Action {
        let next = |counter: &Cell<u64>| counter.replace(counter.get() + 1);
        let is_old = !verb.is_change() && random.u8(..OLD_READ_ODDS) == 0;
        let (item, version) = match verb {
            Write => (random.u64(self.files_in_use()), Some(next(&self.versions))),
            Read if is_old => (random.u64(..self.files_in_use().end), None),
            Read | Delete | EmptyTrash => (random.u64(self.files_in_use()), None),
            Deliver | Send => (self.messages.get(), Some(next(&self.messages))),
            Open | Expunge => {
                // Deleted ones stay among them, and must stay missing.
                let ids = self.requests.message_ids.borrow();
                let among = ids.len().min(if is_old { usize::MAX } else { MESSAGES_IN_USE });
                match random.choice(ids.keys().rev().take(among)) {
                    Some(&message) => (message, None),
                    None => return self.choose(ListNewest, random),
                }
            }
            ListNewest | ListAll | Visit => (0, None),
        };
        Action { verb, item, version }
    }

    async fn perform(&self, client: &Client, action: Action) -> Outcome {
        let (Client { number, door, served, .. }, start) = (client, self.history.now());
        let uses_webdav = number.is_multiple_of(2);
        let outcome = self.requests.perform(door, action, uses_webdav).await;
        let (via, end) = (door.server.clone(), self.history.now());
        self.history.record(Op { client: *number, via, start, end, action, outcome: outcome.clone() });
        if outcome.is_answer() {
            served.set(start);
            if action.verb == Write {
                self.written.update(|written| written.max(start));
            }
        }
        outcome
    }
}
