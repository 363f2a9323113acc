//! `admin health`, `repair`, `copies`, `collect` and `snapshot`.

use anyhow::{Context, Result, ensure};
use penncloud_common::commands::{Snapshotted, TakeSnapshot};
use penncloud_common::model::{DataHealth, Progress, Safety, Snapshot};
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
    lines.extend(health.collection_paused.iter().map(|reason| format!("Collection is paused: {reason}.")));
    out.answer(health_json(&health), &lines.join("\n"))?;
    ensure!(health.safety != Safety::Lost, "data is lost");
    Ok(())
}

pub async fn copies(console: &Console, out: &Output) -> Result<()> {
    let health = read_health(console).await?;
    out.answer(health_json(&health), &health.copies.to_string())
}

pub async fn order(order: KeeperOrder, console: &Console, out: &Output) -> Result<()> {
    out.answer(health_json(&console.order(order).await?), &order.receipt())
}

pub async fn snapshot(console: &Console, out: &Output) -> Result<()> {
    read_health(console).await?;
    // Asked once, since each attempt reads the whole table.
    let (Snapshotted { snapshot, nodes }, _) = console.0.ask_once(&TakeSnapshot::new()).await?;
    let Snapshot { number, taken, bytes, .. } = snapshot;
    let names: Vec<_> = nodes.iter().map(|node| format!("storage-{node}")).collect();
    let text = format!("Stored snapshot {number}, of {}, on {}.", Size(bytes), names.join(" and "));
    out.answer(json!({ "number": number, "taken": timestamp(taken), "bytes": bytes, "nodes": names }), &text)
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
