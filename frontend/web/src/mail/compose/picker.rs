//! Choosing files of the drive to attach: a page for each folder or search, which a script shows in a dialog.

use askama::Template;
use axum::extract::{Query, State};
use axum::response::IntoResponse;
use penncloud_common::Error;
use penncloud_common::model::{Entry, Placed};
use penncloud_common::names::Path;
use penncloud_services::Slice;
use penncloud_services::mail::compose::{MAX_ATTACHED_BYTES, Uploads};
use serde::Deserialize;
use uuid::Uuid;

use super::saved_url;
use super::submit::not_attached;
use crate::file_icons::file_icon;
use crate::mail::sidebar::Sidebar;
use crate::{App, Form, Notice, Page, PageResult, Section, Shell, User, encode};

const PAGE_ENTRIES: usize = 200;
const MAX_QUERY_BYTES: usize = 1000;

#[derive(Template)]
#[template(path = "mail/compose_picker.html")]
struct PickerPage {
    shell: Shell,
    sidebar: Sidebar,
    look: Look,
    rows: Vec<Row>,
    next: Option<String>,
}

struct Row {
    path: Path,
    entry: Entry,
}

#[derive(Deserialize)]
pub struct Look {
    /// The draft's token.
    saved: Uuid,
    #[serde(default)]
    folder: Path,
    #[serde(default)]
    q: String,
    after: Option<String>,
}

#[derive(Deserialize)]
pub struct Choice {
    saved: Uuid,
    #[serde(default)]
    drive: Vec<Path>,
}

pub async fn show(State(app): State<App>, user: User, Query(mut look): Query<Look>) -> PageResult {
    look.q = look.q[..look.q.floor_char_boundary(MAX_QUERY_BYTES)].trim().to_owned();
    let (drive, after, mut rows) = (app.services.drive(user.name()), look.after.take(), Vec::new());
    let next = if look.q.is_empty() {
        let slice = Slice { limit: PAGE_ENTRIES, ..Slice::default() };
        let (page, next) = drive.list_after(&look.folder, slice, after).await?;
        for entry in page.entries {
            rows.push(Row { path: look.folder.child(&entry.name)?, entry });
        }
        next
    } else {
        let found = drive.search(&look.q, after, PAGE_ENTRIES).await?;
        for Placed { folder, entry, .. } in found.entries {
            rows.push(Row { path: folder.parse::<Path>()?.child(&entry.name)?, entry });
        }
        found.next
    };
    let sidebar = Sidebar::load(&app, &user, &Path::root()).await?;
    let shell = user.shell(Section::Mail, "Attach from your drive");
    Ok(Page(PickerPage { shell, sidebar, look, rows, next }).into_response())
}

pub async fn attach(State(app): State<App>, user: User, Form(choice): Form<Choice>) -> PageResult {
    let (writer, mut uploads) = (app.services.writer(&user.profile), Uploads::default());
    let mut draft = writer.reopen_named(choice.saved).await?;
    let refused = |name: &str, error: Error| {
        Notice::error(not_attached(name, error).message).redirect(&saved_url(choice.saved))
    };
    for path in &choice.drive {
        if let Err(error) = writer.attach_from_drive(&mut draft, &mut uploads, path).await {
            return Ok(refused(path.name(), error));
        }
    }
    Ok(match writer.save(&draft, &uploads).await {
        Ok(saved) => Notice::success("Draft saved.").redirect(&saved_url(saved.draft.token)),
        Err(error) => refused(choice.drive.first().map_or("", Path::name), error),
    })
}

impl PickerPage {
    fn folder_url(&self, folder: &Path) -> String {
        format!("/mail/compose/drive?saved={}&folder={}", self.look.saved, encode(folder.as_str()))
    }

    /// The name and the address of each folder from the top to this one.
    fn trail(&self) -> Vec<(String, String)> {
        let (mut trail, mut folder) = (Vec::new(), self.look.folder.clone());
        while !folder.is_root() {
            trail.push((folder.name().to_owned(), self.folder_url(&folder)));
            folder = folder.parent();
        }
        trail.push(("My drive".to_owned(), self.folder_url(&folder)));
        trail.reverse();
        trail
    }

    fn next_url(&self) -> Option<String> {
        let (folder, query) = (self.folder_url(&self.look.folder), encode(&self.look.q));
        Some(format!("{folder}&q={query}&after={}", encode(self.next.as_ref()?)))
    }

    fn back_url(&self) -> String {
        saved_url(self.look.saved)
    }
}

impl Row {
    fn icon(&self) -> &'static str {
        file_icon(&self.entry.name)
    }

    fn is_too_large(&self) -> bool {
        self.entry.size > MAX_ATTACHED_BYTES as u64
    }
}
