//! `admin stats`, `jobs` and `metrics`: what the servers are doing.

use anyhow::{Context, Result, ensure};
use penncloud_common::model::{JobStatus, Operation};
use serde_json::{Value, json};

use super::output::{Output, timestamp};
use super::servers::IS_IT_RUNNING;
use crate::console::{Console, ServerName};
use crate::metrics::Scraper;
use crate::reports::{Report, Totals};
use crate::terminal::printable;
use crate::words::{ago, latency};

pub async fn totals(console: &Console, out: &mut Output) -> Result<()> {
    let reports = console.reports().await.context(IS_IT_RUNNING)?;
    let heading =
        format!("{:<12} {:>10} {:>10} {:>10} {:>8}", "SERVER", "PER SECOND", "TRIED", "SUCCEEDED", "FAILED");
    out.begin_list("servers", &heading)?;
    for report in &reports {
        let Totals { tried, succeeded, failed } = report.totals();
        let figures = match report.stats {
            Some(_) => format!("{:>10.1} {tried:>10} {succeeded:>10} {failed:>8}", report.load()),
            None => "no answer".to_owned(),
        };
        out.item(report_json(report), &format!("{:<12} {figures}", report.name))?;
    }
    out.end_list(&[])
}

pub async fn operations(server: &ServerName, console: &Console, out: &Output) -> Result<()> {
    let report = console.report(server).await?;
    ensure!(report.stats.is_some(), "{server} does not answer");
    let mut text = format!(
        "{:<8} {:<12} {:>10} {:>10} {:>8} {:>8} {:>9}",
        "PROTOCOL", "OPERATION", "TRIED", "SUCCEEDED", "REFUSALS", "FAILED", "MEAN TIME"
    );
    for Operation { protocol, name, counts, .. } in report.operations() {
        let (tried, succeeded, mean) = (counts.tried(), counts.succeeded(), latency(counts.mean_time()));
        text += &format!(
            "\n{protocol:<8} {name:<12} {tried:>10} {succeeded:>10} {:>8} {:>8} {mean:>9}",
            counts.refused, counts.failed
        );
    }
    out.answer(report_json(&report), &text)
}

fn report_json(report: &Report) -> Value {
    let name = report.name.to_string();
    let Some(stats) = &report.stats else { return json!({ "name": name, "answers": false }) };
    let Totals { tried, succeeded, failed } = report.totals();
    json!({
        "name": name,
        "answers": true,
        "started": timestamp(stats.started),
        "per_second": report.load(),
        "tried": tried,
        "succeeded": succeeded,
        "failed": failed,
        "operations": Value::from_iter(stats.operations.iter().map(operation_json)),
    })
}

fn operation_json(Operation { protocol, name, is_routine, counts }: &Operation) -> Value {
    json!({
        "protocol": protocol,
        "name": name,
        "routine": is_routine,
        "tried": counts.tried(),
        "succeeded": counts.succeeded(),
        "refusals": counts.refused,
        "failed": counts.failed,
        "mean_seconds": counts.mean_time().as_secs_f64(),
    })
}

pub async fn jobs(console: &Console, out: &mut Output) -> Result<()> {
    let reports = console.reports().await.context(IS_IT_RUNNING)?;
    let heading =
        format!("{:<12} {:<24} {:<8} {:<11} {:>6}  REPORT", "SERVER", "JOB", "STATE", "LAST RUN", "ERRORS");
    out.begin_list("jobs", &heading)?;
    for report in &reports {
        for job in report.jobs() {
            out.item(job_json(&report.name, job), &job_text(&report.name, job))?;
        }
    }
    let silent = reports.iter().filter(|report| report.stats.is_none());
    let silent: Vec<_> = silent.map(|report| report.name.to_string()).collect();
    silent.iter().try_for_each(|name| out.text(&format!("{name:<12} no answer")))?;
    out.end_list(&[("silent", json!(silent))])
}

fn job_text(server: &ServerName, job: &JobStatus) -> String {
    let JobStatus { name, state, errors, report, .. } = job;
    let last_run = job.last_run.as_ref().map_or("never".to_owned(), ago);
    let mut text = format!("{server:<12} {name:<24} {state:<8} {last_run:<11} {errors:>6}  {report}");
    if let Some((time, error)) = &job.last_error {
        text += &format!("\n{:<12} last error, {}: {}", "", ago(time), printable(error));
    }
    text
}

fn job_json(server: &ServerName, job: &JobStatus) -> Value {
    let last_error =
        job.last_error.as_ref().map(|(time, error)| json!({ "time": timestamp(*time), "message": error }));
    json!({
        "server": server.to_string(),
        "name": job.name,
        "state": job.state,
        "report": job.report,
        "runs": job.runs,
        "errors": job.errors,
        "last_error": last_error,
        "last_run": job.last_run.map(timestamp),
        "next_run": job.next_run.map(timestamp),
    })
}

pub async fn metrics(console: &Console, out: &Output) -> Result<()> {
    let text = Scraper::default().scrape(console).await;
    out.answer(json!({ "metrics": text }), &text)
}
