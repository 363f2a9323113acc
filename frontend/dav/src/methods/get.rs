//! `GET` and `HEAD`.

use std::ops::Range;

use axum::http::Method;
use axum::response::IntoResponse;
use penncloud_common::Error;
use penncloud_common::model::Entry;
use penncloud_common::wire::Body;
use penncloud_web::Download;

use crate::address::Target;
use crate::call::Call;
use crate::refusal::Answer;

const FOLDER_TEXT: &str = "This is a WebDAV folder. Open its address in a file manager, or with rclone.\n";

pub async fn get(call: &Call) -> Answer {
    let place = match call.target().await? {
        Target::Stored(place) => place,
        Target::Shares(_) => return Ok(FOLDER_TEXT.into_response()),
        Target::Unshared | Target::BeneathUnshared => return Err(Error::FileNotFound.into()),
    };
    if call.head.headers.contains_key("if") {
        Box::pin(call.check_if()).await?;
    }
    if call.head.method == Method::GET {
        match place.drive.open(&place.path).await {
            Ok(file) => return send(call, &file.entry, |range| file.read(range)).await,
            // Or it is a folder.
            Err(error) if error.is_missing() => {}
            Err(error) => return Err(error.into()),
        }
    }
    match Box::pin(place.drive.entry(&place.path)).await? {
        entry if entry.is_folder => Ok(FOLDER_TEXT.into_response()),
        entry if call.head.method == Method::HEAD => send(call, &entry, |_| Body::default()).await,
        _ => Err(Error::FileNotFound.into()),
    }
}

async fn send(call: &Call, file: &Entry, read: impl FnOnce(Range<u64>) -> Body) -> Answer {
    let headers = &call.head.headers;
    // `Download` knows the other conditions.
    if headers.contains_key("if-unmodified-since") && !headers.contains_key("if-none-match") {
        call.check_http(file)?;
    }
    let (name, size, etag, modified) = (&file.name, file.size, &file.etag(), Some(file.modified));
    let download = Download { name, size, etag, modified, media_type: None, inline: true };
    Ok(download.respond(&call.head.method, headers, read).await?)
}
