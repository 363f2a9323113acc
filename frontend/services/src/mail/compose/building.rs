//! From a draft to a MIME message, and sending that.

use std::borrow::Cow;

use bytes::Bytes;
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::content_type::ContentType;
use penncloud_common::commands::Put;
use penncloud_common::model::{Correspondent, Flags, SpecialUse};
use penncloud_common::units::Size;
use penncloud_common::{Error, Result};
use uuid::Uuid;

use super::files::attachments;
use super::{Draft, Enclosed, MAX_ATTACHED_BYTES, Relation, Uploads, Writer, path_in};
use crate::mail::addresses::parse_addresses;
use crate::mail::budget::Share;
use crate::mail::delivery::new_message;
use crate::mail::reading::MAX_PARSED_BYTES;
use crate::mail::{
    Headers, MAX_MESSAGE_BYTES, MAX_RECIPIENTS, SendError, Spooled, derived_id, mime, off_thread,
};

const MAX_SUBJECT_CHARS: usize = 998;
/// How many of its latest ancestors a reply names.
const MAX_REFERENCES: usize = 20;
const BINARY: &str = "application/octet-stream";

/// What a draft takes from stored messages and from uploads.
pub(super) struct Makings {
    pub files: Vec<File>,
    /// The names of files whose message has been deleted.
    pub lost: Vec<String>,
    /// The `Message-ID`s of what it answers, oldest first.
    ancestors: Vec<String>,
    share: Share,
}

#[derive(Clone)]
pub(super) struct File {
    pub enclosed: Enclosed,
    content_type: String,
    content: Bytes,
}

pub(super) struct Heading {
    pub id: Uuid,
    pub from: Correspondent,
    /// To, Cc and Bcc.
    pub recipients: [Vec<Correspondent>; 3],
}

impl Writer<'_> {
    /// Sends the draft, and removes it from Drafts in the same commit. The same draft sent twice, as by a
    /// double click, goes once. `link_base` is what comes before the token in a link to the drive.
    pub async fn send(&self, draft: &Draft, uploads: &Uploads, link_base: &str) -> Result<(), SendError> {
        let (mail, user) = (self.mail(), self.user());
        let from = self.author(&draft.from).await?;
        let parse = |typed: &str| parse_addresses(typed, &mail.domain());
        let recipients = [parse(&draft.to)?, parse(&draft.cc)?, parse(&draft.bcc)?];
        let mut routes = Vec::new();
        for address in distinct(&recipients)? {
            let reach = mail.route(user, &address).await?;
            routes.push((address, reach));
        }
        let home = self.home(draft).await?;
        let makings = self.gather(draft, uploads).await?;
        if let Some(name) = makings.lost.first() {
            return Err(Error::conflict(format!(
                "“{name}” cannot go along: the message that held it is gone"
            ))
            .into());
        }
        let text = self.text_with_links(draft, link_base).await?;
        // It changes with any edit, so that going back to a sent form and changing it sends a new message.
        let files: Vec<_> = makings.files.iter().map(|file| &file.enclosed).collect();
        let id =
            derived_id(draft.token, &format!("{:?}", (&from, &recipients, &draft.subject, &text, files)));

        let name = if self.named(SpecialUse::Sent, home.token).await?.is_some() { id } else { home.token };
        let (path, replaced) = (path_in(SpecialUse::Sent, name)?, Some(home.replaced));
        let put = Put { path, draft: replaced, ..new_message(user, SpecialUse::Sent, id)? };
        let address = from.address.clone();
        let content = self.build(Heading { id, from, recipients }, &draft.subject, text, makings).await?;
        mail.submit_as(put, address, &routes, content).await?;
        // The mail has gone, so a mark that fails is no reason to report a failure.
        if let Some(original) = draft.original {
            mail.flag(user, &[original.id], original.relation.flag(), Flags::default()).await.ok();
        }
        Ok(())
    }

    pub(super) async fn gather(&self, draft: &Draft, uploads: &Uploads) -> Result<Makings> {
        let original = draft.original.map(|original| original.id);
        let (saved, forked, opened, sent, original_message) = tokio::try_join!(
            self.named(SpecialUse::Drafts, draft.token),
            self.named(SpecialUse::Drafts, draft.editor),
            self.with_id(draft.version),
            self.named(SpecialUse::Sent, draft.token),
            self.with_id(original),
        )?;
        let mut sources: Vec<_> =
            [forked, saved, opened, sent, original_message].into_iter().flatten().collect();
        sources.dedup_by_key(|source| source.info.id);
        let is_reply = draft.original.is_some_and(|original| original.relation != Relation::Forward);

        // A source, its files, and the message that is made of them.
        let largest = sources.iter().map(|source| source.info.size).max().unwrap_or_default();
        let share = self.mail().shared.mail.budget.take(3 * (largest + uploads.spool.size())).await?;
        let (mut found, mut ancestors) = (vec![None; draft.files.len()], Vec::new());
        for source in sources {
            let (is_original, needs_files) =
                (Some(source.info.id) == original, found.iter().any(Option::is_none));
            let limit = if needs_files { MAX_PARSED_BYTES } else { mime::MAX_HEADER_BYTES };
            let raw = source.start(limit).collect(limit).await?;
            let (Headers { message_id, references, .. }, files) = off_thread(move || {
                (mime::headers(&raw), if needs_files { files_in(&raw) } else { Vec::new() })
            })
            .await?;
            if is_original && is_reply {
                ancestors = references.into_iter().chain(message_id).collect();
            } else if !is_original && ancestors.is_empty() {
                ancestors = references;
            }
            for (slot, wanted) in found.iter_mut().zip(&draft.files).filter(|(slot, _)| slot.is_none()) {
                let same = files.iter().filter(|file| file.enclosed.key == wanted.key);
                *slot = same.max_by_key(|file| file.enclosed.name == wanted.name).cloned().map(|mut file| {
                    file.enclosed.name = mime::file_name(&wanted.name);
                    file
                });
            }
        }
        let lost = found.iter().zip(&draft.files).filter(|(slot, _)| slot.is_none());
        let lost = lost.map(|(_, file)| file.name.clone()).collect();
        let mut files: Vec<File> = found.into_iter().flatten().collect();
        for file in uploaded(uploads).await? {
            if !files.iter().any(|known| known.enclosed == file.enclosed) {
                files.push(file);
            }
        }
        Ok(Makings { files, lost, ancestors, share })
    }

    pub(super) async fn build(
        &self,
        heading: Heading,
        subject: &str,
        text: String,
        makings: Makings,
    ) -> Result<Spooled> {
        let Makings { files, mut ancestors, share, .. } = makings;
        let mut builder = MessageBuilder::new()
            .from(address(heading.from))
            .subject(mime::one_line(subject, MAX_SUBJECT_CHARS))
            .message_id(format!("{}@{}", heading.id, self.mail().domain()))
            .text_body(text);
        for (header, people) in ["To", "Cc", "Bcc"].into_iter().zip(heading.recipients) {
            if !people.is_empty() {
                builder =
                    builder.header(header, Address::new_list(people.into_iter().map(address).collect()));
            }
        }
        // RFC 5322, section 3.6.4.
        ancestors.drain(..ancestors.len().saturating_sub(MAX_REFERENCES));
        if let Some(parent) = ancestors.last().cloned() {
            builder = builder.in_reply_to(parent).references(ancestors);
        }
        let message = off_thread(move || {
            let mut builder = builder;
            for File { enclosed, content_type, content } in &files {
                builder = builder.attachment(sendable(content_type), &enclosed.name, &content[..]);
            }
            let mut message = Vec::new();
            builder.serialize(&mut message);
            share.cover(message)
        });
        let message = message.await?;
        if message.len() > MAX_MESSAGE_BYTES {
            return Err(Error::too_large(format!("a message is at most {}", Size(MAX_MESSAGE_BYTES as u64))));
        }
        Ok(message.into())
    }
}

fn distinct(recipients: &[Vec<Correspondent>]) -> Result<Vec<String>, SendError> {
    let mut addresses: Vec<String> = Vec::new();
    for person in recipients.iter().flatten() {
        if !addresses.iter().any(|known| known.eq_ignore_ascii_case(&person.address)) {
            addresses.push(person.address.clone());
        }
        if addresses.len() > MAX_RECIPIENTS {
            return Err(SendError::TooManyRecipients);
        }
    }
    if addresses.is_empty() { Err(SendError::NoRecipient) } else { Ok(addresses) }
}

fn files_in(raw: &[u8]) -> Vec<File> {
    let files = attachments(raw).into_iter().map(|(file, content)| File {
        enclosed: Enclosed::of(file.name, &content),
        content_type: file.content_type,
        content: content.into(),
    });
    files.collect()
}

async fn uploaded(uploads: &Uploads) -> Result<Vec<File>> {
    let (all, places) =
        (uploads.spool.so_far().body().collect(MAX_ATTACHED_BYTES).await?, uploads.files.clone());
    off_thread(move || {
        let files = places.into_iter().map(|(name, place)| {
            let content_type = mime_guess::from_path(&name).first_raw().unwrap_or(BINARY).to_owned();
            let content = all.slice(place);
            File { enclosed: Enclosed::of(name, &content), content_type, content }
        });
        files.collect()
    })
    .await
}

fn address(Correspondent { name, address }: Correspondent) -> Address<'static> {
    Address::new_address(Some(name).filter(|name| !name.is_empty()), address)
}

/// Composite types may not be in base64 (RFC 2045, section 6.4), and only base64 keeps every byte.
fn sendable(content_type: &str) -> ContentType<'_> {
    let is_composite = content_type.starts_with("message/") || content_type.starts_with("multipart/");
    ContentType::new(Cow::from(if is_composite { BINARY } else { content_type }))
}
