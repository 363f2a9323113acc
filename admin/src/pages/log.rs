//! The servers' logs.

use askama::Template;
use axum::Extension;
use axum::extract::Query;
use axum::response::IntoResponse;
use penncloud_common::Result;
use penncloud_common::model::LogLine;
use penncloud_web::{Admin, Page, PageError, PageResult, Section, Shell};
use serde::Deserialize;

use crate::console::{Console, ServerName};
use crate::logs::{Excerpt, LogReader};

const MAX_SHOWN_LINES: usize = 500;

#[derive(Template)]
#[template(path = "admin/log.html")]
struct LogPage {
    shell: Shell,
    servers: Vec<ServerName>,
    /// `None` is all of them.
    server: Option<ServerName>,
    request: String,
    /// The newest first, each with its day and its time in the reader's zone.
    lines: Vec<(String, String, LogLine)>,
    silent: Vec<ServerName>,
    error: Option<PageError>,
}

impl LogPage {
    fn shows(&self, server: &ServerName) -> bool {
        self.server.as_ref() == Some(server)
    }
}

#[derive(Deserialize)]
pub struct Filter {
    server: Option<String>,
    #[serde(default)]
    request: String,
}

async fn read(console: &Console, server: Option<ServerName>, request: &str) -> Result<Excerpt> {
    let request = Some(request.trim()).filter(|id| !id.is_empty()).map(str::parse).transpose()?;
    LogReader::new(server, request).read(console).await
}

pub async fn show(
    Extension(console): Extension<Console>,
    Admin(admin): Admin,
    Query(Filter { server, request }): Query<Filter>,
) -> PageResult {
    let server: Option<ServerName> = server.map(|server| server.parse()).transpose()?;
    let (Excerpt { lines, silent }, error) = match read(&console, server.clone(), &request).await {
        Ok(excerpt) => (excerpt, None),
        Err(error) if error.is_temporary() => {
            (Excerpt { lines: Vec::new(), silent: server.iter().cloned().collect() }, None)
        }
        Err(error) => (Excerpt::default(), Some(error.into())),
    };
    let zone = admin.zone();
    let dated = |line: LogLine| {
        let time = line.time().timestamp().to_zoned_datetime(zone.clone());
        (time.strftime("%-d %b").to_string(), time.strftime("%H:%M:%S%.3f").to_string(), line)
    };
    let lines = lines.into_iter().rev().take(MAX_SHOWN_LINES).map(dated).collect();
    let (shell, servers) = (admin.shell(Section::Console, "Logs"), console.server_names().await?);
    Ok(Page(LogPage { shell, servers, server, request, lines, silent, error }).into_response())
}
