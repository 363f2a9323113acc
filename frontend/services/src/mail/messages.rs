//! Messages by id. Any number can be named at once; each [`MAX_MESSAGE_IDS`] of them are one commit, and
//! those that are gone are passed over.

use penncloud_common::Result;
use penncloud_common::commands::{Expunge, Flag, MAX_MESSAGE_IDS, Messages, Thread};
use penncloud_common::model::{Flags, MessageId, MessageInfo};
use penncloud_common::names::{Path, UserName};

use super::{Mail, Refiling};

pub(super) fn batches(ids: &[MessageId]) -> impl Iterator<Item = Vec<MessageId>> {
    ids.chunks(MAX_MESSAGE_IDS).map(<[_]>::to_vec)
}

impl Mail<'_> {
    /// In the order given.
    pub async fn describe(&self, user: &UserName, ids: &[MessageId]) -> Result<Vec<MessageInfo>> {
        let mut messages = Vec::new();
        for ids in batches(ids) {
            messages.extend(self.shared.cluster.ask(&Messages::new(user.clone(), ids)).await?.messages);
        }
        self.fill_in_summaries(user, &mut messages).await;
        Ok(messages)
    }

    /// What opening this message shows of its conversation, oldest first.
    pub async fn thread(&self, user: &UserName, id: MessageId) -> Result<Vec<MessageInfo>> {
        let mut messages = self.shared.cluster.ask(&Thread::new(user.clone(), id)).await?.messages;
        self.fill_in_summaries(user, &mut messages).await;
        Ok(messages)
    }

    pub async fn flag(&self, user: &UserName, ids: &[MessageId], add: Flags, remove: Flags) -> Result<()> {
        self.flag_unchanged(user, ids, add, remove, None).await.map(drop)
    }

    /// Returns those that it has left alone, because they have changed `since`.
    pub async fn flag_unchanged(
        &self,
        user: &UserName,
        ids: &[MessageId],
        add: Flags,
        remove: Flags,
        since: Option<u64>,
    ) -> Result<Vec<MessageId>> {
        let mut left_alone = Vec::new();
        for ids in batches(ids) {
            let change = Flag { add, remove, unchanged_since: since, ..Flag::new(user.clone(), ids) };
            left_alone.extend(self.shared.cluster.ask(&change).await?.left_alone);
        }
        Ok(left_alone)
    }

    /// Returns how many were moved.
    pub async fn move_to(&self, user: &UserName, ids: &[MessageId], mailbox: &Path) -> Result<usize> {
        Ok(self.refile(user, Refiling { ids, source: None, target: mailbox, is_copy: false }).await?.len())
    }

    /// Deletes for good those that are still in `mailbox`, and returns how many that was.
    pub async fn expunge(&self, user: &UserName, ids: &[MessageId], mailbox: &Path) -> Result<usize> {
        self.expunge_flagged(user, ids, mailbox, Flags::default()).await
    }

    /// Only those that also still have `flagged`.
    pub async fn expunge_flagged(
        &self,
        user: &UserName,
        ids: &[MessageId],
        mailbox: &Path,
        flagged: Flags,
    ) -> Result<usize> {
        let mut count = 0;
        for ids in batches(ids) {
            let change = Expunge { flagged, ..Expunge::new(user.clone(), ids, mailbox.clone()) };
            count += self.shared.cluster.change(change).await?.count;
        }
        Ok(count)
    }
}
