//! The DNS records that mail needs. A frontend checks them, since it is the one that must find them.

use penncloud_common::commands::Dns;
use penncloud_common::model::{DnsRecord, DnsState, Role};
use penncloud_common::units::count;
use penncloud_common::{Error, Result};

use crate::console::Console;

impl Console {
    pub async fn dns(&self) -> Result<Vec<DnsRecord>> {
        let frontend = self
            .state()
            .await?
            .servers
            .into_iter()
            .find(|server| server.role == Role::Frontend && server.is_up);
        let frontend = frontend.ok_or_else(|| Error::conflict("no frontend is up to ask DNS"))?;
        Ok(self.0.client().call(&frontend.url, &Dns::new()).await?.records)
    }
}

pub fn verdict(state: &DnsState) -> &'static str {
    match state {
        DnsState::Published => "Published",
        DnsState::Missing => "Missing",
        DnsState::Different => "Different",
        DnsState::Unknown => "No answer",
    }
}

pub fn wanting(records: &[DnsRecord]) -> usize {
    records.iter().filter(|record| record.state != DnsState::Published).count()
}

pub fn summary(records: &[DnsRecord]) -> String {
    match wanting(records) {
        0 => "Every record is published.".to_owned(),
        1 => format!("1 of {} needs your attention.", count(records.len() as u64, "record")),
        wanting => format!("{wanting} of {} need your attention.", count(records.len() as u64, "record")),
    }
}
