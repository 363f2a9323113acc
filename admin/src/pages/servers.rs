//! One server: its work, and stopping and starting it.

use askama::Template;
use axum::Extension;
use axum::extract::Path;
use axum::response::IntoResponse;
use penncloud_common::commands::ClusterState;
use penncloud_common::model::{Duty, Operation, Role, ServerState};
use penncloud_web::{Admin, Form, NoFields, Notice, Page, PageResult, Section, Shell};

use super::nodes::MODES;
use super::view;
use crate::console::{Console, ServerName};
use crate::reports::Report;
use crate::words;

#[derive(Template)]
#[template(path = "admin/server.html")]
struct ServerPage {
    shell: Shell,
    report: Report,
}

impl ServerPage {
    /// Routine last.
    fn operations(&self) -> Vec<&Operation> {
        let mut operations: Vec<_> = self.report.operations().iter().collect();
        operations.sort_by_key(|operation| operation.is_routine);
        operations
    }
}

#[derive(Template)]
#[template(path = "admin/shutdown.html")]
struct ShutdownPage {
    shell: Shell,
    server: ServerName,
    consequence: &'static str,
}

fn count_nodes(state: &ClusterState, is_up: bool) -> usize {
    let nodes =
        state.servers.iter().filter(|server| server.role == Role::Storage && server.duty != Duty::Drained);
    nodes.filter(|node| node.is_up == is_up).count()
}

pub async fn show(
    Extension(console): Extension<Console>,
    Admin(admin): Admin,
    Path(server): Path<String>,
) -> PageResult {
    let report = console.report(&server.parse()?).await?;
    Ok(Page(ServerPage { shell: admin.shell(Section::Console, report.name.to_string()), report })
        .into_response())
}

pub async fn confirm_shutdown(
    Extension(console): Extension<Console>,
    Admin(admin): Admin,
    Path(server): Path<String>,
) -> PageResult {
    let (server, state) = (server.parse()?, console.state().await?);
    let is_drained = |node: &ServerState| ServerName::of(node) == server && node.duty == Duty::Drained;
    let consequence = match server {
        _ if state.servers.iter().any(is_drained) => "It is drained, so nothing needs it.",
        ServerName::Member(Role::Frontend, _) => {
            "If it is the only frontend, these pages and incoming mail stop with it, until you run `penncloud admin start` on the server."
        }
        _ if count_nodes(&state, true) <= state.copies => {
            "Too few storage nodes will be left, so nothing can be written until it is back."
        }
        _ if count_nodes(&state, false) + 1 >= state.copies => {
            "Some files and mail may be out of reach until it is back."
        }
        _ => "Reading and writing go on with the other storage nodes.",
    };
    Ok(Page(ShutdownPage { shell: admin.shell(Section::Console, "Shut down"), server, consequence })
        .into_response())
}

pub async fn shutdown(
    Extension(console): Extension<Console>,
    _: Admin,
    Path(server): Path<String>,
    _: Form<NoFields>,
) -> PageResult {
    let server = server.parse()?;
    console.shutdown(&server).await?;
    Ok(Notice::success(format!("{server} has been shut down.")).redirect(Section::Console.url()))
}

pub async fn start(
    Extension(console): Extension<Console>,
    _: Admin,
    Path(server): Path<String>,
    _: Form<NoFields>,
) -> PageResult {
    let server = server.parse()?;
    console.start(&server).await?;
    Ok(Notice::success(format!("{server} is up again.")).redirect(Section::Console.url()))
}
