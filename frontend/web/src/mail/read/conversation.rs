//! The conversation of a message. Only the messages that are open are loaded; the others are one line each,
//! from their summaries. The address says which are open, so that the page needs no script.

use askama::Template;
use axum::extract::{self, Query, State};
use axum::response::{IntoResponse, Redirect};
use penncloud_common::model::{Flags, MessageId, MessageInfo, SpecialUse, Summary};
use penncloud_common::names::Path;
use penncloud_common::units::MIB;
use penncloud_services::mail::{Fate, Passage, Purpose};
use serde::Deserialize;

use super::super::sidebar::{Sidebar, special_use};
use super::super::{mailbox_url, message_url, shown_name, shown_subject};
use super::letter::Letter;
use super::{id_list, text};
use crate::file_icons::file_icon;
use crate::{App, Download, Form, Page, PageError, PageResult, Section, Shell, User, local_url};

const MAX_OPEN: usize = 20;
/// The first that is wanted opens whatever its size.
const MAX_OPEN_BYTES: u64 = 64 * MIB as u64;
/// A run of more folded messages than this shows only its ends.
const MAX_RUN: usize = 4;

#[derive(Deserialize)]
pub struct Wishes {
    /// The ids to open, most wanted first.
    open: Option<String>,
    /// The message whose remote pictures load.
    pictures: Option<MessageId>,
    /// Whether every folded message has its line.
    #[serde(default)]
    all: bool,
}

#[derive(Template)]
#[template(path = "mail/message.html")]
struct ConversationPage {
    shell: Shell,
    sidebar: Sidebar,
    mailbox: Path,
    special_use: Option<SpecialUse>,
    id: MessageId,
    entries: Vec<Entry>,
    wishes: Wishes,
}

struct Entry {
    info: MessageInfo,
    summary: Summary,
    /// The message and those attached to it. Empty if it is folded.
    letters: Vec<Letter>,
    /// It was to be open, and no copy could be read.
    is_unreadable: bool,
    /// How many before it have no line.
    skipped: usize,
}

pub async fn page(
    State(app): State<App>,
    mut user: User,
    extract::Path(id): extract::Path<MessageId>,
    Query(wishes): Query<Wishes>,
) -> PageResult {
    let mail = app.services.mail();
    let thread = mail.thread(user.name(), id).await?;
    let mailbox =
        thread.iter().find(|message| message.id == id).ok_or_else(PageError::not_found)?.path.parent();
    let open = to_open(&thread, id, wishes.open.as_deref());
    let mut entries = Vec::new();
    for mut info in thread {
        let sheets = if open.contains(&info.id) {
            mail.sheets(user.name(), info.id, user.zone()).await
        } else {
            Ok(Vec::new())
        };
        let (sheets, is_unreadable) = match sheets {
            Err(error) if error.is_temporary() => {
                tracing::warn!("message {} cannot be read: {error}", info.id);
                (Vec::new(), true)
            }
            sheets => (sheets?, false),
        };
        let letters = sheets.into_iter().map(|sheet| Letter { id: info.id, sheet }).collect();
        let summary = info.summary.take().unwrap_or_default();
        entries.push(Entry { summary, info, letters, is_unreadable, skipped: 0 });
    }
    mark_read(&app, &mut user, &entries, wishes.open.is_some()).await;
    if !wishes.all {
        skip_long_runs(&mut entries);
    }
    let whole_subject = entries[0].letters.first().map(|letter| &letter.sheet.headers.subject);
    let subject = shown_subject(whole_subject.unwrap_or(&entries[0].summary.subject));
    let (shell, sidebar) = (user.shell(Section::Mail, subject), Sidebar::load(&app, &user, &mailbox).await?);
    let special_use = special_use(&mailbox);
    Ok(Page(ConversationPage { shell, sidebar, mailbox, special_use, id, entries, wishes }).into_response())
}

fn is_draft(message: &MessageInfo) -> bool {
    message.flags.contains(Flags::DRAFT) && special_use(&message.path.parent()) == Some(SpecialUse::Drafts)
}

fn is_unread(message: &MessageInfo) -> bool {
    !message.flags.contains(Flags::SEEN)
}

/// Unless the address lists them: the one asked for, the last, and the unread ones, as far as the limits go.
fn to_open(thread: &[MessageInfo], asked: MessageId, listed: Option<&str>) -> Vec<MessageId> {
    let readable = || thread.iter().filter(|message| !is_draft(message));
    let wanted: Vec<_> = match listed {
        Some(ids) => ids.split(',').take(MAX_OPEN).filter_map(|id| id.parse().ok().map(MessageId)).collect(),
        None => {
            let others =
                readable().next_back().into_iter().chain(readable().filter(|message| is_unread(message)));
            [asked].into_iter().chain(others.map(|message| message.id)).collect()
        }
    };
    let (mut open, mut bytes) = (Vec::new(), 0);
    for message in wanted.into_iter().filter_map(|id| readable().find(|message| message.id == id)) {
        let fits = open.len() < MAX_OPEN && bytes + message.size <= MAX_OPEN_BYTES;
        if open.is_empty() || fits && !open.contains(&message.id) {
            open.push(message.id);
            bytes += message.size;
        }
    }
    open
}

/// An address that lists the open ones marks only those, since it has not tried whether the others can be read.
async fn mark_read(app: &App, user: &mut User, entries: &[Entry], is_listed: bool) {
    let readable = || entries.iter().filter(|entry| entry.is_open() || !is_listed && !entry.is_unreadable);
    let unread = || readable().map(|entry| &entry.info).filter(|message| is_unread(message));
    let ids: Vec<_> = unread().map(|message| message.id).collect();
    // A cluster that can only read must still show the conversation.
    if app.services.mail().flag(user.name(), &ids, Flags::SEEN, Flags::default()).await.is_ok() {
        let in_inbox =
            unread().filter(|message| special_use(&message.path.parent()) == Some(SpecialUse::Inbox));
        user.profile.unread = user.profile.unread.saturating_sub(in_inbox.count() as u64);
    }
}

/// The entries stay, since the toolbar acts on them, and the one after the gap counts them.
fn skip_long_runs(entries: &mut [Entry]) {
    let stands_out = |entry: &Entry| {
        entry.is_open() || entry.is_unreadable || entry.is_new() || entry.is_draft() || entry.is_starred()
    };
    for run in entries.split_mut(stands_out).filter(|run| run.len() > MAX_RUN) {
        run[run.len() - 1].skipped = run.len() - 2;
    }
}

impl ConversationPage {
    fn list_url(&self) -> String {
        mailbox_url(&self.mailbox)
    }

    fn ids_here(&self) -> Vec<MessageId> {
        self.entries
            .iter()
            .filter(|entry| entry.mailbox() == self.mailbox)
            .map(|entry| entry.info.id)
            .collect()
    }

    /// Those that have a line.
    fn shown(&self) -> Vec<&Entry> {
        let mut shown = Vec::new();
        for entry in &self.entries {
            shown.truncate(shown.len() - entry.skipped);
            shown.push(entry);
        }
        shown
    }

    /// The message that the buttons at the end answer.
    fn last(&self) -> Option<&Entry> {
        self.entries.iter().rfind(|entry| !entry.is_draft())
    }

    fn url_with(&self, first: impl Iterator<Item = MessageId>, all: bool) -> String {
        let open = self.entries.iter().filter(|entry| entry.is_open()).map(|entry| entry.info.id);
        format!("{}?all={all}&open={}", message_url(self.id), id_list(first.chain(open).take(MAX_OPEN)))
    }

    /// The page as it is now, although what was unread no longer is.
    fn url(&self) -> String {
        self.url_with(None.into_iter(), self.wishes.all)
    }

    fn all_lines_url(&self) -> String {
        self.url_with(None.into_iter(), true)
    }

    fn open_url(&self, entry: &Entry) -> String {
        format!("{}#m{}", self.url_with([entry.info.id].into_iter(), self.wishes.all), entry.info.id)
    }

    fn expand_url(&self) -> Option<String> {
        let folded = self.entries.iter().rev().filter(|entry| !entry.is_open() && !entry.is_draft());
        folded.clone().next().map(|_| self.url_with(folded.map(|entry| entry.info.id), true))
    }

    fn shows_pictures(&self, entry: &Entry) -> bool {
        self.wishes.pictures == Some(entry.info.id)
    }
}

impl Entry {
    fn is_open(&self) -> bool {
        !self.letters.is_empty()
    }

    /// Whether it was unread until this page.
    fn is_new(&self) -> bool {
        is_unread(&self.info)
    }

    fn is_draft(&self) -> bool {
        is_draft(&self.info)
    }

    fn is_starred(&self) -> bool {
        self.info.flags.contains(Flags::FLAGGED)
    }

    fn is_in_trash(&self) -> bool {
        special_use(&self.mailbox()) == Some(SpecialUse::Trash)
    }

    fn mailbox(&self) -> Path {
        self.info.path.parent()
    }

    fn sender(&self) -> &str {
        shown_name(&self.summary.from)
    }

    fn has_several_recipients(&self) -> bool {
        self.summary.to.len() > 1
    }
}

#[derive(Deserialize)]
pub struct Starring {
    is_starred: bool,
    back: String,
}

/// One message's star. The list's is that of a whole conversation.
pub async fn star(
    State(app): State<App>,
    user: User,
    extract::Path(id): extract::Path<MessageId>,
    Form(Starring { is_starred, back }): Form<Starring>,
) -> PageResult {
    let (star, none) = (Flags::FLAGGED, Flags::default());
    let (add, remove) = if is_starred { (star, none) } else { (none, star) };
    let back = local_url(&back).ok_or_else(PageError::malformed)?;
    app.services.mail().flag(user.name(), &[id], add, remove).await?;
    Ok(Redirect::to(&format!("{back}#m{id}")).into_response())
}
