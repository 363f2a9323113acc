//! The records to publish.

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Response};
use penncloud_common::model::{DnsRecord, DnsState};
use penncloud_web::{Admin, Page, PageError, Section, Shell};

use crate::console::Console;
use crate::dns::{summary, verdict, wanting};

#[derive(Template)]
#[template(path = "admin/dns.html")]
struct DnsPage {
    shell: Shell,
    records: Result<Vec<DnsRecord>, PageError>,
}

fn tone(state: &DnsState) -> &'static str {
    match state {
        DnsState::Published => "good",
        DnsState::Missing | DnsState::Different => "error",
        DnsState::Unknown => "warning",
    }
}

pub async fn show(Extension(console): Extension<Console>, Admin(admin): Admin) -> Response {
    let records = console.dns().await.map_err(PageError::from);
    Page(DnsPage { shell: admin.shell(Section::Console, "DNS"), records }).into_response()
}
