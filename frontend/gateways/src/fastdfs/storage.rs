//! The storage server's commands.

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt};
use parking_lot::Mutex;
use penncloud_common::Error;
use penncloud_common::commands::Terms;
use penncloud_common::model::{Entry, Labels, MAX_FILE_BYTES, Splice};
use penncloud_common::names::Path;
use penncloud_common::time::Time;
use penncloud_common::wire::Body;
use penncloud_services::{Drive, OpenFile};
use std::sync::Arc;

use super::file_name::{self, Facts, FileName, MAX_NAME_BYTES, plain};
use super::statistics::seconds;
use super::{Answer, GROUP_BYTES, MAX_BODY_BYTES, Profile, Session, Status, metadata, require};
use crate::frames::{Fields, Frame, Record};

const EXTENSION_BYTES: usize = 6;
const PREFIX_BYTES: usize = 16;
const ANY_STORE_PATH: u8 = 255;
/// In the status byte of a request for a file's facts.
const WITHOUT_CRC: u8 = 1;
const MAX_RENAME_ATTEMPTS: usize = 8;

pub fn serves(command: u8) -> bool {
    matches!(command, 11..=15 | 21..=24 | 34 | 36 | 38)
}

pub fn has_content(command: u8) -> bool {
    matches!(command, 11 | 21 | 23 | 24 | 34)
}

fn size(fields: &mut Fields) -> Answer<u64> {
    fields.size()?.ok_or(Status::Invalid)
}

fn length(fields: &mut Fields, limit: usize) -> Answer<usize> {
    usize::try_from(size(fields)?).ok().filter(|&length| length <= limit).ok_or(Status::Invalid)
}

fn check_content(frame: &Frame<'_>, size: u64) -> Answer<()> {
    require(frame.unread()? == size)?;
    if size > MAX_FILE_BYTES { Err(Status::NoSpace) } else { Ok(()) }
}

fn appender(name: &[u8]) -> Answer<FileName> {
    Some(FileName::parse(name)?).filter(FileName::is_appender).ok_or(Status::Invalid)
}

async fn crc_of(file: &OpenFile) -> Answer<u32> {
    let (mut content, mut crc) = (file.read(0..u64::MAX), crc32fast::Hasher::new());
    while let Some(chunk) = content.next_chunk().await? {
        crc.update(&chunk);
    }
    Ok(crc.finalize())
}

impl Session {
    pub(super) async fn store_or_fetch(&self, frame: &mut Frame<'_>) -> Answer {
        match frame.command {
            11 | 23 => return self.upload(frame).await,
            21 => return self.upload_slave(frame).await,
            24 | 34 => return self.write_within(frame).await,
            _ => {}
        }
        let body = frame.rest(0..=MAX_BODY_BYTES).await?;
        match frame.command {
            12 => {
                self.drive().erase_file(self.path_in(body)?, Terms { strict: true, ..Terms::new() }).await?
            }
            13 => self.set_metadata(body).await?,
            14 => return self.download(body).await,
            15 => return self.metadata(body).await,
            22 => return self.describe(body, frame.status).await,
            36 => self.truncate(body).await?,
            _ => return self.make_normal(&appender(&body.rest())?).await,
        }
        Ok(Body::default())
    }

    fn drive(&self) -> &Drive {
        &self.gateway.drive
    }

    fn path(&self, name: &str) -> Answer<Path> {
        Ok(self.gateway.folder.join(&name.parse()?)?)
    }

    fn check_group(&self, body: &mut Fields) -> Answer<()> {
        require(body.padded(GROUP_BYTES)? == self.gateway.group)
    }

    /// Of a body that ends in a group and a name.
    fn path_in(&self, mut body: Fields) -> Answer<Path> {
        self.check_group(&mut body)?;
        self.path(FileName::parse(&body.rest())?.as_str())
    }

    fn file_id(&self, name: &str) -> Body {
        Record::default().padded(&self.gateway.group, GROUP_BYTES).bytes(name).into()
    }

    async fn upload(&self, frame: &mut Frame<'_>) -> Answer {
        let (size, extension, labels) = if (self.profile, frame.command) == (Profile::V1, 11) {
            let mut head = frame.take(16).await?;
            let (length, size) = (length(&mut head, MAX_BODY_BYTES)?, size(&mut head)?);
            (size, Bytes::new(), metadata::parse(&frame.take(length).await?.rest())?)
        } else {
            let mut head = frame.take(9 + EXTENSION_BYTES).await?;
            require(matches!(head.byte()?, 0 | ANY_STORE_PATH))?;
            (size(&mut head)?, head.padded(EXTENSION_BYTES)?, Labels::new())
        };
        let extension = plain(&extension)?;
        check_content(frame, size)?;
        let (created, is_normal, crc) =
            (Time::now(), frame.command == 11, Arc::new(Mutex::new(crc32fast::Hasher::new())));
        let (folder, hashing) = (file_name::folder(created), crc.clone());
        let naming = |_| {
            let (size, crc) = (is_normal.then_some(size), crc.lock().clone().finalize());
            file_name::draw(
                Facts { source: self.address.ip(), created, size, crc },
                extension,
                &mut fastrand::Rng::new(),
            )
        };
        let path = self.path(&folder)?;
        let storing = frame.pass_on(|content| {
            let content = content.inspect_ok(move |chunk| hashing.lock().update(chunk)).boxed();
            self.drive().create_in(&path, &naming, labels, Some(size), content)
        });
        Ok(self.file_id(&format!("{folder}/{}", storing.await??.name)))
    }

    async fn upload_slave(&self, frame: &mut Frame<'_>) -> Answer {
        let mut head = frame.take(16 + PREFIX_BYTES + EXTENSION_BYTES).await?;
        let (length, size) = (length(&mut head, MAX_NAME_BYTES)?, size(&mut head)?);
        let (prefix, extension) = (head.padded(PREFIX_BYTES)?, head.padded(EXTENSION_BYTES)?);
        let master = FileName::parse(&frame.take(length).await?.rest())?;
        let slave = master.slave(plain(&prefix)?, plain(&extension)?)?;
        check_content(frame, size)?;
        self.drive().file(&self.path(master.as_str())?).await?;
        let (path, terms) = (self.path(slave.as_str())?, Terms { exclusive: true, ..Terms::new() });
        frame.pass_on(|content| self.drive().write(path, Some(size), content, terms)).await??;
        Ok(self.file_id(slave.as_str()))
    }

    /// Append, and modify.
    async fn write_within(&self, frame: &mut Frame<'_>) -> Answer {
        let has_offset = frame.command == 34;
        let mut head = frame.take(if has_offset { 24 } else { 16 }).await?;
        let length = length(&mut head, MAX_NAME_BYTES)?;
        let place = if has_offset { Splice::Over(size(&mut head)?) } else { Splice::APPEND };
        let size = size(&mut head)?;
        let path = self.path(appender(&frame.take(length).await?.rest())?.as_str())?;
        check_content(frame, size)?;
        let terms = Terms { if_match: vec!["*".to_owned()], ..Terms::new() };
        frame.pass_on(|content| self.drive().splice(path, place, size, content, terms)).await??;
        Ok(Body::default())
    }

    async fn truncate(&self, mut body: Fields) -> Answer<()> {
        let (length, size) = (length(&mut body, MAX_NAME_BYTES)?, size(&mut body)?);
        require(length == body.len())?;
        Ok(self.drive().resize(&self.path(appender(&body.rest())?.as_str())?, size).await?)
    }

    async fn make_normal(&self, name: &FileName) -> Answer {
        let old = self.path(name.as_str())?;
        for _ in 0..MAX_RENAME_ATTEMPTS {
            let (file, created) = (self.drive().open(&old).await?, Time::now());
            let facts = Facts {
                source: self.address.ip(),
                created,
                size: Some(file.entry.size),
                crc: crc_of(&file).await?,
            };
            let drawn = file_name::draw(facts, name.split().1, &mut fastrand::Rng::new());
            let new = format!("{}/{drawn}", file_name::folder(created));
            // The name must be true of the content that it is given to.
            let terms = Terms { exclusive: true, if_match: vec![file.entry.etag()], ..Terms::new() };
            match self.drive().reissue(old.clone(), self.path(&new)?, terms).await {
                Err(Error::PreconditionFailed | Error::NameTaken) => {}
                renamed => return Ok(renamed.map(|()| self.file_id(&new))?),
            }
        }
        Err(Status::Unavailable)
    }

    async fn download(&self, mut body: Fields) -> Answer {
        let (offset, count) =
            if self.profile == Profile::V1 { (0, 0) } else { (size(&mut body)?, size(&mut body)?) };
        let file = self.drive().open(&self.path_in(body)?).await?;
        require(offset == 0 || offset < file.entry.size)?;
        Ok(file.read(offset..if count == 0 { u64::MAX } else { offset + count }).begun().await?)
    }

    async fn describe(&self, body: Fields, flags: u8) -> Answer {
        let file = self.drive().open(&self.path_in(body)?).await?;
        let crc = if flags & WITHOUT_CRC == 0 { crc_of(&file).await? } else { 0 };
        let Entry { size, modified, .. } = file.entry;
        let record = Record::default().numbers([
            size,
            seconds(modified),
            i64::from(crc.cast_signed()).cast_unsigned(),
        ]);
        Ok(record.padded(&self.ip()?, self.profile.address_width()).into())
    }

    async fn set_metadata(&self, mut body: Fields) -> Answer<()> {
        let (name_length, pairs_length) =
            (length(&mut body, MAX_NAME_BYTES)?, length(&mut body, MAX_BODY_BYTES)?);
        let flag = body.byte()?;
        self.check_group(&mut body)?;
        let path = self.path(FileName::parse(&body.bytes(name_length)?)?.as_str())?;
        require(matches!(flag, b'O' | b'M') && pairs_length == body.len())?;
        Ok(self.drive().label(path, &metadata::parse(&body.rest())?, flag == b'O').await?)
    }

    async fn metadata(&self, body: Fields) -> Answer {
        let labels = self.drive().labels(&self.path_in(body)?).await?;
        if labels.is_empty() {
            Err(Status::Missing)
        } else {
            Ok(Bytes::from(metadata::write(&labels)).into())
        }
    }
}
