//! A message from a user who has signed in (RFC 6409). It goes to Sent and the outbox in one commit.

use bytes::Bytes;
use penncloud_common::model::{Profile, Reach};
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use penncloud_common::units::KIB;
use penncloud_services::mail::{MAX_HEADER_BYTES, Mail, Spooled};
use uuid::Uuid;

use super::reply::{Answer, Reply};
use crate::header::{Header, bare};
use crate::header_date;

const MAX_AUTHOR_BYTES: usize = 4 * KIB;

pub struct Submission {
    user: UserName,
    from: String,
    recipients: Vec<(String, Reach)>,
}

impl Submission {
    pub async fn new(mail: Mail<'_>, user: &Profile, from: String) -> Answer<Self> {
        let submission = Self { user: user.name.clone(), from, recipients: Vec::new() };
        submission.check_own(mail, &submission.from).await?;
        Ok(submission)
    }

    pub fn recipients(&self) -> usize {
        self.recipients.len()
    }

    pub async fn add(&mut self, mail: Mail<'_>, address: String) -> Answer<()> {
        let reach = mail.route(&self.user, &address).await?;
        if !self.recipients.iter().any(|(known, _)| known.eq_ignore_ascii_case(&address)) {
            self.recipients.push((address, reach));
        }
        Ok(())
    }

    /// Adds the fields that a message must have and this one lacks (section 8).
    pub async fn commit(self, mail: Mail<'_>, content: Spooled, received: &str) -> Answer<()> {
        self.check_authors(mail, &content).await?;
        let (headers, id) = (mail.headers(&content).await?, Uuid::now_v7());
        for author in &headers.from {
            self.check_own(mail, &author.address).await?;
        }
        let mut added = received.to_owned();
        if headers.from.is_empty() {
            added += &format!("From: <{}>\r\n", self.from);
        }
        if headers.date.is_none() {
            added += &format!("Date: {}\r\n", header_date(Time::now()));
        }
        if headers.message_id.is_none() {
            added += &format!("Message-ID: <{id}@{}>\r\n", mail.domain());
        }
        Ok(mail.submit(&self.user, self.from, &self.recipients, content.with_headers(&added), id).await?)
    }

    /// Our signature vouches for whatever another program takes for the author, so this reads the header to its
    /// very end, and wants every address that could be taken for one to be the user's.
    async fn check_authors(&self, mail: Mail<'_>, content: &Spooled) -> Answer<()> {
        let start = content.read(0..MAX_HEADER_BYTES as u64).collect(MAX_HEADER_BYTES).await?;
        let header = Header(&start);
        check_form(header)?;
        for name in ["from", "sender"] {
            let Some(value) = only_value(header, name)? else { continue };
            let alone = Spooled::from(Bytes::from([b"From:", value].concat()));
            let mut addresses: Vec<_> =
                mail.headers(&alone).await?.from.into_iter().map(|author| author.address).collect();
            let text = bare(value);
            let words = text.split(|c: char| c.is_ascii_whitespace() || "<>,;:".contains(c));
            addresses.extend(words.filter(|word| word.contains('@')).map(str::to_owned));
            addresses.dedup();
            for address in addresses {
                self.check_own(mail, &address).await?;
            }
        }
        Ok(())
    }

    async fn check_own(&self, mail: Mail<'_>, address: &str) -> Answer<()> {
        let is_own = mail.is_own(&self.user, address).await?;
        is_own.then_some(()).ok_or_else(|| Reply::new(550, "5.7.1 You can send only from your own address"))
    }
}

/// Refuses a header that would leave with other fields than can be seen in it here.
fn check_form(header: Header<'_>) -> Answer<()> {
    let fields = &header.0[..header.fields().map(|(_, field)| field.len()).sum()];
    if fields.len() + "\r\n".len() > MAX_HEADER_BYTES {
        return Err(Reply::new(552, format!("5.3.4 A header is at most {MAX_HEADER_BYTES} bytes")));
    }
    // The first would leave as a line end, and the second would continue a field that we add.
    if fields.windows(2).any(|pair| pair[0] == b'\r' && pair[1] != b'\n')
        || matches!(fields, [b' ' | b'\t', ..])
    {
        return Err(Reply::new(550, "5.6.0 The header has a bare CR, or begins with white space"));
    }
    Ok(())
}

/// Lenient readers pass over what is invisible in a field's name, such as a byte order mark.
fn only_value<'a>(header: Header<'a>, name: &str) -> Answer<Option<&'a [u8]>> {
    let is_named = |own: &[u8]| {
        own.iter().filter(|byte| byte.is_ascii_graphic()).map(u8::to_ascii_lowercase).eq(name.bytes())
    };
    let mut values = (header.fields().filter(|(own, _)| is_named(own)))
        .filter_map(|(_, field)| field.splitn(2, |&byte| byte == b':').nth(1));
    match (values.next(), values.next()) {
        (value, None) if value.is_none_or(|value| value.len() <= MAX_AUTHOR_BYTES) => Ok(value),
        _ => Err(Reply::new(550, "5.7.1 From or Sender is repeated, or too long")),
    }
}
