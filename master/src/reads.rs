//! `GET`, `STAT` and `VIEW`: finding things, and the nodes to read them from.

use std::sync::Arc;

use penncloud_common::commands::{Item, Locate, Located, MAX_PAGE, Stat, View};
use penncloud_common::model::{Extent, MessageInfo};
use penncloud_common::names::{Kind, Path};
use penncloud_common::wire::{Body, Response};
use penncloud_common::{Error, Result};

use crate::blobs::{Blob, Content};
use crate::drive::Chain;
use crate::sharing::{Need, Reach};
use crate::table::{Key, Row};
use crate::{Master, drive, inventory, mail};

/// A file, folder or message, and its content. A folder's is empty.
pub async fn find(row: &Row, reach: &Reach, path: &Path, kind: Kind) -> Result<Option<(Item, Content)>> {
    Ok(match kind {
        Kind::Email => mail::find_message(row, path).await?.map(message_item),
        _ => {
            let found = reach.resolve(row, path, kind).await?.map(Chain::into_entry);
            found.map(|entry| (Item { entry: Some(entry.describe()), ..Item::new() }, entry.content))
        }
    })
}

fn message_item((message, content): (MessageInfo, Content)) -> (Item, Content) {
    (Item { message: Some(message), ..Item::new() }, content)
}

pub async fn exists(row: &Row, reach: &Reach, path: &Path, kind: Kind) -> Result<bool> {
    Ok(find(row, reach, path, kind).await?.is_some()
        || kind == Kind::Email && mail::mailbox_exists(row, path).await?)
}

pub async fn stat(master: Arc<Master>, Stat { user, path, kind, dav, labels, via }: Stat) -> Result<Item> {
    let (row, reach) = master.read_via(&user, &via, Need::Read.in_drive(kind)).await?;
    let (mut item, _) = find(&row, &reach, &path, kind).await?.ok_or(Error::FileNotFound)?;
    if let Some(entry) = item.entry.as_mut().filter(|_| dav) {
        entry.properties = drive::Properties::of(&row, entry.id).await?.dead;
        item.locks = drive::Locks::load(&row, &reach).await?.shown_for(&path, false);
    }
    if labels {
        add_labels(&row, &mut item).await?;
    }
    Ok(item)
}

async fn add_labels(row: &Row, item: &mut Item) -> Result<()> {
    if let Some(entry) = &item.entry {
        item.labels = drive::Properties::of(row, entry.id).await?.labels;
    }
    Ok(())
}

pub async fn locate(
    master: Arc<Master>,
    Locate { user, path, kind, version, id, labels, via }: Locate,
) -> Result<Located> {
    // Earlier versions may hold what the owner took out before sharing the file.
    let need = if version.is_some() { Need::Write } else { Need::Read };
    let (row, reach) = master.read_via(&user, &via, need.in_drive(kind)).await?;
    let found = match id.filter(|_| kind == Kind::Email) {
        Some(id) => mail::find_message_by_id(&row, id).await?.map(message_item),
        None => find(&row, &reach, &path, kind).await?,
    };
    let (mut item, mut content) = found.ok_or(Error::FileNotFound)?;
    if labels {
        add_labels(&row, &mut item).await?;
    }
    if let Some(version) = version {
        content = drive::as_of(&row, item.entry.as_mut().ok_or(Error::FileNotFound)?, version).await?;
    }
    let extents = extents(&master, &row, &content).await?;
    // A folder has no bytes, so to `GET` it is no file.
    let first = extents.first().and_then(|extent| extent.nodes.first()).ok_or(Error::FileNotFound)?;
    master.servers.begin_read(first.number);
    Ok(Located { url: first.url.clone(), extents, item })
}

/// Fails unless every blob has a live node, so that a read is refused before its first byte.
pub async fn extents(master: &Master, row: &Row, content: &Content) -> Result<Vec<Extent>> {
    let mut extents = Vec::with_capacity(content.0.len());
    for span in &content.0 {
        let nodes = master.servers.readers(&Blob::named_by(row, span).await?.nodes).await?;
        extents.push(Extent { blob: span.blob, offset: span.offset, len: span.len, nodes });
    }
    Ok(extents)
}

pub async fn view(master: Arc<Master>, view: View, _: Body) -> Result<Response> {
    let Some(folder) = &view.folder else {
        return Ok(inventory::plain_view(
            master.read_via(&view.user, &view.via, Need::Owner).await?.0,
            view.kind,
        ));
    };
    let (row, reach) = master.read_via(&view.user, &view.via, Need::Read.in_drive(view.kind)).await?;
    let listing = match view.kind {
        Kind::Email => mail::list(&row, folder, &view).await?,
        _ => drive::list(&row, &reach, folder, &view).await?,
    };
    Ok(Response::new(&listing))
}

pub fn page_size(limit: Option<usize>) -> usize {
    limit.unwrap_or(MAX_PAGE).clamp(1, MAX_PAGE)
}

/// A page's `next`: the key of its last cell.
pub fn cursor<C>(key: &Key<C>) -> String {
    hex::encode(key.bytes())
}

pub fn parse_cursor<C>(after: Option<&str>) -> Result<Option<Key<C>>> {
    let bytes =
        after.map(hex::decode).transpose().map_err(|_| Error::bad_request("'after' is not from a page"))?;
    Ok(bytes.map(Key::from_bytes))
}
