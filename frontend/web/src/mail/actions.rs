//! What the buttons of a list and of an open conversation do: mark, move, and delete forever.

use std::collections::HashSet;

use axum::extract::{Query, State};
use axum::response::{IntoResponse, Redirect};
use penncloud_common::Error;
use penncloud_common::model::{Flags, MessageId, MessageInfo, SpecialUse};
use penncloud_common::names::Path;
use serde::Deserialize;

use super::sidebar::{Place, Sidebar, special_use};
use super::undo::{Step, Undo};
use super::{mailbox_url, message_url};
use crate::{App, Form, Notice, PageError, PageResult, Section, User, local_url};

/// More than a page holds, or a conversation.
const MAX_ROWS: usize = 500;

#[derive(Deserialize)]
pub struct Selection {
    /// Whose list or conversation it is. For a search, the root.
    #[serde(default)]
    mailbox: Path,
    #[serde(default)]
    ids: Vec<Row>,
    /// Instead of `ids`: the whole of `mailbox`, but for mail that has come since this version.
    all: Option<u64>,
    /// The list to return to, if not the first page of `mailbox`.
    #[serde(default)]
    back: String,
    /// The button gives either a mailbox to move to, or an action.
    to: Option<Path>,
    action: Option<Action>,
    /// Whether the conversation is open, so that starring it stays there.
    #[serde(default)]
    is_open: bool,
}

/// The messages that one row stands for, oldest first.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Row(Vec<MessageId>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Action {
    Read,
    Unread,
    Star,
    Unstar,
    Purge,
}

/// A button in a row acts on that row, whatever is ticked.
#[derive(Deserialize)]
pub struct Only {
    only: Option<Row>,
}

struct Chosen {
    id: MessageId,
    mailbox: Path,
    flags: Flags,
}

pub async fn act(
    State(app): State<App>,
    user: User,
    Query(Only { only }): Query<Only>,
    Form(mut selection): Form<Selection>,
) -> PageResult {
    let is_one_row = only.is_some();
    if let Some(row) = only {
        (selection.ids, selection.all) = (vec![row], None);
    }
    let back = selection.list_url();
    if selection.ids.is_empty() && selection.all.is_none() {
        return Ok(Notice::warning("Select some messages first.").redirect(&back));
    }
    if selection.ids.len() > MAX_ROWS {
        return Err(PageError::bad_request(format!("Select at most {MAX_ROWS} rows at once.")));
    }
    let (text, undo) = match (&selection.to, selection.action) {
        (Some(to), None) => move_to(&app, &user, selection.chosen(&app, &user).await?, to).await?,
        (None, Some(Action::Purge)) => return purge(&app, &user, &selection).await,
        (None, Some(action)) => {
            let marked = mark(&app, &user, selection.chosen(&app, &user).await?, action).await?;
            // The row or the page itself shows what has happened.
            if is_one_row || selection.is_open || marked.1.is_empty() {
                let open =
                    selection.newest().last().filter(|_| selection.is_open && action != Action::Unread);
                return Ok(Redirect::to(&open.map_or(back, message_url)).into_response());
            }
            marked
        }
        _ => return Err(PageError::malformed()),
    };
    undo.offer(&app, &user, text, back).await
}

impl TryFrom<String> for Row {
    type Error = std::num::ParseIntError;

    fn try_from(ids: String) -> Result<Self, Self::Error> {
        ids.split(',').map(|id| id.parse().map(MessageId)).collect::<Result<_, _>>().map(Self)
    }
}

impl Action {
    /// The flags that it adds, and those that it removes.
    pub fn flags(self) -> (Flags, Flags) {
        let none = Flags::default();
        match self {
            Self::Read => (Flags::SEEN, none),
            Self::Unread => (none, Flags::SEEN),
            Self::Star => (Flags::FLAGGED, none),
            Self::Unstar => (none, Flags::FLAGGED),
            Self::Purge => (none, none),
        }
    }
}

impl Selection {
    fn list_url(&self) -> String {
        match local_url(&self.back) {
            Some(url) => url.to_owned(),
            None if self.mailbox.is_root() => Section::Mail.url().to_owned(),
            None => mailbox_url(&self.mailbox),
        }
    }

    /// Of each row.
    fn newest(&self) -> impl Iterator<Item = MessageId> {
        self.ids.iter().filter_map(|Row(ids)| ids.last().copied())
    }

    fn is_throwing_away(&self) -> bool {
        self.to.as_ref().and_then(special_use).is_some_and(SpecialUse::is_set_apart)
    }

    fn every_id(&self) -> Vec<MessageId> {
        self.ids.iter().flat_map(|Row(ids)| ids).copied().collect()
    }

    /// The messages to act on, each once and as it is now.
    async fn chosen(&self, app: &App, user: &User) -> PageResult<Vec<Chosen>> {
        let (mail, user) = (app.services.mail(), user.name());
        if let Some(version) = self.all {
            let known = mail.contents(user, &self.mailbox, version).await?.into_iter();
            return Ok(known
                .map(|(id, flags)| Chosen { id, mailbox: self.mailbox.clone(), flags })
                .collect());
        }
        let mut messages = Vec::new();
        match self.action {
            // One star is enough for a conversation, and Starred then lists it once.
            Some(Action::Star) => {
                messages = mail.describe(user, &self.newest().collect::<Vec<_>>()).await?;
                if self.is_open {
                    messages = messages.split_off(messages.len().saturating_sub(1));
                }
            }
            // A conversation's star may be on a message in another mailbox.
            Some(Action::Unstar) if !self.mailbox.is_root() => {
                let newest: Vec<_> = self.newest().collect();
                for id in newest.into_iter().rev().take(if self.is_open { 1 } else { MAX_ROWS }) {
                    match mail.thread(user, id).await {
                        Err(error) if error.is_missing() => {}
                        thread => messages.extend(thread?),
                    }
                }
            }
            // Filing a search's row leaves the message's other copies in their folders.
            None if self.mailbox.is_root() && !self.is_throwing_away() => {
                messages = mail.describe(user, &self.newest().collect::<Vec<_>>()).await?;
            }
            _ => messages = mail.describe(user, &self.every_id()).await?,
        }
        let mut seen = HashSet::new();
        messages.retain(|message| seen.insert(message.id));
        let chosen = |MessageInfo { id, path, flags, .. }| Chosen { id, mailbox: path.parent(), flags };
        Ok(messages.into_iter().map(chosen).collect())
    }
}

async fn mark(app: &App, user: &User, chosen: Vec<Chosen>, action: Action) -> PageResult<(String, Undo)> {
    let (add, remove) = action.flags();
    let changing = chosen.iter().filter(|message| (message.flags | add).without(remove) != message.flags);
    let ids: Vec<_> = changing.map(|message| message.id).collect();
    app.services.mail().flag(user.name(), &ids, add, remove).await?;
    let (done, opposite) = match action {
        Action::Read => ("marked as read", Action::Unread),
        Action::Unread => ("marked as unread", Action::Read),
        Action::Star => ("starred", Action::Unstar),
        Action::Unstar | Action::Purge => ("unstarred", Action::Star),
    };
    Ok((said(user, ids.len(), done), ids.into_iter().map(|id| (Step::Mark(opposite), id)).collect()))
}

async fn move_to(app: &App, user: &User, chosen: Vec<Chosen>, to: &Path) -> PageResult<(String, Undo)> {
    let sidebar = Sidebar::load(app, user, &Path::root()).await?;
    let target = sidebar.find(to).map_err(|_| Error::ParentMissing)?;
    if !target.takes_mail {
        return Err(PageError::bad_request("Drafts holds only what you are writing."));
    }
    let mut steps = Vec::new();
    for run in chosen.chunk_by(|one, next| one.mailbox == next.mailbox) {
        if let Some(source) = sidebar.find(&run[0].mailbox).ok().filter(|source| source.id != target.id) {
            steps.extend(run.iter().map(|message| (Step::MoveTo(source.id), message.id)));
        }
    }
    let ids: Vec<_> = steps.iter().map(|(_, id)| *id).collect();
    Ok(match app.services.mail().move_to(user.name(), &ids, to).await? {
        0 => (format!("That is in {to} already, or has been deleted."), Undo::default()),
        count => (said(user, count, &format!("moved to {to}")), steps.into_iter().collect()),
    })
}

async fn purge(app: &App, user: &User, selection: &Selection) -> PageResult {
    let sidebar = Sidebar::load(app, user, &selection.mailbox).await?;
    let folder = purgeable(&sidebar, &selection.mailbox)?;
    if selection.all.is_some() {
        return Ok(Redirect::to(&folder.folder_url("empty")).into_response());
    }
    let count = app.services.mail().expunge(user.name(), &selection.every_id(), &folder.path).await?;
    Ok(Notice::success(said(user, count, "deleted forever")).redirect(&selection.list_url()))
}

pub fn purgeable<'a>(sidebar: &'a Sidebar, mailbox: &Path) -> PageResult<&'a Place> {
    let folder = sidebar.find(mailbox).ok().filter(|folder| folder.is_set_apart());
    folder.ok_or_else(|| {
        PageError::bad_request("Only a message in the trash or in Junk can be deleted forever.")
    })
}

/// As in "2 messages starred."
pub fn said(user: &User, count: usize, done: &str) -> String {
    format!("{} {done}.", user.shell(Section::Mail, "").count(count as u64, "message"))
}
