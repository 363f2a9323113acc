//! The tracker's commands: where to go, and the lists of groups and servers.

use penncloud_common::units::MIB;
use penncloud_common::wire::Body;

use super::file_name::FileName;
use super::statistics::seconds;
use super::{Answer, GROUP_BYTES, Profile, Session, Status, require};
use crate::frames::{Fields, Record};

const SERVER_ID: &str = "1";
const ID_BYTES: usize = 16;
const DOMAIN_BYTES: usize = 128;
const SUBDIRECTORIES: u64 = 256;
const PRIORITY: u64 = 10;
const ACTIVE: u8 = 7;
const OFFLINE: u8 = 5;
const READ_AND_WRITE: u8 = 6;

/// The cluster as one storage server. Sizes are in MiB.
#[derive(Default)]
struct Standing {
    is_active: bool,
    total: u64,
    free: u64,
}

impl Session {
    pub(super) async fn track(&self, command: u8, mut body: Fields) -> Answer {
        let group =
            matches!(command, 90 | 92 | 102..=105 | 107).then(|| body.padded(GROUP_BYTES)).transpose()?;
        let mut filter = None;
        match command {
            102 | 103 | 105 => drop(FileName::parse(&body.rest())?),
            92 => filter = Some(body.padded(body.len())?).filter(|filter| !filter.is_empty()),
            _ => require(body.len() == 0)?,
        }
        if group.is_some_and(|group| group != self.gateway.group) {
            return Err(Status::Missing);
        }
        let record = match command {
            111 => return Ok(Body::default()),
            90 | 91 => self.group_record(self.standing().await),
            92 => {
                let ip = self.ip()?;
                if filter.is_some_and(|wanted| wanted != SERVER_ID && wanted != ip) {
                    return Err(Status::Missing);
                }
                self.storage_record(self.standing().await, &ip)
            }
            102 | 103 | 105 => self.endpoint()?,
            101 if self.profile == Profile::V1 => self.endpoint()?,
            // With the index of the store path.
            _ => self.endpoint()?.bytes([0]),
        };
        Ok(record.into())
    }

    fn port(&self) -> u64 {
        self.address.port().into()
    }

    fn endpoint(&self) -> Answer<Record> {
        let record = Record::default().padded(&self.gateway.group, GROUP_BYTES);
        Ok(record.padded(&self.ip()?, self.profile.address_width() - 1).numbers([self.port()]))
    }

    async fn standing(&self) -> Standing {
        let Ok(storage) = self.gateway.services.storage().await else { return Standing::default() };
        let vitals = storage.nodes.iter().filter(|node| node.is_up).map(|node| &node.vitals);
        let (used, free) = vitals.fold((0, 0), |(used, free), node| (used + node.used, free + node.free));
        Standing {
            is_active: storage.can_serve(),
            total: (used + free) / MIB as u64,
            free: free / MIB as u64,
        }
    }

    fn group_record(&self, Standing { total, free, .. }: Standing) -> Record {
        let (record, port) = (Record::default().padded(&self.gateway.group, GROUP_BYTES + 1), self.port());
        match self.profile {
            Profile::Current | Profile::V6_13 => {
                record.numbers([total, free, 0, 0, 1, port, 1, 1, 0, 1, SUBDIRECTORIES, 0])
            }
            Profile::V6_12 | Profile::V5 => {
                record.numbers([total, free, 0, 1, port, 0, 1, 0, 1, SUBDIRECTORIES, 0])
            }
            Profile::V1 => record.numbers([free, 1, port, 1, 0]),
        }
    }

    fn storage_record(&self, Standing { is_active, total, free }: Standing, ip: &str) -> Record {
        let (statistics, started) = (&self.gateway.statistics, seconds(self.gateway.scope.stats().started));
        let (record, width) = (
            Record::default().bytes([if is_active { ACTIVE } else { OFFLINE }]),
            self.profile.address_width(),
        );
        let record = match self.profile {
            Profile::V1 => {
                return statistics.write_first_generation(record.padded(ip, width).numbers([total, free]));
            }
            Profile::Current | Profile::V6_13 => record
                .bytes([READ_AND_WRITE])
                .padded(SERVER_ID, ID_BYTES)
                .padded(ip, width)
                .padded("", ID_BYTES)
                .padded("6.16.1", 8)
                .numbers([started, started, total, free, 0, PRIORITY, 1, SUBDIRECTORIES, 0, self.port()]),
            Profile::V6_12 | Profile::V5 => record
                .padded(SERVER_ID, ID_BYTES)
                .padded(ip, width)
                .padded("", DOMAIN_BYTES + ID_BYTES)
                .padded("6.12", if self.profile == Profile::V5 { 6 } else { 8 })
                .numbers([started, started, total, free, PRIORITY, 1, SUBDIRECTORIES, 0, self.port(), 0]),
        };
        // It is no trunk server.
        statistics.write(record).bytes([0])
    }
}
