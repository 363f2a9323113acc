//! `NODE`: a storage node's mode, limit and duty, which the operator sets and the table keeps.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::commands::{SetNode, Shutdown};
use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{Duty, Role};
use penncloud_common::{Error, Result};

use super::registry::{self, Enrolled};
use crate::Master;
use crate::table::{Row, RowId};

/// A node that misses the order to stop is refused at its next heartbeat anyway.
const SHUTDOWN_TIME: Duration = Duration::from_secs(3);

pub fn is_leaving(duty: Duty) -> bool {
    matches!(duty, Duty::Draining | Duty::Drained)
}

pub async fn set_node(master: Arc<Master>, command: SetNode) -> Result<()> {
    let number = command.number;
    if command.remove {
        return remove(&master, command).await;
    }
    let input = (command, master.keeper.copies());
    let node = master.table.change(RowId::Servers, input, |row, input| set(row, input).boxed()).await?;
    tracing::info!("storage {number} is set to {}, and is {:?}", node.mode, node.duty);
    master.servers.adopt(node);
    master.keeper.survey_now();
    Ok(())
}

async fn set(row: &mut Row, (command, copies): &(SetNode, usize)) -> Result<Enrolled> {
    let mut node = Enrolled::storage(row, command.number).await?;
    node.mode = command.mode.unwrap_or(node.mode);
    node.limit = command.limit.map_or(node.limit, |limit| Some(limit).filter(|&limit| limit > 0));
    match command.drain {
        Some(true) if !is_leaving(node.duty) => {
            let stays = |other: &&Enrolled| {
                other.role == Role::Storage && other.number != node.number && !is_leaving(other.duty)
            };
            let staying = registry::enrolled(row).await?.iter().filter(stays).count();
            if staying < *copies {
                return Err(Error::conflict(format!(
                    "{copies} copies need {copies} storage nodes, and {staying} would be left; \
                     add a node or keep fewer copies first"
                )));
            }
            node.duty = Duty::Draining;
        }
        Some(false) if is_leaving(node.duty) => node.duty = Duty::Filling,
        _ => {}
    }
    node.save(row);
    Ok(node)
}

async fn remove(master: &Master, command: SetNode) -> Result<()> {
    async fn strike(row: &mut Row, SetNode { number, force, .. }: &SetNode) -> Result<Enrolled> {
        let node = Enrolled::storage(row, *number).await?;
        if node.duty != Duty::Drained && !force {
            return Err(Error::conflict(format!(
                "storage {number} may hold copies that are needed; drain it first, or force the removal"
            )));
        }
        node.strike_off(row);
        Ok(node)
    }
    let node =
        master.table.change(RowId::Servers, command, |row, command| strike(row, command).boxed()).await?;
    tracing::info!("storage {} is removed", node.number);
    let server = master.servers.known.lock().remove(&(Role::Storage, node.number));
    master.keeper.survey_now();
    // Another server may have its address by now, unless it is up.
    if server.is_some_and(|server| server.live_vitals().is_some()) {
        tokio::time::timeout(SHUTDOWN_TIME, master.client.call(&node.url, &Shutdown::new())).await.ok();
    }
    Ok(())
}

/// For the keeper: does nothing if the operator has changed the duty meanwhile.
pub async fn advance_duty(master: &Master, number: ServerNumber, from: Duty, to: Duty) -> Result<()> {
    async fn advance(row: &mut Row, &(number, from, to): &(ServerNumber, Duty, Duty)) -> Result<Enrolled> {
        let mut node = Enrolled::storage(row, number).await?;
        if node.duty == from {
            node.duty = to;
            node.save(row);
        }
        Ok(node)
    }
    let node = master
        .table
        .change(RowId::Servers, (number, from, to), |row, step| advance(row, step).boxed())
        .await?;
    master.servers.adopt(node);
    Ok(())
}
