//! `STATE` and `START`.

use std::sync::Arc;

use futures_util::stream;
use penncloud_common::commands::{ClusterState, Start, State};
use penncloud_common::model::{Role, ServerState};
use penncloud_common::wire::{Body, Line, Response};
use penncloud_common::{Error, Result};

use super::Enrolled;
use crate::Master;

async fn server_states(master: &Master) -> Vec<ServerState> {
    master.servers.warm_up().await;
    let (named, known) = (master.keeper.named_bytes(), master.servers.known.lock());
    let states = known.iter().map(|(&(role, number), server)| {
        let Enrolled { url, mode, duty, limit, .. } = server.enrolled.clone();
        ServerState {
            role,
            number,
            is_up: server.live_vitals().is_some(),
            can_start: master.config.supervisor.as_ref().is_some_and(|supervisor| supervisor.runs(&url)),
            url,
            host: server.enrolled.host().to_owned(),
            vitals: server.pulse.as_ref().map(|pulse| pulse.vitals.clone()).unwrap_or_default(),
            mode,
            duty,
            limit,
            named_bytes: named.get(&number).copied().filter(|_| role == Role::Storage).unwrap_or(0),
        }
    });
    states.collect()
}

pub async fn state(master: Arc<Master>, State { detail }: State, _: Body) -> Result<Response> {
    let servers = server_states(&master).await;
    if detail {
        return Ok(Response::new(&ClusterState { servers, copies: master.keeper.copies() }));
    }
    let mut line = Line::default();
    servers.iter().for_each(|server| line.fixed(&server.is_up));
    Ok(Response::list(stream::iter([Ok(line)])))
}

pub async fn start(master: Arc<Master>, Start { role, number }: Start) -> Result<()> {
    let servers = server_states(&master).await;
    let server = servers
        .iter()
        .find(|server| (server.role, server.number) == (role, number))
        .ok_or(Error::UnknownServer)?;
    match &master.config.supervisor {
        _ if server.is_up => Ok(()),
        Some(supervisor) if server.can_start => supervisor.start(&server.url).await,
        _ => Err(Error::conflict(
            "that server is not run by this master's `penncloud up`; start it on its own machine",
        )),
    }
}
