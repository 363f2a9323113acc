//! `admin dns`, whose text is a zone file.

use anyhow::Result;
use penncloud_common::model::{DnsRecord, DnsState};
use serde_json::json;

use super::output::Output;
use crate::console::Console;
use crate::dns::{summary, verdict, wanting};
use crate::terminal::printable;

/// RFC 1035, section 3.3.
const MAX_STRING_BYTES: usize = 255;

pub async fn show(console: &Console, out: &Output) -> Result<()> {
    let records = console.dns().await?;
    let text: String = records.iter().map(entry).collect();
    let answer = json!({ "records": records, "is_complete": wanting(&records) == 0 });
    out.answer(answer, &format!("{text}; {}", summary(&records)))
}

fn entry(DnsRecord { name, kind, value, purpose, state, found }: &DnsRecord) -> String {
    let line = match kind.as_str() {
        "A" => format!("; {name}. IN A  ({value})"),
        "TXT" => {
            let strings = value
                .as_bytes()
                .chunks(MAX_STRING_BYTES)
                .map(|piece| format!(" \"{}\"", String::from_utf8_lossy(piece)));
            format!("{name}. IN TXT{}", strings.collect::<String>())
        }
        _ => format!("{name}. IN {kind} {value}."),
    };
    let is_worth_showing =
        matches!(state, DnsState::Different | DnsState::Unknown) || kind == "A" && !found.is_empty();
    let found = if is_worth_showing { format!(": {}", printable(found)) } else { String::new() };
    format!("; {purpose}. {}{found}\n{line}\n\n", verdict(state))
}
