//! Changing how a storage node is used.

use askama::Template;
use axum::Extension;
use axum::extract::Path;
use axum::response::IntoResponse;
use penncloud_common::model::{Duty, Mode, ServerState};
use penncloud_common::{Error, Result};
use penncloud_web::{Admin, Form, Page, PageResult, Section, Shell};
use serde::Deserialize;

use super::back_to;
use crate::console::{Console, ServerName};
use crate::keeper::{NodeChange, parse_limit};

pub const MODES: [(Mode, &str); 4] = [
    (Mode::ReadWrite, "The usual."),
    (Mode::ReadOnly, "It gets no new data."),
    (Mode::WriteOnly, "Reads go to the other copies."),
    (Mode::Off, "It counts as down."),
];

/// Each of a node's forms sends one of these.
#[derive(Deserialize)]
pub struct Wanted {
    mode: Option<Mode>,
    limit: Option<String>,
    drain: Option<bool>,
}

impl Wanted {
    fn change(self) -> Result<NodeChange> {
        match self {
            Self { mode: Some(mode), .. } => Ok(NodeChange::Mode(mode)),
            Self { limit: Some(limit), .. } => parse_limit(&limit).map(NodeChange::Limit),
            Self { drain: Some(drain), .. } => Ok(NodeChange::Drain(drain)),
            _ => Err(Error::bad_request("the form asks for no change")),
        }
    }
}

async fn apply(console: &Console, node: &ServerState, change: Result<NodeChange>) -> Result<String> {
    let change = change?;
    console.change_node(node, change).await?;
    Ok(change.receipt(&ServerName::of(node)))
}

fn node_url(node: &ServerState) -> String {
    format!("/admin/servers/{}", ServerName::of(node))
}

pub async fn change(
    Extension(console): Extension<Console>,
    _: Admin,
    Path(server): Path<String>,
    Form(wanted): Form<Wanted>,
) -> PageResult {
    let node = console.node(&server.parse()?).await?;
    Ok(back_to(&node_url(&node), apply(&console, &node, wanted.change()).await))
}

#[derive(Template)]
#[template(path = "admin/remove_node.html")]
struct RemovePage {
    shell: Shell,
    server: ServerName,
    is_drained: bool,
}

pub async fn confirm_remove(
    Extension(console): Extension<Console>,
    Admin(admin): Admin,
    Path(server): Path<String>,
) -> PageResult {
    let node = console.node(&server.parse()?).await?;
    let (shell, is_drained) = (admin.shell(Section::Console, "Remove a node"), node.duty == Duty::Drained);
    Ok(Page(RemovePage { shell, server: ServerName::of(&node), is_drained }).into_response())
}

#[derive(Deserialize)]
pub struct Removal {
    #[serde(default)]
    force: bool,
}

pub async fn remove(
    Extension(console): Extension<Console>,
    _: Admin,
    Path(server): Path<String>,
    Form(Removal { force }): Form<Removal>,
) -> PageResult {
    let node = console.node(&server.parse()?).await?;
    let removed = apply(&console, &node, Ok(NodeChange::Remove { force })).await;
    let url = if removed.is_ok() { Section::Console.url().to_owned() } else { node_url(&node) };
    Ok(back_to(&url, removed))
}
