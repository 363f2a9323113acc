//! Servers on several machines: TLS, addresses and hosts, and going on when one of them falls silent.

mod masters;
mod nodes;
mod settings;
mod tap;
mod tls;

use crate::harness::{Cluster, eventually};

const MIB: usize = 1 << 20;

impl Cluster {
    async fn start_with(&mut self, name: &str, flags: &[&str]) {
        let mut command = self.command(name);
        command.args(flags);
        self.start_as(name, command).await;
    }

    /// Whether the process `name` has given up on the server at `url`.
    fn has_found_silent(&self, name: &str, url: &str) -> bool {
        self.process(name).output().contains(&format!("the server at {url} has fallen silent"))
    }

    async fn await_found_silent(&self, name: &str, url: &str) {
        eventually(&format!("{name} gives up on {url}"), async || {
            self.has_found_silent(name, url).then_some(())
        })
        .await;
    }
}
