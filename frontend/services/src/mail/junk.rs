//! What users say of mail by moving it to Junk or out of it, for a spam filter to learn from.

use penncloud_common::model::{Filed, MessageId, SpecialUse};
use penncloud_common::names::{Path, UserName};
use tokio::sync::broadcast;

use super::Mail;

/// Beyond these the oldest are dropped: a filter can do without some.
const MAX_WAITING_LESSONS: usize = 1024;

#[derive(Clone)]
pub struct Lesson {
    pub user: UserName,
    pub id: MessageId,
    pub is_spam: bool,
}

pub(super) struct Lessons(broadcast::Sender<Lesson>);

impl Default for Lessons {
    fn default() -> Self {
        Self(broadcast::Sender::new(MAX_WAITING_LESSONS))
    }
}

impl Mail<'_> {
    /// From the moves that pass through this frontend.
    pub fn lessons(&self) -> broadcast::Receiver<Lesson> {
        self.shared.mail.lessons.0.subscribe()
    }

    /// Throwing junk away does not say that it was none.
    pub(super) fn draw_lessons(&self, user: &UserName, filed: &[Filed], mailbox: &Path) {
        let target = mailbox.as_str().parse().ok();
        let is_spam = target == Some(SpecialUse::Junk);
        for message in filed.iter().filter(|message| message.was_junk != is_spam) {
            if target != Some(SpecialUse::Trash) {
                self.shared.mail.lessons.0.send(Lesson { user: user.clone(), id: message.id, is_spam }).ok();
            }
        }
    }
}
