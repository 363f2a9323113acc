//! Every cell that holds references to blobs, and how its owner would name it.

use penncloud_common::Result;
use penncloud_common::names::Kind;

use crate::blobs::Span;
use crate::engine::KeyBytes;
use crate::table::{Cell, Key, Row};
use crate::{drive, mail, uploads};

pub trait Holds: Cell {
    fn spans(&self) -> &[Span];

    /// `None` if it is only waiting to be purged.
    fn whereabouts(
        &self,
        row: &Row,
        key: &Key<Self>,
    ) -> impl Future<Output = Result<Option<Whereabouts>>> + Send;
}

pub struct Whereabouts {
    pub path: String,
    pub kind: Kind,
    /// Set unless it is the file or message at that path.
    pub aside: Option<&'static str>,
}

pub struct Holder {
    pub key: KeyBytes,
    pub spans: Vec<Span>,
}

/// Runs `$body` with `$cell` as each kind of holder, in the order of their keys.
macro_rules! for_each_kind {
    ($cell:ident => $body:block) => {
        for_each_kind!($cell => $body: uploads::Part, drive::EntryCell, drive::Version, mail::MessageCell, mail::OutgoingCell)
    };
    ($cell:ident => $body:block: $($kind:ty),*) => {$({
        type $cell = $kind;
        $body
    })*};
}

/// The next holders of a row, folders among them. None is the end.
pub async fn holders(row: &Row, after: Option<&KeyBytes>, limit: usize) -> Result<Vec<Holder>> {
    let mut found = Vec::new();
    for_each_kind!(C => {
        if found.len() < limit {
            let after = after.cloned().map(Key::from_bytes);
            let cells = row.scan(Key::<C>::new().first(limit - found.len()).after(after.as_ref())).await?;
            found.extend(cells.iter().map(|(key, cell)| Holder { key: key.bytes().to_vec(), spans: cell.spans().to_vec() }));
        }
    });
    Ok(found)
}

pub async fn whereabouts(row: &Row, holder: &KeyBytes) -> Result<Option<Whereabouts>> {
    for_each_kind!(C => {
        let key = Key::<C>::from_bytes(holder.clone());
        if C::TAG.begins(holder)
            && let Some(cell) = row.get(&key).await?
        {
            return cell.whereabouts(row, &key).await;
        }
    });
    Ok(None)
}
