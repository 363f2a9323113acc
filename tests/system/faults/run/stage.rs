//! What the run needs of a cluster, be it plain processes or containers.

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use reqwest::ClientBuilder;
use reqwest::redirect::Policy;
use serde_json::Value;

use super::schedule::{Fault, Manner, Target};

/// The kernel answers a connection, however busy the server is.
pub const CONNECT_TIME: Duration = Duration::from_secs(2);
/// Shorter than any server's patience with an idle connection.
const IDLE_TIME: Duration = Duration::from_secs(4);

pub trait Stage {
    /// The last one is a proxy. They keep their addresses throughout.
    fn doors(&self) -> Vec<Door>;

    /// Whether the cluster is meant to serve without one of these.
    fn has_spare(&self, _: Target) -> bool {
        true
    }

    /// The servers that the fault would strike now.
    async fn victims(&self, fault: Fault) -> Result<Vec<String>>;

    async fn strike(&mut self, manner: Manner, victims: &[String]) -> Result<()>;

    async fn lift(&mut self, manner: Manner, victims: &[String]) -> Result<()>;

    /// Fails, with what is amiss, until the cluster could bear another fault.
    async fn ensure_healed(&self) -> Result<()>;

    /// The output of `penncloud admin`, if it succeeds.
    async fn admin(&self, arguments: &[&str]) -> Result<String>;
}

/// A way in for clients.
#[derive(Clone)]
pub struct Door {
    /// The server that it cannot do without.
    pub server: String,
    /// A URL with no path.
    pub web: String,
    pub smtp: String,
    /// What a connection to `smtp` must begin with, if anything.
    pub smtp_preface: String,
    pub http: reqwest::Client,
}

impl Door {
    pub fn http_client() -> ClientBuilder {
        let builder = reqwest::Client::builder().no_proxy().redirect(Policy::none());
        builder.connect_timeout(CONNECT_TIME).pool_idle_timeout(IDLE_TIME)
    }
}

/// A list in the output of an `admin --json` command.
pub fn listed(output: &str, key: &str) -> Result<Vec<Value>> {
    let line = output.lines().find(|line| line.starts_with('{')).context("no JSON")?;
    Ok(serde_json::from_value(serde_json::from_str::<Value>(line)?[key].take())?)
}

/// For the output of `admin state --json`.
pub fn ensure_all_up(state: &str) -> Result<()> {
    for server in listed(state, "servers")? {
        ensure!(server["up"] == true, "{} is down", server["name"]);
    }
    Ok(())
}
