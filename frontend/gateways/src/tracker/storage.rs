//! The storage port's commands.

use penncloud_common::commands::Terms;
use penncloud_common::model::MAX_FILE_BYTES;
use penncloud_common::names::Path;
use penncloud_common::wire::Body;
use penncloud_services::Drive;

use super::key::{KEY_BYTES, Key};
use super::{Answer, Gateway, Reason};
use crate::frames::{Fields, Frame, Record};

impl Gateway {
    fn file_in(&self, body: &mut Fields) -> Answer<(Drive, Path)> {
        let key = Key::parse(body, &self.config)?;
        Ok((self.services.drive(&key.account), key.path()?))
    }

    pub(super) async fn upload(&self, frame: &mut Frame<'_>) -> Answer {
        let mut head = frame.take(KEY_BYTES + 8).await?;
        let ((drive, path), size) = (self.file_in(&mut head)?, frame.unread()?);
        if head.size()? != Some(size) || size > MAX_FILE_BYTES {
            return Err(Reason::INVALID_FILE_SIZE);
        }
        let terms = Terms { exclusive: true, ..Terms::new() };
        frame.pass_on(|content| drive.write(path, Some(size), content, terms)).await??;
        Ok(Body::default())
    }

    pub(super) async fn size(&self, frame: &mut Frame<'_>) -> Answer {
        let (drive, path) = self.file_in(&mut frame.exactly(KEY_BYTES).await?)?;
        Ok(Record::default().numbers([drive.file(&path).await?.size]).into())
    }

    pub(super) async fn download(&self, frame: &mut Frame<'_>) -> Answer {
        let mut body = frame.exactly(KEY_BYTES + 16).await?;
        let (drive, path) = self.file_in(&mut body)?;
        let file = drive.open(&path).await?;
        let offset =
            body.size()?.filter(|&offset| offset <= file.entry.size).ok_or(Reason("invalid offset"))?;
        let left = file.entry.size - offset;
        let count = body.size()?.filter(|&count| count <= left).ok_or(Reason("invalid size"))?;
        Ok(file.read(offset..offset + if count == 0 { left } else { count }).begun().await?)
    }

    pub(super) async fn delete(&self, frame: &mut Frame<'_>) -> Answer {
        let (drive, path) = self.file_in(&mut frame.exactly(KEY_BYTES).await?)?;
        drive.erase_file(path, Terms { strict: true, ..Terms::new() }).await?;
        Ok(Body::default())
    }
}
