//! The storage nodes and frontends: who they are, which the table keeps, and how they are, which it does not.

mod console;
mod duty;
mod placement;
mod registry;
mod roster;

use std::collections::{BTreeMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use penncloud_common::commands::Wishes;
use penncloud_common::ids::{ClusterId, RunId, ServerNumber};
use penncloud_common::membership::HEARTBEAT_INTERVAL;
use penncloud_common::model::{Deposits, Duty, Mode, Node, Role, Vitals};
use penncloud_common::names::Url;
use penncloud_common::{Error, Result};
use tokio::sync::watch;

pub use self::console::{start, state};
pub use self::duty::{advance_duty, set_node};
pub use self::placement::{Candidate, place_beside};
use self::registry::Enrolled;
pub use self::registry::{cluster_of, declare_outdated, heartbeat, reinstate, removed_nodes};
pub use self::roster::{NodeState, Presence, Roster};

/// The silence after which a server counts as down.
const DOWN_AFTER: Duration = HEARTBEAT_INTERVAL.saturating_mul(6);
/// The silence after which a frontend's work is given to another. Longer, since that can send mail twice.
const GONE_AFTER: Duration = Duration::from_secs(20);
/// How long a master that has just started waits to hear from the servers that it knows.
const WARM_UP: Duration = HEARTBEAT_INTERVAL.saturating_mul(3);
/// A read that was routed and has not finished by then is taken never to have begun.
const READ_TIME: Duration = Duration::from_secs(10);
/// How long after a request the keeper goes on making way for users.
const IN_USE_TIME: Duration = Duration::from_secs(2);
const MAX_COUNTED_READS: usize = 4096;

pub struct Servers {
    cluster: ClusterId,
    started: Instant,
    known: Mutex<BTreeMap<(Role, ServerNumber), Server>>,
    /// Whether every known server has been heard since this master started.
    all_heard: watch::Sender<bool>,
    /// When content was last placed or located for somebody.
    last_use: Mutex<Option<Instant>>,
    is_outdated: AtomicBool,
}

struct Server {
    enrolled: Enrolled,
    pulse: Option<Pulse>,
    /// When it was last up and not switched off; at first, when this master started.
    last_present: Instant,
    /// Counts its returns, after each of which it may hold other blobs.
    spell: u64,
    /// The operator does not want to wait for its return.
    is_given_up: bool,
    /// When each unfinished read was routed here.
    reads: VecDeque<Instant>,
}

struct Pulse {
    run: RunId,
    heard: Instant,
    has_left: bool,
    vitals: Vitals,
}

impl Server {
    fn live_vitals(&self) -> Option<&Vitals> {
        self.pulse
            .as_ref()
            .filter(|pulse| !pulse.has_left && pulse.heard.elapsed() < DOWN_AFTER)
            .map(|pulse| &pulse.vitals)
    }

    /// Up, and not switched off.
    fn is_present(&self) -> bool {
        self.live_vitals().is_some() && self.enrolled.mode != Mode::Off
    }

    fn node(&self) -> Node {
        Node { number: self.enrolled.number, url: self.enrolled.url.clone() }
    }

    fn load(&self) -> u64 {
        let routed = self.reads.len() - self.reads.partition_point(|routed| routed.elapsed() > READ_TIME);
        self.live_vitals().map_or(0, |vitals| vitals.reads).max(routed as u64)
    }
}

impl Servers {
    pub async fn warm_up(&self) {
        if !*self.all_heard.borrow() && self.started.elapsed() < WARM_UP {
            let mut all_heard = self.all_heard.subscribe();
            tokio::time::timeout_at((self.started + WARM_UP).into(), all_heard.wait_for(|all| *all))
                .await
                .ok();
        }
    }

    /// Whether a node has shown that it has seen a newer table than this one.
    pub fn is_outdated(&self) -> bool {
        self.is_outdated.load(SeqCst)
    }

    /// Whether users are reading or writing content.
    pub fn is_in_use(&self) -> bool {
        self.last_use.lock().is_some_and(|used| used.elapsed() < IN_USE_TIME)
            || self
                .known
                .lock()
                .values()
                .any(|server| server.live_vitals().is_some_and(|vitals| vitals.reads > 0))
    }

    /// Of the storage nodes that are up.
    pub fn deposits(&self) -> BTreeMap<ServerNumber, Deposits> {
        let known = self.known.lock();
        let nodes = known.iter().filter(|((role, _), server)| *role == Role::Storage && server.is_present());
        nodes
            .filter_map(|(&(_, number), server)| Some((number, server.live_vitals()?.deposits.clone())))
            .collect()
    }

    fn present_nodes(&self) -> Vec<NodeState> {
        self.roster(Duration::ZERO).into_present()
    }

    /// The nodes that take new blobs.
    pub fn writers(&self) -> Vec<Candidate> {
        self.present_nodes().iter().filter_map(NodeState::as_candidate).collect()
    }

    pub fn cluster(&self) -> ClusterId {
        self.cluster
    }

    pub fn node(&self, number: ServerNumber) -> Option<Node> {
        self.known.lock().get(&(Role::Storage, number)).map(Server::node)
    }

    /// Whether a drain may already have passed over what a commit would now put on this node.
    pub fn is_leaving(&self, number: ServerNumber) -> bool {
        self.known
            .lock()
            .get(&(Role::Storage, number))
            .is_some_and(|server| duty::is_leaving(server.enrolled.duty))
    }

    pub fn urls(&self, nodes: impl IntoIterator<Item = ServerNumber>) -> Vec<Url> {
        nodes.into_iter().filter_map(|number| self.node(number)).map(|node| node.url).collect()
    }

    /// The nodes for a new blob, the one to write through first.
    pub async fn place(&self, copies: usize, blob_len: u64, wishes: &Wishes) -> Result<Vec<Node>> {
        self.warm_up().await;
        *self.last_use.lock() = Some(Instant::now());
        placement::place(self.writers(), copies, blob_len, wishes, &mut fastrand::Rng::new())
    }

    /// A node for a change without content, which a full node can make too.
    pub async fn any_node(&self, wishes: &Wishes) -> Result<Node> {
        self.warm_up().await;
        let mut nodes = self.present_nodes();
        nodes.retain(|state| !wishes.avoid.contains(&state.node.number));
        let best = nodes.into_iter().min_by_key(|state| (!state.keeps_journal(), fastrand::u32(..)));
        best.map(|state| state.node).ok_or_else(|| Error::unavailable("no storage node is up"))
    }

    /// The live nodes other than the one at `url`: those on other hosts first, since they are to keep its journal.
    pub fn peers_of(&self, url: &str) -> Vec<Node> {
        let mut peers = self.present_nodes();
        let own = peers.extract_if(.., |peer| peer.node.url.as_str() == url).last();
        fastrand::shuffle(&mut peers);
        let host = own.as_ref().map(|own| &own.host);
        peers.sort_by_key(|peer| (!peer.keeps_journal(), peer.free == 0, Some(&peer.host) == host));
        peers.into_iter().map(|peer| peer.node).collect()
    }

    /// A blob's nodes in the order to read from: the least busy first, and last those that are down,
    /// which may be back before a long read needs them.
    pub async fn readers(&self, holders: &[ServerNumber]) -> Result<Vec<Node>> {
        self.warm_up().await;
        let known = self.known.lock();
        let mut ranked: Vec<_> = (holders.iter())
            .filter_map(|&number| {
                let server = known.get(&(Role::Storage, number))?;
                let rank = (
                    !(server.is_present() && server.enrolled.mode.reads()),
                    // After a wipe, it lacks most of what the table names on it.
                    server.enrolled.duty == Duty::Filling,
                    server.load(),
                    fastrand::u32(..),
                );
                Some((rank, server.node()))
            })
            .collect();
        ranked.sort_by_key(|(rank, _)| *rank);
        match ranked.first() {
            Some(((false, ..), _)) => Ok(ranked.into_iter().map(|(_, node)| node).collect()),
            Some(_) => Err(Error::unavailable("every node that holds it is down")),
            None => Err(Error::unavailable("no node holds it any more")),
        }
    }

    pub fn begin_read(&self, node: ServerNumber) {
        *self.last_use.lock() = Some(Instant::now());
        if let Some(server) = self.known.lock().get_mut(&(Role::Storage, node)) {
            while server.reads.len() >= MAX_COUNTED_READS
                || server.reads.front().is_some_and(|at| at.elapsed() > READ_TIME)
            {
                server.reads.pop_front();
            }
            server.reads.push_back(Instant::now());
        }
    }

    /// One, and so many `more`.
    pub fn finish_reads(&self, url: &str, more: usize) -> Result<()> {
        let mut known = self.known.lock();
        // A node that was replaced may have had the same address.
        let at_url = known
            .iter_mut()
            .filter(|((role, _), server)| *role == Role::Storage && server.enrolled.url.as_str() == url);
        let (_, server) =
            at_url.max_by_key(|(_, server)| server.live_vitals().is_some()).ok_or(Error::UnknownServer)?;
        server.reads.drain(..server.reads.len().min(more.saturating_add(1)));
        Ok(())
    }

    pub async fn submission_port(&self) -> Result<Url> {
        self.warm_up().await;
        let ports: Vec<_> = self
            .known
            .lock()
            .values()
            .filter_map(|server| server.live_vitals()?.submission.clone())
            .collect();
        fastrand::choice(ports).ok_or_else(|| Error::unavailable("no frontend is up"))
    }

    /// False once this run of a frontend has surely ended.
    pub fn may_be_running(&self, run: RunId) -> bool {
        let known = self.known.lock();
        known.iter().filter(|((role, _), _)| *role == Role::Frontend).any(|(_, server)| match &server.pulse {
            // One that has said farewell may still be finishing what it has in hand.
            Some(pulse) => pulse.run == run && pulse.heard.elapsed() < GONE_AFTER,
            None => self.started.elapsed() < GONE_AFTER,
        })
    }
}
