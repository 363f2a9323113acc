//! `admin check`

use anyhow::{Result, ensure};
use penncloud_common::model::Fault;
use penncloud_common::names::{Kind, UserName};
use penncloud_common::units::{Size, count};
use serde_json::{Value, json};

use super::keeper::read_health;
use super::output::Output;
use crate::console::Console;
use crate::keeper::verdict;
use crate::terminal::printable;

pub async fn run(user: Option<UserName>, console: &Console, out: &mut Output) -> Result<()> {
    let all_blobs = read_health(console).await?.blobs;
    let bar = out.progress(user.is_none().then_some(all_blobs));
    let (mut blobs, mut bytes, mut faults, mut last_line) = (0, 0, 0, String::new());
    let mut page = console.check(user.clone(), None).await?;
    out.begin_list("faults", "")?;
    loop {
        (blobs, bytes, faults) = (blobs + page.blobs, bytes + page.bytes, faults + page.faults.len());
        for fault in &page.faults {
            // The blobs of one large file often fail alike.
            let line = fault_line(fault);
            bar.suspend(|| out.item(fault_json(fault), if line == last_line { "" } else { &line }))?;
            last_line = line;
        }
        bar.set_position(blobs);
        bar.set_message(format!("{} read, {}", Size(bytes), count(faults, "fault")));
        let Some(next) = page.next else { break };
        page = console.check(user.clone(), Some(next)).await?;
    }
    bar.finish_and_clear();
    out.end_list(&[("blobs", json!(blobs)), ("bytes", json!(bytes)), ("clean", json!(faults == 0))])?;
    let checked = format!("{} ({} in all their copies)", count(blobs, "blob"), Size(bytes));
    ensure!(faults == 0, "found {} in {checked}", count(faults, "fault"));
    out.text(&format!("Checked {checked}. All is whole and fully copied."))
}

fn fault_line(fault: &Fault) -> String {
    let kind = if fault.kind == Kind::Email { "message" } else { "file" };
    let aside = fault.aside.as_ref().map(|aside| format!(" ({aside})")).unwrap_or_default();
    printable(&format!("{}: {kind} {}{aside}: {}: {}", fault.user, fault.path, verdict(fault), fault.problem))
}

fn fault_json(fault: &Fault) -> Value {
    json!({
        "user": fault.user,
        "path": fault.path,
        "type": fault.kind.to_string(),
        "aside": fault.aside,
        "blob": fault.blob.to_string(),
        "good_copies": fault.good_copies,
        "problem": fault.problem,
    })
}
