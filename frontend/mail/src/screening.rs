//! What is found out about a message from another server before it is stored: whether it is from whom it says
//! (SPF, DKIM and DMARC), and whether it is spam.
//!
//! A check that cannot be made keeps no mail out.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use mail_auth::common::headers::HeaderWriter;
use mail_auth::dkim::Canonicalization;
use mail_auth::dmarc::Policy;
use mail_auth::dmarc::verify::DmarcParameters;
use mail_auth::spf::verify::SpfParameters;
use mail_auth::{AuthenticatedMessage, AuthenticationResults, DmarcResult, MessageAuthenticator};
use penncloud_common::Result;
use penncloud_common::model::Correspondent;
use penncloud_common::public::Peer;
use penncloud_services::mail::{Budget, MAX_HEADER_BYTES, MAX_MESSAGE_BYTES, Spool, Spooled};
use tokio::task::block_in_place;
use tokio::time::timeout;

use crate::dkim::without_blank_end;
use crate::header::{Header, bare};
use crate::{Outside, Rspamd, domain_of};

const RESULTS_FIELD: &str = "Authentication-Results";
/// RFC 7208, section 4.6.4, asks for no less.
const DNS_TIME: Duration = Duration::from_secs(20);
const MAX_SIGNATURES: usize = 8;
/// RFC 5321, section 6.3.
const MAX_HOPS: usize = 100;

pub struct Screening {
    outside: Arc<Outside>,
    rspamd: Option<Rspamd>,
    /// Its own, so that slow DNS holds no memory that readers need.
    budget: Budget,
}

pub struct Origin {
    pub peer: Peer,
    pub helo: String,
    /// The envelope's sender.
    pub from: String,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Fate {
    Deliver,
    Junk,
    /// The spam filter wants it tried again later.
    Defer,
    Spam,
    Looping,
}

impl Screening {
    pub fn new(outside: Arc<Outside>, rspamd: Option<Rspamd>) -> Self {
        Self { outside, rspamd, budget: Budget::new(2 * MAX_MESSAGE_BYTES) }
    }

    /// Returns the message as it is to be stored, with `received` and our findings before it.
    pub async fn screen(
        &self,
        origin: &Origin,
        recipients: &[String],
        content: Spooled,
        received: &str,
    ) -> Result<(Spooled, Fate)> {
        let Outside { services, dns, .. } = &*self.outside;
        let (start, host) =
            (content.read(0..MAX_HEADER_BYTES as u64).collect(MAX_HEADER_BYTES).await?, services.hostname());
        let header = Header::split(&start).0;
        if header.all("received").count() > MAX_HOPS {
            return Ok((content, Fate::Looping));
        }
        // An address of this machine, as cron's mail has, says nothing about the sender.
        let is_checked = services.has_own_domain() && (!origin.peer.is_loopback() || dns.server.is_some());
        let stored = without_forged_results(content.clone(), header, &host).await?.with_headers(received);
        let (mut findings, mut fate) = (String::new(), Fate::Deliver);
        if is_checked || self.rspamd.is_some() {
            let shown = services.mail().headers(&stored).await?.from;
            let message = self.budget.load(content.body()).await?;
            let authenticating = async {
                if is_checked { Some(self.authenticate(origin, &host, &message, &shown).await) } else { None }
            };
            let (authenticated, filtered) =
                tokio::join!(authenticating, self.filter(origin, recipients, message.clone()));
            for (field, own) in authenticated.into_iter().chain(filtered) {
                (findings, fate) = (findings + &field, fate.max(own));
            }
        }
        Ok((stored.with_headers(&findings), fate))
    }

    async fn authenticate(
        &self,
        origin: &Origin,
        host: &str,
        message: &[u8],
        shown: &[Correspondent],
    ) -> (String, Fate) {
        let checked = match self.outside.dns.authenticator() {
            Ok(dns) => timeout(DNS_TIME, authenticate(dns, origin, host, message, shown)).await.ok(),
            Err(_) => None,
        };
        checked.unwrap_or_else(|| (format!("{RESULTS_FIELD}: {host}; dmarc=temperror\r\n"), Fate::Deliver))
    }

    async fn filter(&self, origin: &Origin, recipients: &[String], message: Bytes) -> Option<(String, Fate)> {
        let verdict = self.rspamd.as_ref()?.check(origin, recipients, message).await;
        let verdict =
            verdict.inspect_err(|error| tracing::warn!("a message passes unfiltered: {error}")).ok()?;
        let fate = match verdict.action.as_str() {
            "reject" => Fate::Spam,
            "soft reject" => Fate::Defer,
            "add header" | "rewrite subject" | "quarantine" => Fate::Junk,
            _ => Fate::Deliver,
        };
        let is_spam = if fate == Fate::Deliver { "No" } else { "Yes" };
        Some((format!("X-Spam-Status: {is_spam}, score={:.1}\r\n", verdict.score), fate))
    }
}

/// The field of RFC 8601. What fails DMARC goes to Junk even if its domain asks for a refusal, because mailing
/// lists and forwarders fail it too. `shown` are the authors that the reader will see.
async fn authenticate(
    dns: &MessageAuthenticator,
    origin: &Origin,
    host: &str,
    raw: &[u8],
    shown: &[Correspondent],
) -> (String, Fate) {
    let Origin { peer: Peer { address, .. }, helo, from } = origin;
    let sender = if from.is_empty() { format!("postmaster@{helo}") } else { from.clone() };
    let spf = dns.verify_spf(SpfParameters::verify_mail_from(*address, helo, host, &sender)).await;
    let results = AuthenticationResults::new(host).with_spf_mailfrom_result(&spf, *address, &sender, helo);
    let message = block_in_place(|| parse(raw));
    if !is_author_clear(message.as_ref().map_or(&[], |message| &message.from), shown) {
        let field = format!("{RESULTS_FIELD}: {results};\r\n\tdmarc=fail reason=\"unclear author\"\r\n");
        return (field, Fate::Junk);
    }
    let Some(message) = message else { return (results.to_header(), Fate::Deliver) };
    let signatures = dns.verify_dkim(&message).await;
    let dmarc = dns
        .verify_dmarc(DmarcParameters {
            message: &message,
            dkim_output: &signatures,
            dkim2_output: None,
            rfc5321_mail_from_domain: &domain_of(&sender),
            spf_output: &spf,
        })
        .await;
    let is_forged = matches!(dmarc.result(), DmarcResult::Fail(_))
        && matches!(dmarc.policy(), Policy::Quarantine | Policy::Reject);
    let results = results.with_dkim_results(&signatures, message.from()).with_dmarc_result(&dmarc);
    (results.to_header(), if is_forged { Fate::Junk } else { Fate::Deliver })
}

/// Whether DMARC would judge the domain that the reader is shown. It passes over a message with authors in two
/// domains, and mail-auth reads a malformed `From` otherwise than our pages do.
fn is_author_clear(judged: &[String], shown: &[Correspondent]) -> bool {
    let judged: HashSet<_> =
        judged.iter().map(|author| domain_of(author)).filter(|domain| !domain.is_empty()).collect();
    let mut shown = shown.iter().map(|author| domain_of(&author.address)).filter(|domain| !domain.is_empty());
    judged.len() <= 1 && shown.all(|domain| judged.contains(domain.trim_end_matches('.')))
}

fn parse(raw: &[u8]) -> Option<AuthenticatedMessage<'_>> {
    let mut message = AuthenticatedMessage::parse(raw)?;
    message.dkim_headers.truncate(MAX_SIGNATURES);
    let trimmed = without_blank_end(raw);
    if raw[trimmed.len()..].iter().any(|byte| b" \t".contains(byte)) {
        let mended = AuthenticatedMessage::parse(trimmed)?.body_hashes;
        for (own, mended) in message.body_hashes.iter_mut().zip(mended) {
            if own.0 == Canonicalization::Relaxed {
                *own = mended;
            }
        }
    }
    Some(message)
}

/// Only we may speak in our name (RFC 8601, section 5).
async fn without_forged_results(content: Spooled, header: Header<'_>, host: &str) -> Result<Spooled> {
    let is_forged = |(name, field): &(&[u8], &[u8])| {
        name.eq_ignore_ascii_case(RESULTS_FIELD.as_bytes())
            && bare(field).split(';').next().is_some_and(|author| author.to_lowercase().contains(host))
    };
    if !header.fields().any(|field| is_forged(&field)) {
        return Ok(content);
    }
    let (mut spool, mut length) = (Spool::default(), 0);
    for field in header.fields() {
        length += field.1.len() as u64;
        if !is_forged(&field) {
            spool.write(field.1).await?;
        }
    }
    let mut rest = content.read(length..u64::MAX);
    while let Some(chunk) = rest.next_chunk().await? {
        spool.write(&chunk).await?;
    }
    Ok(spool.finish())
}
