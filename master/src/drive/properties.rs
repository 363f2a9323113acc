//! Dead properties, which WebDAV clients store about an entry, and its labels. They are keyed by its id, so they
//! follow a move.

use std::sync::Arc;

use futures_util::FutureExt;
use penncloud_common::commands::{Item, SetProperties};
use penncloud_common::model::{Labels, Property};
use penncloud_common::names::Kind;
use penncloud_common::units::KIB;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::guard::Guard;
use super::tree::EntryCell;
use crate::Master;
use crate::sharing::{Caller, Need};
use crate::table::{Key, Row, cells};

/// Of one entry's names and values together. They do not count toward the quota.
const MAX_PROPERTY_BYTES: usize = 32 * KIB;

#[derive(Default, Serialize, Deserialize)]
pub struct Properties {
    pub dead: Vec<Property>,
    pub labels: Labels,
}

cells!(Properties = Properties);

fn properties_key(entry: u64) -> Key<Properties> {
    Key::new().number(entry)
}

impl Properties {
    pub async fn of(row: &Row, entry: u64) -> Result<Self> {
        Ok(row.get(&properties_key(entry)).await?.unwrap_or_default())
    }

    /// The caller goes on to store `entry`.
    pub fn store(self, row: &mut Row, entry: &mut EntryCell) {
        let is_empty = self.dead.is_empty() && self.labels.is_empty();
        match (entry.has_properties, is_empty) {
            (false, true) => {}
            (true, true) => row.remove(&properties_key(entry.id)),
            (_, false) => row.put(&properties_key(entry.id), &self),
        }
        entry.has_properties = !is_empty;
    }
}

pub async fn set_properties(master: Arc<Master>, command: SetProperties) -> Result<Item> {
    let (user, caller) = (command.user.clone(), Caller::of(&master, &command.terms.via).await?);
    master
        .change_user(&user, (caller, command), |row, (caller, command)| patch(row, caller, command).boxed())
        .await
}

async fn patch(row: &mut Row, caller: &Caller, command: &SetProperties) -> Result<Item> {
    let reach = caller.reach(row, Need::Write).await?;
    let chain = reach.resolve(row, &command.path, Kind::Drive).await?.ok_or(Error::FileNotFound)?;
    Guard::new(row, &reach, &command.terms, Some(chain.entry())).await?.may_edit(&command.path)?;
    let mut entry = chain.entry().clone();
    let Properties { dead: mut properties, labels } = Properties::of(row, entry.id).await?;
    for change in &command.changes {
        properties.retain(|kept| (&kept.namespace, &kept.name) != (&change.namespace, &change.name));
        properties.extend(change.value.is_some().then(|| change.clone()));
    }
    let size =
        |one: &Property| one.namespace.len() + one.name.len() + one.value.as_ref().map_or(0, String::len);
    if properties.iter().map(size).sum::<usize>() > MAX_PROPERTY_BYTES {
        return Err(Error::too_large(format!("a file's properties are at most {MAX_PROPERTY_BYTES} bytes")));
    }
    Properties { dead: properties, labels }.store(row, &mut entry);
    entry.modified = command.modified.unwrap_or(entry.modified);
    Ok(Item { entry: Some(chain.rewrite(row, entry).entry().describe()), ..Item::new() })
}
