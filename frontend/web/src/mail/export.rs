//! All of a user's mail as a zip file, made while it is sent. A message that cannot be read is left out and
//! listed. Any other failure on the way breaks off the response.

use std::sync::Arc;

use axum::extract::{Path as InPath, State};
use bytes::Bytes;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};
use penncloud_common::Result;
use penncloud_common::names::UserName;
use penncloud_common::time::Time;
use penncloud_services::Services;
use penncloud_services::mail::Spooled;
use penncloud_services::mail::archive::{Entry, ExportedFolder, Format, fetch, maildir, mbox};
use tokio::sync::Mutex;

use crate::drive::zip::{self, Content, Part};
use crate::{App, PageError, PageResult, User};

const LEFT_OUT_FILE: &str = "Unreadable messages.txt";
const LEFT_OUT_HEADING: &str = "These messages could not be read, and are not in this export.\n\n";

type Messages = BoxStream<'static, Result<(Entry, Spooled)>>;
type Parts = BoxStream<'static, Result<Part>>;

pub async fn download(State(app): State<App>, user: User, InPath(word): InPath<String>) -> PageResult {
    let format: Format = word.parse().map_err(|_| PageError::not_found())?;
    let (services, user) = (app.services, user.name().clone());
    let folders = services.mail().folders_to_export(&user).await?;
    let name = format!("{user}-{word}");
    let top = name.clone();
    let (left_out, list_name) = (Arc::<Mutex<String>>::default(), format!("{top}/{LEFT_OUT_FILE}"));
    let lines = left_out.clone();
    let parts = stream::iter(folders).flat_map(move |folder| {
        let messages = readable(&services, &user, &folder, &left_out);
        match format {
            Format::Mbox => as_mbox(&top, &folder, messages),
            Format::Maildir => as_maildir(&top, &folder, messages),
        }
    });
    let list = stream::once(async move {
        let lines = lines.lock().await;
        let content = Content::Held(format!("{LEFT_OUT_HEADING}{}", *lines).into());
        (!lines.is_empty()).then(|| Ok(Part { name: list_name, modified: Time::now(), content }))
    });
    zip::send(&name, parts.chain(list.flat_map(stream::iter)).boxed()).await
}

/// Each of the others gets a line in `left_out`.
fn readable(
    services: &Services,
    user: &UserName,
    folder: &ExportedFolder,
    left_out: &Arc<Mutex<String>>,
) -> Messages {
    let shared = (services.clone(), user.clone(), left_out.clone());
    let sifted = fetch(services, user, &folder.messages).then(move |(entry, content)| {
        let (services, user, left_out) = shared.clone();
        async move {
            match content {
                Ok(content) => Ok(Some((entry, content))),
                Err(cause) => {
                    tracing::warn!("message {} is left out of an export: {cause}", entry.id);
                    describe(&services, &user, entry, &left_out).await.map(|()| None)
                }
            }
        }
    });
    sifted.map(Result::transpose).flat_map(stream::iter).boxed()
}

/// It asks the master, so an outage still ends the export instead of emptying it.
async fn describe(services: &Services, user: &UserName, entry: Entry, lines: &Mutex<String>) -> Result<()> {
    let thread = services.mail().thread(user, entry.id).await?;
    let message = thread.into_iter().find(|message| message.id == entry.id);
    let about = message.map(|message| {
        let summary = message.summary.unwrap_or_default();
        format!("{}\t{}\t{}", message.path.parent(), summary.from.address, summary.subject)
    });
    let line = format!("{:.0}\t{}\n", entry.received.timestamp(), about.unwrap_or_default());
    lines.lock().await.push_str(&line);
    Ok(())
}

fn as_mbox(top: &str, folder: &ExportedFolder, messages: Messages) -> Parts {
    let chunks = messages.map_ok(|(entry, content)| mbox::write(&entry, &content));
    let (name, content) =
        (format!("{top}/{}", mbox::file(&folder.path)), Content::Unmeasured(chunks.try_flatten().boxed()));
    stream::iter([Ok(Part { name, modified: Time::now(), content })]).boxed()
}

fn as_maildir(top: &str, folder: &ExportedFolder, messages: Messages) -> Parts {
    let own = maildir::folder(&folder.path);
    let base = own.as_ref().map_or_else(|| top.to_owned(), |own| format!("{top}/{own}"));
    let subfolders = maildir::SUBFOLDERS.map(|name| format!("{base}/{name}/"));
    let (current, marker) = (subfolders[0].clone(), own.map(|_| format!("{base}/{}", maildir::MARKER)));
    let empty = |name| Ok(Part { name, modified: Time::now(), content: Content::Held(Bytes::new()) });
    let files = messages.map_ok(move |(entry, content)| {
        let name = format!("{current}{}", maildir::file_name(&entry));
        Part { name, modified: entry.received, content: Content::Arriving(content.body()) }
    });
    stream::iter(subfolders.into_iter().chain(marker).map(empty)).chain(files).boxed()
}
