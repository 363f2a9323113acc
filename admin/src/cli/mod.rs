//! `penncloud admin …`

mod check;
mod dns;
mod groups;
mod keeper;
mod log;
mod nodes;
mod outbox;
mod output;
mod servers;
mod table;
mod users;
mod work;

use std::io;

use anyhow::{Result, ensure};
use clap::{Args, Subcommand, ValueEnum};
use penncloud_common::cluster::Cluster;
use penncloud_common::names::UserName;

use self::groups::GroupCommand;
use self::log::Log;
use self::nodes::{Drain, NodeCommand};
use self::outbox::OutboxCommand;
use self::output::Output;
use self::users::UserCommand;
use crate::console::{Console, ServerName};
use crate::keeper::KeeperOrder;

/// How many entries of a long list are asked for at a time.
const PAGE: usize = 500;

#[derive(Args)]
pub struct Command {
    #[command(subcommand)]
    action: Action,
    /// Print one JSON object in place of text
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Action {
    /// Show which servers are up, how they are used and how full
    State,
    /// Say whether the data is safe; fails if any is lost
    Health,
    /// Read every copy of everything; succeeds only if all is whole and fully copied
    Check {
        /// Only this user's
        #[arg(long)]
        user: Option<UserName>,
    },
    /// Make missing copies now, without waiting for nodes that are down
    Repair,
    /// Store a snapshot of the table on the storage nodes now, for `penncloud recover`
    Snapshot,
    /// Show or set how many copies everything has, old and new; lowering it drops the others
    Copies {
        #[arg(value_name = "N")]
        count: Option<usize>,
    },
    /// Pause or resume giving back the space of deleted data
    Collect { switch: Collect },
    /// Move everything off a storage node, and say when it may go
    Drain(Drain),
    /// Change how a storage node is used
    Node {
        /// storage-N, just N, or host:port
        node: ServerName,
        #[command(subcommand)]
        command: NodeCommand,
    },
    /// List every file, folder and message, and the nodes that hold it
    Table {
        /// Only this user's
        #[arg(long)]
        user: Option<UserName>,
        /// Only paths that contain this text
        #[arg(long, value_name = "TEXT")]
        contains: Option<String>,
    },
    /// Show each server's load and its operations tried and succeeded, or one server's by verb
    Stats {
        /// master, storage-N, frontend-N, or host:port
        server: Option<ServerName>,
    },
    /// List every server's background jobs
    Jobs,
    /// List the mail that waits to be delivered and why, or try it again now
    Outbox {
        #[command(subcommand)]
        command: Option<OutboxCommand>,
    },
    /// Show the DNS records that mail needs, and whether each is published
    Dns,
    /// Show recent log lines
    Log(Log),
    /// Print the cluster's Prometheus metrics
    Metrics,
    /// Stop a storage node or a frontend, once it has finished the requests in hand
    Shutdown {
        /// storage-N, frontend-N, or host:port
        server: ServerName,
    },
    /// Start a server of `penncloud up` again
    Start {
        /// storage-N, frontend-N, or host:port
        server: ServerName,
    },
    /// List and manage accounts
    User {
        #[command(subcommand)]
        command: Option<UserCommand>,
    },
    /// List and manage the groups that users can share with
    Group {
        #[command(subcommand)]
        command: Option<GroupCommand>,
    },
    /// Type lines of the wire protocol at a server, already authenticated
    Raw {
        /// master, storage-N, frontend-N, or host:port
        #[arg(long, value_name = "SERVER", default_value = "master")]
        to: ServerName,
        /// The lines to send [default: standard input]
        lines: Vec<String>,
    },
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Collect {
    Pause,
    Resume,
}

pub async fn run(Command { action, json }: Command, cluster: Cluster) -> Result<()> {
    // A check that is cut short has not shown that all is well.
    let may_end_early = !matches!(action, Action::Check { .. } | Action::Drain(_));
    let is_broken_pipe = |error: &io::Error| error.kind() == io::ErrorKind::BrokenPipe;
    match execute(action, &Console(cluster), &mut Output::new(json)).await {
        // As in `penncloud admin table | head`.
        Err(error) if may_end_early && error.downcast_ref().is_some_and(is_broken_pipe) => Ok(()),
        outcome => outcome,
    }
}

async fn execute(action: Action, console: &Console, out: &mut Output) -> Result<()> {
    match action {
        Action::State => servers::state(console, out).await,
        Action::Health => keeper::health(console, out).await,
        Action::Check { user } => check::run(user, console, out).await,
        Action::Repair => keeper::order(KeeperOrder::Repair, console, out).await,
        Action::Snapshot => keeper::snapshot(console, out).await,
        Action::Copies { count: None } => keeper::copies(console, out).await,
        Action::Copies { count: Some(count) } => {
            keeper::order(KeeperOrder::Copies(count), console, out).await
        }
        Action::Collect { switch } => {
            keeper::order(KeeperOrder::Collect(switch == Collect::Resume), console, out).await
        }
        Action::Drain(drain) => nodes::drain(drain, console, out).await,
        Action::Node { node, command } => nodes::change(&node, command.into(), console, out).await,
        Action::Table { user, contains } => table::list(user, contains, console, out).await,
        Action::Stats { server: None } => work::totals(console, out).await,
        Action::Stats { server: Some(server) } => work::operations(&server, console, out).await,
        Action::Jobs => work::jobs(console, out).await,
        Action::Outbox { command } => {
            outbox::manage(command.unwrap_or(OutboxCommand::List), console, out).await
        }
        Action::Dns => dns::show(console, out).await,
        Action::Log(asked) => log::show(asked, console, out).await,
        Action::Metrics => work::metrics(console, out).await,
        Action::Shutdown { server } => servers::shutdown(&server, console, out).await,
        Action::Start { server } => servers::start(&server, console, out).await,
        Action::User { command } => users::manage(command.unwrap_or(UserCommand::List), console, out).await,
        Action::Group { command } => {
            groups::manage(command.unwrap_or(GroupCommand::List), console, out).await
        }
        Action::Raw { to, lines } => servers::raw(&to, &lines, console, out).await,
    }
}

fn confirm(yes: bool, consequence: &str) -> Result<()> {
    ensure!(yes, "this {consequence} for good; add --yes to go ahead");
    Ok(())
}
