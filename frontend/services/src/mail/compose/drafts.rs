//! Drafts. One is an ordinary message in Drafts, which any mail program can read. What a message cannot say,
//! such as half an address, is in one private field of its header.
//!
//! - A save replaces the draft under its name. If another window has changed it meanwhile, both are kept.
//! - The copy in Sent takes over the name, which is how a save that comes late knows to leave nothing.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use penncloud_common::commands::Put;
use penncloud_common::model::{Correspondent, Flags, MessageId, MessageInfo, SpecialUse};
use penncloud_common::names::Path;
use penncloud_common::units::{KIB, MIB, Size};
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use super::building::Heading;
use super::persona::untagged;
use super::{Draft, Linked, Original, Uploads, Writer, path_in};
use crate::mail::addresses::readable_addresses;
use crate::mail::delivery::new_message;
use crate::mail::{Headers, SendError, Stored, format_addresses, mime, off_thread};

pub(crate) const NOTES_FIELD: &str = "X-PennCloud-Draft";
/// With the fields that repeat it, this stays within the header that is read.
const MAX_NOTES_BYTES: usize = 96 * KIB;
const NOTES_LINE_BYTES: usize = 57;
/// As much as is read back of a message.
const MAX_TEXT_BYTES: usize = MIB;

/// The private field.
#[derive(Serialize, Deserialize)]
struct Notes {
    /// Ids and paths mean nothing in another account, where an import may bring the draft.
    account: String,
    editor: Uuid,
    revision: u64,
    /// To, Cc, Bcc and Subject.
    lines: [String; 4],
    /// The white space before and after the text, which reading a message drops.
    margins: [String; 2],
    original: Option<Original>,
    links: Vec<Linked>,
}

/// Where a draft is saved next.
pub(super) struct Home {
    pub token: Uuid,
    /// The stored message that it takes the place of, if that is still there.
    pub replaced: Path,
    /// Whether the same editor has saved a later revision.
    is_overtaken: bool,
}

pub struct Saved {
    /// With the uploads among its files.
    pub draft: Draft,
    /// The names of files that it no longer has, because the message that held them is gone.
    pub lost: Vec<String>,
}

impl Writer<'_> {
    pub async fn save(&self, draft: &Draft, uploads: &Uploads) -> Result<Saved> {
        let (mail, user) = (self.mail(), self.user());
        let Home { token, replaced, is_overtaken } = self.home(draft).await?;
        if self.is_sent(token).await? {
            return Err(sent_already());
        }
        if is_overtaken {
            return Ok(Saved { draft: draft.clone(), lost: Vec::new() });
        }
        let text = draft.text.replace("\r\n", "\n");
        if text.len() > MAX_TEXT_BYTES {
            return Err(Error::too_large(format!(
                "a draft holds at most {} of text",
                Size(MAX_TEXT_BYTES as u64)
            )));
        }
        let notes = self.notes(draft, &text).field()?;
        let from = match self.author(&draft.from).await {
            Ok(author) => author,
            Err(SendError::Cluster(error)) => return Err(error),
            Err(_) => Correspondent { name: String::new(), address: self.sender.address.clone() },
        };
        let recipients =
            [&draft.to, &draft.cc, &draft.bcc].map(|typed| readable_addresses(typed, &mail.domain()));
        let makings = self.gather(draft, uploads).await?;
        let files = makings.files.iter().map(|file| file.enclosed.clone()).collect();
        let lost = makings.lost.clone();
        let content =
            self.build(Heading { id: token, from, recipients }, &draft.subject, text, makings).await?;

        let (path, flags) = (path_in(SpecialUse::Drafts, token)?, Flags::SEEN | Flags::DRAFT);
        let put = Put {
            path,
            flags,
            draft: Some(replaced),
            ..new_message(user, SpecialUse::Drafts, Uuid::now_v7())?
        };
        mail.store(put, &content.with_headers(&notes)).await?;
        let version = self.named(SpecialUse::Drafts, token).await?.map(|stored| stored.info.id);
        // A send that commits after this look removes the draft itself.
        if self.is_sent(token).await? {
            mail.expunge(user, version.as_slice(), &SpecialUse::Drafts.path()).await?;
            return Err(sent_already());
        }
        Ok(Saved { draft: Draft { token, version, files, ..draft.clone() }, lost })
    }

    /// Moves what has been saved of the draft to Trash, and returns that.
    pub async fn discard(&self, draft: &Draft) -> Result<Option<MessageId>> {
        let found = self.mail().locate_path(self.user(), self.home(draft).await?.replaced).await;
        let id = super::if_present(found)?.map(|stored| stored.info.id);
        self.mail().move_to(self.user(), id.as_slice(), &SpecialUse::Trash.path()).await?;
        Ok(id)
    }

    pub async fn is_sent(&self, token: Uuid) -> Result<bool> {
        Ok(self.named(SpecialUse::Sent, token).await?.is_some())
    }

    /// The draft with this id, whichever program wrote it.
    pub async fn reopen(&self, id: MessageId) -> Result<Draft> {
        self.draft_in(self.mail().locate(self.user(), id).await?).await
    }

    /// The draft with this token, however often it has been saved since.
    pub async fn reopen_named(&self, token: Uuid) -> Result<Draft> {
        self.draft_in(self.named(SpecialUse::Drafts, token).await?.ok_or(Error::NoSuchFile)?).await
    }

    async fn draft_in(&self, stored: Stored) -> Result<Draft> {
        let info = stored.info.clone();
        if !is_draft(&info) {
            return Err(Error::conflict("that message is not a draft"));
        }
        let (letter, files) = self.unpack(stored, true).await?;
        if letter.is_cut {
            return Err(Error::too_large("that draft has too much text to be edited here"));
        }
        let Headers { from, to, cc, bcc, subject, .. } = &letter.headers;
        let mut draft = Draft { version: Some(info.id), files, ..Draft::blank() };
        let authors = from.iter().map(|person| person.address.clone()).collect();
        let own = self.mail().own_among(self.user(), authors).await?;
        draft.from = own.first().map(|address| untagged(address)).unwrap_or_default();
        if let Ok(token) = info.path.name().parse()
            && info.path == path_in(SpecialUse::Drafts, token)?
            && !self.is_sent(token).await?
        {
            draft.token = token;
        }
        let Some(notes) = Notes::of(&letter.headers) else {
            [draft.to, draft.cc, draft.bcc] = [to, cc, bcc].map(format_addresses);
            return Ok(Draft { subject: subject.clone(), text: letter.text, ..draft });
        };
        [draft.to, draft.cc, draft.bcc, draft.subject] = notes.lines;
        draft.text = notes.margins.join(letter.text.trim());
        if notes.account == self.sender.account.to_string() {
            (draft.original, draft.links) = (notes.original, notes.links);
        }
        Ok(draft)
    }

    pub(super) async fn home(&self, draft: &Draft) -> Result<Home> {
        let at = |token, is_overtaken| -> Result<Home> {
            Ok(Home { token, replaced: path_in(SpecialUse::Drafts, token)?, is_overtaken })
        };
        let Some(stored) = self.named(SpecialUse::Drafts, draft.token).await? else {
            return match self.with_id(draft.version).await?.filter(|opened| is_draft(&opened.info)) {
                Some(opened) => Ok(Home { replaced: opened.info.path, ..at(draft.token, false)? }),
                None => at(draft.token, false),
            };
        };
        let is_known = Some(stored.info.id) == draft.version;
        let start = self.mail().load(stored, mime::MAX_HEADER_BYTES).await?;
        match off_thread(move || Notes::of(&mime::headers(&start))).await? {
            Some(notes) if notes.editor == draft.editor => at(draft.token, notes.revision > draft.revision),
            _ if is_known => at(draft.token, false),
            _ => at(draft.editor, false),
        }
    }

    fn notes(&self, draft: &Draft, text: &str) -> Notes {
        let (before, rest) = text.split_at(text.len() - text.trim_start().len());
        Notes {
            account: self.sender.account.to_string(),
            editor: draft.editor,
            revision: draft.revision,
            lines: [&draft.to, &draft.cc, &draft.bcc, &draft.subject].map(String::clone),
            margins: [before, &rest[rest.trim_end().len()..]].map(String::from),
            original: draft.original,
            links: draft.links.clone(),
        }
    }
}

impl Notes {
    fn of(headers: &Headers) -> Option<Self> {
        let encoded: String = headers.field(NOTES_FIELD)?.split_whitespace().collect();
        serde_json::from_slice(&STANDARD.decode(encoded).ok()?).ok()
    }

    /// JSON in folded base64.
    fn field(&self) -> Result<String> {
        let json = serde_json::to_vec(self).expect("notes are plain data");
        if json.len() > MAX_NOTES_BYTES {
            return Err(Error::too_large("the recipients and links are too many to be kept in a draft"));
        }
        let lines: Vec<_> = json.chunks(NOTES_LINE_BYTES).map(|line| STANDARD.encode(line)).collect();
        Ok(format!("{NOTES_FIELD}: {}\r\n", lines.join("\r\n ")))
    }
}

fn is_draft(message: &MessageInfo) -> bool {
    message.flags.contains(Flags::DRAFT) || message.path.parent() == SpecialUse::Drafts.path()
}

fn sent_already() -> Error {
    Error::conflict("this message has been sent already, so it is no longer kept as a draft")
}
