//! `penncloud move-table`: has the master move its embedded table into PostgreSQL, and follows it.

use std::time::Duration;

use anyhow::{Result, anyhow};
use clap::Args;
use indicatif::ProgressBar;
use penncloud_common::Error;
use penncloud_common::cluster::Cluster;
use penncloud_common::commands::{self, TableMove};
use penncloud_common::names::Secret;

use crate::backup::{IfNew, with_cluster};
use crate::process::announce;
use crate::settings::Settings;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

#[derive(Args)]
pub struct MoveTable {
    /// An empty database, as the master reaches it: postgres://user:password@host:5432/database
    #[arg(value_name = "URL", env = "PENNCLOUD_NEW_TABLE", hide_env_values = true)]
    to: Secret,
}

pub async fn run(MoveTable { to }: MoveTable, settings: Settings) -> Result<()> {
    let moving = async |cluster: Cluster| follow(&cluster, to).await.map_err(explain);
    let TableMove { rows, cells, halted, .. } = with_cluster(settings, IfNew::Refuse, moving).await?;
    announce(&format!(
        "The table is now in PostgreSQL: {cells} cells in {rows} rows. Writes waited for {halted} ms.\n\
         This master remembers the URL; give it to further masters with --table.\n\
         The old table, master/table in its data folder, is no longer used. Delete it when you like."
    ));
    Ok(())
}

async fn follow(cluster: &Cluster, to: Secret) -> Result<TableMove, Error> {
    let spinner = ProgressBar::new_spinner();
    let mut progress = cluster.ask(&commands::MoveTable { to: Some(to) }).await?;
    while !progress.done {
        spinner.set_message(format!("{} cells copied", progress.cells));
        tokio::time::sleep(POLL_INTERVAL).await;
        progress = cluster.ask(&commands::MoveTable::new()).await?;
    }
    spinner.finish_and_clear();
    Ok(progress)
}

fn explain(error: Error) -> anyhow::Error {
    match error {
        Error::Conflict(cause) | Error::BadRequest(cause) => anyhow!("the table was not moved: {cause}"),
        _ => anyhow!("lost contact with the master ({error}); run this again once it is back"),
    }
}
