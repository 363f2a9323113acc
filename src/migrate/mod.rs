//! `penncloud import` and `penncloud export`: moving a user's data into a running cluster, and out of it.
//!
//! Each kind of data is a subcommand of both. Whatever the kind, a run can be repeated, names what it could
//! not copy and goes on, and fails at its end if there was any such thing.

mod files;
mod local;
mod mail;
mod progress;
mod target;
mod workers;

use anyhow::{Context, Result, bail};
use clap::Subcommand;
use penncloud_common::Error;
use penncloud_common::cluster::Cluster;
use penncloud_common::names::UserName;
use penncloud_services::Services;

pub use self::progress::byte_bar;
use crate::data::DataFolder;

#[derive(Subcommand)]
pub enum Import {
    /// Copy what a folder holds into a user's drive
    Files(files::Import),
    /// Copy mbox files, Maildirs and .eml files into a user's mail
    Mail(mail::Import),
}

#[derive(Subcommand)]
pub enum Export {
    /// Copy what a user's drive holds into a folder
    Files(files::Export),
    /// Write a user's mail into a folder, as mbox files or a Maildir
    Mail(mail::Export),
}

pub async fn import(command: Import, cluster: Cluster, data: &DataFolder) -> Result<()> {
    match command {
        Import::Files(import) => import.run(Services::for_command(cluster), data).await,
        Import::Mail(import) => import.run(Services::for_command(cluster), data).await,
    }
}

pub async fn export(command: Export, cluster: Cluster, data: &DataFolder) -> Result<()> {
    match command {
        Export::Files(export) => export.run(Services::for_command(cluster), data).await,
        Export::Mail(export) => export.run(Services::for_command(cluster), data).await,
    }
}

async fn check_user(services: &Services, user: &UserName) -> Result<()> {
    match services.accounts().profile(user).await {
        Err(Error::UnknownUser) => bail!("there is no user {user}"),
        found => found.map(drop).context("is PennCloud running?"),
    }
}
