//! Gives each HTTP request its id, and counts it.

use std::pin::Pin;
use std::task::{Context, Poll};

use axum::Router;
use axum::body::Bytes;
use axum::extract::MatchedPath;
use axum::http::{HeaderValue, Request, StatusCode};
use axum::middleware::map_response;
use axum::response::Response;
use hyper::body::{Body, Frame, SizeHint};
use penncloud_common::model::Protocol;
use penncloud_common::scope::Scope;
use penncloud_common::stats::{Begun, Ending, POLL, PROBE};
use penncloud_common::trace::{self, TraceId};

const METHODS: [&str; 14] = [
    "GET",
    "PUT",
    "POST",
    "HEAD",
    "PROPFIND",
    "DELETE",
    "PATCH",
    "OPTIONS",
    "MKCOL",
    "MOVE",
    "COPY",
    "PROPPATCH",
    "LOCK",
    "UNLOCK",
];
/// On the requests by which an open console keeps itself up to date.
const POLL_HEADER: &str = "x-live-update";

/// A request that has arrived.
pub struct Observed {
    id: TraceId,
    /// Routine is not traced, lest watching a debug log fill it.
    trace: Option<TraceId>,
    begun: Begun,
}

impl Observed {
    pub fn new<B>(request: &Request<B>) -> Self {
        let method = METHODS.into_iter().find(|&known| request.method() == known).unwrap_or("unknown");
        let (protocol, name) = match request.uri().path().split('/').nth(1).unwrap_or_default() {
            "dav" | "dav-shared" => (Protocol::Webdav, method),
            "api" => (Protocol::Api, method),
            "healthz" | "readyz" | "metrics" => (Protocol::Http, PROBE),
            "admin" if method == "GET" && request.headers().contains_key(POLL_HEADER) => {
                (Protocol::Http, POLL)
            }
            _ => (Protocol::Http, method),
        };
        let id = TraceId::generate();
        Self { id, trace: (![POLL, PROBE].contains(&name)).then_some(id), begun: Begun::now(protocol, name) }
    }

    pub async fn answer<E>(
        self,
        scope: &Scope,
        handling: impl Future<Output = Result<Response, E>>,
    ) -> Result<Response<TracedBody>, E> {
        let Self { id, trace, begun } = self;
        let mut response = trace::within(trace, handling).await?;
        let (status, route) =
            (response.status(), response.extensions().get().map_or("-", MatchedPath::as_str));
        trace::within_call(trace, || {
            scope.stats().record(begun, ending(status), format_args!("{route} {}", status.as_u16()));
        });
        let id = HeaderValue::try_from(id.to_string()).expect("an id is hexadecimal");
        response.headers_mut().insert("x-request-id", id);
        Ok(response.map(|body| TracedBody { body, trace }))
    }
}

fn ending(status: StatusCode) -> Ending {
    match status {
        // A quota is no fault of ours, and the master counts a full disk.
        StatusCode::INSUFFICIENT_STORAGE | StatusCode::NOT_IMPLEMENTED => Ending::Refused,
        _ if status.is_server_error() => Ending::Failed,
        _ if status.is_client_error() => Ending::Refused,
        _ => Ending::Done,
    }
}

/// Lets debug lines name a request's route, such as `/dav/{*path}`. Its address would give away file names.
pub fn name_routes(router: Router) -> Router {
    if !tracing::enabled!(tracing::Level::DEBUG) {
        return router;
    }
    router.layer(map_response(async |route: Option<MatchedPath>, mut response: Response| {
        if let Some(route) = route {
            response.extensions_mut().insert(route);
        }
        response
    }))
}

/// A download is fetched while it is sent, after its handler has returned.
pub struct TracedBody {
    body: axum::body::Body,
    trace: Option<TraceId>,
}

impl Body for TracedBody {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        trace::within_call(self.trace, || Pin::new(&mut self.body).poll_frame(context))
    }

    fn is_end_stream(&self) -> bool {
        self.body.is_end_stream()
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}
