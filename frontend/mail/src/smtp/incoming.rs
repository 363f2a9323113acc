//! A message from another server, for the cluster's own users.
//!
//! SMTP has one reply to `DATA` for all recipients, so a full mailbox must be found at `RCPT`. One that
//! may or may not have room gets a transaction of its own: `452` tells the sender to bring the other
//! recipients in the next (RFC 5321, section 4.5.3.1.10).

use penncloud_common::Error;
use penncloud_common::units::KIB;
use penncloud_services::mail::{Arrival, MAX_MESSAGE_BYTES, Mail, Receiver, Spooled};

use super::reply::{Answer, Reply};
use crate::screening::{Fate, Origin, Screening};

/// More than the fields that we add.
const TRACE_BYTES: u64 = 4 * KIB as u64;

pub struct Incoming {
    origin: Origin,
    /// What `SIZE` announced, or 0.
    size: u64,
    /// Each with the addresses by which the envelope names them.
    receivers: Vec<(Receiver, Vec<String>)>,
}

impl Incoming {
    pub fn new(origin: Origin, size: u64) -> Self {
        Self { origin, size, receivers: Vec::new() }
    }

    pub fn recipients(&self) -> usize {
        self.receivers.iter().map(|(_, addresses)| addresses.len()).sum()
    }

    pub async fn add(&mut self, mail: Mail<'_>, address: &str) -> Answer<()> {
        let receiver = match mail.receiver(address).await {
            Ok(Some(receiver)) => receiver,
            Ok(None) => return Err(Reply::new(550, "5.7.1 Relaying denied")),
            Err(Error::BadRequest(_)) => return Err(Reply::bad_recipient()),
            Err(error) => return Err(error.into()),
        };
        if let Some((_, addresses)) = self.receivers.iter_mut().find(|(known, _)| known.name == receiver.name)
        {
            if !addresses.iter().any(|known| known.eq_ignore_ascii_case(address)) {
                addresses.push(address.to_owned());
            }
            return Ok(());
        }
        if receiver.room <= self.size {
            return Err(Reply::mailbox_full());
        }
        let largest = TRACE_BYTES + if self.size > 0 { self.size } else { MAX_MESSAGE_BYTES as u64 };
        if self.receivers.first().is_some_and(|(first, _)| first.room.min(receiver.room) < largest) {
            return Err(Reply::new(452, "4.5.3 Send to this recipient in a transaction of its own"));
        }
        self.receivers.push((receiver, vec![address.to_owned()]));
        Ok(())
    }

    /// If it fails for one of several, the sender must keep it for all: a second copy is better than none.
    pub async fn commit(
        mut self,
        mail: Mail<'_>,
        screening: &Screening,
        content: Spooled,
        received: &str,
    ) -> Answer<()> {
        let recipients: Vec<_> =
            self.receivers.iter().flat_map(|(_, addresses)| addresses).cloned().collect();
        let (content, fate) = screening.screen(&self.origin, &recipients, content, received).await?;
        match fate {
            Fate::Looping => return Err(Reply::new(554, "5.4.6 The message has passed too many servers")),
            Fate::Spam => return Err(Reply::new(554, "5.7.1 The message looks like spam")),
            Fate::Defer => return Err(Reply::new(451, "4.7.1 Try again later")),
            Fate::Deliver | Fate::Junk => {}
        }
        // The likeliest to fail goes first, before anyone has a copy.
        self.receivers.sort_by_key(|(receiver, _)| receiver.room);
        for (receiver, to) in &self.receivers {
            let arrival =
                Arrival { receiver: &receiver.name, from: &self.origin.from, to, content: &content };
            let stored = if fate == Fate::Junk {
                mail.receive_as_junk(&arrival).await
            } else {
                mail.receive(&arrival, receiver.is_plain).await
            };
            match stored.map_err(Reply::from) {
                Err(refusal) if refusal.code >= 500 && self.receivers.len() > 1 => {
                    return Err(Reply::new(
                        452,
                        "4.2.2 A recipient cannot take the message; try again later",
                    ));
                }
                stored => stored?,
            }
        }
        Ok(())
    }
}
