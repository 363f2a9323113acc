//! Judges a history. Each file and each message must be one linearizable register, by Porcupine's search.
//!
//! That covers loss and return too, since the history ends by reading everything: a register that has lost an
//! acknowledged write, or has taken back a deleted one, gives a read that no order of its operations explains.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Result, ensure};
use porcupine_rs::{CheckResult, Model, Operation, check_operations_info, check_operations_timeout};

use super::history::{Micros, Op, Outcome, Verb};

const NEVER: Micros = Micros::MAX;
/// Each of these must succeed often enough, or the run has shown nothing about it.
const EXERCISED: [Verb; 8] = [
    Verb::Write,
    Verb::Read,
    Verb::Delete,
    Verb::Deliver,
    Verb::Send,
    Verb::Open,
    Verb::Expunge,
    Verb::Visit,
];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Item {
    File(u64),
    Message(u64),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Step {
    Set(u64),
    Clear,
    /// A deletion in doubt, after this many others. They are alike and never end, so taking them in the order
    /// of their starts loses no explanation, and spares the search their subsets.
    ClearInDoubt(usize),
    See(Option<u64>),
}

#[derive(Clone)]
struct Register;

impl Model for Register {
    /// The version, and how many deletions in doubt have applied.
    type State = (Option<u64>, usize);
    type Op = Step;
    /// The index in the history.
    type Metadata = usize;

    fn init() -> Self::State {
        (None, 0)
    }

    fn step(&(version, cleared): &Self::State, step: &Step) -> (bool, Self::State) {
        match *step {
            Step::Set(new) => (true, (Some(new), cleared)),
            Step::Clear => (true, (None, cleared)),
            Step::ClearInDoubt(earlier) => (earlier == cleared, (None, cleared + 1)),
            Step::See(seen) => (seen == version, (version, cleared)),
        }
    }
}

/// All that is wrong in the history. A register whose search takes more than `patience` counts as wrong.
pub fn problems(ops: &[Op], patience: Duration) -> Vec<String> {
    let mut problems = Vec::new();
    for op in ops {
        match &op.outcome {
            Outcome::Wrong(_) => problems.push(format!("a wrong answer: {op:?}")),
            Outcome::Listed(messages) if messages.iter().collect::<BTreeSet<_>>().len() < messages.len() => {
                problems.push(format!("a message is listed twice: {:.500}", format!("{op:?}")));
            }
            _ => {}
        }
    }
    for (item, steps) in registers(ops) {
        let name = match item {
            Item::File(number) => format!("file {number}"),
            Item::Message(number) => format!("message {number}"),
        };
        match check_operations_timeout(&steps, patience) {
            CheckResult::Ok => {}
            CheckResult::Unknown => problems.push(format!("{name} could not be checked in time")),
            CheckResult::Illegal => {
                let stuck = first_unexplained(&steps);
                let Op { client, start, action, .. } = &ops[stuck.metadata.unwrap()];
                problems.push(format!(
                    "{name} is not linearizable: nothing explains {:?} in client {client}'s {:?} that began at {start}",
                    stuck.op, action.verb
                ));
            }
        }
    }
    problems
}

/// Fails unless each kind of operation has succeeded `least` times. Finding nothing does not count.
pub fn ensure_exercised(ops: &[Op], least: usize) -> Result<()> {
    for verb in EXERCISED {
        let is_success =
            |op: &&Op| op.action.verb == verb && matches!(op.outcome, Outcome::Done | Outcome::Saw(_));
        let count = ops.iter().filter(is_success).count();
        ensure!(count >= least, "too few operations succeeded: {count} of {verb:?}, and {least} are needed");
    }
    Ok(())
}

fn registers(ops: &[Op]) -> BTreeMap<Item, Vec<Operation<Register>>> {
    let is_inventory = |op: &&Op| op.action.verb == Verb::ListAll && op.outcome.is_answer();
    // Strictly before, since the search takes equal times to overlap.
    let outbox_emptied = ops.iter().find(is_inventory).map_or(NEVER, |op| op.start - 1);
    let is_message = |op: &&Op| matches!(op.action.verb, Verb::Deliver | Verb::Send);
    let sent: BTreeSet<_> = ops.iter().filter(is_message).map(|op| op.action.item).collect();

    let mut registers = BTreeMap::<_, Vec<_>>::new();
    for (index, op) in ops.iter().enumerate() {
        let (Op { start, end, action, outcome, .. }, metadata) = (op, Some(index));
        let mut add = |item, op, return_time| {
            let step = Operation { client_id: None, call_time: *start, return_time, op, metadata };
            registers.entry(item).or_default().push(step);
        };
        let item = match action.verb {
            Verb::Write | Verb::Read | Verb::Delete => Item::File(action.item),
            _ => Item::Message(action.item),
        };
        match (action.verb, action.version, outcome) {
            (_, _, Outcome::NotSent(_)) => {}
            (Verb::Send, Some(version), Outcome::Done) => add(item, Step::Set(version), outbox_emptied),
            (_, Some(version), Outcome::Done) => add(item, Step::Set(version), *end),
            (_, Some(version), _) => add(item, Step::Set(version), NEVER),
            (_, _, Outcome::Saw(version)) => add(item, Step::See(Some(*version)), *end),
            (_, _, Outcome::Missing) => add(item, Step::See(None), *end),
            (Verb::Delete | Verb::Expunge, _, Outcome::Done) => add(item, Step::Clear, *end),
            (Verb::Delete | Verb::Expunge, _, _) => add(item, Step::ClearInDoubt(0), NEVER),
            (verb, _, Outcome::Listed(messages)) => {
                let listed: BTreeSet<_> = messages.iter().copied().collect();
                for &message in &listed {
                    add(Item::Message(message), Step::See(Some(message)), *end);
                }
                if verb == Verb::ListAll {
                    sent.difference(&listed)
                        .for_each(|&gone| add(Item::Message(gone), Step::See(None), *end));
                }
            }
            _ => {}
        }
    }
    registers.values_mut().for_each(prepare);
    registers
}

/// Numbers the deletions in doubt. Drops each write in doubt that nobody saw, since it can always come last.
fn prepare(steps: &mut Vec<Operation<Register>>) {
    let seen: BTreeSet<_> =
        steps.iter().filter_map(|step| if let Step::See(seen) = step.op { seen } else { None }).collect();
    steps.retain(|step| match step.op {
        Step::Set(version) => step.return_time != NEVER || seen.contains(&version),
        _ => true,
    });
    steps.sort_by_key(|step| step.call_time);
    let in_doubt = steps.iter_mut().filter(|step| matches!(step.op, Step::ClearInDoubt(_)));
    in_doubt.enumerate().for_each(|(earlier, step)| step.op = Step::ClearInDoubt(earlier));
}

/// The first to end of the steps that the longest legal order leaves out.
fn first_unexplained(steps: &[Operation<Register>]) -> &Operation<Register> {
    let orders = check_operations_info(steps).1.partial_linearizations.concat();
    let longest: BTreeSet<_> = orders.into_iter().max_by_key(Vec::len).into_iter().flatten().collect();
    let left_out = steps.iter().enumerate().filter(|(index, _)| !longest.contains(index));
    left_out.map(|(_, step)| step).min_by_key(|step| step.return_time).unwrap()
}
