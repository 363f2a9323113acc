//! Reading the log of one server, or those of all as one.

use std::collections::HashMap;

use futures_util::future::join_all;
use penncloud_common::Result;
use penncloud_common::commands::Log;
use penncloud_common::model::LogLine;
use penncloud_common::names::Url;
use penncloud_common::trace::TraceId;

use crate::console::{Console, ServerName};

const FIRST_LINES: usize = 500;

/// Each read gives what has been logged since the one before.
pub struct LogReader {
    /// `None` is all of them.
    server: Option<ServerName>,
    request: Option<TraceId>,
    /// The time of the last line from each server.
    read: HashMap<Url, u64>,
}

#[derive(Default)]
pub struct Excerpt {
    /// Oldest first.
    pub lines: Vec<LogLine>,
    /// The servers whose lines are missing.
    pub silent: Vec<ServerName>,
}

impl LogReader {
    pub fn new(server: Option<ServerName>, request: Option<TraceId>) -> Self {
        Self { server, request, read: HashMap::new() }
    }

    pub async fn read(&mut self, console: &Console) -> Result<Excerpt> {
        let (mut excerpt, is_first) = (Excerpt::default(), self.read.is_empty());
        let mut servers = Vec::new();
        if let Some(server) = &self.server {
            servers.push((server.clone(), console.url(server).await?));
        } else {
            servers.extend(console.masters());
            for server in console.state().await?.servers {
                let name = ServerName::of(&server);
                if server.is_up { servers.push((name, server.url)) } else { excerpt.silent.push(name) }
            }
        }
        let asking = servers.iter().map(|(_, url)| self.ask(console, url));
        for ((name, url), answer) in servers.iter().zip(join_all(asking).await) {
            match answer {
                Ok(lines) => {
                    let read = self.read.entry(url.clone()).or_default();
                    *read = lines.last().map_or(*read, |last| last.microseconds);
                    excerpt.lines.extend(lines);
                }
                Err(error) if self.server.is_some() => return Err(error),
                Err(_) => excerpt.silent.push(name.clone()),
            }
        }
        excerpt.lines.sort_by_key(|line| line.microseconds);
        if is_first && self.request.is_none() {
            excerpt.lines.drain(..excerpt.lines.len().saturating_sub(FIRST_LINES));
        }
        Ok(excerpt)
    }

    async fn ask(&self, console: &Console, url: &Url) -> Result<Vec<LogLine>> {
        let after = self.read.get(url).copied();
        let limit = if after.is_none() && self.request.is_none() { FIRST_LINES } else { usize::MAX };
        let log = Log { detail: true, limit: Some(limit), request: self.request, after: after.unwrap_or(0) };
        Ok(console.ask_briefly(url, &log).await?.lines)
    }
}
