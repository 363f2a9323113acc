//! What mail apps do beyond the pages: storing messages of their own, copies, keywords and subscriptions.

use std::time::Duration;

use penncloud_common::commands::{Del, Keywords, Put, Refile, Subscribe};
use penncloud_common::ids::RequestId;
use penncloud_common::model::{Filed, Flags, MessageId, MessageInfo, SpecialUse};
use penncloud_common::names::{Kind, Path, UserName};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use uuid::Uuid;

use super::messages::batches;
use super::{Mail, Spooled, mime};

/// Ends the name of the copy that submission has filed in Sent.
pub(super) const SUBMITTED: &str = ".submitted";
/// How far back in Sent an app's own copy is matched with that one.
const RECENT_SENT_MESSAGES: usize = 100;
const RECENT_SENT_TIME: Duration = Duration::from_hours(24);

/// A move or a copy between mailboxes.
pub struct Refiling<'a> {
    pub ids: &'a [MessageId],
    /// The id of the mailbox that they must still be in.
    pub source: Option<u64>,
    pub target: &'a Path,
    pub is_copy: bool,
}

impl Mail<'_> {
    /// Files a message in a mailbox that exists. Apps put what they have sent into Sent themselves, so there it
    /// takes the place of the copy that submission has filed.
    pub async fn append(
        &self,
        user: &UserName,
        mailbox: &Path,
        content: &Spooled,
        flags: Flags,
        received: Option<Time>,
    ) -> Result<MessageInfo> {
        let id = Uuid::now_v7();
        let mut put = Put::new(user.clone(), mailbox.child(&id.to_string())?, Kind::Email);
        (put.flags, put.modified, put.terms.request, put.terms.strict) =
            (flags, received, Some(RequestId(id)), true);
        if *mailbox == SpecialUse::Sent.path() {
            put.draft = self.submitted_twin(user, content).await?;
        }
        self.file(put, content)
            .await?
            .message
            .ok_or_else(|| Error::unavailable("the master named no message"))
    }

    async fn submitted_twin(&self, user: &UserName, content: &Spooled) -> Result<Option<Path>> {
        let Some(key) = self.headers(content).await?.message_id.map(mime::hash) else { return Ok(None) };
        let recent = self.list(user, &SpecialUse::Sent.path(), None, RECENT_SENT_MESSAGES).await?.messages;
        let is_twin = |message: &MessageInfo| {
            message.path.name().ends_with(SUBMITTED)
                && message.received + RECENT_SENT_TIME > Time::now()
                && message.summary.as_ref().is_some_and(|summary| summary.key == Some(key))
        };
        Ok(recent.into_iter().find(is_twin).map(|twin| twin.path))
    }

    /// If a copy fails midway, the copies made so far are deleted again.
    pub async fn refile(&self, user: &UserName, refiling: Refiling<'_>) -> Result<Vec<Filed>> {
        let (Refiling { ids, source, target, is_copy: copy }, mut filed) = (refiling, Vec::<Filed>::new());
        for ids in batches(ids) {
            let change = Refile { source, copy, ..Refile::new(user.clone(), ids, target.clone()) };
            match self.shared.cluster.change(change).await {
                Ok(outcome) => filed.extend(outcome.filed),
                Err(error) => {
                    let copies: Vec<_> = filed.iter().filter(|_| copy).map(|copy| copy.id).collect();
                    self.expunge(user, &copies, target).await.ok();
                    return Err(error);
                }
            }
        }
        self.draw_lessons(user, &filed, target);
        Ok(filed)
    }

    /// All the account's keywords, with those of `wanted` for which there is room.
    pub async fn add_keywords(&self, user: &UserName, wanted: Vec<String>) -> Result<Vec<String>> {
        Ok(self.shared.cluster.ask(&Keywords::new(user.clone(), wanted)).await?.names)
    }

    pub async fn subscribe(&self, user: &UserName, mailbox: Path, is_subscribed: bool) -> Result<()> {
        self.shared.cluster.ask(&Subscribe::new(user.clone(), mailbox, is_subscribed)).await
    }

    /// Deletes it for good with its messages, unless it has mailboxes beneath it.
    pub async fn delete_childless_mailbox(&self, user: &UserName, path: Path) -> Result<()> {
        self.require_mailbox(user, &path).await?;
        self.shared
            .cluster
            .change(Del { childless: true, ..Del::new(user.clone(), path, Kind::Email) })
            .await?;
        Ok(())
    }

    /// Those that have this `Message-ID`, which their summaries tell.
    pub async fn with_message_id(
        &self,
        user: &UserName,
        ids: &[MessageId],
        wanted: &str,
    ) -> Result<Vec<MessageId>> {
        let (key, mut found) = (Some(mime::hash(wanted)), Vec::new());
        for ids in batches(ids) {
            let has_it = |message: &MessageInfo| message.summary.as_ref().is_some_and(|own| own.key == key);
            found.extend(
                self.describe(user, &ids).await?.into_iter().filter(has_it).map(|message| message.id),
            );
        }
        Ok(found)
    }
}
