//! Joining the cluster. A server is known by the id in its folder, and given a number for good.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use futures_util::FutureExt;
use parking_lot::Mutex;
use penncloud_common::commands::{Heartbeat, Welcome};
use penncloud_common::ids::{ClusterId, ServerId, ServerNumber};
use penncloud_common::model::Role;
use penncloud_common::names::Url;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use tokio::sync::watch;

use super::{Pulse, Server, Servers};
use crate::Master;
use crate::table::{Key, Row, RowId, Table, cells};

const MAX_SERVERS: usize = 4096;

#[derive(Serialize, Deserialize)]
struct Cluster {
    id: ClusterId,
}

#[derive(Serialize, Deserialize)]
struct Enrolled {
    role: Role,
    number: ServerNumber,
    id: ServerId,
    url: Url,
}

cells!(Cluster = Cluster, Enrolled = Server);

async fn enrolled(row: &Row) -> Result<Vec<Enrolled>> {
    Ok(row.scan(Key::new().first(MAX_SERVERS)).await?.into_iter().map(|(_, server)| server).collect())
}

impl Server {
    fn unheard(id: ServerId, url: Url) -> Self {
        Self { id, url, pulse: None, reads: VecDeque::new() }
    }
}

impl Servers {
    pub async fn load(table: &Table) -> Result<Self> {
        let cluster = table.change(RowId::Servers, (), |row, ()| cluster_id(row).boxed()).await?;
        let enrolled = enrolled(&table.read(RowId::Servers).await?).await?;
        let all_heard = watch::Sender::new(enrolled.is_empty());
        let known = enrolled
            .into_iter()
            .map(|server| ((server.role, server.number), Server::unheard(server.id, server.url)));
        Ok(Self { cluster, started: Instant::now(), known: Mutex::new(known.collect()), all_heard })
    }

    /// The number of the server that sent this, if the table already has it at this address.
    fn recognize(&self, beat: &Heartbeat) -> Option<ServerNumber> {
        let known = self.known.lock();
        let mut same =
            known.iter().filter(|((role, _), server)| (*role, server.id) == (beat.role, beat.server));
        same.find(|(_, server)| server.url == beat.url).map(|((_, number), _)| *number)
    }

    fn hear(&self, number: ServerNumber, beat: Heartbeat) {
        let mut known = self.known.lock();
        let server = known
            .entry((beat.role, number))
            .or_insert_with(|| Server::unheard(beat.server, beat.url.clone()));
        // A heartbeat can arrive after the farewell that was sent later.
        let has_left = beat.leaving
            || server.pulse.as_ref().is_some_and(|pulse| pulse.run == beat.run && pulse.has_left);
        match (server.live_vitals().is_some(), has_left) {
            (false, false) => tracing::info!("{} {number} is up at {}", beat.role, beat.url),
            (true, true) => tracing::info!("{} {number} has stopped", beat.role),
            _ => {}
        }
        (server.id, server.url) = (beat.server, beat.url);
        server.pulse = Some(Pulse { run: beat.run, heard: Instant::now(), has_left, vitals: beat.vitals });
        if !*self.all_heard.borrow() && known.values().all(|server| server.pulse.is_some()) {
            self.all_heard.send_replace(true);
        }
    }
}

async fn cluster_id(row: &mut Row) -> Result<ClusterId> {
    if let Some(Cluster { id }) = row.get(&Key::new()).await? {
        return Ok(id);
    }
    let id = ClusterId::generate();
    row.put(&Key::new(), &Cluster { id });
    Ok(id)
}

pub async fn heartbeat(master: Arc<Master>, beat: Heartbeat) -> Result<Welcome> {
    let servers = &master.servers;
    if beat.cluster.is_some_and(|cluster| cluster != servers.cluster) {
        return Err(Error::conflict(
            "this node's data belongs to another table; if the master's folder was lost or moved, put it back",
        ));
    }
    let number = match servers.recognize(&beat) {
        Some(number) => number,
        None => {
            master.table.change(RowId::Servers, beat.clone(), |row, beat| enrol(row, beat).boxed()).await?
        }
    };
    servers.hear(number, beat);
    Ok(Welcome { domains: master.config.domains.clone(), ..Welcome::new(number, servers.cluster) })
}

async fn enrol(row: &mut Row, beat: &Heartbeat) -> Result<ServerNumber> {
    let mut peers = enrolled(row).await?;
    if peers.len() == MAX_SERVERS {
        return Err(Error::too_large(format!("a cluster has at most {MAX_SERVERS} servers")));
    }
    peers.retain(|peer| peer.role == beat.role);
    // A frontend holds no data, so a new one at an old address is its successor. A storage node never is:
    // the table's copies would seem to be where they are not.
    let is_same =
        |peer: &&Enrolled| peer.id == beat.server || beat.role == Role::Frontend && peer.url == beat.url;
    let mut wanted = beat.number.into_iter().chain((1..).map(ServerNumber));
    let number = match peers.iter().find(is_same) {
        Some(same) => same.number,
        None => wanted
            .find(|number| peers.iter().all(|peer| peer.number != *number))
            .expect("numbers outnumber servers"),
    };
    let key = Key::new().byte(beat.role as u8).number(number.0.into());
    row.put(&key, &Enrolled { role: beat.role, number, id: beat.server, url: beat.url.clone() });
    Ok(number)
}
