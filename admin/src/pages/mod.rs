//! The pages under `/admin`. Every handler takes [`penncloud_web::Admin`], which lets nobody else in.

mod check;
mod data;
mod dns;
mod groups;
mod jobs;
mod log;
mod nodes;
mod outbox;
mod overview;
mod raw;
mod servers;
mod table;
mod users;
mod view;

use axum::response::Response;
use axum::routing::{get, post};
use axum::{Extension, Router};
use penncloud_common::cluster::Cluster;
use penncloud_common::scope::Scope;
use penncloud_web::{App, Notice, PageError};

use self::check::Checker;
use crate::console::Console;

pub fn pages(scope: &Scope, cluster: Cluster) -> Router<App> {
    Router::new()
        .route("/admin", get(overview::show))
        .route("/admin/servers/{server}", get(servers::show).post(nodes::change))
        .route("/admin/servers/{server}/remove", get(nodes::confirm_remove).post(nodes::remove))
        .route("/admin/servers/{server}/shutdown", get(servers::confirm_shutdown).post(servers::shutdown))
        .route("/admin/servers/{server}/start", post(servers::start))
        .route("/admin/data", get(data::show))
        .route("/admin/data/copies", post(data::set_copies))
        .route("/admin/data/repair", post(data::repair))
        .route("/admin/data/collect", post(data::collect))
        .route("/admin/check", get(check::show).post(check::start))
        .route("/admin/check/stop", post(check::stop))
        .route("/admin/jobs", get(jobs::list))
        .route("/admin/outbox", get(outbox::list).post(outbox::retry))
        .route("/admin/dns", get(dns::show))
        .route("/admin/log", get(log::show))
        .route("/admin/table", get(table::show))
        .route("/admin/users", get(users::list))
        .route("/admin/new-user", get(users::new_form).post(users::add))
        .route("/admin/users/{user}", get(users::show).post(users::update))
        .route("/admin/users/{user}/password", post(users::set_password))
        .route("/admin/users/{user}/delete", get(users::confirm_delete).post(users::delete))
        .route("/admin/groups", get(groups::list))
        .route("/admin/new-group", get(groups::new_form).post(groups::create))
        .route("/admin/group", get(groups::show))
        .route("/admin/group/add", post(groups::add_members))
        .route("/admin/group/remove", post(groups::remove_members))
        .route("/admin/group/delete", get(groups::confirm_delete).post(groups::delete))
        .route("/admin/raw", get(raw::form).post(raw::send))
        .layer(Extension(Console(cluster)))
        .layer(Extension(Checker::new(scope)))
}

/// Goes to `url`, and says there what was done, or why it was not.
fn back_to(url: &str, receipt: penncloud_common::Result<String>) -> Response {
    receipt.map_or_else(|error| Notice::error(PageError::from(error).message), Notice::success).redirect(url)
}
