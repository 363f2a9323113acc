//! An SMTP client, a relay on loopback, and a look into mailboxes. None shares code with the product.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpSocket, TcpStream};

use super::{Cluster, PASSWORD, Wire, eventually};

pub struct Smtp {
    pub wire: Wire,
    /// The reply to `EHLO`.
    pub extensions: String,
}

impl Smtp {
    pub async fn connect(url: &str) -> Self {
        let mut smtp = Self { wire: Wire::connect(url).await, extensions: String::new() };
        smtp.expect_reply("220 ").await;
        smtp.extensions = smtp.ask("EHLO client.test").await;
        smtp
    }

    /// The port for other servers' mail.
    pub async fn incoming(cluster: &Cluster) -> Self {
        Self::connect(&cluster.endpoints().smtp).await
    }

    pub async fn signed_in(cluster: &Cluster, user: &str) -> Self {
        let mut smtp = Self::connect(&cluster.endpoints().submission).await;
        smtp.expect(&format!("AUTH PLAIN {}", STANDARD.encode(format!("\0{user}\0{PASSWORD}"))), "235").await;
        smtp
    }

    /// All the lines of one reply.
    pub async fn reply(&mut self) -> String {
        let mut reply = String::new();
        loop {
            let line = self.wire.line().await.expect("the server has hung up");
            reply += &line;
            if line.as_bytes()[3] != b'-' {
                return reply;
            }
            reply.push('\n');
        }
    }

    pub async fn expect_reply(&mut self, start: &str) {
        let reply = self.reply().await;
        assert!(reply.starts_with(start), "expected {start}, got {reply}");
    }

    pub async fn ask(&mut self, line: &str) -> String {
        self.wire.send(format!("{line}\r\n")).await;
        self.reply().await
    }

    pub async fn expect(&mut self, line: &str, start: &str) {
        let reply = self.ask(line).await;
        assert!(reply.starts_with(start), "expected {start} for {line:.100}, got {reply}");
    }

    pub async fn begin(&mut self, from: &str, recipients: &[&str]) {
        self.expect(&format!("MAIL FROM:<{from}>"), "250").await;
        for recipient in recipients {
            self.expect(&format!("RCPT TO:<{recipient}>"), "250").await;
        }
    }

    /// Stuffs the dots of `message`, which is empty or ends in CRLF, and returns the final reply.
    pub async fn data(&mut self, message: impl AsRef<[u8]>) -> String {
        self.expect("DATA", "354").await;
        let (mut stuffed, mut starts_line) = (Vec::new(), true);
        for line in message.as_ref().split_inclusive(|&byte| byte == b'\n') {
            stuffed.extend((starts_line && line[0] == b'.').then_some(b'.'));
            stuffed.extend_from_slice(line);
            starts_line = line.ends_with(b"\r\n");
        }
        self.wire.send(stuffed).await;
        self.ask(".").await
    }

    pub async fn send(&mut self, from: &str, recipients: &[&str], message: impl AsRef<[u8]>) {
        self.begin(from, recipients).await;
        let reply = self.data(message).await;
        assert!(reply.starts_with("250 2.0.0 Stored"), "{reply}");
    }
}

impl Cluster {
    /// The messages of one mailbox, oldest first, as they are stored.
    pub async fn mailbox(&self, user: &str, mailbox: &str) -> Vec<String> {
        let listed = self.master().await.fields(&format!("VIEW {user}#EMAIL")).await;
        let (mut node, mut messages) = (self.node(1).await, Vec::new());
        for path in listed.iter().step_by(2).filter(|path| path.starts_with(&format!("{mailbox}/"))) {
            messages
                .push(String::from_utf8(node.get(&format!("{user}#{path}#EMAIL")).await.unwrap()).unwrap());
        }
        messages
    }

    /// Waits until the user's outbox, as the master words it, holds `text`.
    pub async fn await_in_outbox(&self, user: &str, text: &str) {
        let (mut master, command) = (self.master().await, format!("OUTBOX {user}"));
        eventually(text, async || master.ask(&command).await.contains(text).then_some(())).await;
    }

    pub async fn await_empty_outbox(&self, user: &str) {
        self.await_in_outbox(user, "+OK []").await;
    }

    pub async fn set_quota(&self, user: &str, quota: &str) {
        self.admin(&["user", "quota", user, quota]).await.success();
    }
}

/// Refuses `nobody@…` for good, and each `later@…` the first two times. `alone@…` can follow no other
/// recipient. It offers neither 8BITMIME nor SMTPUTF8. Until it is started, its port refuses connections.
pub struct MockRelay {
    pub address: String,
    socket: Option<TcpSocket>,
    state: Arc<Mutex<RelayState>>,
}

#[derive(Default)]
struct RelayState {
    taken: Vec<Relayed>,
    deferrals: usize,
    quirk: Option<Quirk>,
    /// How many messages it has left unanswered.
    stalled: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Quirk {
    /// It offers STARTTLS, and then speaks none.
    BrokenTls,
    /// It puts off every sender.
    Busy,
    /// It neither takes nor refuses a message that it has read.
    Stalling,
}

#[derive(Clone, Debug, Default)]
pub struct Relayed {
    /// The `AUTH` command of its connection.
    pub login: Option<String>,
    pub from: String,
    pub recipients: Vec<String>,
    pub message: String,
}

impl MockRelay {
    pub fn stopped() -> Self {
        Self::stopped_at(([127, 0, 0, 1], 0).into())
    }

    pub fn stopped_at(address: SocketAddr) -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(address).unwrap();
        Self {
            address: socket.local_addr().unwrap().to_string(),
            socket: Some(socket),
            state: Arc::default(),
        }
    }

    pub fn started() -> Self {
        let mut relay = Self::stopped();
        relay.start();
        relay
    }

    pub fn start(&mut self) {
        let (listener, state) = (self.socket.take().unwrap().listen(64).unwrap(), self.state.clone());
        tokio::spawn(async move {
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(converse(BufReader::new(socket), state.clone()));
            }
        });
    }

    pub fn behave(&self, quirk: Option<Quirk>) {
        self.state.lock().unwrap().quirk = quirk;
    }

    pub fn stalled(&self) -> usize {
        self.state.lock().unwrap().stalled
    }

    pub fn taken(&self) -> Vec<Relayed> {
        self.state.lock().unwrap().taken.clone()
    }
}

async fn converse(mut socket: BufReader<TcpStream>, state: Arc<Mutex<RelayState>>) -> Option<()> {
    let (mut mail, mut reply) = (Relayed::default(), "220 relay.test");
    loop {
        socket.write_all(format!("{reply}\r\n").as_bytes()).await.ok()?;
        let command = next_line(&mut socket).await?;
        let address = command.split(['<', '>']).nth(1).unwrap_or_default().to_owned();
        let quirk = state.lock().unwrap().quirk;
        reply = match command.get(..4)? {
            "EHLO" if quirk == Some(Quirk::BrokenTls) => "250-relay.test\r\n250 STARTTLS",
            "STAR" => return socket.write_all(b"220 go on\r\n").await.ok(),
            "MAIL" if quirk == Some(Quirk::Busy) => "451 4.3.2 busy",
            "EHLO" => "250-relay.test\r\n250 AUTH PLAIN",
            "AUTH" => {
                mail.login = Some(command.trim_end().to_owned());
                "235 welcome"
            }
            "MAIL" => {
                mail.from = address;
                "250 ok"
            }
            "RCPT" if address.starts_with("nobody@") => "550 5.1.1 never heard of them",
            "RCPT" if address.starts_with("later@") && state.lock().unwrap().deferrals < 2 => {
                state.lock().unwrap().deferrals += 1;
                "451 4.7.1 greylisted"
            }
            "RCPT" if address.starts_with("alone@") && !mail.recipients.is_empty() => "552 5.5.3 too many",
            "RCPT" => {
                mail.recipients.push(address);
                "250 ok"
            }
            "DATA" => {
                socket.write_all(b"354 go on\r\n").await.ok()?;
                while let Some(line) = Some(next_line(&mut socket).await?).filter(|line| line != ".\r\n") {
                    mail.message += line.strip_prefix('.').unwrap_or(&line);
                }
                if quirk == Some(Quirk::Stalling) {
                    state.lock().unwrap().stalled += 1;
                    next_line(&mut socket).await?;
                }
                state.lock().unwrap().taken.push(std::mem::take(&mut mail));
                "250 taken"
            }
            _ => "221 bye",
        };
    }
}

async fn next_line(socket: &mut BufReader<TcpStream>) -> Option<String> {
    let mut line = String::new();
    (socket.read_line(&mut line).await.ok()? > 0).then_some(line)
}
