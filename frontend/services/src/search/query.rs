//! What a user types into the search box. Anything that is not an operator is text to look for.

use jiff::civil::Date;
use jiff::tz::TimeZone;
use penncloud_common::model::Flags;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};

use super::words::words;

const MAX_QUERY_BYTES: usize = 2000;
const MAX_TERMS: usize = 32;
/// Phones and word processors put in the last four.
const QUOTES: [char; 5] = ['"', '“', '”', '„', '＂'];

/// A message matches if one term of each group holds.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Query {
    pub(super) groups: Vec<Vec<Term>>,
    /// Whether Trash and Junk are searched too.
    pub(super) is_anywhere: bool,
    pub(super) joins_copies: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Term {
    pub test: Test,
    pub is_negated: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Test {
    Text(Phrase),
    /// A mailbox's path, or its last name.
    In(String),
    Flagged(Flags),
    Before(Time),
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Phrase {
    pub part: Part,
    pub words: Vec<String>,
    /// Whether the last word may go on.
    pub is_prefix: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Part {
    From,
    To,
    Cc,
    Subject,
    FileName,
    /// The text, and all of the above.
    Anywhere,
    /// Holds [`ATTACHMENT`] if the message has one.
    Has,
}

pub(super) const ATTACHMENT: &str = "attachment";

impl Query {
    /// Dates are days in `zone`.
    pub fn parse(typed: &str, zone: &TimeZone) -> Result<Self> {
        let pieces = pieces(typed);
        if typed.len() > MAX_QUERY_BYTES || pieces.len() > MAX_TERMS {
            return Err(Error::bad_request(format!(
                "a search has at most {MAX_TERMS} terms and {MAX_QUERY_BYTES} bytes"
            )));
        }
        let (mut query, mut is_alternative) = (Self::default(), false);
        for piece in pieces {
            if matches!(piece, "OR" | "AND") && !query.groups.is_empty() {
                is_alternative = piece == "OR";
            } else if ["in:anywhere", "in:all"].contains(&piece.to_lowercase().as_str()) {
                query.is_anywhere = true;
            } else if let Some(term) = term(piece, zone)? {
                query.is_anywhere |= matches!(term, Term { test: Test::In(_), is_negated: false });
                match query.groups.last_mut().filter(|_| std::mem::take(&mut is_alternative)) {
                    Some(group) => group.push(term),
                    None => query.groups.push(vec![term]),
                }
            }
        }
        if query == Self::default() && !typed.trim().is_empty() {
            return Err(Error::bad_request("a search needs a letter or a digit"));
        }
        Ok(query)
    }

    /// Narrows it as `in:` would.
    pub fn within(mut self, mailbox: &str) -> Self {
        self.groups.push(vec![Term { test: Test::In(mailbox.to_owned()), is_negated: false }]);
        Self { is_anywhere: true, ..self }
    }

    /// Makes one hit of the copies of a message, such as an import makes for Gmail's labels.
    pub fn joining_copies(self) -> Self {
        Self { joins_copies: true, ..self }
    }

    /// Whether it is only words, so that it can be asked of other things than mail.
    pub fn is_plain(&self) -> bool {
        let is_words = |term: &Term| {
            matches!(term, Term { test: Test::Text(Phrase { part: Part::Anywhere, .. }), is_negated: false })
        };
        !self.groups.is_empty()
            && self.groups.iter().all(|group| matches!(&group[..], [term] if is_words(term)))
    }

    pub(super) fn needs_index(&self) -> bool {
        self.groups.iter().flatten().any(|term| matches!(term.test, Test::Text(_)))
    }
}

/// Split at the white space that is not in quotes.
fn pieces(typed: &str) -> Vec<&str> {
    let mut is_quoted = false;
    let is_gap = |character: char| {
        is_quoted ^= QUOTES.contains(&character);
        !is_quoted && character.is_whitespace()
    };
    typed.split(is_gap).filter(|piece| !piece.is_empty()).collect()
}

/// `None` for text that has no word.
fn term(piece: &str, zone: &TimeZone) -> Result<Option<Term>> {
    let (is_negated, piece) = piece.strip_prefix('-').map_or((false, piece), |rest| (true, rest));
    let (operator, value) = piece.split_once(':').unwrap_or(("", piece));
    let (operator, value) = (operator.to_lowercase(), value.trim_matches(QUOTES));
    let text = |part, text: &str| {
        let phrase =
            Phrase { part, words: words(text), is_prefix: text.trim_end_matches(QUOTES).ends_with('*') };
        (!phrase.words.is_empty()).then_some(Term { test: Test::Text(phrase), is_negated })
    };
    let (test, is_opposite) = match operator.as_str() {
        "from" => return Ok(text(Part::From, value)),
        "to" | "bcc" => return Ok(text(Part::To, value)),
        "cc" => return Ok(text(Part::Cc, value)),
        "subject" => return Ok(text(Part::Subject, value)),
        "filename" => return Ok(text(Part::FileName, value)),
        "has" if value.to_lowercase().trim_end_matches('s') == ATTACHMENT => {
            return Ok(text(Part::Has, ATTACHMENT));
        }
        "has" => return Err(Error::bad_request("has: takes only attachment")),
        "in" | "label" => (Test::In(value.to_owned()), false),
        "is" => state(value)?,
        "before" => (Test::Before(start_of_day(value, zone)?), false),
        "after" => (Test::Before(start_of_day(value, zone)?), true),
        _ => return Ok(text(Part::Anywhere, piece)),
    };
    Ok(Some(Term { test, is_negated: is_negated != is_opposite }))
}

/// The flag, and whether it must be clear.
fn state(name: &str) -> Result<(Test, bool)> {
    let (flag, is_clear) = match name.to_lowercase().as_str() {
        "read" => (Flags::SEEN, false),
        "unread" => (Flags::SEEN, true),
        "starred" | "flagged" => (Flags::FLAGGED, false),
        "unstarred" => (Flags::FLAGGED, true),
        "answered" => (Flags::ANSWERED, false),
        "draft" => (Flags::DRAFT, false),
        _ => return Err(Error::bad_request("is: takes unread, read, starred, unstarred, answered or draft")),
    };
    Ok((Test::Flagged(flag), is_clear))
}

/// A year or a month stands for its first day.
fn start_of_day(typed: &str, zone: &TimeZone) -> Result<Time> {
    let day = || {
        let mut numbers = typed.split(['-', '/', '.']);
        let year = numbers.next().filter(|year| year.len() == 4)?.parse().ok()?;
        let [month, day] = [numbers.next(), numbers.next()].map(|number| number.unwrap_or("1").parse().ok());
        let date = Date::new(year, month?, day?).ok().filter(|_| numbers.next().is_none())?;
        date.to_zoned_datetime(zone.clone()).ok()
    };
    let day = day()
        .ok_or_else(|| Error::bad_request(format!("write a date as 2024-03-31, not as '{typed:.40}'")))?;
    Ok(day.timestamp().into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(typed: &str) -> Result<Query> {
        Query::parse(typed, &TimeZone::fixed(jiff::tz::offset(2)))
    }

    #[test]
    fn other_spellings_mean_the_same() {
        for (one, other) in [
            ("FROM:“Ann Lee” AND x", "from:\"ann lee\"\u{3000}X"),
            ("\"never closed", "never-closed"),
            ("re: https://a.b", "re \"https a b\""),
            ("-is:read", "is:unread"),
            ("after:2024/3", "-before:2024-03-01"),
        ] {
            assert_eq!(parse(one).unwrap(), parse(other).unwrap());
        }
        assert_eq!(parse("before:1970-01-02").unwrap().groups[0][0].test, Test::Before(Time(22 * 3_600_000)));
        assert_eq!(parse("a OR b c").unwrap().groups.iter().map(Vec::len).collect::<Vec<_>>(), [2, 1]);
    }

    #[test]
    fn what_cannot_be_meant_is_refused() {
        for typed in
            ["is:new", "has:wings", "before:03/04/2024", "after:2024-02-30", "?! -", &"a ".repeat(33)]
        {
            assert!(matches!(parse(typed), Err(Error::BadRequest(_))), "{typed}");
        }
    }
}
