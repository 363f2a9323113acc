//! Joining the cluster. A server is known by the id in its folder, and given a number for good.

use std::collections::btree_map::Entry;
use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use futures_util::FutureExt;
use parking_lot::Mutex;
use penncloud_common::commands::{Heartbeat, Welcome};
use penncloud_common::ids::{ClusterId, ServerId, ServerNumber};
use penncloud_common::membership::HEARTBEAT_INTERVAL;
use penncloud_common::model::{Duty, LastChange, Mode, Node, Role};
use penncloud_common::names::Url;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{Pulse, Server, Servers};
use crate::Master;
use crate::keeper::custody::{self, Custody};
use crate::snapshots::SnapshotCount;
use crate::table::{Key, Row, RowId, Table, cells};

const MAX_SERVERS: usize = 4096;
const ADVICE: &str =
    "put the right master folder or database back, or stop the master and run `penncloud recover`";

#[derive(Serialize, Deserialize)]
struct Cluster {
    id: ClusterId,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Enrolled {
    pub role: Role,
    pub number: ServerNumber,
    pub id: ServerId,
    pub url: Url,
    pub mode: Mode,
    pub limit: Option<u64>,
    pub duty: Duty,
    /// The row's version when this was written.
    version: u64,
    /// The machine that it is on, if that is not the host in `url`.
    #[serde(default)]
    host: Option<String>,
}

/// Under the id of a storage node that the operator has removed: the number that it had.
#[derive(Serialize, Deserialize)]
struct Removed(ServerNumber);

cells!(Cluster = Cluster, Enrolled = Server, Removed = RemovedServer);

fn server_key(role: Role, number: ServerNumber) -> Key<Enrolled> {
    Key::new().byte(role as u8).number(number.0.into())
}

fn removed_key(id: ServerId) -> Key<Removed> {
    Key::new().uuid(id.0)
}

pub async fn enrolled(row: &Row) -> Result<Vec<Enrolled>> {
    Ok(row.scan(Key::new().first(MAX_SERVERS)).await?.into_iter().map(|(_, server)| server).collect())
}

/// The numbers of removed storage nodes that no other has taken.
pub async fn removed_nodes(master: &Master) -> Result<Vec<ServerNumber>> {
    let removed = master.table.read(RowId::Servers).await?.scan(Key::new().first(MAX_SERVERS)).await?;
    let numbers = removed.into_iter().map(|(_, Removed(number))| number);
    Ok(numbers.filter(|&number| master.servers.node(number).is_none()).collect())
}

impl Enrolled {
    pub fn new(role: Role, number: ServerNumber, id: ServerId, url: Url) -> Self {
        Self {
            role,
            number,
            id,
            url,
            mode: Mode::default(),
            limit: None,
            duty: Duty::default(),
            version: 0,
            host: None,
        }
    }

    pub fn host(&self) -> &str {
        self.host.as_deref().unwrap_or(self.url.host())
    }

    pub async fn storage(row: &Row, number: ServerNumber) -> Result<Self> {
        row.get(&server_key(Role::Storage, number)).await?.ok_or(Error::UnknownServer)
    }

    pub fn save(&mut self, row: &mut Row) {
        self.version = row.version();
        row.put(&server_key(self.role, self.number), self);
    }

    /// Whether both are storage nodes on one host that go by one number.
    fn is_namesake_of(&self, beat: &Heartbeat) -> bool {
        (self.role, beat.role) == (Role::Storage, Role::Storage)
            && Some(self.number) == beat.number
            && self.host() == beat.host.as_deref().unwrap_or(beat.url.host())
    }

    pub fn strike_off(&self, row: &mut Row) {
        row.remove(&server_key(self.role, self.number));
        row.put(&removed_key(self.id), &Removed(self.number));
    }
}

impl Server {
    fn unheard(enrolled: Enrolled) -> Self {
        let (last_present, reads) = (Instant::now(), VecDeque::new());
        Self { enrolled, pulse: None, last_present, spell: 0, is_given_up: false, reads }
    }
}

impl Servers {
    pub async fn load(table: &Table, custody: &Custody) -> Result<Self> {
        let cluster = table.change(RowId::Servers, (), |row, ()| cluster_id(row).boxed()).await?;
        let enrolled = enrolled(&table.read(RowId::Servers).await?).await?;
        let all_heard = watch::Sender::new(enrolled.is_empty());
        let known =
            enrolled.into_iter().map(|server| ((server.role, server.number), Server::unheard(server)));
        Ok(Self {
            cluster,
            started: Instant::now(),
            known: Mutex::new(known.collect()),
            all_heard,
            last_use: Mutex::default(),
            is_outdated: custody.is_outdated.into(),
        })
    }

    /// Takes in what a commit has made of a server, unless a later commit has come first.
    pub(super) fn adopt(&self, enrolled: Enrolled) {
        match self.known.lock().entry((enrolled.role, enrolled.number)) {
            Entry::Occupied(known) if known.get().enrolled.version > enrolled.version => {}
            Entry::Occupied(mut known) => {
                let server = known.get_mut();
                // Its blobs were not looked after while it was off.
                server.spell += u64::from(server.enrolled.mode == Mode::Off && enrolled.mode != Mode::Off);
                server.enrolled = enrolled;
            }
            Entry::Vacant(unknown) => drop(unknown.insert(Server::unheard(enrolled))),
        }
    }

    /// Takes in what other masters have committed.
    pub async fn follow(&self, row: &Row, custody: &Custody) -> Result<()> {
        let enrolled = enrolled(row).await?;
        let present: BTreeSet<_> = enrolled.iter().map(|server| (server.role, server.number)).collect();
        self.known
            .lock()
            .retain(|name, server| present.contains(name) || server.enrolled.version >= row.version());
        enrolled.into_iter().for_each(|server| self.adopt(server));
        if custody.is_outdated {
            self.stop_trusting("another master has found the table to be older than the nodes' data");
        }
        Ok(())
    }

    /// Until it is started again, this master refuses the nodes and collects nothing.
    pub fn stop_trusting(&self, cause: &str) {
        if !self.is_outdated.swap(true, SeqCst) {
            self.known.lock().values_mut().for_each(|server| server.pulse = None);
            tracing::error!("{cause}; {ADVICE}");
        }
    }

    /// The number of the server that sent this, if the table has it at this address, and whether this very
    /// run has been heard before.
    fn recognize(&self, beat: &Heartbeat) -> Option<(ServerNumber, bool)> {
        let known = self.known.lock();
        let server = known.values().find(|Server { enrolled, .. }| {
            (enrolled.role, enrolled.id, &enrolled.url) == (beat.role, beat.server, &beat.url)
                && enrolled.host == beat.host
        })?;
        Some((server.enrolled.number, server.pulse.as_ref().is_some_and(|pulse| pulse.run == beat.run)))
    }

    /// Returns what the table has of the server.
    fn hear(&self, number: ServerNumber, beat: Heartbeat) -> Result<Enrolled> {
        let mut known = self.known.lock();
        let server = known.get_mut(&(beat.role, number)).ok_or(Error::UnknownServer)?;
        let same_run = server.pulse.as_ref().filter(|pulse| pulse.run == beat.run);
        // A heartbeat can arrive after the farewell that was sent later.
        let has_left = beat.leaving || same_run.is_some_and(|pulse| pulse.has_left);
        match (same_run.is_some() && server.live_vitals().is_some(), has_left) {
            (false, false) => {
                tracing::info!("{} {number} is up at {}", beat.role, beat.url);
                server.spell += 1;
            }
            (true, true) => tracing::info!("{} {number} has stopped", beat.role),
            _ => {}
        }
        server.pulse = Some(Pulse { run: beat.run, heard: Instant::now(), has_left, vitals: beat.vitals });
        if server.is_present() {
            (server.last_present, server.is_given_up) = (Instant::now(), false);
        }
        let enrolled = server.enrolled.clone();
        if !*self.all_heard.borrow() && known.values().all(|server| server.pulse.is_some()) {
            self.all_heard.send_replace(true);
        }
        Ok(enrolled)
    }

    async fn arrival(&self, beat: &Heartbeat) -> Arrival {
        let is_new = self.known.lock().values().all(|server| server.enrolled.id != beat.server);
        let arrived = Instant::now();
        if is_new && beat.role == Role::Storage {
            // Or a node that is merely slow to be heard would be taken for one that was wiped.
            self.warm_up().await;
            while self.is_in_doubt(beat, arrived) {
                tokio::time::sleep(HEARTBEAT_INTERVAL / 10).await;
            }
        }
        let known = self.known.lock();
        let nodes = || known.values().filter(|server| server.enrolled.role == Role::Storage);
        // Two cannot listen at one address.
        let silent =
            nodes().filter(|server| server.live_vitals().is_none() || server.enrolled.url == beat.url);
        Arrival {
            beat: beat.clone(),
            silent: silent.map(|server| server.enrolled.id).collect(),
            may_have_data: nodes()
                .any(|server| server.pulse.as_ref().is_none_or(|pulse| pulse.vitals.used > 0)),
        }
    }

    /// Whether the node that a newcomer may replace still counts as up, but has not been heard since it
    /// `arrived`. The next heartbeat ends the doubt, and so does the silence that makes a node down.
    fn is_in_doubt(&self, beat: &Heartbeat, arrived: Instant) -> bool {
        self.known.lock().values().any(|server| {
            server.enrolled.is_namesake_of(beat)
                && server.enrolled.url != beat.url
                && server.live_vitals().is_some()
                && server.pulse.as_ref().is_some_and(|pulse| pulse.heard < arrived)
        })
    }
}

pub async fn cluster_of(row: &Row) -> Result<Option<ClusterId>> {
    Ok(row.get(&Key::new()).await?.map(|Cluster { id }| id))
}

/// For `recover`: enters the nodes that joined after the snapshot, and returns the numbers of all.
pub async fn reinstate(
    row: &mut Row,
    cluster: ClusterId,
    nodes: Vec<(Node, Option<ServerId>)>,
) -> Result<BTreeSet<ServerNumber>> {
    row.put(&Key::new(), &Cluster { id: cluster });
    for (Node { number, url }, id) in nodes {
        let holder = row.get(&server_key(Role::Storage, number)).await?.map(|holder| holder.id);
        // A folder that has lost its id gets a new one at its start, and then takes over this number.
        let id = id.or(holder).unwrap_or_else(ServerId::generate);
        if holder != Some(id) && row.get(&removed_key(id)).await?.is_none() {
            Enrolled::new(Role::Storage, number, id, url).save(row);
        }
    }
    let nodes = enrolled(row).await?.into_iter().filter(|server| server.role == Role::Storage);
    Ok(nodes.map(|node| node.number).collect())
}

async fn cluster_id(row: &mut Row) -> Result<ClusterId> {
    if let Some(id) = cluster_of(row).await? {
        return Ok(id);
    }
    let id = ClusterId::generate();
    row.put(&Key::new(), &Cluster { id });
    Ok(id)
}

pub async fn heartbeat(master: Arc<Master>, beat: Heartbeat) -> Result<Welcome> {
    let (servers, recognized) = (&master.servers, master.servers.recognize(&beat));
    if beat.role == Role::Storage {
        vet(&master, &beat, recognized.is_some_and(|(_, is_same_run)| is_same_run)).await?;
    }
    let number = match recognized {
        Some((number, _)) => number,
        None => {
            let arrival = servers.arrival(&beat).await;
            let server = master
                .table
                .change(RowId::Servers, arrival, |row, arrival| enrol(row, arrival).boxed())
                .await?;
            let number = server.number;
            servers.adopt(server);
            number
        }
    };
    let Enrolled { mode, limit, version, .. } = servers.hear(number, beat)?;
    let (domains, lease) = (master.config.domains.clone(), master.keeper.lease());
    Ok(Welcome { number, cluster: servers.cluster, domains, version, mode, limit, lease })
}

/// Refuses a node whose data this table does not describe. With such a table, collection would destroy it.
async fn vet(master: &Master, beat: &Heartbeat, is_vetted: bool) -> Result<()> {
    let servers = &master.servers;
    if beat.cluster.is_some_and(|cluster| cluster != servers.cluster) {
        return Err(Error::conflict(format!("this node's data belongs to another table; {ADVICE}")));
    }
    if !is_vetted && !servers.is_outdated() && has_seen_newer(master, beat).await? {
        declare_outdated(master, &format!("the node at {} has seen a newer table than this one", beat.url))
            .await?;
    }
    if servers.is_outdated() {
        return Err(Error::conflict(format!("the master's table is older than the nodes' data; {ADVICE}")));
    }
    Ok(())
}

/// [`Servers::stop_trusting`] for every master, also after a restart.
pub async fn declare_outdated(master: &Master, cause: &str) -> Result<()> {
    master.servers.stop_trusting(cause);
    if Custody::of(&master.table.read(RowId::Servers).await?).await?.is_outdated {
        return Ok(());
    }
    custody::edit(master, |custody| custody.is_outdated = true).await
}

async fn has_seen_newer(master: &Master, beat: &Heartbeat) -> Result<bool> {
    let servers = master.table.read(RowId::Servers).await?;
    let (custody, snapshots) = (Custody::of(&servers).await?, SnapshotCount::of(&servers).await?);
    if let Some(LastChange { account, version }) = beat.vitals.last_change {
        let row = master.table.read(RowId::Account(account)).await?;
        if row.version() <= version && !(row.is_new() && custody.has_lost_accounts) {
            return Ok(true);
        }
    }
    Ok(beat.vitals.lease > custody.lease || beat.vitals.deposits.highest_number() > snapshots)
}

/// A server that is new, or at a new address.
struct Arrival {
    beat: Heartbeat,
    /// The storage nodes that are down.
    silent: Vec<ServerId>,
    may_have_data: bool,
}

impl Arrival {
    /// The server whose place it takes. A storage node does so when its disk has been wiped or replaced; the
    /// table then names copies that it lacks, which repair makes at once instead of waiting for a return.
    fn predecessor<'a>(&self, peers: &'a [Enrolled]) -> Option<&'a Enrolled> {
        let Self { beat, silent, .. } = self;
        let mut vacant = peers.iter().filter(|peer| beat.role == Role::Frontend || silent.contains(&peer.id));
        let by_number = vacant.clone().find(|peer| peer.is_namesake_of(beat));
        by_number.or_else(|| vacant.find(|peer| peer.url == beat.url))
    }
}

async fn enrol(row: &mut Row, arrival: &Arrival) -> Result<Enrolled> {
    let Heartbeat { role, url, server: id, number: wish, .. } = arrival.beat.clone();
    if row.get(&removed_key(id)).await?.is_some() {
        return Err(Error::conflict(
            "this node was removed from the cluster; empty its folder to add it again",
        ));
    }
    let mut peers = enrolled(row).await?;
    if peers.len() == MAX_SERVERS {
        return Err(Error::too_large(format!("a cluster has at most {MAX_SERVERS} servers")));
    }
    peers.retain(|peer| peer.role == role);
    let mut server = if let Some(same) = peers.iter().find(|peer| peer.id == id) {
        Enrolled { url, ..same.clone() }
    } else {
        let mut wanted = wish.into_iter().chain((1..).map(ServerNumber));
        let number = (arrival.predecessor(&peers).map(|peer| peer.number))
            .or_else(|| wanted.find(|number| peers.iter().all(|peer| peer.number != *number)))
            .expect("numbers outnumber servers");
        let duty = if role == Role::Storage && arrival.may_have_data { Duty::Filling } else { Duty::Serving };
        Enrolled { duty, ..Enrolled::new(role, number, id, url) }
    };
    server.host.clone_from(&arrival.beat.host);
    server.save(row);
    Ok(server)
}
