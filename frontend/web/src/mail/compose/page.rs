//! The compose page, and the one that asks for the password when the sign-in has ended.

use askama::Template;
use axum::extract::{Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use penncloud_common::model::{MessageId, SpecialUse};
use penncloud_common::names::Path;
use penncloud_services::mail::compose::{
    Draft, LINKED_FOLDER, MAX_ATTACHED_BYTES, MAX_ATTACHED_FILES, Original, Relation,
};
use serde::Deserialize;
use uuid::Uuid;

use super::form::{Chip, Fields};
use crate::mail::sidebar::Sidebar;
use crate::mail::{mailbox_url, message_url};
use crate::visit::Visit;
use crate::{App, Page, PageError, PageResult, Section, Shell, User};

#[derive(Template)]
#[template(path = "mail/compose.html")]
pub struct ComposePage {
    shell: Shell,
    sidebar: Sidebar,
    fields: Fields,
    chips: Vec<Chip>,
    /// The choices for From.
    addresses: Vec<String>,
    pub error: Option<PageError>,
    pub warnings: Vec<String>,
    /// Whether it shows something that is not in Drafts.
    pub is_unsaved: bool,
}

#[derive(Template)]
#[template(path = "mail/compose_files.html")]
pub struct FileList {
    pub shell: Shell,
    pub chips: Vec<Chip>,
}

#[derive(Template)]
#[template(path = "mail/compose_sign_in.html")]
pub struct SignInPage {
    pub shell: Shell,
    pub fields: Fields,
    pub error: Option<PageError>,
    pub has_lost_files: bool,
}

#[derive(Deserialize)]
pub struct Start {
    draft: Option<MessageId>,
    saved: Option<Uuid>,
    reply: Option<MessageId>,
    reply_all: Option<MessageId>,
    forward: Option<MessageId>,
    to: Option<String>,
}

pub async fn open(State(app): State<App>, user: User, Query(start): Query<Start>) -> PageResult {
    let writer = app.services.writer(&user.profile);
    let persona = writer.persona().await?;
    let draft = match (start.draft, start.saved) {
        (Some(id), _) => writer.reopen(id).await?,
        (_, Some(token)) if writer.is_sent(token).await? => {
            return Err(PageError::new(StatusCode::GONE, "That message has been sent. It is in Sent."));
        }
        (_, Some(token)) => writer.reopen_named(token).await?,
        (None, None) => {
            let follows = [
                (start.reply, Relation::Reply),
                (start.reply_all, Relation::ReplyAll),
                (start.forward, Relation::Forward),
            ];
            let original =
                follows.into_iter().find_map(|(id, relation)| Some(Original { id: id?, relation }));
            let draft = writer.start(&persona, original, user.zone()).await?;
            Draft { to: start.to.unwrap_or(draft.to), ..draft }
        }
    };
    let page = ComposePage::new(&user.visit, Fields::new(draft, Some(&user.profile)));
    Ok(page.furnished(&app, &user, persona.addresses).await.respond())
}

impl ComposePage {
    /// Asks nothing of the cluster.
    pub fn new(visit: &Visit, fields: Fields) -> Self {
        let title = match fields.draft.original {
            None => "New message",
            Some(Original { relation: Relation::Forward, .. }) => "Forward",
            Some(_) => "Reply",
        };
        Self {
            shell: visit.shell(Some(Section::Mail), title.into()),
            sidebar: Sidebar::default(),
            chips: Chip::all(&fields.draft),
            addresses: Vec::new(),
            error: None,
            warnings: Vec::new(),
            is_unsaved: false,
            fields,
        }
    }

    pub async fn furnished(self, app: &App, user: &User, addresses: Vec<String>) -> Self {
        Self { sidebar: Sidebar::load(app, user, &Path::root()).await.unwrap_or_default(), addresses, ..self }
    }

    pub fn respond(mut self) -> Response {
        let from = &self.fields.draft.from;
        if !from.is_empty() && !self.addresses.contains(from) {
            self.addresses.push(from.clone());
        }
        (PageError::form_status(self.error.as_ref()), Page(self)).into_response()
    }

    fn back_url(&self) -> String {
        match &self.fields.draft {
            Draft { original: Some(original), .. } => message_url(original.id),
            Draft { version: Some(_), .. } => mailbox_url(&SpecialUse::Drafts.path()),
            _ => Section::Mail.url().into(),
        }
    }

    fn is_from(&self, address: &str) -> bool {
        self.fields.draft.from == address
    }
}
