//! One run of an import: any number of files, read one after another and stored many messages at a time.
//! Messages go straight into their mailboxes, so no rule or automatic reply sees them.

use std::collections::HashMap;

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use penncloud_common::commands::Put;
use penncloud_common::model::{Flags, SpecialUse};
use penncloud_common::names::{Kind, Path, UserName};
use penncloud_common::time::Time;
use penncloud_common::units::{KIB, MIB, Size};
use penncloud_common::wire::Chunks;
use penncloud_common::{Error, Result, trace};
use tokio::task::JoinSet;

use super::duplicates::{Existing, Filing, folder_key};
use super::fields::Fields;
use super::fingerprint::{Fingerprinter, short_hash};
use super::layout::Location;
use super::mbox::{Piece, Splitter, Wrapping};
use super::sniff::{Content, SNIFFED_BYTES, sniff};
use super::{labels, maildir};
use crate::Services;
use crate::mail::reading::MAX_PARSED_BYTES;
use crate::mail::{MAX_MESSAGE_BYTES, Spool, Spooled, mime};

/// Enough for many to share each sync.
const MESSAGES_AT_ONCE: usize = 32;
/// Bounds the temporary files of the messages that are on their way.
const BYTES_AT_ONCE: u64 = 64 * MIB as u64;
/// How much of a message's start its date and state are looked for in.
const HEAD_BYTES: usize = 64 * KIB;

pub struct SourceFile<'a> {
    /// Joined by `/`. It begins with the name of the file or folder that was chosen.
    pub path: String,
    pub modified: Option<Time>,
    /// What an import has no use for is left unread.
    pub chunks: &'a mut Chunks,
}

pub enum Event {
    Imported {
        bytes: u64,
    },
    /// The account has the message already.
    Known,
    /// A file or a message is left out, and the rest goes on.
    Failed {
        name: String,
        error: Error,
    },
}

/// An error from any of its calls ends the run: nothing more could be stored.
pub struct Importer<Report> {
    services: Services,
    user: UserName,
    /// The root, if mail is to go to the folders that it came from.
    target: Path,
    report: Report,
    existing: Existing,
    /// By content and folder: the number of the file that first had it, and how many there have been.
    twins: HashMap<u128, (u32, u32)>,
    files: u32,
    /// Each gives its message's name and size.
    storing: JoinSet<(String, u64, Result<()>)>,
    storing_bytes: u64,
}

/// The file that is being read.
struct Source<'a> {
    path: &'a str,
    location: Location<'a>,
    content: Content,
    modified: Option<Time>,
    folder: Vec<String>,
    messages: u64,
}

/// The message that is being read.
#[derive(Default)]
struct Arriving {
    head: Vec<u8>,
    size: u64,
    spool: Spool,
    fingerprinter: Fingerprinter,
}

impl Arriving {
    async fn add(&mut self, text: &[u8]) -> Result<()> {
        self.head.extend_from_slice(&text[..text.len().min(HEAD_BYTES - self.head.len())]);
        self.size += text.len() as u64;
        if self.is_too_large() {
            return Ok(());
        }
        self.fingerprinter.feed(text);
        self.spool.write(text).await
    }

    /// What was delivered here, and so has grown by a few headers, must fit again.
    fn is_too_large(&self) -> bool {
        self.size > MAX_PARSED_BYTES as u64
    }
}

impl<Report: FnMut(Event) + Send> Importer<Report> {
    pub async fn begin(services: &Services, user: &UserName, target: Path, report: Report) -> Result<Self> {
        let existing = Existing::load(services.mail(), user).await?;
        let (services, user, twins, storing) =
            (services.clone(), user.clone(), HashMap::new(), JoinSet::new());
        Ok(Self { services, user, target, report, existing, twins, files: 0, storing, storing_bytes: 0 })
    }

    /// Tells of a folder in the source, which may be an empty Maildir.
    pub async fn add_folder(&mut self, path: &str) -> Result<()> {
        let inside = format!("{path}/");
        let location = Location::of(&inside);
        if path.ends_with("/cur") { self.make(path, &location.folder_of_maildir()).await } else { Ok(()) }
    }

    pub async fn add_file(&mut self, SourceFile { path, modified, chunks }: SourceFile<'_>) -> Result<()> {
        let location = Location::of(&path);
        if location.name == maildir::MARKER {
            return self.make(&path, &location.folder_of_maildir()).await;
        }
        if location.is_companion() {
            return Ok(());
        }
        let sniffed = read_start(chunks).await.and_then(|start| {
            let (content, skipped) = sniff(&start[..start.len().min(SNIFFED_BYTES)], &location)?;
            Ok((content, start.slice(skipped..)))
        });
        let (content, start) = match sniffed {
            Ok(sniffed) => sniffed,
            Err(error) => return self.fail(&path, error),
        };
        let folder = match content {
            Content::Mbox if location.is_lone() && !self.target.is_root() => Vec::new(),
            Content::Mbox => location.folder_of_mbox(),
            Content::Message => location.folder_of_message(),
            Content::Delivered => location.folder_of_maildir(),
        };
        self.files += 1;
        let source = Source { path: &path, location, content, modified, folder, messages: 0 };
        self.read(source, start, chunks).await
    }

    /// Waits for the messages that are on their way. Call it after an error too, so that they are counted.
    pub async fn finish(mut self) -> Result<()> {
        let mut outcome = Ok(());
        while !self.storing.is_empty() {
            outcome = outcome.and(self.settle_one().await);
        }
        outcome
    }

    async fn read(&mut self, mut source: Source<'_>, start: Bytes, rest: &mut Chunks) -> Result<()> {
        let mut chunks = stream::iter([Ok(start)]).chain(rest);
        let (mut splitter, mut message) = (Splitter::default(), Arriving::default());
        while let Some(chunk) = chunks.next().await {
            match chunk {
                Err(error) => return self.fail(source.path, error),
                Ok(chunk) if source.content != Content::Mbox => message.add(&chunk).await?,
                Ok(chunk) => self.take_pieces(&mut source, &mut message, splitter.feed(&chunk)).await?,
            }
        }
        let last = match source.content {
            Content::Mbox => splitter.finish(),
            _ => vec![Piece::End(Wrapping::default())],
        };
        self.take_pieces(&mut source, &mut message, last).await?;
        if source.messages == 0 { self.make(source.path, &source.folder).await } else { Ok(()) }
    }

    async fn take_pieces(
        &mut self,
        source: &mut Source<'_>,
        message: &mut Arriving,
        pieces: Vec<Piece>,
    ) -> Result<()> {
        for piece in pieces {
            match piece {
                Piece::Text(text) => message.add(&text).await?,
                Piece::End(wrapping) => self.take_message(source, std::mem::take(message), wrapping).await?,
            }
        }
        Ok(())
    }

    async fn take_message(
        &mut self,
        source: &mut Source<'_>,
        message: Arriving,
        wrapping: Wrapping,
    ) -> Result<()> {
        let Some(State { labelled, flags, received, is_ours }) = source.state_of(&message, wrapping) else {
            return Ok(());
        };
        source.messages += 1;
        let name = match source.content {
            Content::Mbox => format!("{}, message {}", source.path, source.messages),
            _ => source.path.to_owned(),
        };
        if message.is_too_large() {
            let subject = mime::headers(&message.head).subject;
            let (size, limit) = (Size(message.size), Size(MAX_MESSAGE_BYTES as u64));
            let cause = format!("the message “{subject}” has {size}, and the limit is {limit}");
            return self.fail(&name, Error::too_large(cause));
        }
        let (fingerprint, content) = (message.fingerprinter.finish(), message.spool.finish());
        for folder in labelled.as_deref().unwrap_or(std::slice::from_ref(&source.folder)) {
            let folder = match self.mailbox(folder) {
                Ok(folder) => folder,
                Err(error) => {
                    self.fail(&name, error)?;
                    continue;
                }
            };
            let is_draft = !is_ours && folder == SpecialUse::Drafts.path();
            let flags = if is_draft { flags | Flags::DRAFT } else { flags };
            let key = fingerprint.whole ^ folder_key(&folder);
            let (first_file, twins) = self.twins.entry(key).or_insert((self.files, 0));
            // Takeout can write a file for each label, and then repeats a message in each of its labels' files.
            let missing = if labelled.is_some() && *first_file != self.files {
                None
            } else {
                *twins += 1;
                let filing = Filing { folder, name: short_hash(format!("{key} {twins}")), flags, received };
                self.existing.missing(self.services.mail(), &self.user, fingerprint, filing).await?
            };
            match missing {
                Some(filing) => self.store(name.clone(), filing, content.clone()).await?,
                None => (self.report)(Event::Known),
            }
        }
        Ok(())
    }

    fn mailbox(&self, folder: &[String]) -> Result<Path> {
        let path = folder.iter().try_fold(self.target.clone(), |path, name| path.child(name))?;
        Ok(if path.is_root() { SpecialUse::Inbox.path() } else { path })
    }

    async fn make(&mut self, name: &str, folder: &[String]) -> Result<()> {
        let made = match self.mailbox(folder) {
            Ok(mailbox) => self.services.mail().make_mailbox(&self.user, mailbox).await,
            Err(error) => Err(error),
        };
        match made {
            Ok(()) | Err(Error::DirectoryExists) => Ok(()),
            Err(error) => self.fail(name, error),
        }
    }

    async fn store(&mut self, name: String, filing: Filing, content: Spooled) -> Result<()> {
        while self.storing.len() >= MESSAGES_AT_ONCE || self.storing_bytes >= BYTES_AT_ONCE {
            self.settle_one().await?;
        }
        let (services, user) = (self.services.clone(), self.user.clone());
        self.storing_bytes += content.size();
        self.storing.spawn(trace::carry(async move {
            let stored = async {
                let mut put =
                    Put::new(user, filing.folder.child(&format!("{:032x}", filing.name))?, Kind::Email);
                (put.flags, put.modified, put.terms.exclusive) = (filing.flags, filing.received, true);
                services.mail().store(put, &content).await.map(drop)
            };
            (name, content.size(), stored.await)
        }));
        Ok(())
    }

    async fn settle_one(&mut self) -> Result<()> {
        let Some(settled) = self.storing.join_next().await else { return Ok(()) };
        let (name, bytes, stored) =
            settled.map_err(|_| Error::unavailable("a message could not be processed"))?;
        self.storing_bytes -= bytes;
        match stored {
            Ok(()) => (self.report)(Event::Imported { bytes }),
            Err(Error::NameTaken) => (self.report)(Event::Known),
            Err(error) => self.fail(&name, error)?,
        }
        Ok(())
    }

    /// Gives the error back unless it concerns only this file or message.
    fn fail(&mut self, name: &str, error: Error) -> Result<()> {
        if !matches!(error, Error::BadRequest(_) | Error::TooLarge(_) | Error::Conflict(_)) {
            return Err(error);
        }
        (self.report)(Event::Failed { name: name.to_owned(), error });
        Ok(())
    }
}

/// How a message stood in the program that it comes from.
struct State {
    /// The folders that Gmail's labels give it.
    labelled: Option<Vec<Vec<String>>>,
    flags: Flags,
    received: Option<Time>,
    /// Whether an export wrote it, so that nothing in its own header counts.
    is_ours: bool,
}

impl Source<'_> {
    /// `None` if it is no message to that program.
    fn state_of(&self, message: &Arriving, Wrapping { date, note }: Wrapping) -> Option<State> {
        if !note.is_empty() {
            return Some(State {
                labelled: None,
                flags: Fields::of(&note).flags(),
                received: date,
                is_ours: true,
            });
        }
        let (fields, name) = (Fields::of(&message.head), self.location.name);
        if self.content == Content::Delivered {
            let flags = maildir::flags(name).unwrap_or_else(|| fields.flags());
            let received = maildir::time(name, self.modified).or_else(|| fields.date()).or(self.modified);
            return Some(State { labelled: None, flags, received, is_ours: maildir::is_ours(name) });
        }
        if self.content == Content::Mbox && fields.is_leftover() {
            return None;
        }
        let (labelled, flags) = fields.labels().map(|labels| labels::read(&labels)).unzip();
        let received = date.or_else(|| fields.date()).or(self.modified);
        Some(State { labelled, flags: flags.unwrap_or_else(|| fields.flags()), received, is_ours: false })
    }
}

/// At least [`SNIFFED_BYTES`], unless the file is shorter; then `chunks` is left empty.
async fn read_start(chunks: &mut Chunks) -> Result<Bytes> {
    let mut start = Vec::new();
    while start.len() < SNIFFED_BYTES {
        let Some(chunk) = chunks.try_next().await? else {
            *chunks = stream::empty().boxed();
            break;
        };
        start.extend_from_slice(&chunk);
    }
    Ok(start.into())
}
