//! `PUT` and `SPUT`: placing a blob, and giving it a name.

use std::collections::BTreeSet;
use std::sync::Arc;

use penncloud_common::commands::{Ask, Outcome, Put, Report, Route, Terms};
use penncloud_common::ids::BlobId;
use penncloud_common::model::{MAX_BLOB_BYTES, NewBlob, Owner, SpecialUse};
use penncloud_common::names::Kind;
use penncloud_common::wire::{Body, Response};
use penncloud_common::{Error, Result};

use crate::blobs::{self, Content};
use crate::changes::{self, Decide};
use crate::quota::{self, Ledger};
use crate::receipts::{self, Keep};
use crate::sharing::{Caller, Need, Reach};
use crate::table::Row;
use crate::uploads::{self, Upload};
use crate::{Master, drive, mail, reads};

impl Decide for Put {
    fn need(&self) -> Need {
        Need::Add.in_drive(self.kind)
    }

    async fn decide(&self, row: &mut Row, reach: &Reach) -> Result<Outcome> {
        let blob = self.blob.as_ref().ok_or_else(|| Error::bad_request("the option 'blob' is missing"))?;
        let span = blobs::record(row, blob).await?;
        let content = match self.upload {
            None if self.more || self.offset > 0 => {
                return Err(Error::bad_request("the option 'upload' is missing"));
            }
            None => Content(vec![span]),
            Some(id) => {
                let upload = Upload::extend(row, reach, id, self.offset, span).await?;
                if self.more {
                    return Ok(Outcome::new());
                }
                upload.finish(row).await?
            }
        };
        match self.kind {
            Kind::Drive if self.send.is_some() => Err(Error::bad_request("only a message can be sent")),
            Kind::Drive => drive::put_file(row, reach, self, content).await,
            Kind::Email => mail::put_message(row, self, content).await,
            Kind::Folder => Err(Error::bad_request("a folder has no content; make it with DIR")),
        }
    }

    fn keep_receipt(&self) -> Keep {
        if self.delivery { Keep::ForDelivery } else { Keep::Briefly }
    }

    fn heeds_quota(&self) -> bool {
        !self.returned
    }

    fn outside_recipients(&self) -> u32 {
        if self.send.is_some() { self.outside } else { 0 }
    }
}

pub async fn place(master: Arc<Master>, Ask { change: put, wishes }: Ask<Put>) -> Result<Route> {
    let mut row = master.read_user(&put.user).await?;
    let owner = Owner { account: row.account_id(), epoch: Ledger::of(&row).await?.epoch };
    uploads::check_size(wishes.size)?;
    let blob_len = wishes.size.saturating_sub(put.offset).min(MAX_BLOB_BYTES as u64);
    let caller = Caller::of(&master, &put.terms.via).await?;
    let is_repeat = receipts::find(&row, put.terms.request, put.keep_receipt()).await?.is_some();
    // What is not filed takes no quota, and only its last part has the envelope.
    let is_unfiled_part = put.unfiled && put.more;
    let is_sure = is_plain_delivery(&put)
        && quota::room(&row, master.config.default_quota).await?.is_none_or(|room| room >= wishes.size);
    if put.offset == 0 && !is_repeat && !is_unfiled_part && !is_sure {
        // A rehearsal with the whole size, so that nobody sends gigabytes that the commit would refuse.
        let blob = NewBlob { id: BlobId::generate(), owner, len: wishes.size, crc: 0, nodes: Vec::new() };
        let whole = Put { blob: Some(blob), upload: None, more: false, ..put };
        changes::apply(&mut row, &caller, &whole, master.config.limits()).await?;
    } else if !is_repeat {
        caller.reach(&row, put.need()).await?;
    }
    let nodes = master.servers.place(master.keeper.copies(), blob_len, &wishes).await?;
    Ok(Route { url: nodes[0].url.clone(), nodes, owner: Some(owner) })
}

/// Only the quota can refuse one, so it needs no rehearsal.
fn is_plain_delivery(put: &Put) -> bool {
    (put.kind, &put.send, put.unfiled) == (Kind::Email, &None, false)
        && put.terms == Terms { request: put.terms.request, ..Terms::new() }
        && put.path.parent().as_str().parse() == Ok(SpecialUse::Inbox)
}

pub async fn commit(master: Arc<Master>, report: Report<Put>, content: Body) -> Result<Response> {
    let put = &report.change;
    let Some(blob) = &put.blob else { return confirm(&master, &report).await };
    let holders: BTreeSet<_> = blob.nodes.iter().map(|node| node.number).collect();
    if holders.len() < blob.nodes.len() || blob.len > MAX_BLOB_BYTES as u64 {
        return Err(Error::bad_request(format!(
            "a blob is at most {MAX_BLOB_BYTES} bytes, on different nodes"
        )));
    }
    master.keep_up().await?;
    // The operator may have changed either since the blob was placed, so the sender is to place it again.
    let is_unfit = |&node: &_| master.servers.node(node).is_none() || master.servers.is_leaving(node);
    if let Some(node) = holders.iter().copied().find(is_unfit) {
        return Err(Error::CopyFailed { node });
    }
    if holders.len() < master.keeper.copies() {
        return Err(Error::unavailable(format!("a blob needs {} nodes", master.keeper.copies())));
    }
    if put.send.is_some() {
        mail::announce_outgoing(&master, &put.user).await?;
    }
    changes::commit(master, report, content).await
}

/// The plain `SPUT`.
async fn confirm(master: &Master, Report { change: put, url }: &Report<Put>) -> Result<Response> {
    let row = master.read_user(&put.user).await?;
    let (_, content) =
        reads::find(&row, &Reach::OWNER, &put.path, put.kind).await?.ok_or(Error::NoSuchFile)?;
    let holders = master.servers.urls(content.nodes(&row).await?);
    holders.iter().any(|holder| holder.as_str() == url).then(|| Response::new(&())).ok_or(Error::NoSuchFile)
}
