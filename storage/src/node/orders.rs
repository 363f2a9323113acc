//! The keeper's orders, but for `FETCH`. They work in every mode.

use std::sync::Arc;

use penncloud_common::commands::{Discard, Inspect, Inspected, Inventory, InventoryPage, Lacking, Lacks};
use penncloud_common::ids::ServerNumber;
use penncloud_common::{Error, Result};

use super::StorageNode;

/// So many fit a reply.
const MAX_INVENTORY_PAGE: usize = 100_000;

impl StorageNode {
    /// Another node may have taken over the address that the keeper knows.
    pub(super) fn check_addressee(&self, node: ServerNumber) -> Result<()> {
        if node != self.me.number {
            return Err(Error::unavailable(format!("this is node {}, not node {node}", self.me.number)));
        }
        Ok(())
    }

    pub(super) async fn inventory(self: Arc<Self>, order: Inventory) -> Result<InventoryPage> {
        self.check_addressee(order.node)?;
        if order.limit > MAX_INVENTORY_PAGE {
            return Err(Error::too_large(format!("a page has at most {MAX_INVENTORY_PAGE} blobs")));
        }
        Ok(InventoryPage { blobs: self.blobs.inventory(order.after, order.damaged, order.limit) })
    }

    pub(super) async fn lacks(self: Arc<Self>, order: Lacks) -> Result<Lacking> {
        self.check_addressee(order.node)?;
        Ok(self.blobs.lacking(&order.blobs))
    }

    pub(super) async fn inspect(self: Arc<Self>, order: Inspect) -> Result<Inspected> {
        self.check_addressee(order.node)?;
        Ok(Inspected { copies: self.blobs.inspect(order.blobs, order.whole).await? })
    }

    pub(super) async fn discard(self: Arc<Self>, order: Discard) -> Result<()> {
        self.check_addressee(order.node)?;
        let _admitted = self.lease.admit(order.lease).await?;
        self.blobs.discard(order.copies).await
    }
}
