//! `cargo bench --bench peers [-- NAME…]`: PennCloud beside nginx, rclone and Dovecot, and then by itself at scale.
//! docs/performance.md has the method and the packages that it needs. It runs on Linux, as root.

#![allow(clippy::unwrap_used, reason = "a failed unwrap is a failed benchmark")]

mod files;
#[allow(dead_code, unused_imports, reason = "the tests use more of it")]
#[path = "../../tests/system/harness/mod.rs"]
mod harness;
mod mail;
mod race;
mod scale;
mod servers;
mod small_files;
mod wrk;

use clap::{Parser, ValueEnum};

use crate::race::Race;
use crate::servers::Name;

#[derive(Parser)]
struct Options {
    /// Only this work
    work: Vec<Work>,
    /// Only these servers
    #[arg(long, value_delimiter = ',')]
    servers: Vec<Name>,
    /// How many turns each server has at each work
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u8).range(1..))]
    rounds: u8,
    /// Cargo passes it.
    #[arg(long, hide = true)]
    bench: bool,
}

#[derive(Clone, Copy, ValueEnum)]
enum Work {
    Get,
    Put,
    Large,
    Propfind,
    Mail,
    Idle,
    Million,
    Memory,
    Connections,
    Fairness,
    SmallFiles,
}

fn chosen_or_all<T: ValueEnum>(chosen: &[T]) -> &[T] {
    if chosen.is_empty() { T::value_variants() } else { chosen }
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let options = Options::parse();
    let race = Race { names: chosen_or_all(&options.servers), rounds: options.rounds.into() };
    for work in chosen_or_all(&options.work) {
        match work {
            Work::Get => files::get(&race).await,
            Work::Put => files::put(&race).await,
            Work::Large => files::large(&race).await,
            Work::Propfind => files::propfind(&race).await,
            Work::Mail => mail::deliver_and_read(&race).await,
            Work::Idle => scale::idle().await,
            Work::Million => scale::million_files().await,
            Work::Memory => scale::large_transfers().await,
            Work::Connections => scale::idle_connections().await,
            Work::SmallFiles => small_files::upload_and_delete().await,
            Work::Fairness => scale::pages_beside_uploads().await,
        }
    }
}
