//! Sending: every recipient is checked first, then one commit files the message in Sent and in the outbox.

use std::time::Duration;

use penncloud_common::commands::{Outbox, Put, SendMail};
use penncloud_common::model::{Envelope, Flags, Outgoing, Reach, SpecialUse};
use penncloud_common::names::{Path, UserName};
use penncloud_common::{Error, Result};
use tokio::time::timeout;
use uuid::Uuid;

use super::delivery::new_message;
use super::syncing::SUBMITTED;
use super::{Mail, Spooled};

/// RFC 5321, section 4.5.3.1.8.
pub const MAX_RECIPIENTS: usize = 100;
/// How long a send waits for local delivery, so that the receiver's next page shows the mail.
const LOCAL_DELIVERY_WAIT: Duration = Duration::from_secs(5);
/// Another frontend may deliver it, and tells this one nothing.
const OUTBOX_POLL: Duration = Duration::from_millis(100);

/// Why nothing was sent, in words for the sender.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum SendError {
    #[error("Add at least one recipient.")]
    NoRecipient,
    #[error("A message can have at most {MAX_RECIPIENTS} recipients.")]
    TooManyRecipients,
    #[error("“{0}” is not a valid mail address.")]
    BadAddress(String),
    #[error("{0} is not one of your addresses, so mail cannot be sent from it.")]
    NotOwnAddress(String),
    #[error("Nobody here has the address {0}. Check its spelling.")]
    UnknownReceiver(String),
    #[error(
        "Mail to {0} cannot be sent: this server is not set up for outside addresses. \
         Its administrator can do that with --domain or --relay."
    )]
    NoRelay(String),
    #[error(transparent)]
    Cluster(#[from] Error),
}

impl Mail<'_> {
    /// Whether `user` can send to `address`, and which way it would go.
    pub async fn route(&self, user: &UserName, address: &str) -> Result<Reach, SendError> {
        let has_way_out = self.shared.config.has_relay || self.shared.has_own_domain();
        match self.shared.cluster.ask(&SendMail::new(user.clone(), address.to_owned())).await {
            Ok(destination) if destination.reach == Reach::Remote && !has_way_out => {
                Err(SendError::NoRelay(address.to_owned()))
            }
            Ok(destination) => Ok(destination.reach),
            Err(Error::UnknownUser) => Err(SendError::UnknownReceiver(address.to_owned())),
            Err(Error::BadRequest(_) | Error::TooLarge(_)) => Err(SendError::BadAddress(address.to_owned())),
            Err(error) => Err(error.into()),
        }
    }

    /// Sends a mail app's message to recipients that [`Mail::route`] has passed.
    pub async fn submit(
        &self,
        user: &UserName,
        from: String,
        recipients: &[(String, Reach)],
        content: Spooled,
        id: Uuid,
    ) -> Result<()> {
        let path = SpecialUse::Sent.path().child(&format!("{id}{SUBMITTED}"))?;
        self.submit_as(Put { path, ..new_message(user, SpecialUse::Sent, id)? }, from, recipients, content)
            .await
    }

    /// `put` files the sender's copy.
    pub(super) async fn submit_as(
        &self,
        put: Put,
        from: String,
        recipients: &[(String, Reach)],
        content: Spooled,
    ) -> Result<()> {
        let addresses = recipients.iter().map(|(address, _)| address.clone()).collect();
        let send = Some(Envelope { from, recipients: addresses });
        let outside = recipients.iter().filter(|(_, reach)| *reach == Reach::Remote).count() as u32;
        let put = Put { send, outside, flags: Flags::SEEN, ..put };
        let (user, path) = (put.user.clone(), put.path.clone());
        self.store(put, &content).await?;
        // Delivery needs the memory that it may hold.
        drop(content);
        self.shared.mail.outbox.wake();
        if recipients.iter().any(|(_, reach)| *reach == Reach::Local) {
            timeout(LOCAL_DELIVERY_WAIT, self.await_local_delivery(&user, &path, recipients)).await.ok();
        }
        Ok(())
    }

    async fn await_local_delivery(&self, user: &UserName, path: &Path, recipients: &[(String, Reach)]) {
        let is_local = |address: &String| recipients.contains(&(address.clone(), Reach::Local));
        loop {
            let settled = self.shared.mail.settled.notified();
            let Ok(outbox) = self.outbox(user).await else { return };
            let is_untried = (outbox.iter().filter(|outgoing| outgoing.path == *path))
                .flat_map(|outgoing| &outgoing.waiting)
                .any(|waiting| waiting.reason.is_empty() && is_local(&waiting.address));
            if !is_untried {
                return;
            }
            timeout(OUTBOX_POLL, settled).await.ok();
        }
    }

    /// What the user has sent that is still on its way, oldest first.
    pub async fn outbox(&self, user: &UserName) -> Result<Vec<Outgoing>> {
        Ok(self.shared.cluster.ask(&Outbox::new(user.clone())).await?.mail)
    }
}
