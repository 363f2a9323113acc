//! `admin health`, `repair`, `copies` and `collect`.

use anyhow::{Context, Result};
use penncloud_common::model::{DataHealth, Progress};
use penncloud_common::units::Size;
use serde_json::{Value, json};

use super::output::{Output, timestamp};
use super::servers::IS_IT_RUNNING;
use crate::console::Console;
use crate::keeper::KeeperOrder;

pub async fn read_health(console: &Console) -> Result<DataHealth> {
    console.health().await.context(IS_IT_RUNNING)
}

pub async fn health(console: &Console, out: &Output) -> Result<()> {
    let health = read_health(console).await?;
    let mut lines = vec![health.summary.clone()];
    lines.extend(health.progress.iter().map(|Progress { task, done_bytes, total_bytes }| {
        format!("{task}: {} of {}.", Size(*done_bytes), Size(*total_bytes))
    }));
    lines.extend(health.warnings.iter().map(|warning| format!("Warning: {warning}")));
    out.answer(health_json(&health), &lines.join("\n"))
}

pub async fn copies(console: &Console, out: &Output) -> Result<()> {
    let health = read_health(console).await?;
    out.answer(health_json(&health), &health.copies.to_string())
}

pub async fn order(order: KeeperOrder, console: &Console, out: &Output) -> Result<()> {
    out.answer(health_json(&console.order(order).await?), &order.receipt())
}

fn health_json(health: &DataHealth) -> Value {
    json!({
        "safety": health.safety,
        "summary": health.summary,
        "warnings": health.warnings,
        "copies": health.copies,
        "blobs": health.blobs,
        "bytes": health.bytes,
        "degraded": health.degraded,
        "unreachable": health.unreachable,
        "lost": health.lost,
        "progress": health.progress,
        "collection_paused": health.collection_paused,
        "checked": health.checked.map(timestamp),
    })
}
