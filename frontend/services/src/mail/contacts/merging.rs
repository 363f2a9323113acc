//! Brings a file's contacts into the address book. It only ever adds: nothing that is there is replaced,
//! and the same file again changes nothing.

use std::collections::{BTreeSet, HashMap, HashSet};

use penncloud_common::model::{Contact, Labelled, MAX_CONTACT_BYTES, MAX_CONTACTS};
use penncloud_common::spelling::fold;
use penncloud_common::units::Size;
use uuid::Uuid;

use super::file::{Reading, Record};
use super::{digits, is_address, joined, shown_name, stored_size, tidied};

const MAX_REMARKS: usize = 200;
const MAX_QUOTED_CHARS: usize = 80;
/// How many contacts with one name or address are compared with a new one.
const MAX_CANDIDATES: usize = 100;

#[derive(Default)]
pub struct Imported {
    pub added: u64,
    /// They added something to a contact that was there.
    pub merged: u64,
    /// They were there already, with all that the file says.
    pub known: u64,
    /// Each has a remark.
    pub faulty: u64,
    /// The first few.
    pub remarks: Vec<Remark>,
    pub further_remarks: u64,
    pub unused_columns: Vec<String>,
    pub guessed_encoding: Option<&'static str>,
}

pub struct Remark {
    pub line: usize,
    pub name: String,
    pub text: String,
}

#[derive(PartialEq, Eq, Hash)]
enum Key {
    Email(String),
    NameAndPhone(String, String),
    Name(String),
}

struct Book {
    contacts: Vec<Contact>,
    ids: HashSet<Uuid>,
    index: HashMap<Key, BTreeSet<usize>>,
    changed: BTreeSet<usize>,
    names_in_file: HashSet<String>,
}

/// Returns the contacts to save.
pub fn merge(contacts: Vec<Contact>, reading: Reading) -> (Vec<Contact>, Imported) {
    let Reading { mut records, unused_columns, guessed_encoding } = reading;
    let mut imported = Imported { unused_columns, guessed_encoding, ..Imported::default() };
    records.iter_mut().for_each(|record| record.contact = tidied(std::mem::take(&mut record.contact)));
    let mut book = Book {
        ids: contacts.iter().map(|contact| contact.id).collect(),
        names_in_file: records.iter().map(|record| fold(&record.contact.name)).collect(),
        contacts,
        index: HashMap::new(),
        changed: BTreeSet::new(),
    };
    (0..book.contacts.len()).for_each(|place| book.list(place));
    for Record { line, mut contact, fault } in records {
        let name = quoted(shown_name(&contact));
        let mut remarks = set_aside_bad_values(&mut contact);
        if format!("{contact:?}").contains(char::REPLACEMENT_CHARACTER) {
            remarks.push("Some of its letters are not in the file’s encoding, and show as “�”.".into());
        }
        if let Err(reason) =
            fault.map_or_else(|| book.take(contact, &mut imported), |fault| Err(fault.into()))
        {
            imported.faulty += 1;
            remarks = vec![format!("Skipped. {reason}")];
        }
        for text in remarks {
            if imported.remarks.len() < MAX_REMARKS {
                imported.remarks.push(Remark { line, name: name.clone(), text });
            } else {
                imported.further_remarks += 1;
            }
        }
    }
    (book.changed.iter().map(|&place| book.contacts[place].clone()).collect(), imported)
}

fn quoted(text: &str) -> String {
    text.chars().take(MAX_QUOTED_CHARS).collect()
}

/// Moves to the note what cannot be written to or called, and says so.
fn set_aside_bad_values(contact: &mut Contact) -> Vec<String> {
    let mut bad = Vec::new();
    for Labelled { label, value } in std::mem::take(&mut contact.emails) {
        // As in `Ann <ann@example.org>; mailto:lee@example.org`.
        let words =
            value.split([' ', ',', ';', '<', '>', '(', ')']).map(|word| word.trim_start_matches("mailto:"));
        let found: Vec<_> = words.filter(|word| is_address(word)).collect();
        if found.is_empty() || !value.contains('<') && found.len() < value.split_whitespace().count() {
            bad.push((value.clone(), "is not a mail address"));
        } else {
            contact
                .emails
                .extend(found.iter().map(|&value| Labelled { label: label.clone(), value: value.into() }));
        }
    }
    let is_rounded = |phone: &mut Labelled| phone.value.to_uppercase().contains("E+");
    let rounded = contact.phones.extract_if(.., is_rounded);
    bad.extend(rounded.map(|phone| (phone.value, "is a phone number that a spreadsheet has rounded")));
    contact.note =
        joined([contact.note.as_str()].into_iter().chain(bad.iter().map(|(value, _)| value.as_str())), "\n");
    bad.iter().map(|(value, why)| format!("“{}” {why}, so it went into the note.", quoted(value))).collect()
}

/// The surest come first.
fn keys(contact: &Contact) -> Vec<Key> {
    let name = fold(shown_name(contact));
    let emails = contact.emails.iter().map(|email| Key::Email(email.value.to_lowercase()));
    let phones = contact.phones.iter().map(|phone| Key::NameAndPhone(name.clone(), digits(&phone.value)));
    emails.chain(phones).chain([Key::Name(name.clone())]).collect()
}

impl Book {
    fn list(&mut self, place: usize) {
        for key in keys(&self.contacts[place]) {
            self.index.entry(key).or_default().insert(place);
        }
    }

    fn find(&self, new: &Contact) -> Option<usize> {
        let name = fold(&new.name);
        let is_same = |key: &Key, old: &Contact| match key {
            // Two people of the file may share an address. Any other name is this one's, since changed.
            Key::Email(_) => {
                let old = fold(&old.name);
                old == name || old.is_empty() || name.is_empty() || !self.names_in_file.contains(&old)
            }
            Key::NameAndPhone(..) => true,
            // Namesakes are one person only if nothing tells them apart.
            Key::Name(_) => {
                (old.emails.is_empty() || new.emails.is_empty())
                    && (old.phones.is_empty() || new.phones.is_empty())
                    && (old.organization.is_empty()
                        || new.organization.is_empty()
                        || old.organization == new.organization)
            }
        };
        let mut matches = Vec::new();
        for key in keys(new) {
            let places = self.index.get(&key).into_iter().flatten().take(MAX_CANDIDATES);
            matches.extend(places.copied().filter(|&place| is_same(&key, &self.contacts[place])));
        }
        // One that has it all already is where an earlier import put it.
        matches.into_iter().min_by_key(|&place| {
            let old = &self.contacts[place];
            (fold(&old.name) != name, combined(old.clone(), new) != *old)
        })
    }

    fn take(&mut self, new: Contact, imported: &mut Imported) -> Result<(), String> {
        let too_large = || format!("A contact is at most {}.", Size(MAX_CONTACT_BYTES as u64));
        if shown_name(&new).is_empty() {
            return Err("It has no name, mail address or phone number.".into());
        }
        if stored_size(&new) > MAX_CONTACT_BYTES {
            return Err(too_large());
        }
        let place = match self.find(&new) {
            Some(place) => {
                let both = combined(self.contacts[place].clone(), &new);
                if both == self.contacts[place] {
                    imported.known += 1;
                    return Ok(());
                }
                if stored_size(&both) > MAX_CONTACT_BYTES {
                    return Err(too_large());
                }
                imported.merged += 1;
                self.contacts[place] = both;
                place
            }
            None if self.contacts.len() >= MAX_CONTACTS => {
                return Err(format!("An address book has at most {MAX_CONTACTS} contacts."));
            }
            None => {
                // From its content, so that a file that is sent twice at once gives the same contacts.
                let mut id = Uuid::new_v5(&Uuid::nil(), format!("{new:?}").as_bytes());
                while !self.ids.insert(id) {
                    id = Uuid::new_v5(&id, b"");
                }
                imported.added += 1;
                self.contacts
                    .push(combined(Contact { id, name: new.name.clone(), ..Contact::default() }, &new));
                self.contacts.len() - 1
            }
        };
        self.list(place);
        self.changed.insert(place);
        Ok(())
    }
}

fn combined(mut old: Contact, new: &Contact) -> Contact {
    // vCard needs a name, so an export gives a nameless contact its address or company as one.
    let name = if new.name == shown_name(&old) { "" } else { &new.name };
    let texts = [
        (&mut old.name, name),
        (&mut old.organization, &new.organization),
        (&mut old.title, &new.title),
        (&mut old.birthday, &new.birthday),
    ];
    texts.into_iter().filter(|(old, _)| old.is_empty()).for_each(|(old, new)| old.push_str(new));
    if !old.note.contains(&new.note) {
        old.note = joined([old.note.as_str(), &new.note], "\n");
    }
    let add = |old: &mut Vec<Labelled>, new: &[Labelled], essence: fn(&str) -> String| {
        let mut known: HashSet<_> = old.iter().map(|entry| essence(&entry.value)).collect();
        old.extend(new.iter().filter(|entry| known.insert(essence(&entry.value))).cloned());
    };
    let letters: fn(&str) -> String = |text| fold(text).chars().filter(|c| c.is_alphanumeric()).collect();
    add(&mut old.emails, &new.emails, str::to_lowercase);
    add(&mut old.phones, &new.phones, letters);
    add(&mut old.addresses, &new.addresses, letters);
    for line in &new.other {
        let is_name = |line: &String| line.starts_with("N:");
        if !old.other.iter().any(|known| known == line || is_name(known) && is_name(line)) {
            old.other.push(line.clone());
        }
    }
    old
}
