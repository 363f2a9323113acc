//! `admin node` and `admin drain`.

use std::time::Duration;

use anyhow::{Result, bail};
use clap::{Args, Subcommand};
use penncloud_common::model::{Duty, Mode, ServerState};
use penncloud_common::units::Size;
use serde_json::json;

use super::output::Output;
use super::servers::server_json;
use crate::console::{Console, ServerName};
use crate::keeper::{Limit, NodeChange, parse_limit};

const POLL_INTERVAL: Duration = Duration::from_millis(250);

#[derive(Subcommand)]
pub enum NodeCommand {
    /// Set what it may do with data
    Mode {
        /// read-write, read-only, write-only or off
        mode: Mode,
    },
    /// Set the most that it may hold
    Limit {
        /// A size such as 500GB, or `default` for what its own settings say
        #[arg(value_name = "SIZE", value_parser = parse_limit)]
        limit: Limit,
    },
    /// Take it out of the cluster, once it is drained
    Remove {
        /// Also if it is not drained; what only it holds is lost
        #[arg(long)]
        force: bool,
    },
}

impl From<NodeCommand> for NodeChange {
    fn from(command: NodeCommand) -> Self {
        match command {
            NodeCommand::Mode { mode } => Self::Mode(mode),
            NodeCommand::Limit { limit } => Self::Limit(limit),
            NodeCommand::Remove { force } => Self::Remove { force },
        }
    }
}

#[derive(Args)]
pub struct Drain {
    /// storage-N, just N, or host:port
    node: ServerName,
    /// Begin, and do not wait for the end
    #[arg(long)]
    no_wait: bool,
    /// Stop draining it, and use it again
    #[arg(long, conflicts_with = "no_wait")]
    cancel: bool,
}

pub async fn change(node: &ServerName, change: NodeChange, console: &Console, out: &Output) -> Result<()> {
    let node = console.node(node).await?;
    console.change_node(&node, change).await?;
    let name = ServerName::of(&node);
    let json = match change {
        NodeChange::Remove { .. } => json!({ "removed": name.to_string() }),
        _ => server_json(&console.node(&name).await?),
    };
    out.answer(json, &change.receipt(&name))
}

pub async fn drain(Drain { node, no_wait, cancel }: Drain, console: &Console, out: &Output) -> Result<()> {
    if no_wait || cancel {
        return change(&node, NodeChange::Drain(!cancel), console, out).await;
    }
    let node = console.node(&node).await?;
    console.change_node(&node, NodeChange::Drain(true)).await?;
    let name = ServerName::of(&node);
    out.text(&format!("Draining {name}. That goes on if you stop this command."))?;
    let node = await_drained(&name, console, out).await?;
    let text =
        format!("{name} is drained and may go. Stop it, and run `penncloud admin node {name} remove`.");
    out.answer(server_json(&node), &text)
}

/// Waits through a restart of the master too.
async fn await_drained(name: &ServerName, console: &Console, out: &Output) -> Result<ServerState> {
    let (bar, mut most_bytes, mut said) = (out.progress(Some(1)), 1, Vec::new());
    loop {
        let warnings = match tokio::try_join!(console.node(name), console.health()) {
            Ok((node, _)) if node.duty == Duty::Drained => return Ok(node),
            Ok((node, _)) if node.duty != Duty::Draining => bail!("the draining of {name} was cancelled"),
            Ok((node, health)) => {
                most_bytes = most_bytes.max(node.named_bytes);
                bar.set_length(most_bytes);
                bar.set_position(most_bytes - node.named_bytes);
                bar.set_message(format!("{} left to move", Size(node.named_bytes)));
                health.warnings
            }
            Err(error) if error.is_temporary() => vec!["Waiting for the master to answer.".to_owned()],
            Err(error) => return Err(error.into()),
        };
        for warning in warnings.iter().filter(|warning| !said.contains(*warning)) {
            bar.suspend(|| out.text(&format!("Warning: {warning}")))?;
        }
        said = warnings;
        tokio::time::sleep(POLL_INTERVAL).await;
    }
}
