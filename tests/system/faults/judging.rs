//! The check, the figures and the schedule, on small cases whose answers are known.

use std::collections::BTreeSet;
use std::time::Duration;

use clap::ValueEnum;

use super::run::check::{ensure_exercised, problems};
use super::run::content;
use super::run::figures::{Cost, figures};
use super::run::history::Outcome::{self, Done, Listed, Missing, Saw};
use super::run::history::{Action, Episode, Micros, Op, Verb};
use super::run::schedule::{Manner, Target, schedule};
use crate::harness::PATIENCE;

const SECOND: Micros = 1_000_000;

/// On file or message 7.
fn op(verb: Verb, version: Option<u64>, [start, end]: [Micros; 2], outcome: Outcome) -> Op {
    Op { client: 0, via: "proxy".to_owned(), start, end, action: Action { verb, item: 7, version }, outcome }
}

fn write(version: u64, times: [Micros; 2], outcome: Outcome) -> Op {
    op(Verb::Write, Some(version), times, outcome)
}

fn read(times: [Micros; 2], outcome: Outcome) -> Op {
    op(Verb::Read, None, times, outcome)
}

fn delete(times: [Micros; 2], outcome: Outcome) -> Op {
    op(Verb::Delete, None, times, outcome)
}

fn unknown() -> Outcome {
    Outcome::Unknown(String::new())
}

#[track_caller]
fn assert_passes(ops: &[Op]) {
    assert_eq!(problems(ops, PATIENCE), [""; 0]);
}

#[track_caller]
fn assert_fails(ops: &[Op], words: &str) {
    let problems = problems(ops, PATIENCE);
    assert!(problems.iter().any(|problem| problem.contains(words)), "{problems:?}");
}

#[test]
fn a_read_sees_the_last_write_or_one_that_overlaps_it() {
    let writes = [write(1, [0, 1], Done), write(2, [2, 9], Done)];
    let then = |reads: &[Op]| [&writes, reads].concat();
    assert_passes(&then(&[read([3, 4], Saw(1)), read([5, 6], Saw(2)), read([10, 11], Saw(2))]));
    assert_fails(
        &then(&[read([3, 4], Saw(2)), read([5, 6], Saw(1))]),
        "See(Some(1)) in client 0's Read that began at 5",
    );
    assert_fails(&then(&[read([10, 11], Saw(1))]), "file 7 is not linearizable");
    assert_fails(&then(&[read([10, 11], Saw(3))]), "file 7 is not linearizable");
}

#[test]
fn what_was_acknowledged_stays_and_what_was_deleted_stays_away() {
    let written = write(1, [0, 1], Done);
    assert_passes(&[written.clone(), delete([2, 3], Done), read([4, 5], Missing), delete([6, 7], Missing)]);
    assert_fails(&[written.clone(), read([4, 5], Missing)], "See(None)");
    assert_fails(&[written.clone(), delete([4, 5], Missing)], "See(None)");
    assert_fails(&[written, delete([2, 3], Done), read([4, 5], Saw(1))], "See(Some(1))");
}

#[test]
fn a_write_in_doubt_applies_at_any_later_time_or_never_but_only_once() {
    let writes = [write(1, [2, 3], unknown()), write(2, [4, 5], Done)];
    let then = |reads: &[Op]| [&writes, reads].concat();
    assert_passes(&then(&[read([6, 7], Saw(2))]));
    assert_passes(&then(&[read([6, 7], Saw(2)), read([8, 9], Saw(1))]));
    assert_fails(&then(&[read([6, 7], Saw(1)), read([8, 9], Saw(2))]), "not linearizable");
    assert_fails(&then(&[read([0, 1], Saw(1))]), "not linearizable");
    assert_fails(
        &[write(1, [0, 1], Outcome::NotSent(String::new())), read([2, 3], Saw(1))],
        "not linearizable",
    );
}

#[test]
fn each_deletion_in_doubt_excuses_one_disappearance_however_many_there_are() {
    let history = |deletions: Micros, disappearances: Micros| -> Vec<_> {
        let round = |round: Micros| {
            let (version, at) = (round as u64, 100 + 10 * round);
            [
                write(version, [at, at + 1], Done),
                read([at + 2, at + 3], Saw(version)),
                read([at + 4, at + 5], Missing),
            ]
        };
        (0..deletions)
            .map(|at| delete([at, at + 1], unknown()))
            .chain((0..disappearances).flat_map(round))
            .collect()
    };
    assert_passes(&history(40, 0));
    assert_passes(&history(40, 40));
    assert_fails(&history(40, 41), "not linearizable");
}

#[test]
fn mail_arrives_once_and_sent_mail_by_the_time_that_the_outbox_is_empty() {
    let [delivered, sent] = [Verb::Deliver, Verb::Send].map(|verb| op(verb, Some(7), [0, 1], Done));
    let all = |messages: &[u64]| op(Verb::ListAll, None, [8, 9], Listed(messages.to_vec()));
    let (early, expunged) = (op(Verb::Open, None, [2, 3], Missing), op(Verb::Expunge, None, [4, 5], Done));
    assert_passes(&[sent.clone(), early.clone(), all(&[7])]);
    assert_passes(&[
        delivered.clone(),
        op(Verb::ListNewest, None, [2, 3], Listed(vec![])),
        expunged.clone(),
        all(&[]),
    ]);
    assert_fails(&[delivered.clone(), early, all(&[7])], "message 7 is not linearizable");
    assert_fails(&[delivered.clone(), all(&[])], "message 7 is not linearizable");
    assert_fails(&[sent, all(&[])], "message 7 is not linearizable");
    assert_fails(&[delivered.clone(), expunged, all(&[7])], "message 7 is not linearizable");
    assert_fails(&[delivered.clone(), all(&[7, 8])], "message 8 is not linearizable");
    assert_fails(&[delivered, all(&[7, 7])], "listed twice");
}

#[test]
fn torn_cut_and_misplaced_bytes_are_wrong() {
    let (version, other) = (10, content::file(74));
    let whole = content::file(version);
    assert!(whole.len() > 8 << 20, "it spans two blobs");
    assert_eq!(content::identify_file(&whole), Saw(version));
    let with_second_block = |block: &[u8]| [&whole[..4096], block, &whole[8192..]].concat();
    let (torn, misplaced) = (with_second_block(&other[4096..8192]), with_second_block(&whole[..4096]));
    for bytes in [&torn, &misplaced, &whole[..8 << 20], &[]] {
        assert_fails(&[read([0, 1], content::identify_file(bytes))], "bytes that nobody wrote");
    }
    assert_eq!(content::identify_message(&content::subject(3), &content::text(3)), Saw(3));
    assert!(!content::identify_message(&content::subject(3), &content::text(4)).is_answer());
}

#[test]
fn a_search_that_takes_too_long_is_no_pass() {
    // Every order of the writes has to be tried before the read is found impossible.
    let ops: Vec<_> =
        (0..60).map(|version| write(version, [0, 1], Done)).chain([read([2, 3], Missing)]).collect();
    assert_eq!(problems(&ops, Duration::from_millis(10)), ["file 7 could not be checked in time"]);
}

#[test]
fn a_run_in_which_little_succeeded_is_no_pass() {
    let ops = [write(1, [0, 1], Done), write(2, [2, 3], unknown()), read([4, 5], Missing)];
    let complaint = |least| ensure_exercised(&ops, least).unwrap_err().to_string();
    assert!(complaint(2).contains("1 of Write") && complaint(1).contains("0 of Read"));
}

#[test]
fn a_stall_spans_a_clients_tries_and_leaves_out_the_victims_own_door() {
    let victims = vec!["victim".to_owned()];
    let (struck, lifted, healed) = (2 * SECOND, 8 * SECOND, 10 * SECOND);
    let episode = Episode { target: Target::Master, manner: Manner::Kill, victims, struck, lifted, healed };
    let at = |times: [Micros; 2]| times.map(|time| time * SECOND);
    let ops = [
        read(at([0, 1]), unknown()),
        write(1, at([1, 3]), unknown()),
        write(2, at([4, 5]), Done),
        Op { client: 1, ..read(at([1, 6]), Missing) },
        write(3, at([6, 7]), Done),
        Op { client: 2, via: "victim".to_owned(), ..write(4, at([0, 9]), unknown()) },
    ];
    let cost = Cost { faults: 1, requests: 4, failed: 1, stall: 5 * SECOND, write_stall: 4 * SECOND };
    assert_eq!(Cost::of(&episode, &ops), cost);
    let episodes = [episode];
    assert!(figures(&episodes, &ops).contains("fails none | 5.0 s; 1 failed | **no** |"));
    assert!(figures(&episodes, &ops[4..]).contains("fails none | 1.0 s; 0 failed | yes |"));
}

#[test]
fn a_seed_gives_one_schedule_which_opens_with_every_kind_of_fault() {
    let faults = |seed| schedule(seed, 200, Target::value_variants(), Manner::value_variants());
    assert!(faults(1).len() == 200 && faults(1) == faults(1) && faults(1) != faults(2));
    let kinds: BTreeSet<_> = faults(1)[..30].iter().map(|fault| (fault.target, fault.manner)).collect();
    assert_eq!(kinds.len(), 30);
}
