//! What a user's rules ask for one message.

use std::cell::LazyCell;

use penncloud_common::model::{Correspondent, Flags, Rule, RuleField, RuleTest};
use penncloud_common::spelling::fold;

use super::Letter;

/// Of one message by one user. With the limit on hops, it bounds the copies that a ring of users can make.
const MAX_FORWARDS: usize = 4;

#[derive(Debug, Default, PartialEq)]
pub(super) struct Actions {
    pub move_to: Option<u64>,
    pub mark: Flags,
    pub forward_to: Vec<String>,
    pub discard: bool,
}

/// Every rule that matches applies, up to the first that moves or discards the message.
/// `delivered_to` has the addresses in the envelope.
pub(super) fn decide(rules: &[Rule], letter: &Letter, delivered_to: &[String]) -> Actions {
    let headers = &letter.headers;
    let from = LazyCell::new(|| folded(&headers.from));
    let to = LazyCell::new(|| {
        [folded(&headers.to), folded(&headers.cc), fold(&delivered_to.join("\n"))].join("\n")
    });
    let text = LazyCell::new(|| spaced(&letter.text));
    let holds = |RuleTest { field, contains }: &RuleTest| {
        let wanted = spaced(contains);
        match field {
            RuleField::From => from.contains(&wanted),
            RuleField::To => to.contains(&wanted),
            RuleField::Subject => spaced(&headers.subject).contains(&wanted),
            RuleField::List => headers.field("List-Id").is_some_and(|id| spaced(id).contains(&wanted)),
            RuleField::Text => text.contains(&wanted),
        }
    };
    let mut actions = Actions::default();
    for rule in rules.iter().filter(|rule| rule.tests.iter().all(&holds)) {
        actions.mark = actions.mark | rule.mark;
        if let Some(address) = &rule.forward_to
            && actions.forward_to.len() < MAX_FORWARDS
            && !actions.forward_to.iter().any(|known| known.eq_ignore_ascii_case(address))
        {
            actions.forward_to.push(address.clone());
        }
        if rule.discard || rule.move_to.is_some() {
            return Actions { move_to: rule.move_to, discard: rule.discard, ..actions };
        }
    }
    actions
}

fn folded(people: &[Correspondent]) -> String {
    people.iter().map(|person| spaced(&format!("{} <{}>", person.name, person.address)) + "\n").collect()
}

/// So that a phrase is found wherever its line was broken.
fn spaced(text: &str) -> String {
    fold(text).split_whitespace().collect::<Vec<_>>().join(" ")
}
