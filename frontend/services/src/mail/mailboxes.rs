//! Mailboxes and their pages.

use futures_util::{StreamExt, stream};
use penncloud_common::Result;
use penncloud_common::commands::{Del, Dir, Listing, Move, Summarize, View};
use penncloud_common::model::{Flags, Mailbox, MessageId, MessageInfo, SpecialUse, Summary};
use penncloud_common::names::{Kind, Path, UserName};

use super::serving::count_bare_line_ends;
use super::{Mail, mime, off_thread};

const SUMMARIES_AT_ONCE: usize = 8;
const MESSAGES_PER_STEP: usize = 500;

fn view(user: &UserName, mailbox: &Path, limit: usize) -> View {
    View { folder: Some(mailbox.clone()), limit: Some(limit), ..View::new(user.clone(), Kind::Email) }
}

impl Mail<'_> {
    pub async fn mailboxes(&self, user: &UserName) -> Result<Vec<Mailbox>> {
        Ok(self.shared.cluster.ask(&view(user, &Path::root(), 0)).await?.mailboxes)
    }

    /// Makes the mailboxes above it too. Fails if it exists.
    pub async fn make_mailbox(&self, user: &UserName, path: Path) -> Result<()> {
        let mut change = Dir::new(user.clone(), path, Kind::Email);
        change.terms.exclusive = true;
        self.shared.cluster.change(change).await.map(drop)
    }

    pub async fn rename_mailbox(&self, user: &UserName, old: Path, new: Path) -> Result<()> {
        self.require_mailbox(user, &old).await?;
        self.shared.cluster.change(Move::new(user.clone(), old, new, Kind::Email)).await.map(drop)
    }

    /// Deletes it for good, with its messages and the mailboxes beneath it.
    pub async fn delete_mailbox(&self, user: &UserName, path: Path) -> Result<()> {
        self.require_mailbox(user, &path).await?;
        let mut change = Del::new(user.clone(), path, Kind::Email);
        change.terms.strict = true;
        self.shared.cluster.change(change).await.map(drop)
    }

    /// Deletes it and the mailboxes beneath it, once their messages are in Trash. Returns how many those were.
    pub async fn trash_mailbox(&self, user: &UserName, path: Path) -> Result<usize> {
        self.require_mailbox(user, &path).await?;
        let mut count = 0;
        for mailbox in self.mailboxes(user).await?.iter().filter(|mailbox| mailbox.path.is_within(&path)) {
            let (ids, _): (Vec<_>, Vec<_>) =
                self.contents(user, &mailbox.path, u64::MAX).await?.into_iter().unzip();
            count += self.move_to(user, &ids, &SpecialUse::Trash.path()).await?;
        }
        let mut change = Del::new(user.clone(), path, Kind::Email);
        // A rule may have filed a message there meanwhile.
        change.terms.exclusive = true;
        self.shared.cluster.change(change).await.and(Ok(count))
    }

    /// Every message of a mailbox, but for those that the account has got since the change `version`.
    pub async fn contents(
        &self,
        user: &UserName,
        mailbox: &Path,
        version: u64,
    ) -> Result<Vec<(MessageId, Flags)>> {
        let (mut contents, mut step) = (Vec::new(), view(user, mailbox, MESSAGES_PER_STEP));
        loop {
            let Listing { messages, next, .. } = self.shared.cluster.ask(&step).await?;
            // One counter numbers both messages and changes.
            let known = messages.iter().filter(|message| message.id.0 <= version);
            contents.extend(known.map(|message| (message.id, message.flags)));
            if next.is_none() {
                return Ok(contents);
            }
            step.after = next;
        }
    }

    /// `DEL` and `MOVE` would also take a message with that path.
    pub(super) async fn require_mailbox(&self, user: &UserName, path: &Path) -> Result<()> {
        self.shared.cluster.ask(&view(user, path, 1)).await.map(drop)
    }

    /// A page of a mailbox's messages, newest first. `after` is the `next` of the page before.
    pub async fn list(
        &self,
        user: &UserName,
        mailbox: &Path,
        after: Option<String>,
        limit: usize,
    ) -> Result<Listing> {
        let mut listing = self.shared.cluster.ask(&View { after, ..view(user, mailbox, limit) }).await?;
        self.fill_in_summaries(user, &mut listing.messages).await;
        Ok(listing)
    }

    /// A page of a mailbox's conversations, newest first.
    pub async fn conversations(
        &self,
        user: &UserName,
        mailbox: &Path,
        offset: u64,
        limit: usize,
    ) -> Result<Listing> {
        let view = View { conversations: true, offset, ..view(user, mailbox, limit) };
        let listing = self.shared.cluster.ask(&view).await?;
        let latest = listing.conversations.iter().map(|conversation| &conversation.latest);
        let mut bare: Vec<_> = latest.filter(|message| message.summary.is_none()).cloned().collect();
        if bare.is_empty() {
            return Ok(listing);
        }
        // With a summary, a message may join another conversation.
        self.fill_in_summaries(user, &mut bare).await;
        self.shared.cluster.ask(&view).await
    }

    /// Afterwards a message lacks a summary only if it cannot be read just now.
    pub(super) async fn fill_in_summaries(&self, user: &UserName, messages: &mut [MessageInfo]) {
        let filling = stream::iter(messages).for_each_concurrent(SUMMARIES_AT_ONCE, |message| async move {
            if message.summary.is_none() {
                message.summary = self.fill_in_summary(user, message).await.ok();
            }
        });
        filling.await;
    }

    async fn fill_in_summary(&self, user: &UserName, message: &MessageInfo) -> Result<Summary> {
        let start = self.load(self.locate(user, message.id).await?, mime::SUMMARY_BYTES).await?;
        let mut summary = off_thread(move || mime::summarize(&start)).await?;
        summary.bare_line_ends =
            count_bare_line_ends(self.locate(user, message.id).await?.read(0..u64::MAX)).await?;
        // If this fails, the next listing makes the summary again.
        self.shared.cluster.ask_once(&Summarize::new(user.clone(), message.id, summary.clone())).await.ok();
        Ok(summary)
    }
}
