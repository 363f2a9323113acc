//! Each server's recent log lines, for `LOG`.
//!
//! Whoever logs keeps secrets, file names and mail content out of the message. Control characters are
//! escaped here, so that no value can forge a line.

use std::collections::VecDeque;
use std::fmt::{self, Write};
use std::sync::LazyLock;

use dashmap::DashMap;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

use crate::commands::Log;
use crate::model::LogLine;
use crate::trace;

const KEPT_LINES: usize = 5000;
const USUAL_LINES: usize = 500;
const MAX_LINE_BYTES: usize = 1000;

static RECENT: LazyLock<DashMap<String, VecDeque<LogLine>>> = LazyLock::new(DashMap::new);

/// The last lines that `asked` wants of the server with this [`crate::scope::Scope::name`], oldest first.
pub fn recent(server: &str, asked: &Log) -> Vec<LogLine> {
    let Some(lines) = RECENT.get(server) else { return Vec::new() };
    let newer = lines.iter().rev().take_while(|line| line.microseconds > asked.after);
    let wanted = newer.filter(|line| asked.request.is_none() || line.trace == asked.request);
    let mut lines: Vec<_> = wanted.take(asked.limit.unwrap_or(USUAL_LINES)).cloned().collect();
    lines.reverse();
    lines
}

/// Files each event under the server whose span it happened in, and copies it to standard error.
pub struct ServerLogs {
    /// The least severe level that reaches standard error.
    pub echo: tracing::Level,
}

struct ServerName(String);

impl Visit for ServerName {
    fn record_str(&mut self, field: &Field, value: &str) {
        if field.name() == "server" {
            self.0 = value.to_owned();
        }
    }

    fn record_debug(&mut self, _: &Field, _: &dyn fmt::Debug) {}
}

struct Message(String);

impl Visit for Message {
    fn record_debug(&mut self, field: &Field, value: &dyn fmt::Debug) {
        match field.name() {
            "message" => write!(self.0, " {value:?}"),
            name => write!(self.0, " {name}={value:?}"),
        }
        .ok();
    }
}

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for ServerLogs {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        if attributes.fields().field("server").is_some()
            && let Some(span) = context.span(id)
        {
            let mut name = ServerName(String::new());
            attributes.record(&mut name);
            span.extensions_mut().insert(name);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let server = context.event_scope(event).and_then(|mut spans| {
            spans.find_map(|span| span.extensions().get::<ServerName>().map(|name| name.0.clone()))
        });
        let server = server.unwrap_or_else(|| "penncloud".to_owned());
        let mut message = Message(String::new());
        event.record(&mut message);

        let level = *event.metadata().level();
        let mut line = LogLine {
            microseconds: jiff::Timestamp::now().as_microsecond().max(0) as u64,
            level: level.to_string(),
            server: server.clone(),
            trace: trace::current(),
            message: one_line(message.0.trim_start()),
        };
        if level <= self.echo {
            // A closed standard error must not stop the server.
            std::io::Write::write_all(&mut std::io::stderr(), format!("{line}\n").as_bytes()).ok();
        }
        let mut lines = RECENT.entry(server).or_default();
        if lines.len() == KEPT_LINES {
            lines.pop_front();
        }
        // Whoever follows the log goes on from the time of the last line.
        line.microseconds = line.microseconds.max(lines.back().map_or(0, |last| last.microseconds + 1));
        lines.push_back(line);
    }
}

fn one_line(message: &str) -> String {
    let mut line = String::new();
    for character in message[..message.floor_char_boundary(MAX_LINE_BYTES)].chars() {
        if character.is_control() { line.extend(character.escape_default()) } else { line.push(character) }
    }
    line
}
