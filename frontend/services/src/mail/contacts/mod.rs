//! The address book, and the files that carry it in and out.

mod columns;
mod file;
mod merging;
mod table;
mod vcard;

use penncloud_common::commands::{Contacts, EditContacts};
use penncloud_common::model::{Contact, Labelled, MAX_CONTACT_BYTES};
use penncloud_common::names::UserName;
use penncloud_common::spelling::fold;
use penncloud_common::units::MIB;
use penncloud_common::wire::write_json;
use penncloud_common::{Error, Result};
use uuid::Uuid;

pub use self::file::ENCODINGS;
pub use self::merging::{Imported, Remark};
use super::{Mail, Spooled, off_thread};

/// Pictures make vCard files large.
pub const MAX_FILE_BYTES: usize = 64 * MIB;

#[derive(Clone, Copy)]
pub enum Format {
    VCard,
    Csv,
}

impl Mail<'_> {
    pub async fn contact(&self, user: &UserName, id: Uuid) -> Result<Contact> {
        let one = Contacts { id: Some(id), ..Contacts::new(user.clone()) };
        self.shared.cluster.ask(&one).await?.contacts.pop().ok_or(Error::FileNotFound)
    }

    /// The contacts that have every word of `query`, by name.
    pub async fn contacts(&self, user: &UserName, query: &str) -> Result<Vec<Contact>> {
        let (mut book, query) = (Vec::<Contact>::new(), fold(query));
        loop {
            let next = Contacts { after: book.last().map(|last| last.id), ..Contacts::new(user.clone()) };
            let page = self.shared.cluster.ask(&next).await?;
            book.extend(page.contacts);
            if !page.more {
                break;
            }
        }
        off_thread(move || {
            book.retain(|contact| query.is_empty() || has_words(contact, &query));
            book.sort_by_cached_key(|contact| fold(shown_name(contact)));
            book
        })
        .await
    }

    pub async fn save_contact(&self, user: &UserName, contact: Contact) -> Result<()> {
        let contact = tidied(contact);
        if let Some(email) = contact.emails.iter().find(|email| !is_address(&email.value)) {
            return Err(Error::bad_request(format!("“{}” is not a mail address", email.value)));
        }
        if shown_name(&contact).is_empty() {
            return Err(Error::bad_request("a contact needs a name, a mail address or a phone number"));
        }
        self.save_contacts(user, vec![contact]).await
    }

    async fn save_contacts(&self, user: &UserName, save: Vec<Contact>) -> Result<()> {
        self.shared.cluster.ask(&EditContacts { save, ..EditContacts::new(user.clone()) }).await
    }

    pub async fn delete_contact(&self, user: &UserName, id: Uuid) -> Result<()> {
        self.shared.cluster.ask(&EditContacts { delete: vec![id], ..EditContacts::new(user.clone()) }).await
    }

    /// A file that cannot be read changes nothing. An import that fails midway can be repeated.
    /// `encoding` is for a file that is not Unicode; without it, one is guessed.
    pub async fn import_contacts(&self, user: &UserName, file: Spooled, encoding: &str) -> Result<Imported> {
        // The bytes, their text, and the contacts.
        let _share = self.budget().take(3 * file.size()).await?;
        let bytes = file.body().collect(MAX_FILE_BYTES).await?;
        let encoding = encoding_rs::Encoding::for_label(encoding.as_bytes());
        let reading = off_thread(move || file::read(&bytes, encoding)).await??;
        let book = self.contacts(user, "").await?;
        let (changed, imported) = off_thread(move || merging::merge(book, reading)).await?;
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for contact in changed {
            let size = stored_size(&contact);
            // That much is sure to fit a request line.
            if bytes + size > MAX_CONTACT_BYTES {
                self.save_contacts(user, std::mem::take(&mut batch)).await?;
                bytes = 0;
            }
            bytes += size;
            batch.push(contact);
        }
        if !batch.is_empty() {
            self.save_contacts(user, batch).await?;
        }
        Ok(imported)
    }

    pub async fn export_contacts(&self, user: &UserName, format: Format) -> Result<Vec<u8>> {
        let book = self.contacts(user, "").await?;
        off_thread(move || match format {
            Format::VCard => book.iter().map(vcard::write).collect::<String>().into_bytes(),
            Format::Csv => table::write(&book),
        })
        .await
    }
}

/// Empty only for a contact that cannot be saved.
pub fn shown_name(contact: &Contact) -> &str {
    let ways = contact.emails.iter().chain(&contact.phones).map(|way| &way.value);
    [&contact.name, &contact.organization]
        .into_iter()
        .chain(ways)
        .find(|text| !text.is_empty())
        .map_or("", |text| text)
}

fn has_words(contact: &Contact, query: &str) -> bool {
    let Contact { name, emails, phones, addresses, organization, title, note, .. } = contact;
    let values = emails.iter().chain(phones).chain(addresses).map(|entry| &entry.value);
    let texts = [name, organization, title, note].into_iter().chain(values).map(|text| fold(text));
    let known: Vec<_> = texts.chain(phones.iter().map(|phone| digits(&phone.value))).collect();
    query.split_whitespace().all(|word| known.iter().any(|text| text.contains(word)))
}

fn digits(phone: &str) -> String {
    phone.chars().filter(char::is_ascii_digit).collect()
}

fn is_address(text: &str) -> bool {
    let is_plain =
        |part: &str| !part.is_empty() && !part.contains(|c: char| c.is_whitespace() || "@<>,;".contains(c));
    text.split_once('@').is_some_and(|(name, domain)| is_plain(name) && is_plain(domain))
}

fn stored_size(contact: &Contact) -> usize {
    let mut json = String::new();
    write_json(contact, &mut json);
    json.len()
}

/// Without stray space, control characters and empty entries. Only an address and a note have several lines.
fn tidied(contact: Contact) -> Contact {
    fn line(text: &str) -> String {
        let words = text.split(|c: char| c.is_control() || c.is_whitespace() && c != '\u{3000}');
        words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join(" ").trim().to_owned()
    }
    fn lines(text: &str) -> String {
        let text = text.replace("\r\n", "\n").replace('\r', "\n");
        text.replace(|c: char| c.is_control() && !matches!(c, '\n' | '\t'), "").trim().to_owned()
    }
    let list = |entries: Vec<Labelled>, tidy: fn(&str) -> String| {
        let tidy = |entry: &Labelled| Labelled { label: line(&entry.label), value: tidy(&entry.value) };
        entries.iter().map(tidy).filter(|entry| !entry.value.is_empty()).collect()
    };
    Contact {
        name: line(&contact.name),
        emails: list(contact.emails, line),
        phones: list(contact.phones, line),
        addresses: list(contact.addresses, lines),
        organization: line(&contact.organization),
        title: line(&contact.title),
        birthday: line(&contact.birthday),
        note: lines(&contact.note),
        ..contact
    }
}

/// Those of `parts` that are not empty.
fn joined<'a>(parts: impl IntoIterator<Item = &'a str>, between: &str) -> String {
    parts.into_iter().map(str::trim).filter(|part| !part.is_empty()).collect::<Vec<_>>().join(between)
}
