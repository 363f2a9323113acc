//! Sends stored content, with ranges and conditions, in such a way that it can never run as a page of ours:
//! a browser is told its real type only if that type is inert, and is given a sandbox in any case.

use std::ops::Range;

use axum::http::header::{
    ACCEPT_RANGES, CACHE_CONTROL, CONTENT_DISPOSITION, CONTENT_LENGTH, CONTENT_RANGE,
    CONTENT_SECURITY_POLICY, CONTENT_TYPE, ETAG, LAST_MODIFIED,
};
use axum::http::{HeaderMap, HeaderValue, Method, StatusCode};
use axum::response::Response;
use futures_util::{StreamExt, TryStreamExt, stream};
use jiff::fmt::rfc2822::DateTimePrinter;
use penncloud_common::time::Time;
use penncloud_common::wire::Body;

use self::conditions::{Answer, Validators};
use crate::{PageError, PageResult, encoded};

mod conditions;

/// No script runs. The origin is kept so that the browser's own player may fetch the rest of a video.
const POLICY: &str = "sandbox allow-same-origin; default-src 'none'; img-src 'self'; media-src 'self'; \
    style-src 'unsafe-inline'; frame-ancestors 'self'";
/// With those that every response gets.
const USUAL_HEADERS: usize = 16;
const PLAIN_TEXT: &str = "text/plain; charset=utf-8";
const INERT_TYPES: [&str; 16] = [
    "image/avif",
    "image/bmp",
    "image/gif",
    "image/jpeg",
    "image/png",
    "image/webp",
    "audio/aac",
    "audio/flac",
    "audio/m4a",
    "audio/mp4",
    "audio/mpeg",
    "audio/ogg",
    "audio/wav",
    "video/mp4",
    "video/ogg",
    "video/webm",
];

pub struct Download<'a> {
    pub name: &'a str,
    pub size: u64,
    /// Without quotes. It must change whenever the content does.
    pub etag: &'a str,
    pub modified: Option<Time>,
    /// What its sender called it. Without one, the name decides.
    pub media_type: Option<&'a str>,
    /// Shows it in the browser if that is safe, rather than saving it.
    pub inline: bool,
}

impl Download<'_> {
    /// Whether a file of this name would be shown if asked for inline.
    pub fn can_show(name: &str) -> bool {
        mime_guess::from_path(name).first_raw().and_then(inert_type).is_some()
    }

    /// Answers a `GET` or `HEAD`. `read` is called only if bytes are to be sent.
    pub async fn respond(
        self,
        method: &Method,
        request: &HeaderMap,
        read: impl FnOnce(Range<u64>) -> Body,
    ) -> PageResult {
        let (etag, size) = (format!("\"{}\"", self.etag), self.size);
        let modified = self.modified.and_then(http_date);
        let mut response = Response::builder();
        response.headers_mut().into_iter().for_each(|headers| headers.reserve(USUAL_HEADERS));
        response = response
            .header(ETAG, &etag)
            .header(ACCEPT_RANGES, const { HeaderValue::from_static("bytes") })
            .header(CACHE_CONTROL, const { HeaderValue::from_static("private, no-cache") })
            .header(CONTENT_SECURITY_POLICY, const { HeaderValue::from_static(POLICY) });
        if let Some(modified) = &modified {
            response = response.header(LAST_MODIFIED, modified);
        }
        let validators = Validators { etag: &etag, modified: modified.as_deref() };
        let (response, range) = match conditions::answer(request, &validators, size) {
            Answer::Whole => (response, Some(0..size)),
            Answer::Part(range) => {
                let place = format!("bytes {}-{}/{size}", range.start, range.end - 1);
                (response.status(StatusCode::PARTIAL_CONTENT).header(CONTENT_RANGE, place), Some(range))
            }
            Answer::NotModified => (response.status(StatusCode::NOT_MODIFIED), None),
            Answer::Unsatisfiable => {
                let response = response.status(StatusCode::RANGE_NOT_SATISFIABLE);
                (response.header(CONTENT_RANGE, format!("bytes */{size}")), None)
            }
            Answer::Changed => {
                return Err(PageError::new(
                    StatusCode::PRECONDITION_FAILED,
                    "The file has changed meanwhile.",
                ));
            }
        };
        let Some(range) = range else {
            return response.body(Default::default()).map_err(PageError::internal);
        };
        let inert = self.media_type.or(mime_guess::from_path(self.name).first_raw()).and_then(inert_type);
        let response = response
            .header(CONTENT_LENGTH, range.end - range.start)
            .header(CONTENT_TYPE, HeaderValue::from_static(inert.unwrap_or("application/octet-stream")))
            .header(CONTENT_DISPOSITION, disposition(self.name, self.inline && inert.is_some()));
        let body = if method == Method::HEAD { Default::default() } else { begin(read(range)).await? };
        response.body(body).map_err(PageError::internal)
    }
}

pub fn http_date(time: Time) -> Option<String> {
    DateTimePrinter::new().timestamp_to_rfc9110_string(&time.timestamp()).ok()
}

/// Waits for the first bytes, so that content which cannot be read gives an error page, not a broken file.
async fn begin(mut body: Body) -> PageResult<axum::body::Body> {
    let first = body.next_chunk().await?.unwrap_or_default();
    if body.is_empty() {
        return Ok(first.into());
    }
    let rest = body.into_chunks().inspect_err(|error| tracing::warn!("a download broke off: {error}"));
    Ok(axum::body::Body::from_stream(stream::iter([Ok(first)]).chain(rest)))
}

/// The type under which a browser may show such content.
fn inert_type(media_type: &str) -> Option<&'static str> {
    let essence = media_type.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    match essence.as_str() {
        // People expect to save these, not to read their source.
        "text/html" | "text/csv" | "text/calendar" | "text/vcard" | "text/x-vcard" => None,
        text if text.starts_with("text/") || text == "application/json" => Some(PLAIN_TEXT),
        other => INERT_TYPES.into_iter().find(|&inert| inert == other),
    }
}

/// RFC 6266: the exact name, after an ASCII likeness for programs that know no better.
pub fn disposition(name: &str, inline: bool) -> String {
    let is_plain = |letter: char| (' '..='~').contains(&letter) && !"\"\\%/".contains(letter);
    let mut value = String::with_capacity(2 * name.len() + 48);
    value.extend([if inline { "inline" } else { "attachment" }, "; filename=\""]);
    value.extend(name.chars().map(|letter| if is_plain(letter) { letter } else { '_' }));
    value.extend(["\"; filename*=UTF-8''"].into_iter().chain(encoded(name)));
    value
}
