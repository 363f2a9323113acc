//! The first page: whether the data is safe, and a picture of the cluster.

use askama::Template;
use axum::Extension;
use axum::response::IntoResponse;
use penncloud_common::model::{DataHealth, Duty, Role};
use penncloud_web::{Admin, Page, PageResult, Section, Shell};

use super::view;
use crate::console::Console;
use crate::reports::Report;
use crate::words;

#[derive(Template)]
#[template(path = "admin/overview.html")]
struct OverviewPage {
    shell: Shell,
    health: DataHealth,
    reports: Vec<Report>,
}

impl OverviewPage {
    /// The master has no role.
    fn with_role(&self, role: Option<Role>) -> impl Iterator<Item = &Report> {
        self.reports.iter().filter(move |report| report.role() == role)
    }
}

pub async fn show(Extension(console): Extension<Console>, Admin(admin): Admin) -> PageResult {
    let (health, reports) = tokio::try_join!(console.health(), console.reports())?;
    Ok(Page(OverviewPage { shell: admin.shell(Section::Console, "Cluster"), health, reports })
        .into_response())
}
