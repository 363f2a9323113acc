//! The console: `penncloud admin …`, the pages under `/admin` and the routes for monitors, all over one
//! [`console::Console`].

mod cli;
mod console;
mod dns;
mod groups;
mod keeper;
mod logs;
mod metrics;
mod monitors;
mod outbox;
mod pages;
mod reports;
mod terminal;
mod words;

pub use cli::{Command, run};
pub use monitors::monitor_routes;
pub use pages::pages;
pub use terminal::printable;
