//! The external storage servers that have joined this tracker. They are only remembered, and never get a blob.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use penncloud_common::time::Time;

use super::{Answer, Reason};

/// The widths of fields, with their NUL.
pub const GROUP_BYTES: usize = 17;
pub const HOST_BYTES: usize = 129;
const MAX_SERVERS: usize = 1024;
const OFFLINE_AFTER: Duration = Duration::from_secs(120);

/// Group, host name and the address that it connects from.
type Identity = (String, String, IpAddr);

#[derive(Clone, Copy, PartialEq)]
pub enum State {
    Offline,
    Online,
    Active,
}

penncloud_common::word_field!(State, "a state" { Offline = "OFFLINE", Online = "ONLINE", Active = "ACTIVE" });

#[derive(Clone)]
pub struct Server {
    pub version: String,
    pub address: SocketAddr,
    pub started: Time,
    pub joined: Time,
    pub beat: Time,
    pub state: State,
}

impl Server {
    pub fn if_active(&self) -> Option<SocketAddr> {
        (self.state == State::Active).then_some(self.address)
    }
}

/// Each with when it was last heard, by our own clock.
#[derive(Default)]
pub struct Externals(BTreeMap<Identity, (Server, Instant)>);

pub fn is_group_name(text: &str) -> bool {
    (1..GROUP_BYTES).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_alphanumeric())
}

impl Externals {
    pub fn join(&mut self, identity: Identity, server: Server) -> Answer<()> {
        if self.0.len() >= MAX_SERVERS && !self.0.contains_key(&identity) {
            return Err(Reason("too many storages"));
        }
        self.0.insert(identity, (server, Instant::now()));
        Ok(())
    }

    pub fn beat(&mut self, identity: Identity) -> Answer<()> {
        let (server, heard) = self.0.get_mut(&identity).ok_or(Reason("storage not joined"))?;
        (server.state, server.beat, *heard) = (State::Active, Time::now(), Instant::now());
        Ok(())
    }

    fn servers(&self) -> impl Iterator<Item = (&Identity, Server)> {
        self.0.iter().map(|(identity, (server, heard))| {
            let state = if heard.elapsed() < OFFLINE_AFTER { server.state } else { State::Offline };
            (identity, Server { state, ..server.clone() })
        })
    }

    pub fn active(&self, group: &str) -> Vec<SocketAddr> {
        self.servers()
            .filter(|(identity, _)| identity.0 == group)
            .filter_map(|(_, server)| server.if_active())
            .collect()
    }

    /// `own` is the built-in group's member, with its host name.
    pub fn report(&self, built_in: &str, own: (String, Server)) -> String {
        let mut groups = BTreeMap::from([(built_in, vec![own])]);
        for ((group, host, _), server) in self.servers() {
            groups.entry(group).or_default().push((host.clone(), server));
        }
        let mut lines = vec![("COUNT OF GROUPS", groups.len().to_string())];
        for (group, servers) in groups {
            let active = servers.iter().filter_map(|(_, server)| server.if_active()).count();
            lines.extend([
                ("GROUPNAME", group.to_owned()),
                ("COUNT OF STORAGES", servers.len().to_string()),
                ("COUNT OF ACTIVE STORAGES", active.to_string()),
            ]);
            for (host, server) in servers {
                lines.extend([
                    ("VERSION", server.version),
                    ("HOSTNAME", host),
                    ("ADDRESS", server.address.to_string()),
                    ("STARTUP TIME", ctime(server.started)),
                    ("JOIN TIME", ctime(server.joined)),
                    ("BEAT TIME", ctime(server.beat)),
                    ("STATUS", server.state.to_string()),
                ]);
            }
        }
        lines.iter().map(|(label, value)| format!("{label:>24}: {value}")).collect::<Vec<_>>().join("\n")
    }
}

fn ctime(time: Time) -> String {
    time.timestamp().strftime("%a %b %e %H:%M:%S %Y").to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_server_is_offline_after_two_silent_minutes_until_it_beats() {
        let (mut externals, address) =
            (Externals::default(), "192.0.2.1:23000".parse::<SocketAddr>().unwrap());
        let identity = ("g".to_owned(), "host".to_owned(), address.ip());
        let (time, version) = (Time(0), String::new());
        let server =
            Server { version, address, started: time, joined: time, beat: time, state: State::Online };
        externals.join(identity.clone(), server).unwrap();
        for (silence, state) in [(110, "ACTIVE"), (120, "OFFLINE"), (0, "ACTIVE")] {
            externals.beat(identity.clone()).unwrap();
            externals.0.values_mut().for_each(|(_, heard)| *heard -= Duration::from_secs(silence));
            assert_eq!(externals.servers().next().unwrap().1.state.to_string(), state);
            assert_eq!(externals.active("g").len(), usize::from(state == "ACTIVE"));
        }
    }
}
