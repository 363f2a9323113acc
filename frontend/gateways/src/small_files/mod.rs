//! The small-file store over HTTP. A file is `/small-files/<group>/<YYYYMMDD>/<id>`, and its id says where.

mod failure;
mod http;
mod id;
mod query;
mod statistics;

use std::ops::Range;
use std::sync::Arc;

use jiff::tz::Offset;
use parking_lot::Mutex;
use penncloud_common::commands::Terms;
use penncloud_common::model::{Labels, Protocol};
use penncloud_common::names::{Path, UserName};
use penncloud_common::scope::Scope;
use penncloud_services::{Drive, Services};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};
use serde_json::json;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Mutex as AsyncMutex;

use self::failure::{Answer, Failure};
use self::http::{Request, Response};
use self::id::FileId;
use self::query::Query;
use self::statistics::Tallies;
use crate::door::{self, Peers};
use crate::link::Link;
use crate::names::top_folder;

pub const MAX_FILE_BYTES: u64 = u32::MAX as u64;
const NAME_LABEL: &str = "filename";
const SERIAL_COUNTER: &str = "small-files";
const SERIALS_AT_ONCE: u32 = 1024;
const ESCAPED_IN_NAME: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

pub struct Config {
    pub account: UserName,
    /// In which a timestamp's day is reckoned.
    pub zone: Offset,
    pub max_file_bytes: u64,
    pub peers: Peers,
}

struct Gateway {
    scope: Scope,
    services: Services,
    drive: Drive,
    folder: Path,
    config: Config,
    /// Taken from the cluster's counter, and not yet given out.
    serials: Mutex<Range<u64>>,
    tallies: AsyncMutex<Tallies>,
}

#[derive(Clone, Copy)]
enum Route {
    Upload,
    Download,
    DeleteDay,
    Statistics,
}

impl Route {
    /// With its method, and its name among the counts.
    fn at(path: &str) -> Option<(Self, &'static str, &'static str)> {
        match path {
            "/file/upload" => Some((Self::Upload, "POST", "UPLOAD")),
            "/file/download" => Some((Self::Download, "GET", "DOWNLOAD")),
            "/file/batchDelete" => Some((Self::DeleteDay, "DELETE", "DELETE")),
            "/system/stat" => Some((Self::Statistics, "GET", "STAT")),
            _ => None,
        }
    }
}

/// Serves until the scope stops.
pub fn serve(scope: &Scope, services: &Services, listener: TcpListener, config: Config) {
    let peers = config.peers.clone();
    let gateway = Arc::new(Gateway {
        scope: scope.clone(),
        services: services.clone(),
        drive: services.drive(&config.account),
        folder: top_folder("small-files"),
        config,
        serials: Mutex::default(),
        tallies: AsyncMutex::default(),
    });
    door::open(scope, listener, peers, move |socket, _| gateway.clone().converse(socket));
}

impl Gateway {
    async fn converse(self: Arc<Self>, socket: TcpStream) {
        let mut link = Link::new(&self.scope, socket);
        while let Some(mut request) = Request::next(&mut link).await {
            let name = Route::at(&request.path).map_or("unknown", |(.., name)| name);
            let answer =
                door::observe(&self.scope, Protocol::SmallFiles, name, self.answer(&mut request)).await;
            if !request.respond(answer.unwrap_or_else(Failure::into_response)).await {
                break;
            }
        }
        link.close().await;
    }

    async fn answer(&self, request: &mut Request<'_>) -> Answer {
        request.check()?;
        let (route, method, _) = Route::at(&request.path).ok_or(Failure::NotFound("there is no such URL"))?;
        if request.method != method {
            return Err(Failure::WrongMethod(method));
        }
        let query = Query(std::mem::take(&mut request.query));
        match route {
            Route::Upload => self.upload(&query, request).await,
            Route::Download => self.download(&query).await,
            Route::DeleteDay => {
                let folder = id::day_folder(&self.folder, query.group()?, query.day()?)?;
                self.drive.erase_folder(folder, Terms::new()).await?;
                Ok(Response::success(json!({})))
            }
            Route::Statistics => Ok(Response::success(self.statistics().await?)),
        }
    }

    async fn next_serial(&self) -> Answer<u64> {
        if let Some(serial) = self.serials.lock().next() {
            return Ok(serial);
        }
        // Unlocked, or requests would wait out a lost master one after another.
        let first = self.services.count(SERIAL_COUNTER.to_owned(), SERIALS_AT_ONCE).await?;
        *self.serials.lock() = first + 1..first + u64::from(SERIALS_AT_ONCE);
        Ok(first)
    }

    async fn upload(&self, query: &Query, request: &mut Request<'_>) -> Answer {
        let (group, day, filename) =
            (query.group()?, query.day_of_timestamp(self.config.zone)?, query.filename()?);
        let (size, limit) = (request.length(), self.config.max_file_bytes);
        if size.is_some_and(|size| size > limit) {
            return Err(Failure::too_large(limit));
        }
        let (folder, serial) = (id::day_folder(&self.folder, group, day)?, self.next_serial().await?);
        let naming = |node| FileId { node: id::node_field(node), group, day, serial }.to_string();
        let labels =
            Labels::from_iter((!filename.is_empty()).then(|| (NAME_LABEL.to_owned(), filename.clone())));
        let file = request
            .pass_on(limit, |content| self.drive.create_in(&folder, &naming, labels, size, content))
            .await??;
        Ok(Response::success(json!({ "group": group, "filename": filename, "id": file.name })))
    }

    async fn download(&self, query: &Query) -> Answer {
        let (id, digits) = query.id()?;
        let path = id::day_folder(&self.folder, id.group, id.day)?.child(&digits)?;
        let (file, labels) = self.drive.open_labelled(&path).await?;
        let name = labels.get(NAME_LABEL).unwrap_or(&digits);
        let likeness =
            name.replace(|letter| !(' '..='~').contains(&letter) || matches!(letter, '"' | '\\'), "_");
        let headers = format!(
            "Content-Type: {}\r\nContent-Disposition: attachment; filename=\"{likeness}\"; filename*=UTF-8''{}\r\n",
            mime_guess::from_path(name).first_raw().unwrap_or("application/octet-stream"),
            utf8_percent_encode(name, ESCAPED_IN_NAME)
        );
        Ok(Response { status: "200 OK", headers, body: file.read(0..u64::MAX).begun().await? })
    }
}
