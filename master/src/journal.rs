//! What the nodes keep of a change, so that a lost table can be rebuilt: the cells that it wrote.
//!
//! - A change rewrites every folder above it, so a record names its whole path even when the records before
//!   it are missing.
//! - Cells that `recover` works out from the others are left out, and so is a password's hash.

use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use penncloud_common::Result;
use penncloud_common::commands::Journal;
use penncloud_common::model::Node;
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use penncloud_common::units::KIB;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::Master;
use crate::table::{Row, Tag};
use crate::{mail, recover};

const JOURNALS: usize = 2;
/// How long one node may take over a record, and how many are tried.
const OFFER_TIME: Duration = Duration::from_secs(2);
const MAX_OFFERS: usize = 4;

#[derive(Serialize, Deserialize)]
pub struct Record {
    format: u32,
    pub user: UserName,
    pub time: Time,
    /// `None` for a cell that was removed.
    pub cells: Vec<(ByteBuf, Option<ByteBuf>)>,
}

impl Record {
    /// `None` if it is damaged, or of a newer format.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        rmp_serde::from_slice::<Self>(bytes).ok().filter(|record| record.format <= crate::FORMAT)
    }
}

/// The record of these cells as they are now.
pub async fn record(row: &Row, user: &UserName, keys: &[ByteBuf]) -> Result<Option<Bytes>> {
    if keys.is_empty() {
        return Ok(None);
    }
    let mut cells = Vec::with_capacity(keys.len());
    for key in keys {
        let has_tag = |tag: &Tag| tag.begins(key);
        if recover::DROPPED.iter().chain(&mail::INDEXES).any(has_tag) {
            continue;
        }
        let value = row.get_bytes(key).await?;
        if value.is_none() || ![Tag::Account, Tag::Place].iter().any(has_tag) {
            cells.push((key.clone(), value.map(|value| ByteBuf::from(value.to_vec()))));
        }
    }
    let record = Record { format: crate::FORMAT, user: user.clone(), time: row.now(), cells };
    let mut bytes = Vec::with_capacity(KIB);
    rmp_serde::encode::write(&mut bytes, &record).expect("a record is plain data");
    Ok(Some(bytes.into()))
}

/// What the node at `url` is to journal, and the nodes that may keep a second copy.
pub fn entrust(master: &Master, record: Option<Bytes>, url: &str) -> (Option<Bytes>, Vec<Node>) {
    if master.table.is_shared() {
        // The database keeps its own copies. The node only notes the version, to know an older table by.
        return (record.map(|_| Bytes::from_static(b"-")), Vec::new());
    }
    (record, master.servers.peers_of(url))
}

/// The record of a change that passes no node, and that a recovery must not undo.
pub struct Unsent(Option<(Journal, Bytes)>);

impl Unsent {
    /// The last step of the change.
    pub async fn of(row: &Row, user: &UserName) -> Result<Self> {
        let keys: Vec<_> = row.written_keys().cloned().map(ByteBuf::from).collect();
        let entry = Journal::new(row.account_id(), row.version());
        Ok(Self(record(row, user, &keys).await?.map(|record| (entry, record))))
    }

    /// Gives it to two nodes. The change is committed, so it stands even if none takes it.
    pub async fn send(self, master: &Master) {
        let Some((entry, record)) = self.0.as_ref().filter(|_| !master.table.is_shared()) else { return };
        let offer = |node: Node| async move {
            let client = master.client.wary();
            let sending = client.exchange(&node.url, entry, record.clone().into());
            matches!(tokio::time::timeout(OFFER_TIME, sending).await, Ok(Ok(_)))
        };
        let mut offers = stream::iter(master.servers.peers_of("")).take(MAX_OFFERS).then(offer).boxed();
        let mut taken = 0;
        while taken < JOURNALS
            && let Some(is_taken) = offers.next().await
        {
            taken += usize::from(is_taken);
        }
    }
}
