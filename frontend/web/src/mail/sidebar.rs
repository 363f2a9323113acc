//! The mailboxes beside every mail page.

use penncloud_common::model::{Mailbox, SpecialUse};
use penncloud_common::names::Path;

use super::mailbox_url;
use crate::{App, PageError, PageResult, User, encode};

pub const STARRED_URL: &str = "/mail/starred";
/// How many steps `mail.css` indents by.
const MAX_DEPTH: usize = 5;

#[derive(Default)]
pub struct Sidebar {
    /// The standard mailboxes, then the user's own. Each comes before those beneath it.
    pub places: Vec<Place>,
    /// Messages in the outbox that have had an attempt and are still there.
    pub waiting: usize,
    /// The address of the entry to highlight.
    pub current: String,
    /// The latest change to the user's mail. Whatever is read after the sidebar is at least as new.
    pub version: u64,
}

pub struct Place {
    pub id: u64,
    pub path: Path,
    pub special_use: Option<SpecialUse>,
    pub url: String,
    pub icon: &'static str,
    pub messages: u64,
    pub unread: u64,
    /// Whether the "Move to" menu offers it.
    pub takes_mail: bool,
}

impl Sidebar {
    pub async fn load(app: &App, user: &User, current: &Path) -> PageResult<Self> {
        let mail = app.services.mail();
        let (latest, outbox) = tokio::try_join!(mail.latest(user.name()), mail.outbox(user.name()))?;
        let waiting = outbox.iter().filter(|outgoing| outgoing.attempts > 0).count();
        let place = |Mailbox { id, path, special_use, messages, unread, .. }| Place {
            url: mailbox_url(&path),
            icon: icon(special_use),
            takes_mail: path != *current && special_use != Some(SpecialUse::Drafts),
            id,
            path,
            special_use,
            messages,
            unread,
        };
        let places = latest.mailboxes.into_iter().map(place).collect();
        Ok(Self { places, waiting, current: mailbox_url(current), version: latest.head })
    }

    /// For a page that is not a mailbox's, but has an entry of its own.
    pub fn at(self, url: &str) -> Self {
        Self { current: url.to_owned(), ..self }
    }

    pub fn is_at(&self, url: impl AsRef<str>) -> bool {
        self.current == url.as_ref()
    }

    pub fn find(&self, path: &Path) -> PageResult<&Place> {
        let is_it = |place: &&Place| place.path.strip_prefix(path).is_some_and(|rest| rest.is_root());
        self.places.iter().find(is_it).ok_or_else(PageError::not_found)
    }

    pub fn unread_in_inbox(&self) -> u64 {
        self.find(&SpecialUse::Inbox.path()).map_or(0, |inbox| inbox.unread)
    }

    /// The standard mailboxes, with whatever the user has made in them.
    pub fn standard(&self) -> &[Place] {
        &self.places[..self.places.len() - self.own().len()]
    }

    pub fn own(&self) -> &[Place] {
        let is_own = |place: &Place| place.depth() == 0 && place.special_use.is_none();
        &self.places[self.places.iter().position(is_own).unwrap_or(self.places.len())..]
    }
}

impl Place {
    pub fn depth(&self) -> usize {
        self.path.names().skip(1).take(MAX_DEPTH).count()
    }

    /// The number beside its name, and what that counts.
    pub fn badge(&self) -> Option<(u64, &'static str)> {
        let is_drafts = self.special_use == Some(SpecialUse::Drafts);
        Some(if is_drafts { (self.messages, "saved") } else { (self.unread, "unread") })
            .filter(|(count, _)| *count > 0)
    }

    /// Whether its messages may be deleted forever.
    pub fn is_set_apart(&self) -> bool {
        self.special_use.is_some_and(SpecialUse::is_set_apart)
    }

    /// Where `verb` of `folders.rs` is done to it.
    pub fn folder_url(&self, verb: &str) -> String {
        format!("/mail/folders/{verb}?path={}", encode(self.path.as_str()))
    }
}

pub fn special_use(mailbox: &Path) -> Option<SpecialUse> {
    mailbox.as_str().parse().ok()
}

pub fn icon(special_use: Option<SpecialUse>) -> &'static str {
    match special_use {
        Some(SpecialUse::Inbox) => "inbox",
        Some(SpecialUse::Drafts) => "draft",
        Some(SpecialUse::Sent) => "sent",
        Some(SpecialUse::Archive) => "archive",
        Some(SpecialUse::Junk) => "junk",
        Some(SpecialUse::Trash) => "trash",
        None => "folder",
    }
}
