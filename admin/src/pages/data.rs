//! The state of the data, and the orders to the keeper.

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Response};
use penncloud_common::model::DataHealth;
use penncloud_web::{Admin, Form, NoFields, Page, PageResult, Section, Shell};
use serde::Deserialize;

use super::{back_to, view};
use crate::console::Console;
use crate::keeper::KeeperOrder;
use crate::words;

#[derive(Template)]
#[template(path = "admin/data.html")]
struct DataPage {
    shell: Shell,
    health: DataHealth,
}

pub async fn show(Extension(console): Extension<Console>, Admin(admin): Admin) -> PageResult {
    let (shell, health) = (admin.shell(Section::Console, "Data"), console.health().await?);
    Ok(Page(DataPage { shell, health }).into_response())
}

async fn order(console: &Console, order: KeeperOrder) -> Response {
    back_to("/admin/data", console.order(order).await.map(|_| order.receipt()))
}

#[derive(Deserialize)]
pub struct Copies {
    copies: usize,
}

pub async fn set_copies(
    Extension(console): Extension<Console>,
    _: Admin,
    Form(Copies { copies }): Form<Copies>,
) -> Response {
    order(&console, KeeperOrder::Copies(copies)).await
}

pub async fn repair(Extension(console): Extension<Console>, _: Admin, _: Form<NoFields>) -> Response {
    order(&console, KeeperOrder::Repair).await
}

#[derive(Deserialize)]
pub struct Collect {
    collect: bool,
}

pub async fn collect(
    Extension(console): Extension<Console>,
    _: Admin,
    Form(Collect { collect }): Form<Collect>,
) -> Response {
    order(&console, KeeperOrder::Collect(collect)).await
}
