//! The `penncloud` command.

mod backup;
mod data;
mod endpoints;
mod frontend;
mod gateways;
mod migrate;
mod move_table;
mod ports;
mod process;
mod recover;
mod roles;
mod settings;
mod up;

use std::process::ExitCode;

use anyhow::Result;
use clap::{Parser, Subcommand};
use penncloud_common::cluster::Cluster;
use tracing::Level;

use crate::settings::Settings;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Self-hosted webmail and drive. Start with `penncloud up`.
#[derive(Parser)]
#[command(name = "penncloud", version, after_help = settings::PRECEDENCE)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    settings: settings::Sources,
}

#[derive(Subcommand)]
enum Command {
    /// Run a whole cluster in this process: a master, storage nodes and a frontend
    Up,
    /// Run a master, which keeps the table
    Master,
    /// Run a storage node, which keeps the bytes
    Storage,
    /// Run a frontend, which serves browsers and mail
    Frontend,
    /// Look at and manage a running cluster
    Admin(penncloud_admin::Command),
    /// Copy data from this machine into a running cluster
    #[command(subcommand)]
    Import(migrate::Import),
    /// Copy data from a running cluster to this machine
    #[command(subcommand)]
    Export(migrate::Export),
    /// Copy a whole cluster into a folder, or list, verify or prune what is there
    Backup(backup::Backup),
    /// Bring a backup into an empty cluster
    Restore(backup::Restore),
    /// Rebuild a lost table from the snapshots and journals on the storage nodes
    Recover(recover::Recover),
    /// Move the embedded table into PostgreSQL, while the cluster runs or not
    MoveTable(move_table::MoveTable),
}

fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("penncloud: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(Cli { command, settings }: Cli) -> Result<()> {
    let settings = Settings::load(settings)?;
    let is_one_server = matches!(command, Command::Master | Command::Storage | Command::Frontend);
    process::prepare(settings.log.unwrap_or(if is_one_server { Level::INFO } else { Level::WARN }));
    let runtime = tokio::runtime::Runtime::new()?;
    let outcome = runtime.block_on(async {
        if matches!(command, Command::Up | Command::Frontend) {
            penncloud_common::lanes::start()?;
        }
        match command {
            Command::Up => up::run(settings).await,
            Command::Master => roles::run_master(&settings).await,
            Command::Storage => roles::run_storage(&settings).await,
            Command::Frontend => roles::run_frontend(&settings).await,
            Command::Admin(command) => penncloud_admin::run(command, running_cluster(&settings)?).await,
            Command::Import(what) => migrate::import(what, running_cluster(&settings)?, &settings.data).await,
            Command::Export(what) => migrate::export(what, running_cluster(&settings)?, &settings.data).await,
            Command::Backup(backup) => backup.run(settings).await,
            Command::Restore(restore) => restore.run(settings).await,
            Command::Recover(recover) => recover::run(recover, &settings).await,
            Command::MoveTable(command) => move_table::run(command, settings).await,
        }
    });
    // A read of standard input cannot be interrupted, and must not keep the process.
    runtime.shutdown_background();
    outcome
}

/// The cluster that the settings and the data folder lead to.
fn running_cluster(settings: &Settings) -> Result<Cluster> {
    Ok(Cluster::new(settings.data.key()?, endpoints::masters(settings)?))
}
