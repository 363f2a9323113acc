//! What happens to a message that arrives for a user, by SMTP or from another user: rules, then the
//! vacation reply.
//!
//! - The message and its forwards are one commit.
//! - A rule that cannot be carried out never loses or refuses the message: the inbox gets it.
//! - A message that has been forwarded by this user before, or too often, or that has no sender, is not forwarded.

use penncloud_common::Result;
use penncloud_common::commands::Put;
use penncloud_common::model::{Envelope, MailSettings, SpecialUse};
use penncloud_common::names::{Path, UserName};
use penncloud_common::time::Time;
use uuid::Uuid;

use super::delivery::new_message;
use super::rules::{self, Actions};
use super::{Mail, SendError, Spooled, mime, vacation};

/// Each forward adds one, with the address of the user whose rule it was.
pub(super) const LOOP_FIELD: &str = "X-Loop";
const MAX_FORWARDING_HOPS: usize = 4;
/// Ends a loop through a server that drops our field (RFC 5321, section 6.3).
const MAX_RECEIVED_FIELDS: usize = 50;

pub struct Arrival<'a> {
    pub receiver: &'a UserName,
    /// The envelope's sender. A bounce or an automatic reply has none.
    pub from: &'a str,
    /// The receiver's addresses in the envelope.
    pub to: &'a [String],
    pub content: &'a Spooled,
}

impl Arrival<'_> {
    /// As it is stored, with `fields` after its `Return-Path`.
    fn traced(&self, fields: &str) -> Spooled {
        self.content.clone().with_headers(&format!("Return-Path: <{}>\r\n{fields}", self.from))
    }
}

impl Mail<'_> {
    /// Delivers a message in an attempt that nobody repeats. `is_plain` is the receiver's.
    pub async fn receive(&self, arrival: &Arrival<'_>, is_plain: bool) -> Result<()> {
        let to_inbox = new_message(arrival.receiver, SpecialUse::Inbox, Uuid::now_v7())?;
        if is_plain {
            self.store(to_inbox, &arrival.traced("")).await
        } else {
            Box::pin(self.arrive(arrival, to_inbox)).await
        }
    }

    /// Files it in Junk, where it sets off no rule and no reply.
    pub async fn receive_as_junk(&self, arrival: &Arrival<'_>) -> Result<()> {
        self.store(new_message(arrival.receiver, SpecialUse::Junk, Uuid::now_v7())?, &arrival.traced(""))
            .await
    }

    /// Delivers a message once, however often it is called with this `id`.
    pub async fn receive_once(&self, arrival: &Arrival<'_>, id: Uuid) -> Result<()> {
        self.arrive(arrival, Put { delivery: true, ..new_message(arrival.receiver, SpecialUse::Inbox, id)? })
            .await
    }

    async fn arrive(&self, arrival: &Arrival<'_>, to_inbox: Put) -> Result<()> {
        let MailSettings { identity, rules, vacation } = self.settings(arrival.receiver).await?;
        let is_away = vacation::is_away(&vacation, Time::now());
        if rules.is_empty() && !is_away {
            return self.store(to_inbox, &arrival.traced("")).await;
        }
        let (own, to) = (format!("{}@{}", arrival.receiver, self.domain()), arrival.to.to_vec());
        let loop_field = format!("{LOOP_FIELD}: {own}\r\n");
        let reading = self.parse_start(arrival.content, move |start| {
            let mut letter = mime::read(start);
            letter.text = format!("{}\n{}", letter.text, mime::html_text(start));
            (rules::decide(&rules, &letter, &to), is_looping(start, &own), letter.headers)
        });
        let (mut actions, is_looping, headers) = reading.await?;
        if (is_looping || arrival.from.is_empty()) && !actions.forward_to.is_empty() {
            (actions.forward_to, actions.discard) = (Vec::new(), false);
        }
        let Some(put) = self.carry_out(actions, to_inbox.clone()).await? else { return Ok(()) };
        let is_unwanted =
            put.unfiled || put.path.parent().as_str().parse().is_ok_and(SpecialUse::is_set_apart);
        let is_forwarded = put.send.is_some();
        match self.store(put, &arrival.traced(if is_forwarded { &loop_field } else { "" })).await {
            // The outbox is full, or the folder has just gone. With the same id, only one of the two can apply.
            Err(refusal) if !refusal.is_temporary() => self.store(to_inbox, &arrival.traced("")).await?,
            stored => stored?,
        }
        if is_forwarded {
            self.shared.mail.outbox.wake();
        }
        if is_away
            && !is_unwanted
            && let Err(error) = self.answer(arrival, headers, &identity, &vacation).await
        {
            tracing::warn!("cannot send the vacation reply of {}: {error}", arrival.receiver);
        }
        Ok(())
    }

    /// The commit that does what the rules ask, as far as that is possible. `None` if there is nothing to keep.
    async fn carry_out(&self, actions: Actions, mut put: Put) -> Result<Option<Put>> {
        let (mut recipients, own_address) = (Vec::new(), format!("{}@{}", put.user, self.domain()));
        for address in &actions.forward_to {
            match self.route(&put.user, address).await {
                Ok(_) => recipients.push(address.clone()),
                Err(SendError::Cluster(error)) if error.is_temporary() => return Err(error),
                Err(_) => {}
            }
        }
        let can_forward = recipients.len() == actions.forward_to.len();
        if !recipients.is_empty() {
            // From the user, since a relay takes only our domains, and a failure is theirs to hear of.
            put.send = Some(Envelope { from: own_address.clone(), recipients });
        }
        if !can_forward {
            return Ok(Some(put));
        }
        if actions.discard {
            // A forward that fails comes back past the quota, so a full account must start none.
            if put.send.is_some() && self.receiver(&own_address).await?.is_some_and(|own| own.room == 0) {
                return Ok(Some(put));
            }
            return Ok(if put.send.is_some() { Some(unfiled(put)?) } else { None });
        }
        put.flags = actions.mark;
        if let Some(id) = actions.move_to
            && let Some(mailbox) = self.mailboxes(&put.user).await?.into_iter().find(|known| known.id == id)
        {
            put.path = mailbox.path.child(put.path.name())?;
            put.terms.strict = true;
        }
        Ok(Some(put))
    }
}

/// For the outbox only. Its path names no mailbox, which tells the outbox that it holds the only copy.
pub(super) fn unfiled(put: Put) -> Result<Put> {
    Ok(Put { unfiled: true, path: Path::root().child(put.path.name())?, ..put })
}

fn is_looping(start: &[u8], own_address: &str) -> bool {
    let text = String::from_utf8_lossy(start);
    let fields = text.lines().take_while(|line| !line.is_empty()).filter_map(|line| line.split_once(':'));
    let values = |wanted: &str| -> Vec<&str> {
        let named = fields.clone().filter(|(name, _)| name.eq_ignore_ascii_case(wanted));
        named.map(|(_, value)| value.trim()).collect()
    };
    let forwarders = values(LOOP_FIELD);
    forwarders.len() >= MAX_FORWARDING_HOPS
        || forwarders.iter().any(|address| address.eq_ignore_ascii_case(own_address))
        || values("Received").len() > MAX_RECEIVED_FIELDS
}
