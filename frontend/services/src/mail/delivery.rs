//! Putting mail into inboxes, and the outbox's side of the master.

use bytes::Bytes;
use futures_util::future::try_join_all;
use penncloud_common::commands::{Claim, Locate, Outcome, Put, Resolve, Settle};
use penncloud_common::ids::{OutgoingId, RequestId};
use penncloud_common::jobs::Waker;
use penncloud_common::model::{Outgoing, SpecialUse};
use penncloud_common::names::{Kind, UserName};
use penncloud_common::transfer::download;
use penncloud_common::{Error, Result};
use uuid::Uuid;

use super::reading::MAX_PARSED_BYTES;
use super::serving::count_bare_line_ends;
use super::{Budget, Headers, MAX_RECIPIENTS, Mail, Spooled, mime, off_thread, parsing};

pub struct Receiver {
    pub name: UserName,
    /// The bytes left of their quota.
    pub room: u64,
    /// They have neither rules nor a vacation reply.
    pub is_plain: bool,
}

/// The same id whenever `base` and `purpose` are the same. It keeps the time that `base` begins with.
pub fn derived_id(base: Uuid, purpose: &str) -> Uuid {
    const TIME_AND_VERSION_BYTES: usize = 7;
    let mut id = Uuid::new_v5(&base, purpose.as_bytes()).into_bytes();
    id[..TIME_AND_VERSION_BYTES].copy_from_slice(&base.as_bytes()[..TIME_AND_VERSION_BYTES]);
    Uuid::from_bytes(id)
}

impl Mail<'_> {
    /// Whose address this is; `None` if it is in none of the cluster's domains.
    pub async fn resolve(&self, address: &str) -> Result<Option<UserName>> {
        Ok(self.shared.cluster.ask(&Resolve::new(address.to_owned())).await?.receiver)
    }

    /// Whether mail to `address` reaches `user`: by name or alias, with or without a tag.
    pub async fn is_own(&self, user: &UserName, address: &str) -> Result<bool> {
        match self.resolve(address).await {
            Ok(owner) => Ok(owner.as_ref() == Some(user)),
            Err(Error::UnknownUser | Error::BadRequest(_)) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Those that reach `user`, in their order. No more are looked up than a message can be sent to.
    pub(super) async fn own_among(&self, user: &UserName, mut addresses: Vec<String>) -> Result<Vec<String>> {
        let domains = self.shared.domains();
        addresses.retain(|address| {
            address.rsplit_once('@').is_some_and(|(_, at)| domains.contains(&at.to_lowercase()))
        });
        addresses.truncate(MAX_RECIPIENTS + 1);
        let verdicts = try_join_all(addresses.iter().map(|address| self.is_own(user, address))).await?;
        Ok(addresses
            .into_iter()
            .zip(verdicts)
            .filter_map(|(address, is_own)| is_own.then_some(address))
            .collect())
    }

    /// Like [`Mail::resolve`], with what a delivery needs to know.
    pub async fn receiver(&self, address: &str) -> Result<Option<Receiver>> {
        let found = self.shared.cluster.ask(&Resolve { address: address.to_owned(), inbox: true }).await?;
        Ok(found.receiver.map(|name| Receiver {
            name,
            room: found.room.unwrap_or(u64::MAX),
            is_plain: found.plain,
        }))
    }

    /// Commits a message to a sender's inbox, past rules and quota, once however often it is called with this `id`.
    pub async fn return_once(&self, sender: &UserName, content: &Spooled, id: Uuid) -> Result<()> {
        self.store(
            Put { delivery: true, returned: true, ..new_message(sender, SpecialUse::Inbox, id)? },
            content,
        )
        .await
    }

    pub(super) async fn store(&self, put: Put, content: &Spooled) -> Result<()> {
        self.file(put, content).await.map(drop)
    }

    pub(super) async fn file(&self, put: Put, content: &Spooled) -> Result<Outcome> {
        let mut summary = self.parse_start(content, mime::summarize).await?;
        summary.bare_line_ends = count_bare_line_ends(content.body()).await?;
        let chunks = content.body().into_chunks();
        self.shared.uploader.store(Put { summary: Some(summary), ..put }, Some(content.size()), chunks).await
    }

    pub async fn headers(&self, content: &Spooled) -> Result<Headers> {
        self.parse_start(content, mime::headers).await
    }

    pub(super) async fn parse_start<T: Send + 'static>(
        &self,
        content: &Spooled,
        parse: impl FnOnce(&[u8]) -> T + Send + 'static,
    ) -> Result<T> {
        let start = content.read(0..mime::SUMMARY_BYTES as u64).collect(mime::SUMMARY_BYTES).await?;
        parsing(start, move |start| parse(&start)).await
    }

    /// Woken by every send.
    pub fn outbox_waker(&self) -> Waker {
        self.shared.mail.outbox.clone()
    }

    /// Takes outgoing mail that is due, until [`Mail::settle`] releases it.
    pub async fn claim(&self, limit: usize, in_hand: Vec<OutgoingId>) -> Result<Vec<Outgoing>> {
        let Some(member) = &self.shared.member else { return Ok(Vec::new()) };
        Ok(self.shared.cluster.ask(&Claim { in_hand, ..Claim::new(member.run(), limit) }).await?.mail)
    }

    pub async fn settle(&self, settle: &Settle) -> Result<()> {
        self.shared.cluster.ask(settle).await?;
        self.shared.mail.settled.notify_waiters();
        Ok(())
    }

    /// The budget for work that waits on nobody outside the cluster.
    pub fn budget(&self) -> &Budget {
        &self.shared.mail.budget
    }

    /// A claimed message as its recipients are to get it: without the `Bcc` that the sender's copy keeps,
    /// or the `Return-Path` that a forwarded one was stored with.
    pub async fn outgoing_content(&self, outgoing: &Outgoing, budget: &Budget) -> Result<Bytes> {
        let source = Locate::new(outgoing.sender.clone(), outgoing.path.clone(), Kind::Email);
        let body = download(self.shared.cluster.client(), source, outgoing.extents.clone(), 0..u64::MAX);
        let share = budget.take(body.len()).await?;
        let raw = body.collect(MAX_PARSED_BYTES).await?;
        off_thread(move || without_return_path(share.cover(mime::without_bcc(raw.into())))).await
    }
}

fn without_return_path(message: Bytes) -> Bytes {
    match memchr::memchr(b'\n', &message) {
        Some(end) if message.starts_with(b"Return-Path:") => message.slice(end + 1..),
        _ => message,
    }
}

/// `id` is both the message's name and the id of the request that stores it.
pub(super) fn new_message(user: &UserName, mailbox: SpecialUse, id: Uuid) -> Result<Put> {
    let mut put = Put::new(user.clone(), mailbox.path().child(&id.to_string())?, Kind::Email);
    put.terms.request = Some(RequestId(id));
    Ok(put)
}
