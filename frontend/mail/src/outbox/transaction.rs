//! One SMTP transaction with another server, with a verdict for each recipient.
//!
//! It drives lettre's connection command by command, because `send` gives one result for all recipients
//! and leaves bare line ends as they are.

use std::borrow::Cow;
use std::error::Error as _;
use std::time::Duration;

use lettre::Address;
use lettre::transport::smtp::Error as SmtpError;
use lettre::transport::smtp::client::AsyncSmtpConnection;
use lettre::transport::smtp::commands::{Data, Mail, Rcpt};
use lettre::transport::smtp::extension::{Extension, MailBodyParameter, MailParameter};
use memchr::memchr2_iter;
use penncloud_common::units::KIB;
use tokio::time::timeout;

use super::failure::{Failure, Verdict};
use crate::{domain_of, printable};

/// RFC 5321, section 4.5.3.2.
const COMMAND_TIME: Duration = Duration::from_mins(5);
const PIECE_BYTES: usize = 64 * KIB;
const MAX_DIAGNOSTIC_CHARS: usize = 500;
/// A relay that wants a login is for the operator to mend, while the mail waits.
const LOGIN_REQUIRED: &str = "530";

pub struct Transaction<'a> {
    pub connection: AsyncSmtpConnection,
    /// What the sender is told that it is called.
    pub server: &'a str,
    pub is_relay: bool,
}

pub struct Letter<'a> {
    pub from: &'a str,
    pub signature: String,
    pub content: &'a [u8],
}

impl Transaction<'_> {
    /// Notes refused recipients in `verdicts`; its own result holds for all the others.
    pub async fn run(
        &mut self,
        letter: &Letter<'_>,
        recipients: &[String],
        verdicts: &mut [Verdict],
    ) -> Verdict {
        let sender = (!letter.from.is_empty()).then(|| self.address(letter.from)).transpose()?;
        let addresses: Vec<_> = recipients.iter().map(|recipient| self.address(recipient)).collect();
        let mut parameters = Vec::new();
        if !addresses.iter().flatten().chain(&sender).all(|address| address.user().is_ascii()) {
            parameters.push(MailParameter::SmtpUtfEight);
        }
        // A server that does not offer it is sent the eight bits all the same, as other servers do.
        if self.offers(Extension::EightBitMime) && !letter.content.is_ascii() {
            parameters.push(MailParameter::Body(MailBodyParameter::EightBitMime));
        }
        self.command(Mail::new(sender, parameters)).await??;
        for (address, verdict) in addresses.into_iter().zip(verdicts.iter_mut()) {
            *verdict = match address {
                Ok(address) => self.command(Rcpt::new(address, Vec::new())).await?.map_err(put_off_if_552),
                Err(failure) => Err(failure),
            };
        }
        if verdicts.iter().any(Result::is_ok) {
            self.command(Data).await??;
            let pieces = [letter.signature.as_bytes()].into_iter().chain(letter.content.chunks(PIECE_BYTES));
            self.connection.message_iter(pieces).await.map_err(|error| self.refused(&error))?;
        }
        Ok(())
    }

    fn offers(&self, extension: Extension) -> bool {
        self.connection.server_info().supports_feature(extension)
    }

    /// The outer `Err` says that the connection is of no more use.
    async fn command(&mut self, command: impl std::fmt::Display) -> Result<Verdict, Failure> {
        match timeout(COMMAND_TIME, self.connection.command(command)).await {
            Err(_) => Err(Failure::new("4.4.2", &format!("{} did not answer in time.", self.server))),
            Ok(Err(error)) if error.status().is_none() => Err(self.refused(&error)),
            Ok(reply) => Ok(reply.map(drop).map_err(|error| self.refused(&error))),
        }
    }

    /// A domain has a spelling in ASCII, but a name has none.
    fn address(&self, text: &str) -> Result<Address, Failure> {
        let name = text.rsplit_once('@').map_or(text, |(name, _)| name);
        if !name.is_ascii() && !self.offers(Extension::SmtpUtfEight) {
            let reason = format!("{} takes only ASCII addresses: it does not offer SMTPUTF8.", self.server);
            return Err(Failure::new("5.6.7", &reason));
        }
        Address::new(name, domain_of(text)).map_err(|_| Failure::new("5.1.3", "The address is malformed."))
    }

    fn refused(&self, error: &SmtpError) -> Failure {
        let code = error.status().map(|code| code.to_string());
        let Some(code) = code.filter(|code| !self.is_relay || code != LOGIN_REQUIRED) else {
            return Failure::unreachable(self.server, error);
        };
        let words = error.source().map(ToString::to_string).unwrap_or_default();
        let class = &code[..1];
        let is_status = |word: &&str| {
            let numbers: Vec<_> = word.split('.').collect();
            numbers.len() == 3
                && numbers[0] == class
                && numbers.iter().all(|number| number.parse::<u16>().is_ok())
        };
        let status =
            words.split(' ').next().filter(is_status).map_or_else(|| format!("{class}.0.0"), str::to_owned);
        let reply = printable(&format!("{code} {words}"), MAX_DIAGNOSTIC_CHARS);
        let failure = Failure::new(&status, &format!("{} answered: {reply}", self.server));
        Failure { diagnostic: Some(reply), ..failure }
    }
}

/// Older servers say so when there are too many recipients (RFC 5321, section 4.5.3.1.10).
fn put_off_if_552(mut refusal: Failure) -> Failure {
    if refusal.diagnostic.as_ref().is_some_and(|reply| reply.starts_with("552")) {
        refusal.status.replace_range(..1, "4");
    }
    refusal
}

impl Failure {
    /// No fault of the message's, so never final.
    pub fn unreachable(server: &str, error: &SmtpError) -> Self {
        let cause = error.source().map_or_else(|| error.to_string(), ToString::to_string);
        Self::new("4.4.1", &format!("{server} cannot be reached: {cause}"))
    }
}

/// With every bare CR or LF made a CRLF (RFC 5321, section 2.3.8).
pub fn with_crlf(content: &[u8]) -> Cow<'_, [u8]> {
    let is_paired = |at: usize| content[at..].starts_with(b"\r\n") || content[..=at].ends_with(b"\r\n");
    let (mut mended, mut start) = (Vec::new(), 0);
    for bare in memchr2_iter(b'\r', b'\n', content).filter(|&at| !is_paired(at)) {
        mended.extend_from_slice(&content[start..bare]);
        mended.extend_from_slice(b"\r\n");
        start = bare + 1;
    }
    if start == 0 {
        return content.into();
    }
    mended.extend_from_slice(&content[start..]);
    mended.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_line_end_leaves_as_crlf() {
        assert_eq!(*with_crlf(b"\na\nb\r\n\nc\rd\r\r\n\r"), *b"\r\na\r\nb\r\n\r\nc\r\nd\r\n\r\n\r\n");
    }
}
