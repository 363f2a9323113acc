//! `SEARCH`. Each key narrows the messages that are left, the cheap keys first; text goes to the index.

use std::collections::HashSet;

use futures_util::future::BoxFuture;
use futures_util::{FutureExt, StreamExt, TryStreamExt, stream};
use imap_next::imap_types::core::{AString, Charset, Vec1};
use imap_next::imap_types::datetime::NaiveDate;
use imap_next::imap_types::search::SearchKey as Key;
use jiff::civil::Date;
use penncloud_common::Result;
use penncloud_common::commands::MAX_MESSAGE_IDS;
use penncloud_common::model::{Flags, MessageId, MessageState};
use penncloud_common::names::UserName;
use penncloud_services::mail::{Headers, served_size};
use penncloud_services::search::Region;

use super::Server;
use super::answer::{Answer, Failure, done};
use super::selected::{Numbers, Selected};
use super::session::{Session, nothing_selected};

const MAX_KEYS: usize = 200;
const READS_AT_ONCE: usize = 8;

struct Searcher<'a> {
    server: &'a Server,
    user: &'a UserName,
    selected: &'a Selected,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cost {
    Memory,
    Index,
    Table,
    Reading,
}

/// The key and all that it holds.
fn flattened<'a, 'b>(key: &'a Key<'b>) -> Vec<&'a Key<'b>> {
    let inner: Vec<&Key> = match key {
        Key::And(keys) => keys.as_ref().iter().collect(),
        Key::Or(one, other) => vec![one, other],
        Key::Not(key) => vec![key],
        _ => Vec::new(),
    };
    inner.into_iter().flat_map(flattened).chain([key]).collect()
}

fn cost(key: &Key) -> Option<Cost> {
    let own = |key: &Key| match key {
        Key::Header(..) | Key::SentBefore(_) | Key::SentOn(_) | Key::SentSince(_) => Cost::Reading,
        Key::Larger(_) | Key::Smaller(_) => Cost::Table,
        _ if text_key(key).is_some() => Cost::Index,
        _ => Cost::Memory,
    };
    flattened(key).into_iter().map(own).max()
}

fn text_key<'a>(key: &'a Key) -> Option<(Region, &'a AString<'a>)> {
    Some(match key {
        Key::From(text) => (Region::From, text),
        Key::To(text) => (Region::To, text),
        Key::Cc(text) => (Region::Cc, text),
        Key::Bcc(text) => (Region::Bcc, text),
        Key::Subject(text) => (Region::Subject, text),
        Key::Body(text) => (Region::Body, text),
        Key::Text(text) => (Region::Anywhere, text),
        _ => return None,
    })
}

fn text(string: &AString) -> String {
    String::from_utf8_lossy(string.as_ref()).into_owned()
}

fn day(date: &NaiveDate) -> Date {
    date.as_ref().to_string().parse().unwrap_or(Date::MIN)
}

fn without(mut places: Vec<usize>, others: &[usize]) -> Vec<usize> {
    places.retain(|place| others.binary_search(place).is_err());
    places
}

impl Session<'_> {
    pub async fn search(
        &mut self,
        charset: Option<Charset<'_>>,
        keys: Vec1<Key<'_>>,
        numbers: Numbers,
    ) -> Answer {
        let is_known = |charset: Charset| {
            ["UTF-8", "US-ASCII"].iter().any(|own| own.eq_ignore_ascii_case(charset.as_ref()))
        };
        if !charset.is_none_or(is_known) {
            return Err(Failure::no("[BADCHARSET (UTF-8 US-ASCII)] Search in UTF-8"));
        }
        let key = Key::And(keys);
        if flattened(&key).len() > MAX_KEYS {
            return Err(Failure::No(format!("[LIMIT] A search has at most {MAX_KEYS} keys")));
        }
        let asks_modseq = flattened(&key).iter().any(|key| matches!(key, Key::ModSequence { .. }));
        if asks_modseq {
            self.use_modseq().await?;
        }
        let selected = self.selected.as_ref().ok_or_else(nothing_selected)?;
        let searcher = Searcher { server: self.server, user: &self.user, selected };
        let found = searcher.narrow(&key, selected.all_places()).await?;
        let mut line = found.iter().fold("SEARCH".to_owned(), |line, &place| {
            line + &format!(" {}", selected.number(place, numbers))
        });
        let highest =
            found.iter().map(|&place| selected.slots[place].state.changed).max().filter(|_| asks_modseq);
        line.extend(highest.map(|highest| format!(" (MODSEQ {highest})")));
        self.tell_all([line]).await.and(done())
    }
}

impl Searcher<'_> {
    /// Those of `places` for which the key holds. Both are in order.
    fn narrow<'a>(&'a self, key: &'a Key<'a>, mut places: Vec<usize>) -> BoxFuture<'a, Result<Vec<usize>>> {
        async move {
            let found: HashSet<_> = match key {
                Key::And(keys) => {
                    let mut keys: Vec<_> = keys.as_ref().iter().collect();
                    keys.sort_by_cached_key(|key| cost(key));
                    for key in keys {
                        places = self.narrow(key, places).await?;
                    }
                    return Ok(places);
                }
                Key::Or(one, other) => {
                    let mut found = self.narrow(one, places.clone()).await?;
                    found.extend(self.narrow(other, without(places, &found)).await?);
                    found.sort_unstable();
                    return Ok(found);
                }
                Key::Not(key) => return Ok(without(places.clone(), &self.narrow(key, places).await?)),
                Key::SequenceSet(set) | Key::Uid(set) => {
                    let named = self.selected.places(set, Numbers::of(matches!(key, Key::Uid(_))));
                    places.retain(|place| named.binary_search(place).is_ok());
                    return Ok(places);
                }
                _ if cost(key) == Some(Cost::Memory) => {
                    places.retain(|&place| self.holds(key, &self.selected.slots[place].state));
                    return Ok(places);
                }
                _ => self.look_up(key, &self.selected.ids(&places)).await?,
            };
            places.retain(|&place| found.contains(&self.selected.slots[place].state.id));
            Ok(places)
        }
        .boxed()
    }

    /// No message is ever recent.
    fn holds(&self, key: &Key, state: &MessageState) -> bool {
        let has = |flag| state.flags.contains(flag);
        let has_keyword = |name: &str| self.selected.keywords.named(name).is_some_and(has);
        let received = || jiff::tz::Offset::UTC.to_datetime(state.received.timestamp()).date();
        match key {
            Key::All | Key::Old => true,
            Key::Answered | Key::Unanswered => has(Flags::ANSWERED) == (*key == Key::Answered),
            Key::Deleted | Key::Undeleted => has(Flags::DELETED) == (*key == Key::Deleted),
            Key::Draft | Key::Undraft => has(Flags::DRAFT) == (*key == Key::Draft),
            Key::Flagged | Key::Unflagged => has(Flags::FLAGGED) == (*key == Key::Flagged),
            Key::Seen | Key::Unseen => has(Flags::SEEN) == (*key == Key::Seen),
            Key::Keyword(name) => has_keyword(name.as_ref()),
            Key::Unkeyword(name) => !has_keyword(name.as_ref()),
            Key::Before(date) => received() < day(date),
            Key::On(date) => received() == day(date),
            Key::Since(date) => received() >= day(date),
            Key::ModSequence { modseq, .. } => state.changed >= *modseq,
            _ => false,
        }
    }

    async fn look_up(&self, key: &Key<'_>, ids: &[MessageId]) -> Result<HashSet<MessageId>> {
        if let Some((region, string)) = text_key(key) {
            return self.server.search.containing(self.user, ids, region, &text(string)).await;
        }
        match key {
            Key::Larger(size) => self.by_size(ids, |own| own > u64::from(*size)).await,
            Key::Smaller(size) => self.by_size(ids, |own| own < u64::from(*size)).await,
            Key::SentBefore(date) => {
                self.by_header(ids, |own| own.day().is_some_and(|own| own < day(date))).await
            }
            Key::SentOn(date) => self.by_header(ids, |own| own.day() == Some(day(date))).await,
            Key::SentSince(date) => {
                self.by_header(ids, |own| own.day().is_some_and(|own| own >= day(date))).await
            }
            Key::Header(name, value) => {
                let (name, value) = (text(name), text(value));
                let whole_id = value.strip_prefix('<').and_then(|id| id.strip_suffix('>'));
                match whole_id.filter(|_| name.eq_ignore_ascii_case("Message-ID")) {
                    Some(id) => self
                        .server
                        .services
                        .mail()
                        .with_message_id(self.user, ids, id)
                        .await
                        .map(HashSet::from_iter),
                    None => self.by_header(ids, |own| own.has_in_field(&name, &value)).await,
                }
            }
            _ => Ok(HashSet::new()),
        }
    }

    async fn by_size(&self, ids: &[MessageId], fits: impl Fn(u64) -> bool) -> Result<HashSet<MessageId>> {
        let mut found = HashSet::new();
        for batch in ids.chunks(MAX_MESSAGE_IDS) {
            let messages = self.server.services.mail().describe(self.user, batch).await?;
            found.extend(
                messages.iter().filter(|message| fits(served_size(message))).map(|message| message.id),
            );
        }
        Ok(found)
    }

    async fn by_header(
        &self,
        ids: &[MessageId],
        holds: impl Fn(&Headers) -> bool,
    ) -> Result<HashSet<MessageId>> {
        let holds = &holds;
        let read = |id: MessageId| async move {
            match self.server.services.mail().headers_of(self.user, id).await {
                Err(error) if error.is_missing() => Ok(None),
                headers => headers.map(|headers| holds(&headers).then_some(id)),
            }
        };
        let verdicts: Vec<_> =
            stream::iter(ids.to_vec()).map(read).buffer_unordered(READS_AT_ONCE).try_collect().await?;
        Ok(verdicts.into_iter().flatten().collect())
    }
}
