//! Mail to and from other domains. DNS and every other server are on loopback.

mod acme;
mod checks;
mod delivery;
mod records;
mod spam;

use std::net::SocketAddr;

use serde_json::Value;

use crate::harness::{Cluster, MockDns, MockRelay, eventually, free_port, own_loopback};

const ANN: &str = "ann@a.test";

struct Internet {
    dns: MockDns,
    /// At which every domain takes mail, each on an address of its own.
    port: u16,
}

impl Internet {
    async fn new() -> Self {
        Self { dns: MockDns::start().await, port: free_port(own_loopback()).port() }
    }

    /// A host with an address record.
    fn host(&self, name: &str) -> SocketAddr {
        let address = own_loopback();
        self.dns.publish(name, "A", &address.to_string());
        (address, self.port).into()
    }

    fn server(&self, name: &str) -> MockRelay {
        let mut server = MockRelay::stopped_at(self.host(name));
        server.start();
        server
    }

    /// It has the user `ann`. Only its host's address is published.
    async fn cluster(&self, domains: &str, more: &[&str]) -> Cluster {
        let host = self.host(&format!("mail.{}", domains.split(',').next().unwrap())).ip().to_string();
        let port = self.port.to_string();
        let flags = [
            "--domain",
            domains,
            "--bind",
            &host,
            "--dns-server",
            &self.dns.address,
            "--smtp-port",
            &port,
            "--mx-port",
            &port,
        ];
        let cluster = Cluster::up_with(&[&flags, more].concat()).await;
        cluster.register("ann").await;
        cluster
    }

    /// Does as `admin dns` says, but for SPF, since all connections on loopback come from 127.0.0.1.
    async fn publish(&self, cluster: &Cluster) {
        for record in records(cluster).await.iter().filter(|record| record["state"] == "missing") {
            let [name, kind, value] = ["name", "kind", "value"].map(|key| record[key].as_str().unwrap());
            self.dns.publish(name, kind, &value.replace("spf1 mx", "spf1 mx ip4:127.0.0.1"));
        }
    }
}

async fn records(cluster: &Cluster) -> Vec<Value> {
    let answer: Value = serde_json::from_str(&cluster.admin(&["dns", "--json"]).await.success()).unwrap();
    answer["records"].as_array().unwrap().clone()
}

fn letter(from: &str, body: &str) -> String {
    format!("From: <{from}>\r\nTo: someone@example.org\r\nSubject: Hello\r\n\r\n{body}")
}

async fn await_mail(cluster: &Cluster, mailbox: &str, count: usize) -> Vec<String> {
    let has_come = async || Some(cluster.mailbox("ann", mailbox).await).filter(|mail| mail.len() >= count);
    eventually(&format!("{mailbox} has {count} messages"), has_come).await
}
