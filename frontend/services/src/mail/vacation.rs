//! The vacation reply (RFC 3834). The master lets one a week through for each sender.

use bytes::Bytes;
use mail_builder::MessageBuilder;
use mail_builder::headers::address::Address;
use mail_builder::headers::raw::Raw;
use penncloud_common::Result;
use penncloud_common::commands::Put;
use penncloud_common::model::{Envelope, Identity, MAX_ANCESTORS, SpecialUse, Vacation};
use penncloud_common::time::Time;
use uuid::Uuid;

use super::arrival::{LOOP_FIELD, unfiled};
use super::delivery::new_message;
use super::{Arrival, Headers, Mail, SendError};

/// RFC 2369 and RFC 2919, and the mark of a forward, whose sender is not its author.
const LIST_FIELDS: [&str; 8] = [
    "List-Id",
    "List-Help",
    "List-Subscribe",
    "List-Unsubscribe",
    "List-Post",
    "List-Owner",
    "List-Archive",
    LOOP_FIELD,
];
const PROGRAMS: [&str; 7] =
    ["mailer-daemon", "listserv", "majordomo", "noreply", "no-reply", "donotreply", "do-not-reply"];

pub fn is_away(vacation: &Vacation, now: Time) -> bool {
    vacation.is_on
        && vacation.from.is_none_or(|from| from <= now)
        && vacation.until.is_none_or(|until| now < until)
}

impl Mail<'_> {
    /// Queues the reply, if this message is one to answer.
    pub(super) async fn answer(
        &self,
        arrival: &Arrival<'_>,
        headers: Headers,
        identity: &Identity,
        vacation: &Vacation,
    ) -> Result<()> {
        let Arrival { receiver, from: sender, .. } = *arrival;
        if !is_person(sender) || !is_personal(&headers) || self.is_own(receiver, sender).await? {
            return Ok(());
        }
        // The reply is from the address that was written to, so an alias gives no other away.
        let named = headers.to.iter().chain(&headers.cc).map(|person| person.address.clone()).collect();
        let Some(own_address) = self.own_among(receiver, named).await?.into_iter().next() else {
            return Ok(());
        };
        match self.route(receiver, sender).await {
            Ok(_) => {}
            Err(SendError::Cluster(error)) => return Err(error),
            Err(_) => return Ok(()),
        }
        let id = Uuid::now_v7();
        let subject = match vacation.subject.as_str() {
            "" => format!("Auto: {}", headers.subject),
            subject => subject.to_owned(),
        };
        let name = Some(identity.name.clone()).filter(|name| !name.is_empty());
        let mut reply = MessageBuilder::new()
            .from(Address::new_address(name, own_address))
            .to(sender.to_owned())
            .subject(subject)
            .message_id(format!("{id}@{}", self.domain()))
            .header("Auto-Submitted", Raw::new("auto-replied"))
            .text_body(vacation.text.clone());
        if let Some(parent) = headers.message_id {
            let earlier = &headers.references[headers.references.len().saturating_sub(MAX_ANCESTORS)..];
            reply = reply.in_reply_to(parent.clone()).references([earlier, &[parent]].concat());
        }
        let mut message = Vec::new();
        reply.serialize(&mut message);
        // With no sender, so that nothing answers or bounces it.
        let send = Some(Envelope { from: String::new(), recipients: vec![sender.to_owned()] });
        let put = Put { send, automatic: true, ..unfiled(new_message(receiver, SpecialUse::Sent, id)?)? };
        self.store(put, &Bytes::from(message).into()).await?;
        self.shared.mail.outbox.wake();
        Ok(())
    }
}

fn is_person(sender: &str) -> bool {
    let Some((name, _)) = sender.rsplit_once('@') else { return false };
    let name = name.split('+').next().unwrap_or_default().to_lowercase();
    !PROGRAMS.contains(&name.as_str())
        && !name.starts_with("owner-")
        && !["-request", "-owner", "-bounces"].iter().any(|end| name.ends_with(end))
}

fn is_personal(headers: &Headers) -> bool {
    let words = |name| -> Vec<String> {
        let value = headers.field(name).unwrap_or_default().split([' ', '\t', ',', ';', '(']);
        value.filter(|word| !word.is_empty()).map(str::to_lowercase).collect()
    };
    let has = |name, unwanted: &[&str]| words(name).iter().any(|word| unwanted.contains(&word.as_str()));
    words("Auto-Submitted").first().is_none_or(|word| word == "no")
        && !has("Precedence", &["bulk", "list", "junk"])
        // Exchange's way to ask for no reply.
        && !has("X-Auto-Response-Suppress", &["all", "oof"])
        && !has("Content-Type", &["multipart/report"])
        && LIST_FIELDS.iter().all(|name| headers.field(name).is_none())
}
