//! A page of mail as `mail/rows.html` shows it: a mailbox's conversations, or the messages of a search.

use penncloud_common::model::{
    Conversation, Correspondent, Flags, MessageId, MessageInfo, SpecialUse, Summary,
};
use penncloud_common::names::Path;
use penncloud_common::time::Time;
use serde::Deserialize;

use super::sidebar::special_use;
use super::{message_url, shown_name, shown_subject};

pub const PAGE_ROWS: usize = 50;
/// What may come before a first name.
const NOT_NAMES: [&str; 7] = ["", "The", "Dr", "Prof", "Mr", "Mrs", "Ms"];

pub struct List {
    pub rows: Vec<Row>,
    /// Of the first page.
    pub url: String,
    pub paging: Paging,
    pub has_more: bool,
    /// How many rows all the pages have, where that is known.
    pub total: Option<u64>,
}

#[derive(Clone, Copy, Default, Deserialize)]
pub struct Paging {
    #[serde(default)]
    pub page: u32,
}

pub struct Row {
    /// The messages that it stands for, joined by commas: a conversation's, oldest first, or a message after its copies.
    pub ids: String,
    pub url: String,
    /// The senders, or the recipients of what the reader has written.
    pub who: String,
    pub count: usize,
    /// Set in a list that has mail of any mailbox.
    pub mailbox: Option<Path>,
    pub subject: String,
    pub preview: String,
    pub received: Time,
    pub is_unread: bool,
    pub is_starred: bool,
    pub is_answered: bool,
    pub has_attachments: bool,
    pub has_draft: bool,
}

impl Paging {
    /// From 1.
    pub fn number(self) -> u64 {
        self.page.max(1).into()
    }

    /// How many rows are on earlier pages.
    pub fn skipped(self) -> u64 {
        (self.number() - 1) * PAGE_ROWS as u64
    }
}

impl List {
    pub fn page_url(&self, page: u64) -> String {
        let separator = if self.url.contains('?') { '&' } else { '?' };
        if page > 1 { format!("{}{separator}page={page}", self.url) } else { self.url.clone() }
    }

    pub fn here(&self) -> String {
        self.page_url(self.paging.number())
    }

    pub fn newer(&self) -> Option<String> {
        (self.paging.number() > 1).then(|| self.page_url(self.paging.number() - 1))
    }

    pub fn older(&self) -> Option<String> {
        self.has_more.then(|| self.page_url(self.paging.number() + 1))
    }

    pub fn shown_so_far(&self) -> u64 {
        self.paging.skipped() + self.rows.len() as u64
    }

    /// Where to go instead, if the list has shrunk since this page's address was made.
    pub fn fallback(&self) -> Option<String> {
        let last = self.total.map_or(1, |total| total.div_ceil(PAGE_ROWS as u64));
        let before = self.paging.number() - 1;
        (self.rows.is_empty() && before > 0).then(|| self.page_url(last.min(before)))
    }
}

impl Row {
    pub fn of_conversation(conversation: Conversation, own_address: &str) -> Self {
        let Conversation { latest, ids, is_unread, count, senders, is_starred, has_attachments, has_draft } =
            conversation;
        let ids = ids.iter().map(ToString::to_string).collect::<Vec<_>>().join(",");
        let row = Self::new(latest, &senders, own_address);
        Self { ids, count, mailbox: None, is_unread, is_starred, has_attachments, has_draft, ..row }
    }

    pub fn of_message(message: MessageInfo, copies: &[MessageId], own_address: &str) -> Self {
        let sender = message.summary.as_ref().map(|summary| summary.from.clone());
        let row = Self::new(message, sender.as_slice(), own_address);
        Self { ids: copies.iter().fold(row.ids, |ids, copy| format!("{copy},{ids}")), ..row }
    }

    fn new(message: MessageInfo, senders: &[Correspondent], own_address: &str) -> Self {
        let MessageInfo { id, path, received, flags, summary, .. } = message;
        let Summary { subject, to, preview, has_attachments, .. } = summary.unwrap_or_else(|| Summary {
            preview: "This message cannot be read just now.".into(),
            ..Summary::default()
        });
        let (mailbox, has_draft) = (path.parent(), flags.contains(Flags::DRAFT));
        let special_use = special_use(&mailbox);
        let is_outgoing = match special_use {
            Some(SpecialUse::Sent | SpecialUse::Drafts) => true,
            Some(SpecialUse::Inbox) => false,
            _ => senders.iter().all(|sender| sender.address.eq_ignore_ascii_case(own_address)),
        };
        let who = if is_outgoing && !to.is_empty() {
            format!("To: {}", names(&to, own_address))
        } else {
            names(senders, own_address)
        };
        let is_editable = has_draft && special_use == Some(SpecialUse::Drafts);
        Self {
            ids: id.to_string(),
            url: if is_editable { format!("/mail/compose?draft={id}") } else { message_url(id) },
            who,
            count: 1,
            mailbox: Some(mailbox),
            subject: shown_subject(&subject).to_owned(),
            preview,
            received,
            is_unread: !flags.contains(Flags::SEEN),
            is_starred: flags.contains(Flags::FLAGGED),
            is_answered: flags.contains(Flags::ANSWERED),
            has_attachments,
            has_draft,
        }
    }
}

/// One person in full, and several by their first names.
fn names(people: &[Correspondent], own_address: &str) -> String {
    let name = |person: &Correspondent| match shown_name(person) {
        _ if person.address.eq_ignore_ascii_case(own_address) => "me".to_owned(),
        name if people.len() > 1 => first_name(name).to_owned(),
        name => name.to_owned(),
    };
    if people.is_empty() {
        return name(&Correspondent::default());
    }
    people.iter().map(name).collect::<Vec<_>>().join(", ")
}

/// Also of "Lee, Ann" and of an address.
fn first_name(name: &str) -> &str {
    let given = name.split_once(", ").map_or(name, |(_, given)| given);
    given.split([' ', '@']).find(|word| !NOT_NAMES.contains(&word.trim_end_matches('.'))).unwrap_or(name)
}
