//! What belongs to the whole cluster: its counters, and the state of its storage.

use penncloud_common::Result;
use penncloud_common::commands::{Count, State};
use penncloud_common::model::{Role, ServerState};

use crate::Services;

/// As of the last heartbeats.
pub struct Storage {
    /// By number.
    pub nodes: Vec<ServerState>,
    /// How many of them a write needs.
    pub copies: usize,
}

impl Storage {
    pub fn can_serve(&self) -> bool {
        self.nodes.iter().filter(|node| node.is_up && node.mode.writes()).count() >= self.copies
    }
}

impl Services {
    /// Takes `amount` values that the counter never gives again, and returns the first.
    pub async fn count(&self, counter: String, amount: u32) -> Result<u64> {
        Ok(self.0.cluster.ask(&Count::new(counter, amount)).await?.first)
    }

    /// It does not wait for a master that is down, since that is an answer too.
    pub async fn storage(&self) -> Result<Storage> {
        let (mut state, _) = self.0.cluster.ask_once(&State { detail: true }).await?;
        state.servers.retain(|server| server.role == Role::Storage);
        Ok(Storage { nodes: state.servers, copies: state.copies })
    }
}
