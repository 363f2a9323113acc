//! The mail that waits, and trying it again.

use askama::Template;
use axum::Extension;
use axum::extract::Query;
use axum::response::{IntoResponse, Response};
use penncloud_common::commands::QueuePage;
use penncloud_common::ids::OutgoingId;
use penncloud_common::model::QueueState;
use penncloud_web::{Admin, Form, Page, PageResult, Section, Shell};
use serde::Deserialize;

use super::back_to;
use crate::console::Console;
use crate::outbox::{prospect, retry_receipt};
use crate::words;

const MESSAGES_PER_PAGE: usize = 50;

#[derive(Template)]
#[template(path = "admin/outbox.html")]
struct OutboxPage {
    shell: Shell,
    page: QueuePage,
    is_first_page: bool,
}

#[derive(Deserialize)]
pub struct Paging {
    after: Option<OutgoingId>,
}

pub async fn list(
    Extension(console): Extension<Console>,
    Admin(admin): Admin,
    Query(Paging { after }): Query<Paging>,
) -> PageResult {
    let (shell, page) =
        (admin.shell(Section::Console, "Outbox"), console.outbox(after, MESSAGES_PER_PAGE).await?);
    Ok(Page(OutboxPage { shell, page, is_first_page: after.is_none() }).into_response())
}

#[derive(Deserialize)]
pub struct Which {
    /// Without it, all.
    id: Option<OutgoingId>,
}

pub async fn retry(
    Extension(console): Extension<Console>,
    _: Admin,
    Form(Which { id }): Form<Which>,
) -> Response {
    back_to("/admin/outbox", console.retry(id).await.map(retry_receipt))
}
