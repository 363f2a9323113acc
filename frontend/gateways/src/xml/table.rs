//! The two-key table. All entries of one first key are the file `.hash/<key>.xml`, which an update replaces only
//! if nobody else has meanwhile.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use penncloud_common::Error;
use penncloud_common::commands::Terms;
use penncloud_common::names::Path;
use penncloud_common::units::{KIB, MIB};
use penncloud_common::wire::Body;
use penncloud_services::Drive;
use tokio::sync::{Mutex, Semaphore, SemaphorePermit};
use tokio::time::{Duration, Instant, sleep, timeout};

use super::area::Area;
use super::content::Content;
use super::failure::{Answer, Code, uncommitted};
use super::message::{Element, MAX_CHILDREN};
use super::reply::{Reply, escape};
use crate::names::child;

pub const FOLDER: &str = ".hash";
/// Holds the largest value that a request can bring, in base64.
const MAX_FILE_BYTES: usize = 32 * MIB;
/// A longer file waits for one of a few places, since it is read into memory.
const SMALL_FILE_BYTES: u64 = 256 * KIB as u64;
const LARGE_FILES_AT_ONCE: usize = 2;
const LOCKS: usize = 64;
const WAITING_TIME: Duration = Duration::from_secs(60);
const MAX_PAUSE_MILLISECONDS: u64 = 50;

/// Keeps this frontend's updates of one file from spoiling each other's commits.
pub struct Turns {
    locks: [Mutex<()>; LOCKS],
    hasher: RandomState,
    large_files: Semaphore,
}

impl Turns {
    pub fn new() -> Self {
        let locks = std::array::from_fn(|_| Mutex::new(()));
        Self { locks, hasher: RandomState::new(), large_files: Semaphore::new(LARGE_FILES_AT_ONCE) }
    }
}

pub struct Table<'a> {
    drive: &'a Drive,
    path: Path,
    turns: &'a Turns,
}

#[derive(Default)]
struct Loaded<'a> {
    /// The values are in base64.
    entries: BTreeMap<String, String>,
    /// `None` if there is no file.
    etag: Option<String>,
    _place: Option<SemaphorePermit<'a>>,
}

impl<'a> Table<'a> {
    pub fn of(area: &'a Area, key: &str, turns: &'a Turns) -> Answer<Self> {
        let path = child(&area.root.child(FOLDER)?, format!("{key}.xml").as_bytes())?;
        Ok(Self { drive: &area.drive, path, turns })
    }

    pub async fn get(&self, key: &str) -> Answer {
        let value = self.load().await?.entries.remove(key).ok_or(Code::NoEntry)?;
        let value = BASE64_STANDARD.decode(value).map_err(|_| self.damaged())?;
        Ok(Reply::Content(Content::base64(Bytes::from(value).into())))
    }

    pub async fn clear(&self) -> Answer<()> {
        self.drive.erase_file(self.path.clone(), Terms::new()).await.map_err(uncommitted)
    }

    /// `None` removes the entry.
    pub async fn set(&self, key: &str, value: Option<&[u8]>) -> Answer<()> {
        let lock = self.turns.hasher.hash_one((self.drive.owner(), &self.path)) as usize % LOCKS;
        let deadline = Instant::now() + WAITING_TIME;
        let _turn =
            timeout(WAITING_TIME, self.turns.locks[lock].lock()).await.map_err(|_| Code::Uncommitted)?;
        loop {
            let mut loaded = self.load().await?;
            match value {
                Some(value) => drop(loaded.entries.insert(key.to_owned(), BASE64_STANDARD.encode(value))),
                None if loaded.entries.remove(key).is_none() => return Ok(()),
                None => {}
            }
            match self.save(loaded).await {
                Err(Error::PreconditionFailed) if Instant::now() < deadline => {}
                Err(Error::TooLarge(reason)) => return Err(Code::OverQuota.because(reason)),
                saved => return saved.map_err(uncommitted),
            }
            sleep(Duration::from_millis(fastrand::u64(..MAX_PAUSE_MILLISECONDS))).await;
        }
    }

    async fn load(&self) -> Answer<Loaded<'a>> {
        let file = match self.drive.open(&self.path).await {
            Err(error) if error.is_missing() => return Ok(Loaded::default()),
            file => file?,
        };
        let mut _place = None;
        if file.entry.size > SMALL_FILE_BYTES {
            _place = timeout(WAITING_TIME, self.turns.large_files.acquire())
                .await
                .map_err(|_| Code::Unreadable)?
                .ok();
        }
        let text = file.read(0..u64::MAX).collect(MAX_FILE_BYTES).await?;
        let entries = Element::parse(&text).map_err(|_| self.damaged())?.children.into_iter();
        let entries =
            entries.map(|entry| Some((entry.attribute("k")?.to_owned(), entry.text))).collect::<Option<_>>();
        Ok(Loaded { entries: entries.ok_or_else(|| self.damaged())?, etag: Some(file.entry.etag()), _place })
    }

    async fn save(&self, Loaded { entries, etag, _place }: Loaded<'_>) -> Result<(), Error> {
        let terms = match etag {
            Some(etag) => Terms { if_match: vec![etag], permanent: true, ..Terms::new() },
            None => Terms { if_none_match: vec!["*".to_owned()], ..Terms::new() },
        };
        if entries.is_empty() {
            return self.drive.erase_file(self.path.clone(), terms).await;
        }
        let (count, mut text) = (entries.len(), String::from("<h>"));
        text.extend(
            entries
                .into_iter()
                .map(|(key, value)| format!("<e k=\"{}\">{}</e>", escape(&key), escape(&value))),
        );
        text += "</h>";
        if text.len() > MAX_FILE_BYTES || count > MAX_CHILDREN {
            return Err(Error::too_large(format!(
                "one k1 holds at most {MAX_CHILDREN} entries and {MAX_FILE_BYTES} bytes"
            )));
        }
        let content = Body::from(Bytes::from(text));
        self.drive.write(self.path.clone(), Some(content.len()), content.into_chunks(), terms).await.map(drop)
    }

    /// Somebody has changed it through the drive.
    fn damaged(&self) -> super::failure::Failure {
        Code::Unreadable.because(format!("the file {} is not a table", self.path))
    }
}
