//! The result of each change, kept under its request id, so that a retry after a lost reply applies once.

use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use penncloud_common::commands::{Abandon, Abandoned, Outcome};
use penncloud_common::ids::RequestId;
use penncloud_common::model::{Entry, Filed, MessageInfo};
use penncloud_common::names::Path;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::Master;
use crate::table::{Key, Row, cells};

#[derive(Clone, Copy)]
pub enum Keep {
    /// Far longer than any client retries.
    Briefly,
    /// Longer than the outbox retries.
    ForDelivery,
}

impl Keep {
    pub const ALL: [Self; 2] = [Self::Briefly, Self::ForDelivery];

    fn lifetime(self) -> Duration {
        match self {
            Self::Briefly => Duration::from_mins(15),
            Self::ForDelivery => Duration::from_hours(8 * 24),
        }
    }

    pub fn receipts(self) -> Key<Receipt> {
        Key::new().byte(self as u8)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Receipt {
    pub expires: Time,
    entry: Option<Entry>,
    path: Option<Path>,
    message: Option<MessageInfo>,
    replaced: bool,
    count: usize,
    /// What the change wrote. The node that asked first may have died before it journaled that.
    pub keys: Vec<ByteBuf>,
    /// The change has not applied, and its sender has been told that it never will.
    #[serde(default)]
    is_abandoned: bool,
    #[serde(default)]
    filed: Vec<Filed>,
}

cells!(Receipt = Receipt);

impl Receipt {
    fn new(row: &Row, keep: Keep, outcome: &Outcome) -> Self {
        let Outcome { entry, path, message, replaced, count, filed } = outcome.clone();
        // Whoever retries has the summary already, and it is most of a message's size here.
        let message = message.map(|message| MessageInfo { summary: None, ..message });
        let (expires, keys) = (row.now() + keep.lifetime(), row.written_keys().cloned().map(ByteBuf::from));
        Self {
            expires,
            entry,
            path,
            message,
            replaced,
            count,
            keys: keys.collect(),
            is_abandoned: false,
            filed,
        }
    }

    pub fn outcome(&self) -> Outcome {
        Outcome {
            entry: self.entry.clone(),
            path: self.path.clone(),
            message: self.message.clone(),
            replaced: self.replaced,
            count: self.count,
            filed: self.filed.clone(),
        }
    }
}

pub async fn find(row: &Row, request: Option<RequestId>, keep: Keep) -> Result<Option<Receipt>> {
    let Some(request) = request else { return Ok(None) };
    match row.get(&keep.receipts().uuid(request.0)).await? {
        Some(Receipt { is_abandoned: true, .. }) => Err(Error::conflict("the request was abandoned")),
        receipt => Ok(receipt),
    }
}

pub async fn abandon(master: Arc<Master>, Abandon { user, request }: Abandon) -> Result<Abandoned> {
    async fn decide(row: &mut Row, request: RequestId) -> Result<Abandoned> {
        let key = Keep::Briefly.receipts().uuid(request.0);
        if let Some(receipt) = row.get(&key).await? {
            return Ok(Abandoned::new(!receipt.is_abandoned));
        }
        let receipt = Receipt { is_abandoned: true, ..Receipt::new(row, Keep::Briefly, &Outcome::new()) };
        row.put(&key, &receipt);
        Ok(Abandoned::new(false))
    }
    master.change_user(&user, request, |row, request| decide(row, *request).boxed()).await
}

/// The last step of a change.
pub fn issue(row: &mut Row, request: Option<RequestId>, keep: Keep, outcome: &Outcome) {
    let Some(request) = request else { return };
    let receipt = Receipt::new(row, keep, outcome);
    row.put(&keep.receipts().uuid(request.0), &receipt);
}
