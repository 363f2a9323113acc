//! Uploads of more than one blob. Each finished part is a cell, until the last commit gathers them into a file.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::commands::{self, Uploading};
use penncloud_common::ids::UploadId;
use penncloud_common::model::{MAX_FILE_BYTES, Resumable, UploadState};
use penncloud_common::names::{Kind, Path};
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::Master;
use crate::blobs::{Content, Span};
use crate::holders::{Holds, Whereabouts};
use crate::quota::Ledger;
use crate::sharing::{Caller, Need, Principal, Reach};
use crate::table::{Key, Row, cells};

/// Counted from the last part.
const LIFETIME: Duration = Duration::from_hours(24);
/// How long a finished resumable upload is remembered.
const REMEMBERED: Duration = Duration::from_hours(1);
/// The list of a file's blobs must fit one reply.
pub const MAX_PARTS: usize = 150_000;

#[derive(Serialize, Deserialize)]
pub struct Upload {
    id: UploadId,
    path: Path,
    size: Option<u64>,
    received: u64,
    parts: usize,
    pub expires: Time,
    /// Nobody else can see or continue it.
    by: Principal,
    resumable: Option<Resumable>,
    is_finished: bool,
}

#[derive(Serialize, Deserialize)]
pub struct Part(Span);

cells!(Upload = Upload, Part = UploadPart);

fn upload_key(id: UploadId) -> Key<Upload> {
    Key::new().uuid(id.0)
}

fn parts_key(id: UploadId) -> Key<Part> {
    Key::new().uuid(id.0)
}

impl Holds for Part {
    fn spans(&self) -> &[Span] {
        std::slice::from_ref(&self.0)
    }

    async fn whereabouts(&self, row: &Row, key: &Key<Self>) -> Result<Option<Whereabouts>> {
        let id = key.bytes()[1..].first_chunk().map(|id| Uuid::from_bytes(*id)).unwrap_or_default();
        let upload = row.get(&upload_key(UploadId(id))).await?;
        let aside = Some("an unfinished upload");
        Ok(upload.map(|upload| Whereabouts { path: upload.path.to_string(), kind: Kind::Drive, aside }))
    }
}

pub fn check_size(size: u64) -> Result<()> {
    if size > MAX_FILE_BYTES {
        Err(Error::too_large(format!("a file is at most {MAX_FILE_BYTES} bytes")))
    } else {
        Ok(())
    }
}

pub async fn serve(master: Arc<Master>, command: commands::Upload) -> Result<Uploading> {
    let (user, caller) = (command.user.clone(), Caller::of(&master, &command.via).await?);
    master
        .change_user(&user, (caller, command), |row, (caller, command)| decide(row, caller, command).boxed())
        .await
}

async fn decide(row: &mut Row, caller: &Caller, command: &commands::Upload) -> Result<Uploading> {
    let (key, by) = (upload_key(command.id), caller.reach(row, Need::Add).await?.principal);
    let upload = match (row.get(&key).await?, &command.begin) {
        (Some(upload), _) if upload.by != by || upload.expires <= row.now() => return Ok(Uploading::new()),
        (Some(upload), _) if command.cancel => return upload.cancel(row).await.and(Ok(Uploading::new())),
        (Some(upload), _) => upload,
        (None, Some(path)) => {
            let (id, path, size, resumable) =
                (command.id, path.clone(), command.size, command.resumable.clone());
            check_size(size.unwrap_or(0))?;
            let expires = row.now() + LIFETIME;
            let upload =
                Upload { id, path, size, received: 0, parts: 0, expires, by, resumable, is_finished: false };
            row.put(&key, &upload);
            upload
        }
        (None, None) => return Ok(Uploading::new()),
    };
    let Upload { id, path, size, received, expires, resumable, is_finished, .. } = upload;
    Ok(Uploading { upload: Some(UploadState { id, path, received, size, expires, resumable, is_finished }) })
}

impl Upload {
    /// Adds the part that starts at `offset`. Those of an upload that is not resumable may come in any order.
    pub async fn extend(row: &mut Row, reach: &Reach, id: UploadId, offset: u64, part: Span) -> Result<Self> {
        let upload = row.get(&upload_key(id)).await?.filter(|upload| {
            upload.by == reach.principal && !upload.is_finished && upload.expires > row.now()
        });
        let mut upload = upload.ok_or_else(|| Error::conflict("the upload has ended or expired"))?;
        let key = parts_key(id).number(offset);
        if upload.resumable.is_some() && offset != upload.received || row.get(&key).await?.is_some() {
            return Err(Error::conflict(format!("the upload is at byte {}", upload.received)));
        }
        upload.received += part.len;
        check_size(upload.received)?;
        if upload.size.is_some_and(|size| upload.received > size) {
            return Err(Error::bad_request("the upload is longer than announced"));
        }
        if upload.parts == MAX_PARTS {
            return Err(Error::too_large(format!("an upload has at most {MAX_PARTS} parts")));
        }
        Ledger::update(row, |ledger| ledger.uploads += part.len).await?;
        row.put(&key, &Part(part));
        upload.parts += 1;
        upload.expires = row.now() + LIFETIME;
        row.put(&upload_key(id), &upload);
        Ok(upload)
    }

    pub async fn finish(self, row: &mut Row) -> Result<Content> {
        if self.size.is_some_and(|size| size != self.received) {
            return Err(Error::bad_request("the upload was cut short"));
        }
        let mut position = 0;
        for (key, Part(span)) in row.scan(parts_key(self.id).first(MAX_PARTS)).await? {
            if key.last_number() != position {
                return Err(Error::conflict(format!(
                    "the upload has a gap or an overlap at byte {position}"
                )));
            }
            position += span.len;
        }
        let content = self.end(row).await?;
        if self.resumable.is_some() {
            row.put(
                &upload_key(self.id),
                &Self { is_finished: true, expires: row.now() + REMEMBERED, ..self },
            );
        }
        Ok(content)
    }

    pub async fn cancel(self, row: &mut Row) -> Result<()> {
        self.end(row).await?.release(row).await
    }

    async fn end(&self, row: &mut Row) -> Result<Content> {
        let mut content = Content::default();
        for (key, Part(span)) in row.scan(parts_key(self.id).first(MAX_PARTS)).await? {
            row.remove(&key);
            content.0.push(span);
        }
        row.remove(&upload_key(self.id));
        Ledger::update(row, |ledger| ledger.uploads -= content.size()).await?;
        Ok(content)
    }
}

#[cfg(test)]
mod tests {
    use penncloud_common::ids::{AccountId, BlobId};

    use super::*;
    use crate::table::RowId;
    use crate::table::testing::TestTable;

    /// Adds parts, each an offset and a length, and returns the lengths in the finished content.
    async fn gather(resumable: Option<Resumable>, parts: &[(u64, u64)]) -> Result<Vec<u64>> {
        let (test, id) = (TestTable::new().await, UploadId::generate());
        let row = &mut test.table.read(RowId::Account(AccountId(1))).await?;
        let begin = commands::Upload {
            begin: Some("a".parse()?),
            resumable,
            ..commands::Upload::new("ann".parse()?, id)
        };
        decide(row, &Caller::Owner, &begin).await?;
        let mut upload = None;
        for &(offset, len) in parts {
            let part = Span { blob: BlobId::generate(), offset: 0, len };
            upload = Some(Upload::extend(row, &Reach::OWNER, id, offset, part).await?);
        }
        Ok(upload.unwrap().finish(row).await?.0.iter().map(|span| span.len).collect())
    }

    #[tokio::test]
    async fn parts_may_overtake_each_other_but_must_fit_together() {
        let overtaking = [(1, 2), (0, 1), (3, 4)];
        assert_eq!(gather(None, &overtaking).await, Ok(vec![1, 2, 4]));
        assert!(gather(Some(Resumable::default()), &overtaking).await.is_err());
        for misfits in [[(0, 1), (2, 1)], [(0, 2), (1, 1)], [(0, 1), (0, 1)]] {
            assert!(matches!(gather(None, &misfits).await, Err(Error::Conflict(_))), "{misfits:?}");
        }
    }
}
