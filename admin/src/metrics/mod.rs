//! The whole cluster's metrics, in Prometheus's OpenMetrics format. `docs/monitoring.md` lists them.
//!
//! Labels hold only names that are fixed in the code, never a user's text.

mod families;

use parking_lot::Mutex;
use penncloud_common::commands::QueuePage;
use penncloud_common::model::{DataHealth, JobState, JobStatus, Operation, Safety, ServerState};
use penncloud_common::time::Time;
use serde_json::json;

use self::families::Families;
use crate::console::Console;
use crate::reports::{Report, briefly};
use crate::words;

pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// It remembers the servers, so that they are still asked while no master can list them.
#[derive(Default)]
pub struct Scraper(Mutex<Vec<ServerState>>);

impl Scraper {
    pub async fn scrape(&self, console: &Console) -> String {
        let (state, health, outbox) = tokio::join!(
            briefly(console.state()),
            briefly(console.health()),
            briefly(console.outbox(None, 1))
        );
        if let Ok(state) = &state {
            self.0.lock().clone_from(&state.servers);
        }
        let mut servers = self.0.lock().clone();
        servers.iter_mut().for_each(|server| server.is_up |= state.is_err());

        let mut families = Families::default();
        for report in console.reports_of(servers).await {
            add_server(&mut families, &report);
            if let Some(node) = report.node().filter(|_| state.is_ok()) {
                add_node(&mut families, &report.name.to_string(), node);
            }
        }
        health.iter().for_each(|health| add_health(&mut families, health));
        outbox.iter().for_each(|outbox| add_outbox(&mut families, outbox));
        families.into_text()
    }
}

fn seconds(time: Time) -> f64 {
    time.0 as f64 / 1000.0
}

fn add_server(out: &mut Families, report: &Report) {
    let server = report.name.to_string();
    let role = report.role().map_or("master".to_owned(), |role| role.to_string());
    out.flag(
        "up",
        "Whether the server answers",
        &[("server", &server), ("role", &role)],
        report.stats.is_some(),
    );
    let Some(stats) = &report.stats else { return };
    out.gauge(
        "start_time_seconds",
        "When the server started",
        &[("server", &server)],
        seconds(stats.started),
    );
    stats.operations.iter().for_each(|operation| add_operation(out, &server, operation));
    for (index, job) in stats.jobs.iter().enumerate() {
        // A server has one heartbeat for each master.
        let name = match stats.jobs[..index].iter().filter(|earlier| earlier.name == job.name).count() {
            0 => job.name.clone(),
            earlier => format!("{} {}", job.name, earlier + 1),
        };
        add_job(out, &[("server", &server), ("task", &name)], job);
    }
}

fn add_operation(out: &mut Families, server: &str, Operation { protocol, name, counts, .. }: &Operation) {
    let protocol = protocol.to_string();
    let labels = [("server", server), ("protocol", &protocol), ("operation", name)];
    let with = |label| [&labels[..], &[label]].concat();
    for (outcome, count) in [("done", counts.done), ("refused", counts.refused), ("failed", counts.failed)] {
        out.counter("operations", "Operations that were answered", &with(("outcome", outcome)), count);
    }
    out.latencies("operation_duration_seconds", "The time until an answer began", &labels, counts);
    if counts.received + counts.sent > 0 {
        for (direction, bytes) in [("received", counts.received), ("sent", counts.sent)] {
            out.counter("content_bytes", "Content on the wire", &with(("direction", direction)), bytes);
        }
    }
}

fn add_job(out: &mut Families, labels: &[(&str, &str)], job: &JobStatus) {
    out.counter("job_runs", "Steps of a background job", labels, job.runs);
    out.counter("job_errors", "Steps that failed", labels, job.errors);
    out.flag("job_failing", "Whether its last step failed", labels, job.state == JobState::Failing);
    if let Some(time) = job.last_run {
        out.gauge("job_last_run_time_seconds", "When its last step ended", labels, seconds(time));
    }
}

fn add_node(out: &mut Families, server: &str, node: &ServerState) {
    let (labels, mode) = ([("server", server)], node.mode.to_string());
    let described = [("server", server), ("mode", &mode), ("duty", words::duty(&node.duty))];
    out.flag("node_state", "How a storage node is used", &described, true);
    out.gauge("node_named_bytes", "What the table names on the node", &labels, node.named_bytes as f64);
    if !node.is_up {
        return;
    }
    let vitals = &node.vitals;
    out.gauge("node_used_bytes", "What the node holds", &labels, vitals.used as f64);
    out.gauge("node_free_bytes", "What the node can still take", &labels, vitals.free as f64);
    out.gauge("node_reads", "Reads in progress", &labels, vitals.reads as f64);
    out.gauge("node_damaged_copies", "Copies that are known to be damaged", &labels, vitals.damaged as f64);
    out.flag("node_failed", "Whether a disk failure has made it read-only", &labels, vitals.has_failed);
}

fn add_health(out: &mut Families, health: &DataHealth) {
    for safety in [Safety::Safe, Safety::Checking, Safety::Degraded, Safety::Unreachable, Safety::Lost] {
        let word = json!(safety);
        let labels = [("state", word.as_str().unwrap_or_default())];
        out.flag("data_safety", "Which state the data is in", &labels, health.safety == safety);
    }
    out.gauge("data_copies", "How many copies everything is to have", &[], health.copies as f64);
    out.gauge("data_blobs", "The blobs that the table names", &[], health.blobs as f64);
    out.gauge("data_bytes", "The size of one copy of everything", &[], health.bytes as f64);
    for (state, blobs) in
        [("degraded", health.degraded), ("unreachable", health.unreachable), ("lost", health.lost)]
    {
        out.gauge("data_endangered_blobs", "Blobs that lack a good copy", &[("state", state)], blobs as f64);
    }
    out.gauge("warnings", "How many warnings the console shows", &[], health.warnings.len() as f64);
    let left = health
        .progress
        .as_ref()
        .map_or(0, |progress| progress.total_bytes.saturating_sub(progress.done_bytes));
    out.gauge("repair_remaining_bytes", "What the keeper has yet to copy or move", &[], left as f64);
    out.flag("collection_paused", "Whether collection is paused", &[], health.collection_paused.is_some());
}

fn add_outbox(out: &mut Families, outbox: &QueuePage) {
    out.gauge("outbox_messages", "Messages that wait to be delivered", &[], outbox.total as f64);
    let age = outbox.mail.first().map_or(0.0, |oldest| seconds(Time::now()) - seconds(oldest.queued));
    out.gauge("outbox_oldest_age_seconds", "How long the oldest has waited", &[], age.max(0.0));
}
