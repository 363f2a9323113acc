//! `FETCH`. Each item costs only what it needs: flags are in the session, sizes in the table, a header is the
//! start of a blob, and a whole message is streamed.

use std::borrow::Cow;
use std::collections::HashMap;
use std::num::NonZeroU32;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use futures_util::future::join_all;
use imap_next::imap_types::IntoStatic;
use imap_next::imap_types::command::FetchModifier;
use imap_next::imap_types::fetch::{
    MacroOrMessageDataItemNames as Asked, MessageDataItemName as Item, Section,
};
use imap_next::imap_types::sequence::SequenceSet;
use penncloud_common::commands::MAX_MESSAGE_IDS;
use penncloud_common::model::{Flags, MessageInfo, MessageState};
use penncloud_common::names::UserName;
use penncloud_common::units::{KIB, MIB};
use penncloud_common::wire::Body;
use penncloud_common::{Error, Result};
use penncloud_services::mail::{Mail, Portion, served_size};

use super::answer::{Answer, Failure, done};
use super::entity::Entity;
use super::selected::Numbers;
use super::session::Session;
use super::syntax::{Text, date_time};
use super::{envelope, section, structure};

const MAX_ITEMS: usize = 200;
const MESSAGES_AT_ONCE: usize = 8;
const HEADERS_AT_ONCE: usize = 32;
/// Up to this size a message is read ahead of its turn.
const READ_AHEAD_BYTES: usize = 128 * KIB;
/// The sections of one message may add up to twice its size, and this.
const SPARE_SECTION_BYTES: usize = 4 * MIB;

/// What a command asks of each message.
#[derive(Default)]
struct Wanted {
    uid: bool,
    flags: bool,
    modseq: bool,
    date: bool,
    size: bool,
    marks_seen: bool,
    envelope: bool,
    /// The item's name, and whether it has the extension data.
    structures: Vec<(&'static str, bool)>,
    sections: Vec<(Slice, Section<'static>)>,
    wholes: Vec<Slice>,
}

struct Slice {
    /// The item's name in the response.
    name: Vec<u8>,
    range: Range<u64>,
}

impl Slice {
    fn all(name: &str) -> Self {
        Self { name: name.into(), range: 0..u64::MAX }
    }

    fn of(section: Option<&Section>, partial: Option<(u32, NonZeroU32)>) -> Self {
        let origin = partial.map(|(start, _)| format!("<{start}>")).unwrap_or_default();
        let name =
            [b"BODY[", &section.map(section::name).unwrap_or_default()[..], b"]", origin.as_bytes()].concat();
        let range = partial.map(|(start, length)| start.into()..u64::from(start) + u64::from(length.get()));
        Self { name, range: range.unwrap_or(0..u64::MAX) }
    }

    fn heading(&self, length: u64) -> Bytes {
        [b" ", &self.name[..], format!(" {{{length}}}\r\n").as_bytes()].concat().into()
    }
}

impl Wanted {
    fn of(asked: Asked<'static>) -> Answer<Self> {
        let items = match asked {
            Asked::Macro(short) => short.expand().into_static(),
            Asked::MessageDataItemNames(items) => items,
        };
        if !(1..=MAX_ITEMS).contains(&items.len()) {
            return Err(Failure::Bad(format!("Ask for 1 to {MAX_ITEMS} items")));
        }
        let mut wanted = Self::default();
        for item in items {
            wanted.marks_seen |=
                matches!(item, Item::BodyExt { peek: false, .. } | Item::Rfc822 | Item::Rfc822Text);
            match item {
                Item::Uid => wanted.uid = true,
                Item::Flags => wanted.flags = true,
                Item::ModSeq => wanted.modseq = true,
                Item::InternalDate => wanted.date = true,
                Item::Rfc822Size => wanted.size = true,
                Item::Envelope => wanted.envelope = true,
                Item::Body => wanted.structures.push(("BODY", false)),
                Item::BodyStructure => wanted.structures.push(("BODYSTRUCTURE", true)),
                Item::Rfc822 => wanted.wholes.push(Slice::all("RFC822")),
                Item::Rfc822Header => {
                    wanted.sections.push((Slice::all("RFC822.HEADER"), Section::Header(None)))
                }
                Item::Rfc822Text => wanted.sections.push((Slice::all("RFC822.TEXT"), Section::Text(None))),
                Item::BodyExt { section: None, partial, .. } => wanted.wholes.push(Slice::of(None, partial)),
                Item::BodyExt { section: Some(section), partial, .. } => {
                    wanted.sections.push((Slice::of(Some(&section), partial), section));
                }
                Item::Binary { .. } | Item::BinarySize { .. } => {
                    return Err(Failure::bad("BINARY is not offered here"));
                }
            }
        }
        wanted.structures.sort_unstable();
        wanted.structures.dedup();
        Ok(wanted)
    }

    /// How much of the message must be taken apart.
    fn portion(&self) -> Option<Portion> {
        let needs_whole = !self.structures.is_empty()
            || self.sections.iter().any(|(_, section)| !section::is_of_the_header(section));
        let needs_header = self.envelope || !self.sections.is_empty();
        needs_whole.then_some(Portion::Whole).or(needs_header.then_some(Portion::Header))
    }

    fn needs_description(&self) -> bool {
        self.size || !self.wholes.is_empty()
    }

    /// The items that come from the message's text, each after a space.
    fn dissect(&self, raw: &Bytes) -> Result<Vec<Bytes>> {
        let (message, mut text) = (Entity::of(raw), Text::default());
        if self.envelope {
            envelope::write(text.put(" ENVELOPE "), message.header);
        }
        for (name, is_extended) in &self.structures {
            structure::write(text.put(format!(" {name} ")), &message, *is_extended);
        }
        let (mut pieces, mut room) = (vec![text.0.into()], 2 * raw.len() + SPARE_SECTION_BYTES);
        for (slice, section) in &self.sections {
            let content = match section::content(&message, section) {
                Cow::Borrowed(own) => raw.slice_ref(own),
                Cow::Owned(made) => made.into(),
            };
            let clipped = |offset: u64| offset.min(content.len() as u64) as usize;
            let content = content.slice(clipped(slice.range.start)..clipped(slice.range.end));
            room = room
                .checked_sub(content.len())
                .ok_or_else(|| Error::too_large("the sections overlap too much"))?;
            pieces.extend([slice.heading(content.len() as u64), content]);
        }
        Ok(pieces)
    }
}

/// The items of one message that are not in its [`MessageState`], ready to be sent.
async fn read(
    mail: Mail<'_>,
    user: &UserName,
    wanted: Arc<Wanted>,
    state: MessageState,
    description: Option<MessageInfo>,
) -> Result<Vec<Body>> {
    let mut pieces = Vec::new();
    if wanted.needs_description() {
        let message = description.ok_or(Error::NoSuchFile)?;
        pieces.extend(
            wanted.size.then(|| Bytes::from(format!(" RFC822.SIZE {}", served_size(&message))).into()),
        );
        for slice in &wanted.wholes {
            let content = mail.serve(user, &message, slice.range.clone()).await?;
            pieces.push(slice.heading(content.len()).into());
            let is_small = content.len() <= READ_AHEAD_BYTES as u64 && wanted.wholes.len() == 1;
            pieces.push(if is_small { content.collect(READ_AHEAD_BYTES).await?.into() } else { content });
        }
    }
    if let Some(portion) = wanted.portion() {
        let dissected = mail.dissect(user, state.id, portion, move |raw| wanted.dissect(&raw)).await?;
        pieces.push(dissected.body());
    }
    Ok(pieces)
}

impl Session<'_> {
    pub async fn fetch(
        &mut self,
        set: &SequenceSet,
        asked: Asked<'static>,
        modifiers: &[FetchModifier],
        numbers: Numbers,
    ) -> Answer {
        let (mut wanted, selected) = (Wanted::of(asked)?, self.selected()?);
        let mut places = selected.targets(set, numbers)?;
        for modifier in modifiers {
            let FetchModifier::ChangedSince(since) = modifier else {
                return Err(Failure::bad("QRESYNC is not offered here"));
            };
            places.retain(|&place| selected.slots[place].state.changed > since.get());
            wanted.modseq = true;
        }
        wanted.uid |= numbers == Numbers::Uid;
        wanted.marks_seen &= !selected.is_read_only;
        if wanted.modseq {
            self.use_modseq().await?;
        }
        let (wanted, mut failure) = (Arc::new(wanted), None);
        for batch in places.chunks(MAX_MESSAGE_IDS) {
            failure = self.fetch_batch(batch, &wanted).await?.or(failure);
        }
        let selected = self.selected()?;
        match failure {
            Some(error) => Err(error.into()),
            None if numbers == Numbers::Sequence && selected.ids(&places).len() < places.len() => {
                Ok("[EXPUNGEISSUED] Some of those are gone".to_owned())
            }
            None => done(),
        }
    }

    /// One message that cannot be read keeps back no other. Its error is returned.
    async fn fetch_batch(&mut self, places: &[usize], wanted: &Arc<Wanted>) -> Answer<Option<Error>> {
        let (mail, user) = (self.server.services.mail(), &self.user.clone());
        if wanted.marks_seen {
            self.mark_seen(places).await?;
        }
        let selected = self.selected()?;
        let ids = selected.ids(places);
        let described =
            if wanted.needs_description() { mail.describe(user, &ids).await? } else { Vec::new() };
        let mut described: HashMap<_, _> =
            described.into_iter().map(|message| (message.id, message)).collect();
        let mut reads = Vec::new();
        for &place in places.iter().filter(|&&place| !selected.slots[place].is_gone) {
            let state = selected.slots[place].state;
            let reading = read(mail, user, wanted.clone(), state, described.remove(&state.id));
            reads.push(async move { (place, reading.await) });
        }
        let reads_bodies = !wanted.wholes.is_empty() || wanted.portion() == Some(Portion::Whole);
        let (at_once, mut failure) = (if reads_bodies { MESSAGES_AT_ONCE } else { HEADERS_AT_ONCE }, None);
        // Each group ends before any of it is sent, so that a slow client holds no share of the memory budget.
        while !reads.is_empty() {
            for (place, pieces) in join_all(reads.drain(..reads.len().min(at_once))).await {
                match pieces {
                    Ok(pieces) => self.send_message(place, wanted, pieces).await?,
                    Err(error) if error.is_missing() => {}
                    Err(error) => failure = Some(error),
                }
            }
        }
        Ok(failure)
    }

    async fn mark_seen(&mut self, places: &[usize]) -> Answer<()> {
        let selected = self.selected()?;
        let is_unseen = |place: &usize| !selected.slots[*place].state.flags.contains(Flags::SEEN);
        let unseen = selected.ids(&places.iter().copied().filter(is_unseen).collect::<Vec<_>>());
        if !unseen.is_empty() {
            self.server.services.mail().flag(&self.user, &unseen, Flags::SEEN, Flags::default()).await?;
            self.catch_up().await?;
        }
        Ok(())
    }

    async fn send_message(&mut self, place: usize, wanted: &Wanted, pieces: Vec<Body>) -> Answer<()> {
        let wants_modseq = self.wants_modseq;
        let selected = self.selected()?;
        let MessageState { uid, changed, received, flags, .. } = selected.slots[place].state;
        let is_outdated = std::mem::take(&mut selected.slots[place].is_outdated);
        let items = [
            (wanted.uid || is_outdated).then(|| format!("UID {uid}")),
            (wanted.flags || is_outdated).then(|| format!("FLAGS ({})", selected.keywords.write(flags))),
            (wanted.modseq || wants_modseq && (wanted.flags || is_outdated))
                .then(|| format!("MODSEQ ({changed})")),
            wanted.date.then(|| format!("INTERNALDATE {}", date_time(received))),
        ];
        let mut items: Vec<_> = items.into_iter().flatten().collect();
        // Every further piece begins with a space.
        items.extend(items.is_empty().then(|| format!("UID {uid}")));
        self.connection.write(format!("* {} FETCH ({}", place + 1, items.join(" ")).as_bytes()).await?;
        for piece in pieces {
            self.connection.stream(piece).await?;
        }
        Ok(self.connection.write(b")\r\n").await?)
    }
}
