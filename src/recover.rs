//! `penncloud recover`: finds the nodes' folders, has the table rebuilt, and tells the operator how it went.

use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use clap::Args;
use penncloud_common::folder::{ServerFolder, replace_file};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::Role;
use penncloud_common::units::count;
use penncloud_master::recover::{Refusal, Report, Site, Tally, move_aside};
use penncloud_storage::read_remains;

use crate::data::{master_name, server_name};
use crate::process::announce;
use crate::settings::Settings;

const REPORT_FILE: &str = "recovery.txt";

#[derive(Args)]
pub struct Recover {
    /// A storage node's folder, or a data folder with some in it; give it once for each [default: the data folder]
    #[arg(long, value_name = "DIR")]
    from: Vec<PathBuf>,
    /// Rebuild the table even if it is whole and current
    #[arg(long)]
    force: bool,
}

pub async fn run(Recover { from, force }: Recover, settings: &Settings) -> Result<()> {
    let (data, master) = (settings.data.path(), settings.data.path().join(master_name(settings.number())));
    let table = settings.table_url()?;
    let paths = node_folders(data, &from)?;
    ensure!(!paths.is_empty() || table.is_some() || master.exists(), Refusal::NoNodes);
    let site = Site::lock(&master)?;
    if let Some(accounts) = site.recover_database(table.as_ref(), force).await? {
        announce(&after_database(accounts));
        return Ok(());
    }
    ensure!(!paths.is_empty(), Refusal::NoNodes);
    let (mut nodes, mut flaws) = (Vec::new(), Vec::new());
    for path in paths {
        match read_remains(&path) {
            Ok(Some(remains)) => nodes.push(remains),
            Ok(None) => flaws.push(format!("{}: it has no data of any cluster", path.display())),
            Err(error @ penncloud_common::folder::StartError::NewerFormat { .. }) => return Err(error.into()),
            Err(error) => flaws.push(error.to_string()),
        }
    }
    let mut report = site.recover(nodes, force).await?;
    report.flaws.extend(flaws);

    let mut warnings = warnings(&report);
    warnings.extend(report.foreign.iter().map(|(path, blobs)| settle_foreign(path, *blobs)));
    let sections = [
        ("Recovered the table.", achievements(&report)),
        ("Mind:", warnings),
        (
            if report.snapshot.is_some() { "Only as new as the snapshot:" } else { "Not recovered:" },
            unjournaled(),
        ),
        ("Next:", next_steps(&report, data)),
    ];
    let sections = sections.iter().filter(|(_, lines)| !lines.is_empty());
    let text =
        sections.map(|(title, lines)| format!("{title}\n  {}", lines.join("\n  "))).collect::<Vec<_>>();
    let text = text.join("\n\n");
    announce(&text);
    if let Err(cause) = replace_file(&master.join(REPORT_FILE), format!("{text}\n").as_bytes()) {
        tracing::warn!("cannot keep this report in {}: {cause}", master.display());
    }
    Ok(())
}

fn after_database(accounts: usize) -> String {
    format!(
        "The table in PostgreSQL now counts as it is, with {}. What came after it is not in it.\n\n\
         Next:\n  Start every master again. Everybody must sign in again.\n  \
         Run `penncloud admin check`: it names the files whose bytes were deleted since.\n  \
         The bytes of newer files stay on the nodes until you run `penncloud admin collect resume`.",
        count(accounts as u64, "account")
    )
}

fn node_folders(data: &Path, from: &[PathBuf]) -> Result<Vec<PathBuf>> {
    let inside = |folder: &Path| -> Vec<_> {
        let numbers = 1..=crate::data::DataFolder::new(Some(folder.to_owned())).last_storage_node();
        let paths = numbers.map(|number| folder.join(server_name(Role::Storage, ServerNumber(number))));
        paths.filter(|path| path.exists()).collect()
    };
    let mut folders = if from.is_empty() { inside(data) } else { Vec::new() };
    for path in from {
        ensure!(path.is_dir(), "{} is no folder", path.display());
        let nodes = inside(path);
        folders.extend(if nodes.is_empty() { vec![path.clone()] } else { nodes });
    }
    Ok(folders)
}

/// A node that has joined an empty table would be refused by the recovered one.
fn settle_foreign(path: &Path, blobs: Option<usize>) -> String {
    let name = path.display();
    if blobs != Some(0) {
        return format!("{name} belongs to another cluster, and was left alone.");
    }
    let moved = ServerFolder::open(path, u32::MAX).ok().and_then(|_stopped| move_aside(path).ok());
    match moved {
        Some(aside) => {
            format!("{name} had joined another table and held no data. It is now {}.", aside.display())
        }
        None => {
            format!("{name} has joined another table and holds no data. Stop that node and empty its folder.")
        }
    }
}

fn achievements(report: &Report) -> Vec<String> {
    let Tally { files, messages, outgoing, replayed, .. } = report.tally;
    let (accounts, changes) = (count(report.accounts, "account"), count(replayed, "journaled change"));
    let mut lines = vec![
        format!("{accounts}, {} and {} came back.", count(files, "file"), count(messages, "message")),
        match &report.snapshot {
            Some((snapshot, path)) => format!(
                "They are from the snapshot of {} in {}, and {changes} since.",
                snapshot.taken.timestamp().strftime("%Y-%m-%d %H:%M:%S UTC"),
                path.display()
            ),
            None => format!("There was no snapshot, so they are from {changes} alone."),
        },
    ];
    if outgoing > 0 {
        lines.push(format!("The outbox has {} still to send.", count(outgoing, "message")));
    }
    if let Some((aside, fault)) = &report.replaced {
        let fault = fault.unwrap_or("was whole");
        lines.push(format!("The table that was in the way {fault}. It is now {}.", aside.display()));
    }
    lines
}

fn warnings(report: &Report) -> Vec<String> {
    let Tally { unreadable, displaced, nameless, lost_blobs, .. } = report.tally;
    let mut lines = Vec::new();
    if report.has_gap {
        lines.push(
            "CHANGES ARE MISSING: the journals were trimmed behind a later snapshot, of which no good copy was \
             found. Files and messages from before it may be missing, and what was deleted or revoked then may \
             be back. If another node's folder has it, recover again with --from and --force before you start."
                .to_owned(),
        );
    }
    let counted = [
        (unreadable, "Changes that are damaged in every journal"),
        (displaced, "Files, folders or messages that have a new name, because a change is missing"),
        (nameless, "Accounts of which no name and no change is left"),
        (lost_blobs, "Blobs that no node has; `admin check` names their files"),
    ];
    lines.extend(
        counted.iter().filter(|(amount, _)| *amount > 0).map(|(amount, what)| format!("{what}: {amount}.")),
    );
    lines.extend(
        report.missing_nodes.iter().map(|number| format!("The folder of node {number} was not read.")),
    );
    lines.extend(report.flaws.iter().map(|flaw| format!("{flaw}.")));
    lines
}

fn unjournaled() -> Vec<String> {
    let lines = [
        "flags of messages; settings, rules, contacts and aliases; passwords and quotas;",
        "groups and admins; the making and changing of shares and links; the modes of nodes.",
        "Everybody is signed out, and unfinished uploads begin again.",
    ];
    lines.map(String::from).into()
}

fn next_steps(report: &Report, data: &Path) -> Vec<String> {
    let admin = format!("penncloud admin --data {}", data.display());
    let mut steps = vec!["Start the master, or `penncloud up`, as before.".to_owned()];
    let (built_in, locked): (Vec<_>, Vec<_>) =
        report.locked.iter().map(|name| name.as_str()).partition(|name| *name == "admin");
    if !built_in.is_empty() || report.snapshot.is_none() {
        steps.push("That start gives `admin` a password, as a first start does.".into());
    }
    if !locked.is_empty() {
        steps.push(format!(
            "These accounts are newer than the snapshot, and locked: {}. Unlock each with `{admin} user password NAME`.",
            locked.join(", ")
        ));
    }
    steps.push(format!("Run `{admin} check`."));
    steps.push(format!("No space is collected until you are content and run `{admin} collect resume`."));
    (1..).zip(steps).map(|(number, step)| format!("{number}. {step}")).collect()
}
