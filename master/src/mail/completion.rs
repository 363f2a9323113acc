//! Completing a recipient, from the address book and from whoever the user has written to.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use penncloud_common::Result;
use penncloud_common::commands::{Complete, Completed, Put};
use penncloud_common::model::{Contact, Correspondent};
use penncloud_common::spelling::fold;
use penncloud_common::time::Time;
use serde::{Deserialize, Serialize};

use super::addresses::split;
use super::contacts::CONTACTS_PER_PAGE;
use crate::Master;
use crate::table::{Cell, Key, Row, cells};

const SUGGESTIONS: usize = 8;
const RECIPIENT_LIFETIME: Duration = Duration::from_hours(2 * 365 * 24);

/// Its key is the address in lower case.
#[derive(Serialize, Deserialize)]
pub struct Recipient {
    person: Correspondent,
    messages: u32,
    pub expires: Time,
}

cells!(Recipient = Recipient);

/// For a message that is filed in Sent, also by an import.
pub async fn remember_recipients(row: &mut Row, put: &Put) -> Result<()> {
    let addressed = put.send.iter().flat_map(|envelope| &envelope.recipients);
    let addressed = addressed.map(|address| Correspondent { name: String::new(), address: address.clone() });
    let named = put.summary.iter().flat_map(|summary| summary.to.iter().cloned());
    let people: BTreeMap<_, _> =
        addressed.chain(named).map(|person| (person.address.to_lowercase(), person)).collect();
    for (address, mut person) in people.into_iter().filter(|(address, _)| split(address).is_ok()) {
        let key = Key::<Recipient>::new().text(&address);
        let known = row.get(&key).await?;
        let messages = known.as_ref().map_or(0, |known| known.messages).saturating_add(1);
        if let Some(known) = known.filter(|_| person.name.is_empty()) {
            person = known.person;
        }
        row.put(&key, &Recipient { person, messages, expires: row.now() + RECIPIENT_LIFETIME });
    }
    Ok(())
}

/// Those written to most often come first. The address book's name for an address wins.
pub async fn complete(master: Arc<Master>, Complete { user, text }: Complete) -> Result<Completed> {
    let (row, text) = (master.read_user(&user).await?, fold(&text));
    let is_match = |Correspondent { name, address }: &Correspondent| {
        let known = fold(&format!("{name} {address}"));
        text.split_whitespace().all(|word| begins_a_word(word, &known))
    };
    let mut found = BTreeMap::new();
    for_each(&row, |Recipient { person, messages, .. }| {
        if is_match(&person) {
            found.insert(person.address.to_lowercase(), (messages, person));
        }
    })
    .await?;
    for_each(&row, |Contact { name, emails, .. }| {
        let people =
            emails.into_iter().map(|email| Correspondent { name: name.clone(), address: email.value });
        for person in people.filter(is_match) {
            let (messages, known) = found.entry(person.address.to_lowercase()).or_default();
            (*messages, *known) = (messages.saturating_add(1), person);
        }
    })
    .await?;
    let mut found: Vec<_> = found.into_values().collect();
    found.sort_by_key(|(messages, _)| Reverse(*messages));
    Ok(Completed::new(found.into_iter().take(SUGGESTIONS).map(|(_, person)| person).collect()))
}

/// Scripts that put no space between words can begin one anywhere.
fn begins_a_word(start: &str, text: &str) -> bool {
    text.match_indices(start)
        .any(|(at, _)| !text[..at].ends_with(|before: char| before.is_ascii_alphanumeric()))
}

async fn for_each<C: Cell>(row: &Row, mut visit: impl FnMut(C)) -> Result<()> {
    let mut after = None;
    loop {
        let page = row.scan(Key::new().first(CONTACTS_PER_PAGE).after(after.as_ref())).await?;
        let Some((last, _)) = page.last() else { return Ok(()) };
        after = Some(last.clone());
        page.into_iter().for_each(|(_, cell)| visit(cell));
        tokio::task::yield_now().await;
    }
}
