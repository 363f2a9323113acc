//! `admin log`

use std::time::Duration;

use anyhow::{Context, Result};
use clap::Args;
use penncloud_common::model::LogLine;
use penncloud_common::trace::TraceId;
use serde_json::{Value, json};

use super::output::Output;
use super::servers::IS_IT_RUNNING;
use crate::console::{Console, ServerName};
use crate::logs::{Excerpt, LogReader};

const POLL_INTERVAL: Duration = Duration::from_millis(500);

#[derive(Args)]
pub struct Log {
    /// master, storage-N, frontend-N, host:port, or all [default: master; with --request, all]
    server: Option<String>,
    /// Only the lines that this request caused: its X-Request-Id, or the id on an error page
    #[arg(long, value_name = "ID")]
    request: Option<TraceId>,
    /// Keep printing new lines; with --json, an object for each
    #[arg(long, short)]
    follow: bool,
}

pub async fn show(Log { server, request, follow }: Log, console: &Console, out: &mut Output) -> Result<()> {
    let server = match server.as_deref() {
        None if request.is_none() => Some(ServerName::FIRST_MASTER),
        None | Some("all") => None,
        Some(name) => Some(name.parse()?),
    };
    let mut reader = LogReader::new(server, request);
    let Excerpt { mut lines, silent } = reader.read(console).await.context(IS_IT_RUNNING)?;
    let silent: Vec<_> = silent.iter().map(ToString::to_string).collect();
    if !silent.is_empty() {
        out.aside(&format!("No answer from {}, whose lines are missing.", silent.join(", ")));
    }
    if !follow {
        if lines.is_empty() && request.is_some() {
            out.aside("No recent line has that id. With `--log debug`, servers log every request.");
        }
        out.begin_list("lines", "")?;
        lines.iter().try_for_each(|line| out.item(line_json(line), &line.to_string()))?;
        return out.end_list(&[("silent", json!(silent))]);
    }
    loop {
        lines.iter().try_for_each(|line| out.answer(line_json(line), &line.to_string()))?;
        tokio::time::sleep(POLL_INTERVAL).await;
        lines = match reader.read(console).await {
            Err(error) if error.is_temporary() => Vec::new(),
            excerpt => excerpt?.lines,
        };
    }
}

fn line_json(line: &LogLine) -> Value {
    json!({
        "time": format!("{:.3}", line.time().timestamp()),
        "level": line.level,
        "server": line.server,
        "request": line.trace,
        "message": line.message,
    })
}
