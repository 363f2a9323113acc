//! Every server's background jobs.

use askama::Template;
use axum::Extension;
use axum::response::IntoResponse;
use penncloud_web::{Admin, Page, PageResult, Section, Shell};

use super::view;
use crate::console::Console;
use crate::reports::Report;
use crate::words;

#[derive(Template)]
#[template(path = "admin/jobs.html")]
struct JobsPage {
    shell: Shell,
    reports: Vec<Report>,
}

pub async fn list(Extension(console): Extension<Console>, Admin(admin): Admin) -> PageResult {
    let (shell, reports) = (admin.shell(Section::Console, "Jobs"), console.reports().await?);
    Ok(Page(JobsPage { shell, reports }).into_response())
}
