//! The console: `penncloud admin …` and the pages under `/admin`, both over one [`console::Console`].

mod cli;
mod console;
mod groups;
mod keeper;
mod pages;
mod terminal;

pub use cli::{Command, run};
pub use pages::pages;
pub use terminal::{count, printable};
