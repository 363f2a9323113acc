//! A certificate from Let's Encrypt's test server.

use std::process::Command;

use serde_json::json;
use tokio::net::TcpStream;

use super::Internet;
use crate::harness::{Cluster, Process, eventually, free_port, own_loopback};
use crate::public_ports::Files;

#[tokio::test]
#[ignore = "needs pebble, curl and openssl"]
async fn one_certificate_is_ordered_and_every_frontend_serves_it() {
    let (internet, folder) = (Internet::new().await, tempfile::tempdir().unwrap());
    let site = internet.host("mail.a.test");
    let [api, management] = [(); 2].map(|()| free_port(own_loopback()));
    let own =
        rcgen::generate_simple_self_signed([api.ip().to_string(), management.ip().to_string()]).unwrap();
    let files = Files::of(&own);
    let settings = json!({"pebble": {
        "listenAddress": api, "managementListenAddress": management, "httpPort": site.port(), "tlsPort": site.port(),
        "certificate": files.chain(), "privateKey": files.key(),
    }});
    std::fs::write(folder.path().join("pebble.json"), settings.to_string()).unwrap();
    let mut command = Command::new("pebble");
    command.args(["-dnsserver", &internet.dns.address, "-config"]).arg(folder.path().join("pebble.json"));
    let pebble = Process::spawn(command.env("PEBBLE_VA_NOSLEEP", "1").env("PEBBLE_WFE_NONCEREJECT", "0"));
    eventually("pebble listens", async || {
        TcpStream::connect(api).await.and(TcpStream::connect(management).await).ok()
    })
    .await;
    let root = folder.path().join("root.pem");
    let mut curl = Command::new("curl");
    curl.args(["-fsS", "--noproxy", "*", &format!("https://{management}/roots/0"), "--cacert"])
        .arg(files.chain())
        .arg("-o")
        .arg(&root);
    Process::spawn(&mut curl).finish().await.success();

    let (host, directory, chain) = (site.ip().to_string(), format!("https://{api}/dir"), files.chain());
    let mut cluster =
        Cluster::stopped(&["--domain", "a.test", "--bind", &host, "--dns-server", &internet.dns.address]);
    cluster.start_roles(1, 2, 0).await;
    // The authority reaches only the first, which orders nothing: it has a certificate from files.
    let mut first = cluster.command("frontend-1");
    first.args(files.flags()).args(["--http-port", &site.port().to_string()]);
    cluster.start_as("frontend-1", first).await;
    let start = async |cluster: &mut Cluster, name: &str| {
        let mut command = cluster.command(name);
        command.args(["--acme", &directory, "--acme-root"]).arg(&chain);
        cluster.start_as(name, command).await;
    };
    start(&mut cluster, "frontend-2").await;
    start(&mut cluster, "frontend-3").await;

    for port in ["web-2", "imaps-2", "submissions-3", "web-3"] {
        eventually(&format!("{port} has the certificate"), async || {
            let mut client = Command::new("openssl");
            client.args(["s_client", "-verify_return_error", "-verify_hostname", "mail.a.test", "-connect"]);
            client.arg(&cluster.endpoints().listeners[port]).arg("-CAfile").arg(&root);
            Process::spawn(&mut client).finish().await.output.contains("Verification: OK").then_some(())
        })
        .await;
    }
    assert_eq!(pebble.output().matches("Issued certificate").count(), 1, "{}", pebble.output());
}
