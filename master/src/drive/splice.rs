//! Appending and partial overwriting. They reuse the blobs that they do not touch, and are decided in the
//! commit, so those to one file happen one after another through any frontend.

use std::ops::Range;

use penncloud_common::model::{Splice, overlap};
use penncloud_common::{Error, Result};

use crate::blobs::{Content, Span};
use crate::table::Row;
use crate::uploads::{MAX_PARTS, check_size};

/// The result has references of its own to what it keeps of `old`, and takes over those of `new`.
pub async fn splice(row: &mut Row, old: &Content, splice: Splice, new: Content) -> Result<Content> {
    let (head, tail) = match splice {
        Splice::After(kept) => (part(old, 0..kept), Content::default()),
        Splice::Over(offset) if offset > old.size() => {
            return Err(Error::bad_request("the offset is past the file's end"));
        }
        Splice::Over(offset) => (part(old, 0..offset), part(old, offset + new.size()..u64::MAX)),
    };
    let mut spliced = head.share(row).await?;
    // Only an empty file needs an empty blob.
    if new.size() == 0 && head.size() + tail.size() > 0 {
        new.release(row).await?;
    } else {
        spliced.0.extend(new.0);
    }
    spliced.0.extend(tail.share(row).await?.0);
    check_size(spliced.size())?;
    if spliced.0.len() > MAX_PARTS {
        return Err(Error::too_large(format!("a file has at most {MAX_PARTS} parts")));
    }
    Ok(spliced)
}

fn part(content: &Content, range: Range<u64>) -> Content {
    let mut position = 0;
    let spans = content.0.iter().filter_map(|span| {
        let within = overlap(&mut position, span.len, &range)?;
        Some(Span { blob: span.blob, offset: span.offset + within.start, len: within.end - within.start })
    });
    Content(spans.collect())
}
