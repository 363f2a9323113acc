//! "Shared with me" and "Shared by me".

use askama::Template;
use axum::extract::{Query, State};
use axum::response::IntoResponse;
use penncloud_common::model::{Grant, Grantee, Shared};
use penncloud_common::units::count;
use serde::Deserialize;

use super::base::Base;
use super::item::Item;
use super::list::{List, PAGE_ENTRIES, Pager, Row, last_offset};
use super::place::{Place, SHARED_WITH_ME_URL};
use super::sharing::{has_expired, holder_name, right_label};
use super::sidebar::Sidebar;
use crate::{App, Page, PageResult, Section, Shell, User};

const SHARED_BY_ME_URL: &str = "/drive/shared";

#[derive(Template)]
#[template(path = "drive/shared.html")]
struct SharedPage {
    shell: Shell,
    sidebar: Sidebar,
    is_received: bool,
    list: List,
}

#[derive(Deserialize)]
pub struct Position {
    #[serde(default)]
    offset: u64,
}

pub async fn with_me(State(app): State<App>, user: User, Query(at): Query<Position>) -> PageResult {
    let row = |shared: Shared| {
        let detail = format!("{} · {}", shared.owner, right_label(&shared.right));
        Row { item: Item::received(&app, &user, shared), detail, detail_url: None }
    };
    let rows = app.services.shared_with(user.name()).await?.into_iter().map(row).collect();
    let list = List { detail_label: Some("Shared by"), ..page_of(rows, SHARED_WITH_ME_URL, at.offset) };
    let sidebar = Sidebar::load(&app, &user, SHARED_WITH_ME_URL).await?;
    let shell = user.shell(Section::Drive, "Shared with me");
    Ok(Page(SharedPage { shell, sidebar, is_received: true, list }).into_response())
}

pub async fn by_me(State(app): State<App>, user: User, Query(at): Query<Position>) -> PageResult {
    let root = Place::root_of(Base::own(&app, &user));
    let mut grants = root.drive().grants(None).await?;
    grants.sort_by_cached_key(|grant| (grant.entry.name.to_lowercase(), grant.entry.id));
    let row = |grants: &[Grant]| -> PageResult<Row> {
        let item = Item { place: root.at(grants[0].path.parse()?), entry: grants[0].entry.clone() };
        Ok(Row { detail: summary(grants), detail_url: Some(item.place.url("share")), item })
    };
    let rows =
        grants.chunk_by(|one, other| one.entry.id == other.entry.id).map(row).collect::<PageResult<_>>()?;
    let list = List { detail_label: Some("Shared with"), ..page_of(rows, SHARED_BY_ME_URL, at.offset) };
    let sidebar = Sidebar::load(&app, &user, SHARED_BY_ME_URL).await?;
    let shell = user.shell(Section::Drive, "Shared by me");
    Ok(Page(SharedPage { shell, sidebar, is_received: false, list }).into_response())
}

/// Folders first, and otherwise in the order given.
fn page_of(mut rows: Vec<Row>, url: &str, offset: u64) -> List {
    rows.sort_by_key(|row| !row.item.entry.is_folder);
    let total = rows.len() as u64;
    let offset = offset.min(last_offset(total));
    let rows: Vec<_> = rows.into_iter().skip(offset as usize).take(PAGE_ENTRIES).collect();
    let pager = Pager::by_offset(url, offset, rows.len(), total);
    List::new(None, rows, pager)
}

/// As in `bob, Family (group), 2 links`.
fn summary(grants: &[Grant]) -> String {
    let (links, people): (Vec<_>, Vec<_>) = grants.iter().partition(|grant| grant.to == Grantee::Link);
    let expired = links.iter().filter(|link| has_expired(link)).count();
    let counts = [(links.len() - expired, "link"), (expired, "expired link")].into_iter();
    let counts = counts.filter(|(links, _)| *links > 0).map(|(links, noun)| count(links, noun));
    people.iter().map(|grant| holder_name(&grant.to)).chain(counts).collect::<Vec<_>>().join(", ")
}
