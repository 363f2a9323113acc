//! `LABEL`: the keys and values that programs keep with a file.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::Label;
use penncloud_common::model::Labels;
use penncloud_common::names::Kind;
use penncloud_common::units::{KIB, MIB};
use penncloud_common::wire::{Body, Response, parse_json};
use penncloud_common::{Error, Result};

use super::Properties;
use super::tree::EntryCell;
use crate::Master;
use crate::journal::Unsent;
use crate::sharing::Reach;
use crate::table::Row;

/// Of one file's keys and values together. They do not count toward the quota.
const MAX_LABEL_BYTES: usize = 512 * KIB;
/// Leaves room for JSON's escapes.
const MAX_CONTENT_BYTES: usize = 4 * MIB;

pub async fn label(master: Arc<Master>, command: Label, content: Body) -> Result<Response> {
    let content = content.collect(MAX_CONTENT_BYTES).await?;
    let labels: Labels = parse_json(str::from_utf8(&content).map_err(Error::bad_request)?)?;
    let user = command.user.clone();
    let deciding = master
        .change_user(&user, (command, labels), |row, (command, labels)| decide(row, command, labels).boxed());
    deciding.await?.send(&master).await;
    Ok(Response::new(&()))
}

async fn decide(row: &mut Row, Label { user, path, replace }: &Label, labels: &Labels) -> Result<Unsent> {
    let chain = Reach::OWNER.resolve(row, path, Kind::Drive).await?;
    let chain = chain.filter(|chain| !chain.entry().is_folder).ok_or(Error::FileNotFound)?;
    let mut file = chain.entry().clone();
    set(row, &mut file, labels, *replace).await?;
    chain.rewrite(row, file);
    Unsent::of(row, user).await
}

/// The caller goes on to store `file`.
pub async fn set(row: &mut Row, file: &mut EntryCell, labels: &Labels, replace: bool) -> Result<()> {
    let mut properties =
        if file.has_properties { Properties::of(row, file.id).await? } else { Properties::default() };
    if replace {
        properties.labels.clear();
    }
    properties.labels.extend(labels.clone());
    if properties.labels.iter().map(|(key, value)| key.len() + value.len()).sum::<usize>() > MAX_LABEL_BYTES {
        return Err(Error::too_large(format!("a file's labels are at most {MAX_LABEL_BYTES} bytes")));
    }
    properties.store(row, file);
    Ok(())
}
