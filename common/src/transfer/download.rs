//! Streams a range of a file. When a node fails, in mid-blob too, the next copy takes over at that byte.

use std::collections::VecDeque;
use std::ops::Range;

use bytes::Bytes;
use futures_util::stream;

use crate::commands::{Get, Locate};
use crate::model::{Extent, overlap};
use crate::names::Url;
use crate::wire::{Body, Client, MAX_SHARED_BODY_BYTES};
use crate::{Error, Result};

/// The bytes of `range`, clipped to the content that `extents` make up. `source` names the file to the nodes.
pub fn download(client: &Client, source: Locate, extents: Vec<Extent>, range: Range<u64>) -> Body {
    let extents = clip(extents, range);
    let length = extents.iter().map(|extent| extent.len).sum();
    let reading = Reading { client: client.clone(), source, extents, open: None };
    let chunks = stream::try_unfold(reading, |mut reading| async move {
        Ok(reading.next_chunk().await?.map(|chunk| (chunk, reading)))
    });
    Body::arriving(length, chunks)
}

fn clip(extents: Vec<Extent>, range: Range<u64>) -> VecDeque<Extent> {
    let mut position = 0;
    let clipped = extents.into_iter().filter_map(|extent| {
        let within = overlap(&mut position, extent.len, &range)?;
        Some(Extent { offset: extent.offset + within.start, len: within.end - within.start, ..extent })
    });
    clipped.collect()
}

struct Reading {
    client: Client,
    source: Locate,
    /// What is still to be read. The first node of the first extent is the one to read from.
    extents: VecDeque<Extent>,
    open: Option<Body>,
}

impl Reading {
    async fn next_chunk(&mut self) -> Result<Option<Bytes>> {
        let Some(mut extent) = self.extents.pop_front() else { return Ok(None) };
        let mut last_error = Error::unavailable("no node holds it");
        let mut are_all_damaged = !extent.nodes.is_empty();
        if self.open.is_none() {
            extent.nodes.sort_by_cached_key(|node| self.client.suspects(&node.url));
        }
        // Each try says whether to give up on a node that falls silent.
        let has_choice = extent.nodes.len() > 1;
        let mut tries: VecDeque<_> = extent.nodes.iter().map(|node| (node.clone(), has_choice)).collect();
        // A body that was already open gets its node a second chance: a slow reader may have timed it out.
        tries.extend(tries.front().filter(|_| self.open.is_some()).cloned());
        while let Some((node, is_wary)) = tries.pop_front() {
            match self.read(&extent, &node.url, is_wary).await {
                Ok(chunk) => {
                    extent.offset += chunk.len() as u64;
                    extent.len -= chunk.len() as u64;
                    if extent.len > 0 {
                        extent.nodes.sort_by_key(|other| *other != node);
                        self.extents.push_front(extent);
                    }
                    return Ok(Some(chunk));
                }
                Err(error) => {
                    tracing::warn!("cannot read blob {} from node {}: {error}", extent.blob, node.number);
                    // It is waited for after all, should no other copy be readable.
                    if matches!(error, Error::Silent(_)) {
                        tries.retain(|(other, _)| *other != node);
                        tries.push_back((node, false));
                    }
                    are_all_damaged &= matches!(error, Error::Damaged(_));
                    last_error = error;
                }
            }
        }
        let cause = format!("no copy of blob {} can be read ({last_error})", extent.blob);
        Err(if are_all_damaged { Error::Damaged(cause) } else { Error::Unavailable(cause) })
    }

    async fn read(&mut self, extent: &Extent, url: &Url, is_wary: bool) -> Result<Bytes> {
        let mut body = match self.open.take() {
            Some(body) => body,
            None => {
                let client = if is_wary { self.client.wary() } else { self.client.clone() };
                request(&client, url, &self.source, extent).await?
            }
        };
        if body.len() != extent.len {
            return Err(Error::unavailable("the node offers another length"));
        }
        let chunk = body.next_chunk().await?.unwrap_or_default();
        self.open = Some(body).filter(|body| !body.is_empty());
        Ok(chunk)
    }
}

async fn request(client: &Client, url: &Url, source: &Locate, extent: &Extent) -> Result<Body> {
    let Locate { user, path, kind, .. } = source.clone();
    let get = Get { user, path, kind, blob: Some(extent.blob), offset: extent.offset, len: extent.len };
    if extent.len <= MAX_SHARED_BODY_BYTES {
        return Ok(client.exchange(url, &get, Body::default()).await?.1.into());
    }
    Ok(Box::pin(client.stream(url, &get, Body::default())).await?.1)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ids::BlobId;

    #[test]
    fn a_range_takes_only_its_part_of_each_extent() {
        let extent = |offset, len| Extent { blob: BlobId::generate(), offset, len, nodes: Vec::new() };
        let clipped = |range| -> Vec<_> {
            let extents = vec![extent(0, 10), extent(5, 10), extent(0, 10)];
            clip(extents, range).iter().map(|extent| (extent.offset, extent.len)).collect()
        };
        assert_eq!(clipped(8..21), [(8, 2), (5, 10), (0, 1)]);
        assert_eq!(clipped(12..u64::MAX), [(7, 8), (0, 10)]);
        assert_eq!(clipped(10..10), []);
    }
}
