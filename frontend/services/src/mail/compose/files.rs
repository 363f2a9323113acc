//! A draft's files. One that does not fit the message stays in the drive, and goes as a link.

use std::ops::Range;

use futures_util::{StreamExt, TryStreamExt, stream};
use penncloud_common::commands::{Share, Terms};
use penncloud_common::ids::RequestId;
use penncloud_common::model::{Grantee, Right};
use penncloud_common::names::{MAX_NAME_BYTES, Path};
use penncloud_common::units::{MIB, Size};
use penncloud_common::wire::Chunks;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::starting::end_of_own_words;
use super::{Draft, Writer};
use crate::mail::reading::MAX_PARSED_BYTES;
use crate::mail::{Attachment, Letter, Spool, Stored, derived_id, mime, off_thread};

/// The files of one message. In base64 they stay under 25 MiB, beyond which many providers refuse mail.
pub const MAX_ATTACHED_BYTES: usize = 18 * MIB;
/// Links count too.
pub const MAX_ATTACHED_FILES: usize = 500;
/// The folder of the drive that takes the uploads which go as links.
pub const LINKED_FOLDER: &str = "Mail attachments";

/// A file that is in the stored draft already, or in the message that is forwarded.
#[derive(Clone, Debug, PartialEq)]
pub struct Enclosed {
    /// A hash of its content.
    pub key: u64,
    pub size: u64,
    pub name: String,
}

/// A file of the drive. Its link is made when the message is sent.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Linked {
    pub size: u64,
    pub path: Path,
}

/// The files that are new to a draft, one after another in one spool.
#[derive(Default)]
pub struct Uploads {
    pub(super) spool: Spool,
    pub(super) files: Vec<(String, Range<usize>)>,
}

impl Enclosed {
    pub(super) fn of(name: String, content: &[u8]) -> Self {
        let key = u64::from_be_bytes(*Sha256::digest(content).first_chunk().expect("a digest has 32 bytes"));
        Self { key, size: content.len() as u64, name }
    }
}

impl Uploads {
    pub fn is_empty(&self) -> bool {
        self.files.is_empty()
    }

    /// How many more bytes fit the message.
    fn room(&self, draft: &Draft) -> Result<u64> {
        if draft.files.len() + draft.links.len() + self.files.len() >= MAX_ATTACHED_FILES {
            return Err(Error::too_large(format!("a message takes at most {MAX_ATTACHED_FILES} files")));
        }
        let taken = draft.files.iter().fold(self.spool.size(), |sum, file| sum.saturating_add(file.size));
        Ok((MAX_ATTACHED_BYTES as u64).saturating_sub(taken))
    }

    async fn add(&mut self, name: &str, mut content: Chunks) -> Result<()> {
        let start = self.spool.size() as usize;
        while let Some(chunk) = content.try_next().await? {
            self.spool.write(&chunk).await?;
        }
        self.files.push((mime::file_name(name), start..self.spool.size() as usize));
        Ok(())
    }
}

impl Writer<'_> {
    /// Takes a file from the user's computer.
    pub async fn attach(
        &self,
        draft: &mut Draft,
        uploads: &mut Uploads,
        name: &str,
        mut content: Chunks,
    ) -> Result<()> {
        let (room, mut start) = (uploads.room(draft)?, Spool::default());
        while let Some(chunk) = content.try_next().await? {
            if start.size() + chunk.len() as u64 > room {
                let whole =
                    start.finish().body().into_chunks().chain(stream::iter([Ok(chunk)])).chain(content);
                draft.links.push(self.put_in_drive(name, whole.boxed()).await?);
                return Ok(());
            }
            start.write(&chunk).await?;
        }
        uploads.add(name, start.finish().body().into_chunks()).await
    }

    async fn put_in_drive(&self, name: &str, content: Chunks) -> Result<Linked> {
        let (folder, name) = (Path::root().child(LINKED_FOLDER)?, mime::file_name(name));
        let path =
            folder.child(&name[name.ceil_char_boundary(name.len().saturating_sub(MAX_NAME_BYTES))..])?;
        let terms = Terms { keep_both: true, ..Terms::new() };
        let stored = self.services.drive(self.user()).write(path, None, content, terms).await?;
        let entry = stored.entry.ok_or_else(|| Error::unavailable("the master named no file"))?;
        Ok(Linked { size: entry.size, path: folder.child(&entry.name)? })
    }

    pub async fn attach_from_drive(
        &self,
        draft: &mut Draft,
        uploads: &mut Uploads,
        path: &Path,
    ) -> Result<()> {
        let room = uploads.room(draft)?;
        let file = self.services.drive(self.user()).open(path).await.map_err(|error| blame(path, error))?;
        if file.entry.size <= room {
            return uploads.add(path.name(), file.read(0..u64::MAX).into_chunks()).await;
        }
        if !draft.links.iter().any(|link| link.path == *path) {
            draft.links.push(Linked { size: file.entry.size, path: path.clone() });
        }
        Ok(())
    }

    /// The text with a link to each linked file. `link_base` is what comes before a link's token.
    pub(super) async fn text_with_links(&self, draft: &Draft, link_base: &str) -> Result<String> {
        if draft.links.is_empty() {
            return Ok(draft.text.clone());
        }
        let (own_words, rest) = draft.text.split_at(end_of_own_words(&draft.text));
        let mut text = own_words.trim_end().to_owned();
        for Linked { path, .. } in &draft.links {
            self.services.drive(self.user()).open(path).await.map_err(|error| blame(path, error))?;
            // So that sending again makes no second link.
            let request = Some(RequestId(derived_id(draft.token, path.as_str())));
            let share = Share {
                request,
                ..Share::new(self.user().clone(), path.clone(), Grantee::Link, Right::Read)
            };
            let grant = self.mail().shared.cluster.ask(&share).await?.grant;
            let token = grant.token.ok_or_else(|| Error::unavailable("the master gave no link"))?;
            text +=
                &format!("\n\n{} ({})\n{link_base}{}", path.name(), Size(grant.entry.size), token.expose());
        }
        Ok(format!("{}\n\n{rest}", text.trim_start_matches('\n')))
    }

    /// A stored message and, if they are wanted, its files.
    pub(super) async fn unpack(&self, stored: Stored, wants_files: bool) -> Result<(Letter, Vec<Enclosed>)> {
        let share = self.mail().shared.mail.budget.take(2 * stored.info.size).await?;
        let raw = share.cover(stored.start(MAX_PARSED_BYTES).collect(MAX_PARSED_BYTES).await?);
        off_thread(move || {
            let files = if wants_files { attachments(&raw) } else { Vec::new() };
            let files = files.into_iter().map(|(file, content)| Enclosed::of(file.name, &content));
            (mime::read_as_seen(&raw), files.collect())
        })
        .await
    }
}

pub(super) fn attachments(raw: &[u8]) -> Vec<(Attachment, Vec<u8>)> {
    mime::extract(raw, &Vec::from_iter(0..mime::read(raw).attachments.len()))
}

fn blame(path: &Path, error: Error) -> Error {
    if error.is_missing() {
        Error::conflict(format!("there is no file “{path}” in your drive"))
    } else {
        error
    }
}
