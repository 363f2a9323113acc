//! Which PostgreSQL member has which role, by Patroni's REST API.

use std::net::Ipv4Addr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

const ANSWER_TIME: Duration = Duration::from_secs(2);

/// The services of the three members.
pub struct Roles {
    pub primary: String,
    pub sync_standby: String,
    pub standby: String,
}

/// Fails unless all three run, both standbys stream, and PostgreSQL and etcd agree on the synchronous one.
pub async fn roles(http: &reqwest::Client, members: &[(String, Ipv4Addr)]) -> Result<Roles> {
    let ask = async |address: Ipv4Addr, route: &str| -> Result<Value> {
        Ok(http
            .get(format!("http://{address}:8008/{route}"))
            .timeout(ANSWER_TIME)
            .send()
            .await?
            .json()
            .await?)
    };
    let cluster = ask(members[0].1, "cluster").await?;
    let with_role = |role: &str| {
        let member =
            cluster["members"].as_array().into_iter().flatten().find(|member| member["role"] == role);
        let name = member.and_then(|member| member["name"].as_str());
        name.map(String::from).with_context(|| format!("no {role} in {cluster}"))
    };
    let roles = Roles {
        primary: with_role("leader")?,
        sync_standby: with_role("sync_standby")?,
        standby: with_role("replica")?,
    };
    // What etcd says of a member outlives it, so each is asked too.
    for (name, address) in members {
        let status = ask(*address, "patroni").await?;
        let streams_to = |standby: &str, is_sync: bool| {
            status["replication"].as_array().into_iter().flatten().any(|stream| {
                stream["application_name"] == standby
                    && stream["state"] == "streaming"
                    && (stream["sync_state"] == "sync") == is_sync
            })
        };
        let does_its_part = if *name == roles.primary {
            streams_to(&roles.sync_standby, true) && streams_to(&roles.standby, false)
        } else {
            status["role"] == "replica"
        };
        ensure!(status["state"] == "running" && does_its_part, "{name} is not ready: {status}");
    }
    Ok(roles)
}
