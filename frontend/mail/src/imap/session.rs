//! The conversation with a user who has signed in: which command may come when, and what follows each.
//!
//! A session mostly waits, so whatever else it does is boxed, and takes memory only while it runs.

use std::time::Duration;

use futures_util::FutureExt;
use imap_next::imap_types::command::{Command, CommandBody};
use imap_next::imap_types::extensions::enable::CapabilityEnable;
use imap_next::server::Event;
use penncloud_common::Error;
use penncloud_common::model::{Profile, Protocol};
use penncloud_common::names::UserName;
use penncloud_common::public::Peer;
use penncloud_common::stats::{Begun, Ending};
use penncloud_common::trace::{self, TraceId};
use penncloud_services::mail::MAX_MESSAGE_BYTES;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::answer::{Answer, Failure, done};
use super::connection::{Connection, Extras, Request};
use super::selected::{Numbers, Selected, is_open_ended};
use super::{Server, sign_in};
use crate::door::Socket;

/// RFC 3501, section 5.4, asks for 30 minutes.
const IDLE_TIME: Duration = Duration::from_mins(31);
/// Keeps routers from forgetting a connection that idles.
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_mins(2);
/// How long it takes a session to notice a new password, or that the account is gone.
const TRUSTED_TIME: Duration = Duration::from_secs(1);
/// In a row.
const MAX_BAD_COMMANDS: usize = 20;
pub const STOPPING: Failure = Failure::Bye("[UNAVAILABLE] Shutting down");

pub struct Session<'a> {
    pub server: &'a Server,
    pub connection: &'a mut Connection,
    pub user: UserName,
    pub profile: Profile,
    verified: Instant,
    /// The client has used CONDSTORE (RFC 7162, section 3.1).
    pub wants_modseq: bool,
    pub selected: Option<Selected>,
}

pub fn capabilities() -> String {
    format!(
        "IMAP4rev1 APPENDLIMIT={MAX_MESSAGE_BYTES} CHILDREN CONDSTORE ENABLE ID IDLE LITERAL+ MOVE NAMESPACE QUOTA \
         SASL-IR SPECIAL-USE UIDPLUS UNSELECT"
    )
}

pub async fn run(server: Server, socket: Socket, peer: Peer) {
    let mut connection = Connection::new(socket);
    let ending = match Box::pin(sign_in::converse(&server, &mut connection, peer)).await {
        Ok(Some(profile)) => {
            let (server, connection, user) = (&server, &mut connection, profile.name.clone());
            let verified = Instant::now();
            Session { server, connection, user, profile, verified, wants_modseq: false, selected: None }
                .converse()
                .await
        }
        other => other.map(drop),
    };
    match ending {
        Err(Failure::Broken) => return,
        Err(Failure::Bye(cause)) => drop(connection.tell(format!("BYE {cause}")).await),
        _ => {}
    }
    Box::pin(connection.hang_up(&server.door)).await;
}

/// Counts the command and gives its last line. A failure that ends the session is passed on.
pub async fn conclude(
    server: &Server,
    connection: &mut Connection,
    tag: &str,
    begun: Begun,
    answer: Answer,
) -> Answer<()> {
    let ending = answer.as_ref().map_or_else(Failure::ending, |_| Ending::Done);
    let (status, text) = match answer {
        Ok(text) => ("OK", text),
        Err(Failure::No(text)) => ("NO", text),
        Err(Failure::Bad(text)) => ("BAD", text),
        Err(end) => return Err(end),
    };
    server.door.scope.stats().record(begun, ending, status);
    Ok(connection.complete(tag, status, &text).await?)
}

pub fn begin(event: &Answer<Event>) -> Begun {
    let verb = match event {
        Ok(Event::CommandReceived { command }) => command.body.name(),
        Ok(Event::CommandAuthenticateReceived { .. }) => "AUTHENTICATE",
        Ok(Event::IdleCommandReceived { .. }) => "IDLE",
        _ => "unknown",
    };
    Begun::now(Protocol::Imap, verb)
}

pub fn is_logout(event: &Answer<Event>) -> bool {
    matches!(event, Ok(Event::CommandReceived { command }) if command.body == CommandBody::Logout)
}

/// The commands that need no account (section 6.1).
pub async fn answer_anybody(
    connection: &mut Connection,
    command: &CommandBody<'_>,
    capabilities: &str,
) -> Option<Answer> {
    let line = match command {
        CommandBody::Capability => format!("CAPABILITY {capabilities}"),
        CommandBody::Id { .. } => {
            format!("ID (\"name\" \"PennCloud\" \"version\" \"{}\")", env!("CARGO_PKG_VERSION"))
        }
        CommandBody::Logout => "BYE Signing out".to_owned(),
        _ => return None,
    };
    Some(connection.tell(line).await.map_err(Failure::from).and(done()))
}

impl Session<'_> {
    async fn converse(&mut self) -> Answer<()> {
        let mut bad_commands = 0;
        while bad_commands < MAX_BAD_COMMANDS {
            let waiting = self.server.door.scope.until_stop(timeout(IDLE_TIME, self.connection.stirs()));
            waiting.await.ok_or(STOPPING)?.map_err(|_| Failure::Bye("Idle for too long"))??;
            let Request { tag, event, extras } = Box::pin(self.connection.next()).await;
            let (begun, is_last) = (begin(&event), is_logout(&event));
            let answering = match event {
                Ok(Event::IdleCommandReceived { .. }) => self.idle().boxed(),
                event => self.answer(event, extras).boxed(),
            };
            let answer = trace::within(Some(TraceId::generate()), answering).await;
            bad_commands = if matches!(answer, Err(Failure::Bad(_))) { bad_commands + 1 } else { 0 };
            conclude(self.server, self.connection, &tag, begun, answer).await?;
            if is_last {
                return Ok(());
            }
        }
        Err(Failure::Bye("Too many bad commands"))
    }

    async fn answer(&mut self, event: Answer<Event>, extras: Extras) -> Answer {
        let Event::CommandReceived { command: Command { body: command, .. } } = event? else {
            return Err(Failure::bad("Signed in already"));
        };
        if let Some(answer) = answer_anybody(self.connection, &command, &capabilities()).await {
            return answer;
        }
        self.verify().await?;
        // The client counts on its sequence numbers until these end (section 7.4.1).
        let may_expunge = !matches!(
            command,
            CommandBody::Fetch { uid: false, .. }
                | CommandBody::Store { uid: false, .. }
                | CommandBody::Search { .. }
        );
        let answer = self.carry_out(command, extras).await;
        if matches!(answer, Ok(_) | Err(Failure::No(_))) {
            self.tell_news(may_expunge).await?;
        }
        answer
    }

    async fn carry_out(&mut self, command: CommandBody<'static>, extras: Extras) -> Answer {
        use CommandBody::*;
        if matches!(command, Select { .. } | Examine { .. } | Unselect) {
            let was_selected = self.selected.take().is_some();
            if command == Unselect && !was_selected {
                return Err(nothing_selected());
            }
        }
        self.catch_up().await?;
        // `1:*` must not delete or move what the client has never heard of.
        let is_sweeping = match &command {
            Store { sequence_set, .. } | Copy { sequence_set, .. } | Move { sequence_set, .. } => {
                is_open_ended(sequence_set)
            }
            _ => false,
        };
        if let Some(selected) = self.selected.as_mut().filter(|_| !is_sweeping) {
            let lines = selected.arrivals();
            self.tell_all(lines).await?;
        }
        match command {
            Noop | Unselect => done(),
            Check => self.selected().and(done()),
            Enable { capabilities } => self.enable(capabilities.as_ref()).await,
            Namespace => self.tell_all([r#"NAMESPACE (("" "/")) NIL NIL"#]).await.and(done()),
            Select { mailbox, parameters } => self.select(&mailbox, &parameters, false).await,
            Examine { mailbox, parameters } => self.select(&mailbox, &parameters, true).await,
            Create { mailbox } => self.create(&mailbox).await,
            Delete { mailbox } => self.delete(&mailbox).await,
            Rename { from, to } => self.rename(&from, &to).await,
            Subscribe { mailbox } => self.subscribe(&mailbox, true).await,
            Unsubscribe { mailbox } => self.subscribe(&mailbox, false).await,
            List { reference, mailbox_wildcard } => {
                self.list(&reference, &mailbox_wildcard, extras.only_special).await
            }
            Lsub { reference, mailbox_wildcard } => self.list_subscribed(&reference, &mailbox_wildcard).await,
            Status { mailbox, item_names } => self.status(&mailbox, &item_names).await,
            GetQuotaRoot { mailbox } => self.quota_root(&mailbox).await,
            GetQuota { root } => self.quota(root.as_ref()).await,
            SetQuota { .. } => Err(Failure::no("[NOPERM] Only the administrator sets quotas")),
            Append { mailbox, flags, date, .. } => self.append(&mailbox, &flags, date, extras.message).await,
            Close => self.close().await,
            Expunge => self.expunge(None).await,
            ExpungeUid { sequence_set } => self.expunge(Some(&sequence_set)).await,
            Search { charset, criteria, uid } => self.search(charset, criteria, Numbers::of(uid)).await,
            Fetch { sequence_set, macro_or_item_names, uid, modifiers } => {
                self.fetch(&sequence_set, macro_or_item_names, &modifiers, Numbers::of(uid)).await
            }
            Store { sequence_set, kind, response, flags, uid, modifiers } => {
                self.store(&sequence_set, (kind, &flags), response, &modifiers, Numbers::of(uid)).await
            }
            Copy { sequence_set, mailbox, uid } => {
                self.refile(&sequence_set, &mailbox, true, Numbers::of(uid)).await
            }
            Move { sequence_set, mailbox, uid } => {
                self.refile(&sequence_set, &mailbox, false, Numbers::of(uid)).await
            }
            Login { .. } | StartTLS => Err(Failure::bad("Signed in already")),
            _ => Err(Failure::bad("Not offered here")),
        }
    }

    async fn verify(&mut self) -> Answer<()> {
        if self.verified.elapsed() >= TRUSTED_TIME {
            let asked = Instant::now();
            match self.server.services.reauthenticate(&self.profile).await {
                Err(Error::PasswordIncorrect) => return Err(Failure::Bye("The password has changed")),
                now => (self.verified, self.profile) = (asked, now?),
            }
        }
        Ok(())
    }

    pub fn selected(&mut self) -> Answer<&mut Selected> {
        self.selected.as_mut().ok_or_else(nothing_selected)
    }

    pub async fn catch_up(&mut self) -> Answer<()> {
        match &mut self.selected {
            Some(selected) => selected.catch_up(self.server, &self.user).await,
            None => Ok(()),
        }
    }

    /// After a change that is committed, and so must be reported as done even if the cluster fails now.
    pub async fn catch_up_if_possible(&mut self) -> Answer<()> {
        self.catch_up()
            .await
            .or_else(|failure| if let Failure::No(_) = failure { Ok(()) } else { Err(failure) })
    }

    pub async fn tell_all(&mut self, lines: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Answer<()> {
        for line in lines {
            self.connection.tell(line).await?;
        }
        Ok(())
    }

    async fn tell_news(&mut self, may_expunge: bool) -> Answer<()> {
        let lines = self.selected.as_mut().map(|selected| selected.news(may_expunge, self.wants_modseq));
        self.tell_all(lines.unwrap_or_default()).await
    }

    /// A client that begins with CONDSTORE in mid-session is told where the mailbox stands.
    pub async fn use_modseq(&mut self) -> Answer<()> {
        if !std::mem::replace(&mut self.wants_modseq, true) && self.selected.is_some() {
            self.tell_news(false).await?;
            self.tell_highest_modseq().await?;
        }
        Ok(())
    }

    pub async fn tell_highest_modseq(&mut self) -> Answer<()> {
        let highest = self.selected()?.since;
        self.tell_all([format!("OK [HIGHESTMODSEQ {highest}] The account's last change")]).await
    }

    async fn enable(&mut self, wanted: &[CapabilityEnable<'_>]) -> Answer {
        let is_known = wanted.contains(&CapabilityEnable::CondStore);
        if is_known {
            self.use_modseq().await?;
        }
        self.tell_all([if is_known { "ENABLED CONDSTORE" } else { "ENABLED" }]).await.and(done())
    }

    /// RFC 2177.
    async fn idle(&mut self) -> Answer {
        let (server, ends) = (self.server, Instant::now() + IDLE_TIME);
        let mut watcher = server.services.mail().watch(&self.user);
        self.connection.begin_idle().await?;
        loop {
            Box::pin(self.push_news()).await?;
            tokio::select! {
                stirred = self.connection.stirs() => break stirred?,
                () = watcher.woken() => {}
                () = sleep(KEEP_ALIVE_INTERVAL) => self.connection.tell("OK Still here").await?,
                () = sleep_until(ends) => return Err(Failure::Bye("Idle for too long")),
                () = server.door.scope.stopping() => return Err(STOPPING),
            }
        }
        Box::pin(self.connection.next()).await.event.and(done())
    }

    async fn push_news(&mut self) -> Answer<()> {
        // A cluster that cannot answer now wakes its watchers when it can.
        match self.verify().await {
            Ok(()) => self.catch_up_if_possible().await?,
            Err(Failure::No(_)) => {}
            Err(end) => return Err(end),
        }
        self.tell_news(true).await?;
        Ok(self.connection.flush().await?)
    }
}

pub fn nothing_selected() -> Failure {
    Failure::bad("Select a mailbox first")
}
