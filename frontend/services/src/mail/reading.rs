//! Opening a stored message: its text, an attachment, or its bytes.

use std::ops::Range;

use bytes::Bytes;
use penncloud_common::commands::Locate;
use penncloud_common::model::{Extent, MessageId, MessageInfo};
use penncloud_common::names::{Kind, Path, UserName};
use penncloud_common::transfer::download;
use penncloud_common::wire::{Body, Client};
use penncloud_common::{Error, Result};

use super::{Attachment, Letter, MAX_MESSAGE_BYTES, Mail, Nesting, Spool, Spooled, mime, off_thread};

/// Leaves room for the headers that delivery adds. Only a plain `PUT` can store more; the rest of such a
/// message is in its source.
pub(super) const MAX_PARSED_BYTES: usize = MAX_MESSAGE_BYTES + mime::MAX_HEADER_BYTES;

/// A message that has been found, and can be read as it is stored.
pub struct Stored {
    pub info: MessageInfo,
    client: Client,
    source: Locate,
    extents: Vec<Extent>,
}

impl Stored {
    pub fn read(self, range: Range<u64>) -> Body {
        download(&self.client, self.source, self.extents, range)
    }

    pub(super) fn start(self, limit: usize) -> Body {
        self.read(0..limit as u64)
    }
}

impl Mail<'_> {
    pub async fn read(&self, user: &UserName, id: MessageId) -> Result<(MessageInfo, Letter)> {
        let stored = self.locate(user, id).await?;
        let info = stored.info.clone();
        let raw = self.load(stored, MAX_PARSED_BYTES).await?;
        Ok((info, off_thread(move || mime::read(&raw)).await?))
    }

    /// Gives the message and its [`mime::further_text`] to `digest`, off the async threads.
    pub(crate) async fn parse<T: Send + 'static>(
        &self,
        user: &UserName,
        id: MessageId,
        digest: impl FnOnce(Letter, String) -> T + Send + 'static,
    ) -> Result<T> {
        let raw = self.source(user, id).await?;
        off_thread(move || digest(mime::read(&raw), mime::further_text(&raw))).await
    }

    /// As it is stored, within the budget.
    pub async fn source(&self, user: &UserName, id: MessageId) -> Result<Bytes> {
        self.load(self.locate(user, id).await?, MAX_PARSED_BYTES).await
    }

    /// The attachment at `index` in [`Letter::attachments`] of the message or of one attached to it, and its bytes.
    pub async fn attachment(
        &self,
        message: Stored,
        nesting: Nesting,
        index: usize,
    ) -> Result<(Attachment, Spooled)> {
        let (found, _share) =
            self.work_on(message, nesting, 0, move |raw| mime::extract(raw, &[index]).pop()).await?;
        let (attachment, bytes) = found.ok_or(Error::NoSuchFile)?;
        let mut spool = Spool::default();
        spool.write(&bytes).await?;
        Ok((attachment, spool.finish()))
    }

    pub async fn locate(&self, user: &UserName, id: MessageId) -> Result<Stored> {
        self.find(Locate { id: Some(id), ..Locate::new(user.clone(), Path::root(), Kind::Email) }).await
    }

    pub async fn locate_path(&self, user: &UserName, path: Path) -> Result<Stored> {
        self.find(Locate::new(user.clone(), path, Kind::Email)).await
    }

    async fn find(&self, source: Locate) -> Result<Stored> {
        let located = self.shared.cluster.ask(&source).await?;
        let (info, client) =
            (located.item.message.ok_or(Error::NoSuchFile)?, self.shared.cluster.client().clone());
        Ok(Stored { info, client, source, extents: located.extents })
    }

    /// At most the first `limit` bytes, within the budget.
    pub(super) async fn load(&self, stored: Stored, limit: usize) -> Result<Bytes> {
        self.shared.mail.budget.load(stored.start(limit)).await
    }
}
