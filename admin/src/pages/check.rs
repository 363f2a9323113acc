//! A check outlasts any request, so the frontend runs it, one at a time, and the page shows the latest.

use std::sync::Arc;

use askama::Template;
use axum::Extension;
use axum::response::{IntoResponse, Redirect, Response};
use parking_lot::Mutex;
use penncloud_common::model::Fault;
use penncloud_common::names::{Kind, UserName};
use penncloud_common::scope::Scope;
use penncloud_common::time::Time;
use penncloud_common::{Error, Result};
use penncloud_web::{Admin, Form, NoFields, Page, PageError, Section, Shell};
use serde::Deserialize;

use super::back_to;
use crate::console::Console;
use crate::keeper::verdict;
use crate::words;

const CHECK_URL: &str = "/admin/check";
const MAX_SHOWN_FAULTS: usize = 500;

#[derive(Clone)]
pub struct Checker {
    scope: Scope,
    latest: Arc<Mutex<Option<Run>>>,
}

#[derive(Clone, Default)]
struct Run {
    user: Option<UserName>,
    started: Time,
    /// Unknown for one user.
    all_blobs: Option<u64>,
    blobs: u64,
    bytes: u64,
    fault_count: u64,
    faults: Vec<Fault>,
    is_stopping: bool,
    ending: Option<Ending>,
}

#[derive(Clone)]
enum Ending {
    Whole,
    /// With the reason.
    Early(String),
}

impl Checker {
    pub fn new(scope: &Scope) -> Self {
        Self { scope: scope.clone(), latest: Arc::default() }
    }

    fn begin(&self, console: Console, run: Run) -> Result<()> {
        let (mut latest, user, checker) = (self.latest.lock(), run.user.clone(), self.clone());
        if latest.as_ref().is_some_and(|run| run.ending.is_none()) {
            return Err(Error::conflict("a check is running already"));
        }
        *latest = Some(run);
        self.scope.spawn(async move {
            let ending = checker.scope.until_stop(checker.read_all(&console, user)).await;
            checker.update(|run| run.ending = ending);
        });
        Ok(())
    }

    async fn read_all(&self, console: &Console, user: Option<UserName>) -> Ending {
        let mut after = None;
        loop {
            let page = match console.check(user.clone(), after).await {
                Ok(page) => page,
                Err(error) => return Ending::Early(PageError::from(error).message),
            };
            let is_stopping = self.update(|run| {
                (run.blobs, run.bytes) = (run.blobs + page.blobs, run.bytes + page.bytes);
                run.fault_count += page.faults.len() as u64;
                run.faults.extend(page.faults.into_iter().take(MAX_SHOWN_FAULTS - run.faults.len()));
                run.is_stopping
            });
            after = match page.next {
                None => return Ending::Whole,
                Some(_) if is_stopping == Some(true) => return Ending::Early("It was stopped.".to_owned()),
                next => next,
            };
        }
    }

    fn update<T>(&self, change: impl FnOnce(&mut Run) -> T) -> Option<T> {
        self.latest.lock().as_mut().map(change)
    }
}

#[derive(Template)]
#[template(path = "admin/check.html")]
struct CheckPage {
    shell: Shell,
    run: Option<Run>,
}

impl CheckPage {
    fn is_running(&self) -> bool {
        self.run.as_ref().is_some_and(|run| run.ending.is_none())
    }
}

pub async fn show(Extension(checker): Extension<Checker>, Admin(admin): Admin) -> Response {
    let (shell, run) = (admin.shell(Section::Console, "Check"), checker.latest.lock().clone());
    Page(CheckPage { shell, run }).into_response()
}

#[derive(Deserialize)]
pub struct Whose {
    #[serde(default)]
    user: String,
}

async fn plan(console: &Console, user: &str) -> Result<Run> {
    let run = Run { started: Time::now(), ..Run::default() };
    Ok(match user.trim() {
        "" => Run { all_blobs: Some(console.health().await?.blobs), ..run },
        user => Run { user: Some(console.update_user(user.parse()?, None, None).await?.name), ..run },
    })
}

pub async fn start(
    Extension(console): Extension<Console>,
    Extension(checker): Extension<Checker>,
    _: Admin,
    Form(Whose { user }): Form<Whose>,
) -> Response {
    match plan(&console, &user).await.and_then(|run| checker.begin(console, run)) {
        Ok(()) => Redirect::to(CHECK_URL).into_response(),
        Err(error) => back_to(CHECK_URL, Err(error)),
    }
}

pub async fn stop(Extension(checker): Extension<Checker>, _: Admin, _: Form<NoFields>) -> Redirect {
    checker.update(|run| run.is_stopping = true);
    Redirect::to(CHECK_URL)
}
