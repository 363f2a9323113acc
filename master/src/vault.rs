//! `VAULT`: the secrets that all frontends share, such as the keys that sign mail. Backups carry them.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{Vault, Vaulted};
use penncloud_common::names::Secret;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use crate::table::{Key, Row, RowId, cells};
use crate::{Master, snapshots};

const MAX_NAME_BYTES: usize = 300;

#[derive(Serialize, Deserialize)]
struct SecretCell(String);

cells!(SecretCell = Secret);

pub async fn serve(master: Arc<Master>, command: Vault) -> Result<Vaulted> {
    if command.name.len() > MAX_NAME_BYTES || command.name.contains('\0') {
        return Err(Error::bad_request(format!("a secret's name is text of at most {MAX_NAME_BYTES} bytes")));
    }
    master.restore.check_open()?;
    if command.new.is_none() {
        return Ok(Vaulted { value: read(&master.table.read(RowId::Vault).await?, &command.name).await? });
    }
    let (is_new, vaulted) =
        master.table.change(RowId::Vault, command, |row, command| swap(row, command).boxed()).await?;
    // No journal has this row, and a key that the operator has published must outlive the table.
    if is_new && let Err(error) = snapshots::renew(&master).await {
        tracing::warn!("a new secret is in no snapshot yet: {error}");
    }
    Ok(vaulted)
}

async fn read(row: &Row, name: &str) -> Result<Option<Secret>> {
    Ok(row.get(&Key::new().text(name)).await?.map(|SecretCell(value)| Secret::new(value)))
}

/// Also returns whether the secret has just had its first value.
async fn swap(row: &mut Row, Vault { name, old, new }: &Vault) -> Result<(bool, Vaulted)> {
    let current = read(row, name).await?;
    let Some(new) = new.as_ref().filter(|_| current == *old) else {
        return Ok((false, Vaulted { value: current }));
    };
    row.put(&Key::new().text(name), &SecretCell(new.expose().to_owned()));
    Ok((current.is_none(), Vaulted { value: Some(new.clone()) }))
}
