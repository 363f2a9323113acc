//! Webmail. A message is named in addresses by its id, so an address outlasts a move.

use axum::Router;
use axum::routing::{get, post};
use penncloud_common::model::{Correspondent, MessageId};
use penncloud_common::names::Path;

pub use self::apps::{AppAccess, autoconfig_routes};
pub use self::fetch::Fetch;
use crate::{App, encode_path};

mod actions;
mod apps;
mod compose;
mod contacts;
mod export;
mod fetch;
mod folders;
mod import;
mod list;
mod live;
mod outbox;
mod read;
mod rows;
mod search;
mod settings;
mod sidebar;
mod undo;

pub fn routes() -> Router<App> {
    Router::new()
        .merge(contacts::routes())
        .merge(settings::routes())
        .merge(apps::routes())
        .route("/mail", get(list::inbox))
        .route("/mail/box/{*mailbox}", get(list::mailbox))
        .merge(read::routes())
        .merge(compose::routes())
        .route("/mail/act", post(actions::act))
        .route("/mail/undo", post(undo::undo))
        .route("/mail/folders", get(folders::page))
        .route("/mail/folders/edit", get(folders::edit_form).post(folders::edit))
        .route("/mail/folders/delete", get(folders::delete_form).post(folders::delete))
        .route("/mail/folders/empty", get(folders::empty_form).post(folders::empty))
        .route("/mail/events", get(live::events))
        .route(sidebar::STARRED_URL, get(search::starred))
        .route("/search", get(search::page))
        .route("/mail/import", get(import::form).post(import::import))
        .route("/mail/export/{format}", get(export::download))
        .route("/mail/outbox", get(outbox::page))
}

fn mailbox_url(mailbox: &Path) -> String {
    format!("/mail/box/{}", encode_path(mailbox))
}

fn message_url(id: MessageId) -> String {
    format!("/mail/message/{id}")
}

fn shown_subject(subject: &str) -> &str {
    if subject.is_empty() { "(no subject)" } else { subject }
}

fn shown_name(person: &Correspondent) -> &str {
    [&person.name, &person.address].into_iter().find(|text| !text.is_empty()).map_or("(unknown)", |text| text)
}
