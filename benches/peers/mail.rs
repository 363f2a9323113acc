//! The work with mail: one mailbox is filled, and then read by IMAP.

use std::ops::Range;
use std::time::Duration;

use futures_util::future::join_all;

use crate::harness::{Imap, Smtp, Wire};
use crate::race::{Race, Sample, latency, timed};
use crate::servers::{Name, Server, USER};

const MESSAGES: usize = 10_000;
const MESSAGE_BYTES: usize = 4096;
const CONNECTIONS: usize = 8;
const NEWEST: usize = 50;
/// One message in so many has the word that is looked for.
const NEEDLE_INTERVAL: usize = 100;
const REPEATS: usize = 9;

/// Of words from 20,000, some far commoner than others.
fn message(number: usize) -> String {
    let mut random = fastrand::Rng::with_seed(number as u64);
    let mut text = format!(
        "From: Sender {0} <sender{0}@example.org>\r\nTo: {USER}@penncloud.com\r\nSubject: Message {number}\r\n\
         Date: Mon, 2 Mar 2020 09:00:00 +0000\r\nMessage-ID: <{number}@example.org>\r\n\r\n{1}",
        number % 500,
        if number.is_multiple_of(NEEDLE_INTERVAL) { "needle " } else { "" }
    );
    while text.len() < MESSAGE_BYTES {
        let words = (0..9).map(|_| format!("w{:x}", 20_000_f64.powf(random.f64()) as usize * 7919));
        text += &(words.collect::<Vec<_>>().join(" ") + "\r\n");
    }
    text
}

async fn deliver(server: &Server, numbers: Range<usize>) -> Sample {
    let messages: Vec<_> = numbers.map(message).collect();
    let connection = async |first| {
        let mut smtp = Smtp { wire: Wire::connect(&server.delivery).await, extensions: String::new() };
        smtp.expect_reply("220 ").await;
        smtp.expect(if server.name.is_ours() { "EHLO client.test" } else { "LHLO client.test" }, "250").await;
        let mut times = Vec::new();
        for message in messages.iter().skip(first).step_by(CONNECTIONS) {
            let sending = async {
                smtp.begin("sender@example.org", &[&format!("{USER}@penncloud.com")]).await;
                smtp.expect("DATA", "354").await;
                smtp.expect(&format!("{message}."), "250").await;
            };
            times.push(timed(sending).await.1);
        }
        times
    };
    let (times, total) = timed(join_all((0..CONNECTIONS).map(connection))).await;
    Sample { value: messages.len() as f64 / total.as_secs_f64(), latency: Some(latency(times.concat())) }
}

/// Each in a new session. The first is not counted: Dovecot fills its cache in it, and PennCloud its index.
async fn in_sessions(server: &Server, work: impl AsyncFn(&mut Imap) -> Duration) -> Sample {
    let mut times = Vec::new();
    for _ in 0..=REPEATS {
        let mut imap = Imap::signed_in_at(&server.imap, USER).await;
        times.push(work(&mut imap).await);
        imap.ok("LOGOUT").await;
    }
    Sample::of_times(times.split_off(1))
}

async fn newest_envelopes(imap: &mut Imap) -> Duration {
    let reading = async {
        assert!(imap.ok("SELECT INBOX").await.contains(&format!("{MESSAGES} EXISTS")));
        imap.ok(&format!("FETCH {}:* ENVELOPE", MESSAGES - NEWEST + 1)).await
    };
    let (lines, time) = timed(reading).await;
    assert_eq!(lines.iter().filter(|line| line.contains(r#" +0000" "Message "#)).count(), NEWEST);
    time
}

async fn search(imap: &mut Imap) -> Duration {
    imap.ok("SELECT INBOX").await;
    let (found, time) = timed(imap.search("BODY needle")).await;
    assert_eq!(found.len(), MESSAGES / NEEDLE_INTERVAL);
    time
}

pub async fn deliver_and_read(race: &Race<'_>) {
    let servers = race.start(&[Name::Dovecot]).await;
    race.run("Delivery of 4 KiB messages, a second", &servers, async |server, round| {
        let sample =
            deliver(server, MESSAGES * round / race.rounds..MESSAGES * (round + 1) / race.rounds).await;
        if server.name.is_ours() {
            // It waits for the index, whose work would otherwise fall into the next server's turn.
            let mut imap = Imap::signed_in_at(&server.imap, USER).await;
            imap.ok("SELECT INBOX").await;
            imap.search("BODY needle").await;
        }
        sample
    })
    .await;
    let envelopes = async |server: &Server, _| in_sessions(server, newest_envelopes).await;
    race.run("SELECT and the newest 50 envelopes of 10,000, in ms", &servers, envelopes).await;
    race.run("SEARCH BODY in 10,000, in ms", &servers, async |server, _| in_sessions(server, search).await)
        .await;
}
