//! One conversation: the order of commands, and what each port makes of them.

use std::io;
use std::net::IpAddr;

use penncloud_common::Error;
use penncloud_common::model::{Profile, Protocol};
use penncloud_common::public::Peer;
use penncloud_common::stats::Begun;
use penncloud_common::time::Time;
use penncloud_common::trace::{self, TraceId};
use penncloud_services::mail::{MAX_MESSAGE_BYTES, MAX_RECIPIENTS, SendError};
use smtp_proto::{MAIL_BODY_7BIT, MAIL_BODY_8BITMIME, MAIL_SMTPUTF8, MailFrom, Request};

use super::incoming::Incoming;
use super::reply::{Answer, Reply};
use super::stream::Stream;
use super::submission::Submission;
use super::{Port, Server, auth};
use crate::door::Socket;
use crate::screening::Origin;
use crate::{header_date, printable};

/// Refusals since the last accepted message. A list with many dead addresses must still get through.
const MAX_REFUSALS: usize = MAX_RECIPIENTS + 20;
/// Of those, the ones that no working client causes: unknown commands, bad syntax and wrong passwords.
const MAX_MISTAKES: usize = 20;
/// Commands since the last accepted message, so that `NOOP` cannot keep a connection for ever.
const MAX_COMMANDS: usize = 1000;
const MAX_ADDRESS_CHARS: usize = 256;

pub struct Session {
    server: Server,
    port: Port,
    stream: Stream,
    peer: Peer,
    /// The name that the client gave, and the protocol that it chose.
    greeting: Option<(String, &'static str)>,
    user: Option<Profile>,
    transaction: Option<Transaction>,
    tally: Tally,
    /// The commands of one message share an id.
    request: TraceId,
}

enum Transaction {
    Incoming(Incoming),
    Submission(Submission),
}

#[derive(Default)]
struct Tally {
    commands: usize,
    refusals: usize,
    mistakes: usize,
}

impl Tally {
    /// Counts a reply, and says whether the conversation may go on.
    fn count(&mut self, reply: &Reply) -> bool {
        self.commands += 1;
        self.refusals += usize::from(reply.code >= 500);
        self.mistakes += usize::from((500..550).contains(&reply.code));
        self.commands < MAX_COMMANDS && self.refusals < MAX_REFUSALS && self.mistakes < MAX_MISTAKES
    }
}

impl Session {
    pub fn new(server: Server, port: Port, socket: Socket, peer: Peer) -> Self {
        let (stream, tally, request) = (Stream::new(socket), Tally::default(), TraceId::generate());
        Self { server, port, stream, peer, greeting: None, user: None, transaction: None, tally, request }
    }

    pub async fn run(mut self) {
        let farewell = match self.converse().await {
            Ok(farewell) => farewell,
            Err(error) if error.kind() == io::ErrorKind::TimedOut => Reply::new(421, "4.4.2 Timed out"),
            Err(_) => return,
        };
        self.stream.send(&farewell).await.ok();
        self.stream.hang_up(&self.server.door).await;
    }

    /// Returns the last reply.
    async fn converse(&mut self) -> io::Result<Reply> {
        self.stream.send(&Reply::new(220, format!("{} ESMTP PennCloud", self.hostname()))).await?;
        loop {
            let Some(line) = self.server.door.scope.until_stop(self.stream.line()).await else {
                return Ok(Reply::new(421, "4.3.2 Shutting down; try again later"));
            };
            let request = line?.and_then(|line| parse(&line));
            if let Ok(Request::Quit) = request {
                return Ok(Reply::new(221, "2.0.0 Bye"));
            }
            if matches!(request, Ok(Request::StartTls)) && self.server.door.offers_tls(self.peer) {
                self.start_tls().await?;
                continue;
            }
            if self.transaction.is_none() {
                self.request = TraceId::generate();
            }
            let reply = trace::within(Some(self.request), self.count_answer(request)).await?;
            self.stream.send(&reply).await?;
            if !self.tally.count(&reply) {
                return Ok(Reply::new(421, "4.7.0 Too many commands without a message"));
            }
        }
    }

    /// What was said before counts no more (RFC 3207, section 4.2).
    async fn start_tls(&mut self) -> io::Result<()> {
        self.stream.send(&Reply::new(220, "2.0.0 Begin TLS")).await?;
        self.stream.start_tls(&self.server.door).await?;
        (self.peer.has_tls, self.greeting, self.user, self.transaction) = (true, None, None, None);
        Ok(())
    }

    async fn count_answer(&mut self, request: Answer<Request<String>>) -> io::Result<Reply> {
        let begun = Begun::now(Protocol::Smtp, request.as_ref().map_or("unknown", verb));
        let (Ok(reply) | Err(reply)) = match request {
            Ok(request) => self.answer(request).await?,
            Err(refusal) => Err(refusal),
        };
        self.server.door.scope.stats().record(begun, reply.ending(), reply.code);
        Ok(reply)
    }

    async fn answer(&mut self, request: Request<String>) -> io::Result<Answer> {
        Ok(match request {
            Request::Helo { host } => Ok(self.greet(&host, "SMTP", "")),
            Request::Ehlo { host } => Ok(self.greet(&host, "ESMTP", &self.extensions())),
            Request::Auth { mechanism, initial_response } if self.port == Port::Submission => {
                self.sign_in(mechanism, initial_response).await?
            }
            Request::Mail { from } => self.begin(from).await,
            Request::Rcpt { to } => self.add_recipient(to.address).await,
            Request::Data => self.take_message().await?,
            Request::Rset => {
                self.transaction = None;
                Ok(Reply::ok())
            }
            Request::Noop { .. } => Ok(Reply::ok()),
            Request::Vrfy { .. } => Ok(Reply::new(252, "2.5.0 Send some mail, and it will be tried")),
            Request::Help { .. } => Ok(Reply::new(214, "2.0.0 See RFC 5321")),
            _ => Err(Reply::new(502, "5.5.1 Not offered here")),
        })
    }

    fn hostname(&self) -> String {
        self.server.services.hostname()
    }

    fn extensions(&self) -> String {
        let takes_passwords = self.port == Port::Submission && self.peer.may_send_password();
        let auth = if takes_passwords { "\nAUTH PLAIN LOGIN" } else { "" };
        let tls = if self.server.door.offers_tls(self.peer) { "\nSTARTTLS" } else { "" };
        format!("\nSIZE {MAX_MESSAGE_BYTES}\n8BITMIME\nSMTPUTF8\nPIPELINING{tls}{auth}\nENHANCEDSTATUSCODES")
    }

    fn greet(&mut self, host: &str, protocol: &'static str, extensions: &str) -> Reply {
        let host = printable(host, MAX_ADDRESS_CHARS)
            .replace(|c: char| !c.is_ascii_alphanumeric() && !".-_:[]".contains(c), "_");
        (self.greeting, self.transaction) = (Some((host, protocol)), None);
        Reply::new(250, self.hostname() + extensions)
    }

    async fn sign_in(&mut self, mechanism: u64, initial: String) -> io::Result<Answer> {
        if !self.peer.may_send_password() {
            return Ok(Err(Reply::new(538, "5.7.11 Without TLS, passwords are taken from loopback only")));
        }
        if self.greeting.is_none() || self.user.is_some() {
            return Ok(Err(Reply::out_of_order("AUTH comes once, after EHLO")));
        }
        let Some(login) =
            self.server.door.scope.until_stop(auth::exchange(&mut self.stream, mechanism, initial)).await
        else {
            return Err(io::ErrorKind::ConnectionAborted.into());
        };
        let profile = match login? {
            Ok(login) => auth::verify(login, &self.server.services, self.peer.address).await,
            Err(refusal) => Err(refusal),
        };
        Ok(profile.map(|profile| {
            self.user = Some(profile);
            Reply::new(235, "2.7.0 Signed in")
        }))
    }

    /// Signs out a user whose password or account is no longer the one that `AUTH` checked.
    async fn verify_user(&mut self) -> Answer<()> {
        let Some(user) = &self.user else { return Ok(()) };
        match self.server.services.reauthenticate(user).await {
            Err(Error::PasswordIncorrect | Error::UnknownUser) => {
                (self.user, self.transaction) = (None, None);
                Err(Reply::new(530, "5.7.0 The password has changed; sign in again"))
            }
            verified => Ok(verified.map(drop)?),
        }
    }

    async fn begin(&mut self, from: MailFrom<String>) -> Answer {
        self.verify_user().await?;
        let Some((helo, _)) = &self.greeting else { return Err(Reply::out_of_order("Send EHLO first")) };
        if self.transaction.is_some() {
            return Err(Reply::out_of_order("A message is already begun"));
        }
        if from.flags & !(MAIL_BODY_7BIT | MAIL_BODY_8BITMIME | MAIL_SMTPUTF8) != 0 {
            return Err(Reply::new(555, "5.5.4 Unsupported parameter"));
        }
        if from.size > MAX_MESSAGE_BYTES {
            return Err(Reply::too_large());
        }
        let address = printable(&from.address, MAX_ADDRESS_CHARS);
        self.transaction = Some(match (self.port, &self.user) {
            (Port::Incoming, _) => {
                let origin = Origin { peer: self.peer, helo: helo.clone(), from: address };
                Transaction::Incoming(Incoming::new(origin, from.size as u64))
            }
            (Port::Submission, Some(user)) => {
                Transaction::Submission(Submission::new(self.server.services.mail(), user, address).await?)
            }
            (Port::Submission, None) => return Err(Reply::new(530, "5.7.0 Sign in with AUTH first")),
        });
        Ok(Reply::new(250, "2.1.0 OK"))
    }

    async fn add_recipient(&mut self, address: String) -> Answer {
        let mail = self.server.services.mail();
        // smtp-proto gives `<Postmaster>`, which needs no domain (section 4.1.1.3), as an empty address.
        let address = if address.is_empty() { format!("postmaster@{}", mail.domain()) } else { address };
        match &mut self.transaction {
            None => return Err(Reply::out_of_order("Send MAIL first")),
            Some(open) if open.recipients() == MAX_RECIPIENTS => {
                return Err(SendError::TooManyRecipients.into());
            }
            Some(Transaction::Incoming(incoming)) => incoming.add(mail, &address).await?,
            Some(Transaction::Submission(submission)) => submission.add(mail, address).await?,
        }
        Ok(Reply::new(250, "2.1.5 OK"))
    }

    async fn take_message(&mut self) -> io::Result<Answer> {
        let Some(transaction) = self.transaction.take_if(|open| open.recipients() > 0) else {
            return Ok(Err(match self.transaction {
                Some(_) => SendError::NoRecipient.into(),
                None => Reply::out_of_order("Send MAIL and RCPT first"),
            }));
        };
        self.stream.send(&Reply::new(354, "End the message with a dot on a line of its own")).await?;
        let content = match self.stream.data().await? {
            Ok(content) => content,
            Err(refusal) => return Ok(Err(refusal)),
        };
        // A transaction can be kept open for days.
        if let Err(refusal) = self.verify_user().await {
            return Ok(Err(refusal));
        }
        let (mail, received) = (self.server.services.mail(), self.received_header());
        let committed = match transaction {
            Transaction::Incoming(incoming) => {
                incoming.commit(mail, &self.server.screening, content, &received).await
            }
            Transaction::Submission(submission) => submission.commit(mail, content, &received).await,
        };
        Ok(committed.map(|()| {
            self.tally = Tally::default();
            Reply::new(250, "2.0.0 Stored").with_request_id()
        }))
    }

    /// Section 4.4. It names no recipient, since all of them get the same header.
    fn received_header(&self) -> String {
        let (host, protocol) = self.greeting.clone().unwrap_or_default();
        let tag = if self.peer.address.is_ipv6() { "IPv6:" } else { "" };
        // RFC 3848.
        let secured = if self.peer.has_tls && protocol == "ESMTP" { "S" } else { "" };
        let signed_in = if self.user.is_some() { "A" } else { "" };
        format!(
            "Received: from {host} ([{tag}{}])\r\n\tby {} with {protocol}{secured}{signed_in} id {};\r\n\t{}\r\n",
            self.peer.address,
            self.hostname(),
            self.request,
            header_date(Time::now()),
        )
    }
}

fn parse(line: &[u8]) -> Answer<Request<String>> {
    match Request::parse(&mut line.iter()) {
        Err(error @ smtp_proto::Error::InvalidSenderAddress) => mail_from_literal(line).ok_or(error.into()),
        request => Ok(request?.into_owned()),
    }
}

/// smtp-proto knows no address literal (section 4.1.3), so it is shown a name in its place.
fn mail_from_literal(line: &[u8]) -> Option<Request<String>> {
    const STAND_IN: &str = "literal.invalid";
    let (before, rest) = str::from_utf8(line).ok()?.split_once("@[")?;
    let (literal, after) = rest.split_once("]>")?;
    literal.to_ascii_lowercase().trim_start_matches("ipv6:").parse::<IpAddr>().ok()?;
    let line = format!("{before}@{STAND_IN}>{after}");
    let Request::Mail { mut from } = Request::parse(&mut line.as_bytes().iter()).ok()?.into_owned() else {
        return None;
    };
    from.address = format!("{}[{literal}]", from.address.strip_suffix(STAND_IN)?);
    Some(Request::Mail { from })
}

fn verb(request: &Request<String>) -> &'static str {
    match request {
        Request::Helo { .. } | Request::Ehlo { .. } => "EHLO",
        Request::Auth { .. } => "AUTH",
        Request::Mail { .. } => "MAIL",
        Request::Rcpt { .. } => "RCPT",
        Request::Data => "DATA",
        _ => "other",
    }
}

impl Transaction {
    fn recipients(&self) -> usize {
        match self {
            Self::Incoming(incoming) => incoming.recipients(),
            Self::Submission(submission) => submission.recipients(),
        }
    }
}
