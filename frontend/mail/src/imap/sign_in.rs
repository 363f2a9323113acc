//! The conversation until the client has signed in (RFC 3501, section 6.2).

use std::time::Duration;

use imap_next::imap_types::auth::{AuthMechanism, AuthenticateData};
use imap_next::imap_types::command::CommandBody;
use imap_next::server::Event;
use imap_next::types::CommandAuthenticate;
use penncloud_common::Error;
use penncloud_common::model::Profile;
use penncloud_common::names::Secret;
use penncloud_common::public::Peer;
use tokio::time::timeout;

use super::Server;
use super::answer::{Answer, Failure, done};
use super::connection::{Connection, Request};
use super::session::{self, STOPPING, answer_anybody, conclude};
use crate::sasl::{Login, Mechanism};

const SIGN_IN_TIME: Duration = Duration::from_mins(2);
const MAX_COMMANDS: usize = 20;

struct Stranger<'a> {
    server: &'a Server,
    connection: &'a mut Connection,
    peer: Peer,
    profile: Option<Profile>,
    starts_tls: bool,
}

/// `None` if the client signs out instead.
pub async fn converse(server: &Server, connection: &mut Connection, peer: Peer) -> Answer<Option<Profile>> {
    let mut stranger = Stranger { server, connection, peer, profile: None, starts_tls: false };
    let in_time = server.door.scope.until_stop(timeout(SIGN_IN_TIME, stranger.converse())).await;
    in_time.ok_or(STOPPING)?.unwrap_or(Err(Failure::Bye("Not signed in in time")))
}

fn wrong_login() -> Failure {
    Failure::no("[AUTHENTICATIONFAILED] Wrong user name or password")
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

impl Stranger<'_> {
    async fn converse(&mut self) -> Answer<Option<Profile>> {
        let greeting = format!("OK [CAPABILITY {}] PennCloud is ready", self.capabilities());
        self.connection.tell(greeting).await?;
        for _ in 0..MAX_COMMANDS {
            let Request { tag, event, .. } = self.connection.next().await;
            let (begun, is_last) = (session::begin(&event), session::is_logout(&event));
            let answer = self.answer(event).await;
            conclude(self.server, self.connection, &tag, begun, answer).await?;
            if is_last || self.profile.is_some() {
                self.connection.is_signed_in = true;
                return Ok(self.profile.take());
            }
            if std::mem::take(&mut self.starts_tls) {
                self.connection.start_tls(&self.server.door).await.map_err(|_| Failure::Broken)?;
                self.peer.has_tls = true;
            }
        }
        Err(Failure::Bye("Too many commands without signing in"))
    }

    fn capabilities(&self) -> String {
        let tls = if self.server.door.offers_tls(self.peer) { " STARTTLS" } else { "" };
        let ways = if self.peer.may_send_password() { "AUTH=PLAIN AUTH=LOGIN" } else { "LOGINDISABLED" };
        format!("{}{tls} {ways}", session::capabilities())
    }

    async fn answer(&mut self, event: Answer<Event>) -> Answer {
        let command = match event? {
            Event::CommandReceived { command } => command.body,
            Event::CommandAuthenticateReceived { command_authenticate } => {
                self.check_privacy()?;
                let login = self.exchange(command_authenticate).await?;
                return self.sign_in(login).await;
            }
            _ => return Err(Failure::bad("Sign in first")),
        };
        let capabilities = self.capabilities();
        if let Some(answer) = answer_anybody(self.connection, &command, &capabilities).await {
            return answer;
        }
        match command {
            CommandBody::Noop => done(),
            CommandBody::StartTLS if self.server.door.offers_tls(self.peer) => {
                self.starts_tls = true;
                Ok("Begin TLS".to_owned())
            }
            CommandBody::StartTLS => Err(Failure::bad("STARTTLS is not offered here")),
            CommandBody::Login { username, password } => {
                self.check_privacy()?;
                let password = Secret::new(text(password.declassify().as_ref()));
                self.sign_in(Login { user: text(username.as_ref()), password }).await
            }
            _ => Err(Failure::bad("Sign in first")),
        }
    }

    fn check_privacy(&self) -> Answer<()> {
        let refusal = || Failure::no("[PRIVACYREQUIRED] Without TLS, passwords are taken from loopback only");
        self.peer.may_send_password().then_some(()).ok_or_else(refusal)
    }

    async fn exchange(&mut self, command: CommandAuthenticate) -> Answer<Login> {
        let mechanism = match command.mechanism {
            AuthMechanism::Plain => Mechanism::Plain,
            AuthMechanism::Login => Mechanism::Login,
            _ => return Err(Failure::no("Use PLAIN or LOGIN")),
        };
        let mut responses =
            Vec::from_iter(command.initial_response.map(|initial| text(initial.declassify())));
        for prompt in &mechanism.prompts()[responses.len()..] {
            self.connection.prompt(prompt);
            match self.connection.next().await.event? {
                Event::AuthenticateDataReceived {
                    authenticate_data: AuthenticateData::Continue(response),
                } => {
                    responses.push(text(response.declassify()));
                }
                _ => return Err(Failure::bad("Cancelled")),
            }
        }
        mechanism.login(&responses).ok_or_else(wrong_login)
    }

    async fn sign_in(&mut self, login: Login) -> Answer {
        let verified = login.verify(&self.server.services, self.peer.address).await;
        self.profile = Some(verified.map_err(|error| match error {
            Error::LoginSuspended => Failure::no("[UNAVAILABLE] Too many wrong passwords; try again later"),
            error if error.is_temporary() => error.into(),
            _ => wrong_login(),
        })?);
        Ok(format!("[CAPABILITY {}] Signed in", session::capabilities()))
    }
}
