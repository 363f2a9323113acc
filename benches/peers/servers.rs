//! The servers that are compared, each on loopback with a folder of its own.

use std::fs::{self, Permissions};
use std::net::SocketAddr;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use clap::ValueEnum;
use tempfile::TempDir;
use tokio::net::TcpStream;

use crate::harness::{Cluster, Dav, PASSWORD, Postgres, Process, eventually, free_port, own_loopback};

pub const USER: &str = "ann";

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Name {
    Nginx,
    Rclone,
    Dovecot,
    /// PennCloud with `--nodes 1`
    OneNode,
    /// PennCloud with three nodes and two copies
    Default,
    /// The same with its table in PostgreSQL
    Postgres,
}

pub struct Server {
    pub name: Name,
    /// Where it takes WebDAV at `/dav/`.
    pub web: String,
    /// By SMTP, or Dovecot's by LMTP.
    pub delivery: String,
    pub imap: String,
    running: Running,
}

enum Running {
    Ours(Box<Cluster>),
    Peer { process: Process, _folder: TempDir },
}

impl Name {
    pub fn is_ours(self) -> bool {
        matches!(self, Self::OneNode | Self::Default | Self::Postgres)
    }
}

impl Server {
    pub async fn start(name: Name) -> Self {
        let cluster = match name {
            Name::OneNode => Cluster::up_with(&["--nodes", "1"]).await,
            Name::Default => Cluster::up().await,
            Name::Postgres => {
                let postgres = Postgres::start();
                let mut cluster = Cluster::up_with(&["--table", &postgres.url()]).await;
                cluster.postgres = Some(postgres);
                cluster
            }
            Name::Nginx => return Self::peer(name, nginx).await,
            Name::Rclone => return Self::peer(name, rclone).await,
            Name::Dovecot => return Self::peer(name, dovecot).await,
        };
        cluster.register(USER).await;
        let at = cluster.endpoints();
        Self {
            name,
            web: at.web,
            delivery: at.smtp,
            imap: at.imap,
            running: Running::Ours(Box::new(cluster)),
        }
    }

    async fn peer(name: Name, command: fn(&Path, [SocketAddr; 2]) -> Command) -> Self {
        let (folder, addresses) = (TempDir::new().unwrap(), [(); 2].map(|()| free_port(own_loopback())));
        // Their workers give up root.
        fs::set_permissions(&folder, Permissions::from_mode(0o777)).unwrap();
        let mut process = Process::spawn(command(folder.path(), addresses).process_group(0));
        eventually("the peer listens", async || {
            assert!(!process.has_ended(), "{name:?} did not start");
            TcpStream::connect(addresses[0]).await.ok()
        })
        .await;
        let [first, second] = addresses.map(|address| address.to_string());
        let running = Running::Peer { process, _folder: folder };
        Self { name, web: format!("http://{first}"), delivery: first, imap: second, running }
    }

    pub fn dav(&self) -> Dav {
        Dav::to(&self.web, USER, PASSWORD)
    }

    pub fn cluster(&mut self) -> &mut Cluster {
        let Running::Ours(cluster) = &mut self.running else { panic!("{:?} is no cluster", self.name) };
        cluster
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Running::Peer { process, .. } = &self.running {
            process.kill_group();
        }
    }
}

fn nginx(folder: &Path, [address, _]: [SocketAddr; 2]) -> Command {
    let settings = format!(
        "load_module /usr/lib/nginx/modules/ngx_http_dav_ext_module.so;
        daemon off; user root; pid pid; worker_processes auto; events {{}}
        http {{
            access_log off; sendfile on; tcp_nopush on; keepalive_requests 1000000;
            client_max_body_size 0; client_body_temp_path bodies;
            server {{ listen {address} reuseport; root .; dav_methods PUT DELETE MKCOL; dav_ext_methods PROPFIND; }}
        }}"
    );
    fs::write(folder.join("nginx.conf"), settings).unwrap();
    fs::create_dir(folder.join("dav")).unwrap();
    let mut command = Command::new("nginx");
    command.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder);
    command
}

fn rclone(folder: &Path, [address, _]: [SocketAddr; 2]) -> Command {
    let mut command = Command::new("rclone");
    command.args([
        "serve",
        "webdav",
        "--config",
        "",
        "--baseurl",
        "/dav",
        "--user",
        USER,
        "--pass",
        PASSWORD,
    ]);
    command.args(["--addr", &address.to_string()]).arg(folder);
    command
}

fn dovecot(folder: &Path, [lmtp, imap]: [SocketAddr; 2]) -> Command {
    let listener = |address: SocketAddr| format!("address = {}\nport = {}", address.ip(), address.port());
    let (home, lmtp, imap) = (folder.display(), listener(lmtp), listener(imap));
    let settings = format!(
        "base_dir = {home}/run\nstate_dir = {home}/state\nlog_path = /dev/stderr\ninfo_log_path = /dev/null
        protocols = imap lmtp\nssl = no\ndisable_plaintext_auth = no\nauth_username_format = %Ln
        mail_location = maildir:~/Maildir
        passdb {{\ndriver = static\nargs = nopassword=y\n}}
        userdb {{\ndriver = static\nargs = uid=nobody gid=nogroup home={home}/home allow_all_users=yes\n}}
        service lmtp {{\ninet_listener lmtp {{\n{lmtp}\n}}\n}}
        service imap-login {{\ninet_listener imap {{\n{imap}\n}}\n}}\n"
    );
    fs::write(folder.join("dovecot.conf"), settings).unwrap();
    let mut command = Command::new("dovecot");
    command.args(["-F", "-c"]).arg(folder.join("dovecot.conf"));
    command
}
