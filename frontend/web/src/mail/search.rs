//! The page behind the search box, with mail and files; and Starred, which is a search too.

use askama::Template;
use axum::extract::{self, State};
use axum::response::{IntoResponse, Redirect, Response};
use penncloud_common::model::{MessageInfo, SpecialUse};
use penncloud_common::names::Path;
use penncloud_services::search::Query;
use serde::Deserialize;

use super::rows::{List, PAGE_ROWS, Paging, Row};
use super::sidebar::{STARRED_URL, Sidebar};
use crate::drive::{FileList, find_files};
use crate::{App, Page, PageError, PageResult, Section, Shell, User, encode};

const FILES_SHOWN: usize = 6;

#[derive(Template)]
#[template(path = "mail/search.html")]
struct SearchPage {
    shell: Shell,
    sidebar: Sidebar,
    /// The root, since the rows may be of any mailbox.
    mailbox: Path,
    special_use: Option<SpecialUse>,
    typed: String,
    /// What is wrong with the query.
    error: Option<PageError>,
    list: List,
    unindexed: u64,
    files: Option<FileList>,
}

#[derive(Deserialize)]
pub struct Typed {
    #[serde(default)]
    q: String,
}

pub async fn page(
    State(app): State<App>,
    user: User,
    extract::Query(Typed { q }): extract::Query<Typed>,
    extract::Query(paging): extract::Query<Paging>,
) -> PageResult {
    let typed = q.trim();
    let title = if typed.is_empty() { "Search".into() } else { format!("Results for “{typed}”") };
    let mut page =
        SearchPage::new(&app, &user, title, format!("/search?q={}", encode(typed)), paging).await?;
    page.typed = typed.to_owned();
    if typed.is_empty() {
        return Ok(page.respond());
    }
    let query = Query::parse(typed, &user.zone());
    // What mail cannot be asked for, such as a symbol, may still be in a file's name.
    if paging.number() == 1 && query.as_ref().map_or(true, Query::is_plain) {
        page.files = match find_files(&app, &user, &page.name_words(), None, FILES_SHOWN).await {
            Err(error) if error.status.is_client_error() => None,
            found => Some(found?).filter(|files| !files.rows.is_empty()),
        };
    }
    let found = match query {
        Ok(query) => page.find(&app, &user, query).await,
        Err(error) => Err(error.into()),
    };
    match found {
        Err(error) if error.status.is_client_error() => page.error = Some(error),
        found => found?,
    }
    Ok(page.respond())
}

pub async fn starred(
    State(app): State<App>,
    user: User,
    extract::Query(paging): extract::Query<Paging>,
) -> PageResult {
    let mut page = SearchPage::new(&app, &user, "Starred".into(), STARRED_URL.into(), paging).await?;
    page.find(&app, &user, Query::parse("is:starred", &user.zone())?).await?;
    Ok(page.respond())
}

impl SearchPage {
    async fn new(app: &App, user: &User, title: String, url: String, paging: Paging) -> PageResult<Self> {
        Ok(Self {
            shell: user.shell(Section::Mail, title),
            sidebar: Sidebar::load(app, user, &Path::root()).await?.at(&url),
            mailbox: Path::root(),
            special_use: None,
            typed: String::new(),
            error: None,
            list: List { rows: Vec::new(), url, paging, has_more: false, total: None },
            unindexed: 0,
            files: None,
        })
    }

    async fn find(&mut self, app: &App, user: &User, query: Query) -> PageResult<()> {
        let (list, query) = (&mut self.list, query.joining_copies());
        let hits = app.search.find(user.name(), &query, list.paging.skipped() as usize, PAGE_ROWS).await?;
        let row = |message: MessageInfo| {
            let copies = hits.copies.get(&message.id).map_or(&[][..], Vec::as_slice);
            Row::of_message(message, copies, &user.profile.address)
        };
        list.rows = hits.messages.into_iter().map(row).collect();
        list.has_more = hits.has_more;
        list.total = (!hits.has_more && !list.rows.is_empty()).then(|| list.shown_so_far());
        self.unindexed = hits.unindexed as u64;
        Ok(())
    }

    /// Without the marks of phrases and prefixes, which the drive would look for in names.
    fn name_words(&self) -> String {
        self.typed.replace(['"', '“', '”', '*'], "")
    }

    fn files_url(&self) -> String {
        format!("/drive/search?q={}", encode(&self.name_words()))
    }

    fn respond(self) -> Response {
        match self.list.fallback() {
            Some(url) => Redirect::to(&url).into_response(),
            None => (PageError::form_status(self.error.as_ref()), Page(self)).into_response(),
        }
    }
}
