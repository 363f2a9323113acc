//! What the table keeps of the keeper: its lease, and what the operator has told it.

use futures_util::FutureExt;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};

use super::tenure::Holder;
use crate::Master;
use crate::table::{Key, Row, RowId, cells};

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Custody {
    /// Higher for each keeper than for all before it.
    pub lease: u64,
    /// `None` until the operator has chosen.
    pub copies: Option<usize>,
    /// Why collection waits for the operator.
    pub pause: Option<String>,
    /// A node has seen a newer table. Only `recover`, which makes another, ends this.
    pub is_outdated: bool,
    /// The row's version when this was written.
    version: u64,
    /// `None` when the last keeper has stopped.
    #[serde(default)]
    pub holder: Option<Holder>,
    /// An older table was taken on, so a node may remember an account that it lacks.
    #[serde(default)]
    pub has_lost_accounts: bool,
}

/// In an account's row: the highest lease under which a keeper has changed where its copies are.
#[derive(Serialize, Deserialize)]
struct Fence(u64);

cells!(Custody = Custody, Fence = Fence);

pub async fn update(row: &mut Row, change: impl FnOnce(&mut Custody)) -> Result<Custody> {
    let mut custody = Custody::of(row).await?;
    change(&mut custody);
    custody.version = row.version();
    row.put(&Key::new(), &custody);
    Ok(custody)
}

/// Commits a change, and has the running keeper follow it.
pub async fn edit(master: &Master, change: impl Fn(&mut Custody) + Send + Sync + 'static) -> Result<()> {
    let edited =
        master.table.change(RowId::Servers, change, |row, change| update(row, change).boxed()).await?;
    master.keeper.adopt(edited);
    Ok(())
}

impl Custody {
    pub async fn of(row: &Row) -> Result<Self> {
        Ok(row.get(&Key::new()).await?.unwrap_or_default())
    }

    pub fn version(&self) -> u64 {
        self.version
    }

    /// For `restore` and `recover`: the lease passes every one that a node has seen, and collection waits.
    pub fn begin_incarnation(&mut self, lease_above: u64, reason: &str) {
        self.lease = self.lease.max(lease_above);
        (self.pause, self.is_outdated) = (Some(reason.to_owned()), false);
    }
}

/// [`Custody::begin_incarnation`] in the Servers row of a table that no master has open.
pub async fn begin_incarnation(row: &mut Row, lease_above: u64, reason: &str) -> Result<()> {
    update(row, |custody| custody.begin_incarnation(lease_above, reason)).await.map(drop)
}

/// Refuses the commit of a keeper whose successor has been in this row, and may have collected what it would name.
pub async fn fence(row: &mut Row, lease: u64) -> Result<()> {
    match row.get(&Key::<Fence>::new()).await?.map_or(0, |fence| fence.0) {
        later if later > lease => return Err(Error::conflict("a later keeper has taken over")),
        earlier if earlier < lease => row.put(&Key::new(), &Fence(lease)),
        _ => {}
    }
    Ok(())
}
