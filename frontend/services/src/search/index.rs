//! One account's text, in tantivy. Every call blocks.
//!
//! - A document is a message's [`Place`] and its words, which never change. Where a message is and how it is
//!   marked are in the [`super::catalog`], so moving or marking mail costs the index nothing.
//! - Each segment has its newest message first, so a search reads only as far as its page reaches.

use std::collections::binary_heap::PeekMut;
use std::collections::{BinaryHeap, HashSet};
use std::ops::Bound;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use penncloud_common::model::{Correspondent, MessageId};
use penncloud_common::time::Time;
use tantivy::directory::MmapDirectory;
use tantivy::indexer::{IndexWriterOptions, LogMergePolicy};
use tantivy::query::{
    EnableScoring, InvertedIndexRangeQuery, PhrasePrefixQuery, PhraseQuery, Query, RegexPhraseQuery,
    RegexQuery, Scorer, TermQuery, Weight,
};
use tantivy::schema::{FAST, Field, INDEXED, IndexRecordOption, Schema, TextFieldIndexing, TextOptions};
use tantivy::{
    DocId, Index, IndexSettings, IndexSortByField, Order, ReloadPolicy, Result, Searcher, SegmentReader,
    TantivyDocument, TantivyError, Term,
};

use super::catalog::Place;
use super::query::{ATTACHMENT, Part, Phrase};
use super::words::words;
use crate::mail::Letter;

/// In the order of [`Part`], which numbers the fields.
const PARTS: [&str; 7] = ["from", "to", "cc", "subject", "file_name", "anywhere", "has"];
const ID: &str = "id";
const RECEIVED: &str = "received";
/// Those two as bytes, since segments are sorted by one field.
const PLACE: &str = "place";
const ID_FIELD: Field = Field::from_field_id(PARTS.len() as u32);
const RECEIVED_FIELD: Field = Field::from_field_id(ID_FIELD.field_id() + 1);
const PLACE_FIELD: Field = Field::from_field_id(ID_FIELD.field_id() + 2);
const MAX_PREFIX_WORDS: u32 = 1000;
/// How many words of one segment may end like the first word of a run, or begin like its last.
const MAX_EDGE_WORDS: u32 = 200_000;
/// Segments stay small, because a search may have to wait for a merge.
const FULL_SEGMENT_MESSAGES: usize = 3000;

fn field(part: Part) -> Field {
    Field::from_field_id(part as u32)
}

fn schema() -> Schema {
    let indexing = TextFieldIndexing::default()
        .set_tokenizer("whitespace")
        .set_fieldnorms(false)
        .set_index_option(IndexRecordOption::WithFreqsAndPositions);
    let mut schema = Schema::builder();
    for name in PARTS {
        schema.add_text_field(name, TextOptions::default().set_indexing_options(indexing.clone()));
    }
    schema.add_u64_field(ID, INDEXED | FAST);
    schema.add_i64_field(RECEIVED, FAST);
    schema.add_bytes_field(PLACE, FAST);
    schema.build()
}

pub struct Document {
    fields: TantivyDocument,
    pub bytes: usize,
}

impl Document {
    /// `further_text` is what its page shows beyond the letter's text.
    pub fn of(
        place: Place,
        Letter { headers, text, attachments, has_attachments, .. }: &Letter,
        further_text: &str,
    ) -> Self {
        let mut document = Self { fields: TantivyDocument::new(), bytes: 0 };
        let Place { received: Time(received), id: MessageId(id) } = place;
        document.fields.add_u64(ID_FIELD, id);
        document.fields.add_i64(RECEIVED_FIELD, received);
        // With the sign bit flipped, times before 1970 sort first.
        let sorted = [received.cast_unsigned() ^ 1 << 63, id].map(u64::to_be_bytes);
        document.fields.add_bytes(PLACE_FIELD, sorted.as_flattened());
        let people = [
            (&[Part::From, Part::Anywhere][..], &headers.from),
            (&[Part::To, Part::Anywhere], &headers.to),
            (&[Part::To, Part::Cc, Part::Anywhere], &headers.cc),
            (&[Part::To, Part::Anywhere], &headers.bcc),
        ];
        for (parts, people) in people {
            for Correspondent { name, address } in people {
                document.add(parts, &words(&format!("{name} {address}")));
            }
        }
        document.add(&[Part::Subject, Part::Anywhere], &words(&headers.subject));
        document.add_text(text, further_text);
        for attachment in attachments {
            document.add(&[Part::FileName, Part::Anywhere], &words(&attachment.name));
        }
        if *has_attachments {
            document.add(&[Part::Has], &words(ATTACHMENT));
        }
        document
    }

    /// An HTML version mostly repeats the plain one, so only the further lines that have a new word are added.
    fn add_text(&mut self, text: &str, further_text: &str) {
        let plain = words(text);
        self.add(&[Part::Anywhere], &plain);
        if further_text.is_empty() {
            return;
        }
        let known: HashSet<_> = plain.iter().collect();
        let news =
            further_text.lines().map(words).filter(|line| line.iter().any(|word| !known.contains(word)));
        self.add(&[Part::Anywhere], &news.flatten().collect::<Vec<_>>());
    }

    fn add(&mut self, parts: &[Part], words: &[String]) {
        let words = words.join(" ");
        for part in parts {
            self.bytes += words.len();
            self.fields.add_text(field(*part), &words);
        }
    }
}

/// The index as of one commit.
#[derive(Clone)]
pub struct Snapshot {
    searcher: Searcher,
    /// For each segment, those of its documents.
    places: Arc<[Vec<Place>]>,
    folder: PathBuf,
}

/// The messages that have a phrase, from the newest back. Some may have been deleted.
pub struct Matches<'a> {
    snapshot: &'a Snapshot,
    weight: Box<dyn Weight>,
    /// A segment gets one only when the search has gone back to its newest message.
    scorers: Vec<Option<Box<dyn Scorer>>>,
    /// The segments by their next match, or until they have a scorer, by their newest message.
    heads: BinaryHeap<(Place, usize)>,
}

impl Matches<'_> {
    /// The newest that is not newer than `limit`, which must not rise from call to call.
    pub fn newest_until(&mut self, limit: Place) -> Result<Option<Place>> {
        while let Some(mut top) = self.heads.peek_mut() {
            let (head, segment) = *top;
            let (scorer, places) = (&mut self.scorers[segment], &self.snapshot.places[segment]);
            if head <= limit && scorer.is_some() {
                return Ok(Some(head));
            }
            let mut next = places.partition_point(|place| *place > limit) as DocId;
            if (next as usize) < places.len() {
                let reader = &self.snapshot.searcher.segment_readers()[segment];
                let scorer = match scorer {
                    Some(scorer) => scorer,
                    None => scorer.insert(self.weight.scorer(reader, 1.0)?),
                };
                next = if scorer.doc() < next { scorer.seek(next) } else { scorer.doc() };
            }
            match places.get(next as usize) {
                Some(place) => top.0 = *place,
                None => drop(PeekMut::pop(top)),
            }
        }
        Ok(None)
    }
}

impl Snapshot {
    /// Makes an empty index if there is none. One that is damaged is an error.
    pub fn open(folder: &Path) -> Result<Self> {
        std::fs::create_dir_all(folder)?;
        let sort_by_field = Some(IndexSortByField { field: PLACE.into(), order: Order::Desc });
        let settings = IndexSettings { sort_by_field, ..IndexSettings::default() };
        let index = Index::builder()
            .schema(schema())
            .settings(settings)
            .open_or_create(MmapDirectory::open(folder)?)?;
        match index.validate_checksum()?.iter().next() {
            Some(file) => Err(TantivyError::InternalError(format!("{} is damaged", file.display()))),
            None => Self::of(&index, folder),
        }
    }

    fn of(index: &Index, folder: &Path) -> Result<Self> {
        let searcher = index.reader_builder().reload_policy(ReloadPolicy::Manual).try_into()?.searcher();
        let places = searcher.segment_readers().iter().map(places_in).collect::<Result<_>>()?;
        Ok(Self { searcher, places, folder: folder.to_owned() })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Commits, and returns the snapshot after that. The writer's threads and memory last only so long.
    pub fn write(&self, added: Vec<Document>, deleted: &[MessageId]) -> Result<Self> {
        let index = self.searcher.index();
        let mut writer =
            index.writer_with_options(IndexWriterOptions::builder().num_merge_threads(1).build())?;
        let mut merging = LogMergePolicy::default();
        merging.set_max_docs_before_merge(FULL_SEGMENT_MESSAGES);
        writer.set_merge_policy(Box::new(merging));
        for id in deleted {
            writer.delete_term(Term::from_field_u64(ID_FIELD, id.0));
        }
        for document in added {
            writer.add_document(document.fields)?;
        }
        writer.commit()?;
        writer.wait_merging_threads()?;
        Self::of(index, &self.folder)
    }

    pub fn messages(&self) -> Vec<Place> {
        let segments = self.searcher.segment_readers().iter().zip(self.places.iter());
        segments.flat_map(|(reader, places)| reader.doc_ids_alive().map(|one| places[one as usize])).collect()
    }

    /// Those that have these words in a run, which may begin and end in the middle of one.
    pub fn containing(&self, part: Part, words: &[String]) -> Result<HashSet<MessageId>> {
        // A word is letters and digits, so it is its own pattern.
        let run = format!(".*{}.*", words.join(" "));
        let query: Box<dyn Query> = if let [_] = words {
            Box::new(RegexQuery::from_pattern(&run, field(part))?)
        } else {
            let mut query = RegexPhraseQuery::new(field(part), run.split(' ').map(str::to_owned).collect());
            query.set_max_expansions(MAX_EDGE_WORDS);
            Box::new(query)
        };
        let (weight, mut found) =
            (query.weight(EnableScoring::disabled_from_searcher(&self.searcher))?, HashSet::new());
        for (reader, places) in self.searcher.segment_readers().iter().zip(self.places.iter()) {
            weight.for_each_no_score(reader, &mut |some| {
                found.extend(some.iter().map(|&one| places[one as usize].id))
            })?;
        }
        Ok(found)
    }

    pub fn find(&self, phrase: &Phrase) -> Result<Matches<'_>> {
        let weight = query(phrase).weight(EnableScoring::disabled_from_searcher(&self.searcher))?;
        let heads =
            self.places.iter().zip(0..).filter_map(|(places, segment)| Some((*places.first()?, segment)));
        let scorers = self.places.iter().map(|_| None).collect();
        Ok(Matches { snapshot: self, weight, scorers, heads: heads.collect() })
    }
}

fn places_in(segment: &SegmentReader) -> Result<Vec<Place>> {
    let (ids, times) = (segment.fast_fields().u64(ID)?, segment.fast_fields().i64(RECEIVED)?);
    let place = |one| Some(Place { received: Time(times.first(one)?), id: MessageId(ids.first(one)?) });
    let places: Option<Vec<_>> = (0..segment.max_doc()).map(place).collect();
    (places.filter(|places| places.iter().rev().is_sorted()))
        .ok_or_else(|| TantivyError::InternalError("a segment is out of order".into()))
}

fn query(Phrase { part, words, is_prefix }: &Phrase) -> Box<dyn Query> {
    let term = |word: &str| Term::from_field_text(field(*part), word);
    let terms = || words.iter().map(|word| term(word)).collect();
    match (&words[..], is_prefix) {
        ([word], false) => Box::new(TermQuery::new(term(word), IndexRecordOption::Basic)),
        ([word], true) => {
            let end = term(&format!("{word}{}", char::MAX));
            Box::new(InvertedIndexRangeQuery::new(Bound::Included(term(word)), Bound::Excluded(end)))
        }
        (_, false) => Box::new(PhraseQuery::new(terms())),
        (_, true) => {
            let mut query = PhrasePrefixQuery::new(terms());
            query.set_max_expansions(MAX_PREFIX_WORDS);
            Box::new(query)
        }
    }
}
