//! The files and folders of one storage user.

use std::pin::pin;

use futures_util::TryStreamExt;
use penncloud_common::Error;
use penncloud_common::commands::Terms;
use penncloud_common::model::Splice;
use penncloud_common::names::Path;
use penncloud_common::time::Time;
use penncloud_common::wire::Body;
use penncloud_services::Drive;

use super::command::{AreaAction, Data, whole_number};
use super::content::Content;
use super::failure::{Answer, Code, uncommitted};
use super::reply::Reply;
use super::table::{self, Table, Turns};

/// A listing is sorted in memory.
const MAX_LISTED_FILES: usize = 1_000_000;

pub struct Area {
    pub drive: Drive,
    pub root: Path,
}

fn names(path: &str) -> impl Iterator<Item = &str> {
    path.split(['/', '\\']).filter(|name| !matches!(*name, "" | "."))
}

fn strictly() -> Terms {
    Terms { strict: true, ..Terms::new() }
}

fn date(time: Time) -> String {
    time.timestamp().strftime("%a %b %d %H:%M:%S UTC %Y").to_string()
}

impl Area {
    pub async fn act(&self, action: AreaAction, turns: &Turns) -> Answer {
        let (folder, file) =
            (|path| self.path(path, Code::BadFolderPath), |path| self.path(path, Code::BadFilePath));
        match action {
            AreaAction::List(path) => return self.list(path).await,
            AreaAction::Exists(path) => return self.exists(&file(path)?).await,
            AreaAction::Describe(path) => return self.describe(&file(path)?).await,
            AreaAction::Read { path, start, end, as_base64 } => {
                return self.read(&file(path)?, &start, &end, as_base64).await;
            }
            AreaAction::Get { table, key } => return Table::of(self, &table, turns)?.get(&key).await,
            AreaAction::MakeFolder(path) => self.make_folder(folder(path)?).await?,
            AreaAction::DeleteFolder(path) => self.delete_folder(folder(path)?).await?,
            AreaAction::Write { path, start, data } => self.write(file(path)?, &start, data).await?,
            AreaAction::DeleteFile(path) => {
                self.drive.erase_file(file(path)?, strictly()).await.map_err(uncommitted)?
            }
            AreaAction::Set { table, key, data } => {
                Table::of(self, &table, turns)?.set(&key, Some(&data.into_bytes()?)).await?
            }
            AreaAction::Unset { table, key: Some(key) } => {
                Table::of(self, &table, turns)?.set(&key, None).await?
            }
            AreaAction::Unset { table, key: None } => Table::of(self, &table, turns)?.clear().await?,
        }
        Ok(Reply::empty())
    }

    /// The drive itself refuses `..` as a name.
    fn path(&self, path: String, otherwise: Code) -> Answer<Path> {
        otherwise.unless(!path.is_empty() && names(&path).next() != Some(table::FOLDER))?;
        let within = names(&path).collect::<Vec<_>>().join("/").parse();
        Ok(within.and_then(|within| self.root.join(&within)).map_err(|_| otherwise)?)
    }

    async fn list(&self, path: String) -> Answer {
        let mut files = self.files_in(&self.path(path.clone(), Code::BadFolderPath)?).await?;
        // Clients begin this one path with their user's name.
        if files.is_none()
            && names(&path)
                .next()
                .is_some_and(|first| first.eq_ignore_ascii_case(self.drive.owner().as_str()))
        {
            let rest = format!("/{}", names(&path).skip(1).collect::<Vec<_>>().join("/"));
            files = self.files_in(&self.path(rest, Code::BadFolderPath)?).await?;
        }
        Ok(Reply::list("f", files.ok_or(Code::NoFolder)?))
    }

    async fn files_in(&self, folder: &Path) -> Answer<Option<Vec<String>>> {
        let (mut pages, mut files) = (pin!(self.drive.children(folder)), Vec::new());
        while files.len() <= MAX_LISTED_FILES {
            let entries = match pages.try_next().await {
                Err(error) if error.is_missing() => return Ok(None),
                page => page?,
            };
            let Some(entries) = entries else { return Ok(Some(files)) };
            files.extend(entries.into_iter().filter(|entry| !entry.is_folder).map(|file| file.name));
        }
        Err(Code::Unreadable.because(format!("a listing has at most {MAX_LISTED_FILES} files")))
    }

    async fn exists(&self, path: &Path) -> Answer {
        match self.drive.entry(path).await {
            Err(error) if error.is_missing() => Ok(Reply::text("false")),
            entry => Ok(entry.map(|_| Reply::text("true"))?),
        }
    }

    async fn describe(&self, path: &Path) -> Answer {
        let entry = self.drive.entry(path).await?;
        let (kind, size) = (if entry.is_folder { "d" } else { "f" }.to_owned(), format!("{}(B)", entry.size));
        Ok(Reply::fields([("t", kind), ("i", date(entry.created)), ("m", date(entry.modified)), ("l", size)]))
    }

    async fn read(&self, path: &Path, start: &str, end: &str, as_base64: bool) -> Answer {
        let file = self.drive.open(path).await?;
        let (start, end) = (whole_number(start, Code::BadOffset)?, whole_number(end, Code::BadOffset)?);
        Code::BadOffset.unless(start < file.entry.size && start <= end)?;
        Ok(Reply::Content(Content::of(&file, start..end, as_base64).await?))
    }

    async fn write(&self, path: Path, start: &str, data: Data) -> Answer<()> {
        let place = Splice::After(whole_number(start, Code::BadOffset)?);
        let content = Body::from(bytes::Bytes::from(data.into_bytes()?));
        match self.drive.splice(path, place, content.len(), content.into_chunks(), strictly()).await {
            Err(Error::ParentMissing | Error::NameTaken) => Err(Code::CannotCreate.into()),
            written => written.map_err(uncommitted),
        }
    }

    async fn make_folder(&self, path: Path) -> Answer<()> {
        match self.drive.make_folder(path, Terms { exclusive: true, ..Terms::new() }).await {
            Err(Error::DirectoryExists) => Err(Code::FolderExists.into()),
            Err(Error::NameTaken | Error::Conflict(_)) => Err(Code::FileInTheWay.into()),
            made => made.map(drop).map_err(uncommitted),
        }
    }

    async fn delete_folder(&self, path: Path) -> Answer<()> {
        Code::IsArea.unless(path != self.root)?;
        match self.drive.erase_folder(path, strictly()).await {
            Err(error) if error.is_missing() => Err(Code::NoFolder.into()),
            deleted => deleted.map_err(uncommitted),
        }
    }
}
