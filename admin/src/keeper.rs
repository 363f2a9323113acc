//! What an operator asks of the keeper: the state of the data, checks, and how each storage node is used.

use penncloud_common::commands::{Check, Checked, Keep, SetNode};
use penncloud_common::model::{DataHealth, Fault, Mode, Role, ServerState};
use penncloud_common::names::UserName;
use penncloud_common::units::Size;
use penncloud_common::{Error, Result};

use crate::console::{Console, ServerName};

#[derive(Clone, Copy)]
pub enum KeeperOrder {
    Copies(usize),
    Repair,
    Collect(bool),
}

#[derive(Clone, Copy)]
pub enum NodeChange {
    Mode(Mode),
    Limit(Limit),
    Drain(bool),
    Remove { force: bool },
}

#[derive(Clone, Copy)]
pub enum Limit {
    /// Whatever the node's own settings say.
    Default,
    Bytes(u64),
}

pub fn parse_limit(text: &str) -> Result<Limit> {
    if ["", "default"].contains(&text.trim().to_ascii_lowercase().as_str()) {
        return Ok(Limit::Default);
    }
    match text.parse().map_err(Error::BadRequest)? {
        Size(0) => {
            Err(Error::bad_request("a limit is more than 0; a node that is to take nothing is read-only"))
        }
        Size(bytes) => Ok(Limit::Bytes(bytes)),
    }
}

impl KeeperOrder {
    /// Says that it is done.
    pub fn receipt(self) -> String {
        match self {
            Self::Copies(1) => "Everything, old and new, is to have 1 copy, so losing a disk loses data. All other \
                copies are dropped, also on nodes that return: after an outage, set the number back before they do."
                .to_owned(),
            Self::Copies(copies) => format!(
                "Everything, old and new, is to have {copies} copies. Any beyond that are dropped, also on nodes that return."
            ),
            Self::Repair => "Repair has begun, without waiting for nodes that are down.".to_owned(),
            Self::Collect(true) => "Collection goes on: the space of deleted data comes back.".to_owned(),
            Self::Collect(false) => "Collection is paused: nothing is removed from the nodes.".to_owned(),
        }
    }
}

impl NodeChange {
    /// Says that it is done.
    pub fn receipt(self, node: &ServerName) -> String {
        match self {
            Self::Mode(mode) => format!("{node} is now {mode}."),
            Self::Limit(Limit::Bytes(bytes)) => format!("{node} may hold {}.", Size(bytes)),
            Self::Limit(Limit::Default) => format!("{node} may hold what its own settings allow."),
            Self::Drain(true) => format!("{node} is being drained."),
            Self::Drain(false) => format!("{node} stays, and takes data again."),
            Self::Remove { .. } => format!("{node} is out of the cluster."),
        }
    }
}

/// What a fault means for its user.
pub fn verdict(fault: &Fault) -> &'static str {
    if fault.good_copies == 0 { "unreadable" } else { "too few copies" }
}

impl Console {
    /// Not retried, like [`Console::state`].
    pub async fn health(&self) -> Result<DataHealth> {
        Ok(self.0.ask_once(&Keep::new()).await?.0.health)
    }

    pub async fn order(&self, order: KeeperOrder) -> Result<DataHealth> {
        let keep = match order {
            KeeperOrder::Copies(copies) => Keep { copies: Some(copies), ..Keep::new() },
            KeeperOrder::Repair => Keep { repair: true, ..Keep::new() },
            KeeperOrder::Collect(collect) => Keep { collect: Some(collect), ..Keep::new() },
        };
        Ok(self.0.ask(&keep).await?.health)
    }

    /// One page of a check.
    pub async fn check(&self, user: Option<UserName>, after: Option<String>) -> Result<Checked> {
        self.0.ask(&Check { user, after }).await
    }

    pub async fn node(&self, node: &ServerName) -> Result<ServerState> {
        let not_a_node = || Error::bad_request(format!("{node} is not a storage node"));
        if node.is_master() {
            return Err(not_a_node());
        }
        Some(self.member(node).await?).filter(|server| server.role == Role::Storage).ok_or_else(not_a_node)
    }

    pub async fn change_node(&self, node: &ServerState, change: NodeChange) -> Result<()> {
        let plain = SetNode::new(node.number);
        let command = match change {
            NodeChange::Mode(mode) => SetNode { mode: Some(mode), ..plain },
            NodeChange::Limit(Limit::Default) => SetNode { limit: Some(0), ..plain },
            NodeChange::Limit(Limit::Bytes(bytes)) => SetNode { limit: Some(bytes), ..plain },
            NodeChange::Drain(drain) => SetNode { drain: Some(drain), ..plain },
            NodeChange::Remove { force } => SetNode { remove: true, force, ..plain },
        };
        self.0.ask(&command).await
    }
}
