//! Searching as IMAP does: for a run of text anywhere, also within words.

use std::collections::HashSet;

use futures_util::{StreamExt, TryStreamExt, stream};
use penncloud_common::Result;
use penncloud_common::model::{Correspondent, MessageId};
use penncloud_common::names::UserName;
use penncloud_common::spelling::fold;

use super::query::Part;
use super::words::words;
use super::{Search, unusable};
use crate::mail::Letter;

/// Beyond so many doubtful hits, the index's answer stands even where it is too wide.
const MAX_CONFIRMED: usize = 1000;
const READS_AT_ONCE: usize = 8;

#[derive(Clone, Copy)]
pub enum Region {
    From,
    To,
    Cc,
    Bcc,
    Subject,
    Body,
    /// All of those, and the names of attachments.
    Anywhere,
}

impl Region {
    /// The part of the index that covers it, and those parts in which a hit may lie outside it.
    fn parts(self) -> (Part, &'static [Part]) {
        match self {
            Self::From => (Part::From, &[]),
            Self::To | Self::Bcc => (Part::To, &[Part::To]),
            Self::Cc => (Part::Cc, &[]),
            Self::Subject => (Part::Subject, &[]),
            Self::Body => (Part::Anywhere, &[Part::From, Part::To, Part::Subject]),
            Self::Anywhere => (Part::Anywhere, &[]),
        }
    }

    fn text(self, letter: &Letter, further_text: &str) -> String {
        let names = |people: &[Correspondent]| {
            people.iter().map(|Correspondent { name, address }| format!("{name} {address} ")).collect()
        };
        match self {
            Self::From => names(&letter.headers.from),
            Self::To => names(&letter.headers.to),
            Self::Cc => names(&letter.headers.cc),
            Self::Bcc => names(&letter.headers.bcc),
            Self::Subject => letter.headers.subject.clone(),
            Self::Body => {
                let files = letter.attachments.iter().map(|attachment| attachment.name.as_str());
                [letter.text.as_str(), further_text].into_iter().chain(files).collect::<Vec<_>>().join(" ")
            }
            Self::Anywhere => [Self::From, Self::To, Self::Cc, Self::Bcc, Self::Subject, Self::Body]
                .map(|region| region.text(letter, further_text))
                .join(" "),
        }
    }
}

impl Search {
    /// Those of `ids` that have `text` there, apart from case, accents and punctuation. Text that has no
    /// words is taken literally.
    pub async fn containing(
        &self,
        user: &UserName,
        ids: &[MessageId],
        region: Region,
        text: &str,
    ) -> Result<HashSet<MessageId>> {
        let (wanted, (part, doubtful_parts)) = (words(text), region.parts());
        let (asked, run) = (HashSet::from_iter(ids.iter().copied()), wanted.join(" "));
        if text.is_empty() || asked.is_empty() {
            return Ok(asked);
        }
        if wanted.is_empty() {
            let literal = fold(text);
            return self.confirm(user, ids.to_vec(), region, move |own| fold(own).contains(&literal)).await;
        }
        let view = self.indexed(&self.account(user)).await?;
        let mut unsure: Vec<_> =
            view.catalog.missing().map(|place| place.id).filter(|id| asked.contains(id)).collect();
        let index = view.index.clone().ok_or_else(|| unusable("it is closed"))?;
        drop(view);
        let look = move || {
            let hits = |part: &Part| index.containing(*part, &wanted).map_err(unusable);
            Ok((hits(&part)?, doubtful_parts.iter().map(hits).collect::<Result<Vec<_>>>()?))
        };
        let (mut found, doubtful) = self.0.blocking(look).await?;
        found.retain(|id| asked.contains(id));
        let is_doubtful = |id: &MessageId| doubtful.iter().any(|hits| hits.contains(id));
        if found.iter().filter(|id| is_doubtful(id)).count() <= MAX_CONFIRMED {
            unsure.extend(found.extract_if(is_doubtful));
        }
        found.extend(
            self.confirm(user, unsure, region, move |own| words(own).join(" ").contains(&run)).await?,
        );
        Ok(found)
    }

    /// Reads the messages, and gives those whose text in `region` fits.
    async fn confirm(
        &self,
        user: &UserName,
        ids: Vec<MessageId>,
        region: Region,
        fits: impl Fn(&str) -> bool + Clone + Send + Sync + 'static,
    ) -> Result<HashSet<MessageId>> {
        let read = |id: MessageId| {
            let fits = fits.clone();
            let has_it = move |letter: Letter, further: String| fits(&region.text(&letter, &further));
            async move {
                match self.0.services.mail().parse(user, id, has_it).await {
                    Err(error) if error.is_missing() => Ok(None),
                    has_it => has_it.map(|has_it| has_it.then_some(id)),
                }
            }
        };
        let verdicts: Vec<_> =
            stream::iter(ids).map(read).buffer_unordered(READS_AT_ONCE).try_collect().await?;
        Ok(verdicts.into_iter().flatten().collect())
    }
}
