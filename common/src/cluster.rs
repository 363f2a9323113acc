//! A client of the whole cluster: it finds a master, follows its routes, and goes on when a server fails.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::commands::{Abandon, Ask, Change, Outcome, Route, Wishes};
use crate::ids::{RequestId, ServerNumber};
use crate::masters::Masters;
use crate::names::{Secret, Url};
use crate::wire::{Client, Command, REPLY_TIME};
use crate::{Error, Result};

/// How long a temporary failure is retried: enough for a master to restart, short enough to wait for.
const RETRY_TIME: Duration = Duration::from_secs(8);
/// Tried however long they take, since one silent server uses up the retry time by itself.
const MIN_ATTEMPTS: u32 = 3;
const FIRST_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_millis(500);

#[derive(Clone)]
pub struct Cluster {
    client: Client,
    masters: Arc<Masters>,
}

impl Cluster {
    pub fn new(key: Secret, masters: Vec<Url>) -> Self {
        Self { client: Client::new(key), masters: Arc::new(Masters::new(masters)) }
    }

    /// Asks only this master, for commands that depend on what an earlier one left there.
    pub fn pinned(&self, master: &Url) -> Self {
        Self { client: self.client.clone(), masters: Arc::new(Masters::new(vec![master.clone()])) }
    }

    pub fn client(&self) -> &Client {
        &self.client
    }

    pub fn masters(&self) -> &[Url] {
        &self.masters.urls
    }

    /// Sends a command to a master, retrying for a while.
    pub async fn ask<C: Command>(&self, command: &C) -> Result<C::Reply> {
        Ok(self.ask_with_content(command).await?.0)
    }

    /// Like [`Cluster::ask`], and returns the reply's content too.
    pub async fn ask_with_content<C: Command>(&self, command: &C) -> Result<(C::Reply, Bytes)> {
        self.send(command, Bytes::new()).await
    }

    /// Like [`Cluster::ask_with_content`], for a command that takes content.
    pub async fn send<C: Command>(&self, command: &C, content: Bytes) -> Result<(C::Reply, Bytes)> {
        let mut retries = Retries::new();
        loop {
            match self.send_once(command, content.clone()).await {
                Ok(reply) => return Ok(reply),
                Err(error @ Error::WrongKey(_)) => return Err(error),
                Err(error) => retries.pause(error).await?,
            }
        }
    }

    /// One attempt at each master, for callers whose own caller retries. Returns the reply's content too.
    pub async fn ask_once<C: Command>(&self, command: &C) -> Result<(C::Reply, Bytes)> {
        self.send_once(command, Bytes::new()).await
    }

    pub(crate) async fn send_once<C: Command>(
        &self,
        command: &C,
        content: Bytes,
    ) -> Result<(C::Reply, Bytes)> {
        self.masters.send(&self.client, command, content).await
    }

    /// Makes a change that has no content. It applies once, whichever nodes it takes.
    pub async fn change<C: Change>(&self, change: C) -> Result<Outcome> {
        self.routed(change, Wishes::new(), Bytes::new(), |change, _| Ok(change.clone())).await
    }

    /// Asks for a route and sends `prepare`'s command along it, until one attempt has an outcome.
    pub(crate) async fn routed<C: Change>(
        &self,
        mut change: C,
        wishes: Wishes,
        content: Bytes,
        prepare: impl Fn(&C, &Route) -> Result<C>,
    ) -> Result<Outcome> {
        // An id that the caller chose may be meant for a later try, and so is never abandoned.
        let own_id = change.terms().request.is_none().then(RequestId::generate);
        change.terms_mut().request = own_id.or(change.terms().request);
        let mut ask = Ask { change, wishes };
        let (mut retries, mut may_yet_apply) = (Retries::new(), false);
        loop {
            let error = match self.ask_once(&ask).await {
                Ok((route, _)) => {
                    let command = prepare(&ask.change, &route)?;
                    // Watching the copies' nodes too, this client learns of a loss as soon as the first node does.
                    let nodes: Vec<_> = route.nodes.iter().map(|node| &node.url).collect();
                    let sending =
                        Box::pin(self.client.exchange(&route.url, &command, content.clone().into()));
                    match self.client.needing(&nodes, sending).await {
                        Ok((outcome, _)) => return Ok(outcome),
                        Err(error) => {
                            ask.wishes.avoid.extend(node_at_fault(&error, &route));
                            may_yet_apply |= matches!(error, Error::Unavailable(_) | Error::Silent(_));
                            // Another node may have room; the master says so if none has.
                            if error == Error::NoSpace && retries.may_go_on() {
                                continue;
                            }
                            error
                        }
                    }
                }
                Err(error) => {
                    // Too few nodes may be left without the avoided ones, and they may be back by now.
                    ask.wishes.avoid.clear();
                    error
                }
            };
            let error = match own_id.filter(|_| may_yet_apply && !error.is_temporary()) {
                Some(id) => Box::pin(self.confirm(error, &Abandon::new(ask.change.user().clone(), id))).await,
                None => error,
            };
            retries.pause(error).await?;
        }
    }

    /// An earlier attempt may be held up in a paused server, and must not apply after the user has been
    /// refused. Returns the refusal once that is ruled out, or else a reason to try again.
    async fn confirm(&self, refusal: Error, abandon: &Abandon) -> Error {
        match self.ask(abandon).await {
            Ok(abandoned) if abandoned.has_applied => Error::unavailable("the change's outcome was lost"),
            Err(error) if error.is_temporary() => error,
            _ => refusal,
        }
    }
}

fn node_at_fault(error: &Error, route: &Route) -> Option<ServerNumber> {
    match error {
        Error::CopyFailed { node } => Some(*node),
        Error::Silent(url) => route.nodes.iter().find(|node| node.url == *url).map(|node| node.number),
        _ => route.nodes.first().map(|node| node.number),
    }
}

/// Paces and bounds the attempts at one request.
pub(crate) struct Retries {
    started: Instant,
    failures: u32,
    patience: Duration,
}

impl Retries {
    pub fn new() -> Self {
        Self { started: Instant::now(), failures: 0, patience: RETRY_TIME }
    }

    /// Counts a failure, and says whether another attempt is allowed.
    pub fn may_go_on(&mut self) -> bool {
        self.failures += 1;
        self.failures < MIN_ATTEMPTS || self.started.elapsed() < self.patience
    }

    /// Waits before the next attempt, or gives the error back if there is to be none.
    pub async fn pause(&mut self, error: Error) -> Result<()> {
        // Should there be no way around a silent server, it is waited for as long as a slow one.
        if matches!(error, Error::Silent(_)) {
            self.patience = REPLY_TIME;
        }
        if !error.is_temporary() || !self.may_go_on() {
            return Err(error);
        }
        let pause = MAX_PAUSE.min(FIRST_PAUSE * 2u32.pow(self.failures.min(8) - 1));
        tokio::time::sleep(pause.mul_f32(0.5 + fastrand::f32() / 2.0)).await;
        Ok(())
    }
}
