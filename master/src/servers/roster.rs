//! The storage nodes at one moment, as plain data for the keeper's decisions.

use std::collections::BTreeMap;
use std::time::Duration;

use penncloud_common::ids::ServerNumber;
use penncloud_common::model::{Duty, Mode, Node, Role};

use super::{Candidate, Server, Servers, duty};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Presence {
    Up,
    /// Down or switched off, and still waited for.
    Away,
    Gone,
}

#[derive(Clone, Debug)]
pub struct NodeState {
    pub node: Node,
    pub host: String,
    pub presence: Presence,
    /// For how long it has not been up.
    pub absence: Duration,
    /// Differs after each time that it was away or restarted.
    pub spell: u64,
    pub mode: Mode,
    pub duty: Duty,
    pub limit: Option<u64>,
    pub used: u64,
    pub free: u64,
    pub damaged: u64,
    pub has_failed: bool,
}

#[derive(Clone, Default)]
pub struct Roster(pub BTreeMap<ServerNumber, NodeState>);

impl NodeState {
    pub fn is_up(&self) -> bool {
        self.presence == Presence::Up
    }

    pub fn is_leaving(&self) -> bool {
        duty::is_leaving(self.duty)
    }

    /// Whether a record written there can be expected to stay.
    pub fn keeps_journal(&self) -> bool {
        !self.is_leaving() && !self.has_failed
    }

    /// `None` unless it takes new blobs.
    pub fn as_candidate(&self) -> Option<Candidate> {
        (self.is_up() && self.mode.writes() && self.keeps_journal()).then(|| Candidate {
            node: self.node.clone(),
            host: self.host.clone(),
            free: self.free,
        })
    }
}

impl Roster {
    pub fn up(&self) -> impl Iterator<Item = &NodeState> {
        self.0.values().filter(|state| state.is_up())
    }

    pub fn get(&self, number: ServerNumber) -> Option<&NodeState> {
        self.0.get(&number)
    }

    pub(super) fn into_present(self) -> Vec<NodeState> {
        self.0.into_values().filter(NodeState::is_up).collect()
    }

    /// Whether what was found out about blobs with `earlier` still holds, damage aside.
    pub fn is_like(&self, earlier: &Self) -> bool {
        let outline = |state: &NodeState| {
            let NodeState { presence, spell, mode, limit, has_failed, .. } = *state;
            (state.node.number, presence, spell, mode, limit, has_failed, state.is_leaving())
        };
        self.0.values().map(outline).eq(earlier.0.values().map(outline))
    }

    pub fn has_more_damage(&self, earlier: &Self) -> bool {
        self.up().any(|state| earlier.get(state.node.number).is_some_and(|then| state.damaged > then.damaged))
    }
}

impl Server {
    fn state(&self, patience: Duration) -> NodeState {
        let (enrolled, absence) = (&self.enrolled, self.last_present.elapsed());
        let presence = if self.is_present() {
            Presence::Up
        } else if absence < patience && !self.is_given_up && !duty::is_leaving(enrolled.duty) {
            Presence::Away
        } else {
            Presence::Gone
        };
        let vitals = self.live_vitals();
        let (used, free) = vitals.map_or((0, 0), |vitals| (vitals.used, vitals.free));
        NodeState {
            node: self.node(),
            host: enrolled.host().to_owned(),
            presence,
            absence,
            spell: self.spell,
            mode: enrolled.mode,
            duty: enrolled.duty,
            limit: enrolled.limit,
            used,
            // The node learns of a new limit only with its next heartbeat.
            free: enrolled.limit.map_or(free, |limit| free.min(limit.saturating_sub(used))),
            damaged: vitals.map_or(0, |vitals| vitals.damaged),
            has_failed: vitals.is_some_and(|vitals| vitals.has_failed),
        }
    }
}

impl Servers {
    /// `patience` is how long a node that is down is waited for.
    pub fn roster(&self, patience: Duration) -> Roster {
        let known = self.known.lock();
        let nodes = known.iter().filter(|((role, _), _)| *role == Role::Storage);
        Roster(nodes.map(|(&(_, number), server)| (number, server.state(patience))).collect())
    }

    /// Stops waiting for the nodes that are down now.
    pub fn give_up_absent(&self) {
        self.known.lock().values_mut().for_each(|server| server.is_given_up = !server.is_present());
    }
}

#[cfg(test)]
impl Roster {
    /// Nodes that are up, numbered from 1 and given as (host, free bytes).
    pub fn of(nodes: &[(&str, u64)]) -> Self {
        let state = |(number, &(host, free)): (u32, &(&str, u64))| NodeState {
            node: Node { number: ServerNumber(number), url: format!("node:{number}").parse().unwrap() },
            host: host.to_owned(),
            presence: Presence::Up,
            absence: Duration::ZERO,
            spell: 1,
            mode: Mode::ReadWrite,
            duty: Duty::Serving,
            limit: None,
            used: 0,
            free,
            damaged: 0,
            has_failed: false,
        };
        Self((1..).zip(nodes).map(state).map(|state| (state.node.number, state)).collect())
    }

    pub fn edit(&mut self, number: u32) -> &mut NodeState {
        self.0.get_mut(&ServerNumber(number)).unwrap()
    }
}
