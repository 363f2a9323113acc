//! `admin state`, `shutdown`, `start` and `raw`.

use anyhow::{Context, Result};
use penncloud_common::model::{Duty, Mode, Role, ServerState};
use penncloud_common::units::Size;
use serde_json::{Value, json};
use tokio::io::AsyncRead;

use super::output::Output;
use crate::console::{Console, ServerName};
use crate::words;

pub const IS_IT_RUNNING: &str = "is PennCloud running?";

pub async fn state(console: &Console, out: &mut Output) -> Result<()> {
    let state = console.state().await.context(IS_IT_RUNNING)?;
    let heading = format!(
        "{:<12} {:<22} {:<5} {:<15} {:>8} {:>8}  {:<10} DUTY",
        "SERVER", "ADDRESS", "STATE", "HOST", "USED", "FREE", "MODE"
    );
    out.begin_list("servers", &heading)?;
    for master in console.reports_of(Vec::new()).await {
        let (name, url, is_up) = (&master.name, &master.url, master.is_up());
        let json = json!({ "name": name.to_string(), "role": "master", "address": url, "up": is_up });
        out.item(json, &format!("{name:<12} {url:<22} {}", if is_up { "up" } else { "down" }))?;
    }
    for server in &state.servers {
        let up = if server.is_up { "up" } else { "down" };
        let mut line =
            format!("{:<12} {:<22} {up:<5} {:<15}", ServerName::of(server), server.url, server.host);
        if server.role == Role::Storage && server.is_up {
            let (used, free) = (Size(server.vitals.used), Size(server.vitals.free));
            let has_failed = server.vitals.has_failed;
            let mode =
                if has_failed && server.mode == Mode::ReadWrite { Mode::ReadOnly } else { server.mode };
            let duty = match (has_failed, words::duty(&server.duty)) {
                (false, duty) => duty.to_owned(),
                _ if server.duty == Duty::Serving => "failed".to_owned(),
                (true, duty) => format!("failed, {duty}"),
            };
            line += &format!(" {used:>8} {free:>8}  {mode:<10} {duty}");
        }
        out.item(server_json(server), &line)?;
    }
    out.end_list(&[("copies", json!(state.copies))])
}

pub fn server_json(server: &ServerState) -> Value {
    let mut json = json!({
        "name": ServerName::of(server).to_string(),
        "role": server.role,
        "number": server.number,
        "address": server.url,
        "host": server.host,
        "up": server.is_up,
    });
    if server.role == Role::Storage {
        let vitals = &server.vitals;
        for (key, value) in [
            ("mode", json!(server.mode)),
            ("duty", json!(server.duty)),
            ("limit", json!(server.limit)),
            ("used", json!(vitals.used)),
            ("free", json!(vitals.free)),
            ("named_bytes", json!(server.named_bytes)),
            ("reads", json!(vitals.reads)),
            ("damaged", json!(vitals.damaged)),
            ("failed", json!(vitals.has_failed)),
        ] {
            json[key] = value;
        }
    }
    json
}

pub async fn shutdown(server: &ServerName, console: &Console, out: &Output) -> Result<()> {
    console.shutdown(server).await?;
    out.answer(json!({ "stopping": server.to_string() }), &format!("{server} is stopping."))
}

pub async fn start(server: &ServerName, console: &Console, out: &Output) -> Result<()> {
    console.start(server).await?;
    out.answer(json!({ "started": server.to_string() }), &format!("{server} is up."))
}

pub async fn raw(server: &ServerName, lines: &[String], console: &Console, out: &Output) -> Result<()> {
    let typed = lines.join("\n") + "\n";
    let input: Box<dyn AsyncRead + Unpin> =
        if lines.is_empty() { Box::new(tokio::io::stdin()) } else { Box::new(typed.as_bytes()) };
    if !out.is_json() {
        return Ok(console.raw(server, input, tokio::io::stdout()).await?);
    }
    let mut replies = Vec::new();
    console.raw(server, input, &mut replies).await?;
    out.answer(json!({ "replies": String::from_utf8_lossy(&replies) }), "")
}
