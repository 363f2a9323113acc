//! Standard output: text for people, or with `--json` one object on one line.

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use penncloud_common::time::Time;
use serde_json::{Value, json};

const BAR: &str = "{bar:30} {wide_msg}";
const SPINNER: &str = "{spinner} {wide_msg}";
const REDRAW_INTERVAL: Duration = Duration::from_millis(200);

pub struct Output {
    is_json: bool,
    is_list_empty: bool,
}

impl Output {
    pub fn new(is_json: bool) -> Self {
        Self { is_json, is_list_empty: true }
    }

    pub fn is_json(&self) -> bool {
        self.is_json
    }

    /// A command's whole answer.
    pub fn answer(&self, json: Value, text: &str) -> Result<()> {
        if self.is_json { Ok(writeln!(io::stdout(), "{json}")?) } else { self.text(text) }
    }

    /// Lines that only people get.
    pub fn text(&self, text: &str) -> Result<()> {
        if !self.is_json {
            text.lines().try_for_each(|line| writeln!(io::stdout(), "{}", line.trim_end()))?;
        }
        Ok(())
    }

    /// A remark for people that is no part of the answer, so it goes to standard error.
    pub fn aside(&self, text: &str) {
        if !self.is_json {
            writeln!(io::stderr(), "{text}").ok();
        }
    }

    /// Begins an answer whose list, under `key`, may be too long to hold in memory.
    pub fn begin_list(&mut self, key: &str, heading: &str) -> Result<()> {
        self.is_list_empty = true;
        if self.is_json { Ok(write!(io::stdout(), "{{{}:[", json!(key))?) } else { self.text(heading) }
    }

    pub fn item(&mut self, json: Value, text: &str) -> Result<()> {
        let comma = if std::mem::take(&mut self.is_list_empty) { "" } else { "," };
        if self.is_json { Ok(write!(io::stdout(), "{comma}{json}")?) } else { self.text(text) }
    }

    /// `rest` is the answer's other members.
    pub fn end_list(&self, rest: &[(&str, Value)]) -> Result<()> {
        if self.is_json {
            let rest: String = rest.iter().map(|(key, value)| format!(",{}:{value}", json!(key))).collect();
            writeln!(io::stdout(), "]{rest}}}")?;
        }
        Ok(())
    }

    /// It draws on standard error, and only if that is a terminal. It is wiped when it is dropped.
    pub fn progress(&self, length: Option<u64>) -> ProgressBar {
        if self.is_json {
            return ProgressBar::hidden();
        }
        let template = if length.is_some() { BAR } else { SPINNER };
        let style = ProgressStyle::with_template(template).expect("the templates are well formed");
        let bar = ProgressBar::new(length.unwrap_or(0)).with_style(style);
        bar.enable_steady_tick(REDRAW_INTERVAL);
        bar
    }
}

/// RFC 3339, in UTC.
pub fn timestamp(time: Time) -> String {
    format!("{:.0}", time.timestamp())
}
