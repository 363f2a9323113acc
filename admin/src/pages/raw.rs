//! Typing lines of the wire protocol.

use std::time::Duration;

use askama::Template;
use axum::Extension;
use axum::response::IntoResponse;
use penncloud_common::Error;
use penncloud_common::units::KIB;
use penncloud_web::{Admin, Form, Page, PageResult, Section, Shell, User};
use serde::Deserialize;
use tokio::io::AsyncReadExt;

use crate::console::{Console, ServerName};

const MAX_SHOWN_BYTES: usize = 256 * KIB;
const REPLY_TIME: Duration = Duration::from_secs(30);

#[derive(Deserialize)]
pub struct Typed {
    server: String,
    lines: String,
}

#[derive(Template)]
#[template(path = "admin/raw.html")]
struct RawPage {
    shell: Shell,
    servers: Vec<ServerName>,
    server: ServerName,
    lines: String,
    replies: Option<String>,
}

async fn page(
    console: &Console,
    admin: &User,
    server: ServerName,
    lines: String,
    replies: Option<String>,
) -> PageResult {
    let (shell, servers) = (admin.shell(Section::Console, "Protocol"), console.server_names().await?);
    Ok(Page(RawPage { shell, servers, server, lines, replies }).into_response())
}

pub async fn form(Extension(console): Extension<Console>, Admin(admin): Admin) -> PageResult {
    page(&console, &admin, ServerName::FIRST_MASTER, String::new(), None).await
}

pub async fn send(
    Extension(console): Extension<Console>,
    Admin(admin): Admin,
    Form(typed): Form<Typed>,
) -> PageResult {
    let server = typed.server.parse()?;
    // A browser sends every line end as CRLF, which would throw out the count of a typed literal.
    let input = typed.lines.replace("\r\n", "\n") + "\n";
    let (output, shown) = tokio::io::duplex(16 * KIB);
    let mut replies = Vec::new();
    let read = async { shown.take(MAX_SHOWN_BYTES as u64).read_to_end(&mut replies).await };
    let talk = tokio::time::timeout(REPLY_TIME, console.raw(&server, input.as_bytes(), output));
    let (talked, _) = tokio::join!(talk, read);
    let ending = match talked.unwrap_or_else(|_| Err(Error::unavailable("the server did not finish in time")))
    {
        _ if replies.len() == MAX_SHOWN_BYTES => {
            "\n(The rest is left out; `penncloud admin raw` shows it all.)".to_owned()
        }
        Ok(()) => String::new(),
        Err(error) => format!("({error})"),
    };
    let replies = String::from_utf8_lossy(&replies).into_owned() + &ending;
    page(&console, &admin, server, typed.lines, Some(replies)).await
}
