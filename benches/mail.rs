//! `cargo bench --bench mail [COUNT…]`: the inbox page and the search page through HTTP, on the default cluster,
//! with an inbox of each count (10,000 and 100,000 messages) in a cluster of its own. The clusters are asked in
//! turns, so that whatever else the machine does slows them alike, and every reply is checked.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed benchmark")]

#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../tests/system/harness/mod.rs"]
mod harness;

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use fastrand::Rng;
use futures_util::future::join_all;

use crate::harness::{Cluster, Page, Smtp, Web};

const COUNTS: [usize; 2] = [10_000, 100_000];
const CONNECTIONS: usize = 32;
const REPEATS: usize = 201;
const PAGE_ROWS: usize = 50;
const SENDERS: usize = 500;
const VOCABULARY: f64 = 50_000.0;
const SYLLABLES: [&str; 16] =
    ["ka", "lo", "mi", "ne", "su", "ta", "ri", "vo", "de", "fu", "gå", "hé", "jo", "pe", "zu", "by"];

/// What is measured, what is typed, and which messages have it, by their numbers.
type Search = (&'static str, &'static str, fn(usize) -> bool);

const RARE: Search = ("a rare word", "quokka", |number| number % 4999 == 7);
const COMMON: Search = ("a common word", "meeting", |number| number % 2 == 1);
const PHRASE: Search = ("a phrase", "\"annual report\"", |number| number % 20 == 3);
const SENDER: Search = ("from: and is:unread", "from:sender17 is:unread", |number| number % SENDERS == 17);
const OLD: Search = ("a word of 20 old messages", "wombat", |number| number < 2000 && number % 100 == 11);
const PREFIX: Search = ("the start of a word", "meet*", COMMON.2);
const ABSENT: Search = ("a word that none has", "dodo", |_| false);
const STARRED: Search = ("a flag that none has", "is:starred", |_| false);

struct Inbox {
    count: usize,
    web: Web,
    _cluster: Cluster,
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let asked: Vec<usize> = std::env::args().filter_map(|argument| argument.parse().ok()).collect();
    let mut inboxes = Vec::new();
    for count in if asked.is_empty() { COUNTS.to_vec() } else { asked } {
        inboxes.push(fill(count).await);
    }
    let conversations = |count| (0..count).map(thread_start).collect::<HashSet<_>>().len();
    let conversations: HashMap<_, _> =
        inboxes.iter().map(|inbox| (inbox.count, conversations(inbox.count))).collect();
    measure(&inboxes, "the inbox", "/mail", |count, page| {
        let conversations = conversations[&count];
        assert_eq!(numbers(page).len(), PAGE_ROWS.min(conversations));
        assert!(page.text(".pager span").replace(',', "").ends_with(&format!("of {conversations}")));
    })
    .await;
    for (what, typed, is_match) in [RARE, COMMON, PHRASE, SENDER, OLD, PREFIX, ABSENT, STARRED] {
        measure(&inboxes, what, &format!("/search?q={typed}"), |count, page| {
            let (found, expected) =
                (numbers(page), (0..count).filter(|&number| is_match(number)).take(PAGE_ROWS));
            assert!(found.len() == expected.count() && found.into_iter().all(is_match), "{typed}");
        })
        .await;
    }
}

async fn fill(count: usize) -> Inbox {
    let cluster = Cluster::up().await;
    let (web, started) = (Web::sign_up(&cluster, "ann").await, Instant::now());
    deliver(&cluster, count).await;
    let delivery = started.elapsed();
    // Each of these waits for the index for a while.
    while web.get("/search?q=meeting").await.success().has(".indexing") {}
    println!("{count} messages: delivered after {delivery:.0?}, indexed after {:.0?}", started.elapsed());
    Inbox { count, web, _cluster: cluster }
}

async fn measure(inboxes: &[Inbox], what: &str, url: &str, check: impl Fn(usize, &Page)) {
    let mut times = vec![Vec::<Duration>::new(); inboxes.len()];
    for _ in 0..REPEATS {
        for (inbox, times) in inboxes.iter().zip(&mut times) {
            let started = Instant::now();
            let page = inbox.web.get(url).await;
            times.push(started.elapsed());
            check(inbox.count, &page.success());
        }
    }
    times.iter_mut().for_each(|times| times.sort());
    println!("{what}");
    for (Inbox { count, .. }, own) in inboxes.iter().zip(&times) {
        let (median, slowest) = (own[REPEATS / 2], own[REPEATS - 1]);
        let ratio = median.div_duration_f64(times[0][REPEATS / 2]);
        println!(
            "  {count:>7} messages: median {median:.2?} ({ratio:.2} of the first), slowest {slowest:.1?}"
        );
    }
}

/// Of the listed messages, whose text starts with it.
fn numbers(page: &Page) -> HashSet<usize> {
    let number = |preview: &String| preview.split_whitespace().next().unwrap().parse().unwrap();
    page.texts(".messages .preview").iter().map(number).collect()
}

async fn deliver(cluster: &Cluster, count: usize) {
    let connection = async |first| {
        let mut smtp = Smtp::incoming(cluster).await;
        for number in (first..count).step_by(CONNECTIONS) {
            smtp.send("list@example.org", &["ann@penncloud.com"], message(number)).await;
        }
    };
    join_all((0..CONNECTIONS).map(connection)).await;
}

/// Of every twenty messages, eight stand alone and the rest are conversations of two, three and seven.
fn thread_start(number: usize) -> usize {
    let place = number % 20;
    let start = match place {
        0..8 => place,
        8..10 => 8,
        10..13 => 10,
        _ => 13,
    };
    number - place + start
}

/// Made-up words, of which a few are frequent and most are rare.
fn words(random: &mut Rng, count: usize) -> String {
    let word = |_| {
        let rank = VOCABULARY.powf(random.f64()) as usize;
        (0..=rank.ilog(16)).map(|place| SYLLABLES[rank >> (4 * place) & 15]).collect::<String>()
    };
    let words: Vec<_> = (0..count).map(word).collect();
    words.chunks(12).map(|line| line.join(" ")).collect::<Vec<_>>().join("\r\n")
}

fn message(number: usize) -> String {
    let (start, sender) = (thread_start(number), number % SENDERS);
    let mut random = Rng::with_seed(number as u64);
    let length = random.usize(30..600);
    // The phrase's words are common by themselves.
    let mut text = format!("{number} report {}\r\nannual thanks", words(&mut random, length));
    for (_, typed, _) in [RARE, COMMON, PHRASE, OLD].into_iter().filter(|(_, _, is_match)| is_match(number)) {
        text += &format!("\r\n{typed} {}", words(&mut random, 5));
    }
    let topic = words(&mut Rng::with_seed(!(start as u64)), 5);
    let thread = match (start..number).map(|earlier| format!("<{earlier}@example.org>")).collect::<Vec<_>>() {
        earlier if earlier.is_empty() => format!("Subject: {topic}"),
        earlier => format!("Subject: Re: {topic}\r\nReferences: {}", earlier.join(" ")),
    };
    let plain = format!("Content-Type: text/plain; charset=utf-8\r\n\r\n{text}");
    let body = match random.usize(..10) {
        0 => format!(
            "Content-Type: multipart/mixed; boundary=b\r\n\r\n--b\r\n{plain}\r\n--b\r\n\
            Content-Type: application/pdf; name={number}.pdf\r\n\r\n{}\r\n--b--",
            words(&mut random, 2000)
        ),
        1..4 => format!("Content-Type: text/html; charset=utf-8\r\n\r\n<div><p>{text}</p></div>"),
        _ => plain,
    };
    format!(
        "From: Person {sender} <sender{sender}@example.org>\r\nTo: ann@penncloud.com\r\n\
        Message-ID: <{number}@example.org>\r\n{thread}\r\nMIME-Version: 1.0\r\n{body}\r\n"
    )
}
